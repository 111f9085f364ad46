"""Integrals of exponential decay, exact as the speed goes to zero."""

import math
from typing import Any

import numpy as np

# Series in κt, for where the closed forms cancel.
_SERIES_BELOW = 0.5
LOADING_INTEGRAL_SERIES = tuple((-1) ** n / math.factorial(n + 2) for n in range(15))
SQUARED_LOADING_SERIES = tuple((-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(18))


def loading(kappa: float, time: Any) -> Any:
    """B(t) = (1 − e^(−κt)) / κ."""
    return time if abs(kappa) < 1e-100 else -np.expm1(-kappa * time) / kappa


def loading_integral(kappa: float, time: Any) -> Any:
    """∫B from zero."""
    return time**2 * _by_size(kappa * time, LOADING_INTEGRAL_SERIES, lambda x: (x + np.expm1(-x)) / x**2)


def squared_loading_integral(kappa: float, time: Any) -> Any:
    """∫B² from zero."""
    return time**3 * _by_size(
        kappa * time, SQUARED_LOADING_SERIES, lambda x: (x + np.expm1(-x) - 0.5 * np.expm1(-x) ** 2) / x**3
    )


def _by_size(x: Any, series: tuple[float, ...], closed_form: Any) -> Any:
    small = np.abs(x) < _SERIES_BELOW
    powers = np.where(small, x, 0.0)[..., None] ** np.arange(len(series))
    return np.where(small, powers @ series, closed_form(np.where(small, 1.0, x)))

"""Vasicek and CIR by their exact transition densities, given the first rate."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from pricing_core.context import progress
from pricing_core.estimation.likelihood import normal_densities
from pricing_core.estimation.statistics import Autoregression
from pricing_core.numerics.decay import loading
from pricing_core.numerics.intrinsics import Floats

# From here on, Debye's series for the Bessel function is good to 1e-10. scipy's underflows for a large order.
_DEBYE_FROM = 200.0
_MOST_EVALUATIONS = 1500


class RateFit(NamedTuple):
    """dr = (drift − κr)dt + noise. Unlike θ, the drift stays finite as κ goes to zero."""

    kappa: float
    drift: float
    sigma: float
    converged: bool = True


def vasicek_densities(rates: Floats, step: float, kappa: float, drift: float, sigma: float) -> Floats:
    mean = rates[:-1] * math.exp(-kappa * step) + drift * loading(kappa, step)
    return normal_densities(rates[1:] - mean, sigma * sigma * float(loading(2 * kappa, step)))


def cir_densities(rates: Floats, step: float, kappa: float, drift: float, sigma: float) -> Floats:
    """Twice `scale` times the next rate is non-central chi-square, with 4·drift/σ² degrees of freedom."""
    scale, order = 2 / (sigma * sigma * loading(kappa, step)), 2 * drift / (sigma * sigma) - 1
    before, after = np.sqrt(scale * math.exp(-kappa * step) * rates[:-1]), np.sqrt(scale * rates[1:])
    exponent = order * np.log(after / before) - np.square(after - before)
    densities: Floats = np.log(scale) + exponent + _log_scaled_bessel(order, 2 * before * after)
    return densities


def _log_scaled_bessel(order: float, x: Floats) -> Floats:
    """ln I(x) − x."""
    size = np.hypot(order, x)
    share = np.square(order / size)
    third = (30375 + share * (-369603 + share * (765765 - 425425 * share))) / 414720
    series = ((3 - 5 * share) / 24 + ((81 + share * (385 * share - 462)) / 1152 + third / size) / size) / size
    values: Floats = (
        order * order / (size + x) - order * np.arcsinh(order / x) - 0.5 * np.log(2 * math.pi * size) + np.log1p(series)
    )
    near = size < _DEBYE_FROM
    values[near] = np.log(scipy.special.ive(order, x[near]))
    return values


def fit_vasicek(line: Autoregression, step: float) -> RateFit:
    """Its transitions are an autoregression, so least squares is the maximum."""
    kappa = -math.log(line.slope) / step
    variance = line.variance / loading(2 * kappa, step)
    return RateFit(kappa, float(line.intercept / loading(kappa, step)), math.sqrt(variance))


def fit_cir(rates: Floats, line: Autoregression, step: float, *, reverts: bool = True) -> RateFit:
    """Searched from the regression estimate, in units of that estimate's own errors. κ may come out negative.

    The regression is not weighted by 1/r, as is usual, since a few rates near zero would then decide it. Unless the
    model `reverts`, κ and the drift are held at zero.
    """
    from scipy.optimize import minimize

    regression, level = fit_vasicek(line, step), float(rates.mean())
    start, sigma = np.array(regression[:2]), regression.sigma / math.sqrt(level)
    kappa_error = line.slope_error / (line.slope * step)
    drift_error = math.sqrt(line.variance / rates.size) / loading(regression.kappa, step)
    axes = np.array([[kappa_error, 0.0], [kappa_error * level, drift_error]])

    def fit_at(point: Floats) -> RateFit:
        kappa, drift = (start + axes @ point[1:]).tolist() if reverts else (0.0, 0.0)
        return RateFit(kappa, abs(drift), sigma * math.exp(point[0] / math.sqrt(rates.size)))

    def cost(point: Floats) -> float:
        progress(0.5)
        total = -float(cir_densities(rates, step, *fit_at(point)[:3]).sum())
        return total if math.isfinite(total) else math.inf

    origin = np.zeros(3 if reverts else 1)
    settings = {"initial_simplex": np.vstack([origin, np.identity(origin.size)]), "maxfev": _MOST_EVALUATIONS}
    found = minimize(cost, origin, method="Nelder-Mead", options=settings | {"xatol": 1e-4, "fatol": 1e-6})
    return fit_at(found.x)._replace(converged=bool(found.success))

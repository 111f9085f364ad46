"""Tests of a series, by scipy, statsmodels and arch. Those take a second or two to import, so each is imported late."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from pricing_core.numerics.intrinsics import Floats
from pricing_core.results import Result

# BDS compares every pair of returns, so its time and memory grow with the square of their number.
BDS_WINDOW = 2000
# The most cells in the table of lagged differences, which the regression copies several times.
_MOST_ADF_CELLS = 2_000_000
_MOST_LJUNG_BOX_LAGS = 10


class Statistic(Result):
    """A test's result. Both numbers are null if the series is too regular for it."""

    statistic: float | None = Field(description="The test's own statistic.")
    p_value: float | None = Field(description="The chance of one so extreme, if the test's null hypothesis holds.")
    observations: int = Field(description="How many of the latest observations it ran on.")
    lags: int | None = Field(description="How many lags it used, if it has any.")

    def is_below(self, level: float) -> bool:
        return self.p_value is not None and self.p_value < level


def _statistic(value: float, p_value: float, observations: int, lags: int | None = None) -> Statistic:
    if not (math.isfinite(value) and math.isfinite(p_value)):
        return Statistic(statistic=None, p_value=None, observations=observations, lags=lags)
    return Statistic(statistic=float(value), p_value=float(p_value), observations=observations, lags=lags)


def shape_of(values: Floats) -> tuple[float, float]:
    """Skewness and excess kurtosis, from plain sample moments. They are NaN for a constant."""
    centred = values - values.mean()
    standard = centred / centred.std() if values.std() > 1e-12 * np.abs(values).max() else centred * math.nan
    squares = standard * standard
    return float(np.mean(squares * standard)), float(np.mean(squares * squares)) - 3


def jarque_bera(values: Floats) -> Statistic:
    from scipy import stats

    found = stats.jarque_bera(values)
    return _statistic(found.statistic, found.pvalue, values.size)


def dickey_fuller(values: Floats) -> Statistic:
    """Augmented, with a constant, and with lags chosen by AIC up to Schwert's number.

    statsmodels' own keeps a regression for every number of lags, which on a long series takes gigabytes.
    """
    from arch.unitroot import ADF
    from arch.utility.exceptions import InfeasibleTestException
    from statsmodels.tsa.adfvalues import mackinnonp

    count = values.size
    most_lags = min(math.ceil(12 * (count / 100) ** 0.25), count // 2 - 3, _MOST_ADF_CELLS // count)
    try:
        test = ADF(values, max_lags=most_lags)
        # A series that its own past predicts exactly leaves only rounding for the statistic to be made of.
        is_exact = test.regression.ssr <= 1e-20 * count * values.var()
        return _statistic(math.nan if is_exact else test.stat, mackinnonp(test.stat), count, test.lags)
    except (InfeasibleTestException, np.linalg.LinAlgError):
        return _statistic(math.nan, math.nan, count)


def ljung_box(values: Floats) -> Statistic:
    from statsmodels.tsa.stattools import acf, q_stat

    lags = min(_MOST_LJUNG_BOX_LAGS, values.size // 5)
    if not values.std() > 1e-9 * np.abs(values).max():
        return _statistic(math.nan, math.nan, values.size, lags)
    # acorr_ljungbox would find the correlation at every lag, in quadratic time.
    statistics, p_values = q_stat(acf(values, nlags=lags, fft=True)[1:], values.size)
    return _statistic(statistics[-1], p_values[-1], values.size, lags)


def bds(values: Floats) -> Statistic:
    """In two dimensions, at a distance of 1.5 deviations."""
    from statsmodels.tsa.stattools import bds as bds_test

    latest = values[-BDS_WINDOW:]
    if not np.ptp(latest) > 0:
        return _statistic(math.nan, math.nan, latest.size)
    statistic, p_value = bds_test(latest)
    return _statistic(float(statistic), float(p_value), latest.size)


class Autoregression(NamedTuple):
    """The least-squares line of each value on the one before."""

    intercept: float
    slope: float
    variance: float  # of the residuals, by maximum likelihood
    slope_error: float

    @classmethod
    def of(cls, values: Floats) -> "Autoregression":
        before, after = values[:-1] - values[:-1].mean(), values[1:] - values[1:].mean()
        scatter = before @ before
        slope = before @ after / scatter
        squares = np.square(after - slope * before).sum()
        intercept = values[1:].mean() - slope * values[:-1].mean()
        error = np.sqrt(squares / (before.size - 2) / scatter)
        return cls(float(intercept), float(slope), float(squares) / before.size, float(error))

    @property
    def unit_root_p_value(self) -> float:
        """Of Dickey and Fuller's test: the chance of a slope so far below one, if nothing reverts."""
        from statsmodels.tsa.adfvalues import mackinnonp

        return float(mackinnonp((self.slope - 1) / self.slope_error))

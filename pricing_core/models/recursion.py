"""The one recursion that every GARCH model reduces to, and its forecast."""

from typing import NamedTuple

import numpy as np

from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.jit import kernel

MAX_LAGS = 10
# A time this close to a period's end, in periods, is that end written another way.
SAME_PERIOD = 1e-9


class Recursion(NamedTuple):
    """The next variance is ω + Σ α·news + Σ β·h, where a period of variance h returns carry − h/2 + √h·z.

    Its news is h·(z − tilt)² if `proportional`, as in Duan's model, and (z − tilt·√h)² if not, as in Heston-Nandi.
    """

    omega: float
    alpha: Floats
    beta: Floats
    tilt: float
    proportional: bool
    first: float  # the variance of the period that starts now
    news: Floats  # of past periods, latest first, one for each α
    variances: Floats  # likewise, one for each β

    @property
    def mean_news(self) -> tuple[float, float]:
        """The mean of a period's news is the first of these, plus the second times its variance."""
        return (0.0, 1.0 + self.tilt**2) if self.proportional else (1.0, self.tilt**2)

    @property
    def persistence(self) -> float:
        """Below one, the forecast settles."""
        return float(self.alpha.sum() * self.mean_news[1] + self.beta.sum())

    @property
    def long_run_variance(self) -> float | None:
        gap = 1.0 - self.persistence
        return float(self.omega + self.alpha.sum() * self.mean_news[0]) / gap if gap > 0 else None

    def forecast(self, periods: int) -> Floats:
        """The mean variance of each period to come."""
        past = MAX_LAGS
        news, variances = np.zeros((2, past + periods))
        news[past - self.news.size : past] = self.news[::-1]
        variances[past - self.variances.size : past] = self.variances[::-1]
        _fill_forecast(self.omega, self.alpha, self.beta, self.first, *self.mean_news, news, variances)
        forecast: Floats = variances[past:]
        return forecast


@kernel
def _fill_forecast(
    omega: float, alpha: Floats, beta: Floats, variance: float, base: float, slope: float, news: Floats,
    variances: Floats,
) -> None:  # fmt: skip
    for period in range(MAX_LAGS, variances.size):
        variances[period], news[period] = variance, base + slope * variance
        variance = omega
        for lag in range(alpha.size):
            variance += alpha[lag] * news[period - lag]
        for lag in range(beta.size):
            variance += beta[lag] * variances[period - lag]

"""The errors that a fit minimises, and their derivatives."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes, unit_black, unit_implied_vol
from pricing_core.calibration.request import Objective
from pricing_core.calibration.unknowns import Unknowns
from pricing_core.engines.base import Rows
from pricing_core.engines.fourier.integration import Surface, otm_values
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.transforms import Scenarios
from pricing_core.numerics.vector_maths import ROOT_TWO_PI


class QuotePricer(Protocol):
    """How a fit prices its quotes."""

    resolution: float  # the smallest value, as a fraction of the forward, that is clear of numerical error
    step: float  # a change of coordinate that is small, yet clear of that error

    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        """Undiscounted time values as fractions of the forward, a row for each model.

        The models differ only slightly, and are priced on the same nodes or paths.
        """


class FourierPricer:
    resolution = 1e-10
    step = 1e-6
    _TOLERANCE = 1e-11

    def __init__(self, quotes: CleanQuotes) -> None:
        self._market = quotes.state
        self._surface = Surface.of_sorted(quotes.rows.expiry, quotes.rows.strike / quotes.forward)
        self._forwards = np.ones(self._surface.expiries.size)
        self._tolerances = self._TOLERANCE * self._forwards

    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        scenarios = Scenarios.of([model.factors(self._market) for model in models])
        return otm_values(scenarios, self._surface, self._forwards, self._tolerances)[0]


class Errors:
    """Weighted differences, model less market, in volatility or in price."""

    def __init__(self, quotes: CleanQuotes, pricer: QuotePricer, objective: Objective) -> None:
        self.quotes, self.pricer, self._in_vol = quotes, pricer, objective == "implied_vol"
        strike = quotes.rows.strike / quotes.forward
        self._out_of_the_money = Rows(np.where(strike >= 1, 1.0, -1.0), strike, quotes.rows.expiry)
        self._market_value, market_vega = unit_black(self._out_of_the_money, quotes.vol)
        self._ceiling = np.minimum(strike, 1.0) * (1 - 1e-9)
        weight = np.sqrt(quotes.weight / quotes.weight.max())
        self._scale = weight if self._in_vol else weight * quotes.forward * quotes.discount
        # Vega is its peak times e^(−near²/2), where near = distance / vol − ½·vol·√T.
        root_expiry = np.sqrt(quotes.rows.expiry)
        self._distance, self._half_root_expiry = np.abs(np.log(strike)) / root_expiry, root_expiry / 2
        self._scale_over_peak_vega = self._scale * ROOT_TWO_PI / (np.minimum(strike, 1.0) * root_expiry)
        # What an error of one in volatility comes to, for a typical quote.
        self.per_vol = float(np.sqrt(np.mean((self._scale if self._in_vol else self._scale * market_vega) ** 2)))
        self._floor = np.minimum(pricer.resolution, self._ceiling / 2)
        # A quote too far out for the pricer to resolve is matched by any model that puts it out there too.
        self._target_vol = np.where(self._market_value < self._floor, self.vols(self._floor), quotes.vol)

    def vols(self, time_values: Floats) -> Floats:
        """Implied volatilities. A value too small to resolve is read at the resolution, so the search can go on."""
        return unit_implied_vol(self._out_of_the_money, self._bounded(time_values))[0]

    def scores(self, models: Sequence[VolatilityModel]) -> Floats:
        """Each model's sum of squared errors, or +∞ where it has no finite prices."""
        values = np.vstack([self.pricer.time_values([model]) for model in models])
        if self._in_vol:
            repeated = Rows(*(np.tile(column, len(models)) for column in self._out_of_the_money[:3]))
            errors = (
                unit_implied_vol(repeated, self._bounded(values).ravel())[0].reshape(values.shape) - self._target_vol
            )
        else:
            errors = values - self._market_value
        totals = ((self._scale * errors) ** 2).sum(axis=1)
        return np.where(totals < np.inf, totals, np.inf)

    def linearise(self, unknowns: Unknowns, point: Floats) -> tuple[Floats, Floats]:
        values = unknowns.values(point)
        model = unknowns.template.with_values(values)
        step = self.pricer.step
        bumped = [model.with_values({name: values[name] + step * by}) for name, by in unknowns.slopes(values).items()]
        residuals, changes = self._evaluate([model, *bumped])
        return residuals, changes / step

    def _bounded(self, time_values: Floats) -> Floats:
        return np.minimum(np.maximum(time_values, self._floor), self._ceiling)

    def _evaluate(self, models: Sequence[VolatilityModel]) -> tuple[Floats, Floats]:
        """The first model's errors, and how far each other model changes them, to first order."""
        values = self.pricer.time_values(models)
        changes = values[1:] - values[0]
        if not self._in_vol:
            return self._scale * (values[0] - self._market_value), self._scale * changes
        vol = self.vols(values[0])
        near = self._distance / vol - self._half_root_expiry * vol
        changes *= self._scale_over_peak_vega * np.exp(0.5 * near * near) * (values[0] > self._floor)
        return self._scale * (vol - self._target_vol), changes

"""The errors that a fit minimises, and their derivatives."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from pricing_core.calibration.compiled_errors import CompiledErrors
from pricing_core.calibration.parameter_space import ParameterSpace
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.calibration.request import Objective
from pricing_core.calibration.vol_reader import VolReader, as_vol_errors
from pricing_core.context import progress
from pricing_core.engines.analytic.unit_black import unit_black
from pricing_core.engines.fourier.engine import FourierPricer
from pricing_core.engines.frozen import FrozenPricer
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.extent import extent
from pricing_core.numerics.intrinsics import Floats

# Of the least time value among the quotes.
_ROUGH_SHARE = 1e-3


class Errors:
    """Weighted differences, model less market, in volatility or in price.

    An American quote, or one across a cash dividend, stands in as the plain European of the same Black volatility.
    """

    def __init__(self, quotes: CleanQuotes, pricer: FrozenPricer, objective: Objective) -> None:
        self.quotes, self.pricer, self._in_vol = quotes, pricer, objective == "implied_vol"
        is_usual = pricer.resolution == FourierPricer.resolution
        self._vols = quotes.vol_reader if is_usual else VolReader(quotes, pricer.resolution)

        self._market_value, market_vega = unit_black(self._vols.rows, quotes.vol)
        self._weight: Floats = np.sqrt(quotes.weight / extent(quotes.weight)[1])
        self._scale: Floats = self._weight if self._in_vol else self._weight * quotes.forward * quotes.discount

        # What an error of one in volatility comes to, for a typical quote.
        per_vol = self._scale if self._in_vol else self._scale * market_vega
        self.per_vol = math.sqrt(per_vol.dot(per_vol) / per_vol.size)
        self.negligible_cost = quotes.vol.size * (1e-6 * self.per_vol) ** 2
        # A quote too far out for the pricer to resolve is matched by any model that puts it out there too.
        unresolved = self._market_value < self._vols.floor

        self._target_vol = quotes.vol
        if np.count_nonzero(unresolved):
            self._target_vol = np.where(unresolved, self._vols(self._vols.floor), quotes.vol)
        self._terms = np.array([*self._vols.rows[:3], self._vols.floor, self._scale, self._target_vol])
        self._conversion: tuple[Floats, Floats] | None = None
        self._by_space: dict[ParameterSpace, CompiledErrors] = {}

    def converted_from(self, own: CleanQuotes, quotes: CleanQuotes) -> "Errors":
        """For a pricer that works on the forwards and discount factors of `own`, in place of those of `quotes`."""
        converted, unit = copy(self), quotes.forward * quotes.discount
        converted._by_space = {}
        converted._conversion = own.forward * own.discount / unit, (own.intrinsic - quotes.intrinsic) / unit
        return converted

    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        values = self.pricer.time_values(models)
        return values if self._conversion is None else values * self._conversion[0] + self._conversion[1]

    def of_time_values(self, values: Floats) -> Floats:
        return self._scale * (self._vols(values) - self._target_vol if self._in_vol else values - self._market_value)

    def of_differences(self, price_errors: Floats, vol_errors: Floats) -> Floats:
        """The errors of a model that was priced by other means."""
        if self._in_vol:
            return self._scale * (vol_errors + (self.quotes.vol - self._target_vol))
        return self._weight * price_errors

    def scores(self, space: ParameterSpace, points: list[Floats]) -> Floats:
        """The sum of squared errors at each point, well enough to rank them, or +∞ where they are not finite."""
        compiled, errors = self._compiled(space), None
        if compiled is not None:
            errors = compiled.errors(points, _ROUGH_SHARE * extent(self._market_value)[0])
        if errors is None:
            values = []
            for point in points:
                progress(0.0)
                self.pricer.lay_out_again()
                values.append(self.time_values([space.model(point)]))
            errors = self.of_time_values(np.concatenate(values))
        totals: Floats = np.fmin(np.vecdot(errors, errors), np.inf)
        return totals

    def may_lose_to_black(self, cost: float) -> bool:
        """Whether one constant volatility might come near this cost. Its own is about the quotes' variance."""
        if not self._in_vol or self.quotes.has_americans:
            return True
        weight, vol = self._scale**2, self._target_vol
        gap = vol - weight.dot(vol) / self._scale.dot(self._scale)
        return bool(2 * cost > weight.dot(gap * gap))

    def linearise(self, space: ParameterSpace, point: Floats) -> tuple[Floats, Floats]:
        """The errors at a point, and their derivatives with a row for each coordinate."""
        if (compiled := self._compiled(space)) and (found := compiled.linearise(point)):
            return found
        step = self.pricer.step
        values = self.pricer.changes(space.neighbours(point, step))
        if self._conversion is not None:
            values = values * self._conversion[0]
            values[0] += self._conversion[1]
        if not self._in_vol:
            return self._scale * (values[0] - self._market_value), self._scale / step * values[1:]
        as_vol_errors(self._terms, step, values)
        return values[0], values[1:]

    def _compiled(self, space: ParameterSpace) -> CompiledErrors | None:
        if (
            space not in self._by_space
            and isinstance(self.pricer, FourierPricer)
            and self._in_vol
            and not self._conversion
        ):
            self._by_space[space] = CompiledErrors(space, self.pricer, self._terms)
        return self._by_space.get(space)

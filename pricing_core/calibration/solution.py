"""A search's result, priced for real, and corrected where the search's own prices were not good enough."""

from dataclasses import dataclass, replace

import numpy as np

from pricing_core.calibration.fit_spec import FitSpec
from pricing_core.calibration.objective import Errors
from pricing_core.calibration.repricing import Repriced, as_europeans, misses, reprice
from pricing_core.calibration.search import Correction, Search
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.least_squares import Descent

_MAX_CORRECTIONS = 4
# As a share of the real error. Correcting for a smaller gap cannot gain more than about 1% of the squared error.
_GAP_THAT_MATTERS = 0.1
_EXERCISED_WITHIN = 1e-5
# A gap below this volatility is within the error of the engines that price Americans.
_SMALLEST_GAP = 2e-5
# Corrections stop when one fails to bring the real cost below this share of what it was.
_STILL_GAINING = 0.9
# Another model's search may misjudge its error by this factor, and by so many times what this one's did.
_MARGIN, _OTHER_GAPS = 1.05, 4


@dataclass(frozen=True)
class Solution:
    search: Search
    descent: Descent
    model: VolatilityModel
    priced: Repriced
    cost: float  # of the real errors, with any penalty
    corrections: int = 0
    uncorrected: Repriced | None = None  # the first fit's real errors, if it was then corrected


@dataclass
class FitEvaluator:
    """Measures fits by the prices that the engines give."""

    exact: Errors

    def settle(self, spec: FitSpec, search: Search, descent: Descent) -> Solution:
        """Reprice a fit, and fit again for as long as what the search left out matters beside its own error."""
        best = first = self._evaluate(search, descent)
        quotes = self.exact.quotes
        if not (search.method == "pde" or quotes.has_searched):
            return best
        # A simulation that was asked for keeps its noise, and is corrected only for early exercise.
        keeps_noise, count = spec.method is not None, quotes.vol.size
        for corrections in range(1, _MAX_CORRECTIONS + 1):
            seen, real = best.descent.residuals[:count], self.errors_of(best.priced)
            values = search.errors.time_values([best.model])[0]
            plain = search.errors.of_time_values(values)
            if (gap := self.simulated_gap(search.errors, best.model, values)) is not None:
                real = plain + gap
            elif keeps_noise:
                real += plain - self.exact.of_time_values(as_europeans(quotes, best.model))
            least = max(_GAP_THAT_MATTERS**2 * float(real @ real), count * (_SMALLEST_GAP * self.exact.per_vol) ** 2)
            if not np.sum((real - seen) ** 2) > least:
                break
            # The gap hardly changes with the parameters, except where the model exercises, and so has one price.
            exercise = quotes.rows.sign * (quotes.underlying - quotes.rows.strike)
            exercised = (exercise > 0) & (best.priced.price < exercise + _EXERCISED_WITHIN * quotes.underlying)
            slopes, before = np.where(quotes.american & exercised, 0.0, 1.0), best.cost
            again = search.descend(best.descent.point, Correction(slopes, real - slopes * plain))
            if again.cost < np.inf and (trial := self._evaluate(search, again)).cost < best.cost:
                best = replace(trial, corrections=corrections, uncorrected=first.priced)
            if not best.cost < _STILL_GAINING * before:
                break
        return best

    def within_reach(self, solution: Solution) -> float:
        """The highest cost in a search from which another model's real cost might still come below this one's."""
        errors = solution.search.errors
        gap = self.errors_of(solution.priced) - errors.of_time_values(errors.time_values([solution.model])[0])
        return float(_MARGIN * np.sqrt(solution.cost) + _OTHER_GAPS * np.linalg.norm(gap)) ** 2

    def simulated_gap(self, errors: Errors, model: VolatilityModel, time_values: Floats) -> Floats | None:
        """For a fit by least squares: what its premiums add to the errors of its European time values."""
        pricer, quotes = errors.pricer, self.exact.quotes
        if (premiums := pricer.premiums(model)) is None:
            return None
        unit, european = quotes.forward * quotes.discount, np.maximum(time_values, pricer.resolution)
        price = quotes.intrinsic + unit * european + premiums * quotes.forward / quotes.stand_ins().forward
        exercise = quotes.american * quotes.rows.sign * (quotes.underlying - quotes.rows.strike)
        priced = misses(quotes, np.maximum(price, exercise), european)
        return self.errors_of(priced) - self.exact.of_time_values(european)

    def errors_of(self, priced: Repriced) -> Floats:
        return self.exact.of_differences(priced.price_errors, priced.vol_errors)

    def _evaluate(self, search: Search, descent: Descent) -> Solution:
        model = search.space.model(descent.point)
        priced = reprice(self.exact.quotes, model)
        errors, penalties = self.errors_of(priced), search.penalties(descent.point)
        return Solution(search, descent, model, priced, float(errors.dot(errors) + penalties.dot(penalties)))

"""Finding the best fit with no help: a scored grid of starts, and simpler models first."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes
from pricing_core.calibration.objective import Errors
from pricing_core.calibration.unknowns import Unknowns, Values
from pricing_core.models.base import ADDITIONS
from pricing_core.models.parameters import SurfaceSummary
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.least_squares import Descent
from pricing_core.progress import Progress

_MAX_STEPS = 200
# Starts race for this many steps, and then only the leaders go on.
_HEAT_STEPS = 12
_FINALISTS = 2
_RETRIES = 2
# The grid's fit replaces the fit from the user's own values only if it is better by this fraction.
_CLEARLY_BETTER = 0.01


def summarise(quotes: CleanQuotes) -> SurfaceSummary:
    expiry, distance = quotes.rows.expiry, np.abs(np.log(quotes.rows.strike / quotes.forward))
    short, long = (quotes.vol[np.where(expiry == end, distance, np.inf).argmin()] for end in (expiry[0], expiry[-1]))
    return SurfaceSummary(float(short), float(long), float(expiry[expiry.size // 2]))


class Search:
    def __init__(self, errors: Errors, surface: SurfaceSummary, progress: Progress) -> None:
        self._errors, self._surface, self._progress = errors, surface, progress
        self.evaluations = 0

    def best_fit(self, family: Mapping[str, Any], fixed: Collection[str]) -> Descent:
        unknowns = Unknowns(family, fixed, self._surface)
        additions = [name for name in ADDITIONS if name in family]
        if additions:
            plain = {name: value for name, value in family.items() if name not in additions}
            plain_fixed = [name for name in fixed if "." not in name]
            simpler = Unknowns(plain, plain_fixed, self._surface).values(self.best_fit(plain, plain_fixed).point)
            extras = unknowns.starts([f"{name}." for name in additions])
            # Alone, the diffusion may have gone to an extreme to imitate the additions, so a fresh one races too.
            fresh = self._ranked(unknowns, unknowns.starts())[:_FINALISTS]
            starts, fit = [*(simpler | extra for extra in extras), *fresh], self._race
        else:
            starts, fit = unknowns.starts(), self._best_scored
        best = fit(unknowns, starts)
        if unknowns.given.keys() & unknowns.ranges.keys():
            own = fit(unknowns, [start | unknowns.given for start in starts])
            if best.cost >= (1 - _CLEARLY_BETTER) * own.cost - self._negligible_cost:
                return own
        return best

    @property
    def _negligible_cost(self) -> float:
        return self._errors.quotes.vol.size * (1e-6 * self._errors.per_vol) ** 2

    def _best_scored(self, unknowns: Unknowns, starts: list[Values]) -> Descent:
        """Descend from the best start, and from the next ones only if that ends badly."""
        descents = []
        for start in self._ranked(unknowns, starts)[: 1 + _RETRIES]:
            descent = self._begin(unknowns, start).advance(_MAX_STEPS)
            descents.append(descent)
            if descent.converged and ((descent.point > unknowns.low) & (descent.point < unknowns.high)).all():
                break
        return min(descents, key=lambda descent: descent.cost)

    def _race(self, unknowns: Unknowns, starts: list[Values]) -> Descent:
        heats = [self._begin(unknowns, start).advance(_HEAT_STEPS) for start in _distinct(unknowns, starts)]
        # Starts that have reached the same cost are in the same valley, and one of them is enough.
        heats.sort(key=lambda descent: descent.cost)
        others = [later for earlier, later in pairwise(heats) if later.cost > (1 + _CLEARLY_BETTER) * earlier.cost]
        finalists = [heats[0], *others][:_FINALISTS]
        return min((descent.advance(_MAX_STEPS) for descent in finalists), key=lambda descent: descent.cost)

    def _ranked(self, unknowns: Unknowns, starts: list[Values]) -> list[Values]:
        distinct = _distinct(unknowns, starts)
        if len(distinct) == 1:
            return distinct
        self._tick(len(distinct))
        scores = self._errors.scores([unknowns.model(unknowns.coordinates(start)) for start in distinct])
        return [distinct[position] for position in np.argsort(scores, kind="stable")]

    def _begin(self, unknowns: Unknowns, start: Values) -> Descent:
        def linearise(point: Floats) -> tuple[Floats, Floats]:
            self._tick()
            return self._errors.linearise(unknowns, point)

        return Descent(linearise, unknowns.coordinates(start), unknowns.low, unknowns.high)

    def _tick(self, evaluations: int = 1) -> None:
        # The number of steps is not known ahead, so progress closes on one as they mount up.
        self.evaluations += evaluations
        self._progress(self.evaluations / (self.evaluations + 60))


def _distinct(unknowns: Unknowns, starts: list[Values]) -> list[Values]:
    return list({tuple(start[name] for name in unknowns.ranges): start for start in starts}.values())

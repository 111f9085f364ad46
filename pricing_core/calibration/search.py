"""Finding the best fit from several starts."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing_core.calibration.jump_valleys import dominant_jumps, reshaped_jumps
from pricing_core.calibration.objective import Errors
from pricing_core.calibration.parameter_space import ParameterSpace
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.models.parameters import SurfaceSummary, Values
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.least_squares import Descent

# Told how many more evaluations have been made. It stops the work by raising.
Tick = Callable[[int], None]
# Starting values are scaled to the quotes' volatility, within what the models' ranges can reach.
_LEAST_START_VOL, _MOST_START_VOL = 1e-3, 5.0
_MAX_STEPS = 200
# Simulated errors are rough on a fine scale, and each step is costly.
_MAX_SIMULATED_STEPS = 40
_MAX_LAYOUTS, _STEPS_A_LAYOUT, _SAME_GRID_WITHIN = 6, 8, 0.3
_TOLERANCE, _ROUGH_TOLERANCE = 1e-8, 2e-4
# Starts race for this many steps, and then only the leaders go on.
_HEAT_STEPS = 12
FINALISTS = 2
_RETRIES = 2
_REPELLING_KAPPA = -0.3
# A search has stalled when a lap of this many steps gains less than this share of the cost.
_LAP, _STALLED = 10, 1e-4
# A rival is dropped when this many laps like its last would not catch the leader.
_LAPS_TO_CATCH_UP = 10
# The grid's fit replaces the fit from the user's own values only if it is better by this fraction.
_CLEARLY_BETTER = 0.01
# In volatility. Beside a larger error, the valleys of the jumps' shape are as good as one another.
_VALLEYS_DIFFER_BY, _MERTON_VALLEYS_DIFFER_BY = 1e-3, 1e-2
# Of a negligible cost: a fit this close has found the quotes' own model.
_SETTLED_SHARE = 1e-4


def summarise(quotes: CleanQuotes) -> SurfaceSummary:
    expiry, distance = quotes.rows.expiry, np.abs(np.log(quotes.vol_reader.rows.strike))
    end_of_first, last = expiry.searchsorted(expiry[0], "right"), expiry.searchsorted(expiry[-1])
    short, long = quotes.vol[distance[:end_of_first].argmin()], quotes.vol[last + distance[last:].argmin()]
    short, long = (min(max(float(vol), _LEAST_START_VOL), _MOST_START_VOL) for vol in (short, long))
    middle = expiry.size // 2
    return SurfaceSummary(short, long, float(expiry[middle]), level=float(quotes.forward[middle]))


class Correction(NamedTuple):
    """The real errors near a fit, as a linear function of the search's."""

    slopes: Floats
    offsets: Floats


@dataclass
class Search:
    errors: Errors
    space: ParameterSpace
    tick: Tick
    penalty: float = 0.0

    def __post_init__(self) -> None:
        self._anchor = self._pull = np.empty(0)
        if self.penalty:
            space, errors = self.space, self.errors
            self._anchor = space.coordinates(space.template.values())
            strength = self.penalty * errors.per_vol * np.sqrt(errors.quotes.vol.size)
            self._pull = np.array([strength * (name in space.given) for name in space.ranges])

    @property
    def is_exact(self) -> bool:
        """If not, each evaluation is costly and has an error of its own."""
        return self.errors.pricer.is_exact

    @property
    def method(self) -> str:
        return self.errors.pricer.method

    def penalties(self, point: Floats) -> Floats:
        return self._pull * (point - self._anchor) if self.penalty else self._pull

    def with_own_start(self, fit: Callable[[list[Values]], Descent], starts: list[Values]) -> Descent:
        """Search from these starts, and from the values given, whose fit is preferred where it is about as good."""
        best = fit(starts)
        if self.space.given.keys() & self.space.ranges.keys():
            own = fit([start | self.space.given for start in starts])
            if best.cost >= (1 - _CLEARLY_BETTER) * own.cost - self.errors.negligible_cost:
                return own
        return best

    def best_scored(self, starts: list[Values]) -> Descent:
        """Descend from the best start, and from the next ones only if that ends badly."""
        descents, tries = [], self.ranked(starts)[: 1 + _RETRIES if self.is_exact else 1]
        if self.is_exact and "kappa" in self.space.ranges and self.space.ranges["kappa"].low < 0:
            # On its way to a negative κ, a search is lost where κ is zero and θ is infinite.
            tries.append(tries[0] | {"kappa": _REPELLING_KAPPA})
        for start in tries:
            descents.append(self.descend(self.space.coordinates(start)))
            best = min(descents, key=lambda descent: descent.cost)
            if self._is_clear(best):
                break
        return best

    def race(self, starts: list[Values]) -> Descent:
        heats = [self.begin(self.space.coordinates(start)).advance(_HEAT_STEPS) for start in self._distinct(starts)]
        # Starts that have reached the same cost are in the same valley, and one of them is enough.
        heats.sort(key=lambda descent: descent.cost)
        others = [later for earlier, later in pairwise(heats) if later.cost > (1 + _CLEARLY_BETTER) * earlier.cost]
        best = self._finish(heats[0])
        for descent in others[: FINALISTS - 1]:
            best = min(best, self._finish(descent, to_beat=best.cost), key=lambda descent: descent.cost)
        return best

    def across_jump_valleys(self, best: Descent) -> Descent:
        """Try jumps of other shapes where that can matter: their valleys differ little, unless one is on a bound."""
        errors, model = self.errors, self.space.model(best.point)
        is_merton = model.black_vol is not None
        within = _MERTON_VALLEYS_DIFFER_BY if is_merton else _VALLEYS_DIFFER_BY
        is_close = best.cost < errors.quotes.vol.size * (within * errors.per_vol) ** 2
        is_stuck = is_merton and not self._is_clear(best)
        if "jumps.stdev" not in self.space.ranges or not (is_close or is_stuck):
            return best
        for start in reshaped_jumps(model) + (self.ranked(dominant_jumps(model))[:FINALISTS] if is_stuck else []):
            if not _SETTLED_SHARE * errors.negligible_cost < best.cost < np.inf:
                break
            rival = self._finish(self.begin(self.space.coordinates(start)).advance(_LAP), to_beat=best.cost)
            best = rival if rival.cost < (1 - _CLEARLY_BETTER) * best.cost else best
        return best

    def ranked(self, starts: list[Values]) -> list[Values]:
        distinct = self._distinct(starts)
        if len(distinct) == 1:
            return distinct
        points = [self.space.coordinates(start) for start in distinct]
        self.tick(len(points))
        scores = self.errors.scores(self.space, points)
        if self.penalty:
            scores += [np.sum(self.penalties(point) ** 2) for point in points]
        return [distinct[position] for position in scores.argsort(kind="stable").tolist()]

    def descend(self, point: Floats, correction: Correction | None = None) -> Descent:
        if self.is_exact:
            return self._finish(self.begin(point, correction))
        if self.method == "pde":
            # Grids that suit the start may not suit the end, so they are laid out again on the way.
            for _ in range(_MAX_LAYOUTS):
                descent = self.begin(point, correction).advance(_STEPS_A_LAYOUT)
                moved, point = np.abs(descent.point - point).max(initial=0.0), descent.point
                if descent.converged and moved < _SAME_GRID_WITHIN:
                    break
            return descent
        return self.begin(point, correction).advance(_MAX_SIMULATED_STEPS)

    def begin(self, point: Floats, correction: Correction | None = None) -> Descent:
        """Any penalties follow the errors, as residuals of their own."""

        def linearise(point: Floats) -> tuple[Floats, Floats]:
            self.tick(1)
            residuals, jacobian = self.errors.linearise(self.space, point)
            if correction is not None:
                residuals, jacobian = correction.slopes * residuals + correction.offsets, correction.slopes * jacobian
            if self.penalty:
                return np.append(residuals, self.penalties(point)), np.hstack([jacobian, np.diag(self._pull)])
            return residuals, jacobian

        self.errors.pricer.lay_out_again()
        tolerance = _TOLERANCE if self.is_exact else _ROUGH_TOLERANCE
        return Descent(linearise, point, self.space.low, self.space.high, tolerance)

    @staticmethod
    def _is_clear(descent: Descent) -> bool:
        """Whether it came to rest away from every bound."""
        sides = zip(descent.low.tolist(), descent.point.tolist(), descent.high.tolist(), strict=True)
        return descent.converged and all(low < inside < high for low, inside, high in sides)

    def _distinct(self, starts: list[Values]) -> list[Values]:
        return list({tuple(map(start.__getitem__, self.space.ranges)): start for start in starts}.values())

    def _finish(self, descent: Descent, to_beat: float = np.inf) -> Descent:
        """Go on while it pays. Noise draws a rich model along flat valleys, into corners that are slow to price."""
        while not descent.converged and descent.steps < _MAX_STEPS and descent.cost < np.inf:
            if descent.cost - _LAPS_TO_CATCH_UP * descent.recent_gain(_LAP) > to_beat:
                break
            descent.advance(_LAP // 2)
            descent.converged |= descent.recent_gain(_LAP) < _STALLED * (descent.cost + self.errors.negligible_cost)
        return descent

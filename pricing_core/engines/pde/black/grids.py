"""The grids of one expiry at every level, and the refinement of each row until its own extrapolations agree."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing_core.context import progress
from pricing_core.engines.pde.black import march
from pricing_core.engines.pde.frame import Frame
from pricing_core.engines.pde.layout import bends, onto_knots
from pricing_core.engines.pde.operator import aligned_zeros
from pricing_core.engines.pde.richardson import richardson
from pricing_core.engines.rows import Rows
from pricing_core.market.curves import TermStructure
from pricing_core.market.state import MarketState
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.lanes import LANES
from pricing_core.threads import in_order, thread_count

# Of the spot.
EUROPEAN_TOLERANCE, AMERICAN_TOLERANCE = 1e-7, 2e-6
FIRST_ANSWER = 2
# Past this deviation of the logarithm, most of a call's value lies beyond the grid.
MOST_DEVIATION = 6.0
_UNDERFLOW = 1e-130  # the kernel's guard against subnormal numbers leaves less than this
_TIMES_AT_ONCE = 64
_CELLS, _STEPS = 64, 12
_SECONDS_A_NODE, _SECONDS_A_FALL, _SECONDS_TO_SET_UP = 5e-10, 1e-8, 1e-4
_LONGEST_BLOCK, _SECONDS_A_CALL, _SECONDS_TO_SHARE = 0.15, 0.1, 1e-3
# In squared cells: of the interest that exercise earns, and of the cash.
_FROM_BOUNDARY, _FROM_KINKS = 0.015, 5e-4
_EDGES = 1e-8  # what the grid's edges can cost, in deviations of the strike

# From a level and some rows' places to their figures, by [figure, row].
Figures = Callable[[int, Integers], Floats]
# From the same and those figures to an error that a comparison of levels would miss.
Doubt = Callable[[int, Integers, Floats], Floats]


class Refined(NamedTuple):
    value: Floats  # by [figure, row]
    error: Floats
    rough: Floats  # from the two coarsest grids


def by_expiry(rows: Rows) -> list[tuple[float, Integers]]:
    ordering = np.argsort(rows.expiry, kind="stable")
    groups = np.split(ordering, np.flatnonzero(np.diff(rows.expiry[ordering])) + 1)
    return [(float(rows.expiry[index[0]]), index) for index in groups if index.size]


class Grids:
    """`variance` is multiplied by each row's scale."""

    def __init__(self, market: MarketState, variance: TermStructure, expiry: float, *, american: bool) -> None:
        self.market, self.variance, self.expiry, self.american = market, variance, expiry, american
        self.tolerance = market.underlying * (AMERICAN_TOLERANCE if american else EUROPEAN_TOLERANCE)
        self.frame = frame = Frame.of(market, expiry)
        inside = int(np.count_nonzero(frame.times < expiry * (1 - 1e-12)))
        self._edges = np.concatenate([[0.0], frame.times[:inside], [expiry]])
        self._falls = np.append(frame.falls[:inside], frame.falls[inside:].sum())
        lengths = np.diff(self._edges)
        shares = np.sqrt(np.maximum(lengths / expiry, 0.4 * lengths / self._edges[1:]))
        self._counts = np.maximum(np.ceil(_STEPS * shares - 1e-9), 2).astype(np.int64)
        self._knots = bends(market.breaks, expiry) if american else np.zeros(0)
        self._tables: dict[int, tuple[Floats, Integers]] = {}
        # A put has two boundaries only at a negative rate, and a call only at a negative yield with a rate below it.
        self._sides = american * (1 + bool(np.min(market.rate_and_yield(np.append(self._knots, expiry))[0]) < 0))

    def seconds(self, level: int, rows: int = LANES) -> float:
        a_cell = _SECONDS_A_NODE * (int(self._counts.sum()) << level) + _SECONDS_A_FALL * self._counts.size
        return float(_SECONDS_TO_SET_UP + LANES * -(-rows // LANES) * (_CELLS << level) * a_cell)

    def table(self, level: int) -> tuple[Floats, Integers]:
        """The kernel's times, and where each period's begin."""
        if level not in self._tables:
            market, frame, counts = self.market, self.frame, self._counts << level
            starts = np.append(0, np.cumsum(counts + 1))
            gone = np.repeat(np.arange(counts.size), counts + 1)
            done = (np.arange(gone.size) - starts[gone]) / counts[gone]
            # Short steps at both ends damp what Crank-Nicolson would leave ringing.
            done = done**3 * (10 + done * (6 * done - 15))
            times = self._edges[gone] * (1 - done) + self._edges[gone + 1] * done
            times = np.append(onto_knots(times, self._knots, np.append(starts[:-1], starts[1:] - 1)), self.expiry)
            gone, discount = np.append(gone, frame.times.size), np.exp(-market.discount.integral(times))
            table = np.empty((times.size, march.TIME_FIELDS))
            table[:, march.VARIANCE], table[:, march.ESCROW] = self.variance.integral(times), frame.escrow[gone]
            table[:, march.ASSET], table[:, march.DISCOUNT] = discount * frame.growth(times, gone), discount
            self._tables[level] = table, starts
        return self._tables[level]

    def solve(self, level: int, options: Floats) -> Floats:
        """The kernel's outputs by row, for options by [field, row]."""
        (times, starts), count, cells = self.table(level), options.shape[1], _CELLS << level
        blocks = -(-count // LANES)
        padded = options.take(np.arange(blocks * LANES), axis=1, mode="clip")
        padded = np.ascontiguousarray(padded.reshape(-1, blocks, LANES).swapaxes(0, 1))
        a_block = self.seconds(level) - _SECONDS_TO_SET_UP
        threads = thread_count() if blocks * a_block > _SECONDS_TO_SHARE else 1
        at_once = min(int(_SECONDS_A_CALL / a_block) + 1, -(-blocks // threads))

        def march_from(first: int) -> Floats:
            progress(0.0)
            workspace, ranges = aligned_zeros(march.PLANES, (cells + 1) * LANES), np.empty((starts.size, 2, LANES))
            some = padded[first : first + at_once]
            out = np.empty((march.OUTPUTS, len(some) * LANES))
            march.march(times, starts, self._falls, self.frame.start, some, self._sides, cells, workspace, ranges, out)
            return out

        found = np.concatenate(list(in_order(march_from, range(0, blocks, at_once), threads)), axis=1)[:, :count]
        return np.where(np.abs(found) < _UNDERFLOW, 0.0, found)

    def deviations(self, options: Floats) -> Floats:
        return np.asarray(np.sqrt(options[march.SCALE] * self.variance.integral(self.expiry)))

    def bounds(self, sign: Floats, strike: Floats) -> tuple[Floats, Floats]:
        """Prices at zero and at infinite volatility."""
        frame, (times, starts) = self.frame, self.table(0)
        gone = np.append(np.repeat(np.arange(starts.size - 1), np.diff(starts)), frame.times.size)
        level = np.maximum(frame.start - frame.owed[0] + frame.owed[gone], 0.0)
        usable = slice(None) if self.american else slice(-1, None)
        asset, escrow, discount = (times[usable, field] for field in (march.ASSET, march.ESCROW, march.DISCOUNT))
        lower, upper = self._intrinsic(sign, strike), np.zeros(sign.size)
        for first in range(0, asset.size, _TIMES_AT_ONCE):
            some = slice(first, first + _TIMES_AT_ONCE)
            fixed = sign * ((asset * escrow)[some, None] - discount[some, None] * strike)
            lower = np.maximum(lower, (fixed + sign * (asset * level[usable])[some, None]).max(axis=0))
            upper = np.maximum(upper, fixed.max(axis=0))
        return lower, upper + (sign > 0) * asset.max() * frame.start

    def rough_prices(self, options: Floats) -> Floats:
        """From the two coarsest grids: good to about 1e-5 of the spot."""
        return richardson(self.solve(0, options)[march.VALUE], self.solve(1, options)[march.VALUE])

    def prices(self, options: Floats) -> tuple[Floats, Floats, Floats]:
        """Prices, their errors, and the `rough_prices`. A volatility that is too large for a grid gives NaN."""
        spot, deviation = self.market.underlying, self.deviations(options)
        options = np.where(deviation <= MOST_DEVIATION, options, [[1.0], [spot], [0.0]])
        sign, strike, _ = options
        unseen = self.unseen(sign, strike)
        found = self.refined(
            lambda level, rows: self.solve(level, options[:, rows])[[march.VALUE, march.ROUGHNESS]],
            np.full((2, deviation.size), [[self.tolerance], [math.inf]]),
            lambda level, rows, fine: fine[1] + unseen[rows] / 4**level,
        )
        value, still = found.value[0], self.bounds(sign, strike)[0]
        error = found.error[0] + 1e-12 * np.maximum(strike, spot)
        error += (
            _EDGES * np.minimum(deviation, 1.0) * np.clip(strike, spot, spot * np.exp(2 * march.DEVIATIONS * deviation))
        )
        # Only a put on a spot that can stop at zero is ever truly worth less than with no volatility.
        price = np.maximum(value, np.where(still - value <= error, still, self._intrinsic(sign, strike)))
        return np.where(deviation <= MOST_DEVIATION, price, np.nan), np.maximum(error, price - value), found.rough[0]

    def refined(self, figures: Figures, tolerance: Floats, doubt: Doubt | None = None) -> Refined:
        """A row's result owes nothing to the other rows."""
        rows = np.arange(tolerance.shape[1])
        level, coarsest, coarse = FIRST_ANSWER, figures(FIRST_ANSWER - 2, rows), figures(FIRST_ANSWER - 1, rows)
        found = Refined(np.empty(tolerance.shape), np.empty(tolerance.shape), richardson(coarsest, coarse))
        while True:
            fine = figures(level, rows)
            value = richardson(coarse, fine)
            # Two extrapolations can agree by accident, so a share of the last change counts too.
            error = np.abs(value - richardson(coarsest, coarse)) + 0.1 * np.abs(fine - coarse)
            error += doubt(level, rows, fine) if doubt else 0.0
            found.value[:, rows], found.error[:, rows] = value, error
            rough = ~(error <= tolerance[:, rows]).all(axis=0)
            if not rough.any() or self.seconds(level + 1) > _LONGEST_BLOCK:
                return found
            level, rows, coarsest, coarse = level + 1, rows[rough], coarse[:, rough], fine[:, rough]

    def unseen(self, sign: Floats, strike: Floats) -> Floats:
        """On the coarsest grid, the error that depends on where the boundary and the kinks fall between nodes."""
        times = self.table(0)[0]
        earned = np.where(
            sign > 0,
            self.market.underlying * np.abs(np.diff(self.market.yield_integral(np.array([0.0, self.expiry])))),
            strike * np.ptp(times[:, march.DISCOUNT]),
        )
        cell = (2 * march.DEVIATIONS / _CELLS) ** 2
        return np.asarray(cell * (_FROM_BOUNDARY * self.american * earned + _FROM_KINKS * self._falls.sum()))

    def _intrinsic(self, sign: Floats, strike: Floats) -> Floats:
        return np.maximum(sign * (self.market.underlying - strike) * self.american, 0.0) + 0.0

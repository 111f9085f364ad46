"""An exercise rule with its hedges, and the kernel that follows it along paths.

At each date the paths fall into cells, by moneyness and by bands of the first factor, and each cell has its own
polynomials. One gives the insurance: what holding on is worth beyond exercising at the next date come what may. The
holder exercises where the interest and yield gained by not waiting exceed it. The others give the hedges of the
option and of its European twin.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing_core.engines.lsm import states as field
from pricing_core.engines.lsm.states import FIELDS, States
from pricing_core.numerics.intrinsics import Floats, Pointer, at, from_bits, prefetch, select, stack, to_bits
from pricing_core.numerics.jit import inline, kernel, routine
from pricing_core.numerics.lanes import LANES as AT_ONCE
from pricing_core.numerics.lanes import Lanes, gather_pairs, larger, load, smaller, spread, store
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.paths.layout import LANES
from pricing_core.numerics.vector_maths import exp, to_whole

SLOTS = 512  # equal slices of moneyness, of which a cell is a run
CELLS_A_BAND = 56
# The regressors, from u, the moneyness within the cell; a and b, the factors; H, the move; and e, the shock.
ONE, U, UU, H, UH, A, UA, AA, E, AH, UE, B, UB = range(13)
REGRESSORS = (5, 11, 13)  # with no factor, one and two
# A cell's record: coefficients for the option, then for its twin, then where the cell lies.
TWIN, CENTRE, HALF_WIDTH, RECORD = 13, 26, 27, 28
NOISE = TWIN + ONE  # the standard error of the insurance, in a place that the twin's hedge has no use for

# Offsets in the scratch block, which starts with the fields of LANES paths. A slot is held as an integer's bits.
UNDERLYING, MOVE, DISCOUNT, YIELD, INTEREST, CALM, FIRST, SECOND, SHOCK = range(0, FIELDS * LANES, LANES)
MONEYNESS, SLOT, _INSURANCE, _HEDGE, _TWIN_HEDGE, SCRATCH = range(FIELDS * LANES, (FIELDS + 6) * LANES, LANES)

# Rows of the flows: discounted cash flows net of hedging gains, the continuity correction, and the date of exercise.
OPTION_FLOW, TWIN_FLOW, CORRECTION, STOP = range(4)
FLOWS = 4
# Flows with one more row also get, for their first paths, what the rule's noise is likely to have cost.
REGRET, REGRET_PATHS = FLOWS, 4096


class Rule(NamedTuple):
    sign: float
    strike: float
    expiry: int  # a date
    bands: int
    frames: Floats  # by date: slots per unit of moneyness, and the number of the first slot
    cell_of: NDArray[np.uint16]  # by (date, band × SLOTS + slot): where its cell's record starts
    cells: Floats  # by (date, cell, RECORD)

    @classmethod
    def blank(cls, sign: float, strike: float, expiry: int, bands: int) -> "Rule":
        cell_of, cells = np.zeros((expiry, bands * SLOTS), np.uint16), np.zeros((expiry, bands * CELLS_A_BAND, RECORD))
        return cls(sign, strike, expiry, bands, np.zeros((expiry, 2)), cell_of, cells)


@inline
def moneyness(sign: float, underlying: float, strike: float) -> float:
    """Half the log-moneyness near the money, but bounded, and free of a logarithm."""
    return sign * (underlying - strike) / (underlying + strike)


@inline
def within(x: float, low: float, high: float) -> float:
    """NaN comes out as `low`, so that an overflowed path cannot index outside a table."""
    above = x if x > low else low
    return above if above < high else high


@routine
def read_paths(states: States, rule: Rule, date: int, first: int, work: Pointer) -> None:
    """Load LANES paths and find their slots. Levels are loaded with a date's first paths, and then stay."""
    _, dates, count = states.fields.shape
    for index in range(FIELDS):
        slot, target = states.slots[index], at(work, index * LANES)
        if slot >= 0:
            source = at(states.fields, (slot * dates + date) * count + first)
            for i in range(0, LANES, AT_ONCE):
                store(target, i, load(source, i))
                prefetch(at(source, LANES + i))
        elif first == 0:
            level = states.levels[date, index]
            for i in range(LANES):
                target[i] = level
    sign, strike, bands = rule.sign, rule.strike, rule.bands
    ruling = min(date, rule.expiry - 1)
    density, lowest = rule.frames[ruling, 0], rule.frames[ruling, 1]
    for i in interleaved(LANES, 2):
        underlying = work[UNDERLYING + i]
        work[MONEYNESS + i] = scaled = moneyness(sign, underlying, strike) * work[CALM + i]
        work[SLOT + i] = from_bits(to_whole(within(np.floor(scaled * density) - lowest, 0.0, SLOTS - 1.0)))
    if bands > 1:
        for i in range(LANES):
            band = within(np.floor(bands * (0.5 + work[FIRST + i] * (1.0 / 3.0))), 0.0, bands - 1.0)
            work[SLOT + i] = from_bits(to_bits(work[SLOT + i]) + SLOTS * to_whole(band))


@inline
def payoff_and_gain(sign: float, strike: float, work: Pointer, i: int) -> tuple[float, float]:
    """What exercise pays a loaded path, and the interest and yield that it gains by not waiting."""
    underlying = work[UNDERLYING + i]
    return sign * (underlying - strike), sign * (underlying * work[YIELD + i] - strike * work[INTEREST + i])


@routine
def find_cells(rule: Rule, date: int, work: Pointer) -> None:
    """Replace each slot by where its cell's record starts. A loop of its own keeps this out of the longer chains."""
    cell_of = rule.cell_of[date]
    for i in range(LANES):
        work[SLOT + i] = from_bits(int(cell_of[np.uint64(to_bits(work[SLOT + i]))]))


@inline
def place_in(cell: Pointer, scaled_moneyness: float) -> float:
    return within(scaled_moneyness - cell[CENTRE], -cell[HALF_WIDTH], cell[HALF_WIDTH])


@inline
def _hedge_of_factors(terms: Pointer, places: Pointer, u: Lanes, a: Lanes, move: Lanes, shock: Lanes) -> Lanes:
    (by_shock, by_a), (by_u, _) = gather_pairs(at(terms, E), places), gather_pairs(at(terms, UE), places)
    return a * by_a * move + (by_shock + u * by_u) * shock


@routine
def _evaluate(rule: Rule, factors: int, date: int, work: Pointer) -> None:
    """Coefficients are fetched in the pairs in which they lie."""
    find_cells(rule, date, work)
    cells = at(rule.cells, date * rule.cells.shape[1] * RECORD)
    for i in range(0, LANES, AT_ONCE):
        places, move = at(work, SLOT + i), load(work, MOVE + i)
        centre, half_width = gather_pairs(at(cells, CENTRE), places)
        u = smaller(half_width, larger(spread(0.0) - half_width, load(work, MONEYNESS + i) - centre))
        (level, slope), (curve, _) = gather_pairs(at(cells, ONE), places), gather_pairs(at(cells, UU), places)
        insurance = level + u * (slope + u * curve)
        level, slope = gather_pairs(at(cells, H), places)
        hedge = (level + u * slope) * move
        level, slope = gather_pairs(at(cells, TWIN + H), places)
        twin_hedge = (level + u * slope) * move
        if factors > 0:
            a, b, shock = load(work, FIRST + i), load(work, SECOND + i), load(work, SHOCK + i)
            (level, slope), (curve, _) = gather_pairs(at(cells, A), places), gather_pairs(at(cells, AA), places)
            insurance = insurance + a * (level + u * slope + a * curve)
            level, slope = gather_pairs(at(cells, B), places)
            insurance = insurance + b * (level + u * slope)
            hedge = hedge + _hedge_of_factors(cells, places, u, a, move, shock)
            twin_hedge = twin_hedge + _hedge_of_factors(at(cells, TWIN), places, u, a, move, shock)
        store(work, _INSURANCE + i, insurance)
        store(work, _HEDGE + i, hedge)
        store(work, _TWIN_HEDGE + i, twin_hedge)


@routine
def _add_regret(rule: Rule, date: int, work: Pointer, regret: Pointer) -> None:
    """A choice made on an advantage of a standard errors loses n(a) − a·N(−a) of them, on average.

    A rule's whole shortfall is the sum of such losses along a path, up to its exercise.
    """
    cells = at(rule.cells, date * rule.cells.shape[1] * RECORD)
    noises = stack(LANES)
    for i in range(LANES):
        noises[i] = cells[to_bits(work[SLOT + i]) + NOISE]
    for i in range(LANES):
        noise, (payoff, gain) = noises[i], payoff_and_gain(rule.sign, rule.strike, work, i)
        advantage = gain - max(work[_INSURANCE + i], 0.0)
        a = min(abs(advantage) / (noise + 1e-300), 30.0)
        loss = work[DISCOUNT + i] * noise * 0.4 * exp(-a * (1.25 + 0.32 * a))  # within 2% of the largest
        after = select(advantage > 0.0, loss, regret[i] + loss)
        regret[i] = select((payoff > 0.0) & (gain > 0.0), after, regret[i])


@kernel
def roll_back(states: States, rule: Rule, latest: int, earliest: int, flows: Floats) -> None:
    """Take `flows`, by (row, path), back through these dates. An earlier exercise overwrites a later one."""
    work, count = stack(SCRATCH), flows.shape[1]
    for date in range(latest, earliest - 1, -1):
        # Expiry has no rule of its own, so the one before says which paths would have been exercised on the way.
        at_expiry, ruling = date == rule.expiry, min(date, rule.expiry - 1)
        credit = states.levels[date, field.CREDIT]
        stretch = states.levels[date, field.STEP_RATIO]
        for first in range(0, count, LANES):
            read_paths(states, rule, date, first, work)
            _evaluate(rule, states.factors, ruling, work)
            option, twin = at(flows, OPTION_FLOW * count + first), at(flows, TWIN_FLOW * count + first)
            correction, stop = at(flows, CORRECTION * count + first), at(flows, STOP * count + first)
            if flows.shape[0] > FLOWS and first < REGRET_PATHS and not at_expiry:
                _add_regret(rule, date, work, at(flows, REGRET * count + first))
            if at_expiry:
                for i in range(LANES):
                    (payoff, gain), discount = payoff_and_gain(rule.sign, rule.strike, work, i), work[DISCOUNT + i]
                    advantage = stretch * gain - max(work[_INSURANCE + i], 0.0)
                    advantage = select((payoff > 0.0) & (advantage > 0.0), advantage, 0.0)
                    option[i] = twin[i] = 0.0 if payoff < 0.0 else discount * payoff
                    correction[i], stop[i] = discount * (0.5 if credit else 0.0) * advantage, date
                continue
            for i in interleaved(LANES, 1):
                (payoff, gain), discount = payoff_and_gain(rule.sign, rule.strike, work, i), work[DISCOUNT + i]
                advantage = gain - max(work[_INSURANCE + i], 0.0)
                exercises = (payoff > 0.0) & (advantage > 0.0)
                held, corrected, stopped = option[i] - discount * work[_HEDGE + i], correction[i], stop[i]
                option[i] = select(exercises, discount * payoff, held)
                twin[i] -= discount * work[_TWIN_HEDGE + i]
                correction[i] = select(exercises, discount * credit * advantage, corrected)
                stop[i] = select(exercises, date, stopped)

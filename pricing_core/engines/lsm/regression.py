"""One date's regressions of realised cash flows on the state.

The next move is among the regressors (Potters, Bouchaud and Sestovic, 2001). Its mean is zero, so it leaves the
conditional value alone, takes most of the noise out of it, and has the hedge for its coefficient.
"""

import math

import numpy as np

from pricing_core.engines.lsm import rule as ix
from pricing_core.engines.lsm.rule import (
    RECORD,
    SLOTS,
    Rule,
    find_cells,
    moneyness,
    payoff_and_gain,
    place_in,
    read_paths,
    within,
)
from pricing_core.engines.lsm.states import States
from pricing_core.numerics.intrinsics import (
    Floats,
    Pointer,
    at,
    stack,
    to_bits,
)
from pricing_core.numerics.jit import kernel, routine
from pricing_core.numerics.paths.layout import LANES
from pricing_core.numerics.short_vectors import add_scaled

# Columns of the table that describes the training paths at each date.
LOWEST, HIGHEST, USUAL_MOVE, MEAN_SQUARE_MOVE = range(4)

_SCRATCH = ix.SCRATCH
_EIGHT = 8
_ROW = 16  # the two targets, and then the regressors
# A cell's sums take the room of so many records. A power of two would put all cells in the same lines of the cache.
_RECORDS = 10
_ROWS, _SUMS = LANES * _ROW, _RECORDS * RECORD
_SQUARES = _ROW * _ROW  # among a cell's sums, that of the first target's square
_VALUE_REGRESSORS = (3, 6, 8)  # those that are no hedge, by the number of factors
_PATHS_A_REGRESSOR = 30  # in a full cell
_FEWEST_A_REGRESSOR = 10  # a cell with fewer drops its last regressors
_MOVES_A_CELL = 2.0
_DIVISIONS = 22  # a full cell spans at least 1/22 of its band's paths or of the slots, which bounds their number
_COLLINEAR = 1e-9


@routine
def _lay_cells(rule: Rule, date: int, counts: Floats, least_paths: int, least_slots: float) -> int:
    """Join slots into cells, outwards from the strike, so that none mixes paths in and out of the money."""
    density, lowest = rule.frames[date, 0], rule.frames[date, 1]
    strike_slot, cell = int(within(-lowest, 0.0, SLOTS)), -1
    for band in range(rule.bands):
        base, total = band * SLOTS, 0.0
        for slot in range(SLOTS):
            total += counts[base + slot]
        for start, end, step in ((strike_slot, SLOTS, 1), (strike_slot - 1, -1, -1)):
            remaining = 0.0
            for slot in range(start, end, step):
                remaining += counts[base + slot]
            held, inner, opens = 0.0, start, True
            for slot in range(start, end, step):
                if opens:
                    cell, held = cell + 1, 0.0
                    for index in range(RECORD):
                        rule.cells[date, cell, index] = 0.0
                    rule.cells[date, cell, ix.CENTRE] = step
                rule.cell_of[date, base + slot] = cell * RECORD
                paths = counts[base + slot]
                inner = slot if held == 0.0 else inner
                held, remaining, width = held + paths, remaining - paths, abs(slot - inner) + 1
                if paths > 0.0:
                    rule.cells[date, cell, ix.CENTRE] = (0.5 * (slot + inner + 1) + lowest) / density
                    rule.cells[date, cell, ix.HALF_WIDTH] = 0.5 * width / density
                # Out of the money only the hedge is fitted, and it flattens with distance.
                is_wide = width >= least_slots + (0.0 if step > 0 else 0.3 * abs(inner + lowest))
                is_large = held * _DIVISIONS >= total or width * _DIVISIONS >= SLOTS
                opens = is_wide and is_large and held >= least_paths and remaining >= least_paths
    return cell + 1


@routine
def _accumulate(rule: Rule, factors: int, date: int, flows: Pointer, count: int, work: Pointer, sums: Pointer) -> None:
    """Add LANES paths to their cells' normal equations. In the money the targets are the insurance."""
    rows, cells = stack(_ROWS), at(rule.cells, date * rule.cells.shape[1] * RECORD)
    sign, regressors = rule.sign, ix.REGRESSORS[factors]
    forwards, options, twins = stack(LANES), stack(LANES), stack(LANES)
    for i in range(LANES):
        (payoff, gain), growth = payoff_and_gain(sign, rule.strike, work, i), 1.0 / work[ix.DISCOUNT + i]
        forwards[i] = payoff - gain + sign * work[ix.MOVE + i]
        options[i], twins[i] = flows[i] * growth, flows[count + i] * growth
    find_cells(rule, date, work)
    for i in range(LANES):
        cell, row, move = at(cells, to_bits(work[ix.SLOT + i])), at(rows, i * _ROW), work[ix.MOVE + i]
        forward = forwards[i] * (cell[ix.CENTRE] > 0.0)
        row[0], row[1] = options[i] - forward, twins[i] - forward
        u, terms = place_in(cell, work[ix.MONEYNESS + i]), at(row, 2)
        terms[ix.ONE], terms[ix.U], terms[ix.UU] = 1.0, u, u * u
        terms[ix.H], terms[ix.UH], terms[ix.A] = move, u * move, 0.0
        if factors > 0:
            a, b, shock = work[ix.FIRST + i], work[ix.SECOND + i], work[ix.SHOCK + i]
            terms[ix.A], terms[ix.UA], terms[ix.AA], terms[ix.AH] = a, u * a, a * a, a * move
            terms[ix.E], terms[ix.UE], terms[ix.B], terms[ix.UB], terms[ix.UB + 1] = shock, u * shock, b, u * b, 0.0
    for i in range(LANES):
        row, total = at(rows, i * _ROW), at(sums, to_bits(work[ix.SLOT + i]) * _RECORDS)
        total[_SQUARES] += row[0] * row[0]
        for term in range(ix.A):
            add_scaled(row[2 + term], row, _EIGHT, at(total, term * _ROW))
        for term in range(ix.A, regressors):
            add_scaled(row[2 + term], row, _ROW, at(total, term * _ROW))


@routine
def _solve(sums: Pointer, size: int, cell: Pointer) -> None:
    """Cholesky's method on the lower triangle. A regressor that the earlier ones explain gets no weight."""
    gram = at(sums, 2)
    for row in range(size):
        for column in range(row + 1):
            rest = gram[row * _ROW + column]
            for k in range(column):
                rest -= gram[row * _ROW + k] * gram[column * _ROW + k]
            # The diagonal holds reciprocals.
            if column < row:
                gram[row * _ROW + column] = rest * gram[column * _ROW + column]
            else:
                is_clear = rest > _COLLINEAR * gram[row * _ROW + row] + 1e-280
                gram[row * _ROW + row] = 1.0 / math.sqrt(rest) if is_clear else 0.0
    for target in range(2):
        terms = at(cell, target * ix.TWIN)
        for row in range(size):
            rest = sums[row * _ROW + target]
            for k in range(row):
                rest -= gram[row * _ROW + k] * terms[k]
            terms[row] = rest * gram[row * _ROW + row]
        for row in range(size - 1, -1, -1):
            rest = terms[row]
            for k in range(row + 1, size):
                rest -= gram[k * _ROW + row] * terms[k]
            terms[row] = rest * gram[row * _ROW + row]


@kernel
def fit_date(states: States, rule: Rule, date: int, summary: Floats, flows: Floats) -> None:
    """Fill in the rule at a date, from the flows of later ones."""
    work, count, regressors = stack(_SCRATCH), flows.shape[1], ix.REGRESSORS[states.factors]
    sign, strike, is_scaled = rule.sign, rule.strike, states.slots[ix.CALM // LANES] >= 0
    ends = moneyness(sign, summary[date, LOWEST], strike), moneyness(sign, summary[date, HIGHEST], strike)
    low, high = min(ends), max(ends)
    if is_scaled:
        low, high = min(low, 0.0), max(high, 0.0)
    density = (SLOTS - 2) / max(high - low, 1e-6)
    rule.frames[date, 0], rule.frames[date, 1] = density, np.floor(low * density)

    counts = np.zeros(rule.bands * SLOTS)
    for first in range(0, count, LANES):
        read_paths(states, rule, date, first, work)
        for i in range(LANES):
            counts[np.uint64(to_bits(work[ix.SLOT + i]))] += 1.0
    least_width = _MOVES_A_CELL * summary[date, USUAL_MOVE] * (0.25 if is_scaled else 0.5)
    cells = _lay_cells(rule, date, counts, _PATHS_A_REGRESSOR * regressors, least_width * density)

    sums = np.zeros(cells * _SUMS)
    for first in range(0, count, LANES):
        read_paths(states, rule, date, first, work)
        _accumulate(rule, states.factors, date, at(flows, first), count, work, at(sums, 0))
    for index in range(cells):
        cell, total = at(rule.cells, (date * rule.cells.shape[1] + index) * RECORD), at(sums, index * _SUMS)
        # A cell that happened to see no jump would fit a wild hedge to its tiny moves, so it is lent half a usual one.
        ridge = 0.5 * summary[date, MEAN_SQUARE_MOVE] * strike * strike
        for term, weight in ((ix.H, 1.0), (ix.UH, cell[ix.HALF_WIDTH] ** 2 / 3), (ix.AH, 1.0)):
            total[term * _ROW + 2 + term] += weight * ridge
        size = min(regressors, int(total[2]) // _FEWEST_A_REGRESSOR)
        paths, unexplained = total[2], total[_SQUARES]
        _solve(total, size, cell)
        for term in range(size):
            unexplained -= cell[term] * total[term * _ROW]
        variance = max(unexplained, 0.0) / max(paths - size, 1.0)
        cell[ix.NOISE] = math.sqrt(variance * min(_VALUE_REGRESSORS[states.factors], size) / max(paths, 1.0))
        if cell[ix.CENTRE] > 0.0:
            cell[ix.H] += sign
            cell[ix.TWIN + ix.H] += sign
        if size == 0 or not cell[ix.CENTRE] > 0.0:
            cell[ix.ONE] = math.inf  # with nothing to go on, hold

"""Time steps: modified Craig-Sneyd (in 't Hout and Welfert, 2009), with early exercise inside the implicit stages.

Each stage solves along the price under the constraint of exercise (Brennan and Schwartz, 1977), and then along the
second factor. Two traps. The other order is unstable where the volatility reaches zero, since nothing there damps what
the factor's solve brings in. And Ikonen and Toivanen's splitting, which applies the constraint after the step,
converges only like the step's length here, so it cannot be extrapolated.

A plane of values has a row for each price and a column for each state of the second factor. Several contracts lie side
by side in it, since no coefficient joins the last column of one to the first of the next. Its width is a multiple of
`LANES`. Each stage solves for the change over the step, and the first and last rows change only as they are told to.
"""

import math

from pricing_core.numerics.intrinsics import Floats, Integers, Pointer, at
from pricing_core.numerics.jit import inline, kernel, routine
from pricing_core.numerics.lanes import LANES, Lanes, larger, load, spread, store
from pricing_core.numerics.loops import interleaved

# By row: e^y, then the neighbours' weights in ∂yy − ∂y and in ∂y, of which a node's own is minus their sum. Last is
# the factor that the level puts on the volatility. The first two weights include its square.
PRICE, CURVE_BELOW, CURVE_ABOVE, SLOPE_BELOW, SLOPE_ABOVE, LEVERAGE, ROW_FIELDS = range(7)
# By column: the coefficients along the price, the neighbours' weights along the factor and in the mixed derivative,
# and room for the factor's elimination.
HALF_VARIANCE, DRIFT, RATE, LEFT, RIGHT, MIXED_LEFT, MIXED_RIGHT, _PIVOT, _CARRY, _LEFT_CARRY, COLUMN_FIELDS = range(11)
# By step: its length, the factor on the variance, and the change in the first row.
LENGTH, VARIANCE_SCALE, EDGE_CHANGE, STEP_FIELDS = range(4)
# The planes of the workspace. Each has `LANES` spare zeros on both sides, where the outer columns look for neighbours.
VALUES, _CHANGE, _TRIAL, _PIVOTS, _ELIMINATED, PLANES = range(6)
# Jump weights come in bands that this many rows share.
BAND_ROWS = 4
# The value of exercise where it is not allowed.
NEVER = -1e300

# The least weight on the implicit part that is stable with a mixed derivative. It also halves stiff modes each step.
_THETA = 1 / 3
# Keeps changes that decay through the wings clear of subnormal numbers, which are slow.
_TINY = 1e-150


@routine
def _add_derivatives(
    source: Pointer, target: Pointer, rows: Pointer, columns: Pointer, height: int, width: int,
    variance_scale: float, weight: float, mixed_weight: float,
) -> None:  # fmt: skip
    plain, mixed_scale = spread(weight), mixed_weight * math.sqrt(variance_scale)
    for i in range(1, height - 1):
        row = at(rows, i * ROW_FIELDS)
        mixed = spread(mixed_scale * row[LEVERAGE])
        curve_below, curve_above = spread(variance_scale * row[CURVE_BELOW]), spread(variance_scale * row[CURVE_ABOVE])
        slope_below, slope_above = spread(row[SLOPE_BELOW]), spread(row[SLOPE_ABOVE])
        for j in range(0, width, LANES):
            here, column = at(source, i * width + j), at(columns, j)
            centre, left, right = load(here, 0), load(here, -1), load(here, 1)
            below, above = load(here, -width) - centre, load(here, width) - centre
            slope = slope_below * below + slope_above * above
            slope_left = slope_below * (load(here, -width - 1) - left) + slope_above * (load(here, width - 1) - left)
            slope_right = slope_below * (load(here, 1 - width) - right) + slope_above * (load(here, width + 1) - right)
            along_price = load(column, HALF_VARIANCE * width) * (curve_below * below + curve_above * above)
            along_price = along_price + load(column, DRIFT * width) * slope - load(column, RATE * width) * centre
            along_factor = load(column, LEFT * width) * (left - centre) + load(column, RIGHT * width) * (right - centre)
            across = load(column, MIXED_LEFT * width) * (slope_left - slope)
            across = across + load(column, MIXED_RIGHT * width) * (slope_right - slope)
            total = load(target, i * width + j) + plain * (along_price + along_factor) + mixed * across
            store(target, i * width + j, total)


@routine
def _add_jumps(source: Pointer, target: Pointer, jumps: Pointer, bands: Integers, width: int, weight: float) -> None:
    scale, offset = spread(weight), 0
    for band in range(bands.shape[0]):
        first, end = bands[band, 0], bands[band, 1]
        for j in range(0, width, LANES):
            a = b = c = d = spread(0.0)
            for k in range(end - first):
                value, weights = load(source, (first + k) * width + j), at(jumps, offset + BAND_ROWS * k)
                a, b = a + spread(weights[0]) * value, b + spread(weights[1]) * value
                c, d = c + spread(weights[2]) * value, d + spread(weights[3]) * value
            out = at(target, (1 + BAND_ROWS * band) * width + j)
            store(out, 0, load(out, 0) + scale * a)
            store(out, width, load(out, width) + scale * b)
            store(out, 2 * width, load(out, 2 * width) + scale * c)
            store(out, 3 * width, load(out, 3 * width) + scale * d)
        offset += BAND_ROWS * (end - first)


@inline
def _price_weights(row: Pointer, column: Pointer, width: int, diffusive: float, weight: float) -> tuple[Lanes, ...]:
    """Minus the implicit matrix's entries below and above its diagonal, and the diagonal."""
    half_variance, drift = load(column, HALF_VARIANCE * width), load(column, DRIFT * width)
    below = half_variance * spread(diffusive * row[CURVE_BELOW]) + drift * spread(weight * row[SLOPE_BELOW])
    above = half_variance * spread(diffusive * row[CURVE_ABOVE]) + drift * spread(weight * row[SLOPE_ABOVE])
    return below, above, spread(1.0) + below + above + spread(weight) * load(column, RATE * width)


@routine
def _sweep_along_price(
    known: Pointer, trial: Pointer, pivots: Pointer, eliminated: Pointer, rows: Pointer, columns: Pointer,
    height: int, width: int, diffusive: float, weight: float, upwards: bool,
) -> None:  # fmt: skip
    """Thomas's algorithm on every column at once, raising `trial` to the solution wherever that is higher.

    Elimination runs towards the prices at which exercise pays, so that substitution meets those first. Where they lie
    in the middle, each direction is right on one side of them and too low on the other.
    """
    start, way = (0, 1) if upwards else (height - 1, -1)
    stride = way * width
    for here in range(start * width, (start + 1) * width, LANES):
        store(eliminated, here, load(trial, here))
        store(pivots, here, spread(0.0))
    for count in range(1, height - 1):
        i = start + way * count
        row = at(rows, i * ROW_FIELDS)
        for part in interleaved(width // LANES, 1):
            j = part * LANES
            here = i * width + j
            below, above, diagonal = _price_weights(row, at(columns, j), width, diffusive, weight)
            behind, ahead = (below, above) if upwards else (above, below)
            inverse = spread(1.0) / (diagonal - behind * load(pivots, here - stride))
            store(pivots, here, ahead * inverse)
            store(eliminated, here, (load(known, here) + behind * load(eliminated, here - stride)) * inverse)
    for count in range(height - 2, 0, -1):
        first = (start + way * count) * width
        for j in range(0, width, LANES):
            here = first + j
            held = load(eliminated, here) + load(pivots, here) * load(trial, here + stride)
            # Without the zero, LLVM would make this a masked store, which is slow on AVX2.
            store(trial, here, larger(held, load(trial, here) + spread(0.0)))


@routine
def _eliminate_along_factor(columns: Pointer, width: int, weight: float) -> None:
    carry = 0.0
    for j in range(width):
        left, right = weight * columns[LEFT * width + j], weight * columns[RIGHT * width + j]
        inverse = 1 / (1 + left + right - left * carry)
        carry = right * inverse
        columns[_PIVOT * width + j], columns[_CARRY * width + j] = inverse, carry
        columns[_LEFT_CARRY * width + j] = left * inverse


@routine
def _solve_along_factor(plane: Pointer, columns: Pointer, height: int, width: int) -> None:
    """Each row is a chain of dependent operations, so four run side by side."""
    for i in range(1, height - 1, BAND_ROWS):
        p, q = at(plane, i * width), at(plane, (i + 1) * width)
        r, s = at(plane, (i + 2) * width), at(plane, (i + 3) * width)
        a = b = c = d = 0.0
        for j in range(width):
            inverse, left = columns[_PIVOT * width + j], columns[_LEFT_CARRY * width + j]
            a, b = left * a + inverse * p[j], left * b + inverse * q[j]
            c, d = left * c + inverse * r[j], left * d + inverse * s[j]
            p[j], q[j], r[j], s[j] = a, b, c, d
        for j in range(width - 2, -1, -1):
            carry = columns[_CARRY * width + j]
            a, b, c, d = p[j] + carry * a, q[j] + carry * b, r[j] + carry * c, s[j] + carry * d
            p[j], q[j], r[j], s[j] = a, b, c, d


@inline
def _exercised(exercise: Pointer, rows: Pointer, i: int, j: int, width: int) -> Lanes:
    return load(exercise, j) + spread(rows[i * ROW_FIELDS + PRICE]) * load(exercise, width + j)


@kernel
def take_steps(
    workspace: Floats, row_tables: Floats, column_table: Floats, jump_weights: Floats, bands: Integers, steps: Floats,
    exercise: Floats, exercised_high: bool, exercised_low: bool, coupled: bool,
) -> None:  # fmt: skip
    """Take `steps` back from expiry. After each, exercise is worth `exercise[step, 0] + e^y · exercise[step, 1]`.

    The flags say on which sides of a price that is held there can be exercise. With neither, there is none.
    `row_tables` has one table for all steps, or one for each. The rows between the first and the last number a
    multiple of `BAND_ROWS`.
    """
    height, width, size = row_tables.shape[1], column_table.shape[1], workspace.shape[1]
    columns, jumps, planes = at(column_table, 0), at(jump_weights, 0), at(workspace, LANES)
    values, change, trial = at(planes, VALUES * size), at(planes, _CHANGE * size), at(planes, _TRIAL * size)
    pivots, eliminated = at(planes, _PIVOTS * size), at(planes, _ELIMINATED * size)
    continuous = exercised_high or exercised_low
    for step in range(steps.shape[0]):
        length, scale, lines = steps[step, LENGTH], steps[step, VARIANCE_SCALE], at(exercise, 2 * step * width)
        rows = at(row_tables, min(step, row_tables.shape[0] - 1) * height * ROW_FIELDS)
        weight, diffusive = _THETA * length, _THETA * length * scale
        for here in range(0, height * width, LANES):
            store(change, here, spread(_TINY))
        _eliminate_along_factor(columns, width, weight)
        source, implicit_weight, explicit_weight = values, length, length
        for _ in range(2):
            _add_jumps(source, change, jumps, bands, width, explicit_weight)
            _add_derivatives(source, change, rows, columns, height, width, scale, implicit_weight, explicit_weight)
            for i in range(height):
                edge = spread(steps[step, EDGE_CHANGE] if i == 0 else 0.0 if i == height - 1 else NEVER)
                for j in range(0, width, LANES):
                    here = i * width + j
                    least = _exercised(lines, rows, i, j, width) - load(values, here) if continuous else edge
                    store(trial, here, larger(least, edge))
            for upwards in (True, False):
                if (exercised_high or not continuous) if upwards else exercised_low:
                    _sweep_along_price(
                        change, trial, pivots, eliminated, rows, columns, height, width, diffusive, weight, upwards
                    )
            if coupled:
                _solve_along_factor(trial, columns, height, width)
            source, implicit_weight, explicit_weight = trial, (0.5 - _THETA) * length, 0.5 * length
        for i in range(height):
            for j in range(0, width, LANES):
                held = load(values, i * width + j) + load(trial, i * width + j)
                store(values, i * width + j, larger(held, _exercised(lines, rows, i, j, width)))

"""Lewis's (2001) integral by the trapezoid rule, with a Black control variate.

The control removes the poles at z = 0 and z = 1, so the rule's only errors are aliasing and truncation. The contour
bounds the first, and nodes are added until the transform's envelope bounds what is left. Equal steps make the sum a
polynomial in e^(−ihx), which serves every strike of an expiry.
"""

import math

import numpy as np

from pricing_core.engines.fourier.contour import Contour, lay_out, rounding_error
from pricing_core.engines.fourier.horner import TILE, horner_tile
from pricing_core.engines.fourier.integrand import CHUNK, NODES_WITH_SLOPES, TERMS, fill_terms, set_term, term_at
from pricing_core.numerics.black import out_of_the_money
from pricing_core.numerics.characteristic import ENVELOPE, NODES, FactorTable
from pricing_core.numerics.intrinsics import Floats, Integers, Pointer, at, copy, stack
from pricing_core.numerics.jit import inline, kernel, routine
from pricing_core.numerics.lanes import LANES, larger, load, spread, store
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.vector_maths import exp, log, sincos

# Past this many nodes, adaptive panels are the faster rule.
MAX_NODES = 65_536
_TILES = 3 * TILE
_STRIDE = 8  # the sum may end after any multiple of this many nodes
# The runs of the workspace, each as long as an expiry's padded strikes. One run of sums for each output follows, and
# then each scenario's terms.
_MONEYNESS, _STRIKE, _TURN_REAL, _TURN_IMAG, _PHASE_REAL, _PHASE_IMAG, _CONTROL, _SLOPE, _DENSITY, _SUMS = range(10)


@inline
def workspace_size(most_strikes: int, outputs: int, scenarios: int) -> int:
    return (_SUMS + outputs) * (most_strikes + TILE) + scenarios * TERMS


@inline
def plain_zero() -> int:
    """For an argument: given a literal, numba would compile the routine again."""
    return int(0.0)


@routine
def _add_sums(terms: Pointer, count: int, work: Pointer, width: int, output: int) -> None:
    tile = stack(_TILES)
    for first in range(0, width, TILE):
        here = at(work, first)
        for i in range(TILE):
            tile[i], tile[TILE + i] = here[_TURN_REAL * width + i], here[_TURN_IMAG * width + i]
        horner_tile(terms, at(terms, CHUNK), count, tile)
        for i in range(TILE):
            tile[i] = tile[i] * here[_PHASE_REAL * width + i] - tile[TILE + i] * here[_PHASE_IMAG * width + i]
        sums = at(here, (_SUMS + output) * width)
        for i in range(TILE):
            sums[i] += tile[i]


@routine
def _fill_rotation(moneyness: Pointer, frequency: float, width: int, real: Pointer) -> None:
    imag = at(real, width)
    for i in range(width):
        imag[i], real[i] = 0.0, 1.0
    for i in interleaved(width if frequency else 0, 4):
        imag[i], real[i] = sincos(-frequency * moneyness[i])


@routine
def _integrate(
    scenarios: FactorTable, with_slopes: Integers, expiry: float, contour: Contour, order: int, bumped_order: int,
    nodes: Pointer, work: Pointer, width: int, terms: Pointer,
) -> float:  # fmt: skip
    """Add up every output's integral. Returns the bound on truncation and rounding, or +∞ if the first was not met."""
    step, line, variance = contour.step, 0.5 + contour.tilt, contour.variance
    _fill_rotation(work, step, width, at(work, _TURN_REAL * width))
    peak = 0.0  # no factor's logarithm is above this anywhere on the line
    for first in range(0, MAX_NODES, CHUNK):
        count, tail, settled = 0, math.inf, False
        while count < CHUNK and not settled:
            moment = fill_terms(scenarios, with_slopes, expiry, contour, first + count, nodes, at(terms, count))
            peak = peak if first + count else max(moment, 0.5 * variance * line * (line - 1.0), 0.0)
            for node in range(_STRIDE - 1, NODES, _STRIDE):
                count += _STRIDE
                frequency = (first + count - 1) * step
                bound = exp(peak + nodes[ENVELOPE + node]) + exp(peak - 0.5 * variance * frequency**2)
                tail = bound / (math.pi * frequency)
                settled = (
                    tail * (max(1.0, frequency * math.sqrt(variance)) ** order if order else 1.0) <= contour.tolerance
                )
                if settled:
                    break
        _fill_rotation(work, first * step, width, at(work, _PHASE_REAL * width))
        output = 0
        for scenario in range(scenarios.elapsed.size):
            own = at(terms, scenario * TERMS)
            for power in range(1 + (bumped_order if scenario else order)):
                for i in range(count if power else 0):
                    set_term(own, i, term_at(own, i) * complex(line, (first + i) * step))
                _add_sums(own, count, work, width, output)
                output += 1
        if settled:
            return tail + rounding_error(step) * exp(peak)
    return math.inf


@routine
def _largest(sign: float, values: Pointer, width: int) -> float:
    """Of zero and the values times the sign."""
    lanes, best = stack(LANES), spread(0.0)
    for first in range(0, width, LANES):
        best = larger(best, spread(sign) * load(values, first))
    store(lanes, 0, best)
    return max(lanes[0], lanes[1], lanes[2], lanes[3], lanes[4], lanes[5], lanes[6], lanes[7])


@routine
def _fill_control(forward: float, deviation: float, work: Pointer, width: int) -> None:
    tile = stack(_TILES)
    for first in range(0, width, TILE):
        here = at(work, first)
        for i in interleaved(TILE, 2):
            tile[i], tile[TILE + i], tile[2 * TILE + i] = out_of_the_money(
                forward, here[_STRIKE * width + i], here[i], deviation
            )
        for run in range(3):
            for i in range(TILE):
                here[(_CONTROL + run) * width + i] = tile[run * TILE + i]


@routine
def fill_expiry(
    scenarios: FactorTable, with_slopes: Integers, expiry: float, forward: float, tolerance: float, strikes: Pointer,
    count: int, order: int, bumped_order: int, work: Pointer, out: Pointer, stride: int,
) -> bool:  # fmt: skip
    """One expiry's part of `trapezoid_values`, whose rows are `stride` apart. Returns whether the rule settled."""
    nodes, width = stack(NODES_WITH_SLOPES), (count + TILE - 1) // TILE * TILE
    outputs = order + 1 + (bumped_order + 1) * (scenarios.elapsed.size - 1)
    strike, errors = at(work, _STRIKE * width), at(out, outputs * stride)
    copy(strikes, count, strike)
    for i in range(count, width):
        strike[i] = strikes[count - 1]
    for i in interleaved(width, 4):
        work[i] = log(strike[i] / forward)
    lowest, highest = -_largest(-1.0, work, width), _largest(1.0, work, width)
    for i in range(outputs * width):
        work[_SUMS * width + i] = 0.0

    # The integral is multiplied by √(FK). Its error is split between two tails, truncation and rounding.
    share = 0.25 * tolerance * exp(-0.5 * highest)
    contour = lay_out(scenarios, expiry, share, lowest, highest, order == 0, nodes)
    variance, below, above, bound = contour.variance, contour.below, contour.above, math.inf
    if variance > 0.0 and 0.0 < contour.step < math.inf:
        terms = at(work, (_SUMS + outputs) * width)
        bound = _integrate(scenarios, with_slopes, expiry, contour, order, bumped_order, nodes, work, width, terms)

    deviation, weight = math.sqrt(variance), at(work, _PHASE_REAL * width)
    _fill_control(forward, deviation, work, width)
    for i in interleaved(width, 4):
        weight[i] = exp(-contour.tilt * min(max(work[i], -below), above))
    for i in range(count):
        root = math.sqrt(forward * strike[i])
        weight[i] *= root
        errors[i] = 2.0 * share * root + bound * weight[i] if bound < math.inf else bound
    for output in range(outputs):
        power = output if output <= order else (output - order - 1) % (bumped_order + 1)
        control = at(work, (_CONTROL if power == 0 else _SLOPE) * width)
        sums, values = at(work, (_SUMS + output) * width), at(out, output * stride)
        if power >= 2:
            for i in range(count):
                bend = 1.0 if power == 2 else 1.5 + work[i] / variance
                sums[i] += bend * work[_DENSITY * width + i] / (deviation * weight[i])
        is_change = output > 0 and with_slopes.size > 0
        for i in range(count):
            value = (0.0 if is_change else control[i]) + weight[i] * sums[i]
            values[i] = value if (work[i] >= -below) & (work[i] <= above) else 0.0
    return bound < math.inf


@kernel
def trapezoid_values(
    addresses: Integers, offsets: Integers, parameters: Floats, elapsed: Floats, with_slopes: Integers,
    expiries: Floats, forwards: Floats, tolerances: Floats, starts: Integers, strikes: Floats, order: int,
    bumped_order: int, out: Floats, start: int, stop: int,
) -> int:  # fmt: skip
    """Fill `out` as `otm_values` describes, from one expiry up to another, with error bounds in an extra last row.

    Returns how many expiries it gave up on; their errors are +∞.
    """
    scenarios, unresolved = FactorTable(addresses, offsets, parameters, elapsed), 0
    workspace = np.empty(workspace_size(strikes.size, out.shape[0] - 1, elapsed.size))
    for group in range(start, stop):
        first = starts[group]
        unresolved += not fill_expiry(
            scenarios, with_slopes, expiries[group], forwards[group], tolerances[group], at(strikes, first),
            starts[group + 1] - first, order, bumped_order, at(workspace, 0), at(out, first), out.shape[1],
        )  # fmt: skip
    return unresolved

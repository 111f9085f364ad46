"""The line on which the integral is taken, and its step, from a bound on the option's tails.

For any a ≥ 0, with M the moment of order 1 + a (calls) or −a (puts) and x = ln(K/F), the out-of-the-money option is
worth at most √(FK) · M · a^a / (1 + a)^(1 + a) · e^(−(a + ½)|x|). Any a gives a true bound, and the
search only tightens it.

A step h adds to the value at x those at x ± 2π/h. On the line Re z = ½ + tilt they are weighted by e^(±2π·tilt/h), so
a tilt towards the thinner tail shares the error between the two. Under an equity's skew that halves the nodes.
"""

import math
from typing import NamedTuple

from pricing_core.numerics.characteristic import NODES, FactorTable, evaluate, exponent_at, store
from pricing_core.numerics.intrinsics import Pointer, at, stack
from pricing_core.numerics.jit import inline, routine
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.vector_maths import EPSILON, exp, unchecked_log

_SIDE = NODES // 2
_RUNS = 3 * NODES
_COARSE_RATIO = 0.916  # the logarithm of the ratio between the first orders tried, which run from 0.1 to 40,000
_MIDDLE_ORDER = math.log(0.1) + 7 * _COARSE_RATIO
# A tilt magnifies rounding on one side of the forward. This is the logarithm of the most that it may.
_MOST_MAGNIFIED = 4.0


class Tail(NamedTuple):
    reach: float  # the distance in ln(K/F) past which the option is worth less than the tolerance
    log_order: float  # ln a
    slope: float  # a + ½
    log_moment: float


class Contour(NamedTuple):
    step: float
    tilt: float  # zero or at least one in size, which keeps the line away from z = 0 and z = 1
    variance: float  # the total variance of the Black control, which has the model's moment of order ½
    below: float  # the two tails' reach
    above: float
    tolerance: float  # for truncation, allowing for what the tilt magnifies


@inline
def rounding_error(step: float) -> float:
    return 8.0 * EPSILON * (4.0 + step)


@routine
def _tails(scenarios: FactorTable, expiry: float, budget: float, nodes: Pointer) -> tuple[Tail, Tail, float]:
    """Those below and above the forward, which cover the control's too, and the control's variance."""
    log_orders = stack(_RUNS)
    moments, reaches = at(log_orders, NODES), at(log_orders, 2 * NODES)
    below = above = Tail(2.0 * budget, _MIDDLE_ORDER, 0.5, 0.0)  # the bound at a = 0
    variance = 0.0
    for search in range(2):
        spacing = _COARSE_RATIO if search == 0 else _COARSE_RATIO / 8.0
        for i in range(_SIDE):
            log_orders[i], log_orders[_SIDE + i] = (
                below.log_order + spacing * (i - 7),
                above.log_order + spacing * (i - 7),
            )
        for i in interleaved(NODES, 4):
            order = exp(log_orders[i])
            store(nodes, i, complex(-order if i < _SIDE else 1.0 + order, 0.0))
        nodes[NODES - 1] = 0.5
        evaluate(scenarios, 0, expiry, nodes)
        variance = -8.0 * exponent_at(nodes, NODES - 1).real
        for i in interleaved(NODES, 4):
            order = abs(nodes[i] - 0.5) - 0.5
            model, control = exponent_at(nodes, i).real, 0.5 * variance * order * (1.0 + order)
            moments[i] = control if model < control else model  # a NaN, which marks an infinite moment, passes through
            reaches[i] = (moments[i] + order * log_orders[i] - (1.0 + order) * unchecked_log(1.0 + order) + budget) / (
                order + 0.5
            )
        for i in range(NODES - 1):
            if i < _SIDE and reaches[i] < below.reach:
                below = Tail(reaches[i], log_orders[i], 0.5 - nodes[i], moments[i])
            elif i >= _SIDE and reaches[i] < above.reach:
                above = Tail(reaches[i], log_orders[i], nodes[i] - 0.5, moments[i])
    return below, above, variance


@routine
def lay_out(
    scenarios: FactorTable, expiry: float, tolerance: float, lowest: float, highest: float, may_tilt: bool,
    nodes: Pointer,
) -> Contour:  # fmt: skip
    """For strikes with ln(K/F) from `lowest`, which is at most zero, to `highest`, which is at least that."""
    budget = -math.log(tolerance)
    below, above, variance = _tails(scenarios, expiry, budget, nodes)
    left, right = min(-lowest, below.reach), min(highest, above.reach)
    upper, lower = above.slope * (above.reach + left), below.slope * (below.reach + right)
    period = (upper + lower) / (above.slope + below.slope)
    best = above.slope - upper / period
    room = min(-budget - math.log(4.0 * rounding_error(2.0 * math.pi / period)), _MOST_MAGNIFIED)
    side, distance = (above, left) if best > 0.0 else (below, right)
    tilt = 0.0
    if may_tilt and room > 0.0 and abs(best) < side.slope:
        # The logarithm of a moment is convex in its order, which bounds that on the line.
        size = min(abs(best), room / (distance + abs(side.log_moment) / side.slope))
        tilt = math.copysign(size, best) if size >= 1.0 else 0.0
    step = 2.0 * math.pi / max(upper / (above.slope - tilt), lower / (below.slope + tilt))
    return Contour(step, tilt, variance, below.reach, above.reach, tolerance * math.exp(-abs(tilt) * distance))

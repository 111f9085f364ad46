"""One step of a square-root process, and of each short rate, for a block of paths."""

import math
from typing import NamedTuple

from pricing_core.numerics.intrinsics import Pointer, at, polynomial, stack
from pricing_core.numerics.jit import inline, routine
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.paths import layout as ix
from pricing_core.numerics.sifting import GROUP, place, sift
from pricing_core.numerics.vector_maths import ROOT_TWO_PI, mills_ratio, unchecked_log

_TINY = 1e-100
# A tilt is held to this share of where its mean stops existing. Only a huge step at a positive correlation gets there.
SAFE_SHARE = 0.8
# Below this pull, series of these lengths give the correction to 1e-15.
_SMALL_PULL = 0.02
_LOGARITHM = tuple(1 / n for n in range(1, 9))  # −ln(1 − x)/x
_LEAD = 16  # paths by which a step's roots run ahead of the rest of it, so that the divider is never idle
_LANES, _PLACES = ix.LANES, (ix.LANES + GROUP) // 4
_MEAN, _CENTRE, _RATIO, _ROOT, _MARGIN, _ROOTS = range(0, 6 * ix.LANES, ix.LANES)


class _Step(NamedTuple):
    """The next level has the mean m = level × `decay` + `inflow`, and the variance 2 × `square` × q.

    The quadratic branch gives it as c + `linear`·s·z + `square`·r·z², where c² = m² − `square`·q, r = q/(m + c) and
    s² = c·r. Written so, nothing is divided by a small σ.
    """

    decay: float
    inflow: float
    linear: float
    square: float
    slope: float  # tilt × innovation is slope·s·z + ½·pull·r·(z² − 1)
    pull: float


@inline
def _moments(step: _Step, level: float) -> tuple[float, float]:
    """m and q. The bounds act only under a negative drift, next to zero."""
    mean = max(level * step.decay + step.inflow, _TINY)
    return mean, min(mean - 0.5 * step.inflow, 2.0 * mean)


@inline
def _take_centre(step: _Step, factor: Pointer, roots: Pointer, i: int) -> None:
    """The margin is negative past Andersen's switch, a variance of 1.5 m². The rest may then be NaN."""
    mean, spread = _moments(step, factor[ix.LEVEL + i])
    squared = mean * mean - step.square * spread
    roots[_CENTRE + i], roots[_MARGIN + i] = math.sqrt(squared), squared - 0.25 * (mean * mean)
    roots[_MEAN + i], roots[_RATIO + i] = mean, spread


@inline
def _take_root(roots: Pointer, i: int) -> None:
    """Until now the place of r has held q."""
    roots[_RATIO + i] /= roots[_MEAN + i] + roots[_CENTRE + i]
    roots[_ROOT + i] = math.sqrt(roots[_CENTRE + i] * roots[_RATIO + i])


@inline
def _quadratic_step(step: _Step, factor: Pointer, roots: Pointer, i: int) -> None:
    z, ratio = factor[ix.DRAW + i], roots[_RATIO + i]
    swing, slope, pull = roots[_ROOT + i] * z, step.slope * roots[_ROOT + i], step.pull * ratio
    factor[ix.NEXT + i] = max(roots[_CENTRE + i] + step.linear * swing + step.square * (ratio * (z * z)), 0.0)
    cube = pull * (pull * pull)
    inverse = (1.0 + pull + pull * pull) * (1.0 + cube + cube * cube)  # of 1 − pull
    correction = pull * (z * z - polynomial(pull, _LOGARITHM)) - slope * slope * inverse
    factor[ix.MARTINGALE + i] = step.slope * swing + 0.5 * correction


@inline
def _held(pull: float) -> tuple[float, float]:
    """A pull that is safe, and its share of the given one."""
    return min(pull, SAFE_SHARE), SAFE_SHARE / max(pull, SAFE_SHARE)


@routine
def square_root_step(factor: Pointer, terms: Pointer) -> None:
    """Andersen's (2008) quadratic-exponential step, and tilt × innovation less the logarithm of its exponential's mean.

    Most paths take the quadratic branch. All are stepped so, and the rest are then redone.
    """
    span, inflow, sigma, tilt = terms[ix.SPAN], terms[ix.INFLOW], terms[ix.SIGMA], terms[ix.TILT]
    root = math.sqrt(2.0 * span)
    step = _Step(terms[ix.DECAY], inflow, sigma * root, 0.5 * sigma * sigma * span, tilt * root, tilt * sigma * span)
    roots, places = stack(_ROOTS), stack(_PLACES)
    for i in interleaved(ix.LANES, 2):
        _take_centre(step, factor, roots, i)
    for i in interleaved(_LEAD, 1):
        _take_root(roots, i)
    for i in interleaved(ix.LANES - _LEAD, 1):
        _take_root(roots, _LEAD + i)
        _quadratic_step(step, factor, roots, i)
    for i in interleaved(_LEAD, 1):
        _quadratic_step(step, factor, roots, ix.LANES - _LEAD + i)
    # q is at most m, or 2m under a negative drift, which bounds the series' terms in either branch.
    is_small = abs(step.pull) * (5 / 6 if inflow >= 0.0 else 5 / 3) <= _SMALL_PULL
    if not is_small:
        for i in range(ix.LANES):
            held, eased = _held(step.pull * roots[_RATIO + i])
            z, slope = factor[ix.DRAW + i], eased * step.slope * roots[_ROOT + i]
            correction = held * z * z + unchecked_log(1.0 - held) - slope * slope / (1.0 - held)
            factor[ix.MARTINGALE + i] = slope * z + 0.5 * correction
    found = sift(at(roots, _MARGIN), ix.LANES, places)
    if found > 0:
        _exponential_step(step, factor, tilt / max(sigma, _TINY), is_small, places, found)


@routine
def _exponential_step(step: _Step, factor: Pointer, tilt: float, is_small: bool, places: Pointer, count: int) -> None:
    """The next level is zero, or else exponential with a mean of `size`. Here the tilt is on the level itself."""
    levels, draws, means, sizes, tails = stack(_LANES), stack(_LANES), stack(_LANES), stack(_LANES), stack(_LANES)
    martingales = stack(_LANES)
    for i in range(count):
        levels[i], draws[i] = factor[ix.LEVEL + place(places, i)], factor[ix.DRAW + place(places, i)]
    for i in interleaved(count, 2):
        means[i], spread = _moments(step, levels[i])
        # One over the chance of a level above zero. It is at least 1.25, so any draw below −1 gives zero.
        odds, z = 0.5 + step.square * spread / (means[i] * means[i]), max(draws[i], -1.0)
        sizes[i], draws[i], tails[i] = means[i] * odds, z, odds * (1.0 / ROOT_TWO_PI)
    for i in interleaved(count, 2):
        tails[i] *= mills_ratio(draws[i])
    for i in interleaved(count, 2):
        levels[i] = sizes[i] * max(0.5 * draws[i] * draws[i] - unchecked_log(tails[i]), 0.0)
    if is_small:
        for i in interleaved(count, 2):
            excess = tilt * means[i] / (1.0 - tilt * sizes[i])
            martingales[i] = tilt * levels[i] - excess * polynomial(-excess, _LOGARITHM)
    else:
        for i in range(count):
            held, eased = _held(tilt * sizes[i])
            martingales[i] = eased * tilt * levels[i] - unchecked_log(1.0 + eased * tilt * means[i] / (1.0 - held))
    for i in range(count):
        factor[ix.NEXT + place(places, i)], factor[ix.MARTINGALE + place(places, i)] = levels[i], martingales[i]


@routine
def short_rate_step(work: Pointer, terms: Pointer, kind: int, carried: float) -> None:
    """Step the rate and its integral. Under Vasicek the pair is exact, which takes a second draw.

    The trap: the rate's innovation is not its Brownian increment. Their covariance is (1 − e^(−κΔ))/κ, not Δ.
    """
    factor, link = at(work, ix.RATE_FACTOR), terms[ix.LINK]
    apart = math.sqrt(1.0 - link * link)
    for i in range(ix.LANES):
        factor[ix.DRAW + i] = link * work[ix.DRIVER_DRAW + i] + apart * factor[ix.DRAW + i]
    if kind == ix.CIR:
        square_root_step(factor, terms)  # Its tilt is zero, so the martingale is too.
    else:
        decay, inflow, spread = terms[ix.DECAY], terms[ix.INFLOW], terms[ix.SPREAD]
        seen, unseen, area = terms[ix.SEEN], terms[ix.UNSEEN], terms[ix.AREA]
        for i in range(ix.LANES):
            z, other = factor[ix.DRAW + i], work[ix.OTHER_DRAW + i]
            factor[ix.NEXT + i] = factor[ix.LEVEL + i] * decay + inflow + spread * (seen * z + unseen * other)
            factor[ix.MARTINGALE + i] = area * (unseen * z - seen * other)
    weight, bulge = terms[ix.WEIGHT], terms[ix.BULGE]
    for i in range(ix.LANES):
        integral = weight * (factor[ix.LEVEL + i] + factor[ix.NEXT + i]) + bulge + factor[ix.MARTINGALE + i]
        factor[ix.LEVEL + i] = work[ix.SHORT_RATE + i] = factor[ix.NEXT + i]
        work[ix.RATE_INTEGRAL + i] += integral
        work[ix.LOG_RETURN + i] += carried * integral

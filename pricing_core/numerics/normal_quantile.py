"""The inverse of the normal distribution (Wichura, 1988, algorithm AS 241)."""

import math

from pricing_core.numerics.intrinsics import Pointer, polynomial, stack
from pricing_core.numerics.jit import inline, routine
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.sifting import GROUP, place, sift
from pricing_core.numerics.vector_maths import unchecked_log

MAX_COUNT = 1024
_PLACES = (MAX_COUNT + GROUP) // 4

# fmt: off
_CENTRE_ABOVE = (
    3.3871328727963666080, 1.3314166789178437745e2, 1.9715909503065514427e3, 1.3731693765509461125e4,
    4.5921953931549871457e4, 6.7265770927008700853e4, 3.3430575583588128105e4, 2.5090809287301226727e3,
)
_CENTRE_BELOW = (
    1.0, 4.2313330701600911252e1, 6.8718700749205790830e2, 5.3941960214247511077e3,
    2.1213794301586595867e4, 3.9307895800092710610e4, 2.8729085735721942674e4, 5.2264952788528545610e3,
)
_TAIL_ABOVE = (
    1.42343711074968357734, 4.63033784615654529590, 5.76949722146069140550, 3.64784832476320460504,
    1.27045825245236838258, 2.41780725177450611770e-1, 2.27238449892691845833e-2, 7.74545014278341407640e-4,
)
_TAIL_BELOW = (
    1.0, 2.05319162663775882187, 1.67638483018380384940, 6.89767334985100004550e-1,
    1.48103976427480074590e-1, 1.51986665636164571966e-2, 5.47593808499534494600e-4, 1.05075007164441684324e-9,
)
# fmt: on


@inline
def _inner(offset: float) -> float:
    """Negative in the tails."""
    return 0.180625 - offset * offset


@inline
def _centre(offset: float) -> float:
    return offset * polynomial(_inner(offset), _CENTRE_ABOVE) / polynomial(_inner(offset), _CENTRE_BELOW)


@inline
def _depth(offset: float) -> float:
    return -unchecked_log(0.5 - abs(offset))


@inline
def _tail(offset: float, depth: float) -> float:
    outer = math.sqrt(depth) - 1.6
    return math.copysign(polynomial(outer, _TAIL_ABOVE) / polynomial(outer, _TAIL_BELOW), offset)


@inline
def normal_quantile(u: float) -> float:
    """The z with N(z) = u, to a relative 1e-15 for any uniform made from 32 bits."""
    offset = u - 0.5
    return _tail(offset, _depth(offset)) if _inner(offset) < 0.0 else _centre(offset)


@routine
def normal_quantiles(uniforms: Pointer, count: int, out: Pointer) -> None:
    """The same for up to `MAX_COUNT` values, a multiple of eight. The costly tail is worked only for those in it."""
    places, tails, values = stack(_PLACES), stack(MAX_COUNT), stack(MAX_COUNT)
    for i in interleaved(count, 2):
        out[i], values[i] = _centre(uniforms[i] - 0.5), _inner(uniforms[i] - 0.5)
    found = sift(values, count, places)
    for i in range(found):
        tails[i] = uniforms[place(places, i)]
    for i in interleaved(found, 2):
        values[i] = _depth(tails[i] - 0.5)
    for i in interleaved(found, 2):
        values[i] = _tail(tails[i] - 0.5, values[i])
    for i in range(found):
        out[place(places, i)] = values[i]

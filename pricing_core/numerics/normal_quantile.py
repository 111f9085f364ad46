"""The inverse of the normal distribution, without branches (Wichura, 1988, algorithm AS 241)."""

import math

from pricing_core.numerics.intrinsics import polynomial
from pricing_core.numerics.jit import inline
from pricing_core.numerics.vector_maths import log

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
def normal_quantile(u: float) -> float:
    """The z with N(z) = u, to a relative 1e-15, for u at least 1.4e-11 from each end, as any 32-bit uniform is."""
    offset = u - 0.5
    inner = 0.180625 - offset * offset
    outer = math.sqrt(-log(u if offset < 0.0 else 1.0 - u)) - 1.6
    centre = offset * polynomial(inner, _CENTRE_ABOVE), polynomial(inner, _CENTRE_BELOW)
    tail = math.copysign(polynomial(outer, _TAIL_ABOVE), offset), polynomial(outer, _TAIL_BELOW)
    return (centre[0] if inner >= 0.0 else tail[0]) / (centre[1] if inner >= 0.0 else tail[1])

"""Complex functions that vectorise. numba's own division and cmath have branches; its sums and products are fine."""

import math

from pricing_core.numerics.jit import inline
from pricing_core.numerics.vector_maths import atan2, exp, exp_and_expm1, log, sincos


@inline
def norm(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@inline
def scale(factor: float, z: complex) -> complex:
    """factor · z. Written with `*`, the real factor would be made complex, for twice the work."""
    return complex(factor * z.real, factor * z.imag)


@inline
def divide(numerator: complex, denominator: complex) -> complex:
    return numerator * scale(1.0 / norm(denominator), complex(denominator.real, -denominator.imag))


@inline
def csqrt(z: complex) -> complex:
    """The principal root of a non-zero z."""
    major = math.sqrt(0.5 * (math.sqrt(norm(z)) + abs(z.real)))
    minor = 0.5 * z.imag / major
    right = z.real >= 0.0
    return complex(major if right else abs(minor), minor if right else math.copysign(major, z.imag))


@inline
def cexp(z: complex) -> complex:
    sine, cosine = sincos(z.imag)
    return scale(exp(z.real), complex(cosine, sine))


@inline
def cexpm1(z: complex) -> complex:
    """e^z − 1, without cancellation near zero."""
    modulus, excess = exp_and_expm1(z.real)
    sine, cosine = sincos(0.5 * z.imag)
    return complex(excess - 2.0 * modulus * sine * sine, 2.0 * modulus * sine * cosine)


@inline
def clog1p(z: complex) -> complex:
    """The principal ln(1 + z), without cancellation near zero."""
    shifted = 1.0 + z.real
    square = shifted * shifted + z.imag * z.imag
    # What rounding took from |1 + z|² − 1 matters only near one, where dividing it by |1 + z|² changes nothing.
    lost = (z.real * (2.0 + z.real) + z.imag * z.imag) - (square - 1.0)
    correction = lost * (2.0 - square) if abs(square - 1.0) < 0.5 else 0.0
    return complex(0.5 * (log(square) + correction), atan2(z.imag, shifted))

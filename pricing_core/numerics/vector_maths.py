"""Branch-free elementary functions, accurate to a few units in the last place.

A loop that calls libm does not vectorise. These are polynomials and selects, so a loop that calls them does.
"""

import math
import sys

from pricing_core.numerics.coefficients import ATAN, COS, EXP, LOG, MILLS_ABOVE, MILLS_BELOW, SIN
from pricing_core.numerics.intrinsics import fma, from_bits, polynomial, select, to_bits
from pricing_core.numerics.jit import inline

EPSILON = 2.0**-52
ROOT_TWO_PI = math.sqrt(2 * math.pi)
NEAR_ZERO = 0.34  # just under half of ln 2
_DENSITY_AT_ZERO = 0.3989422804014327
# Adding this rounds to a whole number, which then sits in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_ONE_BITS, _ROOT_HALF_BITS, _FRACTION_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 2**52 - 1
_LARGEST = sys.float_info.max
_LN2, _LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
_HALF_PI, _HALF_PI_REST = 1.5707963267948966, 6.123233995736766e-17
_TAN_PI_8 = 0.41421356237309503


@inline
def to_whole(x: float) -> int:
    """The nearest integer, for |x| below 2⁵¹. Before AVX-512, `int` has no vector instruction."""
    return to_bits(x + _ROUNDER) - _ROUNDER_BITS


@inline
def _expm1_near_zero(x: float) -> float:
    return x + x * x * polynomial(x, EXP)


@inline
def exp_near_zero(x: float) -> float:
    """The bits of `exp` in two thirds of the time, for |x| up to NEAR_ZERO."""
    return 1.0 + _expm1_near_zero(x)


@inline
def exp_and_expm1(x: float) -> tuple[float, float]:
    """e^x and e^x − 1. Results below 1e-307 are zero, because subnormals are slow."""
    bounded = 710.0 if x > 710.0 else x
    rounded = fma(bounded, 1.4426950408889634, _ROUNDER)
    power = rounded - _ROUNDER
    rest = fma(power, -_LN2_REST, fma(power, -_LN2, bounded))
    growth = _expm1_near_zero(rest)
    half_scale = from_bits((to_bits(rounded) + 1022) << 52)
    whole, excess = 2.0 * (half_scale + half_scale * growth), 2.0 * (half_scale * growth + (half_scale - 0.5))
    return select(x < -707.0, 0.0, whole), select(x < -707.0, -1.0, excess)


@inline
def exp(x: float) -> float:
    return exp_and_expm1(x)[0]


@inline
def _log_over_power_of_two(x: float, halvings: float) -> float:
    bits = to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    fraction = from_bits((bits & _FRACTION_BITS) + _ROOT_HALF_BITS)
    # The mask makes the shift a logical one. AVX2 has no other for 64 bits.
    power = from_bits(((bits >> 52) & 0xFFF) | _ROUNDER_BITS) - (_ROUNDER + 1023.0 + halvings)
    excess = fraction - 1.0
    ratio = excess / (fraction + 1.0)
    square = ratio * ratio
    return power * _LN2 + (excess - ratio * (excess - square * polynomial(square, LOG)) + power * _LN2_REST)


@inline
def unchecked_log(x: float) -> float:
    """`log` in two thirds of the time, for a finite x of 2⁻¹⁰²² or more. Any other x gives a number beyond ±708."""
    return _log_over_power_of_two(x, 0.0)


@inline
def log(x: float) -> float:
    subnormal = x < 2.0**-1022
    result = _log_over_power_of_two(x * (2.0**54 if subnormal else 1.0), 54.0 if subnormal else 0.0)
    beyond = x - _LARGEST  # above the result only for infinity, and NaN for NaN
    result = result if result > beyond else beyond
    return (math.nan if x < 0.0 else -math.inf) if x <= 0.0 else result


@inline
def log1p(x: float) -> float:
    """ln(1 + x), for finite x above −1."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@inline
def sincos(x: float) -> tuple[float, float]:
    """The sine and cosine, to an absolute 2e-16 for |x| up to 1e15."""
    rounded = fma(x, 0.6366197723675814, _ROUNDER)
    quarters = rounded - _ROUNDER
    rest = fma(quarters, -_HALF_PI_REST, fma(quarters, -_HALF_PI, x))
    square = rest * rest
    sine = rest + rest * square * polynomial(square, SIN)
    cosine = 1.0 + square * (square * polynomial(square, COS) - 0.5)
    quadrant = to_bits(rounded)
    odd = (quadrant & 1) == 1
    return (
        from_bits(to_bits(cosine if odd else sine) ^ ((quadrant & 2) << 62)),
        from_bits(to_bits(sine if odd else cosine) ^ (((quadrant + 1) & 2) << 62)),
    )


@inline
def atan2(y: float, x: float) -> float:
    """The angle of a finite point."""
    steep = abs(y) > abs(x)
    small = abs(x) if steep else abs(y)
    large = abs(y) if steep else abs(x)
    wide = small > _TAN_PI_8 * large
    tangent = (small - large if wide else small) / (small + large if wide else (1.0 if large == 0.0 else large))
    square = tangent * tangent
    angle = tangent + tangent * square * polynomial(square, ATAN) + (0.5 * _HALF_PI if wide else 0.0)
    angle = _HALF_PI - angle if steep else angle
    return math.copysign(math.pi - angle if x < 0.0 else angle, y)


@inline
def mills_ratio(x: float) -> float:
    """The normal tail over the normal density, N(−x)/n(x), for x ≥ −1. Past 1e200 it may be zero."""
    shifted = x + 1.0
    bounded = 1e9 if shifted > 1e9 else shifted  # past which the polynomials' ratio is constant
    below = polynomial(bounded, MILLS_BELOW)
    return below / fma(shifted, below, polynomial(bounded, MILLS_ABOVE))


@inline
def normal_density(x: float) -> float:
    return _DENSITY_AT_ZERO * exp(-0.5 * x * x)


@inline
def normal_cdf(x: float) -> float:
    """N(x). In the lower tail its relative error is that of rounding x², about x² units in the last place."""
    tail = normal_density(x) * mills_ratio(abs(x))
    return tail if x < 0.0 else 1.0 - tail

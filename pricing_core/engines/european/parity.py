"""Vanillas' prices from the values of those out of the money."""

from pricing_core.numerics.intrinsics import Floats, Integers, Pointer, at, from_bits, to_bits
from pricing_core.numerics.jit import inline, kernel, routine

# As fractions of the underlying.
PROMISED_ERROR, TOLERANCE = 1e-10, 8e-11


@inline
def price_tolerance(underlying: float, forward: float, discount: float) -> float:
    """TOLERANCE, as a fraction of the forward."""
    return TOLERANCE * underlying / max(forward * discount, underlying)


@routine
def add_intrinsic(
    sign: Pointer, strike: Pointer, count: int, forward: float, discount: float, value: Pointer, error: Pointer
) -> float:
    """Turn one expiry's values into prices, and discount their errors. Returns the largest error, or NaN."""
    for row in range(count):
        gain = sign[row] * (forward - strike[row])
        # In the far wings the integral is zero give or take its error, and zero is the nearer to the truth.
        value[row] = discount * ((0.0 if value[row] < 0.0 else value[row]) + (0.0 if gain <= 0.0 else gain))
    worst = 0  # doubles that are not negative are ordered as their bits are, and integers' maximum vectorises
    for row in range(count):
        error[row] *= discount
        worst = max(worst, to_bits(abs(error[row])))
    return from_bits(worst)


@kernel
def prices_by_parity(
    sign: Floats, strike: Floats, starts: Integers, forwards: Floats, discounts: Floats, value: Floats, error: Floats
) -> float:
    """`add_intrinsic` for every expiry."""
    worst = 0.0
    for group in range(forwards.size):
        first, count = starts[group], starts[group + 1] - starts[group]
        terms = at(sign, first), at(strike, first), count, forwards[group], discounts[group]
        worst = max(worst, add_intrinsic(*terms, at(value, first), at(error, first)))
    return worst

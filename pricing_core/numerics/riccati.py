"""The Riccati equation behind every square-root process."""

import math

from pricing_core.numerics.complex_maths import cexpm1, clog1p, csqrt, divide, norm, scale
from pricing_core.numerics.jit import inline


@inline
def discriminant_root(discriminant: complex) -> complex:
    """d = √(β² − 2σ²a), kept off zero. The solution is even in d, so the nudge is far below rounding."""
    vanishes = abs(discriminant.real) + abs(discriminant.imag) < 1e-60
    return csqrt(complex(1e-60 if vanishes else discriminant.real, discriminant.imag))


@inline
def decay_integral(root: complex, time: float) -> complex:
    """(1 − e^(−d·time)) / d."""
    return divide(cexpm1(scale(-time, root)), -root)


@inline
def fixed_point_and_excess(
    source: complex, reversion: complex, root: complex, decay: complex, variance: float
) -> tuple[complex, complex]:
    """Where B ends up, and the e of the solution's logarithm, ln(1 + e). Neither divides by σ² as σ → 0."""
    total, gap = reversion + root, reversion - root
    stable = norm(total) >= norm(gap)
    fixed_point = divide(scale(2.0, source) if stable else gap, total if stable else complex(variance, 0.0))
    return fixed_point, scale(0.5 * variance, fixed_point * decay)


@inline
def logarithm_ratio(logarithm: complex, excess: complex) -> complex:
    """ln(1 + e) / e."""
    return complex(1.0, 0.0) if norm(excess) < 1e-34 else divide(logarithm, excess)


@inline
def exponent_from(
    source: complex, reversion: complex, root: complex, decay: complex, fixed_point: complex, excess: complex,
    logarithm: complex, time: float, start: float, drift: float,
) -> complex:  # fmt: skip
    loading, level = (
        divide(source * decay, 1.0 + excess),
        fixed_point * (time - decay * logarithm_ratio(logarithm, excess)),
    )
    exponent = scale(start, loading) + scale(drift, level)
    # (1 + excess)·e^(d·time/2) is then real, and its phase jumps by π each time that it crosses zero.
    real = (source.imag == 0.0) & (reversion.imag == 0.0)
    exploded = real & (abs(logarithm.imag + 0.5 * time * root.imag) > 1.0)
    return complex(math.inf if exploded else exponent.real, exponent.imag)


@inline
def square_root_exponent(
    source: complex, reversion: complex, root: complex, decay: complex, variance: float, time: float, start: float,
    drift: float,
) -> complex:  # fmt: skip
    """start·B + drift·∫B, where B' = a − βB + ½σ²B² and B(0) = 0.

    `source` is a, `reversion` β and `variance` σ². The steps are the functions above, so that a kernel can give each
    its own loop: one long chain of dependent operations stalls the processor.

    This is the form whose logarithm stays on its principal branch. For real coefficients the result is +∞ once B has
    blown up.
    """
    fixed_point, excess = fixed_point_and_excess(source, reversion, root, decay, variance)
    return exponent_from(source, reversion, root, decay, fixed_point, excess, clog1p(excess), time, start, drift)

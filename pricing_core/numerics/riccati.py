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
def square_root_exponent(
    source: complex, reversion: complex, root: complex, decay: complex, variance: float, time: float, start: float,
    drift: float,
) -> complex:  # fmt: skip
    """start·B + drift·∫B, where B' = a − βB + ½σ²B² and B(0) = 0.

    `source` is a, `reversion` β, `variance` σ², and `root` and `decay` come from the two functions above. They are
    apart so that a kernel can give each its own loop: one long chain of dependent operations stalls the processor.

    This is the form whose logarithm stays on its principal branch, rearranged so that nothing divides by σ² as σ → 0.
    For real coefficients the result is +∞ once B has blown up.
    """
    total, gap = reversion + root, reversion - root
    stable = norm(total) >= norm(gap)
    fixed_point = divide(scale(2.0, source) if stable else gap, total if stable else complex(variance, 0.0))
    excess = scale(0.5 * variance, fixed_point * decay)
    logarithm = clog1p(excess)
    log_ratio = complex(1.0, 0.0) if norm(excess) < 1e-34 else divide(logarithm, excess)
    loading = divide(source * decay, 1.0 + excess)
    exponent = scale(start, loading) + scale(drift, fixed_point * (time - decay * log_ratio))
    # (1 + excess)·e^(d·time/2) is then real, and its phase jumps by π each time that it crosses zero.
    real = (source.imag == 0.0) & (reversion.imag == 0.0)
    exploded = real & (abs(logarithm.imag + 0.5 * time * root.imag) > 1.0)
    return complex(math.inf if exploded else exponent.real, exponent.imag)

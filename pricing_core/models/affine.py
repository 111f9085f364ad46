"""The transforms of the square-root process (Heston, 1993) and the Gaussian one (Schöbel and Zhu, 1999)."""

from pricing_core.numerics.characteristic import (
    COMPLEX_RUN,
    NODE_BLOCK,
    NODES,
    add_exponent,
    characteristic_factor,
    load,
    store,
)
from pricing_core.numerics.complex_maths import cexpm1, clog1p, divide, norm, scale
from pricing_core.numerics.intrinsics import Pointer, at, copy, stack
from pricing_core.numerics.jit import inline
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.riccati import (
    decay_integral,
    discriminant_root,
    exponent_from,
    fixed_point_and_excess,
    logarithm_ratio,
    square_root_exponent,
)
from pricing_core.numerics.vector_maths import exp

# The runs of a square-root factor's workspace, after that of the roots.
_DECAYS, _FIXED_POINTS, _EXCESSES, _LOGARITHMS, _WORK = (run * COMPLEX_RUN for run in range(1, 6))


@inline
def _fill_roots(kappa: float, sigma: float, rho: float, time: float, nodes: Pointer, roots: Pointer) -> None:
    # The discriminant as a polynomial in z, in which nothing cancels as |ρ| → 1.
    linear, quadratic = sigma * (sigma - 2.0 * kappa * rho), -sigma * sigma * (1.0 - rho) * (1.0 + rho)
    for i in interleaved(NODES, 4):
        z = load(nodes, i)
        store(roots, i, discriminant_root(kappa * kappa + z * (linear + scale(quadratic, z))))
    if kappa < 0.0:
        # With negative reversion and little noise, the usual root cancels against κ. The other root gives the same
        # solution, and is safe from the logarithm's branch cut in just that case.
        for i in range(NODES):
            root = load(roots, i)
            nearly_zero = norm(kappa - scale(rho * sigma, load(nodes, i)) + root)
            store(roots, i, -root if nearly_zero * exp(2.0 * time * root.real) < 0.1 * norm(root) else root)


@inline
def _coefficients(kappa: float, link: float, z: complex) -> tuple[complex, complex]:
    """The source and the reversion of the Riccati equation. `link` is ρσ."""
    return scale(0.5, z * (z - 1.0)), kappa - scale(link, z)


@inline
def _parts(work: Pointer, i: int) -> tuple[complex, complex, complex, complex, complex]:
    """A node's root, decay, fixed point, excess and logarithm."""
    return (
        load(work, i), load(at(work, _DECAYS), i), load(at(work, _FIXED_POINTS), i), load(at(work, _EXCESSES), i),
        load(at(work, _LOGARITHMS), i),
    )  # fmt: skip


@inline
def _add_square_root(parameters: Pointer, time: float, nodes: Pointer, work: Pointer) -> None:
    v0, kappa, drift, sigma, rho = parameters[0], parameters[1], parameters[2], parameters[3], parameters[4]
    decays, excesses, logarithms = at(work, _DECAYS), at(work, _EXCESSES), at(work, _LOGARITHMS)
    _fill_roots(kappa, sigma, rho, time, nodes, work)
    for i in interleaved(NODES, 2):
        store(decays, i, cexpm1(scale(-time, load(work, i))))
    for i in interleaved(NODES, 2):
        decay = divide(load(decays, i), -load(work, i))
        source, reversion = _coefficients(kappa, rho * sigma, load(nodes, i))
        fixed_point, excess = fixed_point_and_excess(source, reversion, load(work, i), decay, sigma * sigma)
        store(decays, i, decay)
        store(at(work, _FIXED_POINTS), i, fixed_point)
        store(excesses, i, excess)
    for i in interleaved(NODES, 2):
        store(logarithms, i, clog1p(load(excesses, i)))
    for i in interleaved(NODES, 2):
        source, reversion = _coefficients(kappa, rho * sigma, load(nodes, i))
        root, decay, fixed_point, excess, logarithm = _parts(work, i)
        exponent = exponent_from(source, reversion, root, decay, fixed_point, excess, logarithm, time, v0, drift)
        add_exponent(nodes, i, exponent)


@characteristic_factor
def square_root_exponents(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    """The parameters are v0, κ, the constant drift κθ, σ and ρ."""
    _add_square_root(parameters, end - start, nodes, stack(_WORK))


@characteristic_factor
def square_root_slopes(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    """The same, with its derivatives. κ, σ and ρ act only through the reversion β and the variance σ²."""
    v0, kappa, drift, sigma, rho = parameters[0], parameters[1], parameters[2], parameters[3], parameters[4]
    time, work, slopes = end - start, stack(_WORK), stack(_WORK)
    _add_square_root(parameters, time, nodes, work)
    for i in range(NODES):
        z = load(nodes, i)
        source, reversion = _coefficients(kappa, rho * sigma, z)
        root, decay, fixed, excess, logarithm = _parts(work, i)
        per_root, per_sum = divide(complex(1.0, 0.0), root), divide(complex(1.0, 0.0), 1.0 + excess)
        ratio, product = logarithm_ratio(logarithm, excess), fixed * decay
        ratio_slope = complex(-0.5, 0.0) if norm(excess) < 1e-12 else divide(per_sum - ratio, excess)
        loading = source * decay * per_sum
        # The changes of the decay, of the fixed point and of their product: with β, and then with σ².
        decay_by_root = (time - decay * (1.0 + scale(time, root))) * per_root * per_root
        decay_b, decay_s = decay_by_root * reversion, -decay_by_root * source
        fixed_b = -fixed * per_root
        fixed_s = scale(-0.5, fixed * fixed_b)
        product_b, product_s = fixed_b * decay + fixed * decay_b, fixed_s * decay + fixed * decay_s
        loading_b = source * decay_b - scale(0.5 * sigma * sigma, loading * product_b)
        loading_s = source * decay_s - scale(0.5, loading * (product + scale(sigma * sigma, product_s)))
        level_s = scale(time, fixed_s) - scale(0.5, product * product * ratio_slope)
        by_reversion = (scale(v0, loading_b) - scale(drift, product_b)) * per_sum + scale(drift * time, fixed_b)
        by_variance = (scale(v0, loading_s) - scale(drift, product_s)) * per_sum + scale(drift, level_s)
        store(slopes, i, loading)
        store(at(slopes, COMPLEX_RUN), i, by_reversion)
        store(at(slopes, 2 * COMPLEX_RUN), i, scale(time, fixed) - product * ratio)
        store(at(slopes, 3 * COMPLEX_RUN), i, scale(2.0 * sigma, by_variance) - scale(rho, z * by_reversion))
        store(at(slopes, 4 * COMPLEX_RUN), i, scale(-sigma, z * by_reversion))
    copy(slopes, _WORK, at(nodes, NODE_BLOCK))


@characteristic_factor
def gaussian_exponents(parameters: Pointer, start: float, end: float, nodes: Pointer) -> None:
    """The same parameters, of a volatility. Its square is a square-root process, but for two terms of drift."""
    x0, kappa, drift, sigma, rho = parameters[0], parameters[1], parameters[2], parameters[3], parameters[4]
    time = end - start
    roots, decays = stack(COMPLEX_RUN), stack(COMPLEX_RUN)
    _fill_roots(kappa, sigma, rho, 2.0 * time, nodes, roots)
    for i in range(NODES):
        store(decays, i, decay_integral(load(roots, i), time))
    for i in range(NODES):
        z, root, decay = load(nodes, i), load(roots, i), load(decays, i)
        source, reversion = _coefficients(kappa, rho * sigma, z)
        double_decay = decay * (1.0 - scale(0.5, root * decay))
        squared = square_root_exponent(
            source, scale(2.0, reversion), scale(2.0, root), double_decay, 4.0 * sigma * sigma, time, x0 * x0,
            sigma * sigma,
        )  # fmt: skip
        inverse = divide(complex(1.0, 0.0), 1.0 + (reversion - root) * double_decay)
        level = divide(time - (double_decay + reversion * decay * decay) * inverse, root * root)
        drifting = source * (scale(drift * x0, decay * decay * inverse) + scale(drift * drift, level))
        add_exponent(nodes, i, squared + drifting)

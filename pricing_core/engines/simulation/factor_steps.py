"""One step of a square-root process, and of each short rate, for a block of paths."""

import math

from pricing_core.engines.simulation import layout as ix
from pricing_core.numerics.intrinsics import Pointer, at
from pricing_core.numerics.jit import routine
from pricing_core.numerics.vector_maths import log, normal_cdf

_TINY = 1e-100
_SWITCH = 1.5
# A tilt is held to this share of where its mean stops existing. Only a huge step at a positive correlation gets there.
SAFE_SHARE = 0.8


@routine
def square_root_step(factor: Pointer, terms: Pointer) -> None:
    """Andersen's (2008) quadratic-exponential step, and tilt × innovation less the logarithm of its exponential's mean.

    Written in the innovation per unit of σ, it needs no division by σ where σ is small.
    """
    decay, span, inflow = terms[ix.DECAY], terms[ix.SPAN], terms[ix.INFLOW]
    sigma, tilt = terms[ix.SIGMA], terms[ix.TILT]
    sigma_squared, tilt_per_level = sigma * sigma, tilt / max(sigma, _TINY)
    for i in range(ix.LANES):
        z = factor[ix.DRAW + i]
        mean = max(factor[ix.LEVEL + i] * decay + inflow, _TINY)
        reciprocal = 1.0 / mean
        dispersion = span * min(1.0 - 0.5 * inflow * reciprocal, 2.0)  # variance / (σ² mean)
        psi = sigma_squared * dispersion * reciprocal
        is_quadratic = psi <= _SWITCH

        root = math.sqrt(max(1.0 - 0.5 * psi, 0.0))
        share = 1.0 / (1.0 + (root if is_quadratic else psi))
        width = 0.5 * dispersion * share
        linear, square = 2.0 * math.sqrt(mean * root * width), sigma * width
        innovation = linear * z + square * (z * z - 1.0)

        size = 0.5 * (mean + sigma_squared * dispersion)
        drawn = size * max(-log(0.5 * normal_cdf(-z) * (1.0 + psi)), 0.0)

        pull = 2.0 * tilt * square if is_quadratic else tilt_per_level * size
        held = min(pull, SAFE_SHARE)
        inverses = 1.0 / ((1.0 - held) * max(pull, SAFE_SHARE))
        inverse, eased = inverses * max(pull, SAFE_SHARE), inverses * (1.0 - held) * SAFE_SHARE
        logarithm = log(1.0 - held if is_quadratic else 1.0 + eased * tilt_per_level * mean * inverse)
        slope = eased * tilt * linear
        quadratic = slope * z + 0.5 * (held * z * z - slope * slope * inverse + logarithm)
        factor[ix.MARTINGALE + i] = quadratic if is_quadratic else eased * tilt_per_level * drawn - logarithm
        factor[ix.NEXT + i] = max(mean + sigma * innovation, 0.0) if is_quadratic else drawn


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

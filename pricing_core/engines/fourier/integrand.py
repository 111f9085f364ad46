"""The terms of Lewis's integral, for a block of nodes on a contour."""

import math

from pricing_core.engines.fourier.contour import Contour
from pricing_core.numerics.characteristic import (
    COMPLEX_RUN,
    ENVELOPE,
    MOST_SLOPES,
    NODE_BLOCK,
    NODES,
    FactorTable,
    add_factor,
    evaluate,
    exponent_at,
    load,
    store,
)
from pricing_core.numerics.complex_maths import divide, scale
from pricing_core.numerics.intrinsics import Integers, Pointer, at, copy, stack
from pricing_core.numerics.jit import inline, routine
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.vector_maths import exp, sincos

# Nodes are summed a chunk at a time, so that memory does not depend on their number.
CHUNK = 1024
# A scenario's run of terms: a chunk's real parts, then its imaginary. The rest keeps runs off one cache set.
TERMS = 2 * CHUNK + 8
_NEGLIGIBLE = -60.0  # the logarithm of a control that is far below rounding, and only falls
NODES_WITH_SLOPES = NODE_BLOCK + MOST_SLOPES * COMPLEX_RUN


@inline
def term_at(terms: Pointer, index: int) -> complex:
    return complex(terms[index], terms[CHUNK + index])


@inline
def set_term(terms: Pointer, index: int, value: complex) -> None:
    terms[index], terms[CHUNK + index] = value.real, value.imag


@routine
def _exponentiate(exponents: Pointer, out: Pointer) -> None:
    moduli, sines, cosines = stack(NODES), stack(NODES), stack(NODES)
    for i in interleaved(NODES, 4):
        moduli[i] = exp(exponents[i])
    for i in interleaved(NODES, 4):
        sines[i], cosines[i] = sincos(exponents[NODES + i])
    for i in range(NODES):
        store(out, i, scale(moduli[i], complex(cosines[i], sines[i])))


@routine
def _changes_of_exponent(
    scenarios: FactorTable, with_slopes: Integers, expiry: float, nodes: Pointer, terms: Pointer
) -> None:
    """As `evaluate` for the base. Each other scenario's run is left with how far it moves the exponent."""
    count, width = scenarios.parameters.shape
    total, own, exponents = stack(COMPLEX_RUN), stack(COMPLEX_RUN), at(nodes, COMPLEX_RUN)
    for i in range(COMPLEX_RUN):
        total[i] = 0.0
    for scenario in range(1, count):
        for i in range(NODES):
            set_term(at(terms, scenario * TERMS), i, 0j)
    for factor in range(scenarios.addresses.size):
        first, size = scenarios.offsets[factor], scenarios.offsets[factor + 1] - scenarios.offsets[factor]
        base = at(scenarios.parameters, first)
        for i in range(COMPLEX_RUN):
            exponents[i] = 0.0
        add_factor(with_slopes[factor] or scenarios.addresses[factor], base, 0.0, expiry, nodes)
        if factor == 0:
            copy(exponents, NODES, at(nodes, ENVELOPE))
        for i in range(COMPLEX_RUN):
            own[i] = exponents[i]
            total[i] += own[i]
        for scenario in range(1, count):
            moved, change = at(base, scenario * width), at(terms, scenario * TERMS)
            for parameter in range(size):
                distance = moved[parameter] - base[parameter]
                if distance == 0.0:
                    continue
                if not with_slopes[factor]:
                    for i in range(COMPLEX_RUN):
                        exponents[i] = -own[i]
                    add_factor(scenarios.addresses[factor], moved, 0.0, expiry, nodes)
                    for i in range(NODES):
                        set_term(change, i, term_at(change, i) + load(exponents, i))
                    break
                slopes = at(nodes, NODE_BLOCK + parameter * COMPLEX_RUN)
                for i in range(NODES):
                    change[i] += distance * slopes[i]
                for i in range(NODES):
                    change[CHUNK + i] += distance * slopes[NODES + i]
    for i in range(COMPLEX_RUN):
        exponents[i] = total[i]


@routine
def fill_terms(
    scenarios: FactorTable, with_slopes: Integers, expiry: float, contour: Contour, first: int, nodes: Pointer,
    terms: Pointer,
) -> float:  # fmt: skip
    """Every scenario's terms, from node `first`. With `with_slopes`, those after the base are first-order changes.

    Returns the logarithm of the base's modulus at the first node, and leaves its envelope in `nodes`.
    """
    weights, controls, values = stack(COMPLEX_RUN), stack(COMPLEX_RUN), stack(COMPLEX_RUN)
    for i in range(NODES):
        z = complex(0.5 + contour.tilt, (first + i) * contour.step)
        pole = z * (1.0 - z)
        store(nodes, i, z)
        store(weights, i, divide(complex((0.5 if first + i == 0 else 1.0) * contour.step / math.pi, 0.0), pole))
        store(controls, i, scale(-0.5 * contour.variance, pole))
    if controls[0] > _NEGLIGIBLE:
        _exponentiate(controls, controls)
    else:
        for i in range(COMPLEX_RUN):
            controls[i] = 0.0
    if with_slopes.size:
        _changes_of_exponent(scenarios, with_slopes, expiry, nodes, terms)
    else:
        evaluate(scenarios, 0, expiry, nodes)
    peak, envelope = exponent_at(nodes, 0).real, stack(NODES)
    copy(at(nodes, ENVELOPE), NODES, envelope)
    for scenario in range(scenarios.elapsed.size):
        own = at(terms, scenario * TERMS)
        if scenario and with_slopes.size:
            for i in range(NODES):
                set_term(own, i, -term_at(own, i) * (load(weights, i) * load(values, i)))
            continue
        if scenario:
            evaluate(scenarios, scenario, expiry, nodes)
        _exponentiate(at(nodes, COMPLEX_RUN), values)
        for i in range(NODES):
            set_term(own, i, load(weights, i) * (load(controls, i) - load(values, i)))
    copy(envelope, NODES, at(nodes, ENVELOPE))
    return peak

"""How a model hands its transform to the Fourier engine.

A transform is ln E[(S_T/F)^z], with F the forward: a sum of independent factors, such as diffusion and jumps. A factor
is a compiled function `(parameters, start, end, nodes)` that adds its part, at NODES values of z, for the time from
`start` to `end` with the state as it is today. It is read on any line of constant Re z whose moment is finite. Its
imaginary part must be continuous along that, and at a real z whose moment is infinite it must add +∞ or NaN.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from pricing_core.numerics.intrinsics import DOUBLE_POINTER, Floats, Integers, Pointer, at, copy, intrinsic, stack
from pricing_core.numerics.jit import Callback, inline, kernel, routine

NODES = 32
# A block of nodes holds five runs: the real and imaginary parts of z, then those of the transform, then its envelope.
ENVELOPE, NODE_BLOCK = 4 * NODES, 5 * NODES
COMPLEX_RUN = 2 * NODES
# A factor that knows its derivatives writes them after the block, a complex run for each of its parameters.
MOST_SLOPES = 5
_ARGUMENTS = (DOUBLE_POINTER, types.float64, types.float64, DOUBLE_POINTER)


class Factor(NamedTuple):
    function: Callback
    parameters: Sequence[float]
    with_slopes: Callback | None = None  # the same function, which also writes its derivatives
    # For a fit: each parameter as the product of the model's that are named, or as a constant where none is.
    products: Sequence[tuple[str, ...]] | None = None


class FactorTable(NamedTuple):
    """One model's factors, under several sets of parameters. The first set is the base."""

    addresses: Integers
    offsets: Integers  # where each factor's parameters begin in a row of `parameters`
    parameters: Floats  # a row a scenario
    elapsed: Floats  # by scenario, the fraction of the time to expiry that has passed

    @classmethod
    def of(cls, scenarios: Sequence[Sequence[Factor]], elapsed: Sequence[float] | None = None) -> "FactorTable":
        layout, values = [], list[float]()
        for factor in scenarios[0]:
            layout.append((factor.function, len(factor.parameters)))
        for factors in scenarios:
            for factor in factors:
                values += factor.parameters
        times = np.zeros(len(scenarios)) if elapsed is None else np.array(elapsed, float)
        return cls(*_layout(*layout), np.array(values, float).reshape(len(scenarios), -1), times)


@lru_cache(maxsize=256)
def _layout(*factors: tuple[Callback, int]) -> tuple[Integers, Integers]:
    addresses = np.array([function.address for function, _ in factors], np.int64)
    return addresses, np.cumsum([0, *(count for _, count in factors)], dtype=np.int64)


def slope_addresses(factors: Sequence[Factor]) -> Integers:
    """Of each factor's form with derivatives, or zero where it has none."""
    return np.array([factor.with_slopes.address if factor.with_slopes else 0 for factor in factors], np.int64)


def characteristic_factor(function: Callable[[Pointer, float, float, Pointer], None]) -> Callback:
    return Callback(function, _ARGUMENTS)


@inline
def load(run: Pointer, index: int) -> complex:
    """A value from a run of NODES complex numbers. The first run of a block of nodes is z."""
    return complex(run[index], run[NODES + index])


@inline
def store(run: Pointer, index: int, value: complex) -> None:
    run[index] = value.real
    run[NODES + index] = value.imag


@inline
def exponent_at(nodes: Pointer, index: int) -> complex:
    return load(at(nodes, COMPLEX_RUN), index)


@inline
def add_exponent(nodes: Pointer, index: int, value: complex) -> None:
    store(at(nodes, COMPLEX_RUN), index, exponent_at(nodes, index) + value)


@intrinsic
def _call_factor(_: Any, address: Any, parameters: Any, start: Any, end: Any, nodes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(types.int64, *_ARGUMENTS), generate


# (address, parameters, start, end, nodes)
add_factor: Callable[[int, Pointer, float, float, Pointer], None] = _call_factor


@routine
def evaluate(scenarios: FactorTable, scenario: int, expiry: float, nodes: Pointer) -> None:
    """Fill in the transform at a block's z.

    The envelope is the real part of the first factor alone. On a line of constant Re z no other factor exceeds its
    value on the real axis, and the first, the diffusion, only falls. So that bounds the rest of the line.
    """
    for index in range(COMPLEX_RUN):
        nodes[COMPLEX_RUN + index] = 0.0
    row = at(scenarios.parameters, scenario * scenarios.parameters.shape[1])
    start = scenarios.elapsed[scenario] * expiry
    for factor in range(scenarios.addresses.size):
        add_factor(scenarios.addresses[factor], at(row, scenarios.offsets[factor]), start, expiry, nodes)
        if factor == 0:
            copy(at(nodes, COMPLEX_RUN), NODES, at(nodes, ENVELOPE))


@kernel
def _fill_exponents(
    addresses: Integers, offsets: Integers, parameters: Floats, elapsed: Floats, scenario: int, expiry: float,
    values: NDArray[np.complex128],
) -> None:  # fmt: skip
    scenarios = FactorTable(addresses, offsets, parameters, elapsed)
    nodes = stack(NODE_BLOCK)
    for first in range(0, values.size, NODES):
        for index in range(NODES):
            store(nodes, index, values[min(first + index, values.size - 1)])
        evaluate(scenarios, scenario, expiry, nodes)
        for index in range(min(NODES, values.size - first)):
            values[first + index] = exponent_at(nodes, index)


def log_characteristic(scenarios: FactorTable, scenario: int, expiry: float, z: NDArray[Any]) -> NDArray[np.complex128]:
    """ln E[(S_T/F)^z], for an array of z."""
    values = np.array(z, np.complex128, order="C")
    _fill_exponents(*scenarios, scenario, float(expiry), values.reshape(-1))
    return values

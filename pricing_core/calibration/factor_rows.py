"""From a point of the search straight to the characteristic function's parameters.

Building a model for each point, and for a step along each coordinate, takes longer than pricing a small surface.
"""

import math

import numpy as np

from pricing_core.calibration.parameter_space import ParameterSpace
from pricing_core.market.state import MarketState
from pricing_core.numerics.characteristic import FactorTable, slope_addresses
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.jit import kernel


@kernel
def _fill_rows(point: Floats, sizes: Floats, powers: Integers, constants: Floats, step: float, out: Floats) -> None:
    """As `ParameterSpace.neighbours`. A size of zero marks a logarithmic coordinate."""
    for row in range(out.shape[0]):
        for column in range(constants.size):
            out[row, column] = constants[column]
    for axis in range(point.size):
        value = sizes[axis] * math.sinh(point[axis]) if sizes[axis] else math.exp(point[axis])
        moved = value + step * (sizes[axis] * math.cosh(point[axis]) if sizes[axis] else value)
        for column in range(constants.size):
            for _ in range(powers[axis, column]):
                for row in range(out.shape[0]):
                    out[row, column] *= moved if row == axis + 1 else value


class FactorRows:
    """For a space whose free parameters enter the factors only as products."""

    def __init__(self, space: ParameterSpace, market: MarketState) -> None:
        factors, held, free = space.template.factors(market), space.template.values(), list(space.ranges)
        self._table, self.with_slopes = FactorTable.of([factors]), slope_addresses(factors)
        self._constants, self._elapsed = self._table.parameters[0].copy(), np.zeros(1 + len(free))
        self._sizes = np.array([0.0 if span.logarithmic else span.size for span in space.ranges.values()])
        products = [names for factor in factors for names in factor.products or [()] * len(factor.parameters)]
        self._powers = np.array([[names.count(name) for names in products] for name in free], np.int64, ndmin=2)
        self.covers_the_space = bool(free) and {name for names in products for name in names}.issuperset(free)
        for column, names in enumerate(products):
            if names:
                self._constants[column] = math.prod([held[name] for name in names if name not in free])

    def at(self, point: Floats) -> FactorTable:
        return self._rows(point, 0.0, self._table.elapsed)

    def near(self, point: Floats, step: float) -> FactorTable:
        """At this point, and then a step along each coordinate."""
        return self._rows(point, step, self._elapsed)

    def _rows(self, point: Floats, step: float, elapsed: Floats) -> FactorTable:
        rows = np.empty((elapsed.size, self._constants.size))
        _fill_rows(point, self._sizes, self._powers, self._constants, step, rows)
        return FactorTable(self._table.addresses, self._table.offsets, rows, elapsed)

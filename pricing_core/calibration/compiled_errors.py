"""From a point of the search to its errors in volatility and their derivatives, in one crossing into compiled code.

Building a model for the point, and another for a step along each coordinate, takes longer than pricing a small surface.
So this serves the models whose free parameters enter their characteristic function only as products.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from pricing_core.calibration.parameter_space import ParameterSpace
from pricing_core.calibration.vol_reader import as_vol_errors
from pricing_core.engines.fourier.engine import FourierPricer
from pricing_core.engines.fourier.integration import is_worth_sharing
from pricing_core.engines.fourier.trapezoid import plain_zero, trapezoid_values
from pricing_core.numerics.characteristic import FactorTable, slope_addresses
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.jit import kernel, routine

_EXPIRIES_TO_RANK_BY = 3


@routine
def _fill_rows(point: Floats, sizes: Floats, powers: Integers, constants: Floats, step: float, out: Floats) -> None:
    """The factors' parameters for `ParameterSpace.neighbours`. A size of zero marks a logarithmic coordinate."""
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


@kernel
def _fill_errors(
    sizes: Floats, powers: Integers, constants: Floats, addresses: Integers, offsets: Integers, with_slopes: Integers,
    expiries: Floats, forwards: Floats, starts: Integers, strikes: Floats, terms: Floats, tolerances: Floats,
    step: float, stride: int, point: Floats, out: Floats,
) -> bool:  # fmt: skip
    """The last row of `out` is scratch. Returns whether the trapezoid rule served every expiry.

    Only the last expiry and one in every `stride` from the first are priced. The rest have no error.
    """
    scenarios, last = out.shape[0] - 1, expiries.size - 1
    rows, elapsed = np.empty((scenarios, constants.size)), np.empty(scenarios)
    for scenario in range(scenarios):
        elapsed[scenario] = 0.0
    _fill_rows(point, sizes, powers, constants, step, rows)
    slopes, zero = with_slopes if scenarios > 1 else with_slopes[:0], plain_zero()
    for group in range(last + 1):
        if group % stride and group < last:
            for quote in range(starts[group], starts[group + 1]):
                out[0, quote] = math.nan
        elif trapezoid_values(
            addresses, offsets, rows, elapsed, slopes, expiries, forwards, tolerances, starts, strikes, zero, zero,
            out, group, group + 1,
        ):  # fmt: skip
            return False
    as_vol_errors(terms, step, out[:scenarios])
    for group in range(last):
        for quote in range(starts[group], starts[group + 1] if group % stride else 0):
            out[0, quote] = 0.0
    return True


@lru_cache(maxsize=256)
def _powers(products: tuple[tuple[str, ...], ...], free: tuple[str, ...]) -> Integers | None:
    """Of each free parameter in each product, unless one is in none."""
    powers = np.array([[names.count(name) for names in products] for name in free], np.int64)
    return powers if free and powers.any(axis=1).all() else None


class CompiledErrors:
    """Either method gives None where the general way must be taken."""

    def __init__(self, space: ParameterSpace, pricer: FourierPricer, terms: Floats) -> None:
        """`terms` are those of `as_vol_errors`."""
        factors, free = space.template.factors(pricer.market), tuple(space.ranges)
        products = tuple([names for factor in factors for names in factor.products or [()] * len(factor.parameters)])
        (groups, forwards, _), powers = pricer.layout, _powers(products, free)
        self._pricer, self._count = pricer, groups.strikes.size
        # A smile's shape changes slowly with the expiry, unless there are jumps.
        self._stride = 1 if space.template.jumps else max(forwards.size // _EXPIRIES_TO_RANK_BY, 1)
        self._fill: Callable[[Floats, float, int, Floats, Floats], bool] | None = None
        if powers is None or is_worth_sharing(groups, 1 + len(free)):
            return
        table = FactorTable.of([factors])
        constants, values = table.parameters[0], space.template.values() | dict.fromkeys(free, 1.0)
        for column, names in enumerate(products):
            if names:
                constants[column] = math.prod(map(values.__getitem__, names))
        sizes = np.array([0.0 if span.logarithmic else span.size for span in space.ranges.values()])
        model = sizes, powers, constants, table.addresses, table.offsets, slope_addresses(factors)
        self._fill = partial(_fill_errors, *model, groups.expiries, forwards, groups.starts, groups.strikes, terms)

    def linearise(self, point: Floats) -> tuple[Floats, Floats] | None:
        out, pricer = np.empty((point.size + 2, self._count)), self._pricer
        if self._fill and self._fill(pricer.layout[2], pricer.step, 1, point, out):
            return out[0], out[1:-1]
        return None

    def errors(self, points: list[Floats], tolerance: float) -> Floats | None:
        """A row for each point, good enough to rank starts by."""
        out, tolerances = np.empty((len(points) + 1, self._count)), self._pricer.tolerances(tolerance)
        for row, point in enumerate(points):
            if not (self._fill and self._fill(tolerances, 1.0, self._stride, point, out[row : row + 2])):
                return None
        return out[:-1]

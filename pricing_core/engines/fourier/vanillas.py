"""Prices alone, from the rows to the answer in one crossing into compiled code."""

import numpy as np

from pricing_core.engines.european.parity import add_intrinsic, price_tolerance
from pricing_core.engines.fourier.trapezoid import fill_expiry, plain_zero, workspace_size
from pricing_core.numerics.characteristic import FactorTable
from pricing_core.numerics.intrinsics import Floats, Integers, at
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.vector_maths import exp

_LONGEST_RUN = 4096  # of strikes that share nodes, so that their workspace stays in the cache


@kernel
def vanilla_prices(
    addresses: Integers, offsets: Integers, parameters: Floats, elapsed: Floats, underlying: float, sign: Floats,
    strike: Floats, expiry: Floats, rate: Floats, carry: Floats, out: Floats,
) -> float:  # fmt: skip
    """Fill the two rows of `out` with the prices and their errors. Returns the largest error.

    That is +∞ if the trapezoid rule gave up on an expiry. A rate or a carry of one value stands for every row.
    """
    scenarios, rows = FactorTable(addresses, offsets, parameters, elapsed), strike.size
    workspace = np.empty(workspace_size(min(rows, _LONGEST_RUN), 1, 1))
    first, worst, order = 0, 0.0, plain_zero()
    while first < rows:
        end, years = first + 1, expiry[first]
        while end < min(rows, first + _LONGEST_RUN) and expiry[end] == years:
            end += 1
        forward = underlying * exp(carry[min(first, carry.size - 1)] * years)
        discount = exp(-rate[min(first, rate.size - 1)] * years)
        tolerance = price_tolerance(underlying, forward, discount)
        price, error = at(out, first), at(out, rows + first)
        if not fill_expiry(
            scenarios, offsets[:0], years, forward, tolerance, at(strike, first), end - first, order, order,
            at(workspace, 0), price, rows,
        ):  # fmt: skip
            return np.inf
        worst = max(
            worst, add_intrinsic(at(sign, first), at(strike, first), end - first, forward, discount, price, error)
        )
        first = end
    return worst

"""Out-of-the-money values from a transform, by whichever rule meets the tolerance."""

from itertools import pairwise

import numpy as np

from pricing_core.engines.fourier.panels import panel_values
from pricing_core.engines.fourier.trapezoid import trapezoid_values
from pricing_core.engines.rows import StrikesByExpiry
from pricing_core.numerics.characteristic import FactorTable
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.threads import in_order, thread_count

# An expiry costs about as much as so many strikes, and so many strikes take about half a millisecond.
_STRIKES_AN_EXPIRY, _WORTH_SHARING = 50, 20_000
_Span = tuple[int, int]
NO_SLOPES = np.zeros(0, np.int64)


def is_worth_sharing(groups: StrikesByExpiry, outputs: int) -> bool:
    return outputs * (groups.strikes.size + _STRIKES_AN_EXPIRY * groups.expiries.size) >= _WORTH_SHARING


def otm_values(
    scenarios: FactorTable, groups: StrikesByExpiry, forwards: Floats, tolerances: Floats, order: int = 0,
    bumped_order: int = 0, with_slopes: Integers = NO_SLOPES,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Undiscounted values U of the out-of-the-money options (the call where K ≥ F), and the error of the first row.

    Rows 0 to `order` (at most 3) are (F·∂/∂F)^n U in the base scenario. Powers 0 to `bumped_order` follow for each
    other scenario, on the base's nodes, so that differences between scenarios are free of quadrature noise. `forwards`
    and `tolerances`, which are fractions of the forward, go by expiry.

    `with_slopes` has, for each factor, the address of its form with derivatives, or zero. With it, the other scenarios
    must be very near the base, and their rows are changes from it, to first order.
    """
    (expiries, starts, _, strikes), count = groups, forwards.size
    outputs = order + 1 + (bumped_order + 1) * (scenarios.elapsed.size - 1)
    out = np.empty((outputs + 1, strikes.size))

    def fill(span: _Span) -> int:
        return trapezoid_values(
            *scenarios, with_slopes, expiries, forwards, tolerances, starts, strikes, order, bumped_order, out, *span
        )

    if not is_worth_sharing(groups, outputs):
        unresolved = fill((0, count))
    else:
        # No expiry's values depend on another's, so how they are shared changes no bit.
        cuts = starts.searchsorted(np.linspace(0, strikes.size, thread_count() + 1)).tolist()
        unresolved = sum(in_order(fill, pairwise(cuts)))
    for group in np.flatnonzero(np.isinf(out[-1, starts[:-1]])) if unresolved else ():
        rows = slice(*starts[group : group + 2])
        with np.errstate(all="ignore"):
            out[:, rows] = panel_values(
                scenarios, expiries[group], forwards[group], strikes[rows], tolerances[group], order, bumped_order
            )
            if with_slopes.size:
                out[1:-1, rows] -= out[0, rows]
    return out[:-1], out[-1]

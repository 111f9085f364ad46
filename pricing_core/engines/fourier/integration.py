"""Out-of-the-money values from a transform, by whichever rule meets the tolerance."""

from typing import NamedTuple

import numpy as np

from pricing_core.engines.fourier.panels import panel_values
from pricing_core.engines.fourier.trapezoid import trapezoid_values, workspace_size
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.transforms import Scenarios


class Surface(NamedTuple):
    """Strikes grouped by expiry, so that the transform is evaluated once for each."""

    expiries: Floats  # distinct, and positive
    starts: Integers  # where each expiry's strikes begin, and where the last one's end
    counts: Integers
    strikes: Floats

    @classmethod
    def of_sorted(cls, expiry: Floats, strike: Floats) -> "Surface":
        boundary = np.empty(expiry.size + 1, bool)
        boundary[0] = boundary[-1] = True
        np.not_equal(expiry[1:], expiry[:-1], out=boundary[1:-1])
        starts = boundary.nonzero()[0]
        return cls(expiry[starts[:-1]], starts, starts[1:] - starts[:-1], strike)

    def by_row(self, by_expiry: Floats) -> Floats:
        return by_expiry.repeat(self.counts)


def otm_values(
    scenarios: Scenarios, surface: Surface, forwards: Floats, tolerances: Floats, order: int = 0, bumped_order: int = 0
) -> tuple[Floats, Floats]:
    """Undiscounted values U of the out-of-the-money options (the call where K ≥ F), and the error of the first row.

    Rows 0 to `order` (at most 3) are (F·∂/∂F)^n U in the base scenario. Powers 0 to `bumped_order` follow for each
    other scenario, on the base's nodes, so that differences between scenarios are free of quadrature noise. `forwards`
    and `tolerances`, which are fractions of the forward, go by expiry.
    """
    outputs = order + 1 + (bumped_order + 1) * (scenarios.elapsed.size - 1)
    out = np.empty((outputs + 1, surface.strikes.size))
    workspace = np.empty(workspace_size(surface.strikes.size, outputs))
    if trapezoid_values(
        *scenarios,
        surface.expiries,
        forwards,
        tolerances,
        surface.starts,
        surface.strikes,
        order,
        bumped_order,
        workspace,
        out,
    ):
        for group in np.flatnonzero(np.isinf(out[-1, surface.starts[:-1]])):
            rows = slice(*surface.starts[group : group + 2])
            with np.errstate(all="ignore"):
                out[:, rows] = panel_values(
                    scenarios,
                    surface.expiries[group],
                    forwards[group],
                    surface.strikes[rows],
                    tolerances[group],
                    order,
                    bumped_order,
                )
    return out[:-1], out[-1]

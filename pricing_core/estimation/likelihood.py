"""Standard errors at the maximum of a likelihood."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from pricing_core.numerics.intrinsics import Floats

# From parameters, in order, to each observation's log density.
Densities = Callable[[Floats], Floats]
STANDARD_ERRORS = "Robust to a wrong density. Null for one that is on a bound, or that the series does not determine."
_STEP = 2e-4


def normal_densities(errors: Floats, variances: Floats | float) -> Floats:
    densities: Floats = -0.5 * (np.log(2 * math.pi * variances) + errors * errors / variances)
    return densities


def standard_errors(
    densities: Densities, fitted: Mapping[str, float], sizes: Floats, held: Collection[str] = ()
) -> dict[str, float | None]:
    """The sandwich of Bollerslev and Wooldridge (1992). Each parameter is bumped by a small share of its size."""
    from statsmodels.tools.numdiff import approx_fprime, approx_hess3

    point, free = np.array(list(fitted.values())), np.array([name not in held for name in fitted])
    directions, origin = np.diag(sizes)[free], np.zeros(np.count_nonzero(free))

    def moved(shift: Floats) -> Floats:
        return densities(point + shift @ directions)

    errors = np.full(point.size, np.nan)
    scores = approx_fprime(origin, moved, _STEP, centered=True).reshape(-1, origin.size)
    curvature = -approx_hess3(origin, lambda shift: moved(shift).sum(), _STEP)
    if np.isfinite(curvature).all() and np.isfinite(scores).all() and np.linalg.eigvalsh(curvature)[0] > 0:
        inverse = np.linalg.inv(curvature)
        errors[free] = sizes[free] * np.sqrt(np.diag(inverse @ (scores.T @ scores) @ inverse))
    return {name: error if math.isfinite(error) else None for name, error in zip(fitted, errors.tolist(), strict=True)}

"""GARCH and Heston-Nandi by maximum likelihood, on returns whose sample variance is one.

Decimal returns put ω near 1e-6, where an optimiser stops at its start. Standard returns make the search the same at any
scale. The variance before the first return is taken as the sample's.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pricing_core.estimation.likelihood import normal_densities, standard_errors
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.jit import kernel

_ON_A_BOUND = 1e-6
_LEAST_REVERSION = 1e-6
_HESTON_NANDI_STARTS = 3
_MOST_STEPS = 500
# Called at each evaluation, so that a search can be stopped.
Tick = Callable[[], None]


class VarianceFit(NamedTuple):
    parameters: dict[str, float]
    errors: dict[str, float | None]
    at_bound: list[str]
    log_likelihood: float
    converged: bool
    variances: Floats  # of each return, and for Heston-Nandi of the next one too


def fit_garch(returns: Floats, p: int, q: int, tick: Tick) -> VarianceFit:
    """With a constant mean. A higher order also starts from the fit of the lowest, so that it never does worse."""
    mean = float(returns.mean())
    model, lowest = (_arch_model(returns - mean, *order, tick) for order in ((p, q), (1, min(q, 1))))

    def search(subject: Any, start: Any = None) -> Any:
        # arch would start the variance at an average of the first returns, which misses the published benchmark.
        settings = {"backcast": 1.0, "tol": 1e-12 * returns.size, "options": {"maxiter": _MOST_STEPS}}
        return subject.fit(starting_values=start, disp="off", show_warning=False, **settings)

    def spread(omega: float, alpha: float, beta: float) -> Floats:
        return np.array([0.0, omega, alpha, *[0.0] * (p - 1), *[beta, *[0.0] * q][:q]])

    starts = [None, spread(0.01, 0.04, 0.95) if q else spread(0.9, 0.1, 0.0)]
    if max(p, q) > 1:
        omega, alpha, beta = np.append(search(lowest).params.to_numpy()[1:].clip(0.0), 0.0)[:3]
        starts.append(spread(max(omega, 1e-7), *np.array([alpha, beta]) / max(alpha + beta + 1e-9, 1.0)))
    fits = [search(model, start) for start in starts]
    best = max(fits, key=lambda fit: (fit.convergence_flag == 0, np.nan_to_num(fit.loglikelihood, nan=-np.inf)))

    names = ["mean", "omega", *(f"alpha[{lag}]" for lag in range(p)), *(f"beta[{lag}]" for lag in range(q))]
    point = best.params.to_numpy() + mean * (np.arange(len(names)) == 0)
    point[1:] = point[1:].clip(0.0)  # The optimiser can overstep a bound by a rounding error.
    no_limits = np.tile([1e-300, np.inf], (returns.size, 1))

    def variances_at(values: Floats) -> Floats:
        out = np.empty(returns.size)
        model.volatility.compute_variance(values[1:], returns - values[0], out, 1.0, no_limits)
        return out

    def densities(values: Floats) -> Floats:
        return normal_densities(returns - values[0], variances_at(values))

    fitted = dict(zip(names, point.tolist(), strict=True))
    at_bound = [name for name in names[1:] if fitted[name] < _ON_A_BOUND]
    errors = standard_errors(densities, fitted, np.array([1.0, point[1], *[0.05] * (p + q)]), at_bound)
    converged = best.convergence_flag == 0
    return VarianceFit(fitted, errors, at_bound, float(densities(point).sum()), converged, variances_at(point))


def _arch_model(returns: Floats, p: int, q: int, tick: Tick) -> Any:
    from arch.univariate import GARCH, ConstantMean

    class Watched(GARCH):  # type: ignore[misc]
        def compute_variance(self, *arguments: Any) -> Any:
            tick()
            return super().compute_variance(*arguments)

    return ConstantMean(returns, volatility=Watched(p=p, q=q), rescale=False)


@kernel
def _filter_heston_nandi(
    returns: Floats, premium: float, omega: float, alpha: float, beta: float, gamma: float, variances: Floats
) -> None:
    variances[0] = variance = 1.0
    for period in range(returns.size):
        surprise = returns[period] - (premium + gamma) * variance
        variances[period + 1] = variance = omega + beta * variance + alpha * surprise * surprise / variance


def _heston_nandi_at(point: Floats) -> Floats:
    """From coordinates whose box is the stationary models: the premium, the logarithms of the long-run variance and of
    the reversion, and the roots of α's share in that variance and of γ's share in the persistence."""
    premium, log_level, log_reversion, noise, leverage = point.tolist()
    inflow, persistence = math.exp(log_level + log_reversion), -math.expm1(log_reversion)
    alpha = noise * noise * inflow
    gamma = leverage * math.sqrt(persistence / alpha)
    return np.array([premium, inflow - alpha, alpha, persistence * (1 - leverage * leverage), gamma])


def fit_heston_nandi(returns: Floats, tick: Tick) -> VarianceFit:
    """The mean return is `risk_premium` times the variance."""
    from scipy.optimize import minimize

    variances = np.empty(returns.size + 1)

    def densities(values: Floats) -> Floats:
        tick()
        _filter_heston_nandi(returns, *values.tolist(), variances)  # type: ignore[call-arg]
        return normal_densities(returns - values[0] * variances[:-1], variances[:-1])

    def cost(point: Floats) -> float:
        value = -float(densities(_heston_nandi_at(point)).mean())
        # A line search copes with a bad point only if its cost is finite, and not huge.
        return math.asinh(value) if math.isfinite(value) else 1e3

    grid = product((0.01, 0.05, 0.3), (0.4, 0.9), (-0.3, 0.0, 0.3, 0.7))
    starts = sorted((np.array([returns.mean(), 0.0, math.log(gap), *shares]) for gap, *shares in grid), key=cost)
    box = [(None, None), (-10, 10), (math.log(_LEAST_REVERSION), 0), (1e-4, 1), (-1, 1)]
    settings = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": _MOST_STEPS}
    fits = [
        minimize(cost, start, method="L-BFGS-B", jac="3-point", bounds=box, options=settings)
        for start in starts[:_HESTON_NANDI_STARTS]
    ]
    best = min(fits, key=lambda fit: fit.fun)
    # A line search that fails at the maximum itself, for rounding, is told from a real failure by the other starts.
    converged = any(fit.success and fit.fun <= best.fun + 1e-9 for fit in fits)
    point = _heston_nandi_at(best.x)
    fitted = dict(zip(("risk_premium", "omega", "alpha", "beta", "gamma"), point.tolist(), strict=True))
    at_bound = [name for name in ("omega", "alpha", "beta") if fitted[name] < _ON_A_BOUND]
    sizes = np.array([1.0, point[1] + point[2], point[2], 0.05, abs(point[4]) + 0.1])
    errors = standard_errors(densities, fitted, sizes, at_bound)
    return VarianceFit(fitted, errors, at_bound, float(densities(point).sum()), converged, variances)

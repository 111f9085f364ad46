"""Which models contain which, and how one model's fit becomes another's start."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.unknowns import Values
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.dynamics import Deterministic, ExpOuProcess
from pricing_core.models.heston_nandi import HestonNandi

# From a fit of the simpler model, the values that make the richer one the same model; or None if there are none.
Embedding = Callable[[VolatilityModel], Values | None]
# The Feller ratio at the largest α that power Heston allows.
_LARGEST_FELLER_RATIO = 0.95


def contained(recipe: Recipe, template: VolatilityModel) -> Iterator[tuple[Recipe, Embedding]]:
    """The models that this one contains directly, so long as no value that it holds stands in the way."""
    if "jumps" in recipe.family and "jumps.intensity" not in recipe.fixed:
        yield recipe.without("jumps"), _with_no_jumps
    if template.type == "black_scholes":
        return
    if isinstance(template, HestonNandi):
        if recipe.fixed.isdisjoint(template.ranges.keys() - {"gamma"}):
            yield recipe.under("black_scholes"), partial(_with_no_news, template)
        return
    can_be_still = recipe.fixed.isdisjoint({_state_name(template), "sigma"}) and not recipe.fixed >= {"kappa", "theta"}
    if can_be_still and not recipe.family.get("growth") and recipe.family.get("gamma") != 0:
        yield recipe.under("black_scholes"), partial(_with_constant_vol, template, "theta" in recipe.fixed)
    if template.type != "power_heston" or not recipe.fixed.isdisjoint({"v0", "kappa", "sigma", "rho"}):
        return
    if "theta" in recipe.fixed:
        if recipe.family["theta"] == 0 and "alpha" not in recipe.fixed:
            yield recipe.under("heston"), _with_no_level
    else:
        for diffusion, alpha in (("heston", 0.5), ("stein_stein", 1.0)):
            if "alpha" not in recipe.fixed or recipe.family["alpha"] == alpha:
                yield recipe.under(diffusion), partial(_at_power, alpha)
        if "alpha" not in recipe.fixed:
            yield recipe.under("power_heston").holding("theta", 0.0), VolatilityModel.values


def _with_no_jumps(simpler: VolatilityModel) -> Values:
    return simpler.values() | {"jumps.intensity": 0.0}


def _with_constant_vol(template: VolatilityModel, theta_is_held: bool, black: VolatilityModel) -> Values:
    state = _state_for(template, black.volatility)
    stillness = {"kappa": 0.0} if theta_is_held else {"theta": state}
    return _additions(black) | {_state_name(template): state, "sigma": 0.0} | stillness


def _with_no_news(template: HestonNandi, black: VolatilityModel) -> Values:
    variance = black.volatility**2 / template.periods_per_year
    return _additions(black) | {"omega": variance, "alpha": 0.0, "beta": 0.0, "variance": variance}


def _at_power(alpha: float, simpler: VolatilityModel) -> Values:
    return {"v0" if name == "vol0" else name: value for name, value in simpler.values().items()} | {"alpha": alpha}


def _with_no_level(heston: VolatilityModel) -> Values | None:
    """With θ = 0, power Heston is the Heston whose Feller ratio, 2κθ/σ², is 1 − 1/(2α)."""
    fitted = heston.values()
    if not 2 * fitted["kappa"] * fitted["theta"] < _LARGEST_FELLER_RATIO * fitted["sigma"] ** 2:
        return None
    share = 1 - 2 * fitted["kappa"] * fitted["theta"] / fitted["sigma"] ** 2
    scaled = {"kappa": fitted["kappa"] * share, "sigma": fitted["sigma"] * share}
    return fitted | scaled | {"alpha": 0.5 / share, "v0": fitted["v0"] ** share, "theta": 0.0}


def like_heston(template: VolatilityModel, heston: VolatilityModel, market: MarketState) -> Values:
    """Values that give a model about the volatility, the reversion and the smile of a fitted Heston."""
    fitted = heston.values()
    # Heston can put θ anywhere when reversion is slow, so only a level near today's is carried over.
    long_vol = min(max(fitted["theta"] ** 0.5, heston.volatility / 2), 2 * heston.volatility)
    state, theta = _state_for(template, heston.volatility), _state_for(template, long_vol)
    midway = _state_for(template, (heston.volatility + long_vol) / 2)
    unit = template.with_values({_state_name(template): midway, "sigma": 1.0})
    sigma = fitted["sigma"] / 2 / (abs(vol_of_vol(unit, market)[0]) or 1.0)
    own = {_state_name(template): state, "kappa": fitted["kappa"], "theta": theta, "sigma": sigma, "rho": fitted["rho"]}
    return template.values() | _additions(heston) | own


def vol_of_vol(model: VolatilityModel, market: MarketState) -> tuple[float, float]:
    """The absolute volatility of today's volatility, and its correlation with the underlying."""
    if isinstance(model, HestonNandi):
        # Only the part of its noise that is linear in the return, since the rest is uncorrelated with it.
        return model.periods_per_year * model.alpha * abs(model.gamma), -math.copysign(1.0, model.gamma)
    process = model.dynamics(market)
    if isinstance(process, Deterministic):
        return 0.0, 0.0
    if isinstance(process, ExpOuProcess):
        return process.sigma * model.volatility, process.rho
    # The power is zero for Heston and Stein-Stein, so a state of zero is no exception for them.
    power = max(process.x0, 1e-12) ** (process.gamma + process.eta - 1)
    return process.sigma * process.gamma * power * math.exp(process.log_scale), process.rho


def _state_name(model: VolatilityModel) -> str:
    return next(name for name in ("v0", "vol0", "x0") if name in model.ranges)


def _state_for(model: VolatilityModel, vol: float) -> float:
    return model.with_volatility_shift(vol - model.volatility).parameter(_state_name(model))


def _additions(model: VolatilityModel) -> Values:
    return {name: value for name, value in model.values().items() if "." in name}

"""How large a grid is, and how long it takes."""

import math

from pricing_core.engines.methods import AnyMethod, Pde
from pricing_core.engines.pde.events import GridContract
from pricing_core.engines.pde.layout import Layout, Resolution, active_jumps, second_factor, step_counts
from pricing_core.errors import PricingError
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.lanes import LANES

# Three levels are the fewest that give an extrapolation and its error. A method's settings describe this one.
FIRST_ANSWER = 2
MAX_NODES = 1_000_000
MAX_SECONDS = 600.0
_LONGEST_REFINEMENT = 1.5
_WITH_FACTOR = Resolution(steps=12, price=48, factor=7)
_WITHOUT_FACTOR = Resolution(steps=20, price=96, factor=0)
_MOST_STEPS_FOR_REVERSION = 48
_STEPS_UNDER_A_SURFACE = 28
_LEAST = Resolution(steps=1, price=8, factor=3)
_SECONDS_A_NODE = 8e-9
_SECONDS_A_JUMP_WEIGHT = 9e-11
_SECONDS_TO_SET_UP = 3e-4


def fits_a_grid(market: MarketState, model: VolatilityModel) -> bool:
    """A grid has one axis beside the underlying, so under a short rate the volatility must be Black's."""
    return model.pde_coefficients(market) is not None and (model.short_rate is None or model.black_vol is not None)


def settings_of(method: AnyMethod | None) -> tuple[int | None, ...]:
    return (method.steps, method.price_points, method.vol_points) if isinstance(method, Pde) else (None, None, None)


def coarsest_resolution(
    market: MarketState, model: VolatilityModel, expiry: float, method: AnyMethod | None = None
) -> Resolution:
    usual = _WITHOUT_FACTOR
    if (factor := second_factor(market, model)) is not None:
        # Over a step in which the factor forgets its state, splitting it from the exercise is only of first order.
        reversions = min(abs(factor.process.kappa) * expiry, _MOST_STEPS_FOR_REVERSION)
        usual = _WITH_FACTOR._replace(steps=max(_WITH_FACTOR.steps, math.ceil(reversions)))
    if model.follows_market:
        usual = usual._replace(steps=max(usual.steps, _STEPS_UNDER_A_SURFACE))
    return Resolution._make(
        default if given is None or not default else max(math.ceil(given / 2**FIRST_ANSWER), least)
        for given, default, least in zip(settings_of(method), usual, _LEAST, strict=True)
    )


def solve_seconds(contract: GridContract, model: VolatilityModel, resolution: Resolution, level: int) -> float:
    steps = float(step_counts(contract, model, resolution.steps).sum()) * 2**level
    height, width = (
        resolution.price << level,
        max(contract.layers * ((resolution.factor << level) + 1), LANES),
    )
    a_node = _SECONDS_A_NODE
    if (jumps := active_jumps(model)) is not None:
        deviation = max(model.volatility * math.sqrt(contract.expiry), 1e-9)
        a_node += _SECONDS_A_JUMP_WEIGHT * height * min((abs(jumps.mean) + 6 * jumps.stdev) / (3 * deviation), 1.0)
    return float(_SECONDS_TO_SET_UP + steps * height * width * a_node)


def can_refine(layout: Layout, model: VolatilityModel, level: int) -> bool:
    """Whether the next level is quick enough to be tried unasked."""
    return solve_seconds(layout.contract, model, layout.resolution, level + 1) <= _LONGEST_REFINEMENT


def check_size(
    contract: GridContract, model: VolatilityModel, resolution: Resolution, method: AnyMethod | None
) -> None:
    # The limit is on the points that were asked for, before they are rounded up to whole coarse cells.
    asked = (given or own << FIRST_ANSWER for given, own in zip(settings_of(method)[1:], resolution[1:], strict=True))
    if resolution.factor and math.prod(asked) > MAX_NODES:
        detail = f"price_points × vol_points is over {MAX_NODES:,}. Lower one, or leave both out."
        raise PricingError("invalid_input", detail, "/method")
    if not solve_seconds(contract, model, resolution, FIRST_ANSWER) <= MAX_SECONDS:
        detail = (
            f"This grid would take over {MAX_SECONDS:g} s. It needs several steps for each expected jump and each "
            "exercise date. Lower its settings or the jumps' intensity, or use simulation."
        )
        raise PricingError("invalid_input", detail, "/method")

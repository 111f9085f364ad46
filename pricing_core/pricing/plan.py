"""Work that has been checked and costed but not yet run."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Generic, NamedTuple, TypeVar, get_args

from pricing_core.engines.base import PARAMETER
from pricing_core.errors import Notice, PricingError
from pricing_core.limits import DOUBTFUL_MONEYNESS, DOUBTFUL_YEARS
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.progress import Progress
from pricing_core.results import Greek

Outcome = TypeVar("Outcome", covariant=True)
_GREEKS = frozenset(get_args(Greek))


class Plan(NamedTuple, Generic[Outcome]):
    run: Callable[[Progress], Outcome]
    cost: float  # roughly, in seconds of one core
    compiled_at_start: bool  # if not, the first run may stop to compile
    background: bool = False  # whether a service should make it a job, whatever its cost


def resolve_market(market: Market, model: VolatilityModel) -> MarketState:
    """Under a short-rate model the state's rate is a spread of zero over it, which a bump for rho then moves."""
    state = (market if model.short_rate is None else market.replaced({"rate": 0.0})).resolve()
    model.check(state)
    return state


def check_greeks(greeks: Collection[Greek]) -> None:
    if not _GREEKS.issuperset(greeks):
        raise PricingError("invalid_input", f"greeks must be a list from {', '.join(get_args(Greek))}.", "/greeks")


def nest_parameters(greeks: Mapping[str, Any]) -> Any:
    """Move the parameters' sensitivities from an engine's flat names to their own mapping."""
    nested: dict[str, Any] = {}
    for name, value in greeks.items():
        if name.startswith(PARAMETER):
            nested.setdefault("parameters", {})[name.removeprefix(PARAMETER)] = value
        else:
            nested[name] = value
    return nested


def warn_of_doubtful_terms(market: MarketState, lowest_strike: float, highest_strike: float, expiry: float) -> None:
    if expiry > DOUBTFUL_YEARS:
        message = f"An expiry is {expiry:g} years away. A number is read as years, not days."
        market.clock.warn(Notice(code="doubtful_expiry", message=message))
    # A chain's far wings are no cause for doubt; a chain with no strike near the money is.
    if not highest_strike * DOUBTFUL_MONEYNESS >= market.underlying >= lowest_strike / DOUBTFUL_MONEYNESS:
        message = f"No strike is within a factor of {DOUBTFUL_MONEYNESS:g} of the underlying. Check their units."
        market.clock.warn(Notice(code="doubtful_strike", message=message))

"""One contract."""

import math
from collections.abc import Collection
from functools import partial

from pricing_core.engines.base import Engine, Task
from pricing_core.engines.methods import AnyMethod
from pricing_core.engines.table import choose_engine
from pricing_core.engines.variance_swaps.engine import check_finite_variance
from pricing_core.errors import Notice, PricingError, beyond_a_double, refusing_overflow
from pricing_core.instruments import AnyInstrument
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.instruments.variance_swap import VarianceSwap
from pricing_core.market.market import Market
from pricing_core.models.base import VolatilityModel
from pricing_core.pricing.expiry import PAYOFF
from pricing_core.pricing.plan import Plan, check_greeks, nest_parameters, resolve_market, warn_of_doubtful_terms
from pricing_core.progress import Progress, ignore_progress
from pricing_core.results import Greek, Valuation


def price(
    instrument: AnyInstrument,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None = None,
    *,
    greeks: Collection[Greek] = (),
) -> Valuation:
    """Price a contract, by the fastest accurate method unless one is named. Raises `PricingError` to refuse."""
    return plan_price(instrument, market, model, method, greeks).run(ignore_progress)


@refusing_overflow
def plan_price(
    instrument: AnyInstrument,
    market: Market,
    model: VolatilityModel,
    method: AnyMethod | None,
    greeks: Collection[Greek],
) -> Plan[Valuation]:
    check_greeks(greeks)
    state = resolve_market(market, model)
    task = Task(instrument, state, model, method, greeks)
    if isinstance(instrument, VarianceSwap) and not model.is_discrete:
        check_finite_variance(model.dynamics(state), instrument)
    engine = choose_engine(task)
    expiry = state.clock.years(instrument.expiry)
    if expiry < 0:
        raise PricingError("expired", "The expiry is in the past. Check it and market.as_of.", "/instrument/expiry")
    model.check_horizon(expiry)
    level = (
        state.underlying if isinstance(instrument, VarianceSwap) else getattr(instrument, "strike", state.underlying)
    )
    warn_of_doubtful_terms(state, level, level, expiry)
    if isinstance(instrument, Vanilla):
        if instrument.exercise_times is not None:
            instrument.exercise_years(state.clock)
        if instrument.premium == "margined":
            task.market = state.margined()
        if expiry == 0:
            engine = PAYOFF
    return Plan(partial(_run, engine, task), engine.cost(task), engine.compiled_at_start, engine.background)


@refusing_overflow
def _run(engine: Engine, task: Task, progress: Progress) -> Valuation:
    task.progress = progress
    priced = engine.price(task)
    if not math.isfinite(priced.price + (priced.error or 0.0)):
        raise beyond_a_double()
    greeks: dict[str, float | None] = dict(priced.greeks)
    for name, value in priced.greeks.items():
        if not math.isfinite(value):
            greeks[name] = None
            task.market.clock.warn(
                Notice(
                    code="undefined_greek", message=f"{name} has no finite value here, or this method cannot find it."
                )
            )
    return Valuation(
        price=priced.price,
        method=priced.method or engine.method,
        error_estimate=priced.error,
        greeks=nest_parameters(greeks),
        details=priced.details,
        warnings=task.market.clock.notices,
    )

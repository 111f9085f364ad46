"""A surface as a desk reads it: by strike, moneyness or delta."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import scipy
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pricing_core.columns import ResultColumn
from pricing_core.context import notices, progress
from pricing_core.errors import Notice, PricingError
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.smiles.dupire import LOG_KNOTS
from pricing_core.models.smiles.local import local_vol_at
from pricing_core.models.smiles.smiles import Smiles
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.inputs import Fields, as_market, as_model
from pricing_core.pricing.plan import Plan, planner, resolve_market
from pricing_core.results import WARNINGS, Columns, Result
from pricing_core.schema import TIME_UNIT, Positive, Real, Spec, Time

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_READ_EXPIRIES, MAX_READ_ACROSS, MAX_READ_POINTS = 2000, 10_000, 1_000_000
_USUAL_DELTAS = (-0.1, -0.25, 0.5, 0.25, 0.1)
_SPLITS = np.linspace(0, 1, 9)
_VOL = "A year, as a decimal."
_DELTA = "Black's, on the forward and undiscounted: N(d1) for a call, and N(d1) − 1 for a put."


def _a_delta(delta: float) -> float:
    if not 1e-6 <= abs(delta) <= 1 - 1e-6:
        raise ValueError("must be between 0 and 1 for a call, or -1 and 0 for a put: 0.25 is the 25-delta call")
    return delta


def _listed(values: Any) -> Any:
    return values.tolist() if isinstance(values, np.ndarray) and values.dtype.kind in "fiu" else values


def _axis(description: str, most: int = MAX_READ_ACROSS) -> Any:
    return Field(None, min_length=1, max_length=most, fail_fast=True, description=description)


_LISTED = BeforeValidator(_listed)


class SurfaceQuery(Spec):
    """Where to read a surface: at each expiry, by one of `strikes`, `moneyness` and `deltas`."""

    expiries: Annotated[tuple[Time, ...] | None, _LISTED] = _axis(
        f"Left out, those that were fitted. {TIME_UNIT}", MAX_READ_EXPIRIES
    )
    strikes: Annotated[tuple[Positive, ...] | None, _LISTED] = _axis("In the units of the underlying.")
    moneyness: Annotated[tuple[Positive, ...] | None, _LISTED] = _axis("Strikes over the forward.")
    deltas: Annotated[tuple[Annotated[Real, AfterValidator(_a_delta)], ...] | None, _LISTED] = _axis(
        f"{_DELTA} With none of the three: the 10 and 25-delta puts and calls, and the 50-delta call."
    )

    @model_validator(mode="after")
    def _one_way_across(self) -> Self:
        if sum(axis is not None for axis in (self.strikes, self.moneyness, self.deltas)) > 1:
            raise ValueError("takes only one of strikes, moneyness and deltas")
        return self


class SurfaceTerms(Columns):
    """A row for each expiry."""

    expiry: ResultColumn = Field(description="In years.")
    forward: ResultColumn = Field(description="In the units of the underlying.")
    atm_vol: ResultColumn = Field(description=f"Struck at the forward. {_VOL}")
    risk_reversal_25: ResultColumn = Field(description="The 25-delta call's volatility less the put's.")
    butterfly_25: ResultColumn = Field(description="Their average less `atm_vol`.")
    lowest_strike: ResultColumn = Field(description="Below it the surface is extrapolated. Null past the last quotes.")
    highest_strike: ResultColumn = Field(description="Above it the surface is extrapolated. Null past the last quotes.")


class SurfacePoints(Columns):
    """A row for each expiry and strike, with the strikes of one expiry together."""

    expiry: ResultColumn = Field(description="In years.")
    strike: ResultColumn = Field(description="In the units of the underlying.")
    moneyness: ResultColumn = Field(description="The strike over the forward.")
    delta: ResultColumn = Field(description=f"As asked for, or else the call's. {_DELTA}")
    implied_vol: ResultColumn = Field(description=f"{_VOL} Null where the price is too small to have one.")
    density: ResultColumn = Field(description="Of the underlying at the expiry, per unit of it.")
    local_vol: ResultColumn = Field(description=f"At that level, just before the expiry. {_VOL}")


class SurfaceReading(Result):
    """A surface's volatilities."""

    terms: SurfaceTerms = Field(description="By expiry.")
    points: SurfacePoints = Field(description="By expiry and strike.")
    warnings: list[Notice] = Field(description=WARNINGS)

    def to_frame(self) -> "DataFrame":
        """The points."""
        return self.points.to_frame()


def read_surface(
    market: Market | Fields,
    model: VolatilityModel | Fields,
    *,
    expiries: Sequence[Any] | Floats | None = None,
    strikes: Sequence[float] | Floats | None = None,
    moneyness: Sequence[float] | Floats | None = None,
    deltas: Sequence[float] | Floats | None = None,
) -> SurfaceReading:
    """Implied volatility, density and local volatility, with each expiry's forward, risk reversal and butterfly.

    `model` is a surface, or a diffusion that has one. Give at most one of `strikes`, `moneyness` and `deltas`.

        read_surface(fitted.market, fitted.model, moneyness=[0.9, 1, 1.1]).terms.to_frame()
    """
    axes = {"expiries": expiries, "strikes": strikes, "moneyness": moneyness, "deltas": deltas}
    return plan_surface_reading(as_market(market), as_model(model), SurfaceQuery.model_validate(axes)).run()


@planner
def plan_surface_reading(market: Market, model: VolatilityModel, query: SurfaceQuery) -> Plan[SurfaceReading]:
    if not model.follows_market:
        detail = (
            f'{model.full_name} has no surface. Calibrate {{"type": "surface"}}, or price a chain with implied_vol.'
        )
        raise PricingError("unsupported", detail, "/model")
    state = resolve_market(market, model)
    times = model.quoted_expiries(state) if query.expiries is None else list(map(state.clock.years, query.expiries))
    if not times or min(times) <= 0:
        raise PricingError("expired", "Give expiries that are still to come, or check market.as_of.", "/expiries")
    points = len(times) * len(query.strikes or query.moneyness or query.deltas or _USUAL_DELTAS)
    if points > MAX_READ_POINTS:
        raise PricingError("invalid_input", f"That is {points:,} points, and the limit is {MAX_READ_POINTS:,}.", "")
    markets = [state.for_expiry(time) for time in times]
    markets[times.index(max(times))].check_dividends(max(times))
    parts = [(own, model.for_expiries(own, time, time), time) for own, time in zip(markets, times, strict=True)]
    return Plan(partial(_run, parts, query), 3e-3 * len(times) + (1e-5 if query.deltas else 5e-7) * points)


def _run(parts: list[tuple[MarketState, VolatilityModel, float]], query: SurfaceQuery) -> SurfaceReading:
    terms, points = list[list[float]](), list[Floats]()
    for market, model, time in parts:
        progress(len(terms) / len(parts))
        smiles, forward = model.smiles(market), float(market.forward(time))
        assert smiles is not None
        put, call, atm = smiles.vols(time, np.append(_at_deltas(smiles, time, np.array([-0.25, 0.25])), 1.0))
        low, high = smiles.quoted(time)
        quoted = (low * forward, high * forward) if (low, high) != (1, 1) else (math.nan, math.nan)
        terms.append([time, forward, atm, call - put, (call + put) / 2 - atm, *quoted])
        points.append(_points(smiles, time, forward, query))
    by_term = dict(zip(SurfaceTerms.model_fields, np.array(terms).T.copy(), strict=True))
    by_point = dict(zip(SurfacePoints.model_fields, np.hstack(points), strict=True))
    return SurfaceReading.model_construct(
        terms=SurfaceTerms.model_construct(None, **by_term),
        points=SurfacePoints.model_construct(None, **by_point),
        warnings=notices(),
    )


def _points(smiles: Smiles, time: float, forward: float, query: SurfaceQuery) -> Floats:
    deltas = None if query.strikes or query.moneyness else np.array(query.deltas or _USUAL_DELTAS)
    if deltas is not None:
        moneyness = _at_deltas(smiles, time, deltas)
    else:
        moneyness = np.array(query.strikes) / forward if query.strikes else np.array(query.moneyness)
    strikes = np.array(query.strikes) if query.strikes else moneyness * forward
    deltas = scipy.special.ndtr(_d1(smiles, time, np.log(moneyness))) if deltas is None else deltas
    vols, density = smiles.vols(time, moneyness), smiles.values(time, moneyness, 2)[2] / forward
    local = local_vol_at(smiles, time, moneyness)
    return np.array([np.full(vols.size, time), strikes, moneyness, deltas, vols, density, local])


def _d1(smiles: Smiles, time: float, x: Floats) -> Floats:
    deviation = np.nan_to_num(smiles.vols(time, np.exp(x).ravel()).reshape(x.shape), nan=1e-100) * math.sqrt(time)
    return np.asarray(deviation / 2 - x / deviation)


def _at_deltas(smiles: Smiles, time: float, deltas: Floats) -> Floats:
    """The moneyness. Without arbitrage d1 falls as the strike rises, so each is found by narrowing an interval."""
    wanted, rows = scipy.special.ndtri(deltas % 1), np.arange(deltas.size)
    after = np.searchsorted(np.maximum.accumulate(-_d1(smiles, time, LOG_KNOTS)), -wanted).clip(1, LOG_KNOTS.size - 1)
    low, high = LOG_KNOTS[after - 1], LOG_KNOTS[after]
    for _ in range(3):
        x = low[:, None] + (high - low)[:, None] * _SPLITS
        excess = _d1(smiles, time, x) - wanted[:, None]
        after = (excess > 0).sum(axis=1).clip(1, _SPLITS.size - 1)
        low, high = x[rows, after - 1], x[rows, after]
    above, below = excess[rows, after - 1], excess[rows, after]
    return np.asarray(np.exp(low + (high - low) * above / (above - below)))

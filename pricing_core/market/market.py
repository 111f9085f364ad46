"""The market as users give it."""

from collections.abc import Hashable
from datetime import date
from operator import itemgetter
from typing import Annotated, Self, cast

from pydantic import Field, model_validator

from pricing_core.context import Context, warn
from pricing_core.errors import Notice, PricingError
from pricing_core.limits import DOUBTFUL_RATE, MAX_DATES
from pricing_core.market.calendars import load_calendar
from pricing_core.market.clock import Clock, DayCount, day_of
from pricing_core.market.curves import Curve, Flat, RateCurve, TermStructure, largest_size, sum_of, term_structure
from pricing_core.market.dividends import NO_PAYOUTS, DividendModel, Dividends
from pricing_core.market.futures import FutureDv01, Strip
from pricing_core.market.state import DiscountCurve, ForwardCurve, MarketState
from pricing_core.schema import Moment, NonNegative, Positive, Real, Spec

_SPOT_ONLY = {"dividend_yield": "a dividend_yield", "dividends": "dividends", "borrow": "a borrow"}
_FUTURE_ONLY = ("margin_ratio", "future_dv01")
# The longest bond's future gains about 0.2% of its price for a basis point.
_DOUBTFUL_DV01 = 0.01  # of the future


class Market(Spec):
    """The underlying, as exactly one of `spot`, `future` and `futures`, with rates and the valuation time."""

    # Slots, so that they are no part of a reply or a comparison. A market never changes, so work on it is done once.
    __slots__ = ("_resolved", "_terms")

    spot: Positive | None = Field(None, description="The spot price, in currency.")
    future: Real | None = Field(
        None, description="The futures price, in price points. Only `bachelier` takes one that is not positive."
    )
    rate: RateCurve | None = Field(
        None, description="Continuously compounded zero rates, as decimals. Log-linear in the discount factor."
    )
    dividend_yield: RateCurve | None = Field(
        None, description="For a spot: continuously compounded yields, as decimals. Zero if left out."
    )
    margin_ratio: Annotated[NonNegative, Field(le=1)] | None = Field(
        None, description="For a future: the fraction of its value tied up as margin. Zero (Black-76) if left out."
    )
    as_of: Moment | None = Field(None, description="Now: an ISO date, or a date-time with a zone. Dates need it.")
    day_count: DayCount = Field("ACT/365F", description="How dates become years.")
    calendar: Annotated[str, Field(max_length=40)] | None = Field(
        None, description="Whose business days count: an exchange's code such as XNYS or XSHG, or `weekdays`."
    )
    holidays: tuple[Moment, ...] | None = Field(
        None, max_length=MAX_DATES, fail_fast=True, description="Dates that are closed, beside those of `calendar`."
    )
    dividends: Dividends | None = Field(None, description="For a spot: dividends by ex-date, beside any yield.")
    dividend_model: DividendModel | None = Field(
        None,
        description="`spot`, the default: the model drives the spot between dividends. `escrowed`: it drives the spot "
        "less the present value of the cash that goes ex by the contract's expiry.",
    )
    borrow: RateCurve | None = Field(
        None, description="For a spot: what lending it earns, as decimals, taken off its drift as a yield is."
    )
    futures: Curve | None = Field(
        None,
        description="In place of `future`: `values` are prices. A contract is written on the first future whose time "
        "is at or after its expiry, and its Greeks are per unit of that future.",
    )
    future_dv01: FutureDv01 | None = Field(
        None,
        description="What the future gains, in price points, when yields fall one basis point. One number, or one "
        "for each of `futures`.",
    )

    @model_validator(mode="after")
    def _one_underlying(self) -> Self:
        if (self.spot is None) + (self.future is None) + (self.futures is None) != 2:
            raise ValueError("needs exactly one of spot and future, or futures in place of both")
        if self.spot is None:
            for name, subject in _SPOT_ONLY.items():
                if getattr(self, name):
                    raise ValueError(f"has {subject} on a future, whose price already allows for it; leave it out")
            futures = 1 if self.futures is None else len(self.futures.times)
            if isinstance(self.future_dv01, tuple) and len(self.future_dv01) != futures:
                raise ValueError(f"has {futures} futures and {len(self.future_dv01)} of future_dv01; give one each")
        elif self.margin_ratio or self.future_dv01:
            name = next(name for name in _FUTURE_ONLY if getattr(self, name))
            raise ValueError(f"has a {name} on a spot; leave it out, or give future in place of spot")
        return self

    def clock(self) -> Clock:
        if self.calendar is not None:
            load_calendar(self.calendar)
        holidays = frozenset(map(day_of, self.holidays)) if self.holidays else None
        return Clock(self.as_of, self.day_count, self.calendar, holidays=holidays)

    def resolve(self, *, allow_negative: bool = False) -> MarketState:
        try:
            state, doubts = _RESOLVED.__get__(self)
        except AttributeError:
            with Context([]) as doubts:
                state = self._resolve()
            _RESOLVED.__set__(self, (state, doubts))
        if self.spot is None and not allow_negative:
            name, levels = self._futures()
            if min(levels) <= 0:
                detail = f"market.{name} must be greater than 0. Only the model bachelier takes one that is not."
                raise PricingError("invalid_input", detail, f"/market/{name}")
        for notice in doubts:
            warn(notice)
        return cast(MarketState, state)

    def _futures(self) -> tuple[str, tuple[float, ...]]:
        return ("future", (self.future or 0.0,)) if self.futures is None else ("futures", self.futures.values)

    def _resolve(self) -> MarketState:
        if self.rate is None:
            raise PricingError("invalid_input", "market.rate is needed; give 0 for no discounting.", "/market/rate")
        clock = self.clock()
        rate, income = _rates("rate", self.rate, clock), _rates("dividend_yield", self.dividend_yield or 0.0, clock)
        if self.borrow:
            income = sum_of(income, _rates("borrow", self.borrow, clock))
        if self.spot is None:
            return self._on_futures(rate, income, clock)
        escrowed = self.dividend_model == "escrowed"
        payouts = NO_PAYOUTS if self.dividends is None else self.dividends.resolve(clock, self.spot, escrowed=escrowed)
        return MarketState(ForwardCurve(self.spot, rate, 1.0, income, payouts), DiscountCurve(rate, 1.0), clock)

    def _on_futures(self, rate: TermStructure, income: TermStructure, clock: Clock) -> MarketState:
        levels, dv01 = self._futures()[1], self.future_dv01
        dv01s = dv01 if isinstance(dv01, tuple) else (dv01,)
        if (largest := max(each or 0.0 for each in dv01s)) > _DOUBTFUL_DV01 * max(map(abs, levels)):
            message = f"market.future_dv01 reaches {largest:g}. It is in price points: $75 on ZN is 0.075."
            warn(Notice(code="doubtful_dv01", message=message))
        strip = None if self.futures is None else Strip.of(self.futures, dv01, clock)
        forward = ForwardCurve(levels[0], rate, self.margin_ratio or 0.0, income, strip=strip, dv01=dv01s[0])
        return MarketState(forward, DiscountCurve(rate, 1.0), clock)


_RESOLVED, _TERMS = (Market.__dict__[slot] for slot in Market.__slots__)
_all_but_the_level = itemgetter(*(name for name in Market.model_fields if name not in ("spot", "future")))
_PLAIN = {type(None), float, str, date}


def terms_of(market: Market) -> Hashable:
    """Equal only for markets that are the same but for the level of the underlying.

    Curves and times of day go by identity, since equal ones may be in other zones, and so on other dates.
    """
    try:
        terms: Hashable = _TERMS.__get__(market)
    except AttributeError:
        values = _all_but_the_level(market.__dict__)
        if not _PLAIN.issuperset(map(type, values)):
            values = tuple([value if type(value) in _PLAIN else (id(value),) for value in values])
        # Whether a DV01 is doubtful depends on the level.
        _TERMS.__set__(market, terms := (market.spot is None, market.future_dv01 and market.future, *values))
    return terms


def _rates(name: str, curve: float | Curve, clock: Clock) -> TermStructure:
    if type(curve) is float and abs(curve) <= DOUBTFUL_RATE:
        return Flat(curve)
    if (size := largest_size(curve)) > DOUBTFUL_RATE:
        message = f"market.{name} reaches {size:g}, which is {size:.0%} a year. Rates are decimals: 0.045 is 4.5%."
        warn(Notice(code="doubtful_rate", message=message))
    return term_structure(curve, clock, f"/market/{name}")

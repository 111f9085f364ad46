"""Checking each position, and sorting the book into parts."""

import math
from collections import defaultdict
from collections.abc import Hashable
from datetime import date

import numpy as np

from pricing_core.context import collecting, notices, warn
from pricing_core.engines.base import Engine, Task
from pricing_core.errors import Notice, PricingError
from pricing_core.limits import MAX_BOOK_SECONDS
from pricing_core.market.market import Market
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.plan import future_dv01, resolve_market
from pricing_core.risk.holdings import Checker
from pricing_core.risk.parts import Hedge, Holding, Part, as_refusal
from pricing_core.risk.request import Book, BookGreek, Position, Underlying
from pricing_core.risk.scenario_sets import ScenarioTable
from pricing_core.risk.single_position import SinglePosition
from pricing_core.risk.vanilla_batch import batches_of, own_vol

# A batch is cut at this many rows, which bounds memory and the time to notice a cancellation.
_ROWS_AT_ONCE = 2**15
_FADED = 0.5  # reversion times expiry, at which a fifth of a shift is lost


_NO_DV01 = Notice(code="no_future_dv01", message="A future has no future_dv01, so its positions' dv01 is zero.")


class BatchedBook:
    def __init__(self, book: Book, table: ScenarioTable) -> None:
        count = len(book.positions)
        self.book, self.greeks = book, tuple(dict.fromkeys(book.greeks))
        self.table, self.names = table, [position.underlying for position in book.positions]
        self.parts: list[Part] = []
        self._seconds = 0.0
        self.refusals: dict[int, PricingError] = {}
        self.notices: list[list[Notice]] = [[] for _ in range(count)]
        self.underlying = np.full(count, np.nan)
        self.future_times: dict[int, float | date] = {}  # of the positions on a strip, as their markets gave them
        self.expiring: list[int] = []  # within the longest shift of time
        self.fading: list[int] = []  # whose vega is well short of their implied vega
        self._widest: dict[str | None, Floats] = {}
        self._batches = defaultdict[Hashable, list[Holding]](list)
        # Most positions share the book's market and model, so these go by identity.
        self._states: dict[tuple[int, int], tuple[MarketState, float, list[Notice]]] = {}
        self._black_states: dict[int, MarketState] = {}  # for positions that each have a volatility of their own
        self._checker = Checker()
        self._market_kinds: dict[int, int] = {}
        self._kinds: dict[Hashable, int] = {}
        self._horizons: dict[int, tuple[float, ...]] = {}

        marks = [book.marks_for(position, index) for index, position in enumerate(book.positions)]
        _check_names(book, table)
        self._has_dv01, self.without_dv01 = any(market.future_dv01 for market, _ in marks), list[int]()
        with collecting() as doubts:
            for index, position in enumerate(book.positions):
                try:
                    self._add(index, position, *marks[index])
                except (PricingError, OverflowError) as error:
                    self.refusals[index] = as_refusal(error)
                if doubts:
                    self.notices[index] += doubts
                    doubts.clear()
                self._check_size()
        for holdings in self._batches.values():
            ratios = self._ratios(holdings[0].index)
            for batch in batches_of(holdings, max(_ROWS_AT_ONCE // ratios.size, 1), ratios, self.refusals):
                self._keep(batch)
                self._check_size()

    @property
    def engines(self) -> set[Engine]:
        return {engine for part in self.parts for engine in part.engines}

    def cost(self, part: Part) -> float:
        return part.cost(len(self.table.slices(self.names[part.index[0]])))

    def _ratios(self, index: int) -> Floats:
        """The most levels of a position's underlying that are priced at once."""
        if (name := self.names[index]) not in self._widest:
            self._widest[name] = max((each.ratios for each in self.table.slices(name)), key=len)
        return self._widest[name]

    def _keep(self, part: Part) -> None:
        self.parts.append(part)
        self._seconds += self.cost(part)

    def _check_size(self) -> None:
        """As it goes, since even costing a very large book is slow."""
        if not self._seconds <= MAX_BOOK_SECONDS:
            detail = (
                f"This would take over {MAX_BOOK_SECONDS:,.0f} seconds, which is the limit. Ask for fewer shifts or "
                "paths, or split the book."
            )
            raise PricingError("out_of_range", detail, f"/{self.table.field}")

    def _add(self, index: int, position: Position, market: Market, model: VolatilityModel | None) -> None:
        contract = position.instrument
        if isinstance(contract, Underlying):
            self._add_hedge(index, contract, market)
            return
        assert model is not None
        state, reversion = self._state(market, model)
        task = Task(contract, state, model, position.method, self._greeks_for(index, market))
        holding, batch = self._checker.holding(index, task)
        kind, expiry = self._kind_of(market), holding.expiry
        holding.horizons = self._horizons.get(kind) or self._shifts_of_time(kind, state)
        self._note_underlying(index, market, state, expiry)
        if batch is None:
            self._keep(SinglePosition(holding, self._ratios(index)))
        else:
            self._batches[kind, self.future_times.get(index), position.underlying, batch].append(holding)
        if 0 < expiry <= max(holding.horizons):
            self.expiring.append(index)
        if expiry * reversion > _FADED:
            self.fading.append(index)

    def _greeks_for(self, index: int, market: Market) -> tuple[BookGreek, ...]:
        """In a book that has a future with a DV01, the other underlyings have none."""
        if "dv01" not in self.greeks or market.future_dv01 is not None or not self._has_dv01:
            return self.greeks
        self.without_dv01.append(index)
        if market.spot is None:
            warn(_NO_DV01)
        return tuple(name for name in self.greeks if name != "dv01")

    def _note_underlying(self, index: int, market: Market, state: MarketState, expiry: float) -> None:
        if state.strip is None or market.futures is None:
            self.underlying[index] = state.underlying
        else:
            at = state.strip.index(expiry)
            self.underlying[index], self.future_times[index] = state.strip.values[at], market.futures.times[at]

    def _add_hedge(self, index: int, contract: Underlying, market: Market) -> None:
        # A hedge needs no rate, and casts no doubt on one.
        with collecting():
            state = market.replaced({"rate": 0.0, "dividends": None}).resolve(allow_negative=True)
        expiry = contract.years_on(state)
        self._note_underlying(index, market, state, expiry)
        greeks = {name: float(name == "delta") for name in map(str, self.greeks) if name != "vega_buckets"}
        if "dv01" in self._greeks_for(index, market):
            greeks["dv01"] = future_dv01(state.for_expiry(expiry))
        self._keep(Hedge(index, self.underlying[index], market.spot is None, greeks, len(self.table.times)))

    def _state(self, market: Market, model: VolatilityModel) -> tuple[MarketState, float]:
        """With the model's speed of reversion. It is resolved once, but each position gets its warnings."""
        is_a_vol = own_vol(model) is not None
        if is_a_vol and (state := self._black_states.get(id(market))) is not None:
            model.check(state)
            return state, 0.0
        if (key := (id(market), id(model))) not in self._states:
            with collecting() as doubts:
                self._states[key] = resolve_market(market, model), _reversion(model), doubts
        state, reversion, doubts = self._states[key]
        if doubts:
            notices().extend(doubts)
        elif is_a_vol:
            self._black_states[id(market)] = state
        return state, reversion

    def _kind_of(self, market: Market) -> int:
        """The same number for markets that differ only in the level of the underlying."""
        if id(market) not in self._market_kinds:
            kind = market.replaced({"spot": market.spot is None, "future": None})
            self._market_kinds[id(market)] = self._kinds.setdefault(tuple(vars(kind).values()), len(self._kinds))
        return self._market_kinds[id(market)]

    def _shifts_of_time(self, kind: int, state: MarketState) -> tuple[float, ...]:
        horizons = tuple(map(state.clock.years, self.table.times))
        if min(horizons) < 0:
            detail = f"A date in {self.table.field}.time is before market.as_of. Time only passes forwards."
            raise PricingError("invalid_input", detail, f"/{self.table.field}/time")
        return self._horizons.setdefault(kind, horizons)


def _reversion(model: VolatilityModel) -> float:
    """How fast a shift of today's volatility fades, a year."""
    if model.black_vol is not None or model.follows_market:
        return 0.0
    if model.recursion is not None:
        return math.inf
    return max((model.parameter(name) for name, span in model.ranges.items() if span.sets_term_structure), default=0.0)


def _check_names(book: Book, table: ScenarioTable) -> None:
    named = {position.underlying for position in book.positions} - {None}
    if unknown := table.names - named - {None, *(book.underlyings or ())}:
        detail = f"The scenarios move {min(unknown)!r}, which no position is on. Check its spelling."
        raise PricingError("invalid_input", detail, f"/{table.field}")
    if (
        book.underlyings is None
        and len({each.underlying for each in book.positions if each.market is None} - {None}) > 1
    ):
        detail = "The positions are on several underlyings, and there is one market. Give each its own in underlyings."
        raise PricingError("invalid_input", detail, "/underlyings")

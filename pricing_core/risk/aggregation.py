"""Valuing a book's parts, and adding them up."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.columns import Column
from pricing_core.context import Context, collecting, share, standing_at
from pricing_core.engines.base import PricedRows
from pricing_core.errors import Notice, PricingError, beyond_a_double
from pricing_core.market.scenarios import Scenario
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.risk.batching import BatchedBook
from pricing_core.risk.parts import Part, PartValues, as_refusal, or_by_halves
from pricing_core.risk.report import BookNotice
from pricing_core.risk.request import Position
from pricing_core.risk.scenario_sets import ScenarioTable, Slice
from pricing_core.risk.sharing import Load, each_piece

# A scenario is extreme on purpose, so it casts no doubt on the input.
_ABOUT_THE_INPUT = ("doubtful", "beyond_barrier", "fixings_off_schedule")
_NO_VOLATILITY = "A shift of volatility leaves a position none. Use a smaller fall."


def left_out(reason: str) -> Notice:
    return Notice(code="scenarios_left_out", message=f"Some scenarios have no P&L. {reason}")


def positions_left_out(refusals: dict[int, PricingError]) -> Notice:
    message = (
        f"The totals leave out {len(refusals):,} of the positions, which cannot be priced. "
        f"Position {min(refusals)}: {refusals[min(refusals)].detail}"
    )
    return Notice(code="positions_left_out", message=message)


def refuse_if_nothing_is_left(positions: Sequence[Position], refusals: dict[int, PricingError]) -> None:
    if len(refusals) == len(positions):
        error = refusals[0]
        field = error.pointer[1:].partition("/")[0]
        is_marks = field in ("market", "model") and getattr(positions[0], field) is None
        is_the_books = is_marks or field in ("shifts", "scenarios", "before", "after")
        pointer = error.pointer if is_the_books else f"/positions/0{error.pointer}"
        subject = "No position can be priced. The first: " if len(refusals) > 1 else ""
        raise PricingError(error.code, subject + error.detail, pointer)


class BookWarnings:
    def __init__(self) -> None:
        self.notices: dict[str, tuple[str, set[int]]] = {}  # by code: the first message, and the positions

    def warn(self, notice: Notice, positions: Iterable[int] = ()) -> None:
        self.notices.setdefault(notice.code, (notice.message, set()))[1].update(positions)

    def warn_by_position(self, doubts: Sequence[Sequence[Notice]]) -> None:
        for index, own in enumerate(doubts):
            for notice in own:
                self.warn(notice, [index])

    def book_warnings(self) -> list[BookNotice]:
        ordered = sorted(self.notices.items(), key=lambda item: "left_out" not in item[0])
        return [BookNotice(code=code, message=text, positions=sorted(indices)) for code, (text, indices) in ordered]


_Doubts = list[tuple[Notice, Sequence[int]]]  # each with its positions


class _Valued(NamedTuple):
    part: Part
    positions: Integers
    today: PricedRows
    base: PartValues  # what P&L is measured from, found as the scenarios' values are so that their errors cancel
    doubts: _Doubts


class _Change(NamedTuple):
    """Of one part, in one slice of the scenarios."""

    pnl: Floats  # by (position, scenario); the other arrays are by scenario
    total: Floats
    error: Floats
    status: Column
    doubts: _Doubts


class Aggregator(BookWarnings):
    def __init__(self, batched: BatchedBook, table: ScenarioTable) -> None:
        super().__init__()
        book = batched.book
        count, size = len(book.positions), table.size
        self._batched, self._table = batched, table
        self.quantity = np.array([position.quantity for position in book.positions])
        self.refusals = dict(batched.refusals)
        self.today = PricedRows.blank(count)
        self.today.greeks = {name: np.full(count, np.nan) for name in batched.greeks if name != "vega_buckets"}
        if batched.without_dv01:
            self.today.greeks["dv01"][np.setdiff1d(batched.without_dv01, list(self.refusals)).astype(int)] = 0.0
        self.methods: list[str | None] = [None] * count
        self.pnl, self.error, self.status = np.zeros(size), np.zeros(size), np.full(size, "ok", object)
        self.by_name = defaultdict[str | None, Floats](lambda: np.zeros(size))
        self.position_sums: Floats | None = None  # of the P&L in every scenario, if a caller sets it to zeros
        self.by_position = np.full((count, size), np.nan) if book.by_position else None

    def add_all(self) -> None:
        """Today's values first, and then the scenarios. Threads only price; everything is added up here."""
        parts = self._batched.parts
        loads = [Load(part, 1, part.cost(0)) for part in parts]
        later = sum(part.cost_of_slices(len(self._slices(part))) for part in parts)
        todays_share, valued = 1 / (1 + later / sum(load.seconds for load in loads)), list[_Valued]()
        with share(0.0, todays_share):
            for _, _, outcomes in each_piece(lambda at, _: or_by_halves(self._today, parts[at]), loads):
                for part, outcome in outcomes:
                    if isinstance(outcome, PricingError):
                        self.refusals[part.index[0]] = outcome
                    else:
                        self._add_today(outcome)
                        valued.append(outcome)
        refuse_if_nothing_is_left(self._batched.book.positions, self.refusals)

        slices = [self._slices(each.part) for each in valued]
        loads = [
            Load(each.part, len(own), each.part.cost_of_slices(len(own)))
            for each, own in zip(valued, slices, strict=True)
        ]
        with share(todays_share, 1.0):
            for at, piece, change in each_piece(lambda at, piece: self._change(valued[at], slices[at][piece]), loads):
                self._add_change(valued[at], slices[at][piece].places, change)
        if self.refusals:
            self.warn(positions_left_out(self.refusals), self.refusals)
        self.warn_by_position(self._batched.notices)

    def _slices(self, part: Part) -> list[Slice]:
        return self._table.slices(self._batched.names[part.index[0]])

    def _today(self, part: Part) -> _Valued:
        index, doubts = np.array(part.index), _Doubts()
        with Context(self._batched.notices[part.index[0]]):
            today = part.today()
        with standing_at(1.0):
            base = self._values(part, Scenario(), np.ones(1), doubts)
        if not np.isfinite(self.quantity[index] * (today.price + base.price[:, 0])).all():
            raise beyond_a_double()
        return _Valued(part, index, today, base, doubts)

    def _add_today(self, outcome: _Valued) -> None:
        self.today.fill(outcome.positions, outcome.today)
        for index in outcome.part.index:
            self.methods[index] = outcome.today.method
        for doubt in outcome.doubts:
            self.warn(*doubt)

    def _change(self, valued: _Valued, scenarios: Slice) -> _Change:
        part, base, ratios, doubts = valued.part, valued.base, scenarios.ratios, _Doubts()
        scenario, status = (
            scenarios.scenario._replace(years=part.horizons[scenarios.time]),
            np.full(ratios.size, "ok", object),
        )
        quantity, values = self.quantity[valued.positions, None], self._shifted(part, scenario, ratios, status, doubts)
        pnl, error = quantity * (values.price - base.price), np.abs(quantity) * (values.error + base.error)
        if scenario == Scenario():
            # This is today's market, whatever an engine makes of having other strikes beside it.
            pnl[:, ratios == 1] = error[:, ratios == 1] = 0.0
        return _Change(pnl, pnl.sum(axis=0), error.sum(axis=0), status, doubts)

    def _add_change(self, valued: _Valued, places: Integers, change: _Change) -> None:
        for doubt in change.doubts:
            self.warn(*doubt)
        if change.doubts:
            takes_over = (self.status[places] == "ok") | (change.status == "invalid_vol")
            self.status[places[takes_over]] = change.status[takes_over]
        self.pnl[places] += change.total
        self.by_name[self._batched.names[valued.part.index[0]]][places] += change.total
        self.error[places] += change.error
        if self.position_sums is not None:
            self.position_sums[valued.positions] += change.pnl.sum(axis=1)
        if self.by_position is not None:
            self.by_position[np.ix_(valued.positions, places)] = change.pnl + 0.0

    def _shifted(self, part: Part, scenario: Scenario, ratios: Floats, status: Column, doubts: _Doubts) -> PartValues:
        """NaN for the positions that fail, whose reason goes in `status` and in `doubts`."""
        try:
            values = self._values(part, scenario, ratios, doubts)
        except (PricingError, OverflowError) as error:
            if halves := part.halves():
                with standing_at(0.0):
                    both = [self._shifted(half, scenario, ratios, status, doubts) for half in halves]
                return PartValues(np.vstack([half.price for half in both]), np.vstack([half.error for half in both]))
            refusal = as_refusal(error)
            doubts.append((left_out(refusal.detail), part.index))
            status[status == "ok"] = refusal.code
            return PartValues(*np.full((2, 1, status.size), np.nan))
        if values.without_volatility:
            doubts.append((left_out(_NO_VOLATILITY), values.without_volatility))
            status[np.isnan(values.price).any(axis=0)] = "invalid_vol"
        return values

    def _values(self, part: Part, scenario: Scenario, ratios: Floats, doubts: _Doubts) -> PartValues:
        with collecting() as heard:
            values = part.shifted(scenario, ratios)
        for notice in heard:
            if not notice.code.startswith(_ABOUT_THE_INPUT) and notice not in self._batched.notices[part.index[0]]:
                doubts.append((notice, part.index))
        return values

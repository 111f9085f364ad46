"""A book's P&L between two days' marks, by cause and by Greek."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
from pydantic import Field

from pricing_core.context import Context, collecting, notices
from pricing_core.engines.base import PricedRows, Task
from pricing_core.engines.rows import Rows
from pricing_core.errors import Notice, PricingError, beyond_a_double
from pricing_core.instruments.vanilla import EUROPEAN, Vanilla
from pricing_core.limits import MAX_BOOK_SECONDS
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.black_equivalent import BlackEquivalent
from pricing_core.pricing.inputs import Fields
from pricing_core.pricing.plan import Plan, planner
from pricing_core.pricing.prepare import prepare
from pricing_core.results import Greek
from pricing_core.risk.aggregation import BookWarnings, positions_left_out, refuse_if_nothing_is_left
from pricing_core.risk.book import labels_of
from pricing_core.risk.explanation import CAUSES, ExplainedPositions, Explanation, PositionEvent
from pricing_core.risk.holdings import Checker
from pricing_core.risk.parts import Holding, Part, as_refusal, or_by_halves
from pricing_core.risk.request import BookMarks, Position, Positions
from pricing_core.risk.sharing import Load, each_piece
from pricing_core.risk.single_position import SinglePosition
from pricing_core.risk.stages import Passage, Walk
from pricing_core.risk.vanilla_batch import batches_of
from pricing_core.schema import Spec

_GREEKS: tuple[Greek, ...] = ("delta", "gamma", "theta", "charm", "implied_vega", "vanna", "volga", "rho")
_STAGES, _BEFORE_MODEL, _AFTER_MODEL = 1 + len(CAUSES), 2, 3
_ROWS_AT_ONCE, _ONE = 2**12, np.ones(1)
_NO_GREEK = Notice(
    code="undefined_greek",
    message="A position has a Greek with no finite value, so that part of its P&L is unexplained.",
)


class ExplainedBook(Spec):
    """Positions, and the marks of two days."""

    positions: Positions
    before: BookMarks = Field(description="The earlier marks. A contract's times in years count from these.")
    after: BookMarks = Field(description="The later marks. The time between is that between the markets' `as_of`.")


def explain_pnl(
    positions: Sequence[Position | Fields], before: BookMarks | Fields, after: BookMarks | Fields
) -> Explanation:
    """Why a book's value changed between two sets of marks, each a `market` and a `model`, or `underlyings`.

    explain_pnl(positions, {"market": monday, "model": fit}, {"market": tuesday, "model": refit}).summary()
    """
    return plan_explanation(
        ExplainedBook.model_validate({"positions": positions, "before": before, "after": after})
    ).run()


@planner
def plan_explanation(book: ExplainedBook) -> Plan[Explanation]:
    for index, position in enumerate(book.positions):
        if position.market is not None or position.model is not None:
            detail = f"Position {index} has marks of its own, which cannot change. Name an underlying for it instead."
            raise PricingError(
                "invalid_input", detail, f"/positions/{index}/{'market' if position.market else 'model'}"
            )
    work = _Work(book)
    refuse_if_nothing_is_left(book.positions, work.refusals)
    parts = [part for stage in work.parts for part in stage]
    return Plan(partial(_run, book, work), work.seconds, {engine for part in parts for engine in part.engines})


class _Work:
    """Each position's walk, and for each stage the parts that price it."""

    def __init__(self, book: ExplainedBook) -> None:
        self.walks, self.refusals, self.seconds = dict[int, Walk](), dict[int, PricingError](), 0.0
        self.notices: list[list[Notice]] = [[] for _ in book.positions]
        self.parts: list[list[Part]] = [[] for _ in range(_STAGES)]
        self._batches = defaultdict[tuple[int, Hashable], list[Holding]](list)
        self._checker = Checker()
        passages: dict[tuple[int, ...], tuple[Passage, list[Notice]]] = {}
        for index, position in enumerate(book.positions):
            before, after = (
                book.before.marks_for(position, index, "/before"),
                book.after.marks_for(position, index, "/after"),
            )
            try:
                if (key := tuple(map(id, (*before, *after)))) not in passages:
                    with collecting() as doubts:
                        passages[key] = Passage(before, after), doubts
                with Context(self.notices[index]):
                    notices().extend(passages[key][1])
                    self._add(index, passages[key][0].walk(position))
            except (PricingError, OverflowError) as error:
                self.refusals[index] = as_refusal(error)
            self._check_size()
        for (stage, _), holdings in self._batches.items():
            for batch in batches_of(holdings, _ROWS_AT_ONCE, _ONE, self.refusals):
                self._keep(stage, batch)
                self._check_size()

    def _check_size(self) -> None:
        if not self.seconds <= MAX_BOOK_SECONDS:
            detail = f"This would take over {MAX_BOOK_SECONDS:,.0f} seconds, which is the limit. Split the book."
            raise PricingError("out_of_range", detail, "/positions")

    def _add(self, index: int, walk: Walk) -> None:
        for stage, task in enumerate(walk.stages):
            if isinstance(task, Task):
                # The marks in between are nobody's, so doubts about them are not the user's.
                with Context(None if stage in (0, _STAGES - 1) else []):
                    own = Task(task.instrument, task.market, task.model, task.method, _GREEKS if stage == 0 else ())
                    holding, batch = self._checker.holding(index, own)
                if batch is None:
                    self._keep(stage, SinglePosition(holding, _ONE))
                else:
                    self._batches[stage, (id(task.market), batch)].append(holding)
        self.walks[index] = walk

    def _keep(self, stage: int, part: Part) -> None:
        self.parts[stage].append(part)
        self.seconds += part.today_cost

    def priced(self) -> list[PricedRows]:
        """For each stage."""
        stages = [self._cash(stage) for stage in range(_STAGES)]
        parts = [(priced, part) for priced, own in zip(stages, self.parts, strict=True) for part in own]
        loads = [Load(part, 1, part.today_cost) for _, part in parts]
        for at, _, outcomes in each_piece(lambda at, _: or_by_halves(_today, parts[at][1]), loads):
            for part, outcome in outcomes:
                if isinstance(outcome, PricingError):
                    self.refusals.setdefault(part.index[0], outcome)
                else:
                    parts[at][0].fill(part.index, outcome[0])
                    self.notices[part.index[0]] += outcome[1]
        return stages

    def _cash(self, stage: int) -> PricedRows:
        priced = PricedRows.blank(len(self.notices))
        priced.greeks = {name: np.zeros(priced.price.size) for name in _GREEKS}
        for index, walk in self.walks.items():
            if isinstance(cash := walk.stages[stage], float):
                priced.price[index], priced.error[index], priced.greeks["delta"][index] = cash, 0.0, 1.0
        return priced


def _today(part: Part) -> tuple[PricedRows, list[Notice]]:
    with collecting() as doubts:
        return part.today(), doubts


def _run(book: ExplainedBook, work: _Work) -> Explanation:
    stages = work.priced()
    quantity = np.array([position.quantity for position in book.positions])
    values = quantity * np.array([stage.price for stage in stages]) + 0.0
    for index in np.flatnonzero(~np.isfinite(values).all(axis=0)).tolist():
        work.refusals.setdefault(index, beyond_a_double())
    refuse_if_nothing_is_left(book.positions, work.refusals)
    values[:, list(work.refusals)] = np.nan
    total, warnings = values[-1] - values[0], BookWarnings()
    ok, by_cause = np.isfinite(total), dict(zip(CAUSES, np.diff(values, axis=0), strict=True))
    by_greek = {name: quantity * each + 0.0 for name, each in _predicted(stages[0].greeks, work).items()}
    if (undefined := ok & ~np.isfinite(sum(by_greek.values()))).any():
        warnings.warn(_NO_GREEK, np.flatnonzero(undefined).tolist())
    by_greek = {name: np.where(ok, np.where(np.isfinite(each), each, 0.0), np.nan) for name, each in by_greek.items()}
    by_greek["unexplained"] = total - sum(by_greek.values())
    if work.refusals:
        warnings.warn(positions_left_out(work.refusals), work.refusals)
    warnings.warn_by_position(work.notices)
    names = np.array([position.underlying for position in book.positions], object)
    error = float((np.abs(quantity) * (stages[0].error + stages[-1].error))[ok].sum())
    columns = {"before": values[0], "after": values[-1], "total": total, "by_cause": by_cause, "by_greek": by_greek}
    return Explanation.model_construct(
        total=float(total[ok].sum()),
        complete=bool(ok.all()),
        error_estimate=error if math.isfinite(error) else None,
        by_cause={name: float(each[ok].sum()) for name, each in by_cause.items()},
        by_greek={name: float(each[ok].sum()) for name, each in by_greek.items()},
        by_underlying={name: float(total[ok & (names == name)].sum()) for name in dict.fromkeys(names) if name} or None,
        positions=ExplainedPositions.model_construct(**labels_of(book.positions, work.refusals), **columns),
        events=[
            PositionEvent(position=index, kind=kind, cash=quantity[index] * cash + 0.0)
            for index, walk in work.walks.items()
            for kind, cash in walk.events
            if ok[index]
        ],
        warnings=warnings.book_warnings(),
    )


def _predicted(greeks: dict[str, Floats], work: _Work) -> dict[str, Floats]:
    """The terms of a Taylor series, for one unit of each position."""
    move, years, rate, vol = np.zeros((4, len(work.notices)))
    for index, walk in work.walks.items():
        move[index], years[index] = walk.move, walk.years
        start, end = walk.stages[_AFTER_MODEL : _AFTER_MODEL + 2]
        if isinstance(start, Task) and isinstance(end, Task):
            expiry = end.market.clock.years(end.instrument.expiry)
            rate[index] = end.market.rate.average(expiry) - start.market.rate.average(expiry)
    vol += _implied_vols(work, _AFTER_MODEL) - _implied_vols(work, _BEFORE_MODEL)
    sizes = move, move**2 / 2, years, move * years, vol, move * vol, vol**2 / 2, rate
    return {
        name: np.where((size == 0) | (greeks[name] == 0), 0.0, greeks[name] * size)
        for name, size in zip(_GREEKS, sizes, strict=True)
    }


def _implied_vols(work: _Work, stage: int) -> Floats:
    """Of a European with each contract's expiry, at its strike if it is a vanilla and otherwise at the money."""
    vols, alike = np.zeros(len(work.notices)), defaultdict[tuple[int, int], list[tuple[int, Task]]](list)
    for index, walk in work.walks.items():
        if isinstance(task := walk.stages[stage], Task) and index not in work.refusals:
            alike[id(task.market), id(task.model)].append((index, task))
    for group in alike.values():
        indices, tasks = zip(*group, strict=True)
        market, model = tasks[0].market, tasks[0].model
        expiry = np.array([market.clock.years(task.instrument.expiry) for task in tasks])
        if model.is_plain_black:
            vols[list(indices)] = np.sqrt(model.black_variance(market).average(expiry))
            continue
        forward = market.forward(expiry)
        own = [each.instrument.strike if isinstance(each.instrument, Vanilla) else math.nan for each in tasks]
        strike = np.where(np.isnan(own), forward, own)
        rows = Rows(np.where(strike < forward, -1.0, 1.0), strike, expiry)
        try:
            with collecting():
                pricer = prepare(Task(EUROPEAN, market, model), rows)
                vols[list(indices)] = BlackEquivalent.of(pricer.task, rows, pricer.price_rows()).vol
        except PricingError:
            vols[list(indices)] = np.nan
    return vols

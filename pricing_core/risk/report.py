"""What valuing a book returns."""

from typing import Annotated

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from pricing_core.columns import Column, ResultColumn, StatusColumn
from pricing_core.errors import Notice
from pricing_core.results import GreekColumns, Greeks, Result
from pricing_core.schema import Time

_CURRENCY = "In the units of the prices, times the quantities."
_NUMBERS = {"type": "array", "items": {"anyOf": [{"type": "number"}, {"type": "null"}]}}
_Matrix = Annotated[
    Column,
    PlainValidator(lambda rows: rows),
    PlainSerializer(lambda rows: rows.tolist(), when_used="json"),
    WithJsonSchema({"type": "array", "items": _NUMBERS}),
]


class Total(Result):
    """Sums over the positions whose status is `ok`."""

    complete: bool = Field(description="False if any position was left out, of these sums and of the grid.")
    value: float = Field(description=_CURRENCY)
    error_estimate: float | None = Field(description="The positions' errors added up. Null if one has no estimate.")
    greeks: Greeks = Field(description="The Greeks that were asked for.")
    cash_delta: float | None = Field(
        description="The sum of delta × underlying, in currency, which adds up across underlyings. Null without delta."
    )
    cash_gamma: float | None = Field(description="The sum of gamma × underlying², in currency. Null without gamma.")


class PositionColumns(Result):
    """One row for each position, in the order given. Numbers are null where the status is not `ok`."""

    name: list[str | None] = Field(description="As given.")
    status: StatusColumn = Field(description="`ok`, or the code of the error that pricing it alone would give.")
    detail: list[str | None] = Field(description="Where the status is not `ok`: the cause, and how to mend it.")
    method: list[str | None] = Field(description="The method used.")
    price: ResultColumn = Field(description="Of one unit, in the units of the underlying or of the notional.")
    value: ResultColumn = Field(description="The price times the quantity.")
    error_estimate: ResultColumn = Field(description="Of the value, and in its units, as for a price.")
    greeks: GreekColumns = Field(description="Of the whole position: those of one unit, times the quantity.")
    pnl: _Matrix | None = Field(description=f"With `by_position`: a cell for each row of the grid. {_CURRENCY}")


class Grid(Result):
    """One row for each scenario. The underlying varies slowest, then the volatility, the rate and the time."""

    shape: tuple[int, int, int, int] = Field(description="How many shifts of underlying, volatility, rate and time.")
    underlying: ResultColumn = Field(description="The relative shift.")
    volatility: ResultColumn = Field(description="The shift, as a decimal.")
    rate: ResultColumn = Field(description="The shift, as a decimal.")
    time: list[Time] = Field(description="The shift as it was given: years, or a date.")
    pnl: ResultColumn = Field(description=f"The book's value there, with any cash paid, less today's. {_CURRENCY}")
    error_estimate: ResultColumn = Field(
        description="In the units of `pnl`: every position's errors there and today, added up. Most of a simulation's "
        "error cancels, so this overstates it."
    )
    status: StatusColumn = Field(
        description="`ok`; `invalid_vol` where the shift leaves a position no volatility; or the code of the error "
        "that a position gave there. Unless it is `ok`, `pnl` is null."
    )


class BookNotice(Notice):
    """A warning, with the message of the first position that gave it."""

    positions: list[int] = Field(description="The positions that gave it, from 0. Empty if it is about the whole book.")


class BookRisk(Result):
    """A book's value and Greeks, and its P&L in each scenario."""

    total: Total = Field(description="The whole book, today.")
    positions: PositionColumns = Field(description="Each position, as columns.")
    grid: Grid = Field(description="The whole book's P&L, as columns.")
    warnings: list[BookNotice] = Field(description="Doubts about the input or the result.")

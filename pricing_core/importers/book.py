"""A file of positions, as people keep one, into those of a book. Every row becomes a position or is listed."""

import re
from collections import Counter
from typing import Any

import numpy as np

from pricing_core.importers.book_layout import EXOTIC, Table, find_tables, has_book
from pricing_core.importers.cells import CellReader, Values
from pricing_core.importers.dates import has_order, is_date, parse_contract_month, parse_counted_date, plain
from pricing_core.importers.grids import read_grid
from pricing_core.importers.holdings import TICKER, Holding, Kind, parse_holding, parse_kind, parse_side
from pricing_core.importers.numbers import is_missing, is_number
from pricing_core.importers.options import BookOptions
from pricing_core.importers.positions import LeftOut, Line, Positions
from pricing_core.importers.report import Column, ImportReport, Rows, Sheet, refusal, shown
from pricing_core.importers.symbols import parse_exercise, parse_right
from pricing_core.importers.times import parse_tenor
from pricing_core.risk.request import MAX_POSITIONS

_TOTAL = re.compile(r"((grand|sub)[- ]?)?totals?\b.*|.*\b(sub-?)?totals?:?|sum( of.*|me|:)|gesamt.*|.*[合小总]计.*")
_WORD_BESIDE = re.compile(r"(?:([A-Za-z]{1,6}) )?(.*?\d\)?)(?: ?([A-Za-z]{1,6}))?")
_OF_AN_OPTION = re.compile(r"(?<!covered )\b(calls?|puts?|straddle|strangle)\b|\d ?[cp]$")
_HARMLESS = ("subtotal", "note", "zero_quantity")


def import_book(data: bytes, options: BookOptions) -> dict[str, Any]:
    report = ImportReport()
    grid = read_grid(data, options, has_book, report)
    tables = find_tables(grid, options, report)
    if (count := sum(len(table.rows) for table in tables)) > 2 * MAX_POSITIONS:
        raise refusal(f"The file has {count:,} rows, and a book's limit is {MAX_POSITIONS:,} positions. Split it.")
    reader = CellReader(grid, [grid.rows[number] for table in tables for number in table.rows], options, report)
    _settle_order(grid, tables, reader)
    book, positions, lost = Positions(options, report), [], []
    for table in tables:
        cells = _TableReader(grid, table, reader, report)
        for at, number in enumerate(table.rows):
            try:
                positions.append(book.of(cells.line(at)))
            except LeftOut as reason:
                report.skip(number, str(reason))
                lost += [] if str(reason) in _HARMLESS else [(number, str(reason))]
    report.settle()
    if not positions:
        raise refusal(f"No row of the file is a position {report.nothing_left(grid)}")
    if len(positions) > MAX_POSITIONS:
        raise refusal(f"The file has {len(positions):,} positions, and the limit is {MAX_POSITIONS:,}. Split it.")
    if lost:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in Counter(each for _, each in lost).most_common(6))
        first = f"row {lost[0][0] + 1}: {shown(', '.join(filter(None, grid.rows[lost[0][0]])))}"
        report.warn("positions_left_out", f"The book lacks lines that may hold risk ({reasons}). The first is {first}.")
    book.describe()
    columns = [column for table in tables for column in table.columns]
    account = report.account(grid, columns, len(tables), len(positions), decimal=reader.decimal, layout="book")
    return {"positions": positions, **account}


def _is_total(cell: str) -> bool:
    """In capitals, NET and ALL are stocks."""
    text = plain(cell[:80])
    return bool(_TOTAL.fullmatch(text) or (not cell.isupper() and re.fullmatch(r"(net|sum|all|gross)( .*|:)?", text)))


def _as_an_amount(cell: str) -> str:
    """Among quotes −999 marks a missing value, but in a book it is a short position."""
    return type(cell)(f"({cell[1:]})") if cell.startswith("-99") and is_missing(cell) else cell


def _settle_order(grid: Sheet, tables: list[Table], reader: CellReader) -> None:
    def cells(meaning: str) -> set[str]:
        columns = ((table, column) for table in tables for column in table.having(meaning))
        return {cell for table, column in columns for cell in column.cells([grid.rows[each] for each in table.rows])}

    dates = cells("expiry")
    symbols = {
        cell for cell in cells("symbol") if has_order(cell) and parse_holding(cell, "mdy") != parse_holding(cell, "dmy")
    }
    reader.settle_order(dates | symbols, (), None if any(map(has_order, dates)) else "how US brokers write symbols")


class _TableReader:
    """One table's rows, in order, since a heading speaks of the rows below it."""

    def __init__(self, grid: Sheet, table: Table, reader: CellReader, report: ImportReport) -> None:
        self._table, self._reader, self._report = table, reader, report
        self._rows: Rows = [list(map(_as_an_amount, grid.rows[number])) for number in table.rows]
        self._exotic = [
            each for each in table.columns if not each.meaning and not each.notes and EXOTIC.search(plain(each.header))
        ]
        self._by_meaning = {column.meaning: table.having(column.meaning) for column in table.columns if column.meaning}
        self._beside: dict[str, list[str]] = {}  # the word beside a number, as in `10 short` and `110C`
        amounts = ("quantity", "long", "short", "strike", "multiplier", "days", "years")
        self._amounts = {name: self._numbers(self._by_meaning[name][0]) for name in amounts if name in self._by_meaning}
        self._dates = self._expiries(self._by_meaning["expiry"][0]) if "expiry" in self._by_meaning else None
        self._held: dict[str, Holding | None] = {}
        self._side: int | None = None
        self._side_is_of_one_kind = False
        self._ticker = ""
        above = next((row for row in reversed(grid.rows[max(table.header - 2, 0) : table.header]) if row), [])
        self._read_heading(above, tickers=False)

    def _numbers(self, column: Column) -> Values:
        cells = column.cells(self._rows)
        parse = parse_right if column.meaning == "strike" else parse_side
        found = [_WORD_BESIDE.fullmatch(cell[:40]) for cell in cells]
        written = ((each[1] or each[3] or "") if each else "" for each in found)
        # Beside a number, `sh` is as likely shares as short.
        words = [word if word and parse(word) and word.lower() != "sh" else "" for word in written]
        self._beside[column.meaning or ""] = words
        bare = [each[2] if each and word else cell for cell, each, word in zip(cells, found, words, strict=True)]
        return self._reader.numbers(column, bare, settable=False)

    def _expiries(self, column: Column) -> Values:
        return self._reader.dates(column, column.cells(self._rows))

    def _cells(self, meaning: str, at: int) -> list[str]:
        """The row's filled cells of that meaning, the best first."""
        row, found = self._rows[at], []
        for column in self._by_meaning.get(meaning, ()):
            if column.index < len(row) and (
                not is_missing(cell := row[column.index]) or (meaning == "side" and cell == "-")
            ):
                column.used = True
                found.append(cell)
        return found

    def _amount(self, meaning: str, at: int) -> float | None:
        if meaning not in self._amounts:
            return None
        values, unreadable = self._amounts[meaning]
        if unreadable[at] or abs(values[at]) > 1e15:
            raise LeftOut(f"unreadable_{'quantity' if meaning in ('long', 'short') else meaning}")
        return None if np.isnan(values[at]) else float(values[at])

    def line(self, at: int) -> Line:
        filled = [cell for cell in self._rows[at] if not is_missing(cell)]
        held, text = self._holding(at)
        is_contract = bool(
            held.treasury or held.kind in ("option", "future") or any(map(is_number, self._cells("strike", at)))
        )
        if not is_contract and self._is_subtotal(filled, at):
            raise LeftOut("subtotal")
        counted = any(self._cells(name, at) for name in ("quantity", "long", "short"))
        # A ticker alone is a heading. Beside such as #N/A, it is a holding that has lost its quantity.
        is_holding = held.root and sum(bool(re.search(r"\w", cell)) for cell in self._rows[at]) > 1
        if not counted and not is_contract and not is_holding:
            self._read_heading(self._rows[at], tickers=True)
            raise LeftOut("note")
        if (
            not is_contract
            and not any(map(is_number, filled))
            and not any(re.search(r"\d", cell) for cell in self._cells("quantity", at))
            and not held.root
        ):
            raise LeftOut("note")
        quantity = self._quantity(at)
        if any(
            cell and not is_missing(cell) and cell != "0"
            for each in self._exotic
            for cell in each.cells([self._rows[at]])
        ):
            raise LeftOut("unsupported_instrument")
        return self._with_columns(held, text, quantity, at)

    def _is_subtotal(self, filled: list[str], at: int) -> bool:
        if any(re.fullmatch(r"(?i)(grand |sub[- ]?)?totals?:?", cell) for cell in filled):
            return True
        # A company's name may start with such a word.
        if any(parse_kind(cell) == "stock" for cell in self._cells("kind", at) if cell != filled[0]):
            return False
        return any(map(_is_total, [*filled[:1], *self._cells("symbol", at)[:1], *self._cells("root", at)[:1]]))

    def _read_heading(self, row: list[str], *, tickers: bool) -> None:
        if len(filled := list(filter(None, row))) != 1:
            return
        bare = re.sub(r"(?i) (calls?|puts?|stocks?|futures?|options?)$", "", text := filled[0])
        if len(text) > 1 and (side := parse_side(bare)):
            self._side, self._side_is_of_one_kind = side, bare != text
        elif self._side_is_of_one_kind and parse_kind(text) in ("stock", "future"):
            self._side = None  # `Short calls` does not speak of the `Stocks` below it, as `Short positions` would.
        elif tickers and text.isupper() and TICKER.fullmatch(plain(text)) and parse_kind(text) == "other":
            self._ticker = text

    def _holding(self, at: int) -> tuple[Holding, str]:
        """Of the row's symbols and descriptions, the one that says the most."""
        cells = self._cells("symbol", at)
        for cell in cells:
            if cell not in self._held:
                self._held[cell] = parse_holding(cell, self._reader.order)
        found = [(held, cell) for cell in cells if (held := self._held[cell])]
        if found:
            return max(found, key=lambda each: (each[0].strike is not None, bool(each[0].treasury or each[0].kind)))
        return Holding(), cells[0] if cells else ""

    def _quantity(self, at: int) -> float:
        quantity = self._amount("quantity", at)
        if quantity is None:
            bought, sold = self._amount("long", at), self._amount("short", at)
            if bought is None and sold is None:
                raise LeftOut("missing_quantity")
            quantity = (bought or 0.0) - abs(sold or 0.0)
        elif words := [*filter(None, [self._beside["quantity"][at]]), *self._cells("side", at)[:1]]:
            sides = set(map(parse_side, words))
            if None in sides:
                raise LeftOut("unreadable_side")
            if len(sides) > 1 or (quantity < 0 and sides == {1}):
                raise LeftOut("conflicting_side")
            quantity = abs(quantity) * (sides.pop() or 0)
        elif quantity > 0 and (self._side or "side" in self._by_meaning):
            quantity *= self._side or 1
            how = "as the heading above it says" if self._side else "as its sign says"
            side = "long" if quantity > 0 else "short"
            message = f"Row {self._table.rows[at] + 1} names no side, and was taken to be {side}, {how}."
            self._report.warn("side_assumed", f"{message} Give every line its side or its sign.", about=str(self._side))
        if quantity == 0:
            raise LeftOut("zero_quantity")
        return quantity

    def _with_columns(self, held: Holding, text: str, quantity: float, at: int) -> Line:
        types = self._cells("kind", at)
        kinds: list[Kind] = [parse_kind(cell) for cell in types]
        written = [*self._cells("right", at), *types, *filter(None, [self._beside.get("strike", [""] * (at + 1))[at]])]
        rights = {right for cell in written if (right := parse_right(cell))}
        kinds += [parse_kind(cell) for cell in self._cells("right", at) if parse_kind(cell) in ("stock", "future")]
        if any(_OF_AN_OPTION.search(plain(cell)) for cell in self._cells("symbol", at)) and not kinds:
            kinds = ["option"]  # A ticker beside such words is not the stock.
        strike, (expiry, month, years) = self._amount("strike", at) or None, self._expiry(at)
        if len(rights | {held.right} - {None}) > 1:
            raise LeftOut("conflicting_terms")
        for ours, theirs in ((strike, held.strike), (expiry, held.expiry)):
            if ours is not None and theirs is not None and abs(ours - theirs) > 1e-9:
                raise LeftOut("conflicting_terms")
        held = held._replace(
            right=next(iter(rights), held.right),
            strike=strike or held.strike,
            expiry=expiry or held.expiry,
            month=month or held.month,
        )
        styles = [parse_exercise(cell) for cell in self._cells("exercise", at)[:1]]
        styles += [parse_exercise(cell.split()[0]) for cell in types if re.match("(?i)american|european", cell)]
        if None in styles and held.strike:
            raise LeftOut("unreadable_exercise")
        named = next(iter(self._cells("root", at)), "")
        if named:
            self._ticker = named
        elif self._ticker and not (held.root or held.treasury or text):
            named = self._ticker
            message = f"Row {self._table.rows[at] + 1} names no underlying, so {shown(named)} was taken from above it."
            self._report.warn("underlying_assumed", f"{message} Fill in every line's.", "columns")
        return Line(
            held,
            kinds,
            text,
            next(iter(self._cells("name", at)), ""),
            named,
            quantity,
            years,
            self._amount("multiplier", at),
            None if not styles or styles[0] is None else bool(styles[0]),
        )

    def _expiry(self, at: int) -> tuple[int | None, int | None, float | None]:
        """A day, a contract month, or years."""
        for cell in self._cells("expiry", at)[:1] if self._dates is not None else ():
            if self._dates is not None and (is_date(cell) or parse_counted_date(cell)) and self._dates.values[at] > 0:
                return int(self._dates.values[at]), None, None
            if month := parse_contract_month(cell):
                return None, int(month), None
            if years := parse_tenor(cell) or (re.fullmatch(r"\d?\.\d+", cell) and float(cell)):
                return None, None, years
            if cell != "0":
                raise LeftOut("unreadable_expiry")
        days = self._amount("days", at)
        return None, None, self._amount("years", at) if days is None else days / 365

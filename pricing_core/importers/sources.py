"""The columns and banners of a table of quotes, read into its lines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pricing_core.importers.cells import CellReader, Values
from pricing_core.importers.layout import Layout
from pricing_core.importers.lines import Lines
from pricing_core.importers.names import read_name
from pricing_core.importers.report import Column, Rows, Sheet
from pricing_core.importers.sections import Sections

_LARGEST = 1e15
_MAY_BE_IN_PERCENT = ("implied_vol", "rate", "dividend_yield")


def read_amounts(reader: CellReader, column: Column, cells: list[str]) -> Values:
    premium = column.meaning in ("bid", "ask", "price")
    values, unreadable = reader.numbers(column, cells, 64 if premium else 32, settable=premium)
    unreadable |= np.abs(values) > _LARGEST
    return Values(np.where(unreadable, np.nan, values), unreadable)


@dataclass
class Sources:
    grid: Sheet
    layout: Layout
    rows: Rows  # those that have a strike
    reader: CellReader
    sections: Sections
    lines: Lines

    def amounts(self, column: Column, cells: list[str]) -> Values:
        return read_amounts(self.reader, column, cells)

    def read(self, meaning: str, read: Callable[[Column, list[str]], Values]) -> None:
        columns = self.layout.having(meaning)
        if not columns:
            return
        read_once: dict[Column | None, Values] = {c: read(c, c.cells(self.rows)) for c in columns}
        read_once[None] = Values(np.full(len(self.rows), np.nan), np.zeros(len(self.rows), bool))
        values, unreadable = map(
            np.concatenate, zip(*(read_once[leg.columns.get(meaning)] for leg in self.layout.legs), strict=True)
        )
        for column in columns:
            column.used = True
            if count := int(read_once[column].unreadable.sum()):
                column.note(f"{count:,} cell(s) could not be read")
        self.lines.fill(meaning, values, str(columns[0]))
        self.lines[f"unreadable_{meaning}"] = unreadable.astype(float)
        if meaning not in _MAY_BE_IN_PERCENT:
            return
        if any("%" in cell for column in columns for cell in column.cells(self.rows)):
            self.lines.in_decimals.add(meaning)
            self._divide_unsigned(meaning)
        elif read_name(columns[0].header).unit == "percent":
            self.lines.in_percent.add(meaning)

    def _divide_unsigned(self, meaning: str) -> None:
        """A 25 typed among such as 24% is in percent too."""
        columns, values = [leg.columns.get(meaning) for leg in self.layout.legs], self.lines[meaning]
        signed = np.array(
            ["%" in cell for each in columns for cell in (each.cells(self.rows) if each else [""] * len(self.rows))]
        )
        known = np.abs(values[signed & ~np.isnan(values)])
        if known.size and (large := ~signed & (np.abs(values) > 10 * np.median(known))).any():
            values[large] /= 100
            for column in filter(None, columns):
                column.note("large cells with no percent sign were divided by 100 too")

    def from_banners(self, name: str, meaning: str, how: str = "") -> None:
        if not self.lines.has(meaning) and (found := self.sections.values(name)):
            self.lines.fill(meaning, np.tile(found[0], len(self.layout.legs)), how + found[1])
            if self.sections.values(f"{name}_percent"):
                self.lines.in_decimals.add(meaning)

    def cells(self, *meanings: str) -> set[str]:
        return {cell for column in self.layout.having(*meanings) for cell in column.cells(self.rows)}

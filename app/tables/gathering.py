"""From a table's cells to lines of quotes, taking each thing from a column, a symbol or a banner, in that order."""

import re
from collections.abc import Callable

import numpy as np

from app.tables.cells import CellReader, Floats, Values, read_each, sample_of, share_that
from app.tables.dates import has_order, is_date, parse_counted_date
from app.tables.grids import fitting_rows
from app.tables.layout import Layout, Leg
from app.tables.ledger import Column, Grid, Ledger, Rows, shown
from app.tables.lines import SIDES, Lines, no_quotes
from app.tables.names import read_name
from app.tables.numbers import is_missing, is_number
from app.tables.options import QuoteKind, QuoteOptions
from app.tables.sections import Sections
from app.tables.symbols import CALL, PUT, Symbol, parse_exercise, parse_right, parse_symbol

KINDS: dict[QuoteKind, tuple[str, ...]] = {
    "bid_ask": ("bid", "ask"),
    "price": ("price",),
    "implied_vol": ("implied_vol",),
}
_SUFFIXED = re.compile(r"(.*\d) ?([CP])")
_TENOR = re.compile(r"(\d{1,4}(?:\.\d{1,4})?) ?([dwmy])[a-z]{0,5}", re.ASCII | re.IGNORECASE)
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_LARGEST = 1e15
_MOST_YEARS = 30


class Gathering:
    def __init__(self, grid: Grid, layout: Layout, options: QuoteOptions, ledger: Ledger) -> None:
        self._layout, self._options, self._ledger = layout, options, ledger
        numbers = fitting_rows(grid, max(layout.header_rows, default=-1) + 1, len(layout.columns), ledger)
        rows = [grid.rows[number] for number in numbers]
        self.reader = CellReader(grid, rows, options, ledger)
        self._symbols: dict[str, Symbol | None] = {"": None}
        found = [self._contracts(leg, rows) for leg in layout.legs]
        quoted = np.any([contracts["strike"] > 0 for contracts in found], axis=0)
        self._numbers = np.array(numbers, int)[quoted].tolist()
        self.sections = Sections(grid, layout, self._numbers, np.array(numbers, int)[~quoted].tolist(), ledger)
        if not self._numbers:
            raise no_quotes(grid, ledger)
        self._rows = [grid.rows[number] for number in self._numbers]
        self.lines = lines = Lines(grid, ledger)
        lines["row"] = np.tile(np.array(self._numbers, float), len(layout.legs))
        sides = [SIDES.index(leg.side) for leg in layout.legs] if len(layout.legs) > 1 else [0]
        lines["side"] = np.repeat(np.array(sides, float), len(self._rows))
        for name in ("strike", "right", "in_symbol", "day_assumed"):
            lines[name] = np.concatenate([contracts[name][quoted] for contracts in found])

    def gather(self) -> QuoteKind:
        """Fills `lines`, and says which kind of quote they hold."""
        kind = self._quoted()
        self._rights(kind)
        self._times(kind)
        self._from_banners("right", "right")
        self._market()
        self._roots()
        self._read("volume", self._amounts)
        if self._options.exercise is None:
            self._read("exercise", lambda _, cells: read_each(cells, parse_exercise))
        return kind

    def _read(self, meaning: str, read: Callable[[Column, list[str]], Values]) -> None:
        columns = self._layout.having(meaning)
        if not columns:
            return
        read_once: dict[Column | None, Values] = {c: read(c, c.cells(self._rows)) for c in columns}
        read_once[None] = Values(np.full(len(self._rows), np.nan), np.zeros(len(self._rows), bool))
        values, unreadable = map(
            np.concatenate, zip(*(read_once[leg.columns.get(meaning)] for leg in self._layout.legs), strict=True)
        )
        for column in columns:
            column.used = True
            if count := int(read_once[column].unreadable.sum()):
                column.note(f"{count:,} cell(s) could not be read")
        self.lines.fill(meaning, values, str(columns[0]))
        self.lines[f"unreadable_{meaning}"] = unreadable.astype(float)
        if any("%" in cell for column in columns for cell in column.cells(sample_of(self._rows))):
            self.lines.in_decimals.add(meaning)
        elif read_name(columns[0].header).unit == "percent":
            self.lines.in_percent.add(meaning)

    def _amounts(self, column: Column, cells: list[str]) -> Values:
        premium = column.meaning in ("bid", "ask", "price")
        values, unreadable = self.reader.numbers(column, cells, 64 if premium else 32, settable=premium)
        unreadable |= np.abs(values) > _LARGEST
        return Values(np.where(unreadable, np.nan, values), unreadable)

    def _symbols_of(self, leg: Leg, rows: Rows) -> list[Symbol | None]:
        if "symbol" not in leg.columns:
            return [None] * len(rows)
        leg.columns["symbol"].used = True
        cells = leg.columns["symbol"].cells(rows)
        self._symbols |= {cell: parse_symbol(cell) for cell in set(cells) - self._symbols.keys()}
        return list(map(self._symbols.__getitem__, cells))

    def _contracts(self, leg: Leg, rows: Rows) -> dict[str, Floats]:
        nothing = (None,) * 4
        parts = [(s.strike, s.right, s.expiry, s.day_assumed) if s else nothing for s in self._symbols_of(leg, rows)]
        strike, right, expiry, day_assumed = np.array(parts, float).reshape(-1, 4).T
        if column := leg.columns.get("strike"):
            cells = column.cells(rows)
            if suffixed := {cell: found for cell in set(cells) if (found := _SUFFIXED.fullmatch(cell))}:
                column.note("the letter after a strike is its right")
                rights = np.array(
                    [parse_right(suffixed[cell][2]) if cell in suffixed else None for cell in cells], float
                )
                right = np.where(np.isnan(rights), right, rights)
                cells = [suffixed[cell][1] if cell in suffixed else cell for cell in cells]
            written, unreadable = self._amounts(column, cells)
            strike = np.where(np.isnan(written) & ~unreadable, strike, written)
        return {"strike": strike, "right": right, "in_symbol": expiry, "day_assumed": day_assumed}

    def _quoted(self) -> QuoteKind:
        """Bids and asks are preferred, unless there are hardly any, as in a download made after the close."""
        offered = [kind for kind, meanings in KINDS.items() if all(map(self._layout.having, meanings))]
        if not offered or self._options.quote not in (None, *offered):
            choices = f"Set options.quote to {' or '.join(offered)}, or name" if offered else "Name"
            wanted = " and ".join(KINDS[self._options.quote or "bid_ask"])
            message = f"The file has no columns for {wanted}. {choices} them in options.columns."
            self._ledger.need("quote" if offered else "columns", message)
            self._ledger.settle()
        counts = {}
        for kind in [self._options.quote] if self._options.quote else offered:
            for meaning in KINDS[kind]:
                self._read(meaning, self._amounts)
            counts[kind] = int(np.all([self.lines[meaning] > 0 for meaning in KINDS[kind]], axis=0).sum())
            if 10 * counts[kind] > self.lines.size:
                break
        best = max(counts, key=counts.__getitem__)
        if best != (first := next(iter(counts))):
            message = (
                f"Only {counts[first]:,} rows have a {first} quote, so {best} was read. Set options.quote to choose."
            )
            self._ledger.warn("other_quote_read", message, "quote")
        for kind in offered:
            for column in self._layout.having(*KINDS[kind]) if kind != best else ():
                column.used = False
                column.note(f"{best} was read; options.quote can choose {kind}")
        self._ledger.fact("quote", best, "options.quote" if self._options.quote else self.lines.sources[KINDS[best][0]])
        return best

    def _rights(self, kind: QuoteKind) -> None:
        lines, from_symbols = self.lines, self.lines.pop("right")
        self._read("right", lambda _, cells: read_each(cells, parse_right))
        lines.fill("right", from_symbols, "the symbols")
        if len(self._layout.legs) == 1:
            if not lines.has("right") and (only := parse_right(self._layout.legs[0].side)):
                lines.fill("right", only, "the headers")
            return
        sides = np.where(lines["side"] == SIDES.index("call"), CALL, PUT).astype(float)
        if lines.has("right"):
            agreement = np.nansum(lines["right"] * sides)
        elif self._layout.sides_labelled:
            agreement = 1.0
        else:
            # A call is worth less at a higher strike, and a put more.
            steps = np.sign(np.diff(lines[KINDS[kind][-1]])) * np.sign(np.diff(lines["strike"]))
            agreement = 1.0 if kind == "implied_vol" else -np.nansum(steps * sides[1:])
            self._ledger.fact("calls", "on the left" if agreement >= 0 else "on the right", "the slope of the prices")
        if agreement < 0:
            sides, lines["side"] = -sides, 3 - lines["side"]
            for column in self._layout.columns:
                column.right = column.right and ("put" if column.right == "call" else "call")
        lines.fill("right", sides, "the headers")

    def _from_banners(self, name: str, meaning: str, how: str = "") -> None:
        if not self.lines.has(meaning) and (found := self.sections.values(name)):
            self.lines.fill(meaning, np.tile(found[0], len(self._layout.legs)), how + found[1])
            if self.sections.values(f"{name}_percent"):
                self.lines.in_decimals.add(meaning)

    def _cells(self, *meanings: str) -> set[str]:
        return {cell for column in self._layout.having(*meanings) for cell in column.cells(self._rows)}

    def _times(self, kind: QuoteKind) -> None:
        lines, layout, options = self.lines, self._layout, self._options
        expiries, trades, banners = self._cells("expiry"), self._cells("last_trade"), set(self.sections.texts)
        some = sample_of(sorted(expiries))
        dates = share_that(lambda cell: is_date(cell) or parse_counted_date(cell), some) >= 0.5
        terms = not dates and share_that(lambda cell: is_number(cell) or _TENOR.fullmatch(cell), some) >= 0.5
        # A symbol's date has only one reading.
        by_symbol = lines.has("in_symbol") and (not dates or any(map(has_order, some)))
        undated = options.as_of is None and not layout.having("as_of")
        no_expiry = options.expiry is None and not (by_symbol or dates or terms or layout.having("days", "years"))

        needed = self._cells("as_of") | (expiries if dates and not by_symbol else set())
        needed |= banners if undated or no_expiry else set()
        needed |= trades if undated or kind == "price" else set()
        self.reader.settle_order(needed, expiries | trades | banners, self.sections.from_the_us())
        self.sections.read(self.reader, dates_are_expiries=no_expiry)

        self._day(kind)
        if by_symbol:
            lines.fill("expiry", lines["in_symbol"], "the symbols")
        elif not terms:
            self._read("expiry", self.reader.dates)
        self._from_banners("expiry", "expiry")
        unplaced = options.as_of is None and not lines.has("as_of") and not isinstance(options.expiry, float)
        if not lines.has("expiry") or (unplaced and layout.having("days", "years")):
            self._terms(terms)

    def _day(self, kind: QuoteKind) -> None:
        self._read("as_of", self.reader.dates)
        self._from_banners("counted_back", "as_of", "the expiry less the days left, in ")
        self._from_banners("as_of", "as_of")
        undated = self._options.as_of is None and not self.lines.has("as_of")
        if undated and (bare := self.sections.values("date")):
            self._from_banners("date", "as_of")
            message = f"The date in {bare[1]} was taken to be the day of the quotes. If not, set options.as_of."
            self._ledger.warn("date_assumed", message, "as_of")
        if undated or kind == "price":
            self._read("last_trade", self._last_trades)

    def _last_trades(self, column: Column, cells: list[str]) -> Values:
        """A time with no date is of the day itself, so it is not stale."""
        return self.reader.dates(column, ["" if re.match(r"\d\d?:\d\d", cell) else cell for cell in cells])

    def _terms(self, in_expiry_column: bool) -> None:
        """Expiries given as a time to run."""
        lines = self.lines
        meaning = next((each for each in ("days", "years") if self._layout.having(each)), "expiry")
        if meaning == "expiry" and not in_expiry_column:
            return
        dates = lines.pop("expiry", None)
        self._read(meaning, self._years)
        if meaning == "days" and dates is not None and lines.has("days"):
            days = np.unique(np.round(np.floor(dates) - 365 * lines["days"], 6))
            if (days % 1 == 0).all() and days.min() > 700_000:
                lines["expiry"] = dates
                lines.fill(
                    "as_of", np.round(np.floor(dates) - 365 * lines["days"]), f"the expiry less {lines.sources['days']}"
                )
                return
        lines["expiry"], lines["unreadable_expiry"] = lines[meaning], lines[f"unreadable_{meaning}"]
        lines.sources["expiry"], lines.dated = lines.sources[meaning], False

    def _years(self, column: Column, cells: list[str]) -> Values:
        def tenor(cell: str) -> float | None:
            found = _TENOR.fullmatch(cell)
            return float(found[1]) * _YEARS[found[2].lower()] if found else None

        if any(_TENOR.fullmatch(cell) for cell in sample_of(cells)):
            column.note("read as tenors")
            return read_each(cells, tenor)
        values, unreadable = self._amounts(column, cells)
        known, unit = values[~np.isnan(values)], column.meaning
        if unit == "expiry":
            unit = "years" if (known % 1 != 0).any() and known.max() <= _MOST_YEARS else None
        if unit is None:
            example = shown(next((cell for cell in cells if not is_missing(cell)), ""))
            mapping = f'{{"#{column.index + 1}": "days"}}'
            message = f"{example} in {column} is not a date, and may be days or years. Set options.columns to {mapping}"
            self._ledger.need("columns", f'{message}, or to "years"; or give dates with their year in full.')
        column.note("read as years" if unit == "years" else "read as calendar days, of which 365 make a year")
        return Values(values if unit == "years" else values / 365, unreadable)

    def _market(self) -> None:
        lines, options = self.lines, self._options
        wanted = [name for name in ("rate", "dividend_yield") if getattr(options, name) is None]
        wanted += ["spot", "future"] if options.spot is None and options.future is None else []
        for meaning in wanted:
            self._read(meaning, self._amounts)
        if "spot" in wanted and not lines.has("spot") and all(map(self._layout.having, ("spot_bid", "spot_ask"))):
            self._read("spot_bid", self._amounts)
            self._read("spot_ask", self._amounts)
            mid = np.round((lines["spot_bid"] + lines["spot_ask"]) / 2, 12)
            both = (lines["spot_bid"] > 0) & (lines["spot_ask"] > 0)
            lines.fill("spot", np.where(both, mid, np.nan), f"the mid of {lines.sources['spot_bid']} and its ask")
        for meaning in wanted:
            self._from_banners(meaning, meaning)
            if meaning in ("spot", "future") and meaning in lines:
                lines[meaning][~(lines[meaning] > 0)] = np.nan

    def _roots(self) -> None:
        """In a file with no expiries, each month in the symbols counts as a root, so that none are mixed."""
        names: list[str] = []
        apart = not self.lines.has("expiry")
        for leg in self._layout.legs:
            if "root" in leg.columns and "symbol" not in leg.columns:
                leg.columns["root"].used = True
                names += [cell.upper().lstrip("^$._") for cell in leg.columns["root"].cells(self._rows)]
            else:
                names += [s.root + s.series * apart if s else "" for s in self._symbols_of(leg, self._rows)]
        codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
        self.lines.roots, self.lines["root"] = list(codes), np.array([codes[name] for name in names], float)

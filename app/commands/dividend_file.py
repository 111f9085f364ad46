"""A table of dividends. One that is lost or misdated changes a price, so whatever is in doubt is refused."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from app.commands.running import Exit, Session, say, stop
from app.commands.series import SeriesFile, matching
from app.commands.values import read_bytes

# These match a header without its case, spaces and punctuation.
_EX_DATE = re.compile(r"(dividend)?ex(div|dividend)?(eff)?(date|day|dt)|exdiv|extag|(除权)?除息日期?")
_OTHER_DATE = re.compile(r"pay|paid|record|declar|announce")
_SYMBOL = re.compile(r"symbol|(stock|underlying)?ticker|(stock|underlying|ticker)symbol|root|underlying|stock")
_CASH = re.compile(r"amount|cash|dividends?|divs?|dps", re.IGNORECASE)
_PROPORTIONAL = re.compile(r"proportional|fraction", re.IGNORECASE)
_NOT_CASH = re.compile(r"%|yield|percent|pct|growth|proportional|fraction", re.IGNORECASE)
_HOLD_NO_DIVIDEND = ("blank", "title", "banner", "footer")
_MOST_LISTED = 20


def read_dividends(path: Path, symbol: str | None, session: Session) -> list[tuple[Any, float, float]]:
    """The ex-date, the cash and the fraction of each."""
    content = read_bytes(path)
    meanings = _meanings(path, session.client.import_series(content)["understood"]["columns"])
    table = SeriesFile(path, session, content, columns=meanings or None)
    cash, proportional = _amounts(table)
    if table.dates is None or not (cash or proportional):
        stop(Exit.USAGE, f"{path} needs a column of ex-dates, and one called amount or proportional.")
    for row in table.skipped:
        is_anothers = symbol is not None and _key(symbol) not in map(_key, row["text"].split(","))
        if row["reason"] not in _HOLD_NO_DIVIDEND and not (is_anothers and table.names(numeric=False)):
            fault = f"Row {row['row']} of {path} lacks an ex-date or an amount that can be read: {row['text']}."
            stop(Exit.USAGE, f"{fault} Mend it, or drop the row.")
    amounts = (table.columns[each] if each else [None] * len(table.dates) for each in (cash, proportional))
    rows = [row[1:] for row in zip(_wanted(table, symbol), table.dates, *amounts, strict=True) if row[0]]
    if empty := [day for day, *values in rows if values == [None, None]]:
        stop(Exit.USAGE, f"{path} has no amount for {empty[0]}. Give it, or drop the row.")
    say(f"Read {len(rows)} dividends, from {rows[0][0]} to {rows[-1][0]}.")
    return [(day, amount or 0.0, fraction or 0.0) for day, amount, fraction in rows]


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def _meanings(path: Path, columns: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """What the reader of histories cannot know: which of the dates is the ex-date, and some names for a stock."""
    headers = [each["header"] for each in columns]
    meanings = {header: "contract" for header in headers if _SYMBOL.fullmatch(_key(header))}
    if ex_dates := [header for header in headers if _EX_DATE.fullmatch(_key(header))]:
        return meanings | {ex_dates[0]: "date"}
    dating = next((each["header"] for each in columns if each["meaning"] == "date"), "")
    if _OTHER_DATE.search(_key(dating)):
        stop(Exit.USAGE, f"{path} is dated by {dating}. It needs a column called ex-date.")
    return meanings


def _amounts(table: SeriesFile) -> tuple[str | None, str | None]:
    """The headers of the cash and of the fraction."""
    proportional = table.find(_PROPORTIONAL)
    notes = {each["header"]: each["note"] or "" for each in table.understood["columns"]}
    names = [name for name in table.names(numeric=True) if not _NOT_CASH.search(name)]
    candidates = matching(_CASH, names)
    if len(candidates) > 1:
        stop(Exit.USAGE, f"{table.path} has the columns {', '.join(candidates)}. Call only the dividend amount.")
    cash = next(iter(candidates), None)
    if cash and "percent signs" in notes.get(cash, ""):
        stop(Exit.USAGE, f"{cash} in {table.path} has percentages. Put those in a column called proportional.")
    # Beside the other kind of amount, such a cell would count as nothing.
    for name in filter(None, (cash, proportional)):
        if "could not be read" in notes.get(name, ""):
            stop(Exit.USAGE, f"{name} in {table.path} has cells that are not numbers. Mend them, or leave them empty.")
    return cash, proportional


def _wanted(table: SeriesFile, symbol: str | None) -> list[bool]:
    """Whether each row is of this stock."""
    count = len(table.dates or ())
    only = next((fact["value"] for fact in table.understood["facts"] if fact["name"] == "contract"), None)
    symbols: list[Any] = next((table.columns[name] for name in table.names(numeric=False)), [only] * count)
    if not any(symbols):
        if symbol is not None:
            stop(Exit.USAGE, f"{table.path} has no column called symbol. Add one, or leave out --dividend-symbol.")
        return [True] * count
    if not all(symbols):
        stop(Exit.USAGE, f"{table.path} has the dividends of several stocks, and a row with no symbol. Give it one.")
    keys = [_key(each) for each in symbols]
    if len(set(keys)) > 1 if symbol is None else _key(symbol) not in keys:
        listed = ", ".join(sorted(set(symbols))[:_MOST_LISTED])
        stop(Exit.USAGE, f"{table.path} has the dividends of {listed}. Pick one with --dividend-symbol.")
    return [symbol is None or key == _key(symbol) for key in keys]

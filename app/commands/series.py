"""A file of dated values, and which of its columns is meant."""

import re
from pathlib import Path
from typing import Any

from app.commands.running import Exit, Session, say, stop
from app.commands.values import given, read_bytes

# In order of preference.
_PRICES = [
    re.compile(names, re.IGNORECASE)
    for names in (r"adj.{0,6}close", "close|closing|收盘价?", "settle(ment)?|last|prices?")
]
_IMPLIED_VOLS = re.compile(r"implied.?vol\w*|iv|vix|vol", re.IGNORECASE)
_MOST_AS_A_DECIMAL = 3.0


def matching(words: re.Pattern[str], headers: list[str]) -> list[str]:
    """The headers that are one of these words, or else those that have one."""
    whole = [header for header in headers if words.fullmatch(header.strip())]
    return whole or [header for header in headers if any(map(words.fullmatch, re.split(r"[\W_]+", header)))]


class SeriesFile:
    def __init__(self, path: Path, session: Session, content: bytes | None = None, **options: Any) -> None:
        imported = session.client.import_series(content or read_bytes(path), **given(**options))
        session.warn(imported["warnings"])
        if skipped := imported["skipped"]:
            say(f"Skipped {len(skipped):,} rows of {path}. `fairstrike import --series` says why.")
        self.path, self.dates, self.skipped, self.understood = path, imported["dates"], skipped, imported["understood"]
        self.columns: dict[str, list[Any]] = dict(imported["columns"])

    def names(self, *, numeric: bool) -> list[str]:
        return [name for name, cells in self.columns.items() if any(isinstance(each, str) for each in cells) != numeric]

    def find(self, words: re.Pattern[str]) -> str | None:
        """The column of numbers that these words name, if there is just one."""
        found = matching(words, self.names(numeric=True))
        return found[0] if len(found) == 1 else None

    def values(self, name: str | None, flag_name: str = "--column") -> list[Any]:
        """The named column; else the only one, or the closing prices."""
        names = self.names(numeric=True)
        guesses = names if len(names) == 1 else [self.find(words) for words in _PRICES]
        if (chosen := name or next(filter(None, guesses), None)) not in names or chosen is None:
            stop(Exit.USAGE, f"{self.path} has the columns {', '.join(names)}. Name one with {flag_name}.")
        if name is None and len(names) > 1:
            say(f"Read the column {chosen} of {self.path}. {flag_name} picks another.")
        return self.columns[chosen]

    def implied_vols(self, name: str | None) -> list[Any] | None:
        """As decimals. `Vol` is as often a volume, so it is read only if it is named."""
        if name is None and ((name := self.find(_IMPLIED_VOLS)) is None or name.lower().strip(". ") == "vol"):
            return None
        cells = self.values(name, "--vol-column")
        in_percent = min((each for each in cells if each is not None), default=0.0) > _MOST_AS_A_DECIMAL
        say(f"Read implied volatilities from the column {name}{', in percent' * in_percent}.")
        return [each and each / 100 for each in cells] if in_percent else cells

"""What an option's symbol, or a word for its right, says about it."""

import re
from typing import Literal, NamedTuple

from pricing_core.importers.dates import MONTHS, ordinal, plain, third_friday

CALL, PUT = 1, -1
_RIGHTS = dict.fromkeys(("c", "ce", "call", "calls", "购", "认购", "看涨", "买权"), CALL)
_RIGHTS |= dict.fromkeys(("p", "pe", "put", "puts", "沽", "认沽", "看跌", "卖权"), PUT)
_FLAGS = dict.fromkeys(("true", "1", "1.0"), True) | dict.fromkeys(("false", "0", "0.0"), False)
_EXERCISES = dict.fromkeys(("e", "eu", "european", "欧式"), 0) | dict.fromkeys(("a", "am", "american", "美式"), 1)

_ROOT, _STRIKE, _RIGHT = r"(?P<root>[a-z][a-z0-9]{0,6}?)", r"(?P<strike>\d{1,7}(?:\.\d{1,4})?)", r"(?P<right>[cp])"
_YEAR, _MONTH, _DAY, _NAMED = r"(?P<year>\d\d)", r"(?P<month>\d\d)", r"(?P<day>\d\d)", r"(?P<named>[a-z]{3})"
_COIN = r"(?P<root>[a-z0-9]{2,6}(?:[-_]usd[ct]?)?)"
_US_FORMS = (
    rf"(?:o:)?{_ROOT} ?{_YEAR}{_MONTH}{_DAY}{_RIGHT}(?P<thousandths>\d{{8}})",  # OCC: SPXW220207C02400000
    rf"[.-]?{_ROOT} ?{_YEAR}{_MONTH}{_DAY}{_RIGHT}{_STRIKE}",  # brokers: .SPY240119C470
    # CBOE until 2019, where one letter is both month and right: 11 Jan 1075.00 (SPXW1128A1075-E)
    rf"(?:[^(]*\()?{_ROOT}{_YEAR}{_DAY}(?P<letter>[a-x]){_STRIKE}(?:-\w{{1,2}})?\)?",
    # CBOE until 2010, with no day: 09 Mar 700.00 (SPZ CT-E)
    rf"{_YEAR} {_NAMED} {_STRIKE} \([a-z]{{1,4}} ?(?P<letter>[a-x])[a-z](?:-\w{{1,2}})?\)",
    rf"[$^]?{_ROOT}\|20{_YEAR}{_MONTH}{_DAY}\|{_STRIKE}w?{_RIGHT}",  # Barchart: AAPL|20250620|235.00P
    rf"{_ROOT} us {_MONTH}/{_DAY}/{_YEAR} {_RIGHT}{_STRIKE}(?: equity)?",  # AAPL US 12/20/24 C250 Equity
    rf"{_ROOT} (?P<day>\d\d?){_NAMED}{_YEAR} {_STRIKE} {_RIGHT}",  # SPY 19JAN24 470 C
)
_COIN_FORMS = (
    rf"{_COIN}-(?P<day>\d\d?){_NAMED}{_YEAR}-{_STRIKE}-{_RIGHT}(?:-usd[ct])?",  # Deribit: BTC-26JUN26-8000-C
    rf"{_COIN}-{_YEAR}{_MONTH}{_DAY}-{_STRIKE}-{_RIGHT}",  # OKX: BTC-USD-260626-8000-C
)
_CHINESE_FORMS = (
    # Shanghai: 510050C2409M02500. Any letter but M marks an adjusted contract, whose strike is no longer this.
    rf"(?P<root>\d{{6}}){_RIGHT}(?P<series>\d{{4}})(?:m(?P<thousandths>\d{{5,6}})|(?P<adjusted>[a-l])\d{{5,6}})(?:\.[a-z]+)?",
    rf"(?P<root>[ihm]o)(?P<series>\d{{4}})-?{_RIGHT}-?{_STRIKE}(?:\.[a-z]+)?",  # IO2409-C-3500.CFX
)
_OTHER_FORMS = (
    rf"(?P<root>[a-z]{{1,2}})(?P<series>\d{{3,4}})-?{_RIGHT}-?{_STRIKE}(?:\.[a-z]+)?",  # m2409-C-3500.DCE
    rf"{_ROOT} (?:[a-z]{{2}} )?{_MONTH}/{_DAY}/{_YEAR} {_RIGHT}{_STRIKE}(?: [a-z]+)?",  # SPX 12/20/24 C4500 Index
    rf"{_ROOT}[- ](?P<day>\d\d?){_NAMED}{_YEAR}[- ]{_STRIKE}[- ]{_RIGHT}",
    rf"(?P<root>[a-z0-9]{{1,4}}?)(?P<series>[fghjkmnquvxz]\d\d?)\|{_STRIKE}{_RIGHT}",  # Barchart: ZNH5|110C
)
# Where an option is listed, as far as that fixes its exercise and its hours. `china` is its ETFs and indices.
Venue = Literal["us", "coin", "china", ""]
_BY_VENUE: dict[Venue, tuple[str, ...]] = {
    "us": _US_FORMS,
    "coin": _COIN_FORMS,
    "china": _CHINESE_FORMS,
    "": _OTHER_FORMS,
}
_FORMS = [(re.compile(form, re.ASCII), venue) for venue, forms in _BY_VENUE.items() for form in forms]
# 50ETF购9月2500, and 华夏上证50ETF期权2506认沽3.00
_CHINESE_NAME = re.compile(
    rf"(?P<root>\w{{1,20}}?)(?:期权(?P<series>\d{{4}}))?认?(?P<right>[购沽])(?P<months>(?:\d{{4}}年)?\d\d?月)?{_STRIKE}"
    r"(?P<adjusted>a)?"
)
_LONGEST = 64


class Symbol(NamedTuple):
    root: str
    right: int
    strike: float | None
    expiry: int | None  # a day's ordinal
    series: str  # the contract month, where the day is not given
    day_assumed: bool
    venue: Venue
    adjusted: bool  # after a dividend, so that a Chinese ETF's option is no longer for 10,000 shares


def parse_right(cell: str) -> int | None:
    return _RIGHTS.get(plain(cell).removesuffix("期权").removesuffix(" options").removesuffix(" option"))


def parse_flag(cell: str) -> bool | None:
    return _FLAGS.get(plain(cell))


def parse_morning(cell: str) -> bool | None:
    """Whether a contract settles at the open."""
    return {"a": True, "am": True, "p": False, "pm": False}.get(plain(cell), parse_flag(cell))


def parse_exercise(cell: str) -> int | None:
    """1 for American."""
    return _EXERCISES.get(plain(cell))


def parse_symbol(cell: str) -> Symbol | None:
    text = plain(cell[: _LONGEST + 1])
    named: Venue = "china" if "etf" in text else ""
    for form, venue in _FORMS if text.isascii() else [(_CHINESE_NAME, named)]:
        if found := form.fullmatch(text):
            return _symbol({name: value for name, value in found.groupdict().items() if value}, venue)
    return None


def _symbol(parts: dict[str, str], venue: Venue) -> Symbol | None:
    if "letter" in parts:
        is_put, month = divmod(ord(parts["letter"]) - ord("a"), 12)
        right, month = PUT if is_put else CALL, month + 1
    else:
        right, month = _RIGHTS[parts["right"]], int(parts.get("month", MONTHS.get(parts.get("named", ""), 0)))
    expiry = None
    if "year" in parts:
        if (expiry := ordinal(int(parts["year"]), month, int(parts.get("day", 1)))) is None:
            return None
        if "day" not in parts:
            expiry = third_friday(expiry)
    strike = int(parts["thousandths"]) / 1000 if "thousandths" in parts else float(parts.get("strike", 0)) or None
    series = parts.get("series") or parts.get("months", "")
    day_assumed = bool(expiry) and "day" not in parts
    root = parts.get("root", "").upper()
    return Symbol(root, right, strike, expiry, series.upper(), day_assumed, venue, "adjusted" in parts)

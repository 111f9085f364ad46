"""Dates as people write them. A moment is held as a day's ordinal, plus the time of day as a fraction."""

import re
import unicodedata
from calendar import FRIDAY
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from zoneinfo import ZoneInfo

from pricing_core.importers.options import DateOrder

# CBOE stamps a download in the language of the browser.
_MONTH_NAMES = (
    "jan january januar janv janvier enero janeiro gennaio januari stycznia января ocak",
    "feb february februar févr février febrero fevereiro febbraio februari lutego февраля şubat",
    "mar march mär märz mrz mars marzo março maart marts marca марта mart",
    "apr april avr avril abril aprile kwietnia апреля nisan",
    "may mai mayo maio maggio mei maj maja мая mayıs",
    "jun june juni juin junio junho giugno czerwca июня haziran",
    "jul july juli juil juillet julio julho luglio lipca июля temmuz",
    "aug august août agosto augustus augusti sierpnia августа ağustos",
    "sep sept september septembre septiembre setembro settembre września сентября eylül",
    "oct october okt oktober octobre octubre outubro ottobre października октября ekim",
    "nov november novembre noviembre novembro listopada ноября kasım",
    "dec december dez dezember déc décembre diciembre dezembro dicembre grudnia декабря aralık",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = rf"(?:{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
_DAY, _YEAR, _GAP = r"\d\d?(?:st|nd|rd|th)?", r"(?:\d{4}|'?\d\d)", r"(?: de |[-/., ]{0,2})"
_IN_DIGITS = r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)"
_SPELLINGS = (
    r"(?P<year_first>\d{4}(?:[-/.]|\s?[年년]\s?)\d\d?(?:[-/.]|\s?[月월]\s?)\d\d?[日일]?)",
    r"(?P<compact>(?:19|20|21)\d{6})(?:[.,]0+)?",
    rf"(?P<in_digits>{_IN_DIGITS})",
    rf"(?P<year_month_day>\d{{4}}{_GAP}{_MONTH}{_GAP}{_DAY})",
    rf"(?P<day_month_year>{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR})",
    rf"(?P<month_day_year>{_MONTH}{_GAP}{_DAY}[-/., ]{{1,2}}{_YEAR})",
)
_DATE = rf"(?:{'|'.join(_SPELLINGS)})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]m)?"
_TIME = re.compile(_CLOCK)
# After the time comes a zone. Barchart marks an expiry as weekly or monthly.
_CELL = re.compile(
    rf"'?{_WEEKDAY}{_DATE}(?:(?:t|,? (?:at |@ )?){_CLOCK} ?[a-z]{{0,4}} ?(?:[-+]\d\d?(?::?\d\d)?)?|z| ?\(\w{{1,9}}\))?"
)
_IN_TEXT = re.compile(rf"(?<![0-9a-z.]){_DATE}(?![0-9]|\.[0-9])")
_AMBIGUOUS = re.compile(rf"(?<![\d/.-]){_IN_DIGITS}(?!\d)")
_PARTS = re.compile(r"\d+|[^\W\d]{3,}")
_A_MONTH = re.compile(r"(\d{4})[-/m年](\d\d?)月?")
_A_NAMED_MONTH = re.compile(r"([^\W\d]{3,12})[-. ]{1,2}(\d{4})")
_CONTRACT_MONTH = re.compile(r"(?:([a-z]{3,9})[-. ']{0,2}(\d\d|20\d\d))|(?:(20\d\d|19\d\d)(0[1-9]|1[0-2]))")
_ZONE = re.compile(
    r"\d:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?\(?"
    r"(?:(?:gmt|utc)?(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?|(?P<name>z|utc|gmt|[ecmp][sd]?t))\b"
)
_US_ZONES = {"e": "New_York", "c": "Chicago", "m": "Denver", "p": "Los_Angeles"}
_EXCEL_ZERO, _UNIX_ZERO = date(1899, 12, 30).toordinal(), date(1970, 1, 1).toordinal()
SECONDS_A_DAY = 86_400
_LONGEST = 64
_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy", "ymd")


def plain(text: str) -> str:
    """Lower case, with single spaces and no full-width forms."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFKC", text)).lower().split())


def day_of(moment: float) -> date:
    return date.fromordinal(int(moment))


def ordinal(year: int, month: int, day: int) -> int | None:
    """A year of two digits falls between 1970 and 2069."""
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return date(year, month, day).toordinal() if 1900 <= year < 2200 else None
    except ValueError:
        return None


def third_friday(first_of_month: int) -> int:
    return first_of_month + 14 + (FRIDAY - day_of(first_of_month).weekday()) % 7


def parse_date(cell: str, order: DateOrder) -> float | None:
    """The date and time as written: a zone is not applied."""
    found = _CELL.fullmatch(plain(cell)) if len(cell) <= _LONGEST else None
    day = _day(found, order) if found else None
    if found is None or day is None or found["hour"] is None:
        return day
    time = _time(found)
    return None if time is None else day + time


def parse_time(text: str) -> float | None:
    """The time of day that starts the text, as a fraction of a day."""
    found = _TIME.match(text.lower())
    return _time(found) if found else None


def _time(found: re.Match[str]) -> float | None:
    hour, minute, second = int(found["hour"]), int(found["minute"]), int(found["second"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    return (3600 * hour + 60 * minute + second) / SECONDS_A_DAY if hour < 24 and max(minute, second) < 60 else None


def parse_counted_date(cell: str) -> float | None:
    """A spreadsheet's day number, or Unix time in seconds or less. Such cells alone could be any numbers."""
    if re.fullmatch(r"[2-7]\d{4}([.,]\d{1,12})?", cell, re.ASCII):
        return _EXCEL_ZERO + float(cell.replace(",", "."))
    if found := re.fullmatch(r"([1-3]\d{9}|[6-9]\d{8})(\d{3}){0,3}(\.\d+)?", cell, re.ASCII):
        return _UNIX_ZERO + int(found[1]) / SECONDS_A_DAY
    return None


def parse_month(cell: str) -> float | None:
    """The first day of a month such as 2024-03 or Mar 2024."""
    if found := _A_NAMED_MONTH.fullmatch(cell.lower()):
        return ordinal(int(found[2]), MONTHS.get(found[1], 0), 1)
    found = _A_MONTH.fullmatch(cell.lower())
    return ordinal(int(found[1]), int(found[2]), 1) if found else None


def parse_contract_month(cell: str) -> float | None:
    """As `parse_month`, and also such as MAR26 and 202603."""
    if found := _CONTRACT_MONTH.fullmatch(cell.lower()):
        return ordinal(int(found[2] or found[3]), int(found[4] or MONTHS.get(found[1], 0)), 1)
    return parse_month(cell)


def utc_offset(text: str, day: int) -> float | None:
    """The hours by which the zone after a time of day is ahead of UTC, on that day."""
    found = _ZONE.search(text := plain(text))
    if found is None:
        return None
    if not (name := found["name"]):
        return int(found["sign"] + "1") * (int(found["hours"]) + int(found["minutes"] or 0) / 60)
    if name in ("z", "utc", "gmt"):
        return 0.0
    if name == "cst" and re.search(r"\d{4}\s?年", text):
        return 8.0
    # Files say CST all year round, so the day decides.
    offset = ZoneInfo(f"America/{_US_ZONES[name[0]]}").utcoffset(datetime.fromordinal(day).replace(hour=12))
    return offset.total_seconds() / 3600 if offset else None


def is_date(cell: str) -> bool:
    """In any order."""
    return any(parse_date(cell, order) is not None for order in _ORDERS)


def dates_in(text: str, order: DateOrder) -> Iterator[tuple[int, re.Match[str]]]:
    """Each day named in plain text, and where."""
    for found in _IN_TEXT.finditer(text):
        if (day := _day(found, order)) is not None:
            yield day, found


def possible_orders(texts: Iterable[str]) -> tuple[list[DateOrder], str | None]:
    """The orders that read the most of these dates, and a date that they read differently."""
    written = {found[0]: found.groups() for found in _AMBIGUOUS.finditer("\n".join(sorted(texts)))}
    days = {
        order: [_in_order(first, second, third, order) for first, _, second, third in written.values()]
        for order in _ORDERS
    }
    failures = {order: read.count(None) for order, read in days.items()}
    fewest = min(failures.values())
    orders = [order for order in _ORDERS if failures[order] == fewest]
    marks = {groups[1] for groups in written.values()}
    if len(orders) > 1 and "-" not in marks:
        orders = [order for order in orders if order != "ymd"]
    if marks == {"."} and "dmy" in orders:
        orders = ["dmy"]
    if fewest and None not in {a or b for a, b in zip(days["mdy"], days["dmy"], strict=True)}:
        orders = ["mdy", "dmy"]  # Each date is a date, but no one order reads them all.
    readings = zip(written, *(days[order] for order in orders), strict=True)
    return orders, next((text for text, *read in readings if len(set(read)) > 1), None)


def has_order(text: str) -> bool:
    return bool(_AMBIGUOUS.search(text))


def _in_order(first: str, second: str, third: str, order: DateOrder) -> int | None:
    if order == "ymd":
        return ordinal(int(first), int(second), int(third)) if len(first) == len(third) == 2 else None
    day, month = (first, second) if order == "dmy" else (second, first)
    return ordinal(int(third), int(month), int(day))


def _day(found: re.Match[str], order: DateOrder) -> int | None:
    if text := found["compact"]:
        return ordinal(int(text[:4]), int(text[4:6]), int(text[6:]))
    if text := found["in_digits"]:
        first, second, third = _PARTS.findall(text)
        return _in_order(first, second, third, order)
    text = found["year_first"] or found["year_month_day"] or found["day_month_year"] or found["month_day_year"]
    parts = [int(part) if part.isdigit() else MONTHS.get(part, 0) for part in _PARTS.findall(text)]
    if len(parts) != 3:
        return None
    if found["month_day_year"]:
        return ordinal(parts[2], parts[0], parts[1])
    return ordinal(*reversed(parts)) if found["day_month_year"] else ordinal(*parts)

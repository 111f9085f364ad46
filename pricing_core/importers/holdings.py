"""What the words on a line of a book say is held, and on which side."""

import re
from typing import Literal, NamedTuple

from pricing_core.bonds.contracts import is_symbol
from pricing_core.importers.dates import dates_in, parse_contract_month, plain
from pricing_core.importers.numbers import parse_number, parse_ticks
from pricing_core.importers.options import DateOrder
from pricing_core.importers.symbols import Venue, parse_right, parse_symbol

Kind = Literal["option", "stock", "future", "underlying", "cash", "other"]
_LONG = (
    "b",
    "buy",
    "bot",
    "bought",
    "l",
    "long",
    "+",
    "bto",
    "btc",
    "kauf",
    "买",
    "买入",
    "多",
    "多头",
    "权利",
    "权利仓",
)
_SHORT = ("s", "sell", "sld", "sold", "short", "sh", "ss", "-", "sto", "stc", "write", "written", "verkauf")
_SIDES = dict.fromkeys(_LONG, 1) | dict.fromkeys((*_SHORT, "卖", "卖出", "空", "空头", "义务", "义务仓"), -1)
_KINDS: dict[Kind, str] = {
    "option": r"((equity|stock|index|etf|futures?|listed|vanilla|european|american) )?"
    r"(options?|opt|calls?|puts?)( options?)?"
    r"|fop|vanilla|c|p|ce|pe|options? on futures?|期权|认购|认沽|看涨|看跌",
    "stock": r"(common )?(stocks?|shares?)|stk|s|eq|equity|equities"
    r"|etfs?( & closed end funds)?|spot|index|股票|现货",
    "future": r"((index|bond|treasury) )?(futures?|fut)|f|期货",
    "underlying": r"underlying",
    "cash": r"cash\b.*|money market.*|现金",
}
_KIND_FORMS = {kind: re.compile(form) for kind, form in _KINDS.items()}
TICKER = re.compile(r"[$^.]?([a-z]{1,6}\d{0,3}[a-z]?|\d{6})([./-][a-z]{1,3})?(?= [a-z]{2} equity$| index$|$)")
_FUTURE = re.compile(r"/[a-z0-9]{1,8}|[a-z]{1,3}[fghjkmnquvxz]\d\d?(?= index$| comdty$|$)|i[fhcm]\d{4}")
_CASH = re.compile(r"(cash|usd|eur|gbp|cny|现金)\b.*")
_NAMED_HOLDING = re.compile(r"(\S+) (stock|shares?|etf|equity|futures?|fut)")
_RIGHT_WORDS = r"calls?|puts?|c|p"
_STRIKE = r"\$?(\d[\d,]{0,8}(?:\.\d{1,4}|['-]\d{2,3})?)"
_STRIKE_AND_RIGHT = re.compile(rf"{_STRIKE} ?({_RIGHT_WORDS})|({_RIGHT_WORDS}) ?{_STRIKE}")
_BLOOMBERGS = re.compile(r"([a-z0-9]{4,8})([cp]) (\d[\d.]{0,8})(?: comdty)?")
_LONGEST = 80
_LEAST_IN_THOUSANDTHS = 100


class Holding(NamedTuple):
    """None, or empty, for what the words do not say."""

    kind: Kind | None = None
    root: str = ""
    venue: Venue = ""
    right: int | None = None
    strike: float | None = None
    expiry: int | None = None  # a day's ordinal
    month: int | None = None  # the ordinal of its first day, where no day is given
    treasury: str = ""  # the symbol of a Treasury future, or of an option on one
    adjusted: bool = False


def parse_side(cell: str) -> int | None:
    """1 for bought, and -1 for sold."""
    return _SIDES.get(re.sub(r" (to (open|close)|short|positions?|options?)$|:$", "", plain(cell[:_LONGEST])))


def parse_kind(cell: str) -> Kind:
    text = plain(cell[:_LONGEST])
    return next((kind for kind, form in _KIND_FORMS.items() if form.fullmatch(text)), "other")


def parse_holding(cell: str, order: DateOrder) -> Holding | None:
    """From a symbol, a ticker, or words such as `SPY Mar 20 2026 470 Call`."""
    text = plain(cell[: _LONGEST + 1])
    if symbol := parse_symbol(cell):
        strike = symbol.strike
        if symbol.venue == "china" and "ETF" in symbol.root and strike and strike >= _LEAST_IN_THOUSANDTHS:
            strike /= 1000  # 50ETF购9月2500 is struck at 2.5.
        return Holding(
            "option", symbol.root, symbol.venue, symbol.right, strike, symbol.expiry, adjusted=symbol.adjusted
        )
    if (found := _BLOOMBERGS.fullmatch(text)) and is_symbol(found[1] + found[2]):
        return Holding(
            "option", right=parse_right(found[2]), strike=parse_number(found[3]), treasury=found[1] + found[2]
        )
    if is_symbol(text):
        return Holding(treasury=text)
    if _CASH.fullmatch(text):
        return Holding("cash")
    if found := _FUTURE.fullmatch(text.removesuffix(" index").removesuffix(" comdty")):
        return Holding("future", found[0].lstrip("/").upper())
    if found := TICKER.match(text):
        return Holding(root=found[0].upper())
    if (found := _NAMED_HOLDING.fullmatch(text)) and (held := parse_holding(found[1], order)):
        return held._replace(kind=parse_kind(found[2]))
    return _described(text, order) if len(text) <= _LONGEST else None


def _described(text: str, order: DateOrder) -> Holding | None:
    """A ticker, then a date or a month, a strike and a right in any order, and nothing else."""
    # Interactive Brokers writes SPX (SPXW) Jun19'26 5000 PUT @CBOE.
    first, _, rest = re.sub(r" \([a-z0-9]{1,6}\)| @[a-z]+$|(?<=[a-z]{3}\d\d)'", " ", text).partition(" ")
    if is_symbol(first):
        held, rests = Holding("option", treasury=first), [rest]
    elif TICKER.fullmatch(first):
        held, rests = Holding("option", first.upper()), []
        for day, where in dates_in(rest, order):
            if terms := _strike_and_right(f"{rest[: where.start()]} {rest[where.end() :]}"):
                return held._replace(expiry=day, strike=terms[0], right=terms[1])
        if (found := re.search(r"\b[a-z]{3,9}[ '-]{0,2}(?:20)?\d\d\b", rest)) and (
            month := parse_contract_month(found[0])
        ):
            held, rests = held._replace(month=int(month)), [f"{rest[: found.start()]} {rest[found.end() :]}"]
        rests.append(rest)
    else:
        return None
    terms = next(filter(None, map(_strike_and_right, rests)), None)
    return terms and held._replace(strike=terms[0], right=terms[1])


def _strike_and_right(text: str) -> tuple[float, int] | None:
    if not (found := _STRIKE_AND_RIGHT.fullmatch(plain(text).removesuffix(" option"))):
        return None
    written, right = found[1] or found[4], parse_right(found[2] or found[3])
    strike = ticks.value(32) if (ticks := parse_ticks(written)) else parse_number(written)
    return (strike, right) if strike and right else None

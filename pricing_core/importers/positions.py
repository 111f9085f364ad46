"""A line of a book into a position, with the exercise and the multiplier of the listed contract."""

import re
from collections import defaultdict
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

from pricing_core.bonds.contracts import Contract, contract, future, is_symbol, last_option_on, monthly_option
from pricing_core.bonds.products import PRODUCTS
from pricing_core.errors import PricingError
from pricing_core.importers.dates import day_of, plain, third_friday
from pricing_core.importers.holdings import Holding, Kind, parse_holding
from pricing_core.importers.limits import MAX_TICKER_LENGTH
from pricing_core.importers.listings import US_INDEX, Listing
from pricing_core.importers.options import BookOptions
from pricing_core.importers.report import ImportReport, shown
from pricing_core.importers.symbols import CALL
from pricing_core.limits import MAX_YEARS

_LONGEST_NAME = 200
_contract = lru_cache(1024)(contract)


class LeftOut(Exception):
    """The row is no position, for the reason given."""


class Line(NamedTuple):
    held: Holding
    kinds: list[Kind]  # what its columns of types say
    text: str  # its symbol or description
    name: str
    underlying: str
    quantity: float  # signed, in contracts
    years: float | None
    multiplier: float | None
    american: bool | None


class Positions:
    def __init__(self, options: BookOptions, report: ImportReport) -> None:
        self._options, self._report = options, report
        self._today = options.as_of.toordinal() if options.as_of else None
        self._spellings: dict[str, str] = {}
        self._multipliers: dict[tuple[float, str], set[str]] = defaultdict(set)  # the roots, by value and source

    def of(self, line: Line) -> dict[str, Any]:
        held, named = line.held, line.underlying or ("" if line.held.root else self._options.underlying or "")
        if "cash" in (held.kind, *line.kinds[:1]) and not held.strike:
            raise LeftOut("cash")
        if line.kinds[:1] == ["other"] or (
            line.kinds and "other" in line.kinds and "option" in line.kinds and held.kind is None
        ):
            raise LeftOut("unsupported_instrument")
        listed = self._treasury(line, named)
        is_option = bool(held.right or held.strike or "option" in (held.kind, *line.kinds[:1])) or bool(
            listed and listed.kind == "option"
        )
        if line.text and held == Holding() and not (named and (line.kinds or not re.search(r"\d", line.text))):
            raise LeftOut("unreadable_symbol")
        root = held.root or named
        bare = parse_holding(root, "mdy") if root else None
        on_a_future = "future" in (held.kind, *line.kinds) or (bare is not None and bare.kind == "future")
        listing = Listing(
            (bare.root if bare and bare.root else root).upper().lstrip("^$."), "", held.venue, root[:1] in ("^", "$")
        )
        if is_option:
            instrument = self._option(line, listed, listing, on_a_future)
        elif listed:
            has_options = PRODUCTS[listed.root].option_tick is not None
            instrument = {
                "type": "underlying",
                "expiry": (last_option_on(listed) if has_options else listed).expiry.isoformat(),
            }
        elif not (root or line.kinds):
            raise LeftOut("missing_symbol")
        elif held.expiry and line.kinds == ["underlying"]:
            instrument = {"type": "underlying", "expiry": day_of(held.expiry).isoformat()}
        elif (held.expiry or held.month or line.years) and not on_a_future:
            raise LeftOut("missing_strike")
        else:
            instrument = {"type": "underlying"}
        multiplier = self._multiplier(line, listed, listing, is_option=is_option, on_a_future=on_a_future)
        index = US_INDEX.fullmatch(listing.root)
        name = (
            listed.root if listed else line.underlying or (index[1] if index else listing.root if held.root else named)
        )
        # One underlying keeps one spelling, or the book would have two.
        name = self._spellings.setdefault(plain(name).rstrip("."), name)
        position = {
            "name": (line.name or line.text or _name_of(name, instrument))[:_LONGEST_NAME] or None,
            "instrument": instrument,
            "quantity": line.quantity * multiplier,
            "underlying": name[:MAX_TICKER_LENGTH] or None,
        }
        return {field: value for field, value in position.items() if value is not None}

    def describe(self) -> None:
        """Records the multipliers."""
        for (value, source), roots in list(self._multipliers.items())[:20]:
            self._report.fact(
                f"multiplier of {', '.join(sorted(roots)[:8])}{' and more' * (len(roots) > 8)}", value, source
            )

    def _treasury(self, line: Line, named: str) -> Contract | None:
        """By its symbol, or by a product's root and a month."""
        held = line.held
        root = (held.root or named).upper()
        if line.kinds == ["underlying"]:
            return None
        try:
            if symbol := held.treasury or (named if not held.root and is_symbol(named) else ""):
                return _contract(symbol, self._options.as_of)
            # T and TL are also stocks, so a bare root must be called a future.
            if (
                root in PRODUCTS
                and (held.month or held.expiry)
                and ((len(root) > 1 and PRODUCTS[root].option_tick) or "future" in line.kinds)
            ):
                day = day_of(held.month or held.expiry or 0)
                if held.month and held.strike:
                    return monthly_option(root, day.year, day.month)
                return future(root, day.year, (day.month + 2) // 3 * 3 if held.strike else day.month)
        except PricingError as error:
            if error.pointer == "/as_of":
                self._report.need(
                    "as_of", f"{shown(held.treasury or named)} has one digit for its year. Set options.as_of."
                )
            raise LeftOut("unreadable_symbol") from None
        return None

    def _option(self, line: Line, listed: Contract | None, listing: Listing, on_a_future: bool) -> dict[str, Any]:
        held = line.held
        if held.right is None or held.strike is None:
            raise LeftOut("missing_strike" if held.strike is None else "missing_right")
        if held.strike <= 0 or (listed and not 20 < held.strike < 400):
            raise LeftOut("unreadable_strike")
        size_is_unknown = held.adjusted and line.multiplier is None
        if size_is_unknown or (listing.venue == "us" and listing.root[-1:].isdigit()):
            raise LeftOut("adjusted_contract")
        return {
            "type": "vanilla",
            "right": "call" if held.right == CALL else "put",
            "strike": held.strike,
            "expiry": self._expiry(line, listed, listing, on_a_future),
            "exercise": "american" if self._is_american(line, listed, listing, on_a_future) else "european",
        }

    def _expiry(self, line: Line, listed: Contract | None, listing: Listing, on_a_future: bool) -> str | float:
        held = line.held
        if listed and listed.kind == "option":
            if held.expiry not in (None, listed.expiry.toordinal()):
                raise LeftOut("conflicting_terms")
            day = listed.expiry
        elif held.expiry:
            day = day_of(held.expiry)
        elif held.month and not (listed or on_a_future) and _is_in_the_us(listing):
            day = day_of(third_friday(held.month))
            self._report.warn("expiry_assumed", "Some lines give only a month, so they expire on its third Friday.")
        elif line.years is not None and 0 <= line.years <= MAX_YEARS:
            return line.years
        else:
            raise LeftOut("missing_expiry" if line.years is None else "unreadable_expiry")
        if self._today is not None and day.toordinal() < self._today:
            raise LeftOut("expired")
        return date.isoformat(day)

    def _is_american(self, line: Line, listed: Contract | None, listing: Listing, on_a_future: bool) -> bool:
        if line.american is not None:
            return line.american
        if self._options.exercise is not None:
            return self._options.exercise == "american"
        if (known := True if listed else listing.is_american()) is not None:
            return known
        american = on_a_future or listing.looks_like_a_stock()
        style = "American" if american else "European"
        message = (
            f"Options{_on(listing)} were taken to be {style}. If not, give them a column, or set options.exercise."
        )
        self._report.warn("exercise_assumed", message, "exercise", style)
        return american

    def _multiplier(
        self, line: Line, listed: Contract | None, listing: Listing, *, is_option: bool, on_a_future: bool
    ) -> float:
        if line.multiplier is not None:
            if line.multiplier <= 0:
                raise LeftOut("unreadable_multiplier")
            multiplier, source = line.multiplier, "the file"
            if multiplier != 1 and not (is_option or on_a_future or listed) and listing.looks_like_a_stock():
                message = f"The quantity of {shown(listing.root)} was multiplied by {multiplier:g}, as its line says."
                advice = "If it counts shares, leave its multiplier empty."
                self._report.warn("multiplier_assumed", f"{message} {advice}", about="stock")
        elif listed:
            multiplier, source = listed.multiplier, "the listed contract"
        elif not (is_option or on_a_future):
            return 1.0
        elif self._options.multiplier is not None:
            multiplier, source = self._options.multiplier, "options.multiplier"
        elif is_option and listing.venue:
            multiplier, source = _listed_multiplier(listing), "the listed contract"
        else:
            multiplier, source = 100.0 if is_option and not on_a_future and _is_in_the_us(listing) else 1.0, "assumed"
            message = f"A contract{_on(listing)} was taken to be for {multiplier:g} of the underlying."
            advice = "If not, give the file a column of multipliers, or set options.multiplier."
            self._report.warn("multiplier_assumed", f"{message} {advice}", "multiplier", f"{multiplier}{is_option}")
        self._multipliers[multiplier, source].add(listed.root if listed else listing.root or "every line")
        return multiplier


def _is_in_the_us(listing: Listing) -> bool:
    return listing.exchange == "us" or listing.looks_like_a_stock()


def _listed_multiplier(listing: Listing) -> float:
    if listing.venue == "china":
        return 100.0 if re.fullmatch("[IHM]O", listing.root) else 10_000.0
    return 1.0 if listing.venue == "coin" or listing.root == "NANOS" else 100.0


def _on(listing: Listing) -> str:
    return f" on such as {shown(listing.root)}" if listing.root else ""


def _name_of(underlying: str, instrument: dict[str, Any]) -> str:
    if instrument["type"] == "underlying":
        return underlying
    expiry = instrument["expiry"] if isinstance(instrument["expiry"], str) else f"{instrument['expiry']:.4g}y"
    return f"{underlying} {expiry} {instrument['strike']:g} {instrument['right']}".strip()

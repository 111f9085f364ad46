"""Which lines are kept: those that are whole, of one underlying, not expired and not repeated."""

import re
from calendar import FRIDAY
from datetime import date

import numpy as np

from pricing_core.importers.dates import day_of
from pricing_core.importers.gathering import KINDS
from pricing_core.importers.lines import Lines
from pricing_core.importers.listings import US_INDEX
from pricing_core.importers.options import QuoteKind, QuoteOptions
from pricing_core.importers.report import ImportReport, refusal, shown
from pricing_core.importers.symbols import CALL, PUT, parse_right
from pricing_core.limits import MAX_YEARS

# Weekly, afternoon-settled and quarterly contracts on the same index.
_SISTER_ROOT = re.compile(r"W|P|PM|Q")


def select(lines: Lines, kind: QuoteKind, options: QuoteOptions, sheet: str | None, report: ImportReport) -> None:
    lines.drop(~(lines["strike"] > 0), "unreadable_strike")
    for meaning in KINDS[kind]:
        lines.drop_unreadable(meaning)
    quoted = np.fmax.reduce([lines[meaning] for meaning in KINDS[kind]])
    lines.drop(np.isnan(quoted) if kind == "bid_ask" else ~(quoted > 0), "no_quote")
    _one_underlying(lines, options.root, report)
    _rights(lines, kind, options, sheet, report)
    _expiries(lines, options, report)
    _days(lines, options, report)
    if lines.has("expiry") and (lines.has("as_of") or not lines.dated):
        lines.drop(lines["expiry"] < (lines["as_of"] if lines.dated else 0), "expired")
    _exercise(lines, options, report)


def _present_roots(lines: Lines) -> list[str]:
    return sorted(filter(None, (lines.roots[int(code)] for code in np.unique(lines["root"]))))


def _one_underlying(lines: Lines, wanted: str | None, report: ImportReport) -> None:
    roots = _present_roots(lines)
    choices = ", ".join(map(shown, roots[:20]))
    if wanted is not None:
        picked = [root in map(str.strip, wanted.upper().split(",")) for root in lines.roots]
        # Before 2010 one ticker had several roots, itself among them. An index's own roots are told apart.
        if not any(picked) or not any(US_INDEX.fullmatch(root) and root != wanted.upper() for root in roots):
            owned = (each.underlying == wanted.upper() and each.root.isalpha() for each in lines.listings)
            picked = [named or (is_owned and not lines.months) for named, is_owned in zip(picked, owned, strict=True)]
        kept = np.array(picked)[lines["root"].astype(int)]
        if not kept.any():
            message = f"No symbol has the root {shown(wanted)}. The file's are: {choices or 'none'}."
            raise refusal(message, "/options/root")
        lines.drop(~kept, "other_root")
        roots = _present_roots(lines)
    elif len(roots) > 1 and lines.months and not lines.has("expiry"):
        report.need("root", f"The file has several contract months: {choices}. Set options.root to one.")
    elif len(roots) > 1:
        stem = roots[0]
        # A digit marks a contract that delivers something else, after a split or a merger.
        adjusted = {root for root in roots if root.startswith(stem) and root[len(stem) :].isdigit()}
        lines.drop(np.array([root in adjusted for root in lines.roots])[lines["root"].astype(int)], "adjusted_contract")
        roots = _present_roots(lines)
        if index := US_INDEX.fullmatch(stem):
            stem = index[1]
        listings = lines.present_listings()
        owners = {each.underlying for each in listings}
        of_one_ticker = (
            len(owners) == 1
            and (all(owners) or _share_a_spot(lines))
            and len({each.root for each in listings}) == len(listings)
        )
        sisters = all(root.startswith(stem) and _SISTER_ROOT.fullmatch(root[len(stem) :]) for root in roots[1:])
        if not (sisters or of_one_ticker):
            advice = "Set options.root to one, or to those of one underlying with commas between."
            choices = ", ".join(map(shown, sorted(owners)[:20])) if len(owners) > 1 and all(owners) else choices
            report.need("root", f"The file has options on several underlyings: {choices}. {advice}")
    if roots:
        report.fact("root", ", ".join(roots[:20]), "the file" if wanted is None else "options.root")


def _share_a_spot(lines: Lines) -> bool:
    """Whether a column gives every root of a day the same one."""
    if not lines.has("spot") or not lines.sources["spot"].startswith("column") or np.isnan(lines["spot"]).any():
        return False
    days = np.floor(np.nan_to_num(lines.get("as_of", np.zeros(lines.size))))
    count = np.unique(days).size
    return np.unique(days + 1j * lines["spot"]).size == count < np.unique(days + 1j * lines["root"]).size


def _rights(lines: Lines, kind: QuoteKind, options: QuoteOptions, sheet: str | None, report: ImportReport) -> None:
    given = options.right and float(CALL if options.right == "call" else PUT)
    if lines.has("right"):
        lines.drop_lacking("right")
        if given:
            lines.drop(lines["right"] != given, "other_right")
    elif given:
        lines.fill("right", given, "options.right")
    elif named := parse_right(sheet or ""):
        lines.fill("right", named, "the sheet's name")
    elif kind != "implied_vol":
        report.need("right", "The file does not say which are calls and which puts. Set options.right to call or put.")
    else:
        report.fact("right", "whichever is out of the money", "a volatility is the same for a call and a put")
    if lines.has("right"):
        calls = int((lines["right"] == CALL).sum())
        report.fact(
            "right", "calls and puts" if 0 < calls < lines.size else "call" if calls else "put", lines.sources["right"]
        )


def _apply_given(lines: Lines, meaning: str, value: float, comparable: bool = True) -> None:
    """An option replaces what the file has, or picks from it if the file has several."""
    if lines.has(meaning) and np.nanmin(lines[meaning]) < np.nanmax(lines[meaning]):
        others = ~np.isclose(lines[meaning], value, rtol=0, atol=1e-9)
        if others.all() or not comparable:
            message = f"The file has several values of {meaning}, and options.{meaning} is none of them. Leave it out."
            raise refusal(message, f"/options/{meaning}")
        lines.drop(others, f"other_{meaning}")
    lines[meaning], lines.sources[meaning] = np.full(lines.size, value), f"options.{meaning}"


def _expiries(lines: Lines, options: QuoteOptions, report: ImportReport) -> None:
    if lines.has("expiry") and lines.dated:
        lines["expiry_time"], lines["expiry"] = lines["expiry"] % 1, np.floor(lines["expiry"])
    if isinstance(given := options.expiry, float | date):
        dated = isinstance(given, date)
        _apply_given(
            lines, "expiry", float(given.toordinal() if isinstance(given, date) else given), dated == lines.dated
        )
        lines.dated = dated
    elif not lines.has("expiry"):
        unread = f", or not as a date in {lines.sources['expiry']}" if "expiry" in lines.sources else ""
        lacking = lines.likely.get("expiry", f"The file does not give the expiry{unread}.")
        report.need("expiry", f"{lacking} Set options.expiry to a date, or to years.")
        return
    lines.drop_lacking("expiry")
    if not lines.dated:
        lines.drop(lines["expiry"] > MAX_YEARS, "unreadable_expiry")
    if given is None and lines.sources["expiry"] == "the symbols" and (lines["day_assumed"] > 0).any():
        report.warn("expiry_assumed", "The symbols give only a month, so each expires on its third Friday.", "expiry")
    report.fact("expiry", _span(lines["expiry"], lines.dated, "expiries"), lines.sources["expiry"])


def _days(lines: Lines, options: QuoteOptions, report: ImportReport) -> None:
    if lines.has("as_of"):
        lines["seen"], lines["as_of"] = lines["as_of"], np.floor(lines["as_of"])
    if options.as_of is not None:
        _apply_given(lines, "as_of", float(options.as_of.toordinal()))
    elif lines.has("as_of") and re.search(r"(^|, in )row \d", lines.sources["as_of"]):
        # A download is stamped with when it was made, and no market is open at the weekend.
        past_friday = np.maximum((lines["as_of"] - 1) % 7 - FRIDAY, 0)
        if (past_friday > 0).any():
            saved = day_of(lines["as_of"][past_friday > 0][0])
            message = f"The file was saved on {saved:%A} {saved}, so its quotes were dated the Friday before."
            report.warn("saved_at_weekend", f"{message} Set options.as_of to change that.", "as_of")
            lines["as_of"] = lines["as_of"] - past_friday
    elif not lines.has("as_of") and lines.dated and (latest := lines.latest_trade()):
        lines.fill("as_of", latest, f"the latest in {lines.sources['last_trade']}")
        message = f"The file has no date, so that of its latest trade was taken, {day_of(latest)}."
        report.warn("date_assumed", f"{message} Set options.as_of to change that.", "as_of")
    if lines.has("as_of"):
        lines.drop_lacking("as_of")
        report.fact("as_of", _span(lines["as_of"], True, "days"), lines.sources["as_of"])
    elif lines.dated or "as_of" in lines.sources:
        unread = f", or not as a date in {lines.sources['as_of']}" if "as_of" in lines.sources else ""
        lacking = lines.likely.get("as_of", f"The file does not give the day of its quotes{unread}.")
        report.need("as_of", f"{lacking} Set options.as_of to a date.")


def _span(values: np.ndarray, dated: bool, plural: str) -> str:
    distinct = np.unique(values)
    first, last = (str(day_of(value)) if dated else f"{value:.4g} years" for value in distinct[[0, -1]])
    return first if distinct.size == 1 else f"{distinct.size:,} {plural}, {first} to {last}"


def _exercise(lines: Lines, options: QuoteOptions, report: ImportReport) -> None:
    if lines.has("exercise"):
        lines.drop_lacking("exercise")
    elif options.exercise is not None:
        lines.fill("exercise", float(options.exercise == "american"), "options.exercise")
    elif None not in {listing.is_american() for listing in lines.present_listings()}:
        american = np.array([bool(listing.is_american()) for listing in lines.listings], float)
        lines.fill("exercise", american[lines["root"].astype(int)], "the symbols' root")
    elif all(listing.looks_like_a_stock() for listing in lines.present_listings()):
        lines.fill("exercise", 1.0, "assumed")
        message = "The options were taken to be American, as those on US stocks and ETFs are. If not, set"
        report.warn("exercise_assumed", f"{message} options.exercise to european.", "exercise")
    else:
        lines.fill("exercise", 0.0, "assumed")
        message = "The options were taken to be European. Those on stocks and futures are mostly not: if so, set"
        report.warn("exercise_assumed", f"{message} options.exercise to american.", "exercise")
    names = ["american" if code else "european" for code in np.unique(lines["exercise"])]
    report.fact("exercise", " and ".join(names), lines.sources["exercise"])


def drop_repeats(lines: Lines, kind: QuoteKind, report: ImportReport) -> None:
    """Of one contract's quotes on one day, the latest stays, or else the first in the file."""
    terms = ("as_of", "expiry", "settles", "strike", "right", "exercise")
    keys = [np.nan_to_num(lines[name]) for name in terms if name in lines]
    order = np.lexsort((-lines.get("seen", np.zeros(lines.size)), lines["root"], *keys))
    same_terms = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    same_root = np.diff(lines["root"][order]) == 0
    if (same_terms & ~same_root).any():
        message = f"The roots {', '.join(_present_roots(lines)[:20])} share expiry dates, and all were kept."
        advice = "Set options.root to keep one."
        if "settles" not in lines:
            advice = (
                "They may settle hours apart. Set options.intraday to tell them apart, or options.root to keep one."
            )
        report.warn("several_roots", f"{message} {advice}", "root")
    repeats = np.flatnonzero(same_terms & same_root)
    quoted = np.nan_to_num(lines[KINDS[kind][-1]][order])
    if (differing := repeats[quoted[repeats] != quoted[repeats + 1]]).size:
        first, second = (int(lines["row"][order[differing[0] + step]]) + 1 for step in (0, 1))
        report.warn(
            "conflicting_quotes",
            f"{differing.size:,} contract(s) are quoted again at another price, as in rows {first} and {second}. The "
            "latest, or else the first, was kept. If a column tells them apart, name it in options.columns.",
            "columns",
        )
    dropped = np.zeros(lines.size, bool)
    dropped[order[repeats + 1]] = True
    lines.drop(dropped, "duplicate")

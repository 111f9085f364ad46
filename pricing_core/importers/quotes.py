"""A file of option quotes into days that a calibration or a study takes as they stand."""

from datetime import date, datetime
from typing import Any

import numpy as np
from pydantic import ValidationError

from pricing_core.errors import PricingError
from pricing_core.importers.cells import Floats
from pricing_core.importers.dates import SECONDS_A_DAY, day_of
from pricing_core.importers.gathering import KINDS, Gathering
from pricing_core.importers.grids import read_grid
from pricing_core.importers.intraday import keep_times
from pricing_core.importers.layout import find_layout, has_quotes
from pricing_core.importers.limits import MAX_FILE_DAYS
from pricing_core.importers.lines import Lines
from pricing_core.importers.listings import Hours
from pricing_core.importers.markets import Markets
from pricing_core.importers.options import QuoteKind, QuoteOptions
from pricing_core.importers.parity import Day
from pricing_core.importers.report import ImportReport, refusal
from pricing_core.importers.selection import drop_repeats, select
from pricing_core.importers.settlements import Settlements, is_settlement_file
from pricing_core.importers.spots import infer_spot
from pricing_core.importers.treasuries import apply_contracts, strip_of, with_symbol_resolved
from pricing_core.importers.units import settle_percents, settle_scales
from pricing_core.limits import MAX_QUOTES
from pricing_core.market.clock import Clock
from pricing_core.market.curves import Curve
from pricing_core.market.market import Market

_MOST_AMERICAN_EXPIRIES = 60
_OPTIONAL = (
    "as_of",
    "now",
    "settles",
    "contract",
    "right",
    "spot",
    "future",
    "rate",
    "dividend_yield",
    "volume",
    "last_trade",
)


@np.errstate(all="ignore")
def import_quotes(data: bytes, options: QuoteOptions) -> dict[str, Any]:
    report = ImportReport()
    kind: QuoteKind = "price"
    if is_settlement_file(data):
        settlements, sources = Settlements(data, options, report), None
        lines, grid, columns = settlements.gather(), settlements.grid, settlements.columns
        header_rows, found = settlements.header_rows, {"decimal": ".", "layout": "long"}
    else:
        grid = read_grid(data, options, has_quotes, report, inherit=True)
        layout = find_layout(grid, options, report)
        gathering = Gathering(grid, layout, options, report)
        kind, lines, sources, columns = gathering.gather(), gathering.lines, gathering.sources, layout.columns
        header_rows = gathering.sections.header_rows
        found = {"decimal": gathering.reader.decimal, "layout": "side_by_side" if len(layout.legs) > 1 else "long"}
    for other in {meaning for meanings in KINDS.values() for meaning in meanings} - set(KINDS[kind]):
        lines.pop(other, None)
    options = with_symbol_resolved(lines, options, report)
    apply_contracts(lines, options, report)
    select(lines, kind, options, grid.sheet, report)
    if sources and not (options.spot or options.future or lines.has("spot") or lines.has("future")):
        infer_spot(sources, kind != "implied_vol", report)
    settle_percents(lines, kind, options, report)
    settle_scales(lines, kind, options, report)
    report.settle()
    if options.intraday:
        keep_times(lines, options, report)
    drop_repeats(lines, kind, report)
    try:
        days = _days(lines, kind, options, report, as_strip=sources is None)
    except PricingError as error:
        raise refusal(error.detail, error.pointer.replace("/market", "/options")) from None
    except ValidationError:
        raise refusal("The file's rates or forwards do not make a curve. Set options.rate and options.spot.") from None
    return {"days": days, **report.account(grid, columns, header_rows, np.unique(lines["row"]).size, **found)}


def _days(
    lines: Lines, kind: QuoteKind, options: QuoteOptions, report: ImportReport, *, as_strip: bool
) -> list[dict[str, Any]]:
    """With `as_strip`, the market has `futures` even if there is only one."""

    def day_numbers() -> Floats:
        return lines["as_of"] if lines.has("as_of") else np.zeros(lines.size)

    if options.spot is None and options.future is None:
        if lines.contracts and "future" in lines:
            _drop_without_futures(lines, day_numbers())
        priced = ~np.all([np.isnan(lines[name]) for name in ("spot", "future") if name in lines], axis=0)
        lines.drop(~np.isin(day_numbers(), day_numbers()[priced]), "missing_spot")
    order = np.lexsort((lines["side"], lines["row"], day_numbers()))
    starts = np.flatnonzero(np.diff(day_numbers()[order])) + 1
    if starts.size >= MAX_FILE_DAYS:
        raise refusal(f"The file has {starts.size + 1:,} days, and the limit is {MAX_FILE_DAYS:,}. Split it.")
    if starts.size and (name := "spot" if options.spot else "future" if options.future else None):
        report.warn(
            "one_underlying_price", f"options.{name} was used for every day. Give the file a column for it.", name
        )
    american = lines["exercise"] > 0
    few = np.unique(day_numbers()[american] + 1j * lines["expiry"][american]).size <= _MOST_AMERICAN_EXPIRIES
    markets = Markets(options, lines.sources, few, report)
    kept = [name for name in ("strike", "expiry", "exercise", *KINDS[kind], *_OPTIONAL) if name in lines]
    days = []
    for index in np.split(order, starts):
        day = {name: lines[name][index] for name in kept}
        day = {name: values for name, values in day.items() if name not in _OPTIONAL or not np.isnan(values).all()}
        as_of, expiries = _timed(day, lines, options)
        _date_trades(day)
        futures, count = _futures(day, lines, as_strip, report)
        market = markets.of(day, as_of, futures, one_future=count == 1)
        days.append({"market": market, "quotes": _quotes(day, market, kind, expiries, lines)})
        if index.size > MAX_QUOTES:
            message = f"A day has {index.size:,} quotes, and a fit takes {MAX_QUOTES:,}. Pick an expiry or a root."
            report.warn("too_many_quotes", message, "expiry")
    markets.describe()
    return days


def _drop_without_futures(lines: Lines, days: Floats) -> None:
    _, underlyings = np.unique([each.underlying or "" for each in lines.contracts], return_inverse=True)
    keys = days + 1j * underlyings[lines["contract"].astype(int)]
    lines.drop(~np.isin(keys, keys[lines["future"] > 0]), "missing_future")


def _timed(day: Day, lines: Lines, options: QuoteOptions) -> tuple[date | None, Any]:
    """The market's `as_of` and the quotes' `expiry`. Adds `years` to the day."""
    if lines.hours is not None:
        day["years"] = (day["settles"] - day["now"]) / SECONDS_A_DAY / 365
        return datetime.fromtimestamp(day["now"][0], lines.hours.zone), _iso_times(day["settles"], lines.hours)
    as_of = options.as_of or (day_of(day["as_of"][0]) if "as_of" in day else None)
    if isinstance(options.expiry, date):
        day["years"] = np.full(day["strike"].size, Clock(as_of).years(options.expiry))
        return as_of, [options.expiry.isoformat()] * day["strike"].size
    day["years"] = (day["expiry"] - day["as_of"]) / 365 if lines.dated else day["expiry"]
    return as_of, _iso_dates(day["expiry"]) if lines.dated else day["expiry"]


def _futures(day: Day, lines: Lines, as_strip: bool, report: ImportReport) -> tuple[Curve | None, int]:
    """The strip under Treasury options, if they need one, and how many futures they are on."""
    symbols = {lines.contracts[int(code)].underlying for code in np.unique(day.get("contract", []))}
    if "future" not in day or not (len(symbols) > 1 or as_strip):
        return None, len(symbols)
    known = day["future"] > 0
    strip = strip_of(lines.contracts, day["contract"][known], day["future"][known], timed=lines.hours is not None)
    report.fact("futures", ", ".join(f"{value:.10g}" for value in strip.values), lines.sources["future"])
    return strip, len(symbols)


def _date_trades(day: Day) -> None:
    """If nothing traded on the day, the latest trades are the closes of the day before, and are not stale."""
    trades = day.pop("last_trade", None)
    if trades is None or "as_of" not in day:
        return
    trades = np.floor(np.where(trades < 1, day["as_of"], trades))
    if (latest := np.nanmax(trades)) < day["as_of"][0]:
        trades[trades == latest] = np.nan
    if not np.isnan(trades).all():
        day["last_trade"] = trades


def _quotes(day: Day, market: Market, kind: QuoteKind, expiries: Any, lines: Lines) -> dict[str, Any]:
    state = market.resolve()
    is_call = day["right"] > 0 if "right" in day else day["strike"] >= state.forward(day["years"])
    exercises = np.where(day["exercise"] > 0, "american", "european").tolist()
    quotes = {
        "right": np.where(is_call, "call", "put").tolist(),
        "strike": day["strike"],
        "expiry": expiries,
        "exercise": exercises if np.ptp(day["exercise"]) else exercises[0],
        **{name: day[name] for name in (*KINDS[kind], "volume") if name in day},
    }
    if kind == "price" and "contract" in day:
        quotes["tick"] = lines.contracts[int(day["contract"][0])].tick
    if kind == "price" and "last_trade" in day:
        quotes["last_trade"] = _iso_dates(day["last_trade"]) if lines.hours is None else _closes(day, lines.hours)
    return quotes


def _closes(day: Day, hours: Hours) -> list[str | None]:
    """When each last trade was made at the latest. One on the day itself is fresh, whatever its hour."""
    days = np.where(day["last_trade"] < day["as_of"], day["last_trade"], 0).astype(int).tolist()
    texts = {each: datetime.combine(day_of(each), hours.close, hours.zone).isoformat() for each in set(days) - {0}}
    return list(map(texts.get, days))


def _iso_times(instants: Floats, hours: Hours) -> list[str]:
    texts = {each: datetime.fromtimestamp(each, hours.zone).isoformat() for each in set(instants.tolist())}
    return list(map(texts.__getitem__, instants.tolist()))


def _iso_dates(moments: Floats) -> list[str | None]:
    days = np.nan_to_num(moments).astype(int).tolist()
    texts = {day: day_of(day).isoformat() if day else None for day in set(days)}
    return list(map(texts.__getitem__, days))

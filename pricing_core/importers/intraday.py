"""Times of day: when each day's quotes were seen, and when each contract settles."""

from calendar import FRIDAY, SATURDAY, THURSDAY
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

import numpy as np

from pricing_core.importers.cells import Flags, Floats
from pricing_core.importers.dates import SECONDS_A_DAY, day_of
from pricing_core.importers.lines import Lines
from pricing_core.importers.listings import CME_HOURS, HOURS, US_OPEN, Hours
from pricing_core.importers.options import QuoteOptions
from pricing_core.importers.report import ImportReport


def keep_times(lines: Lines, options: QuoteOptions, report: ImportReport) -> None:
    """Adds `now` and `settles`, in Unix time, and sets `lines.hours`, if the file lets both be known."""
    if not lines.dated:
        return
    for name in ("stamp", "offset", "expiry_time", "expiry_offset", "morning"):
        lines.setdefault(name, np.full(lines.size, np.nan))
    # A download that was dated an earlier day holds that day's close.
    lines["stamp"] = np.where(np.floor(lines["stamp"]) == lines["as_of"], lines["stamp"], np.nan)
    listed = _listed_hours(lines)
    if (hours := listed or _written_hours(lines, options, report)) is None:
        report.fact("intraday", "not kept: whole days are counted", "the file names no exchange or time zone")
        return
    lines.hours = hours
    lines["now"] = _now(lines, hours, options, report)
    lines["settles"] = _settlements(lines, hours, options)
    lines.drop(lines["settles"] < lines["now"], "expired")
    count = np.unique(lines["settles"]).size
    source = "the exchange's hours" if listed else "the file's time zone"
    report.fact("intraday", f"{count:,} settlement time(s), in {hours.zone}", source)


def _listed_hours(lines: Lines) -> Hours | None:
    if lines.contracts:
        return CME_HOURS
    venues = {each.exchange or ("us" if each.looks_like_a_stock() else "") for each in lines.present_listings()}
    if venues == {""} and lines.has("morning"):
        return HOURS["us"]
    return HOURS.get(venues.pop()) if len(venues) == 1 else None


def _written_hours(lines: Lines, options: QuoteOptions, report: ImportReport) -> Hours | None:
    """For an unknown exchange, the day of the quotes must have a time. So must the expiries, or else it a zone."""
    offsets = np.concatenate([lines["offset"][~np.isnan(lines["stamp"])], lines["expiry_offset"]])
    offsets = offsets[~np.isnan(offsets)]
    if isinstance(options.as_of, datetime):
        zone: tzinfo = timezone(options.as_of.utcoffset() or timedelta())
    elif lines.has("stamp"):
        zone = _zone(offsets[0] if offsets.size else np.nan, UTC)
    else:
        return None
    hours = Hours(zone, time(16))
    if isinstance(options.expiry, datetime) or (lines["expiry_time"] > 0).all():
        return hours
    if not zone.utcoffset(None):
        return None
    message = f"The file does not say when in the day its options expire, so 16:00 in {zone} was taken."
    report.warn("expiry_assumed", f"{message} For one expiry, set options.expiry to a date-time.", "intraday")
    return hours


def _zone(offset: float, otherwise: tzinfo) -> tzinfo:
    return otherwise if np.isnan(offset) else timezone(timedelta(hours=offset))


def _instant(moment: float, zone: tzinfo) -> float:
    midnight = datetime.combine(day_of(moment), time(), zone)
    return (midnight + timedelta(seconds=round(moment % 1 * SECONDS_A_DAY))).timestamp()


def _now(lines: Lines, hours: Hours, options: QuoteOptions, report: ImportReport) -> Floats:
    """The latest time that the file has on each day, or else the close."""
    if isinstance(options.as_of, datetime):
        return np.full(lines.size, options.as_of.timestamp())
    order = np.lexsort((np.nan_to_num(lines["stamp"]), lines["as_of"]))
    days, places, counts = np.unique(lines["as_of"], return_inverse=True, return_counts=True)
    instants = []
    for day, latest in zip(days.tolist(), order[np.cumsum(counts) - 1].tolist(), strict=True):
        stamp, offset = float(lines["stamp"][latest]), float(lines["offset"][latest])
        if np.isnan(stamp):
            instants.append(datetime.combine(day_of(day), hours.close, hours.zone).timestamp())
            report.fact(
                "time_of_day", f"{hours.close:%H:%M}", "the exchange's close, since the file has none on the day"
            )
            continue
        instants.append(_instant(stamp, _zone(offset, hours.zone)))
        report.fact("time_of_day", f"{datetime.fromtimestamp(instants[-1], hours.zone):%H:%M}", "the file")
        if np.isnan(offset) and hours != HOURS["coin"] and "in_local_time" not in lines:
            message = f"The file's time of day has no zone, and was taken to be in {hours.zone}."
            report.warn("zone_assumed", f"{message} If not, set options.as_of to a date-time.", "as_of")
    return np.take(np.array(instants), places)


def _settlements(lines: Lines, hours: Hours, options: QuoteOptions) -> Floats:
    if isinstance(options.expiry, datetime):
        return np.full(lines.size, options.expiry.timestamp())
    if lines.contracts:
        of_contracts: Floats = np.array([each.expiry_time.timestamp() for each in lines.contracts], np.float64)
        return of_contracts[lines["contract"].astype(np.intp)]
    in_the_us = hours == HOURS["us"]
    morning = _mornings(lines) if in_the_us else np.zeros(lines.size, bool)
    offsets = np.nan_to_num(lines["expiry_offset"], nan=np.inf)
    terms = list(
        zip(
            *(each.tolist() for each in (lines["expiry"], morning, np.nan_to_num(lines["expiry_time"]), offsets)),
            strict=True,
        )
    )

    def settlement(ordinal: float, at_the_open: bool, written: float, offset: float) -> float:
        day = day_of(ordinal)
        # Until 2015 US monthlies expired on the Saturday after they had settled.
        if in_the_us and day.weekday() == SATURDAY:
            day, written = day - timedelta(1), 0.0
        # Vendors put 23:59, or a midnight of another zone, for a day with no time.
        if written and not at_the_open:
            instant = _instant(ordinal + written, hours.zone if np.isinf(offset) else _zone(offset, UTC))
            if not in_the_us or US_OPEN <= datetime.fromtimestamp(instant, hours.zone).time() <= time(17, 30):
                return instant
        return datetime.combine(day, US_OPEN if at_the_open else hours.close, hours.zone).timestamp()

    instants = {each: settlement(*each) for each in set(terms)}
    return np.array([instants[each] for each in terms])


def _mornings(lines: Lines) -> Flags:
    """Some vendors give weeklies the index's own ticker, so only its monthlies settle early."""
    pairs = list(zip(lines["root"].tolist(), lines["expiry"].tolist(), strict=True))
    days = set(lines["expiry"].tolist())
    by_root = {
        (root, day): lines.listings[int(root)].settles_at_the_open(_is_monthly(day_of(day), day + 1 in days))
        for root, day in set(pairs)
    }
    mornings: Flags = np.where(np.isnan(lines["morning"]), [by_root[each] for each in pairs], lines["morning"] > 0)
    return mornings


def _is_monthly(day: date, next_day_listed: bool) -> bool:
    """The third Friday, or the Saturday after it, or the Thursday before where that Friday is a holiday."""
    friday = day + timedelta(FRIDAY - day.weekday())
    return 15 <= friday.day <= 21 and (
        day.weekday() in (FRIDAY, SATURDAY) or (day.weekday() == THURSDAY and not next_day_listed)
    )

"""A history of prices, rates or returns into dates and columns, oldest first."""

import re
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pricing_core.importers.banners import banner_text, us_zone
from pricing_core.importers.cells import CellReader, Floats, read_each
from pricing_core.importers.dates import SECONDS_A_DAY, day_of, ordinal, parse_month, parse_time, plain
from pricing_core.importers.delimited import check_size
from pricing_core.importers.grids import fitting_rows, listed, read_grid
from pricing_core.importers.names import read_name
from pricing_core.importers.options import SeriesOptions
from pricing_core.importers.report import Column, ImportReport, Rows, refusal, shown
from pricing_core.importers.series_layout import find_header, has_series, recognise

_A_RATE = re.compile(
    r"^(\d\d?(d|w|m|mo|month|y|yr|year)s?|on|dff|effr)$|rate|yield|ibor|sofr|sven|fedfunds|^(dgs|dtb|rifl)|利率|收益率"
    r"|^(\d{1,3}个?(天|日|周|月|年)期?|隔夜|overnight|\d{1,3}(day|week|wk)s?)$"
)
_LATEST_IN_A_HISTORY = datetime(2050, 1, 1).toordinal()


@np.errstate(all="ignore")
def import_series(data: bytes, options: SeriesOptions) -> dict[str, Any]:
    report = ImportReport()
    grid = read_grid(data, options, has_series, report)
    header_rows, headers = find_header(grid, report)
    first = max(header_rows, default=-1) + 1
    check_size(0, len(headers), (len(grid.rows) - first) * len(headers))
    numbers = fitting_rows(grid, first, len(headers), report)
    repeated = {number for number in numbers if any(grid.rows[number] == grid.rows[at] for at in header_rows)}
    numbers = [number for number in numbers if number not in repeated]
    rows = [grid.rows[number] for number in numbers]
    columns = recognise(headers, rows, options, report)
    valued = [column for column in columns if column.meaning not in (None, "date", "contract")]
    if not valued:
        raise refusal(f"No column holds numbers, among {listed(columns)} {report.nothing_left(grid)}")

    reader = CellReader(grid, rows, options, report)
    read = {column: reader.numbers(column, column.cells(rows)) for column in valued}
    kept = np.any([~np.isnan(values) for values, _ in read.values()], axis=0)
    faulty = np.any([unreadable for _, unreadable in read.values()], axis=0)
    reasons = np.where(faulty, "unreadable_value", "no_values").astype(object)
    dating = next((column for column in columns if column.meaning == "date"), None)
    moments = None
    if dating is not None:
        cells = dating.cells(rows)
        notes = [*grid.rows[:first], *rows[-1:]]
        zoned = "the US time zone in the file" if any(us_zone(banner_text(row)) for row in notes) else None
        reader.settle_order((cell for cell, wanted in zip(cells, kept.tolist(), strict=True) if wanted), (), zoned)
        moments, unreadable = reader.dates(dating, cells, parse_month)
        moments = _with_times(_in_one_run(moments, dating, cells), columns, rows)
        undated = np.isnan(moments)
        reasons[undated] = np.where(kept, np.where(unreadable, "unreadable_date", "missing_date"), "banner")[undated]
        kept &= ~undated
    report.settle()
    index = np.flatnonzero(kept)
    for at in np.flatnonzero(~kept).tolist():
        footer = index.size and at > index[-1] and reasons[at] == ("banner" if dating else "unreadable_value")
        report.skip(numbers[at], "footer" if footer else str(reasons[at]))
    if not index.size:
        advice = f" If {dating} is not of dates, ignore it in options.columns." if dating else ""
        raise refusal(f"No row of the file could be read {report.nothing_left(grid)}{advice}")
    for column, (_, unreadable) in read.items():
        if (bad := index[unreadable[index]]).size:
            column.note(f"{bad.size:,} cell(s) could not be read, and are null")
            example = f"{shown(column.cells([rows[bad[0]]])[0])} in row {numbers[bad[0]] + 1} of {column}"
            report.warn("unreadable_cells", f"Cells such as {example} are not numbers, and were left null.")

    contracts = []
    for column in (each for each in columns if each.meaning == "contract"):
        if len(names := set(column.cells(rows)) - {""}) > 1:
            contracts.append(column)
        elif names:
            report.fact("contract", names.pop(), column)
    dates = None
    if dating is None or moments is None:
        report.warn("no_dates", "The file has no dates, so its rows were taken to be oldest first.", "columns")
    else:
        index = _oldest_first(index, moments, dating, report)
        dates = _iso(moments[index], dating.cells([rows[at] for at in index]), bool(contracts), report)
    found: dict[Column, Any] = {column: values[index] for column, (values, _) in read.items()}
    _apply_percent(found, options, report)
    for column in contracts:
        column.used, found[column] = True, [cell or None for cell in column.cells([rows[at] for at in index])]
    account = report.account(
        grid, columns, len(header_rows) + len(repeated), index.size, decimal=reader.decimal, layout="series"
    )
    return {"dates": dates, "columns": _by_name(found), **account}


def _in_one_run(moments: Floats, dating: Column, cells: list[str]) -> Floats:
    """A history that runs from 12/31/69 into 01/02/70 starts in the 1960s or before."""
    late = moments >= _LATEST_IN_A_HISTORY
    wraps = (np.abs(np.diff(moments[~np.isnan(moments)])) > 98 * 365).any()
    if not (wraps and late.any()) or re.search(r"\d{4}", cells[int(late.argmax())]):
        return moments
    dating.note("two-digit years from 50 were read as the 1900s")
    days = map(day_of, moments[late].tolist())
    moments[late] = [ordinal(day.year - 100, day.month, day.day) or np.nan for day in days] + moments[late] % 1
    return moments


def _with_times(moments: Floats, columns: list[Column], rows: Rows) -> Floats:
    """Times of day may have a column of their own."""
    for column in columns:
        if column.notes == ["text"] and read_name(column.header).key in ("time", "时间"):
            times = read_each(column.cells(rows), parse_time).values
            if not np.isnan(times).all():
                column.used, column.meaning, column.notes = True, "date", ["the time of day"]
                return np.where(np.isnan(times), moments, np.floor(moments) + times)
    return moments


def _oldest_first(index: np.ndarray, moments: Floats, dating: Column, report: ImportReport) -> np.ndarray:
    steps = np.diff(moments[index])
    if (steps < 0).any():
        newest_first = (steps <= 0).all()
        report.fact("order", "newest first, now reversed" if newest_first else "mixed, now sorted", dating)
        index = index[::-1] if newest_first else index
    ordered: np.ndarray = index[np.argsort(moments[index], kind="stable")]
    report.fact("dates", f"{day_of(moments[ordered[0]])} to {day_of(moments[ordered[-1]])}", dating)
    return ordered


def _iso(moments: Floats, cells: list[str], by_contract: bool, report: ImportReport) -> list[str]:
    days = moments.astype(int)
    if (repeats := np.flatnonzero(np.diff(moments) == 0)).size and not by_contract:
        message = f"{repeats.size:,} date(s) come more than once, such as {day_of(days[repeats[0]])}. All were kept."
        report.warn("repeated_dates", message)
    if not ((np.diff(days) == 0) & (np.diff(moments) > 0)).any():
        return [day_of(day).isoformat() for day in days.tolist()]
    zones = (re.search(r":\d\d(?:\.\d+)?(Z|[-+]\d\d:\d\d)$", cell) for cell in cells)
    return [
        (datetime.fromordinal(int(moment)) + timedelta(seconds=round(moment % 1 * SECONDS_A_DAY))).isoformat()
        + (zone[1] if zone else "")
        for moment, zone in zip(moments.tolist(), zones, strict=True)
    ]


def _apply_percent(found: dict[Column, Floats], options: SeriesOptions, report: ImportReport) -> None:
    unsigned = [column for column in found if not any(note.startswith("percent signs") for note in column.notes)]
    if isinstance(options.percent, tuple):
        if unknown := set(options.percent) - {column.header for column in found}:
            message = f"options.percent names {shown(min(unknown))}, but the columns are {listed(list(found))}."
            raise refusal(message, "/options/percent")
        chosen = [column for column in unsigned if column.header in options.percent]
    else:
        chosen = [column for column in unsigned if options.percent and column.meaning != "volume"]
    for column in chosen:
        found[column] = found[column] / 100
        column.note("divided by 100, by options.percent")
    doubtful = [column for column in unsigned if options.percent is None and _seems_percent(column, found[column])]
    if doubtful:
        message = f"{listed(doubtful[:8])} may be in percent, and were left as written. Rates elsewhere are decimals:"
        report.warn("percent_kept", f"{message} set options.percent to divide by 100.", "percent")


def _seems_percent(column: Column, values: Floats) -> bool:
    sizes = np.abs(values[~np.isnan(values)])
    if column.meaning != "value" or not sizes.size:
        return False
    header = re.sub(r"[\s/_]", "", plain(column.header))
    returns = 0.3 < (values < 0).mean() < 0.7 and 0.1 < np.median(sizes) < 5
    rates = bool(_A_RATE.search(header)) and 0.25 < sizes.max() < 100
    return bool(read_name(column.header).unit == "percent" or returns or rates)


def _by_name(found: dict[Column, Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for column in sorted(found, key=lambda column: column.index):
        name = column.header or f"#{column.index + 1}"
        while name in named:
            name = f"{name} #{column.index + 1}"
        named[name] = found[column]
    return named

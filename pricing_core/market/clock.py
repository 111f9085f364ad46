"""Times as year fractions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from datetime import time as time_of_day
from typing import Literal

import numpy as np

from pricing_core.coded import map_cells
from pricing_core.columns import Column
from pricing_core.context import warn
from pricing_core.errors import Notice, PricingError
from pricing_core.market.calendars import WEEKDAYS, Calendar, load_calendar, with_holidays
from pricing_core.numerics.intrinsics import Floats

DayCount = Literal["ACT/365F", "ACT/360", "BUS/252"]
_DAYS_A_YEAR = {"ACT/365F": 365.0, "ACT/360": 360.0, "BUS/252": 252.0}
_SECONDS_A_DAY = 86_400.0
_WHOLE_DAYS = Notice(
    code="time_of_day_ignored",
    message="A date met a date-time, so whole days were counted. To count hours, give market.as_of and the "
    "contract's times all as date-times.",
)
_NO_HOLIDAYS = Notice(
    code="no_calendar",
    message="Business days were counted as weekdays, with no holidays. Set market.calendar to an exchange's code.",
)


@dataclass(slots=True)
class Clock:
    """Reads times for one request, and warns of what it had to assume."""

    as_of: date | None = None
    day_count: DayCount = "ACT/365F"
    calendar_name: str | None = None
    elapsed: float = 0.0  # years since as_of; it is not zero only inside a bump for theta
    holidays: frozenset[date] | None = None

    def years(self, time: float | date) -> float:
        if isinstance(time, date):
            time = self._days_to(time) / _DAYS_A_YEAR[self.day_count]
        return time - self.elapsed

    def years_to_open(self, time: float | date) -> float:
        """As `years`, but where the clock counts hours a plain date is the start of that day."""
        return self.years(self._within_day(time, time_of_day.min))

    def years_to_close(self, time: float | date) -> float:
        """As `years`, but where the clock counts hours a plain date is the end of that day."""
        return self.years(self._within_day(time, time_of_day.max))

    def _within_day(self, time: float | date, hour: time_of_day) -> float | date:
        if isinstance(self.as_of, datetime) and isinstance(time, date) and not isinstance(time, datetime):
            return datetime.combine(time, hour, self.as_of.tzinfo)
        return time

    def years_column(self, times: Column) -> Floats:
        if times.dtype != object:
            return times - self.elapsed if self.elapsed else times
        return map_cells(self.years, times)

    def schedule(self, times: Sequence[float | date], pointer: str) -> Floats:
        """A contract's times to come, which must increase."""
        years: Floats = np.array([self.years(time) for time in times])
        if years[0] < -self.elapsed or (np.diff(years) <= 0).any():
            name = pointer.rpartition("/")[2]
            raise PricingError("invalid_input", f"{name} must be increasing, and none may be in the past.", pointer)
        return np.maximum(years, 0.0)

    def calendar(self) -> Calendar:
        if self.holidays:
            return with_holidays(self.calendar_name or WEEKDAYS, self.holidays)
        if self.calendar_name is None:
            warn(_NO_HOLIDAYS)
        return load_calendar(self.calendar_name or WEEKDAYS)

    def _days_to(self, end: date) -> float:
        start = self.as_of
        if start is None:
            raise PricingError(
                "invalid_input", "A time is given as a date, so market.as_of must say when now is.", "/market/as_of"
            )
        if isinstance(start, datetime) and isinstance(end, datetime):
            if self.day_count != "BUS/252":
                # Two times in one named zone would subtract as wall clocks, missing a change of daylight saving.
                return (end.astimezone(UTC) - start.astimezone(UTC)).total_seconds() / _SECONDS_A_DAY
            zone = self.calendar().zone or start.tzinfo
            return self._business_days(start.astimezone(zone), end.astimezone(zone))
        if isinstance(start, datetime) or isinstance(end, datetime):
            warn(_WHOLE_DAYS)
        start, end = day_of(start), day_of(end)
        return self._business_days(start, end) if self.day_count == "BUS/252" else (end - start).days

    def _business_days(self, start: date, end: date) -> float:
        """Time passes evenly through each business day, from midnight to midnight, and stands still on others."""
        calendar = self.calendar()
        days = float(calendar.sessions_before(day_of(end)) - calendar.sessions_before(day_of(start)))
        for sign, moment in ((1, end), (-1, start)):
            if isinstance(moment, datetime) and calendar.is_session(moment.date()):
                midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
                days += sign * (moment - midnight).total_seconds() / _SECONDS_A_DAY
        # A time in the past must stay there, even with no business day in between.
        return -1e-9 if days == 0 and end < start else days


def day_of(moment: date) -> date:
    return moment.date() if isinstance(moment, datetime) else moment

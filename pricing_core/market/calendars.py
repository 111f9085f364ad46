"""Business days of exchanges."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from pricing_core.errors import PricingError

WEEKDAYS = "weekdays"
_FIRST_DAY, _LAST_DAY = date(1990, 1, 1), date(2099, 12, 31)


@dataclass(frozen=True)
class Calendar:
    name: str
    sessions: NDArray[np.datetime64]
    first: date
    last: date
    zone: ZoneInfo | None

    def sessions_before(self, day: date) -> int:
        if not self.first <= day <= self.last:
            raise PricingError(
                "out_of_range",
                f"The {self.name} calendar covers {self.first} to {self.last}, not {day}. "
                "Give that time in years, or use another day count.",
                "/market/calendar",
            )
        return int(self.sessions.searchsorted(np.datetime64(day)))

    def is_session(self, day: date) -> bool:
        position = self.sessions_before(day)
        return position < self.sessions.size and bool(self.sessions[position] == np.datetime64(day))


@cache
def load_calendar(name: str) -> Calendar:
    if name == WEEKDAYS:
        days = np.arange("1900-01-01", "2200-01-01", dtype="datetime64[D]")
        return Calendar(name, days[np.is_busday(days)], date(1900, 1, 1), date(2199, 12, 31), None)

    import exchange_calendars  # It brings pandas, which would double the time to start.

    if name not in exchange_calendars.get_calendar_names():
        raise PricingError(
            "invalid_input",
            f"No calendar is called {name!r}. Give an exchange's code, such as XNYS, XSHG or CMES, or {WEEKDAYS}.",
            "/market/calendar",
        )
    kind = type(exchange_calendars.get_calendar(name))
    first = max(_FIRST_DAY, kind.bound_min().date()) if kind.bound_min() else _FIRST_DAY
    last = min(_LAST_DAY, kind.bound_max().date()) if kind.bound_max() else _LAST_DAY
    exchange = kind(start=first.isoformat(), end=last.isoformat())
    return Calendar(name, exchange.sessions.to_numpy().astype("datetime64[D]"), first, last, exchange.tz)

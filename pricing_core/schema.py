"""The base class and scalar types of every input."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from numbers import Real as RealNumber
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Discriminator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from pricing_core.limits import MAX_DATES, MAX_YEARS


class Spec(BaseModel):
    """Immutable data that refuses unknown fields, so that a typo never becomes a default."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def replaced(self, changes: Mapping[str, Any]) -> Self:
        """An unvalidated copy with some fields changed. A fit makes thousands, for which `model_copy` is too slow."""
        copy = object.__new__(type(self))
        copy.__setstate__({"__dict__": {**self.__dict__, **changes}, "__pydantic_fields_set__": set(self.__dict__)})
        return copy


# Strict, so that `true` and "0.2" are not numbers.
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Correlation = Annotated[Real, Field(ge=-1, le=1)]
Count = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATE_HINT = "an ISO date such as 2026-07-01, or a date-time with a zone such as 2026-07-01T16:00:00-04:00"


def parse_moment(value: object) -> date:
    if isinstance(value, str) and _ISO_DATE.match(value):
        try:
            value = date.fromisoformat(value) if len(value) == 10 else datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(f"is not on the calendar; give {_DATE_HINT}") from None
    if not isinstance(value, date):
        raise ValueError(f"must be {_DATE_HINT}")
    if isinstance(value, datetime) and value.utcoffset() is None:
        raise ValueError("is a date-time with no zone; add Z or an offset such as -04:00")
    if not 1900 <= value.year <= 2900:
        raise ValueError("must be in the years 1900 to 2900")
    return value


def parse_time(value: object) -> float | date:
    if isinstance(value, str | date):
        return parse_moment(value)
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, RealNumber)):
        raise ValueError(f"must be a number of years, {_DATE_HINT}")
    if not abs(value) <= MAX_YEARS:  # type: ignore[operator]
        raise ValueError(f"must be within {MAX_YEARS:g} years; write a date as text, such as 2026-07-01")
    return float(value)


def time_to_json(value: float | date) -> Any:
    return value.isoformat() if isinstance(value, date) else value


_MOMENT_SCHEMAS = [{"type": "string", "format": "date"}, {"type": "string", "format": "date-time"}]
TIME_SCHEMA = {"anyOf": [{"type": "number"}, *_MOMENT_SCHEMAS]}
_AS_JSON = PlainSerializer(time_to_json, when_used="json")

# A date, or a date-time with a zone.
Moment = Annotated[date, PlainValidator(parse_moment), _AS_JSON, WithJsonSchema({"anyOf": _MOMENT_SCHEMAS})]
# Years from now, or a moment.
Time = Annotated[float | date, PlainValidator(parse_time), _AS_JSON, WithJsonSchema(TIME_SCHEMA)]
TIME_UNIT = "Years, an ISO date, or an ISO date-time with a zone."
Times = Annotated[tuple[Time, ...], Field(min_length=1, max_length=MAX_DATES, fail_fast=True)]
WORD_OR_TIMES = Discriminator(lambda value: "a word" if isinstance(value, str) else "times")
NOTIONAL = "In currency; negative for a short position."

"""The base class and scalar types of every input."""

import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from numbers import Real as RealNumber
from typing import Annotated, Any, ClassVar, Self, TypeVar, cast

import numpy as np
from pydantic import BaseModel, ConfigDict, Discriminator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from pricing_core.errors import PricingError
from pricing_core.limits import MAX_DATES, MAX_YEARS

Filled = TypeVar("Filled", bound=BaseModel)
_SLOTS = "__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__"
_set_fields, _set_given, _set_extra, _set_private = (vars(BaseModel)[slot].__set__ for slot in _SLOTS)


def unchecked(kind: type[Filled], fields: dict[str, Any], names: set[str] | None = None) -> Filled:
    """From every field, in order. `model_construct` takes longer than a small price."""
    filled = object.__new__(kind)
    _set_fields(filled, fields)
    _set_given(filled, names or set(fields))
    _set_extra(filled, None)
    _set_private(filled, None)
    return filled


class Spec(BaseModel):
    """Immutable data that refuses unknown fields, so that a typo never becomes a default."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    # What tab completion shows beside the fields. The other methods are how engines read an input.
    _shown: ClassVar[tuple[str, ...]] = ("model_dump", "model_dump_json", "replaced")

    def replaced(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some fields changed. Their names are checked, but not their values: a fit makes thousands."""
        fields = {**self.__dict__, **changes}
        if len(fields) != len(self.__dict__):
            unknown, known = min(fields.keys() - self.__dict__.keys()), ", ".join(self.__dict__)
            raise PricingError("invalid_input", f"{type(self).__name__} has no {unknown!r}. It has {known}.")
        return unchecked(type(self), fields)

    def __dir__(self) -> list[str]:
        return [*self.__dict__, *self._shown]

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        return ((name, value) for name, value in self.__dict__.items() if value is not None and name != "type")


# Strict, so that `true` and "0.2" are not numbers.
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Correlation = Annotated[Real, Field(ge=-1, le=1)]
Count = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATE_HINT = "an ISO date such as 2026-07-01, or a date-time with a zone such as 2026-07-01T16:00:00-04:00"


def plain_moment(value: date | np.datetime64) -> date:
    """pandas and numpy hold a date as a midnight with no zone."""
    moment: Any = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    if moment is None or moment != moment:
        raise ValueError(f"is missing; give {_DATE_HINT}")
    if isinstance(moment, datetime):
        moment = datetime.combine(moment.date(), moment.timetz())
        moment = moment.date() if moment.tzinfo is None and moment.time() == datetime.min.time() else moment
    return cast(date, moment)


def parse_moment(value: object) -> date:
    if isinstance(value, date | np.datetime64):
        value = plain_moment(value)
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
    if type(value) is float and abs(value) <= MAX_YEARS:
        return value
    if isinstance(value, str | date | np.datetime64):
        return parse_moment(value)
    if isinstance(value, bool) or not isinstance(value, RealNumber):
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

"""Autocallable notes with a knock-in put."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from pricing_core.limits import MAX_DATES
from pricing_core.schema import NOTIONAL, TIME_UNIT, WORD_OR_TIMES, Flag, NonNegative, Positive, Real, Spec, Time, Times

_Levels = Annotated[
    Annotated[Positive, Tag("one")] | Annotated[tuple[Positive, ...], Field(max_length=MAX_DATES), Tag("one a date")],
    Discriminator(lambda value: "one a date" if isinstance(value, list | tuple) else "one"),
]


class Snowball(Spec):
    """Pays its coupon when it knocks out, or at expiry if it never knocked in; otherwise it bears the loss."""

    type: Literal["snowball"] = "snowball"
    initial: Positive = Field(description="The level that the others are fractions of, in the units of the underlying.")
    coupon: Real = Field(description="Simple interest a year from `start`, as a decimal.")
    knock_out_times: Times = Field(description=f"Those to come, increasing; the last is the expiry. {TIME_UNIT}")
    knock_out_level: _Levels = Field(description="A fraction of `initial`: one, or one for each knock-out time.")
    knock_in_level: NonNegative = Field(description="A fraction of `initial`.")
    knock_in_times: Annotated[
        Annotated[Literal["daily"], Tag("a word")] | Annotated[Times, Tag("times")], WORD_OR_TIMES
    ] = Field(description=f"Increasing times, or `daily` for the business days of `market.calendar`. {TIME_UNIT}")
    knocked_in: Flag = Field(False, description="Whether it has already knocked in.")
    start: Time = Field(0.0, description=f"When the coupon began to accrue. {TIME_UNIT}")
    notional: Real = Field(1.0, description=NOTIONAL)

    @model_validator(mode="after")
    def _one_level_a_date(self) -> Self:
        if isinstance(self.knock_out_level, tuple) and len(self.knock_out_level) != len(self.knock_out_times):
            raise ValueError("needs one knock_out_level, or one for each of knock_out_times")
        return self

    @property
    def expiry(self) -> float | date:
        return self.knock_out_times[-1]

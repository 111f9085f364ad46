"""Options that a level switches on or off."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from pricing_core.instruments.vanilla import RIGHT, STRIKE, Right
from pricing_core.schema import TIME_UNIT, WORD_OR_TIMES, Positive, Spec, Time, Times


class Barrier(Spec):
    """A European call or put that is knocked in or out when the underlying reaches the barrier. It has no rebate."""

    type: Literal["barrier"] = "barrier"
    right: Right = Field(description=RIGHT)
    strike: Positive = Field(description=STRIKE)
    expiry: Time = Field(description=TIME_UNIT)
    barrier: Positive = Field(description="The level, in the units of the underlying.")
    kind: Literal["up_out", "up_in", "down_out", "down_in"] = Field(description="Its direction, and its effect.")
    monitoring: Annotated[
        Annotated[Literal["continuous"], Tag("a word")] | Annotated[Times, Tag("times")], WORD_OR_TIMES
    ] = Field(description=f"`continuous`, or increasing times up to expiry. {TIME_UNIT}")

"""Options on an average."""

from datetime import date
from typing import Literal

from pydantic import Field

from pricing_core.instruments.vanilla import RIGHT, STRIKE, Right
from pricing_core.limits import MAX_DATES
from pricing_core.schema import TIME_UNIT, Positive, Spec, Times


class Asian(Spec):
    """A call or put on the average of past and future fixings, paid at the last."""

    type: Literal["asian"] = "asian"
    right: Right = Field(description=RIGHT)
    strike: Positive = Field(description=STRIKE)
    fixings: Times = Field(description=f"The fixings to come, increasing; the last is the expiry. {TIME_UNIT}")
    past_fixings: tuple[Positive, ...] = Field(
        (), max_length=MAX_DATES, fail_fast=True, description="The prices already fixed."
    )
    average: Literal["arithmetic", "geometric"] = Field("arithmetic", description="How the fixings are averaged.")

    @property
    def expiry(self) -> float | date:
        return self.fixings[-1]

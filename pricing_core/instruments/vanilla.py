"""Calls and puts, one at a time and in columns."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from pricing_core.columns import Column, NumberColumn, Table, TimeColumn, choice_rules
from pricing_core.schema import TIME_UNIT, Positive, Spec, Time

Right = Literal["call", "put"]
Exercise = Literal["european", "american"]
Premium = Literal["upfront", "margined"]
SIGNS = {"call": 1.0, "put": -1.0}
EXERCISES: tuple[Exercise, ...] = get_args(Exercise)
PREMIUMS: tuple[Premium, ...] = get_args(Premium)

_STRIKE = "In the units of the underlying."
_EXERCISE = "When the holder may exercise."
_PREMIUM = "`upfront` is paid today. `margined` is settled like a future, and so is not discounted."
_RIGHT_RULES = choice_rules(SIGNS)
_EXERCISE_RULES = choice_rules({name: code for code, name in enumerate(EXERCISES)})
_PREMIUM_RULES = choice_rules({name: code for code, name in enumerate(PREMIUMS)})


class Vanilla(Spec):
    """A call or a put."""

    type: Literal["vanilla"] = "vanilla"
    right: Right = Field(description="`call` or `put`.")
    strike: Positive = Field(description=_STRIKE)
    expiry: Time = Field(description=TIME_UNIT)
    exercise: Exercise = Field("european", description=_EXERCISE)
    premium: Premium = Field("upfront", description=_PREMIUM)


class VanillaColumns(Table):
    """Calls and puts as parallel arrays. A scalar stands for a whole column."""

    right: Annotated[Column, *_RIGHT_RULES] = Field(description="`call` or `put`.")
    strike: NumberColumn = Field(description=_STRIKE)
    expiry: TimeColumn = Field(description=TIME_UNIT)
    exercise: Annotated[Column, *_EXERCISE_RULES] = Field("european", validate_default=True, description=_EXERCISE)
    premium: Annotated[Column, *_PREMIUM_RULES] = Field("upfront", validate_default=True, description=_PREMIUM)


class Chain(VanillaColumns):
    """Options to price, as parallel arrays. A scalar stands for a whole column."""

    vol: NumberColumn | None = Field(
        None, description="For `black_scholes`: each row's own volatility, as a decimal, in place of the model's."
    )


class PricedChain(VanillaColumns):
    """Options and their prices, as parallel arrays. A scalar stands for a whole column."""

    price: NumberColumn = Field(description="In the units of the underlying.")

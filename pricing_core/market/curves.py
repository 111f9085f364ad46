"""Curves as users give them, and as engines read them.

A rate curve that is log-linear in the discount factor and a volatility curve that is linear in total variance are the
same thing: a quantity whose integral over time is piecewise linear. `TermStructure` is that, for both.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from pricing_core.errors import PricingError
from pricing_core.frames import columns_of, is_frame
from pricing_core.limits import MAX_CURVE_POINTS
from pricing_core.market.clock import Clock
from pricing_core.numerics.intrinsics import Floats
from pricing_core.schema import TIME_UNIT, NonNegative, Real, Spec, Time

Times = TypeVar("Times", float, Floats)
NO_TIMES = np.zeros(0)


class Curve(Spec):
    """Zero rates or term volatilities by time. Outside its range a curve keeps the nearest value."""

    times: tuple[Time, ...] = Field(
        min_length=1, max_length=MAX_CURVE_POINTS, fail_fast=True, description=f"Increasing. {TIME_UNIT}"
    )
    values: tuple[Real, ...] = Field(
        min_length=1, max_length=MAX_CURVE_POINTS, fail_fast=True, description="Decimals a year; for futures, prices."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_a_frame(cls, value: Any) -> Any:
        return columns_of(value, cls.model_fields) if is_frame(value) else value

    @model_validator(mode="after")
    def _one_value_a_time(self) -> Self:
        if len(self.times) != len(self.values):
            raise ValueError(f"has {len(self.times)} times and {len(self.values)} values; give one value a time")
        return self


def _shape_of(value: Any) -> str:
    is_curve = type(value) is not float and (isinstance(value, dict | Curve) or is_frame(value))
    return "a curve" if is_curve else "a number"


_BY_SHAPE = Discriminator(_shape_of)
RateCurve = Annotated[Annotated[Real, Tag("a number")] | Annotated[Curve, Tag("a curve")], _BY_SHAPE]
VolCurve = Annotated[Annotated[NonNegative, Tag("a number")] | Annotated[Curve, Tag("a curve")], _BY_SHAPE]


def largest_size(curve: float | Curve) -> float:
    return max(map(abs, curve.values)) if isinstance(curve, Curve) else abs(curve)


class TermStructure(ABC):
    """A rate or a variance through time."""

    __slots__ = ()

    @property
    @abstractmethod
    def now(self) -> float:
        """The instantaneous value at time zero."""

    @property
    @abstractmethod
    def breaks(self) -> Floats:
        """The times at which the instantaneous value changes."""

    @abstractmethod
    def levels(self, ends: Floats) -> Floats | float:
        """The instantaneous value just before each time."""

    @abstractmethod
    def integral(self, time: Times) -> Times: ...

    @abstractmethod
    def average(self, time: Times) -> Times | float:
        """The zero rate, or the term variance. A flat structure gives one number for any times."""

    @abstractmethod
    def shifted(self, shift: float) -> "TermStructure": ...

    @abstractmethod
    def advanced(self, years: float) -> "TermStructure":
        """The structure as seen `years` from now, its forward values having come true."""

    def levels_until(self, expiry: float) -> Floats:
        """The instantaneous values that it takes before an expiry."""
        return np.atleast_1d(self.levels(np.append(self.breaks[self.breaks < expiry], expiry)))

    def is_flat_until(self, expiry: float) -> bool:
        levels = self.levels_until(expiry)
        return bool(np.ptp(levels) <= 1e-13 * np.abs(levels).max())


@dataclass(slots=True)
class Flat(TermStructure):
    level: float

    @property
    def now(self) -> float:
        return self.level

    @property
    def breaks(self) -> Floats:
        return NO_TIMES

    def levels(self, ends: Floats) -> float:
        return self.level

    def integral(self, time: Times) -> Times:
        return self.level * time

    def average(self, time: Times) -> float:
        return self.level

    def shifted(self, shift: float) -> "Flat":
        return Flat(self.level + shift)

    def advanced(self, years: float) -> "Flat":
        return self


@dataclass(slots=True)
class Piecewise(TermStructure):
    knots: Floats  # from zero
    integrals: Floats
    tail: float  # the instantaneous value beyond the last knot

    @property
    def now(self) -> float:
        return float(self.integrals[1] / self.knots[1])

    @property
    def breaks(self) -> Floats:
        return self.knots[1:]

    def levels(self, ends: Floats) -> Floats:
        return np.append(np.diff(self.integrals) / np.diff(self.knots), self.tail)[np.searchsorted(self.breaks, ends)]

    def integral(self, time: Times) -> Times:
        total: Times = np.interp(time, self.knots, self.integrals) + self.tail * np.maximum(time - self.knots[-1], 0.0)
        return total

    def average(self, time: Times) -> Times:
        held: Times = np.maximum(time, self.knots[1])
        return self.integral(held) / held

    def shifted(self, shift: float) -> "Piecewise":
        return Piecewise(self.knots, self.integrals + shift * self.knots, self.tail + shift)

    def advanced(self, years: float) -> TermStructure:
        ahead = self.knots > years
        if not ahead.any():
            return Flat(self.tail)
        knots, integrals = self.knots[ahead] - years, self.integrals[ahead] - self.integral(years)
        return Piecewise(np.append(0.0, knots), np.append(0.0, integrals), self.tail)


def sum_of(first: TermStructure, second: TermStructure) -> TermStructure:
    if isinstance(first, Flat) or isinstance(second, Flat):
        return second.shifted(first.now) if isinstance(first, Flat) else first.shifted(second.now)
    knots = np.append(0.0, np.union1d(first.breaks, second.breaks))
    beyond = knots[-1:] + 1.0
    tail = float(np.sum(first.levels(beyond) + second.levels(beyond)))
    return Piecewise(knots, first.integral(knots) + second.integral(knots), tail)


def term_structure(curve: float | Curve, clock: Clock, pointer: str, *, power: int = 1) -> TermStructure:
    """Resolve a curve whose values, raised to `power`, are averages from now to each time."""
    if not isinstance(curve, Curve):
        return Flat(curve * curve if power == 2 else curve)
    times = np.array([clock.years(time) for time in curve.times]) + clock.elapsed
    if times[0] < 0 or (np.diff(times) <= 0).any():
        raise PricingError(
            "invalid_input", "A curve's times must be increasing, and none may be in the past.", f"{pointer}/times"
        )
    averages = np.array(curve.values) ** power
    times, averages, tail = times[times > 0], averages[times > 0], float(averages[-1])
    if times.size <= 1:
        return Flat(tail)
    structure = Piecewise(np.append(0.0, times), np.append(0.0, times * averages), tail)
    return structure.advanced(clock.elapsed) if clock.elapsed else structure

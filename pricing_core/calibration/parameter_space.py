"""The parameters being fitted, and the coordinates in which the search moves them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from pricing_core.calibration.fit_spec import SHORT_RATE, FitSpec
from pricing_core.errors import PricingError
from pricing_core.models.base import VolatilityModel
from pricing_core.models.jumps import Jumps
from pricing_core.models.parameters import Component, Range, SurfaceSummary, Values
from pricing_core.models.registry import MODELS
from pricing_core.models.short_rates import SHORT_RATES
from pricing_core.numerics.intrinsics import Floats

_MEAN, _STDEV = "jumps.mean", "jumps.stdev"
# Normal jumps need stdev / (1 + mean) below ⅛. The search moves that ratio, so that the limit is a side of its box.
_WIDEST_NORMAL = 0.124


class ParameterSpace:
    """A family's free parameters. Those of a short rate are not among them.

    A coordinate is a parameter's logarithm, or for one that can be zero or negative, asinh(value / size). A step of
    one is then a large change for any of them, in a bond future's market as in an equity's.
    """

    def __init__(self, spec: FitSpec, surface: SurfaceSummary) -> None:
        family, fixed = spec.family, spec.fixed
        self._kinds: dict[str, type[Component]] = {"": MODELS[family["type"]]}
        self._parts = {"": family}
        if "jumps" in family:
            self._kinds["jumps."], self._parts["jumps."] = Jumps, family["jumps"]
        held = {
            name: family[name] for name in (*self._kinds[""].unfitted, *fixed, "periods_per_year") if name in family
        }
        self._surface = replace(surface, held=held) if held else surface
        self._normal_jumps = "jumps" in family and family["jumps"].get("distribution") == "normal"
        self.ranges = {name: span for name, span in self._all_ranges(fixed).items() if name not in fixed}
        self._stdev_is_relative = self._normal_jumps and {_MEAN, _STDEV} <= self.ranges.keys()
        self.template = self._first_guess()
        given = {prefix + name for prefix, part in self._parts.items() for name in part}
        self.given: Values = {name: value for name, value in self.template.values().items() if name in given}
        self.low = np.array([_coordinate(span, span.low) for span in self.ranges.values()])
        self.high = np.array([_coordinate(span, span.high) for span in self.ranges.values()])

    @cached_property
    def typical(self) -> VolatilityModel:
        """A model at no special point, so that what it offers is offered wherever the search may go."""
        return self.model((self.low + self.high) / 2.1)

    def starts(self, prefixes: Collection[str] | None = None) -> list[Values]:
        """Every combination of the starting values of these parts, or of all."""
        starts: list[Values] = [{}]
        for prefix in self._kinds:
            if prefixes is None or prefix in prefixes:
                grid = self._grid(prefix)
                named = [{prefix + name: value for name, value in start.items()} for start in grid] if prefix else grid
                starts = [start | part for start in starts for part in named]
        return starts

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        """The point for these values, or the nearest one inside the ranges."""
        if self._stdev_is_relative:
            values = {**values, _STDEV: values[_STDEV] / (1 + max(values[_MEAN], self.ranges[_MEAN].low))}
        return np.array([_coordinate(span, values[name]) for name, span in self.ranges.items()])

    def values(self, point: Floats) -> Values:
        values = {
            name: math.exp(x) if span.logarithmic else span.size * math.sinh(x)
            for (name, span), x in zip(self.ranges.items(), point.tolist(), strict=True)
        }
        if self._stdev_is_relative:
            values[_STDEV] *= 1 + values[_MEAN]
        return values

    def neighbours(self, point: Floats, step: float) -> list[VolatilityModel]:
        """The model at this point, and then a step along each coordinate."""
        if self._stdev_is_relative:
            return [self.model(moved) for moved in (point, *(point + step * np.identity(point.size)))]
        values = self.values(point)
        model = self.template.with_values(values)
        return [
            model,
            *(model.with_values({name: values[name] + step * by}) for name, by in self.slopes(values).items()),
        ]

    def slopes(self, values: Values) -> Values:
        """Each value's derivative by its coordinate."""
        return {
            name: values[name] if span.logarithmic else math.hypot(values[name], span.size)
            for name, span in self.ranges.items()
        }

    def model(self, point: Floats) -> VolatilityModel:
        return self.template.with_values(self.values(point))

    def _all_ranges(self, fixed: Collection[str]) -> dict[str, Range]:
        held = self._surface.held
        ranges = {
            prefix + name: span
            for prefix, kind in self._kinds.items()
            for name, span in kind.search_ranges(held).items()
        }
        if self._normal_jumps:
            jumps = self._parts["jumps."]
            least_mean = max(jumps["stdev"] / _WIDEST_NORMAL, 0.05) - 1 if _STDEV in fixed else -0.95
            ranges[_MEAN] = replace(ranges[_MEAN], low=least_mean)
            room = 1 + jumps["mean"] if _MEAN in fixed else 1.0
            ranges[_STDEV] = replace(ranges[_STDEV], high=_WIDEST_NORMAL * room)
        return ranges

    def _grid(self, prefix: str) -> list[Values]:
        starts = self._kinds[prefix].starting_values(self._surface)
        if prefix and self._normal_jumps:
            return [_as_normal_jumps(start, self._parts[prefix]) for start in starts]
        return starts

    def _first_guess(self) -> VolatilityModel:
        try:
            parts = {prefix: self._grid(prefix)[0] | dict(part) for prefix, part in self._parts.items()}
            fields = parts.pop("") | {prefix[:-1]: part for prefix, part in parts.items()}
            return MODELS[self._parts[""]["type"]].model_validate(fields)
        except ValidationError as error:
            fault = error.errors()[0]["msg"].removeprefix("Value error, ")
        except OverflowError:
            fault = "its powers take the state out of range"
        raise PricingError("invalid_input", f"The starting values make no valid model: {fault}.", "/model")


def _coordinate(span: Range, value: float) -> float:
    inside = span.low if value < span.low else span.high if value > span.high else value
    return math.log(inside) if span.logarithmic else math.asinh(inside / span.size)


def _as_normal_jumps(start: Values, given: Mapping[str, Any]) -> Values:
    """A start that is defined, beside whichever of the mean and the deviation is given."""
    mean = max(start["mean"], -0.5, given.get("stdev", 0.0) / _WIDEST_NORMAL - 1)
    return start | {"mean": mean, "stdev": min(start["stdev"], 0.1 * max(1 + given.get("mean", mean), 0.0))}


def check_fixed(family: Mapping[str, Any], fixed: Collection[str]) -> None:
    kinds: dict[str, type[Component]] = {"": MODELS[family["type"]]}
    if "jumps" in family:
        kinds["jumps."] = Jumps
    if "short_rate" in family:
        kinds[SHORT_RATE] = SHORT_RATES[family["short_rate"]["type"]]
    names = [prefix + name for prefix, kind in kinds.items() for name in (*kind.ranges, *kind.unfitted)]
    for name in sorted(fixed):
        if name not in names:
            detail = f"fixed names {name!r}, which this model lacks. Its parameters are {', '.join(names)}."
            raise PricingError("invalid_input", detail, "/fixed")
        part, _, own_name = name.rpartition(".")
        if own_name not in (family[part] if part else family):
            raise PricingError("invalid_input", f"{name} is fixed, so model must give its value.", "/fixed")

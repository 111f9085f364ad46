"""The parameters being fitted, and the coordinates in which the search moves them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from pydantic import ValidationError

from pricing_core.calibration.recipe import SHORT_RATE, Recipe
from pricing_core.errors import PricingError
from pricing_core.models import MODELS
from pricing_core.models.base import VolatilityModel
from pricing_core.models.heston import Heston
from pricing_core.models.jumps import Jumps
from pricing_core.models.parameters import Component, Range, SurfaceSummary
from pricing_core.models.short_rates import SHORT_RATES
from pricing_core.numerics.intrinsics import Floats

Values = dict[str, float]


class Unknowns:
    """A family's free parameters. Those of a short rate are not among them.

    A coordinate is a parameter's logarithm, or for one that can be zero or negative, asinh(value / size). A step of
    one is then a large change for any of them, in a bond future's market as in an equity's.
    """

    def __init__(self, recipe: Recipe, surface: SurfaceSummary) -> None:
        family, fixed = recipe.family, recipe.fixed
        self._kinds: dict[str, type[Component]] = {"": MODELS[family["type"]]}
        self._parts = {"": family}
        if "jumps" in family:
            self._kinds["jumps."], self._parts["jumps."] = Jumps, family["jumps"]
        held = {name: family[name] for name in (*self._kinds[""].unfitted, *fixed) if name in family}
        self._surface = replace(surface, held=held) if held else surface
        ranges = {prefix + name: span for prefix, kind in self._kinds.items() for name, span in kind.ranges.items()}
        # A state that has roots taken of it needs κθ ≥ 0, so κ may be negative only while θ is held at zero.
        self._reverting = family["type"] in ("power_heston", "power_sv") and held.get("theta") != 0
        if self._reverting:
            ranges |= {name: Heston.ranges[name] for name in ("kappa", "theta") if ranges[name].low <= 0}
        elif family["type"] == "power_sv":
            ranges["kappa"] = MODELS["power_heston"].ranges["kappa"]
        self.ranges = {name: span for name, span in ranges.items() if name not in fixed}
        self.template = self._first_guess()
        given = {prefix + name for prefix, part in self._parts.items() for name in part}
        self.given: Values = {name: value for name, value in self.template.values().items() if name in given}
        self.low, self.high = (
            self.coordinates({name: getattr(span, end) for name, span in self.ranges.items()})
            for end in ("low", "high")
        )

    @property
    def has_transform(self) -> bool:
        """Whether the model has one wherever the search may go, and not just at a start such as an α of ½."""
        if self.template.type != "power_heston":
            return self.template.has_transform
        return self.model((self.low + self.high) / 2.1).has_transform

    def starts(self, prefixes: Collection[str] | None = None) -> list[Values]:
        """Every combination of the starting values of these parts, or of all."""
        grids = [
            [{prefix + name: value for name, value in start.items()} for start in self._grid(prefix)]
            for prefix in self._kinds
            if prefixes is None or prefix in prefixes
        ]
        return [{name: value for part in parts for name, value in part.items()} for parts in product(*grids)]

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        """The point for these values, or the nearest one inside the ranges."""
        inside = [(span, min(max(values[name], span.low), span.high)) for name, span in self.ranges.items()]
        return np.array([math.log(x) if span.logarithmic else math.asinh(x / span.size) for span, x in inside])

    def values(self, point: Floats) -> Values:
        return {
            name: math.exp(x) if span.logarithmic else span.size * math.sinh(x)
            for (name, span), x in zip(self.ranges.items(), point.tolist(), strict=True)
        }

    def slopes(self, values: Values) -> Values:
        """Each value's derivative by its coordinate."""
        return {
            name: values[name] if span.logarithmic else math.hypot(values[name], span.size)
            for name, span in self.ranges.items()
        }

    def model(self, point: Floats) -> VolatilityModel:
        return self.template.with_values(self.values(point))

    def _grid(self, prefix: str) -> list[Values]:
        starts = self._kinds[prefix].starting_values(self._surface)
        if prefix or not self._reverting or "v0" not in starts[0]:
            return starts
        return [start | {"theta": self._surface.long_vol ** (1 / start["alpha"])} for start in starts]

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


def check_fixed(family: Mapping[str, Any], fixed: Collection[str]) -> None:
    kinds: dict[str, type[Component]] = {"": MODELS[family["type"]]}
    if "jumps" in family:
        kinds["jumps."] = Jumps
    if "short_rate" in family:
        kinds[SHORT_RATE] = SHORT_RATES[family["short_rate"]["type"]]
    ranges: dict[str, Range | float] = {
        prefix + name: span for prefix, kind in kinds.items() for name, span in {**kind.ranges, **kind.unfitted}.items()
    }
    for name in sorted(fixed):
        if name not in ranges:
            detail = f"fixed names {name!r}, which this model lacks. Its parameters are {', '.join(ranges)}."
            raise PricingError("invalid_input", detail, "/fixed")
        part, _, own_name = name.rpartition(".")
        if own_name not in (family[part] if part else family):
            raise PricingError("invalid_input", f"{name} is fixed, so model must give its value.", "/fixed")

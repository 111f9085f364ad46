"""The parameters being fitted, and the coordinates in which the search moves them."""

import math
from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

import numpy as np
from pydantic import ValidationError

from pricing_core.errors import PricingError
from pricing_core.models import MODELS
from pricing_core.models.base import ADDITIONS, VolatilityModel
from pricing_core.models.parameters import Component, Range, SurfaceSummary
from pricing_core.models.short_rates import SHORT_RATES
from pricing_core.numerics.intrinsics import Floats

Values = dict[str, float]


class Unknowns:
    """A family's free parameters.

    A coordinate is a parameter's logarithm, or for one that can be zero or negative, asinh(value / size). A step of
    one is then a large change for any of them, in a bond future's market as in an equity's.
    """

    def __init__(self, family: Mapping[str, Any], fixed: Collection[str], surface: SurfaceSummary) -> None:
        self._surface = surface
        self._kinds: dict[str, type[Component]] = {"": MODELS[family["type"]]}
        self._kinds |= {
            f"{name}.": SHORT_RATES[family[name]["type"]] if name == "short_rate" else kinds[0]
            for name, kinds in ADDITIONS.items()
            if name in family
        }
        self._parts = {prefix: family[prefix[:-1]] if prefix else family for prefix in self._kinds}
        ranges = {prefix + name: span for prefix, kind in self._kinds.items() for name, span in kind.ranges.items()}
        given = {prefix + name: value for prefix, part in self._parts.items() for name, value in part.items()}
        _check_fixed(fixed, ranges, given)
        self.template = self._first_guess()
        self.ranges = {name: span for name, span in ranges.items() if name not in fixed}
        self.given: Values = {name: value for name, value in self.template.values().items() if name in given}
        self.low, self.high = (
            self.coordinates({name: getattr(span, end) for name, span in self.ranges.items()})
            for end in ("low", "high")
        )

    def starts(self, prefixes: Collection[str] | None = None) -> list[Values]:
        """Every combination of the starting values of these parts, or of all."""
        grids = [
            [{prefix + name: value for name, value in start.items()} for start in kind.starting_values(self._surface)]
            for prefix, kind in self._kinds.items()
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

    def _first_guess(self) -> VolatilityModel:
        parts = {
            prefix: kind.starting_values(self._surface)[0] | dict(self._parts[prefix])
            for prefix, kind in self._kinds.items()
        }
        fields = parts.pop("") | {prefix[:-1]: part for prefix, part in parts.items()}
        try:
            return MODELS[self._parts[""]["type"]].model_validate(fields)
        except ValidationError as error:
            fault = error.errors()[0]
            detail = f"The starting values make no valid model: {fault['msg'].removeprefix('Value error, ')}."
            raise PricingError("invalid_input", detail, "/model") from None


def _check_fixed(fixed: Collection[str], ranges: Mapping[str, Range], given: Collection[str]) -> None:
    for name in fixed:
        if name not in ranges:
            detail = f"fixed names {name!r}, which this model lacks. Its parameters are {', '.join(ranges)}."
            raise PricingError("invalid_input", detail, "/fixed")
        if name not in given:
            raise PricingError("invalid_input", f"{name} is fixed, so model must give its value.", "/fixed")

"""One fit, in full: the family, what is held, and how the quotes are priced."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.models.base import ADDITIONS, VolatilityModel
from pricing_core.models.parameters import Values
from pricing_core.models.registry import MODELS

SHORT_RATE = "short_rate."


@dataclass(frozen=True)
class FitSpec:
    family: Mapping[str, Any]  # nested as a model is. A short rate is complete, and held
    fixed: frozenset[str] = frozenset()
    method: MonteCarlo | Lsm | None = None
    penalty: float = 0.0

    @cached_property
    def key(self) -> object:
        return _hashable(dict(self.family)), self.fixed, self.method, self.penalty

    def without(self, addition: str) -> "FitSpec":
        family = {name: value for name, value in self.family.items() if name != addition}
        return replace(self, family=family, fixed=frozenset(n for n in self.fixed if not n.startswith(f"{addition}.")))

    def under(self, diffusion: str) -> "FitSpec":
        """The same additions, on another diffusion with nothing given."""
        family = {"type": diffusion} | {name: self.family[name] for name in ADDITIONS if name in self.family}
        return FitSpec(family, frozenset([name for name in self.fixed if "." in name]), self.method, self.penalty)

    def holding(self, values: Mapping[str, float]) -> "FitSpec":
        return replace(self, family={**self.family, **values}, fixed=self.fixed.union(values)) if values else self

    def cases(self) -> list["FitSpec"]:
        """The fits that stand for this one, of which the best is kept."""
        cases = MODELS[self.family["type"]].fit_cases(self.family, self.fixed, bool(self.penalty))
        return [self.holding(values) for values in cases]

    def nested(self, template: VolatilityModel) -> Iterator[tuple["FitSpec", Callable[[Any], Values | None]]]:
        """The fits that this one contains directly, each with the way from its model to this one's values."""
        if "jumps" in self.family and "jumps.intensity" not in self.fixed:
            yield self.without("jumps"), lambda simpler: simpler.values() | {"jumps.intensity": 0.0}
        for simpler in template.nested(self.fixed):
            yield self.under(simpler.type).holding(dict(simpler.held)), simpler.embedding


def _hashable(value: Any) -> Hashable:
    if isinstance(value, str | float | int):
        return value
    return frozenset([(name, _hashable(part)) for name, part in value.items()]) if type(value) is dict else repr(value)

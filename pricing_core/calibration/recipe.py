"""One fit, in full: the family, what is held, and how the quotes are priced."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.models.base import ADDITIONS

SHORT_RATE = "short_rate."


@dataclass(frozen=True)
class Recipe:
    family: Mapping[str, Any]  # nested as a model is. A short rate is complete, and held
    fixed: frozenset[str] = frozenset()
    method: MonteCarlo | Lsm | None = None
    penalty: float = 0.0

    @property
    def key(self) -> object:
        return json.dumps(self.family, sort_keys=True, default=str), self.fixed, self.method, self.penalty

    def without(self, addition: str) -> "Recipe":
        family = {name: value for name, value in self.family.items() if name != addition}
        return replace(self, family=family, fixed=frozenset(n for n in self.fixed if not n.startswith(f"{addition}.")))

    def under(self, diffusion: str) -> "Recipe":
        """The same additions, on another diffusion with nothing given."""
        family = {"type": diffusion} | {name: self.family[name] for name in ADDITIONS if name in self.family}
        return replace(self, family=family, fixed=frozenset(name for name in self.fixed if "." in name))

    def holding(self, name: str, value: float) -> "Recipe":
        return replace(self, family={**self.family, name: value}, fixed=self.fixed | {name})

    def settled(self) -> "Recipe":
        """Hold θ at zero where that is a model of its own: power Heston with a transform, or Hull and White's."""
        kind, theta = self.family["type"], self.family.get("theta")
        if kind == "power_heston":
            has_transform_anyway = "alpha" in self.fixed and self.family["alpha"] in (0.5, 1)
            at_zero = not theta and not has_transform_anyway
        else:
            at_zero = kind == "power_sv" and theta == 0
        return self.holding("theta", 0.0) if at_zero else self

"""One fit, in full: the family, what is held, and how the quotes are priced."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.models.base import ADDITIONS

SHORT_RATE = "short_rate."
_AFFINE_POWERS = (0.5, 1.0)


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

    def cases(self) -> list["Recipe"]:
        """The fits that stand for this one, of which the best is kept.

        A θ of zero is a model of its own: Hull and White's, or a power Heston with a transform. Power Heston with no
        other θ to start from is fitted wherever it has a transform, so that it never loses to Heston or Stein-Stein.
        """
        kind, theta = self.family["type"], self.family.get("theta")
        if kind == "power_sv" and theta == 0:
            return [self.holding("theta", 0.0)]
        if kind != "power_heston" or theta or ("alpha" in self.fixed and self.family["alpha"] in _AFFINE_POWERS):
            return [self]
        powers = () if self.penalty or self.fixed & {"alpha", "theta"} else _AFFINE_POWERS
        return [self.holding("theta", 0.0), *(self.holding("alpha", alpha) for alpha in powers)]

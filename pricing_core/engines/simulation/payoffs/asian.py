"""Options on an average, with the geometric one under Black as a control (Kemna and Vorst, 1990)."""

import math
from typing import Any

import numpy as np

from pricing_core.engines.base import Task
from pricing_core.engines.path_formulas.geometric_asian import geometric_asian_value
from pricing_core.engines.simulation.generator import Paths
from pricing_core.engines.simulation.payoffs.base import Payoff, Shadow, is_black
from pricing_core.instruments.asian import Asian
from pricing_core.instruments.vanilla import SIGNS
from pricing_core.numerics.intrinsics import Floats


class AveragePayoff(Payoff):
    is_rough = False
    is_option = True

    def __init__(self, task: Task, option: Asian, controlled: bool) -> None:
        super().__init__(task, task.market.clock.schedule(option.fixings, "/instrument/fixings"), controlled)
        past = np.array(option.past_fixings)
        self._option, self._is_geometric = option, option.average == "geometric"
        self._share = self.dates.size / (self.dates.size + past.size)  # of the average, that is still to fix
        self._fixed = float((np.log(past) if self._is_geometric else past).sum()) / (self.dates.size + past.size)
        # What the fixings to come must average for the option to end at the money.
        if self._is_geometric:
            self._strike = float(np.exp((math.log(option.strike) - self._fixed) / self._share))
        else:
            self._strike = (option.strike - self._fixed) / self._share
        self.upside = self._share if option.right == "call" else 0.0
        self.upside_from = self._strike
        is_itself = self._is_geometric and is_black(task)
        self._shadowed = controlled and 0 < self._strike < math.inf and not is_itself
        self.fields = ("driver",) if self._shadowed and not is_black(task) else ()

    @property
    def grain(self) -> float | Floats:
        return 0.5 * self._share * super().grain

    def prepare(self) -> None:
        if self._shadowed:
            self._shadow = Shadow(self.task, self.times, self.carry)
            to_come = self._option.replaced({"strike": self._strike, "past_fixings": ()})
            forwards = self.task.market.underlying * np.exp(self.carry)
            self._shadow_value = geometric_asian_value(to_come, forwards, self._shadow.variances)

    def _average(self, paths: Paths) -> Floats:
        underlying = self.task.market.underlying
        if self._is_geometric:
            return np.asarray(
                np.exp(self._fixed + self._share * (math.log(underlying) + paths.log_return.mean(axis=0)))
            )
        return np.asarray(self._fixed + self._share * underlying * np.exp(paths.log_return).mean(axis=0))

    def samples(self, paths: Paths, groups: int) -> Floats:
        sign = SIGNS[self._option.right]
        value = paths.discount_at(-1) * np.maximum(sign * (self._average(paths) - self._option.strike), 0.0)
        controls = []
        if self.controlled:
            controls.append(np.einsum("t,tp->p", np.exp(self.carry), self.martingale(paths, slice(None))))
        if self._shadowed:
            average = self.task.market.underlying * np.exp(self._shadow.mean_log_return(paths))
            controls.append(np.maximum(sign * (average - self._strike), 0.0) - self._shadow_value)
        return self.with_controls(paths, groups, value, *controls)

    def tallies(self, paths: Paths) -> Floats:
        return np.array([self._average(paths).sum()])

    def details(self, value: float, error: float, tallies: Floats) -> dict[str, Any]:
        return {"expected_average": float(tallies[0])}

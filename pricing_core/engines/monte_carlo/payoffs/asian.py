"""Options on an average, with the geometric one under Black as a control (Kemna and Vorst, 1990)."""

import math
from typing import Any

import numpy as np

from pricing_core.engines.analytic.geometric_asian import geometric_asian_value
from pricing_core.engines.base import Task
from pricing_core.engines.monte_carlo.generator import Paths
from pricing_core.engines.monte_carlo.payoffs.base import BlackControl, ControlPrice, Payoff
from pricing_core.engines.monte_carlo.payoffs.kernels import exponentials
from pricing_core.instruments.asian import Asian
from pricing_core.instruments.vanilla import SIGNS
from pricing_core.numerics.intrinsics import Floats


class AveragePayoff(Payoff):
    is_rough = False
    is_option = True

    def __init__(self, task: Task, option: Asian, control_price: ControlPrice | None) -> None:
        super().__init__(task, option.fixing_years(task.market.clock), control_price)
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
        is_itself = self._is_geometric and task.model.is_plain_black
        self._has_black_control = self.controlled and 0 < self._strike < math.inf and not is_itself
        self.fields = ("driver",) if self._has_black_control and not task.model.is_plain_black else ()

    @property
    def grain(self) -> float | Floats:
        return 0.5 * self._share * super().grain

    def prepare(self) -> None:
        if self._has_black_control:
            self._black = BlackControl(self.task, self.times, self.carry)
            to_come = self._option.replaced({"strike": self._strike, "past_fixings": ()})
            forwards = self.task.market.underlying * np.exp(self.carry)
            self._black_value = geometric_asian_value(to_come, forwards, self._black.variances)

    def _average(self, paths: Paths) -> Floats:
        underlying = self.task.market.underlying
        if self._is_geometric:
            return np.asarray(
                np.exp(self._fixed + self._share * (math.log(underlying) + paths.log_return.mean(axis=0)))
            )
        return np.asarray(self._fixed + self._share * underlying * exponentials(paths.log_return).mean(axis=0))

    def samples(self, paths: Paths, groups: int) -> Floats:
        sign = SIGNS[self._option.right]
        value = paths.discount_at(-1) * np.maximum(sign * (self._average(paths) - self._option.strike), 0.0)
        controls = []
        if self.controlled:
            controls.append(np.einsum("t,tp->p", np.exp(self.carry), self.martingale(paths, slice(None))))
        if self._has_black_control:
            average = self.task.market.underlying * np.exp(self._black.mean_log_return(paths))
            controls.append(np.maximum(sign * (average - self._strike), 0.0) - self._black_value)
        return self.with_controls(paths, groups, value, *controls)

    def tallies(self, paths: Paths) -> Floats:
        return np.array([self._average(paths).sum()])

    def details(self, value: float, error: float, tallies: Floats) -> dict[str, Any]:
        return {"expected_average": float(tallies[0])}

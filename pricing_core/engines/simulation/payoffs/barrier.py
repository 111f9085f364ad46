"""Barrier options, with the vanilla on the same paths as a control.

Checking a continuous barrier only at the steps misses crossings in between, an error of the order of the root of the
step. So each path carries the chance that a Brownian bridge between its steps never touched the barrier.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.engines.base import Task
from pricing_core.engines.path_formulas.barrier import is_breached
from pricing_core.engines.simulation.generator import Paths
from pricing_core.engines.simulation.payoffs.base import SAME, Payoff, closed_form
from pricing_core.engines.simulation.payoffs.kernels import survival
from pricing_core.errors import Notice, PricingError
from pricing_core.instruments.barrier import Barrier
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.limits import MAX_DATES
from pricing_core.market.curves import Flat
from pricing_core.models.discrete import DiscreteModel
from pricing_core.models.dynamics import Deterministic
from pricing_core.numerics.intrinsics import Floats

_NOT_YET_OBSERVED = Notice(
    code="beyond_barrier",
    message="The underlying is beyond the barrier, which counts only at a monitoring time, so the option is priced as "
    "not yet knocked. If it has been, add 0 to monitoring.",
)


class BarrierPayoff(Payoff):
    is_option = True

    def __init__(self, task: Task, option: Barrier, controlled: bool) -> None:
        market = task.market
        self._option, self._side = option, 1.0 if option.kind.startswith("up") else -1.0
        self._knocks_in = option.kind.endswith("in")
        expiry, monitored = market.clock.years(option.expiry), option.monitoring_years(market.clock)
        is_watched_now = monitored is None or bool(monitored[0] == 0)
        is_beyond = is_breached(option, market.underlying)
        self._breached = is_beyond and is_watched_now
        self._is_continuous = monitored is None and not self._breached
        if is_beyond and not is_watched_now:
            market.clock.warn(_NOT_YET_OBSERVED)
        to_come = np.zeros(0) if monitored is None or self._breached else monitored[monitored > 0]
        super().__init__(task, np.union1d(to_come, expiry), controlled)
        self._watched = to_come.size
        distance = abs(math.log(option.barrier) - math.log(market.underlying))
        if self._is_continuous:
            self.fields = ("variance", "leverage", *(["jumps"] if task.model.jumps else []))
            self.room = distance
        elif self._watched:
            self.room = max(distance, self.volatility * math.sqrt(self.first_date), 1e-4)
        self.is_rough = self._watched > 0
        if self._breached:
            can_pay_on_a_rise = self._knocks_in
        else:
            can_pay_on_a_rise = option.kind != "up_out" or (monitored is not None and monitored[-1] < expiry)
        self.upside = float(option.right == "call" and can_pay_on_a_rise)
        self.upside_from = option.strike

    @property
    def grain(self) -> float | Floats:
        return 0.0 if self._breached and not self._knocks_in else super().grain

    def steps_for(self, usual: float) -> float:
        """A bridge is exact only while the drift and the variance are constant."""
        if not self._is_continuous or self.task.model.is_discrete:
            return usual
        market, model = self.task.market, self.task.model
        dynamics = model.dynamics(market)
        curves = [market.dividend, market.rate, dynamics.variance if isinstance(dynamics, Deterministic) else None]
        if all(isinstance(curve, Flat) for curve in curves) and not (model.jumps or model.short_rate):
            return usual
        jumps = model.jumps.intensity * self.horizon if model.jumps else 0.0
        return max(2 * usual, 64.0) + min(8 * jumps, 2000.0)

    def observation_times(self, elapsed: float, steps: int) -> Floats:
        if self._is_continuous and isinstance(model := self.task.model, DiscreteModel):
            # The variance is constant within a period, so bridges between the periods' ends are exact.
            ends = np.arange(model.periods_to(self.horizon) + 1) / model.periods_per_year
            return np.minimum(ends, self.horizon - elapsed)
        if self._is_continuous:
            if steps > MAX_DATES:
                detail = f"A continuous barrier is checked at every step, and the limit is {MAX_DATES:,}. Give fewer."
                raise PricingError("out_of_range", detail, "/method/steps")
            return np.linspace(0.0, self.horizon - elapsed, steps + 1)
        return super().observation_times(elapsed, steps)

    def prepare(self) -> None:
        self._level = math.log(self._option.barrier) - math.log(self.task.market.underlying)
        if self.controlled:
            vanilla = Vanilla(right=self._option.right, strike=self._option.strike, expiry=self._option.expiry)
            can_pay = self.times[-1] > 0 and (self._knocks_in or not self._breached)
            self._vanilla_value = closed_form(replace(self.task, instrument=vanilla)).price if can_pay else math.nan

    def _untouched(self, paths: Paths) -> Floats:
        x = paths.log_return
        if self._is_continuous:
            out, has_jumps = np.empty(x.shape[1]), "jumps" in paths.fields
            totals = paths.fields["variance"], paths.fields["leverage"], paths.fields.get("jumps", x)
            survival(x, *totals, has_jumps, self._side, self._level, out)
            return out
        if not self._watched:
            return np.full(x.shape[1], float(not self._breached))
        extreme = x[: self._watched].max(axis=0) if self._side > 0 else x[: self._watched].min(axis=0)
        return np.asarray(self._side * (self._level - extreme) > SAME, float)

    def samples(self, paths: Paths, groups: int) -> Floats:
        gain = SIGNS[self._option.right] * (
            self.task.market.underlying * np.exp(paths.log_return[-1]) - self._option.strike
        )
        vanilla, untouched = paths.discount_at(-1) * np.maximum(gain, 0.0), self._untouched(paths)
        value = vanilla * (1.0 - untouched if self._knocks_in else untouched)
        controls = (self.martingale(paths, -1), vanilla - self._vanilla_value) if self.controlled else ()
        return self.with_controls(paths, groups, value, *controls)

    def tallies(self, paths: Paths) -> Floats:
        return np.array([(1.0 - self._untouched(paths)).sum()])

    def details(self, value: float, error: float, tallies: Floats) -> dict[str, Any]:
        return {"breached": self._breached, "touch_probability": float(tallies[0])}

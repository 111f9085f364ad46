"""What the simulation asks of a contract, and the controls that several contracts share."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pricing_core.engines.base import Task
from pricing_core.engines.monte_carlo.generator import Paths, steps_between
from pricing_core.engines.monte_carlo.level_paths import eves, log_forward
from pricing_core.engines.monte_carlo.payoffs.kernels import exponentials
from pricing_core.engines.monte_carlo.step_counts import USUAL_PATHS, character, log_variance
from pricing_core.engines.monte_carlo.tails import far_payoff
from pricing_core.errors import beyond_a_double
from pricing_core.numerics.intrinsics import Floats

# Levels this close, in logarithms or in years, are the same level or date written two ways.
SAME = 1e-12


# The exact price of a task, for use as a control. It is NaN where there is none, which switches that control off.
ControlPrice = Callable[[Task], float]


def group_means(values: Floats, groups: int) -> Floats:
    means: Floats = values.reshape(*values.shape[:-1], groups, -1).mean(axis=-1)
    return means


def weighted_means(values: Floats, weights: Floats | None, groups: int) -> Floats:
    return group_means(values if weights is None else values * weights, groups)


class Payoff(ABC):
    """Built once from the request. `under` then gives a copy for each bumped task."""

    fields: tuple[str, ...] = ()  # of the paths, besides the log return and the rate's integral
    rows = 1
    usual_paths = USUAL_PATHS
    is_rough = True  # whether a path's payoff can jump as the inputs move
    is_option = False  # whether it is never negative
    room = math.inf  # how far the log price can move with the value staying smooth
    upside = 0.0  # the share of a rise in the underlying that the payoff follows without limit
    upside_from = 0.0  # the level of the underlying above which it does
    scale = 1.0  # the notional, which multiplies the simulated value
    dates: Floats  # years from the request's now, increasing
    # Set by `under`:
    times: Floats
    carry: Floats  # the log growth of the forward, from the market's curves and dividends alone
    bond: float  # to the last time

    def __init__(self, task: Task, dates: Floats, control_price: ControlPrice | None) -> None:
        self.dates, self.control_price, self.controlled = dates, control_price, control_price is not None
        self.volatility = character(task.market, task.model, dates[-1]).volatility
        self.task, self.ex_dates = task, task.market.dividends.until(dates[-1]).times

    @property
    def horizon(self) -> float:
        """Years to the first expiry."""
        return float(self.dates[-1])

    @property
    def first_date(self) -> float:
        return float(self.dates[self.dates > 0].min(initial=self.dates[-1]))

    @property
    def typical_move(self) -> float:
        return min(math.sqrt(log_variance(self.task.model, self.volatility, self.horizon)), 1.0)

    @property
    def grain(self) -> float | Floats:
        """What a rare path might add to the payoff. No sample can rule out one such path in as many as it has."""
        return 0.25 * self.typical_move * self.task.market.underlying

    def steps_for(self, usual: float) -> float:
        """The steps that this contract needs, given those that a vanilla does."""
        return usual

    def observation_times(self, elapsed: float, steps: int) -> Floats:
        return np.maximum(self.dates - elapsed, 0.0)

    def continuous_times(self, elapsed: float, steps: int) -> Floats:
        """Times from now to expiry between which a path is a bridge, so with one on each side of a dividend's fall."""
        falls = np.append(eves(self.ex_dates), self.ex_dates)
        if (recursion := self.task.model.recursion) is not None:
            # The variance is constant within a period, so bridges between the periods' ends are exact.
            ends = np.arange(recursion.periods_to(self.horizon) + 1) / recursion.periods_per_year
            ends = np.minimum(ends, self.horizon)
            ends = ends[np.abs(ends[:, None] - falls).min(axis=1, initial=math.inf) > SAME]
            return np.sort(np.append(np.minimum(ends, self.horizon - elapsed), falls - elapsed))
        if not falls.size:
            return np.linspace(0.0, self.horizon - elapsed, steps + 1)
        anchors = np.union1d(falls, self.horizon)
        ends = np.cumsum(steps_between(anchors, steps / self.horizon))
        return np.asarray(np.interp(np.arange(ends[-1] + 1), np.append(0, ends), np.append(0.0, anchors - elapsed)))

    def under(self, task: Task, steps: int) -> Self:
        other = copy.copy(self)
        other.task, market = task, task.market
        other.times = times = self.observation_times(market.clock.elapsed, steps)
        other.carry = log_forward(market, times)
        other.bond = float(market.discount(times[-1]))
        if task.model.short_rate is not None:
            other.bond *= math.exp(task.model.short_rate.exponent(-market.discount.rate_share, times[-1]))
        if not 0 < other.bond < math.inf:
            raise beyond_a_double()
        other.prepare()
        return other

    def prepare(self) -> None:  # noqa: B027
        """Work out what depends on the bumped task but not on the paths."""

    @abstractmethod
    def samples(self, paths: Paths, groups: int) -> Floats:
        """Group means by (row, series, group): the discounted payoff, then controls whose true mean is zero."""

    def tallies(self, paths: Paths) -> Floats:
        """Sums over these paths, whose means go to `details`."""
        return np.zeros(0)

    def witnesses(self, paths: Paths) -> Floats:
        """By (witness, path): the unbounded things that the value follows, scaled to a true mean of one."""
        found = [paths.discount_at(-1) / self.bond] if "rate_integral" in paths.fields else []
        if self.upside:
            found.append(self.martingale(paths, -1) + 1.0)
        return np.array(found).reshape(len(found), paths.log_return.shape[1])

    def unseen_value(self, missed: Floats, values: Floats) -> Floats:
        """By row, roughly the value in the paths not drawn, given the share of each witness that they hold."""
        unseen = np.zeros(self.rows)
        if self.task.model.short_rate is not None:
            unseen += missed[0] * np.maximum(np.abs(values), self.bond * self.grain)
        if self.upside:
            unseen += missed[-1] * self.upside * self.task.market.underlying * self.worth_today(-1)
        return unseen

    def peaks(self, paths: Paths) -> Floats:
        """The highest log return at each expiry."""
        return np.asarray(paths.log_return[-1:].max(axis=1))

    def far_grain(self, peaks: Floats, paths: int) -> Floats:
        """By row, what a rare path might add beyond `grain`, which is sized for strikes near the forward."""
        if not self.upside:
            return np.zeros(self.rows)
        return self.upside * self._far_call(np.array([self.upside_from]), peaks, -1, paths)

    def _far_call(self, strikes: Floats, peaks: Floats, observations: Any, paths: int) -> Floats:
        underlying, carry = self.task.market.underlying, self.carry[observations]
        gain = far_payoff(strikes / underlying / np.exp(carry), peaks[observations] - carry, paths)
        return np.asarray(gain * underlying * self.worth_today(observations))

    def worth_today(self, observations: Any) -> Any:
        """Of the underlying at these observations, per unit, from the market's curves alone."""
        return np.exp(self.carry[observations]) * self.task.market.discount(self.times[observations])

    def details(self, value: float, error: float, tallies: Floats) -> dict[str, Any]:
        """`value` and `error` are before the notional."""
        return {}

    def with_controls(self, paths: Paths, groups: int, value: Floats, *controls: Floats) -> Floats:
        """One row's samples, from values by path. A random rate brings the discount factor as a further control."""
        series = [value]
        if self.controlled:
            series += controls
            if "rate_integral" in paths.fields:
                series.append(paths.discount_at(-1) - self.bond)
        weights = paths.weights
        return np.array([[weighted_means(values, weights, groups) for values in series]])

    def martingale(self, paths: Paths, observations: Any) -> Floats:
        """The underlying over what its drift has made of it, less one."""
        excess = paths.lognormal[observations] - self.carry[observations, None]
        if "rate_integral" in paths.fields:
            excess -= self.task.market.forward.rate_share * paths.fields["rate_integral"][observations]
        ratio = exponentials(excess)
        ratio -= 1.0
        return ratio


class BlackControl:
    """Paths of Black's model driven by the same Brownian motion, whose closed forms are controls under any model."""

    def __init__(self, task: Task, times: Floats, carry: Floats) -> None:
        self._volatility = character(task.market, task.model, times[-1]).volatility
        self._is_the_path = task.model.is_plain_black
        if self._is_the_path:
            self.variances = task.model.black_variance(task.market).integral(times)
        else:
            self.variances = self._volatility**2 * times
        self._drift = carry - 0.5 * self.variances

    def log_return(self, paths: Paths) -> Floats:
        if self._is_the_path:
            return paths.lognormal
        return self._drift[:, None] + self._volatility * paths.fields["driver"]

    def mean_log_return(self, paths: Paths) -> Floats:
        if self._is_the_path:
            return np.asarray(paths.lognormal.mean(axis=0))
        return np.asarray(self._drift.mean() + self._volatility * paths.fields["driver"].mean(axis=0))

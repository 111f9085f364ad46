"""Contracts that depend only on where the underlying ends."""

import math
from typing import Any

import numpy as np
import scipy

from pricing_core.engines.base import Task
from pricing_core.engines.monte_carlo.generator import Paths
from pricing_core.engines.monte_carlo.payoffs.base import SAME, BlackControl, ControlPrice, Payoff, weighted_means
from pricing_core.engines.monte_carlo.payoffs.kernels import exponentials, option_means
from pricing_core.engines.monte_carlo.step_counts import log_variance
from pricing_core.engines.rows import Rows
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.vanilla import SIGNS
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats

_WILD, _ALL_BUT_ZERO = 1.0, 25.0  # variances of the log price
_NEAR = 1.5  # deviations above the forward


def _is_lognormal(task: Task) -> bool:
    """If so Black's control is the contract itself, and would make the simulation no check at all."""
    return task.model.is_plain_black and (task.market.scale_free or task.market.dividends.escrowed)


class Vanillas(Payoff):
    """Any number of European rows, on one set of paths."""

    is_rough = False
    is_option = True

    def __init__(self, task: Task, rows: Rows, control_price: ControlPrice | None) -> None:
        dates, self._observation = np.unique(rows.expiry, return_inverse=True)
        super().__init__(task, dates, control_price)
        self.rows, self._sign, self._strike = rows.strike.size, as_column(rows.sign), rows.strike
        self._has_black_control = self.controlled and not _is_lognormal(task)
        self.fields = ("driver",) if self._has_black_control else ()
        # One extreme path spoils a control's fitted coefficient. Less the forward, a call is bounded without one,
        # though a call that few paths reach would only gain the forward's noise.
        market = task.market
        self._variances = log_variance(task.model, self.volatility, 1.0) * rows.expiry
        can_bound = self.controlled and (
            task.model.short_rate is None or market.forward.rate_share == market.discount.rate_share
        )
        is_near = rows.strike < market.forward(rows.expiry) * np.exp(_NEAR * np.sqrt(self._variances))
        self._bounded = (rows.sign > 0) & (is_near | (self._variances > _WILD)) & can_bound
        # Cash that the spot has paid no longer grows with it, so there the forward does not quite bound a call.
        self._unbounded = (rows.sign > 0) & ~(self._bounded & (market.scale_free or market.dividends.escrowed))

    @property
    def horizon(self) -> float:
        return float(self.dates[0])

    @property
    def grain(self) -> Floats:
        expiries = self.dates[self._observation]
        usual = super().grain * np.minimum(np.sqrt(expiries / self.horizon), 10.0)
        # When nearly every path ends near zero, the rare one is that which reaches the strike.
        wild = np.minimum(self._variances / _ALL_BUT_ZERO, 1.0) * self._strike * self.task.market.discount(expiries)
        return np.where(self._variances > _WILD, np.maximum(usual, wild), usual)

    def prepare(self) -> None:
        market, rate = self.task.market, self.task.model.short_rate
        self._moneyness = self._strike / market.underlying
        if rate is not None:
            self._bonds = market.discount(self.times) * np.exp(rate.exponent(-market.discount.rate_share, self.times))
        if self._has_black_control:
            self._black = BlackControl(self.task, self.times, self.carry)
            carry, variance = self.carry[self._observation], self._black.variances[self._observation]
            deviation, sign = np.sqrt(variance), self._sign
            upper = (carry - np.log(self._moneyness)) / deviation + 0.5 * deviation
            asset, cash = scipy.special.ndtr(sign * np.array([upper, upper - deviation]))
            value = np.exp(carry) * asset - self._moneyness * cash
            self._black_value = (sign * value)[:, None]

    def samples(self, paths: Paths, groups: int) -> Floats:
        discount, underlying = paths.discount, self.task.market.underlying
        weights = paths.weights
        each = 1.0 if weights is None else weights
        series = [underlying * self._means(paths.log_return, discount * each, groups)]
        if self.controlled:
            series.append(weighted_means(self.martingale(paths, slice(None)), weights, groups)[self._observation])
        if self._bounded.any():
            series[0] -= (underlying * self._bounded * self.worth_today(self._observation))[:, None] * series[1]
        if self._has_black_control:
            series.append(self._means(self._black.log_return(paths), each, groups) - self._black_value)
        if self.controlled and "rate_integral" in paths.fields:
            series.append(weighted_means(discount - self._bonds[:, None], weights, groups)[self._observation])
        return np.stack(series, axis=1)

    def witnesses(self, paths: Paths) -> Floats:
        bond = super().witnesses(paths)
        return np.vstack([bond, self.martingale(paths, slice(None)) + 1.0]) if self._unbounded.any() else bond

    def unseen_value(self, missed: Floats, values: Floats) -> Floats:
        unseen = super().unseen_value(missed, values)
        if self._unbounded.any():
            forwards = missed[-self.times.size :] * self.task.market.underlying * self.worth_today(slice(None))
            unseen += np.where(self._unbounded, forwards[self._observation], 0.0)
        return unseen

    def peaks(self, paths: Paths) -> Floats:
        return np.asarray(paths.log_return.max(axis=1))

    def far_grain(self, peaks: Floats, paths: int) -> Floats:
        strikes = np.where(self._bounded, self._strike, math.inf)  # Only a bounded call stops following at its strike.
        return np.where(self._sign > 0, self._far_call(strikes, peaks, self._observation, paths), 0.0)

    def _means(self, log_return: Floats, discount: Floats | float, groups: int) -> Floats:
        out, weights = np.empty((self.rows, groups)), np.empty_like(log_return)
        weights[:] = discount
        option_means(exponentials(log_return), weights, self._observation, self._sign, self._moneyness, out)
        return out


class Band(Payoff):
    """One sum if the underlying ends within a band, and another if it does not: a digital or a range note."""

    def __init__(self, task: Task, contract: Digital | RangeNote, control_price: ControlPrice | None) -> None:
        clock = task.market.clock
        super().__init__(task, np.array([clock.years(contract.expiry)]), control_price)
        self._contract, self._has_black_control = contract, self.controlled and not _is_lognormal(task)
        self.fields = ("driver",) if self._has_black_control else ()
        if isinstance(contract, RangeNote):
            self._levels = math.log(contract.lower) - SAME, math.log(contract.upper) + SAME
            self._inside, self._outside = contract.payments(clock)
        else:
            sign = SIGNS[contract.right]
            edges = math.log(contract.strike) + sign * SAME, sign * math.inf
            self._levels = min(edges), max(edges)
            self._inside, self._outside, self.scale, self.is_option = 1.0, 0.0, contract.cash, True

    @property
    def grain(self) -> float:
        return abs(self._inside - self._outside) if self.typical_move else 0.0

    def steps_for(self, usual: float) -> float:
        return usual if usual <= 1 else 1.5 * usual

    def prepare(self) -> None:
        self._band = np.array(self._levels) - math.log(self.task.market.underlying)
        if self._has_black_control:
            self._black = BlackControl(self.task, self.times, self.carry)
            variance = self._black.variances[0]
            below = scipy.special.ndtr((self._band - self.carry[0] + 0.5 * variance) / np.sqrt(variance))
            self._black_chance = below[1] - below[0]

    def _is_inside(self, log_return: Floats) -> Floats:
        inside = (log_return[0] >= self._band[0]) & (log_return[0] <= self._band[1])
        return np.where(np.isnan(log_return[0]), np.nan, inside)

    def samples(self, paths: Paths, groups: int) -> Floats:
        extra = (self._inside - self._outside) * paths.discount_at(0) * self._is_inside(paths.log_return)
        controls = [self.martingale(paths, 0)]
        if self._has_black_control:
            controls.append(self._is_inside(self._black.log_return(paths)) - self._black_chance)
        return self.with_controls(paths, groups, self.bond * self._outside + extra, *controls)

    def tallies(self, paths: Paths) -> Floats:
        return np.array([(paths.discount_at(0) * self._is_inside(paths.log_return)).sum()])

    def details(self, value: float, error: float, tallies: Floats) -> dict[str, Any]:
        if isinstance(self._contract, Digital):
            return {}
        gap = self._inside - self._outside
        chance = (value - self.bond * self._outside) / gap if gap else float(tallies[0])
        return self._contract.details(self.task.market.clock, self.bond, chance / self.bond)

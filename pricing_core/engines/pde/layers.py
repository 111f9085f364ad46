"""What each layer of a solution pays, at expiry and on exercise, in the units of the grid.

Values are carried forward to the expiry. A row's price is the forward to the expiry, with proportional dividends taken
off it and cash left in. A call is held as its excess over the forward contract, so that every payoff is bounded.
"""

from typing import Protocol

import numpy as np

from pricing_core.engines.pde.adi import NEVER
from pricing_core.engines.pde.frame import Frame
from pricing_core.market.state import MarketState
from pricing_core.models.processes.leverage import Leverage, over_steps
from pricing_core.numerics.intrinsics import Floats, Integers


class Terms(Protocol):
    """Those of a `GridContract`."""

    @property
    def signs(self) -> tuple[float, ...]: ...
    @property
    def is_american(self) -> bool: ...
    @property
    def outright_calls(self) -> bool: ...
    @property
    def strike(self) -> float: ...
    @property
    def strikes(self) -> tuple[float, ...]: ...
    @property
    def european_sign(self) -> float: ...
    @property
    def is_digital(self) -> bool: ...


def exercise_terms(market: MarketState, times: Floats) -> tuple[Floats, Floats]:
    """What the strike, and the underlying for each unit of its forward, grow to from each time to the first."""
    rates, yields = market.discount.integral(times), market.yield_integral(times)
    return np.exp(rates[0] - rates), np.exp(yields[0] - yields)


class Layers:
    def __init__(self, frame: Frame, times: Floats, growth: Floats, contract: Terms) -> None:
        """`times` run from the expiry back to today. A row's price is its node's times `growth`."""
        self.frame, self.times, self.growth, self.contract = frame, times, growth, contract
        self.gone: Integers = np.minimum(frame.market.dividends.count(times), frame.times.size)
        self.per_level = float(frame.growth(times[0], -1))
        self.owed = frame.owed * (self.per_level / contract.strike)
        self._cash, self._asset = exercise_terms(frame.market, times)
        signs = (contract.european_sign, *contract.signs)
        self._signs, self._strikes = (
            np.array(signs * len(contract.strikes)),
            np.array(contract.strikes).repeat(len(signs)),
        )
        self.less_forward = (self._signs > 0) * float(not (contract.outright_calls or contract.is_digital))

    def payoffs(self, log_prices: Floats) -> Floats:
        """By [row, layer], just before any dividend that falls on the expiry."""
        contract, sign = self.contract, 1.0 if self.contract.outright_calls else -1.0
        cash = self.owed[self.gone[1]] - self.owed[-1]
        if contract.is_digital:
            below = _share_below(log_prices, np.log(self._strikes + cash))
            return 1 - below if contract.outright_calls else below
        payoffs = _ramps(log_prices, self._strikes + cash, sign)
        if cash:
            payoffs -= _ramps(log_prices, np.array([cash]), -1.0) * (self._signs < 0)
        return payoffs

    def exercise_lines(self, steps: Integers, gone: Integers | int) -> Floats:
        """The value of exercise by [step, power of the node's price, layer], once so many dividends have gone."""
        frame, lines, gone = self.frame, np.empty((steps.size, 2, self._signs.size)), np.full(steps.size, gone)
        asset = (self._asset[steps] * frame.kept[gone] / frame.kept[-1])[:, None]
        escrow = frame.escrow[gone, None] * (self.per_level / self.contract.strike)
        lines[:, 0] = self._signs * (asset * escrow - self._cash[steps, None] * self._strikes)
        lines[:, 0] += self.less_forward * (self._strikes + self.owed[gone, None])
        lines[:, 1] = (self._signs * asset - self.less_forward) * self.growth[steps, None]
        lines[:, 0, :: 1 + len(self.contract.signs)] = NEVER
        return lines

    def leverage(self, leverage: Leverage, prices: Floats, first: int, end: int) -> Floats:
        """By [step, row]. Under escrowed dividends a level is the same share of the forward as the row's price is."""
        frame, starts, ends = self.frame, self.times[first + 1 : end + 1], self.times[first:end]
        gone, drift = self.gone[first + 1 : end + 1], np.sqrt(self.growth[first:end] * self.growth[first + 1 : end + 1])
        unit = frame.growth(0.5 * (starts + ends), gone) * (1 + frame.escrow[gone] / frame.start)
        return over_steps(
            leverage, np.outer(unit * drift * self.contract.strike / self.per_level, prices), starts, ends
        )


def _cells(log_prices: Floats, points: Floats) -> tuple[Integers, Floats, Floats]:
    """For each point: the node below it, that cell's width, and how far through the cell it lies."""
    below = log_prices[2:-2].searchsorted(points, "right") + 1
    width = log_prices[below + 1] - log_prices[below]
    return below, width, (points - log_prices[below]) / width


def _ramps(log_prices: Floats, strikes: Floats, sign: float) -> Floats:
    """With the average over the strike's own cell, without which the kink costs most of the accuracy."""
    log_strikes = np.log(strikes)
    ramps = np.maximum(sign * strikes * np.expm1(log_prices[:, None] - log_strikes), 0.0)
    below, _, place = _cells(log_prices, log_strikes)
    nearest, inside = below + (place > 0.5), (place >= 0) & (place <= 1)
    width = 0.5 * (log_prices[nearest + 1] - log_prices[nearest - 1])
    ramps[nearest, np.arange(strikes.size)] += inside * 0.5 * strikes * width * (place - 0.5) ** 2
    return ramps


def _share_below(log_prices: Floats, log_strikes: Floats) -> Floats:
    """A digital put, averaged over each node's two cells with the weights of linear interpolation."""
    shares, columns = (log_prices[:, None] <= log_strikes).astype(float), np.arange(log_strikes.size)
    below, width, place = _cells(log_prices, log_strikes)
    place = np.clip(place, 0.0, 1.0)
    shares[below, columns] = 1 - width * (1 - place) ** 2 / (log_prices[below + 1] - log_prices[below - 1])
    shares[below + 1, columns] = width * place**2 / (log_prices[below + 2] - log_prices[below])
    return shares

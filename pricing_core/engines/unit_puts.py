"""Every option as a put of unit strike, on curves that are constant by pieces.

A call is a put with the spot and strike exchanged, and the rate and yield too (McDonald and Schröder, 1998). The yield
is the market's, which covers futures, their margin, and margined premiums.
"""

from dataclasses import dataclass

import numpy as np

from pricing_core.engines.base import Task
from pricing_core.engines.rows import Rows
from pricing_core.errors import PricingError
from pricing_core.market.curves import Flat
from pricing_core.numerics.intrinsics import Floats

_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Pieces:
    pieces: Floats  # rows of each piece's end, rate, yield and variance; the last end is infinite

    @classmethod
    def of(cls, task: Task, rows: Rows | None = None) -> "Pieces":
        market, model = task.market, task.model
        variance = model.black_variance(market) if rows is None or rows.vol is None else Flat(0.0)
        bends = market.breaks.size or variance.breaks.size
        ends = np.append(np.union1d(market.breaks, variance.breaks), np.inf) if bends else np.array([np.inf])
        pieces = np.empty((4, ends.size))
        pieces[0], pieces[3] = ends, variance.levels(ends)
        pieces[1], pieces[2] = market.rate_and_yield(ends)
        if bends:
            pieces[1:][np.abs(pieces[1:]) < 1e-14] = 0.0
            changes = (np.abs(np.diff(pieces[1:])) > _ROUNDING).any(axis=0)
            pieces = np.ascontiguousarray(pieces[:, np.append(changes, True)])
        return cls(pieces)

    def count(self, expiry: float) -> int:
        """How many pieces come before an expiry."""
        return int(np.searchsorted(self.pieces[0], expiry * (1 - _ROUNDING))) + 1

    def has_negative_variance(self, expiry: float) -> bool:
        variances: list[float] = self.pieces[3].tolist()
        return min(variances) < 0 and min(variances[: self.count(expiry)]) < 0

    def check(self, expiry: float) -> None:
        if self.has_negative_variance(expiry):
            raise PricingError(
                "undefined_model",
                "Total variance falls between two times of model.vol before the expiry, so this method has no process "
                "to follow. Give volatilities whose square times the time never falls.",
                "/model/vol",
            )

    def integrals(self, sign: float, expiry: float, vol: float) -> Floats:
        """Rows of the knots from zero to expiry, and the integrals to them of the put's rate, yield and variance."""
        count = self.count(expiry)
        table = np.zeros((4, count + 1))
        table[0, 1:], table[0, -1] = self.pieces[0, :count], expiry
        levels = self.pieces[[2, 1, 3] if sign > 0 else [1, 2, 3], :count]
        if vol >= 0:
            levels[2] = vol * vol
        np.cumsum(levels * np.diff(table[0]), axis=1, out=table[1:, 1:])
        return table


def unit_puts(task: Task, rows: Rows) -> Floats:
    """Rows of the sign, the put's ln(S/K), the expiry, and the volatility, which is −1 for the schedule's."""
    terms = np.empty((4, rows.strike.size))
    terms[0], terms[2], terms[3] = rows.sign, rows.expiry, -1.0 if rows.vol is None else rows.vol
    terms[1] = rows.sign * np.log(rows.strike / task.market.underlying)
    return terms


def put_strike(task: Task, rows: Rows) -> Floats:
    """What a unit put's value is multiplied by."""
    return np.where(rows.sign > 0, task.market.underlying, rows.strike)


def spot_greeks(task: Task, rows: Rows, value: Floats, slope: Floats, bend: Floats) -> tuple[Floats, Floats]:
    """Delta and gamma, from a unit put's value, its slope S·∂/∂S and its bend S²·∂²/∂S²."""
    spot = task.market.underlying
    ratio = put_strike(task, rows) / spot
    return np.where(rows.sign > 0, value - slope, ratio * slope), ratio * bend / spot


def intrinsic_value(task: Task, rows: Rows) -> Floats:
    return np.maximum(rows.sign * (task.market.underlying - rows.strike), 0.0) + 0.0

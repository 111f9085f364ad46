"""Continuously monitored barriers and touches under deterministic volatility, by the method of images.

One barrier has one image (Merton, 1973; Reiner and Rubinstein, 1991), and two have a series of them (Kunitomo and
Ikeda, 1992). An image is a power of barrier/spot times a normal tail. At a small volatility the first overflows and the
second underflows, so here their exponents are added before either is taken.
"""

import cmath
import math
from functools import partial

import numpy as np
import scipy

from pricing_core.engines.analytic.path_formula import PathFormula
from pricing_core.engines.base import Priced, Task
from pricing_core.engines.finite_differences import repriced_greeks
from pricing_core.errors import beyond_a_double
from pricing_core.instruments.barrier import Monitored, Payment, Payments
from pricing_core.numerics.vector_maths import EPSILON

_ROOT_HALF = math.sqrt(0.5)
# A corridor narrower than this many deviations is left with certainty, to a double's precision.
_NARROWEST = 1 / 3
_FURTHEST_IMAGE = 10.0  # deviations beyond the corridor

_Corridor = tuple[float, float]  # of log returns


def _log_return(level: float, underlying: float) -> float:
    return math.log(level) - math.log(underlying) if level > 0 else -math.inf


def _between(low: float, high: float, mean: float, deviation: float) -> float:
    if low >= high:
        return 0.0
    near, far = (low - mean, high - mean) if low > mean else (mean - high, mean - low)
    return 0.5 * (math.erfc(_ROOT_HALF * near / deviation) - math.erfc(_ROOT_HALF * far / deviation))


def _touched_below(end: float, level: float, mean: float, deviation: float) -> float:
    """The chance of touching `level` and then ending below `end`, which is no higher."""
    if end == -math.inf:
        return 0.0
    depth = _ROOT_HALF * (2 * level + mean - end) / deviation
    if depth <= 0:
        return 0.5 * float(np.exp(2 * (mean / deviation) * (level / deviation))) * math.erfc(depth)
    direct = (end - mean) / deviation
    exponent = -0.5 * direct * direct - 2 * (level / deviation) * ((level - end) / deviation)
    return 0.5 * float(np.exp(exponent) * scipy.special.erfcx(depth))


def _returned(low: float, high: float, corridor: _Corridor, mean: float, deviation: float) -> float:
    """The chance of leaving the corridor, and yet ending between two points inside it."""
    if low >= high:
        return 0.0
    width, total = corridor[1] - corridor[0], 0.0
    if width < _NARROWEST * deviation:
        return _between(low, high, mean, deviation)
    for level, ends, drift in ((corridor[1], (low, high), mean), (-corridor[0], (-high, -low), -mean)):
        mirrors = [(level, 1.0)] if level < math.inf else []
        if width < math.inf:
            for turn in range(1, 2 + int(_FURTHEST_IMAGE * deviation / (2 * width))):
                mirrors += [(turn * width, -1.0), (level + turn * width, 1.0)]
        for mirror, sign in mirrors:
            bottom, top = (_touched_below(end, mirror, drift, deviation) for end in ends)
            total += sign * (top - bottom)
    return total


def _chance(zone: _Corridor, corridor: _Corridor | None, touched: bool, mean: float, deviation: float) -> float:
    """Of ending in a zone, having left the corridor or not. With no corridor, that has already been decided."""
    (low, high), (lower, upper) = zone, corridor or (-math.inf, math.inf)
    if deviation == 0:
        return float(low <= mean < high and (corridor is None or (lower < mean < upper) != touched))
    inside = max(low, lower), min(high, upper)
    if corridor is None:
        return _between(*inside, mean, deviation)
    returned = _returned(*inside, corridor, mean, deviation)
    if not touched:
        return _between(*inside, mean, deviation) - returned
    return (
        _between(low, min(high, lower), mean, deviation) + _between(max(low, upper), high, mean, deviation) + returned
    )


def _paid_at_touch(level: float, mean: float, variance: float, interest: float) -> float:
    """The value of one that is paid when a level above is first touched. `interest` is the rate times the expiry."""
    if variance == 0:
        return math.exp(-interest * level / mean) if mean >= level > 0 else 0.0
    # At a negative rate the root can be imaginary, and the two terms are then conjugates.
    root, spread = cmath.sqrt(mean * mean + 2 * interest * variance), math.sqrt(2 * variance)
    density = float(np.exp(-(((level - mean) / spread) ** 2) - interest))
    total = density * (scipy.special.erfcx((level + root) / spread)).real
    if level >= root.real or root.imag:
        return float(0.5 * (total + density * scipy.special.erfcx((level - root) / spread).real))
    slope = -2 * interest / (mean + root.real) if mean > 0 else (mean - root.real) / variance
    return float(0.5 * (total + np.exp(level * slope) * math.erfc((level - root.real) / spread)))


def _rounding(payments: Payments, forward: float) -> float:
    size = sum(abs(each.cash) + abs(each.shares) * forward for each in payments[1:] if isinstance(each, Payment))
    return 16 * EPSILON * (size + abs(payments.at_touch))


def _present_value(contract: Monitored, breached: bool, task: Task) -> float:
    """Unless `breached`, a spot just past a barrier continues the formula smoothly, which Greeks beside it need."""
    market, payments, underlying = task.market, contract.payments, task.market.underlying
    expiry = market.clock.years(contract.expiry)
    growth = float(market.forward.carry(expiry)) * expiry
    variance = float(task.model.black_variance(market).integral(expiry))
    lower, upper = (_log_return(level, underlying) for level in contract.corridor)
    forward, value = underlying * float(np.exp(growth)), 0.0
    for payment, touched in ((payments.if_touched, True), (payments.if_untouched, False)):
        if payment is not None and (touched or not breached):
            zone = _log_return(payment.lower, underlying), _log_return(payment.upper, underlying)
            chance = partial(
                _chance, zone, None if breached else (lower, upper), touched, deviation=math.sqrt(variance)
            )
            value += payment.cash * chance(growth - variance / 2)
            value += payment.shares * forward * chance(growth + variance / 2) if payment.shares else 0.0
    value = 0.0 if -_rounding(payments, forward) <= value <= 0 else float(market.discount(expiry)) * value
    if not payments.at_touch or breached:
        return value + payments.at_touch
    level, mean = (upper, growth - variance / 2) if upper < math.inf else (-lower, variance / 2 - growth)
    return value + payments.at_touch * _paid_at_touch(level, mean, variance, float(market.discount.integral(expiry)))


class BarrierFormula(PathFormula):
    def supports(self, task: Task) -> bool:
        contract, market = task.instrument, task.market
        if not (isinstance(contract, Monitored) and contract.monitoring == "continuous" and task.model.is_plain_black):
            return False
        if contract.is_breached(market.underlying):
            return True
        expiry, variance = market.clock.years(contract.expiry), task.model.black_variance(market)
        needs_rate = bool(contract.payments.at_touch and market.rate.levels_until(expiry).any())
        if market.forward.is_driftless(expiry) and not needs_rate:
            # With no carry the drift keeps pace with the variance, so any volatility curve is a change of clock.
            return bool(variance.levels_until(expiry).min() >= 0)
        is_flat = variance.is_flat_until(expiry) and market.forward.has_flat_carry(expiry)
        return is_flat and (not needs_rate or market.rate.is_flat_until(expiry))

    def price(self, task: Task) -> Priced:
        market = task.market
        assert isinstance(task.instrument, Monitored)
        if not market.underlying > 0:
            raise beyond_a_double()
        contract = task.instrument.anchored(market.underlying)
        expiry, breached = market.clock.years(contract.expiry), contract.is_breached(market.underlying)
        value = partial(_present_value, contract, breached)
        price = value(task)
        error = float(market.discount(expiry)) * _rounding(contract.payments, float(market.forward(expiry)))
        return Priced(price, error, repriced_greeks(task, value, price, horizon=expiry), {"breached": breached})

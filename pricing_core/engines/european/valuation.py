"""Vanillas and digitals, with their Greeks, from a law.

Delta and gamma are exact derivatives in the forward. Vega, theta and the parameters are differences between scenarios
that share the forward, plus what a short rate's change does to the forward and the discount factor.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing_core.context import warn
from pricing_core.engines.base import PricedRows, Task
from pricing_core.engines.bumps import model_bumps
from pricing_core.engines.european.law import BumpedModel, Law
from pricing_core.engines.european.parity import PROMISED_ERROR, TOLERANCE, prices_by_parity
from pricing_core.engines.rows import Rows, StrikesByExpiry
from pricing_core.engines.short_rate_terms import forward_and_discount, short_rate_exponents
from pricing_core.errors import Notice
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.differences import first_derivative
from pricing_core.numerics.intrinsics import Floats

# As fractions of the underlying. Derivatives need a tighter tolerance than the price itself.
_TOLERANCE_FOR_GREEKS = 1e-13
_TOLERANCE_FOR_DIGITALS = 1e-14
_RELATIVE_STEP = 3e-5
_INACCURATE = Notice(
    code="reduced_accuracy",
    message="The Fourier integral did not reach its usual accuracy for these inputs; see error_estimate.",
)


class _Bump(NamedTuple):
    greek: str
    scenario: BumpedModel
    weight: float


def value_vanillas(law: Law, task: Task, rows: Rows, groups: StrikesByExpiry) -> PricedRows:
    """The rows are in the order of the groups."""
    market, wanted = task.market, task.greeks
    forwards, discounts = forward_and_discount(market, task.model, groups.expiries)
    tolerance = (_TOLERANCE_FOR_GREEKS if wanted else TOLERANCE) * market.underlying
    tolerances = tolerance / np.maximum(forwards * discounts, market.underlying)
    bumps, order = _bumps(law, task), _order(task)
    values, error = law.values(market, _scenarios(task, bumps), groups, forwards, tolerances, order, 0)

    terms = as_column(rows.sign), as_column(rows.strike), groups.starts, forwards, discounts
    price = values[0].copy()
    if prices_by_parity(*terms, price, error) > PROMISED_ERROR * market.underlying:
        warn(_INACCURATE)
    if not wanted:
        return PricedRows(price, error)
    forward, discount = groups.by_row(forwards), groups.by_row(discounts)
    in_the_money = (rows.sign > 0) != (rows.strike >= forward)
    derivatives = discount * (values[1 : order + 1] + in_the_money * rows.sign * forward)
    changes = discount * (values[order + 1 :] - values[0])
    return PricedRows(price, error, _greeks(task, groups, price, derivatives, bumps, changes))


def value_digitals(law: Law, task: Task, rows: Rows, groups: StrikesByExpiry) -> PricedRows:
    """Digitals that pay one. The chance of ending above K is minus the slope of a call in K."""
    market = task.market
    forwards, discounts = forward_and_discount(market, task.model, groups.expiries)
    tolerances = np.full(forwards.size, _TOLERANCE_FOR_DIGITALS)
    bumps, order = _bumps(law, task), _order(task)
    scenarios = _scenarios(task, bumps)
    values, _ = law.values(market, scenarios, groups, forwards, tolerances, order + 1, 1)
    # The bound on a vanilla's error does not carry over to its slope, so the error is read off a coarser rule.
    coarse, floor = law.values(market, scenarios[:1], groups, forwards, 100 * tolerances, 1, 1)

    forward, discount = groups.by_row(forwards), groups.by_row(discounts)
    per_slope = discount * rows.sign / rows.strike
    slopes = per_slope * np.diff(values[: order + 2], axis=0)
    error = np.abs(per_slope) * (np.abs(values[1] - values[0] - coarse[1] + coarse[0]) + floor)
    if error.max() > 100 * PROMISED_ERROR:
        warn(_INACCURATE)
    in_the_money = (rows.sign > 0) != (rows.strike >= forward)
    price = np.clip(slopes[0] + discount * in_the_money, 0.0, discount)
    if not task.greeks:
        return PricedRows(price, error)
    changes = per_slope * (values[order + 3 :: 2] - values[order + 2 :: 2]) - slopes[0]
    return PricedRows(price, error, _greeks(task, groups, price, slopes[1:], bumps, changes))


def _order(task: Task) -> int:
    return 2 if "gamma" in task.greeks else 1 if task.greeks else 0


def _scenarios(task: Task, bumps: list[_Bump]) -> list[BumpedModel]:
    return [BumpedModel(task.model), *(bump.scenario for bump in bumps)]


def _bumps(law: Law, task: Task) -> list[_Bump]:
    def each() -> Iterator[_Bump]:
        for name, model, weight in model_bumps(task.model, task.greeks, _RELATIVE_STEP):
            # A bump can leave the special case that made the law known. That Greek is then missing.
            known = law.can_bump(task.market, task.model, model)
            yield _Bump(name, BumpedModel(model if known else task.model), weight if known else np.nan)
        if "theta" in task.greeks:
            for shift, weight in first_derivative(0.0, _RELATIVE_STEP, low=0.0):
                yield _Bump("theta", BumpedModel(task.model, shift), weight)

    return list(each()) if task.greeks else []


def _greeks(
    task: Task, groups: StrikesByExpiry, price: Floats, derivatives: Floats, bumps: list[_Bump], changes: Floats
) -> dict[str, Floats]:
    """`derivatives` are (F·∂/∂F)^n of the price from n = 1, and `changes` are the bumps' at a fixed forward."""
    market, exposure, expiry = task.market, derivatives[0], groups.by_row(groups.expiries)
    greeks = {
        "delta": exposure / market.underlying,
        "gamma": (derivatives[-1] - exposure) / market.underlying / market.underlying,
        "rho": expiry * (market.forward.rate_share * exposure - market.discount.rate_share * price),
    }
    base = short_rate_exponents(market, task.model, groups.expiries)
    for (name, (model, elapsed), weight), change in zip(bumps, changes, strict=True):
        if task.model.short_rate is not None:
            growth, discounting = short_rate_exponents(market, model, groups.expiries, elapsed)
            change = change + exposure * groups.by_row(growth - base[0]) + price * groups.by_row(discounting - base[1])
        greeks[name] = greeks.get(name, 0.0) + weight * change
    if "theta" in greeks:
        greeks["theta"] = greeks["theta"] / expiry + market.discount.now * price - market.forward.now * exposure
    return {name: greek for name, greek in greeks.items() if name.split(".")[0] in task.greeks}

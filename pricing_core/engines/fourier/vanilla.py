"""Calls and puts, with their Greeks, from any model's transform.

Delta and gamma are integrals of their own. Vega, theta and the parameters are differences on one fixed set of nodes.
"""

from itertools import pairwise

import numpy as np

from pricing_core.engines.base import Engine, Priced, PricedRows, Rows, Task, is_european, price_as_row
from pricing_core.engines.bumps import model_bumps
from pricing_core.engines.fourier.integration import Surface, otm_values
from pricing_core.errors import Notice
from pricing_core.numerics.differences import first_derivative
from pricing_core.numerics.transforms import Scenarios

# As fractions of the underlying. Differences need a tighter tolerance than the price itself.
PROMISED_ERROR = 1e-10
_TOLERANCE = 8e-11
_TOLERANCE_FOR_GREEKS = 1e-13
_RELATIVE_STEP = 3e-5
# Work goes in pieces of this size, which bounds memory and the time to notice a cancellation.
_ROWS_AT_ONCE = 4096
_EXPIRIES_AT_ONCE = 64
_INACCURATE = Notice(
    code="reduced_accuracy",
    message="The Fourier integral did not reach 1e-10 of the underlying for these inputs; see error_estimate.",
)


class FourierEngine(Engine):
    method = "fourier"

    def supports(self, task: Task) -> bool:
        return is_european(task) and task.model.has_transform and task.model.short_rate is None

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        if rows is None:
            return 2e-4
        expiries = 1 + int(np.count_nonzero(rows.expiry[1:] != rows.expiry[:-1]))
        if expiries > 100:
            expiries = np.unique(rows.expiry).size
        outputs = 24 if "parameters" in task.greeks else 8 if task.greeks else 1
        return 2e-4 + outputs * (2e-5 * expiries + 5e-8 * rows.strike.size)

    def price(self, task: Task) -> Priced:
        return price_as_row(self, task)

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        count = rows.strike.size
        if count <= _ROWS_AT_ONCE and not np.count_nonzero(rows.expiry[1:] < rows.expiry[:-1]):
            surface = Surface.of_sorted(rows.expiry, rows.strike)
            if surface.expiries.size <= _EXPIRIES_AT_ONCE:
                return _price_sorted(task, rows, surface)
        ordering = np.argsort(rows.expiry, kind="stable")
        starts = Surface.of_sorted(rows.expiry[ordering], rows.strike).starts
        cuts = np.unique(np.r_[starts[::_EXPIRIES_AT_ONCE], 0:count:_ROWS_AT_ONCE, count]).tolist()
        priced = PricedRows.blank(count)
        for first, end in pairwise(cuts):
            task.progress(first / count)
            part = rows.take(ordering[first:end])
            priced.fill(ordering[first:end], _price_sorted(task, part, Surface.of_sorted(part.expiry, part.strike)))
        return priced


def _price_sorted(task: Task, rows: Rows, surface: Surface) -> PricedRows:
    market, model, wanted = task.market, task.model, task.greeks
    forwards, discounts = market.forward(surface.expiries), market.discount(surface.expiries)
    tolerance = _TOLERANCE_FOR_GREEKS if wanted else _TOLERANCE
    tolerances = tolerance * market.underlying / np.maximum(forwards * discounts, market.underlying)

    base = model.factors(market)
    bumps = [
        (name, bumped.factors(market), 0.0, weight)
        for name, bumped, weight in model_bumps(model, wanted, _RELATIVE_STEP)
    ]
    if "theta" in wanted:
        bumps += [("theta", base, shift, weight) for shift, weight in first_derivative(0.0, _RELATIVE_STEP, low=0.0)]
    scenarios = Scenarios.of([base, *(bump[1] for bump in bumps)], [0.0, *(bump[2] for bump in bumps)])
    order = 2 if "gamma" in wanted else 1 if wanted else 0
    values, error = otm_values(scenarios, surface, forwards, tolerances, order)

    forward, discount = surface.by_row(forwards), surface.by_row(discounts)
    error *= discount
    if error.max() > PROMISED_ERROR * market.underlying:
        market.clock.warn(_INACCURATE)
    # In the far wings the integral is zero give or take its error, and zero is the nearer to the truth.
    price = discount * (np.maximum(values[0], 0.0) + np.maximum(rows.sign * (forward - rows.strike), 0.0))
    if not wanted:
        return PricedRows(price, error)

    in_the_money = (rows.sign > 0) != (rows.strike >= forward)
    exposure = discount * (values[1] + in_the_money * rows.sign * forward)
    greeks = {
        "delta": exposure / market.underlying,
        "rho": rows.expiry * (market.carried * exposure - market.discounted * price),
    }
    if order == 2:
        greeks["gamma"] = discount * (values[2] - values[1]) / market.underlying / market.underlying
    for (name, _, _, weight), bumped_values in zip(bumps, values[order + 1 :], strict=True):
        greeks[name] = greeks.get(name, 0.0) + weight * discount * (bumped_values - values[0])
    if "theta" in wanted:
        greeks["theta"] = greeks["theta"] / rows.expiry + market.rate_now * price - market.carry_now * exposure
    return PricedRows(price, error, {name: greek for name, greek in greeks.items() if name.split(".")[0] in wanted})

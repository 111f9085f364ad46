"""One solve: a march between events, on one level of a layout.

Values are undiscounted and per unit of strike. A call is held as its excess over the forward contract, so that every
layer starts from the put's bounded payoff, and one European layer serves both rights.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pricing_core.context import progress
from pricing_core.engines.pde import adi
from pricing_core.engines.pde.events import Event, GridContract, Plane
from pricing_core.engines.pde.frame import Frame
from pricing_core.engines.pde.interpolation import NO_JUMPS, interpolate, jump_operator
from pricing_core.engines.pde.layers import Layers, exercise_terms
from pricing_core.engines.pde.layout import Layout, active_jumps, coefficients_of, second_factor
from pricing_core.engines.pde.operator import aligned_zeros, column_table, levered, row_table
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.processes.offers import PdeCoefficients
from pricing_core.models.processes.state_variables import StateVariable
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.lanes import LANES

_OPERATIONS_AT_ONCE = 2e7
_LEVERED_AT_ONCE = 64  # steps, each of which then has a row table of its own


@dataclass(frozen=True)
class Solution:
    prices: Floats  # today's forward before cash dividends, over the strike, by row
    states: Floats | None
    values: Floats  # by [row, layer, state]: for each strike the European layer, and then one for each sign
    exercise: Floats  # its value by [today or expiry, power of the price, layer]
    per_level: float  # how far `prices` rise with the underlying, times the strike
    owed: float  # how far they will fall by cash

    def near_states(self, factor: StateVariable | None) -> tuple[Floats, Floats]:
        """The values at the states around the present one, and the weights that interpolate between those."""
        if self.states is None or factor is None:
            return self.values, np.ones(1)
        first = min(max(int(self.states.searchsorted(factor.start)) - 2, 0), self.states.size - 4)
        nodes, start = self.states[first : first + 4].tolist(), factor.start
        weights = [math.prod((start - other) / (node - other) for other in nodes if other != node) for node in nodes]
        return self.values[:, :, first : first + 4], np.array(weights)

    def read(self, factor: StateVariable | None, moneyness: Floats) -> Floats:
        """By [order of derivative, layer, point], at the factor's present state."""
        values, weights = self.near_states(factor)
        return interpolate(self.prices, values @ weights, moneyness)


def solve(layout: Layout, level: int, market: MarketState, model: VolatilityModel, expiry: float) -> Solution:
    """`market` includes the layout's mean rate. `expiry` is the layout's own, or a little less if time is bumped."""
    contract, jumps, log_prices = layout.contract, active_jumps(model), layout.log_prices(level)
    prices, rows, layers = np.exp(log_prices), row_table(log_prices), contract.layers
    columns, states = _columns(layout, level, market, model)
    jump_weights, bands = NO_JUMPS if jumps is None else jump_operator(prices, jumps, layout.jump_points(level))
    times, date_steps = _times(layout, level, expiry)
    growth, coefficients = np.exp(layout.frame_drift * (expiry - times)), coefficients_of(market, model)
    edge_changes = prices[0] * (growth[:-1] - growth[1:]) * (not contract.is_digital)
    steps, leverage = _step_table(coefficients, times, edge_changes), coefficients.leverage()

    height, width, count = prices.size, columns.shape[1], 1 if states is None else states.size
    workspace = aligned_zeros(adi.PLANES, height * width + 2 * LANES)
    whole = workspace[adi.VALUES, LANES:-LANES].reshape(height, width)
    layered = Layers(Frame.of(market, expiry), times, growth, contract)
    values = whole[:, : layers * count].reshape(height, layers, count)
    values[:] = layered.payoffs(log_prices)[:, :, None]
    lines = layered.exercise_lines(np.arange(times.size), layered.gone)
    plane = Plane(layered, prices, whole, values, lines)
    sides = _exercise_sides(market, model, contract.signs, times) if contract.is_american else (False, False)
    # Without a constraint, and past the last layer, a column reads the European layer's line, which is never met.
    line_of_column = np.arange(width) // count * (np.arange(width) < layers * count) * contract.is_american

    def advance(first: int, end: int) -> None:
        tables = rows[None] if leverage is None else levered(rows, layered.leverage(leverage, prices, first, end))
        adi.take_steps(
            workspace, tables, columns, jump_weights, bands, steps[first:end],
            lines[first + 1 : end + 1].take(line_of_column, axis=2), *sides, states is not None,
        )  # fmt: skip

    at_once = max(int(_OPERATIONS_AT_ONCE / (width * (height + jump_weights.size / 40))), 1)
    _march(plane, advance, contract, date_steps, at_once if leverage is None else min(at_once, _LEVERED_AT_ONCE))
    ends = lines[[-1, 0]]
    ends[0, 1] /= growth[-1]
    return Solution(prices * growth[-1], states, values.copy(), ends, layered.per_level, float(layered.owed[0]))


def _march(
    plane: Plane, advance: Callable[[int, int], None], contract: GridContract, date_steps: Integers, at_once: int
) -> None:
    """Step back from the expiry to today, stopping for each event, and now and then to report."""
    due, last = defaultdict[int, list[tuple[Event, int]]](list), plane.times.size - 1
    for event in contract.events:
        assert contract.dates is not None
        for date, step in enumerate(date_steps[contract.dates.searchsorted(event.dates)].tolist()):
            due[step].append((event, date))
    for first, end in pairwise(sorted({*due, *range(0, last, at_once), last})):
        progress(first / last)
        for event, date in due.get(first, ()):
            event.apply(plane, first, date)
        advance(first, end)


def _columns(layout: Layout, level: int, market: MarketState, model: VolatilityModel) -> tuple[Floats, Floats | None]:
    """The column table, and the second factor's nodes if there is one."""
    factor, jumps, nodes, excess_rate = second_factor(market, model), active_jumps(model), None, np.zeros(1)
    if factor is not None and layout.factor is not None:
        nodes = factor.coefficients(layout.factor_mesh(level), layout.factor)
        if model.short_rate is not None:
            excess_rate = nodes.state - layout.mean_rate
            nodes = nodes._replace(vol=np.ones(excess_rate.size))
    drift = market.forward.rate_share * excess_rate + layout.frame_drift - (0.0 if jumps is None else jumps.compensator)
    rho, rate = 0.0 if factor is None else factor.process.rho, market.discount.rate_share * excess_rate
    return column_table(nodes, rho, drift, rate, layout.contract.layers), None if nodes is None else nodes.state


def _step_table(coefficients: PdeCoefficients, times: Floats, edge_changes: Floats) -> Floats:
    steps, variance = np.empty((times.size - 1, adi.STEP_FIELDS)), coefficients.variance_integral(times)
    steps[:, adi.LENGTH], steps[:, adi.EDGE_CHANGE] = times[:-1] - times[1:], edge_changes
    # The layout has refused variance that falls, but a bump can still tip a flat stretch over.
    steps[:, adi.VARIANCE_SCALE] = np.maximum(variance[:-1] - variance[1:], 0.0) / steps[:, adi.LENGTH]
    return steps


def _exercise_sides(
    market: MarketState, model: VolatilityModel, signs: tuple[float, ...], times: Floats
) -> tuple[bool, bool]:
    """Whether exercise can lie above a price that is held, and below one.

    There are two boundaries if a put deep in the money is held, as at a negative rate, or a call, at a negative yield.
    """
    if signs and model.short_rate is not None:
        return True, True
    cash, asset = exercise_terms(market, times)
    calls, puts = 1.0 in signs, -1.0 in signs
    return (
        calls or (puts and bool((cash[1:] < cash[:-1]).any())),
        puts or (calls and bool((asset[1:] < asset[:-1]).any())),
    )


def _times(layout: Layout, level: int, expiry: float) -> tuple[Floats, Integers]:
    """Time that has passed comes out of the steps before the first date, in proportion."""
    times, date_steps = layout.times(level)
    if elapsed := layout.contract.expiry - expiry:
        first = layout.contract.expiry if layout.contract.dates is None else layout.contract.dates[0]
        times = times - elapsed * np.minimum(times / first, 1.0)
    return times, date_steps

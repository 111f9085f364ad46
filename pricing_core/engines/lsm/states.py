"""What an exercise rule reads from paths. None of it depends on the option, so all rows of a chain share it."""

from typing import NamedTuple

import numpy as np

from pricing_core.engines.lsm.dates import ExerciseDates
from pricing_core.engines.monte_carlo.generator import PathGenerator, Paths
from pricing_core.engines.monte_carlo.level_paths import log_forward
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.decay import loading, loading_integral
from pricing_core.numerics.intrinsics import Floats, Integers, at
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.paths.layout import LANES
from pricing_core.numerics.vector_maths import exp, exp_and_expm1

# Fields, by date and path. One that is the same on every path is held once, among the levels.
UNDERLYING = 0
MOVE = 1  # to the next date, less carry, so that its mean is zero
DISCOUNT = 2
YIELD, INTEREST = 3, 4  # the shares of the underlying and of cash that they earn by the next exercise date
CALM = 5  # falls from one to zero as volatility rises; moneyness is scaled by it
FIRST, SECOND = 6, 7  # the random ones among the volatility and the short rate, standardised
SHOCK = 8  # the normal draws that move the first factor to the next date
FIELDS = 9
# Further levels. The credits are multiples of the gain from exercise: see `engine`.
# The last four are to the next exercise date: the curves' two integrals, and the short rate's, which is linear in it.
CREDIT, STEP_RATIO, CARRY, CURVE_RATE, CURVE_YIELD, DRIFTED_RATE, LOADING = range(FIELDS, FIELDS + 7)
_LEVELS = FIELDS + 7
_GOLDEN = 0.6180339887498949  # its multiples fill an interval evenly
_WIDEST = 4.0  # deviations; a polynomial is not trusted beyond the paths that it was fitted on


class States(NamedTuple):
    fields: Floats  # by (slot, date, path)
    slots: Integers  # each field's, or −1 where it is a level
    levels: Floats  # by (date, field)
    factors: int


class Scales(NamedTuple):
    """A factor's size on the training paths, by date. Bumped paths are read on the same scales."""

    mean: Floats
    precision: Floats
    magnitude: Floats

    @classmethod
    def of(cls, values: Floats) -> "Scales":
        magnitude, deviation = np.abs(values).mean(axis=1), values.std(axis=1)
        precision = np.divide(1.0, deviation, out=np.zeros_like(deviation), where=deviation > 1e-9 * magnitude)
        return cls(values.mean(axis=1), precision, magnitude + 1e-300)


class _Dividends(NamedTuple):
    """By date: from a spot S, the mean at the next exercise date is S × `kept`, grown by the carry, less `cash`."""

    growths: Floats  # of the forward's logarithm to the next date, as a column
    kept: Floats
    cash: Floats

    @classmethod
    def of(cls, market: MarketState, schedule: ExerciseDates, times: Floats) -> "_Dividends | None":
        if not (payouts := market.dividends.until(times[-1])):
            return None
        forward, following = market.forward, np.minimum(_next_exercise(schedule, times), times[-1])
        left = np.cumprod(np.append(1.0, 1 - payouts.proportional))
        kept = left[payouts.count(following)] / left[payouts.count(times)]
        cash = np.exp(forward.log_growth(following)) * (kept * forward.base(times) - forward.base(following))
        return cls(np.diff(log_forward(market, times))[:, None], kept, cash)

    def fill_moves(self, paths: Paths, fields: Floats) -> None:
        """A fall is known in advance, so it is no part of a hedge's gain."""
        returns = np.diff(paths.lognormal, axis=0, prepend=0.0) - self.growths
        np.multiply(fields[UNDERLYING, :-1], np.expm1(returns), out=fields[MOVE, :-1])

    def add_to_yields(self, states: States) -> None:
        fields, slots, levels, _ = states
        yields, interest = fields[slots[YIELD]], levels[:, INTEREST, None]
        if slots[INTEREST] < 0:
            yields[:] = levels[:, YIELD, None]
        else:
            interest = fields[slots[INTEREST]]
        for date in np.flatnonzero((self.kept != 1) | (self.cash != 0)):
            lost = self.cash[date] * (1 - interest[date]) / (fields[UNDERLYING, date] + 1e-200)
            yields[date] = 1 - np.maximum((1 - yields[date]) * self.kept[date] - lost, 0.0)


class StateSource:
    """The states of any block of paths, under one market and model."""

    def __init__(
        self, generator: PathGenerator, market: MarketState, model: VolatilityModel, schedule: ExerciseDates,
        scales: dict[str, Scales], elapsed: float = 0.0,
    ) -> None:  # fmt: skip
        self.generator, self._market, self._scales = generator, market, scales
        times = schedule.times(elapsed)
        self._steps = np.searchsorted(generator.grid, times[:-1] + 1e-9 * np.diff(times), side="right") - 1
        self._levels = _levels(market, model, schedule, times)
        random = [UNDERLYING, MOVE, *(FIRST, SECOND)[: len(scales)]]
        random += [SHOCK] * bool(scales) + [CALM] * ("volatility" in scales)
        self._dividends = _Dividends.of(market, schedule, times)
        random += [DISCOUNT, YIELD, INTEREST] if generator.has_short_rate else [YIELD] * bool(self._dividends)
        self._slots = np.full(FIELDS, -1)
        self._slots[random] = np.arange(len(random))
        self.doubles_per_path = len(random) * times.size

    def blank(self, paths: int) -> States:
        fields = np.empty((self._slots.max() + 1, len(self._levels), paths))
        return States(fields, self._slots, self._levels, len(self._scales))

    def states(self, first: int, count: int, spread: float = 0.0, jumps: Floats | None = None) -> States:
        """With a `spread`, pairs of paths start up to that far either side of the spot, in its logarithm.

        `jumps` is filled with the running totals of the model's, if the generator reports them.
        """
        states = self.blank(count)
        draws = self.generator.draws(first, count)
        market, fields, slots = self._market, states.fields, self._slots
        starts = _starts(first, count, spread) if spread else None
        paths = self.generator.follow(draws, first, starts)
        spots = np.full(count, float(market.underlying)) if starts is None else market.underlying * np.exp(starts)
        _fill_underlying(paths.log_return, spots, self._levels, fields)
        if jumps is not None:
            jumps[:] = paths.fields.get("driven_jumps", paths.fields["jumps"])
        if self._dividends:
            self._dividends.fill_moves(paths, fields)
        if paths.short_rate is not None:
            shares = market.forward.rate_share, market.discount.rate_share
            _add_short_rate(paths.short_rate, paths.fields["rate_integral"], *shares, states)
        if self._dividends:
            self._dividends.add_to_yields(states)
        for field, (name, scales) in zip((FIRST, SECOND), self._scales.items(), strict=False):
            # A bump can take all the noise out of a factor, and the generator then leaves it out.
            values = paths.fields[name] if name in paths.fields else np.repeat(scales.mean[:, None], count, axis=1)
            _standardise(values, scales.mean, scales.precision, fields[slots[field]])
            if name == "volatility":
                _fill_calm(values, scales.magnitude, fields[slots[CALM]])
        if self._scales:
            self._fill_shocks(draws, fields[slots[SHOCK]])
        return states

    def _fill_shocks(self, draws: Floats, shocks: Floats) -> None:
        """The second series of draws drives the volatility, or the rate where only that is random."""
        series = draws[:, min(1, draws.shape[1] - 1)]
        sums = series if series.shape[1] == self._steps.size else np.add.reduceat(series, self._steps, axis=1)
        pairs = shocks[:-1].reshape(self._steps.size, -1, LANES // 2, 2)
        pairs[..., 0] = sums.transpose(1, 0, 2)
        np.negative(sums.transpose(1, 0, 2), out=pairs[..., 1])
        shocks[-1] = 0.0


def _starts(first: int, count: int, spread: float) -> Floats:
    pairs = np.arange(first // 2, (first + count) // 2)
    return np.repeat(spread * (2 * (pairs * _GOLDEN % 1) - 1), 2)


def factor_scales(pilot: Paths) -> dict[str, Scales]:
    return {name: Scales.of(pilot.fields[name]) for name in ("volatility", "short_rate") if name in pilot.fields}


def _next_exercise(schedule: ExerciseDates, times: Floats) -> Floats:
    """After each date on which there is a choice; for the others, the date itself."""
    # The last date is given a next one, a step on, so that it too has a gain from exercise.
    later = np.append(times[schedule.exercisable], times[-1] + (times[-1] - times[-2]))
    following = later[np.searchsorted(later, times, side="right")]
    return np.where(schedule.exercisable & (times > 0), following, times)


def _levels(market: MarketState, model: VolatilityModel, schedule: ExerciseDates, times: Floats) -> Floats:
    gaps, following = np.diff(times), _next_exercise(schedule, times)
    levels = np.zeros((times.size, _LEVELS))
    for field, column, integral in (
        (INTEREST, CURVE_RATE, market.discount.integral),
        (YIELD, CURVE_YIELD, market.yield_integral),
    ):
        levels[:, column] = integral(following) - integral(times)
        levels[:, field] = -np.expm1(-levels[:, column])
    if (short := model.short_rate) is not None:
        levels[:, LOADING] = loading(short.kappa, following - times)
        levels[:, DRIFTED_RATE] = short.kappa * short.theta * loading_integral(short.kappa, following - times)
    levels[:, DISCOUNT], levels[:, CALM] = market.discount(times), 1.0
    levels[:-1, CARRY] = np.exp(-np.diff(market.forward.carry(times) * times))
    if schedule.is_american:
        ratio = gaps / np.append(gaps[1:], gaps[-1])
        levels[1:, CREDIT], levels[1:, STEP_RATIO] = (ratio + 1) / 4, ratio
        # There the holder acts on the date itself, not on the way to it.
        levels[schedule.at_falls, CREDIT] = 0.0
    return levels


@kernel
def _fill_underlying(log_returns: Floats, starts: Floats, levels: Floats, fields: Floats) -> None:
    _, dates, count = fields.shape
    start, last_move = at(fields, 0), at(fields, (2 * dates - 1) * count)
    for path in range(count):
        start[path], last_move[path] = starts[path], 0.0
    for date in range(dates - 1):
        source, now, carry = at(log_returns, date * count), at(fields, date * count), levels[date, CARRY]
        later, move = at(now, count), at(now, dates * count)
        for path in interleaved(count, 4):
            later[path] = start[path] * exp(source[path])
            move[path] = later[path] * carry - now[path]


@kernel
def _add_short_rate(rates: Floats, integrals: Floats, carried: float, discounted: float, states: States) -> None:
    fields, slots, levels, _ = states
    _, dates, count = fields.shape
    size = dates * count
    for field in (DISCOUNT, YIELD, INTEREST):
        fields[slots[field], 0] = levels[0, field]
    for date in range(1, dates):
        row, level = at(fields, date * count), at(levels, date * _LEVELS)
        rate, integral = at(rates, (date - 1) * count), at(integrals, (date - 1) * count)
        before, move = at(row, -count), at(row, size - count)
        earlier, has_earlier = at(integral, -count if date > 1 else 0), 1.0 if date > 1 else 0.0
        for path in range(count):
            growth = carried * (integral[path] - has_earlier * earlier[path])
            move[path] = (move[path] + before[path]) * exp(-growth) - before[path]
        discount, curve = at(row, slots[DISCOUNT] * size), level[DISCOUNT]
        for path in range(count):
            discount[path] = curve * exp(-discounted * integral[path])
        known, weight = level[DRIFTED_RATE], level[LOADING]
        for field, share, from_curve in (
            (INTEREST, discounted, level[CURVE_RATE]),
            (YIELD, discounted - carried, level[CURVE_YIELD]),
        ):
            earned = at(row, slots[field] * size)
            for path in range(count):
                earned[path] = -exp_and_expm1(-share * (known + weight * rate[path]) - from_curve)[1]


@kernel
def _standardise(values: Floats, means: Floats, precisions: Floats, out: Floats) -> None:
    out[0] = 0.0
    count = out.shape[1]
    for date in range(means.size):
        source, target, mean, precision = (
            at(values, date * count),
            at(out, (date + 1) * count),
            means[date],
            precisions[date],
        )
        for path in range(count):
            target[path] = min(max((source[path] - mean) * precision, -_WIDEST), _WIDEST)


@kernel
def _fill_calm(volatilities: Floats, magnitudes: Floats, out: Floats) -> None:
    out[0] = 0.5
    count = out.shape[1]
    for date in range(magnitudes.size):
        source, target, usual = at(volatilities, date * count), at(out, (date + 1) * count), magnitudes[date]
        for path in range(count):
            target[path] = usual / (usual + abs(source[path]))

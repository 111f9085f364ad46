"""One simulation: a fixed grid and size of group, to which paths can be added."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing_core.context import progress
from pricing_core.engines.base import Task
from pricing_core.engines.methods import MonteCarlo
from pricing_core.engines.monte_carlo.budget import BLOCK_SECONDS
from pricing_core.engines.monte_carlo.estimator import Estimator
from pricing_core.engines.monte_carlo.generator import PathGenerator, Paths
from pricing_core.engines.monte_carlo.greeks import bumps_for
from pricing_core.engines.monte_carlo.level_paths import has_escrow, path_generator
from pricing_core.engines.monte_carlo.payoffs.base import Payoff, group_means
from pricing_core.engines.monte_carlo.step_counts import needed_steps, within_limit
from pricing_core.engines.monte_carlo.tails import missed_share, moments
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.paths.layout import LANES
from pricing_core.numerics.sobol import MAX_POINTS, SobolBridge
from pricing_core.threads import in_order

_GROUPS = 128  # the fewest that give a standard error good to a tenth
_FEWEST_PATHS = 1024  # with fewer, a group's mean is too skewed for 95% of intervals to cover
_SOBOL_FROM = LANES * _GROUPS // 2  # paths
# A chunk of paths is what one thread holds at once: at most this many paths, doubles, and rows times paths.
_CHUNK_PATHS, _CHUNK_DOUBLES, _CHUNK_PAYOFFS = 2**14, 2**19, 2**24
_FAR_GRAINS = 10  # a rare path that may pay this many times the usual is warned of
_ESCROWED_STEPS = 64  # for the spot's variance, which an escrow makes depend on its level
_GOLDEN = 0.6180339887498949  # its multiples fill an interval evenly
_DOUBLES_IN_HAND = 2**26  # by all threads; only the longest paths come near it


class Estimates(NamedTuple):
    """By (quantity, row), before the notional. The price comes first, then the Greeks."""

    values: Floats
    errors: Floats
    has_heavy_tails: bool  # whether an error was widened for paths too rare to draw


def _power_of_two_within(limit: float) -> int:
    return 1 << max(int(limit).bit_length() - 1, 0)


class Run:
    """Sized for about `paths` paths. Nothing in its result depends on the number of threads."""

    def __init__(self, task: Task, payoff: Payoff, method: MonteCarlo, paths: int) -> None:
        self.payoff, self.method, self.done = payoff, method, 0
        self.needed_steps = payoff.steps_for(needed_steps(task.market, task.model, payoff.dates[-1], paths))
        if has_escrow(task.market) and "variance" in payoff.fields:
            self.needed_steps = max(self.needed_steps, _ESCROWED_STEPS)
        self._steps = method.steps or within_limit(self.needed_steps)
        times = payoff.observation_times(0.0, self._steps)
        steps: int | Floats = self._steps
        if method.steps is None and payoff.horizon < times[-1]:
            # Each expiry of a chain needs the steps that it would have on its own.
            horizons = np.geomspace(payoff.horizon, times[-1], 8)
            counts = [within_limit(needed_steps(task.market, task.model, horizon, paths)) for horizon in horizons]
            steps = np.interp(times, horizons, counts)
        self.generator = generator = path_generator(
            task.market, task.model, times, steps, method.seed, 0, method.antithetic, payoff.fields, payoff.first_date
        )
        self.uses_sobol = generator.steps > 0 and (paths >= _SOBOL_FROM if method.sobol is None else method.sobol)
        self.fewest = _SOBOL_FROM if self.uses_sobol else _FEWEST_PATHS
        smallest_group = LANES if self.uses_sobol else _FEWEST_PATHS // _GROUPS
        self._group = _power_of_two_within(min(max(paths / _GROUPS, smallest_group), MAX_POINTS))
        self.unit = max(self._group, LANES)  # paths are added in multiples of this
        room = min(_CHUNK_PATHS, _CHUNK_DOUBLES / generator.doubles_per_path, _CHUNK_PAYOFFS / payoff.rows)
        room = min(room, BLOCK_SECONDS / generator.cost_per_path)
        self._chunk = max(_power_of_two_within(min(room, 32 * self._group)), LANES)
        self.bumps = bumps_for(task, payoff.first_date, horizon=payoff.horizon, room=payoff.room, rough=payoff.is_rough)
        self._estimator, self._tallies, self._witnessed = Estimator(), np.zeros(()), np.zeros(())
        self._peaks = np.array(-math.inf)

    @property
    def cost_per_path(self) -> float:
        count = len(self.bumps.tasks)
        walks = count + 1 - sum(map(self.bumps.shares_paths, range(count)))
        valuing = 2e-8 + 3e-9 * self.payoff.dates.size + 5e-10 * self.payoff.rows
        return walks * self.generator.cost_per_path + count * valuing

    def rounded_up(self, paths: float) -> int:
        return max(math.ceil(paths / self.unit) * self.unit, self.fewest)

    def _prepare(self) -> None:
        tasks, generator = self.bumps.tasks, self.generator
        self.bumped: list[Payoff] = []
        self._generators: list[PathGenerator | None] = []
        for index, task in enumerate(tasks):
            progress(0.0)
            payoff = self.payoff.under(task, self._steps)
            is_shared = self.bumps.shares_paths(index)
            self.bumped.append(payoff)
            self._generators.append(None if is_shared else generator.like(task.market, task.model, payoff.times))
        self._weights = np.array([np.arange(len(tasks)) == 0, *self.bumps.weights.values()], float)
        self._bridge = None
        if self.uses_sobol:
            self._bridge = SobolBridge(
                np.diff(generator.grid), self._group // (1 + generator.antithetic), generator.seed
            )

    def extend(self, paths: int) -> Estimates:
        """Simulate until there are `paths` in all, a multiple of `unit`."""
        if not self.done:
            self._prepare()
        before = self.done

        def simulate(first: int) -> tuple[int, Floats, Floats, Floats, Floats]:
            count = min(self._chunk, paths - first)
            return count, *self._simulate(first, count, lambda: progress((first - before) / (paths - before)))

        part_of_group = np.zeros(())
        most_threads = _DOUBLES_IN_HAND // max(self._chunk * self.generator.doubles_per_path, 1)
        for count, samples, tallies, witnessed, peaks in in_order(
            simulate, range(self.done, paths, self._chunk), most_threads
        ):
            self.done += count
            self._tallies, self._witnessed = self._tallies + tallies, self._witnessed + witnessed
            self._peaks = np.maximum(self._peaks, peaks)
            part_of_group = part_of_group + samples * min(count / self._group, 1.0)
            if self.done % self._group == 0:
                self._estimator.add(part_of_group)
                part_of_group = np.zeros(())
        values, errors = self._estimator.estimate()
        unseen = self.bumped[0].unseen_value(missed_share(self._witnessed, self.done), values[0])
        grain, far = self.payoff.grain / self.done, self.bumped[0].far_grain(self._peaks, self.done) / self.done
        is_out_of_reach = far > np.maximum(errors[0] / 4, _FAR_GRAINS * grain)
        errors[0] = np.hypot(errors[0], grain + far + unseen)
        grains = np.array([*self.bumps.grains.values()])[:, None] * grain
        errors[1:] = np.hypot(np.hypot(errors[1:], grains), self.bumps.truncation * values[1:])
        if self.payoff.is_option:
            # Controls can take a worthless option's estimate below zero, and zero is then nearer the truth.
            values[0] = np.maximum(values[0], 0.0)
        return Estimates(values, errors, bool(unseen.any() or is_out_of_reach.any()))

    @property
    def tallies(self) -> Floats:
        return np.asarray(self._tallies[1:] / self._tallies[0])

    def _simulate(self, first: int, count: int, report: Callable[[], None]) -> tuple[Floats, Floats, Floats, Floats]:
        report()
        draws = self.generator.draws(first, count)
        if self._bridge is not None:
            self._bridge.impose(draws, self.generator.rows_of(first))
        report()
        paths, groups = self.generator.follow(draws, first), max(count // self._group, 1)
        base = self._samples(0, paths, groups)
        # Each Greek's weights add up to zero, so it is a sum of differences from the base.
        samples = np.zeros((len(self._weights), *base.shape))
        samples[0] = base
        samples[np.isnan(self._weights[:, 0])] = np.nan
        for index in range(1, len(self.bumped)):
            report()
            generator = self._generators[index]
            own = paths if generator is None else generator.follow(draws, first)
            change = self._samples(index, own, groups) - base
            for quantity in np.flatnonzero(self._weights[:, index]):
                samples[quantity] += self._weights[quantity, index] * change
        if self.generator.is_weighted:
            # A Greek feels the noise of the weights themselves, as well as that of their change.
            samples[1:, :, -1], samples[0, :, -1] = base[:, -1], 0.0
        payoff, weights = self.bumped[0], paths.weights
        equal, witnesses = paths.resampled((first // count + 0.5) * _GOLDEN % 1), payoff.witnesses(paths)
        tallies = np.append(count, payoff.tallies(equal))
        if weights is not None:
            tallies, witnesses = tallies * weights.mean(), witnesses * weights
        return samples, tallies, moments(witnesses), payoff.peaks(equal)

    def _samples(self, index: int, paths: Paths, groups: int) -> Floats:
        """Weights have a mean of one, so they are controls too: twice over, since a Greek has a use for both."""
        samples = self.bumped[index].samples(paths, groups)
        if not self.generator.is_weighted:
            return samples
        excess = np.zeros((len(samples), 2, groups))
        if (weights := paths.weights) is not None:
            excess[:] = group_means(weights, groups) - 1.0
        return np.concatenate([samples, excess], axis=1)

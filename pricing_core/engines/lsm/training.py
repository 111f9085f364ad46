"""The paths that rules are fitted on, and the fresh ones that they are valued on."""

import math
from dataclasses import dataclass

import numpy as np

from pricing_core.context import progress
from pricing_core.engines.lsm.dates import ExerciseDates
from pricing_core.engines.lsm.jump_noise import JumpNoise, has_rare_jumps
from pricing_core.engines.lsm.regression import fit_date
from pricing_core.engines.lsm.rule import FLOWS, REGRET, REGRET_PATHS, TWIN_FLOW, Rule, roll_back
from pricing_core.engines.lsm.states import MOVE, UNDERLYING, YIELD, States, StateSource, factor_scales
from pricing_core.engines.monte_carlo.budget import BLOCK_SECONDS
from pricing_core.engines.monte_carlo.generator import PathGenerator, whole_lanes
from pricing_core.engines.monte_carlo.level_paths import path_generator
from pricing_core.engines.monte_carlo.step_counts import character
from pricing_core.engines.monte_carlo.tails import missed_share, moments
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.paths.layout import LANES
from pricing_core.threads import in_order

_TRAINING_STREAM, _FRESH_STREAM = 1, 2
_TRAINING_DOUBLES = 2**26  # 512 MB
_DOUBLES_A_PAGE = 512
_STEPS_A_BLOCK = 2**17  # so that a block's states stay in cache
_SPREAD = 0.3  # deviations
_PILOT_PATHS = 1024
_SUMMARY_PATHS = 4096
_PATHS_A_BAND, _MOST_BANDS = 8192, 4


@dataclass(frozen=True)
class Design:
    """What every bump of a task shares, so that all see the same random numbers."""

    schedule: ExerciseDates
    steps: int
    seed: int

    def generator(self, market: MarketState, model: VolatilityModel, stream: int = _FRESH_STREAM) -> PathGenerator:
        fields = ["volatility", "short_rate"]
        if stream == _TRAINING_STREAM and has_rare_jumps(model, self.schedule):
            fields.append("jumps")
        return path_generator(market, model, self.schedule.times()[1:], self.steps, self.seed, stream, fields=fields)


def blocks(generator: PathGenerator, first: int, end: int) -> list[tuple[int, int]]:
    """(first path, count)."""
    size = whole_lanes(min(_STEPS_A_BLOCK / generator.steps, BLOCK_SECONDS / generator.cost_per_path, 4096))
    return [(start, min(size, end - start)) for start in range(first, end, size)]


def start_spread(market: MarketState, model: VolatilityModel, schedule: ExerciseDates) -> float:
    """Training paths start this far either side of the log spot, so that early rules also hold for a bumped one."""
    nearest = float(schedule.anchors[1])
    return _SPREAD * min(character(market, model, nearest).volatility * math.sqrt(nearest), 1.0)


class Training:
    """One set of paths, held whole, on which any number of rules are fitted."""

    def __init__(self, design: Design, market: MarketState, model: VolatilityModel, paths: int) -> None:
        self._schedule, self._clock, self._underlying = design.schedule, market.clock, market.underlying
        generator = design.generator(market, model, _TRAINING_STREAM)
        self._fresh = design.generator(market, model)
        has_factors = generator.has_state or generator.has_short_rate
        self._scales = factor_scales(generator.paths(0, _pilot_paths(generator))) if has_factors else {}
        source = StateSource(generator, market, model, design.schedule, self._scales)
        jump_dates = (design.schedule.positions.size - 1) * has_rare_jumps(model, design.schedule)
        most = _TRAINING_DOUBLES // (source.doubles_per_path + 2 * jump_dates)
        self.paths = min(whole_lanes(paths), most // LANES * LANES)
        self._bands = min(max(self.paths // _PATHS_A_BAND, 1), _MOST_BANDS) if has_factors else 1
        self._states = source.blank(self.paths)
        # The first block of paths would touch all of this memory at once, which can hold up a cancel for a second.
        for field in self._states.fields:
            progress(0.0)
            field.reshape(-1)[::_DOUBLES_A_PAGE] = 0.0

        spread, jumps = start_spread(market, model, design.schedule), np.empty((jump_dates, self.paths))

        def fill(block: tuple[int, int]) -> int:
            first, count = block
            place = slice(first, first + count)
            states = source.states(first, count, spread, jumps[:, place] if jump_dates else None)
            self._states.fields[:, :, place] = states.fields
            return first + count

        for done in in_order(fill, blocks(generator, 0, self.paths)):
            progress(done / self.paths)
        self._summary = _summarise(self._states)
        self._jump_noise = JumpNoise(market, model, design.schedule, self._states, jumps) if jump_dates else None

    @property
    def steps(self) -> int:
        return self._fresh.steps

    @property
    def rule_bytes(self) -> int:
        return Rule.blank(1.0, 1.0, 1, self._bands).cells.nbytes * self._schedule.positions.size

    def rules(self, signs: Floats, strikes: Floats, expiries: Integers) -> tuple[list[Rule], Floats]:
        """A rule for each option, whose expiry is given as a date of the schedule, and what its noise may cost it."""
        options = zip(signs.tolist(), strikes.tolist(), expiries.tolist(), strict=True)
        rules = [Rule.blank(*option, self._bands) for option in options]
        flows, done, total = np.empty((FLOWS + 1, self.paths)), 0, int(expiries.sum())
        regrets = np.empty(len(rules))
        for index, rule in enumerate(rules):
            flows[REGRET], noises = 0.0, self._jump_noise and self._jump_noise.backwards(rule)
            for date in range(rule.expiry, 0, -1):
                progress(done / total)
                roll_back(self._states, rule, date, date, flows)
                if noises:
                    flows[: TWIN_FLOW + 1] -= next(noises)
                fit_date(self._states, rule, date - 1, self._summary, flows)
                done += 1
            regrets[index] = flows[REGRET, :REGRET_PATHS].mean()
        return rules, regrets

    def unseen_premium(self, signs: Floats, expiries: Integers) -> Floats:
        """Roughly what early exercise may gain on paths too rare to draw. Only a call gains there, by the yield."""
        if not (signs > 0).any():
            return np.zeros(signs.size)
        states = self._states
        underlying = states.fields[UNDERLYING, :-1, :_SUMMARY_PATHS]
        returns = states.fields[MOVE, :-1, :_SUMMARY_PATHS] / (underlying + 1e-300)
        witnesses = np.cumprod(1 + returns, axis=0, dtype=np.float64)
        missed = missed_share(moments(witnesses), witnesses.shape[1])
        yields = np.maximum(states.levels[1:, YIELD], 0.0)
        unseen: Floats = self._underlying * np.minimum(np.cumsum(missed * yields), 1.0)[expiries - 1] * (signs > 0)
        return unseen

    def fresh(self, market: MarketState, model: VolatilityModel) -> StateSource:
        """Independent paths, of this market and model or of bumped ones."""
        elapsed = market.clock.elapsed - self._clock.elapsed
        generator = self._fresh.like(market, model, self._schedule.times(elapsed)[1:])
        return StateSource(generator, market, model, self._schedule, self._scales, elapsed)


def follow(rule: Rule, states: States, flows: Floats) -> None:
    """Fill in the flows of each path under a rule."""
    roll_back(states, rule, rule.expiry, 0, flows)


def _pilot_paths(generator: PathGenerator) -> int:
    """Fewer where paths are so long that the usual number would hold up a cancel."""
    return min(_PILOT_PATHS, whole_lanes(BLOCK_SECONDS / generator.cost_per_path))


def _summarise(states: States) -> Floats:
    underlying = states.fields[UNDERLYING]
    moves = np.abs(states.fields[MOVE, :, :_SUMMARY_PATHS]) / (underlying[:, :_SUMMARY_PATHS] + 1e-300)
    columns = underlying.min(axis=1), underlying.max(axis=1), moves.mean(axis=1), (moves * moves).mean(axis=1)
    return np.column_stack(columns)

"""The value of fitted rules on fresh paths, with the European option as a control."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from pricing_core.context import Context, collecting, progress, standing_at
from pricing_core.engines.base import Task
from pricing_core.engines.closed_forms import closed_form
from pricing_core.engines.lsm.rule import CORRECTION, FLOWS, OPTION_FLOW, STOP, TWIN_FLOW, Rule
from pricing_core.engines.lsm.training import Training, blocks, follow
from pricing_core.engines.monte_carlo.greeks import Bumps
from pricing_core.engines.rows import Rows
from pricing_core.instruments.vanilla import EUROPEAN
from pricing_core.numerics.intrinsics import Floats
from pricing_core.threads import in_order


class Estimates(NamedTuple):
    """By (quantity, row). The price comes first, then the Greeks."""

    european: Floats
    premium: Floats
    error: Floats  # of their sum


class RuleValuation:
    """Running moments of each rule's premium and of its European twin, to which paths can be added."""

    def __init__(
        self,
        training: Training,
        rules: Sequence[Rule],
        rows: Rows,
        bumps: Bumps,
    ) -> None:
        self._rules, self.paths = rules, 0
        self._sources = [training.fresh(task.market, task.model) for task in bumps.tasks]
        self._weights = np.array([np.eye(len(bumps.tasks))[0], *bumps.weights.values()])
        exact = np.empty((len(bumps.tasks), len(rules)))
        for index in range(len(exact)):
            progress(0.0)
            exact[index] = _european_prices(bumps, index, rows)
        # NaN where a closed form is missing for any scenario that the quantity uses.
        self._exact = np.array([weights[weights != 0] @ exact[weights != 0] for weights in self._weights])
        self._mean, self._spread = np.zeros((*self._exact.shape, 2)), np.zeros((*self._exact.shape, 2, 2))
        self._corrections, self._early = np.zeros(len(rules)), np.zeros(len(rules))
        self._expiries = np.array([rule.expiry for rule in rules])[:, None]

    @property
    def correction(self) -> Floats:
        return self._corrections / self.paths

    @property
    def early_exercise_chance(self) -> Floats:
        return self._early / self.paths

    @property
    def has_exact_european(self) -> bool:
        return bool(np.isfinite(self._exact[0]).all())

    def extend(self, paths: int) -> None:
        start, scenarios = self.paths, len(self._sources)
        work = list(product(blocks(self._sources[0].generator, start, paths), range(scenarios)))
        samples = np.zeros(())
        for done, flows in enumerate(in_order(self._flows, work)):
            progress(done / len(work))
            scenario = done % scenarios
            if scenario == 0:
                samples = np.zeros((*self._mean.shape, flows.shape[-1] // 2))
                self._corrections += flows[:, CORRECTION].sum(axis=-1)
                self._early += (flows[:, STOP] < self._expiries).sum(axis=-1)
            flows[:, OPTION_FLOW] += flows[:, CORRECTION] - flows[:, TWIN_FLOW]
            # Mirrored paths are not independent, so each pair is one sample.
            pairs = flows[:, : TWIN_FLOW + 1, ::2] + flows[:, : TWIN_FLOW + 1, 1::2]
            for quantity in np.flatnonzero(self._weights[:, scenario]):
                samples[quantity] += 0.5 * self._weights[quantity, scenario] * pairs
            if scenario == scenarios - 1:
                self._add(samples)

    def estimates(self) -> Estimates:
        pairs = self.paths // 2
        premium, twin = self._mean[..., 0], self._mean[..., 1]
        own, shared, twins = self._spread[..., 0, 0], self._spread[..., 0, 1], self._spread[..., 1, 1]
        is_exact = np.isfinite(self._exact)
        # The share of the twin's noise that is left in: none for an option that is held, all for one soon exercised.
        best = np.clip(np.divide(-shared, twins, out=np.zeros_like(twins), where=twins > 0), 0.0, 1.0)
        share, european = np.where(is_exact, best, 1.0), np.where(is_exact, self._exact, twin)
        variance = np.abs(own + share * (2 * shared + share * twins)) / (pairs - 1)
        return Estimates(european, premium + share * (twin - european), np.sqrt(variance / pairs))

    def _flows(self, item: tuple[tuple[int, int], int]) -> Floats:
        (first, count), scenario = item
        states, flows = self._sources[scenario].states(first, count), np.empty((len(self._rules), FLOWS, count))
        for rule, own in zip(self._rules, flows, strict=True):
            follow(rule, states, own)
        return flows

    def _add(self, samples: Floats) -> None:
        """Merge centred sums, since a hedged flow's spread can be lost in the rounding of its square."""
        before, added, mean = self.paths // 2, samples.shape[-1], samples.mean(axis=-1)
        centred, gap, share = samples - mean[..., None], mean - self._mean, added / (before + added)
        self._spread += np.einsum("...ip,...jp", centred, centred) + before * share * gap[..., None] * gap[..., None, :]
        self._mean += share * gap
        self.paths += 2 * added


def _european_prices(bumps: Bumps, index: int, rows: Rows) -> Floats:
    task, base = bumps.tasks[index], bumps.tasks[0]
    european = Task(EUROPEAN, task.market, task.model)
    if (engine := closed_form(european)) is None:
        return np.full(rows.strike.size, np.nan)
    elapsed = task.market.clock.elapsed - base.market.clock.elapsed
    with collecting() if index else Context(), standing_at(0.0):
        return engine.price_rows(european, Rows(rows.sign, rows.strike, rows.expiry - elapsed)).price

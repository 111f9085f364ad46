"""Checking a book's contracts one at a time, without choosing an engine again for each plain vanilla."""

from collections.abc import Hashable
from typing import NamedTuple

from pricing_core.context import notices
from pricing_core.engines.base import Task
from pricing_core.instruments.ageing import SAME_TIME
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.pricing.plan import warn_of_doubtful_terms, warn_of_doubtful_theta
from pricing_core.pricing.prepare import Pricer, prepare
from pricing_core.risk.parts import Holding
from pricing_core.risk.vanilla_batch import batch_key, own_vol


class _Example(NamedTuple):
    asked: Task  # which keeps alive what is known by its identity
    pricer: Pricer
    batch: int


class Checker:
    """As in a chain, vanillas of one kind on one market and model share an engine. Only their terms are new."""

    def __init__(self) -> None:
        self._examples: dict[Hashable, _Example] = {}
        self._batches: dict[Hashable, int] = {}

    def holding(self, index: int, task: Task) -> tuple[Holding, int | None]:
        """With a number for its `batch_key`, which is slow to hash, or None if it is valued alone."""
        option, market, model, kind = task.instrument, task.market, task.model, None
        if type(option) is Vanilla and option.exercise_times is None and option.strike > 0:
            kind = id(market), task.method, option.exercise, option.premium, tuple(task.greeks)
            example = self._examples.get((kind, id(model)))
            if example is None and own_vol(model) is not None:
                example = self._examples.get((kind, None))
            if example is not None and (expiry := market.clock.years(option.expiry)) > SAME_TIME:
                if "theta" in task.greeks:
                    warn_of_doubtful_theta(market, expiry)
                model.check_horizon(expiry)
                warn_of_doubtful_terms(market, option.strike, option.strike, expiry)
                task.market = example.pricer.task.market  # which differs for a margined premium
                return Holding(index, Pricer(example.pricer.engine, task), expiry), example.batch

        pricer = prepare(task)
        holding = Holding(index, pricer, market.clock.years(pricer.task.instrument.expiry))
        if (key := batch_key(holding)) is None:
            return holding, None
        batch = self._batches.setdefault(key, len(self._batches))
        # Otherwise `prepare` fits the market or the model to each expiry.
        if kind is not None and not (market.dividends or market.strip is not None or model.follows_market or notices()):
            takes_any_vol = pricer.engine.reads_row_vols and own_vol(model) is not None
            self._examples[kind, None if takes_any_vol else id(model)] = _Example(task, pricer, batch)
        return holding, batch

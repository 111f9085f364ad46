"""Compiling kernels, or loading them from the cache, before they are needed."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module

import numpy as np

from pricing_core.engines.analytic.black import BlackEngine
from pricing_core.engines.analytic.path_formula import PathFormula
from pricing_core.engines.base import Task
from pricing_core.engines.fourier.engine import FourierEngine
from pricing_core.engines.registry import ENGINES
from pricing_core.instruments.registry import EXAMPLES
from pricing_core.instruments.vanilla import PricedChain, Vanilla
from pricing_core.market.dividends import Dividends
from pricing_core.models.black_scholes import BlackScholes
from pricing_core.models.heston import Heston
from pricing_core.numerics.characteristic import FactorTable, log_characteristic
from pricing_core.numerics.kernel_cache import record_compiled
from pricing_core.pricing.capabilities import EXAMPLE_MARKET, Combination, combinations
from pricing_core.pricing.expiry import AtExpiry
from pricing_core.pricing.implied import implied_vol


def _warm_black() -> None:
    option, model = Vanilla(right="call", strike=100, expiry=1), BlackScholes(vol=0.2)
    BlackEngine().warm_up(Task(option, EXAMPLE_MARKET.resolve(), model))
    implied_vol(PricedChain.model_validate({"right": "call", "strike": 100, "expiry": 1, "price": 9}), EXAMPLE_MARKET)
    _warm_heston()


def _warm_fourier() -> None:
    option = Vanilla(right="call", strike=100, expiry=1)
    FourierEngine().warm_up(Task(option, EXAMPLE_MARKET.resolve(), BlackScholes(vol=0.2)))
    # The adaptive panels have a kernel of their own, which no ordinary price reaches.
    log_characteristic(
        FactorTable.of([BlackScholes(vol=0.2).factors(EXAMPLE_MARKET.resolve())]), 0, 1.0, np.array([0.5])
    )


def _warm_heston() -> None:
    model = Heston.model_validate({**Heston.examples[0], "jumps": {"intensity": 1, "mean": 0, "stdev": 0.1}})
    FactorTable.of([model.factors(EXAMPLE_MARKET.resolve())])


# What is compiled before a service is ready, in parts that take about as long as each other. This list is kept short,
# so that a first start takes no longer as engines are added.
START_PARTS: dict[str, Callable[[], None]] = {"Black and Heston kernels": _warm_black, "Fourier kernels": _warm_fourier}


# The engines that need nothing more. The rest compile in the background.
WARM_AT_START = (BlackEngine, PathFormula, AtExpiry)


def warm_start_kernels() -> None:
    for warm in START_PARTS.values():
        warm()
    record_compiled(everything=False)


def warm_for_quick_answers() -> None:
    """All that the engines of WARM_AT_START would otherwise load on first use, while other requests waited."""
    warm_start_kernels()
    import_module("scipy.special")


def _with_dividends() -> list[Task]:
    """No capability has any, and some kernels run only with them."""
    market = EXAMPLE_MARKET.replaced({"dividends": Dividends(times=(0.2,), cash=(1.0,))}).resolve()
    models = BlackScholes(vol=0.2), Heston.model_validate(Heston.examples[0])
    contracts = [EXAMPLES[name] for name in ("vanilla/american", "digital", "barrier/discrete")]
    return [Task(contract, market, model) for model in models for contract in contracts]


@cache
def _combinations() -> list[Combination]:
    return list(combinations())


def _warm_method(method: str) -> None:
    """Run each of its engines once on each example that it supports."""
    for engine in (each for each in ENGINES if each.method == method):
        examples = [each.task for each in _combinations() if engine in each.engines]
        for task in (*examples, *filter(engine.accepts, _with_dividends())):
            engine.warm_up(task)


# With START_PARTS, every kernel of a price. Any part can be compiled beside any other.
METHOD_PARTS: dict[str, Callable[[], None]] = {each.method: partial(_warm_method, each.method) for each in ENGINES}

"""Compiling kernels, or loading them from the cache, before they are needed."""

import hashlib
import platform
from collections.abc import Callable
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

from pricing_core.engines.base import Task
from pricing_core.instruments.vanilla import PricedChain
from pricing_core.models.heston import Heston
from pricing_core.numerics.kernel_cache import PACKAGE, cache_root, code_fingerprint
from pricing_core.numerics.transforms import Scenarios, log_transform
from pricing_core.pricing.capabilities import EXAMPLE_MARKET, supported_examples
from pricing_core.pricing.implied import implied_vol
from pricing_core.pricing.plan import resolve_market


def warm_up(*, everything: bool, announce: Callable[[str], None] = lambda _: None) -> None:
    """Run each engine once on each example, announcing each method as it starts."""
    announce("implied volatility")
    implied_vol(PricedChain.model_validate({"right": "call", "strike": 100, "expiry": 1, "price": 9}), EXAMPLE_MARKET)
    by_method: dict[str, list[tuple[Callable[[Task], None], Task]]] = {}
    for _, instrument, model, engine in supported_examples():
        if everything or engine.compiled_at_start:
            task = Task(instrument, resolve_market(EXAMPLE_MARKET, model), model)
            by_method.setdefault(engine.method, []).append((engine.warm_up, task))
    for method, runs in by_method.items():
        announce(method)
        for run, task in runs:
            run(task)
    # The adaptive panels have a kernel of their own, which no ordinary example reaches.
    factors = Heston.model_validate(Heston.examples[0]).factors(EXAMPLE_MARKET.resolve())
    log_transform(Scenarios.of([factors]), 0, 1.0, np.array([0.5]))
    _marker(everything=False).touch()
    _marker(everything).touch()


def is_compiled(*, everything: bool) -> bool:
    """Whether a warm-up will find its kernels in the cache. If this is wrong, the warm-up is only slower."""
    return _marker(everything).exists()


def _marker(everything: bool) -> Path:
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    build = code_fingerprint(), str(PACKAGE), platform.python_version(), numba.__version__, processor, everything
    return cache_root() / f"compiled-{hashlib.sha256(repr(build).encode()).hexdigest()[:16]}"

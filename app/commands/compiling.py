"""`fairstrike compile`."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from pricing_core.calibration.warmup import FIT_PARTS
from pricing_core.numerics.kernel_cache import record_compiled
from pricing_core.pricing.warmup import METHOD_PARTS, START_PARTS
from pricing_core.threads import thread_count

_PARTS: dict[str, Callable[[], None]] = {**START_PARTS, **FIT_PARTS, **METHOD_PARTS}
_LONGEST = "monte_carlo"
# Each compiles again the helpers that parts share, so more would gain little.
_MOST_PROCESSES = 4


def compile_part(name: str) -> None:
    print(f"Compiling {name}", flush=True)
    _PARTS[name]()


def compile_everything(*, on_one_core: bool) -> None:
    """numba compiles one function at a time, so it takes a process to use a core."""
    processes = 1 if on_one_core else min(thread_count(), _MOST_PROCESSES)
    if processes == 1:
        for name in _PARTS:
            compile_part(name)
    else:
        with ProcessPoolExecutor(processes) as pool:
            list(pool.map(compile_part, sorted(_PARTS, key=lambda name: name != _LONGEST)))
    record_compiled(everything=True)

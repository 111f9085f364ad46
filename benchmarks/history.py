"""How estimates grow with a history: time, and the peak memory of the service's largest process."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, Section, best_time
from benchmarks.round_trips import live_service
from tests.core.test_estimates import garch_returns, prices_of, rates_of

_LONG, _SHORT, _MOST_MEGABYTES = 100_000, 10_000, 500


def _memory(service) -> str:
    """Only Linux keeps a high-water mark."""
    reports = (Path(f"/proc/{pid}/status") for pid in (service.popen.pid, *service.descendants()))
    lines = [line for report in reports if report.exists() for line in report.read_text().splitlines()]
    peak = max((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), default=None)
    if peak is None:
        return ""
    return f"the largest process so far: {peak:.0f} MB{' (missed)' * (peak >= _MOST_MEGABYTES)}"


def rows() -> Iterator[Row]:
    prices, daily = prices_of(garch_returns(_LONG, mean=0.0)[0]), {"periods_per_year": 252}
    rates = rates_of("cir", _LONG, 1 / 252, kappa=1.0, theta=0.03, sigma=0.05)
    cases: list[tuple[str, str, str, np.ndarray, dict]] = [
        ("Diagnostics", "diagnostics", "prices", prices, {}),
        ("GARCH(1, 1)", "garch", "prices", prices, daily),
        ("Heston-Nandi", "garch", "prices", prices, daily | {"type": "heston_nandi"}),
        ("CIR", "short-rate", "rates", rates, {"type": "cir", "step": 1 / 252}),
    ]
    with live_service(threads=1) as service:
        for work, route, column, series, terms in cases:
            long, short = (
                best_time(partial(service.post, f"/v1/estimates/{route}", terms | {column: series[:count]}), 0.0, 2)
                for count in (_LONG, _SHORT)
            )
            work = f"{work} from {_LONG:,} observations, over HTTP"
            yield Row(work, f"ten times {_SHORT:,}", long, 10 * short, None, _memory(service), section=Section.BUDGETS)

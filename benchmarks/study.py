"""How a model comparison grows with its days: time, and the peak memory of a worker."""

import re
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, Section
from benchmarks.round_trips import live_service
from tests.core.study_days import note_days

_PATH = "/v1/studies/model-comparison"
_TWO_MODELS = {"BAW": {"type": "black_scholes"}, "SI": {"type": "black_scholes", "short_rate": {"type": "cir"}}}
_MOST_GROWTH = 1.05


def _peak_megabytes(service) -> float:
    """The high-water mark of the workers' largest process, or where the system keeps none, its present size."""

    def kilobytes(pid: int) -> int:
        status = Path(f"/proc/{pid}/status")
        if status.exists():
            return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
        return int(subprocess.run(["ps", "-o", "rss=", "-p", str(pid)], capture_output=True, check=True).stdout)

    # A worker computes in child processes.
    return max(map(kilobytes, service.find("app worker") + service.find("app.process_pool worker"))) / 1024


def _seconds(service, request) -> float:
    start = time.perf_counter()
    report = service.post(_PATH, request)
    seconds = time.perf_counter() - start
    assert all(model["days_fitted"] == len(request["days"]) for model in report["models"].values())
    return seconds


def _tenfold(service, work: str, days: list, **options) -> Row:
    """Against every tenth day, so that both studies meet the same mix of easy and hard days."""
    few = options | {"days": [day for first in range(0, len(days), 20) for day in days[first : first + 2]]}
    _, few_seconds = _seconds(service, few), _seconds(service, few)
    before = _peak_megabytes(service)
    # It averages out the machine's slow spells, so the short study is averaged too, from before and after.
    seconds = _seconds(service, options | {"days": days})
    after, few_seconds = _peak_megabytes(service), (few_seconds + _seconds(service, few)) / 2
    grew = "" if after <= _MOST_GROWTH * before else " (missed)"
    memory = f"a worker's peak memory: {before:.0f} MB, then {after:.0f} MB{grew}"
    return Row(
        work, f"ten times {len(few['days'])} days", seconds, 10 * few_seconds, 0.8, memory, section=Section.BUDGETS
    )


def rows() -> Iterator[Row]:
    days = note_days(800, american=True, tick=1 / 64)
    with live_service(workers=2, threads=1) as service:
        yield _tenfold(service, "Eight models on 80 days of 25 American strikes, two workers", days[:80])
        yield _tenfold(service, "Two models on 800 such days", days, models=_TWO_MODELS)

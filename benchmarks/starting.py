"""How long the library takes to load, and the service to start. Each time runs from the launch of a process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.measure import Row, Section
from tests.launching import ROOT, running_service

_FIRST_PRICE = "fs.price(fs.Vanilla(right='call', strike=105, expiry=1), fs.Market(spot=100, rate=0.03), model)"
_MOST_IDLE_MEGABYTES = 400


def _within(work: str, seconds: float, budget: float, remark: str = "") -> Row:
    return Row(work, "a budget", seconds, budget, 1, remark, section=Section.BUDGETS)


def _python(code: str) -> float:
    """Until the code has run. Python's own clean-up at exit comes after the answer."""
    command, times = [sys.executable, "-u", "-c", f"import fairstrike as fs; {code}; print('done')"], []
    for _ in range(4):
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as python:
            assert python.stdout.readline() == "done\n"
            times.append(time.perf_counter() - start)
    return min(times)


def _start(**settings) -> tuple[float, float]:
    """The seconds until it is ready, and the megabytes of its API process."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        with running_service(Path(folder), workers=None, **settings) as service:
            return time.perf_counter() - start, psutil.Process(service.popen.pid).memory_info().rss / 1e6


def rows() -> Iterator[Row]:
    yield _within("Python, with `import fairstrike`", _python("pass"), 1)
    yield _within("The same, with a first price", _python(f"model = fs.BlackScholes(vol=0.2); {_FIRST_PRICE}"), 1)
    seconds, megabytes = min(_start() for _ in range(3))
    memory = f"the idle API holds {megabytes:.0f} MB{' (missed)' * (megabytes >= _MOST_IDLE_MEGABYTES)}"
    yield _within("The service's start, at default settings", seconds, 5, memory)
    with tempfile.TemporaryDirectory() as empty:
        seconds, _ = _start(cache_dir=empty)
    yield _within("Its first start, with no kernel cache", seconds, 60, "the budget also has to cover installing")

"""Timing, and the row that each benchmark returns."""

import time
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum

import numpy as np

from pricing_core.threads import using_threads


class Section(Enum):
    """The parts of a processor's table, in order."""

    ONE_CONTRACT = "One contract at a time"
    BATCHES = "Batches"
    SERVICE = "The service"
    CORES = "More than one core"
    BUDGETS = "Budgets and growth"


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    target: float | None  # the least acceptable peer time over ours
    accuracy: str = ""
    _: KW_ONLY
    section: Section = Section.BATCHES
    headline: str = ""  # its name in the README, if it is shown there

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.ours_seconds


def best_time(work: Callable[[], object], seconds: float = 1.0, at_least: int = 3, *, warm: bool = True) -> float:
    """The fastest of as many runs as fit in `seconds`, after one that warms up if `warm`."""
    if warm:
        work()
    times: list[float] = []
    deadline = time.perf_counter() + seconds
    while len(times) < at_least or time.perf_counter() < deadline:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def race(ours: Callable[[], object], peer: Callable[[], object], rounds: int = 3) -> tuple[float, float]:
    """Each side's best time. They take turns, so that a slow spell of the machine falls on both."""
    times = [[best_time(side, 0.4, 1, warm=turn == 0) for side in (ours, peer)] for turn in range(rounds)]
    return min(pair[0] for pair in times), min(pair[1] for pair in times)


def cores_row(work: str, run: Callable[[], np.ndarray]) -> Row:
    def on(threads: int) -> np.ndarray:
        with using_threads(threads):
            return run()

    assert np.array_equal(on(1), on(2), equal_nan=True)
    times = race(lambda: on(2), lambda: on(1), rounds=2)
    return Row(f"{work}, on two cores", "one core", *times, None, "the same bits", section=Section.CORES)

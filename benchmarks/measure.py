"""Timing, and the row that each benchmark returns."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours_seconds: float
    peer_seconds: float
    target: float | None  # the least acceptable peer time over ours
    accuracy: str = ""

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.ours_seconds


def best_time(work: Callable[[], object], seconds: float = 1.0, at_least: int = 3) -> float:
    """The fastest of as many runs as fit in `seconds`, after one that warms up."""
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
    times = [(best_time(ours, 0.4, 1), best_time(peer, 0.4, 1)) for _ in range(rounds)]
    return min(pair[0] for pair in times), min(pair[1] for pair in times)

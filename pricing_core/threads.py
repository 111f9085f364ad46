"""Sharing blocks of paths between threads, without letting their number change a result."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
# Payoffs hold the interpreter's lock for part of their time, so more threads than this gain little.
_MOST_THREADS = 8
_chosen: ContextVar[int | None] = ContextVar("simulation_threads", default=None)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Run the simulations that start inside this block on so many threads."""
    token = _chosen.set(count)
    try:
        yield
    finally:
        _chosen.reset(token)


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _chosen.get() or min(cores, _MOST_THREADS)


def in_order(
    function: Callable[[Item], Outcome], items: Iterable[Item], most_threads: int = _MOST_THREADS
) -> Iterator[Outcome]:
    """Like `map`, with a few items in hand at once. When the caller stops reading, the rest are dropped."""
    threads = min(thread_count(), most_threads)
    if threads <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, "simulation")
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            # The context carries numpy's error state.
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

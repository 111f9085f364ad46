"""Sharing work between cores, without letting their number change a result, a warning or an error."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import chain, islice
from typing import Generic, TypeVar

from pricing_core.context import Context, progress, warn
from pricing_core.errors import Notice

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
# Work holds the interpreter's lock for part of its time, so more threads than this gain little.
_MOST_THREADS = 8
_SECONDS_BETWEEN_REPORTS = 0.02
_chosen: ContextVar[int | None] = ContextVar("threads", default=None)
# By their size. A call has a pool to itself, so that one request never queues behind another.
_idle_pools: defaultdict[int, list[ThreadPoolExecutor]] = defaultdict(list)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_pools.clear)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Share the work that starts inside this block between at most so many threads."""
    if count < 1:
        raise ValueError("The number of threads must be at least 1.")
    token = _chosen.set(count)
    try:
        yield
    finally:
        _chosen.reset(token)


def thread_count() -> int:
    """That of `using_threads`, or else of FAIRSTRIKE_THREADS, or else the cores."""
    if chosen := _chosen.get():
        return chosen
    if setting := os.environ.get("FAIRSTRIKE_THREADS"):
        if not (setting.isdecimal() and int(setting)):
            raise ValueError(f"FAIRSTRIKE_THREADS is {setting!r}. Give a whole number, at least 1.")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


class _UnwantedError(Exception):
    """Ends an item whose caller has failed or stopped reading."""


class _Task(Generic[Outcome]):
    """One item on a pool's thread. What it reports is held until the caller passes it on."""

    def __init__(self, pool: ThreadPoolExecutor, function: Callable[[Item], Outcome], item: Item) -> None:
        self._notices: list[Notice] = []
        self._fractions: deque[float] = deque()
        self._is_wanted = True

        def run() -> Outcome:
            _chosen.set(1)
            with Context(self._notices, self._report):
                return function(item)

        # The context carries numpy's error state.
        self._future: Future[Outcome] = pool.submit(copy_context().run, run)

    def _report(self, fraction: float) -> None:
        if not self._is_wanted:
            raise _UnwantedError
        self._fractions.append(fraction)

    def _wait(self) -> bool:
        try:
            self._future.exception(_SECONDS_BETWEEN_REPORTS)
        except TimeoutError:
            return False
        return True

    def outcome(self) -> Outcome:
        is_done = False
        while not is_done:
            is_done = self._wait()
            while self._fractions:
                progress(self._fractions.popleft())
        for notice in self._notices:
            warn(notice)
        return self._future.result()

    def drop(self) -> None:
        self._is_wanted = False
        self._future.cancel()


def in_order(
    function: Callable[[Item], Outcome], items: Iterable[Item], most_threads: int = _MOST_THREADS
) -> Iterator[Outcome]:
    """Like `map`, with a few items in hand at once.

    The caller's thread hears the same warnings, progress and first error as from `map`, in the same order. When it
    stops reading, each item in hand ends at its next report of progress. Work inside an item is not shared again.
    For the same bits on any machine, cut the work by its size and never by `thread_count()`.
    """
    threads, items = min(thread_count(), most_threads), iter(items)
    first = list(islice(items, 2)) if threads > 1 else []
    if len(first) < 2:
        yield from map(function, chain(first, items))
        return
    try:
        pool = _idle_pools[threads].pop()
    except IndexError:
        pool = ThreadPoolExecutor(threads, "core")
    pending: deque[_Task[Outcome]] = deque()

    def oldest() -> Outcome:
        outcome = pending[0].outcome()
        pending.popleft()
        return outcome

    # An iterator lets go of its list once it is spent, so the first items are held no longer than the others.
    items = chain(iter(first), items)
    del first
    try:
        for item in items:
            pending.append(_Task(pool, function, item))
            if len(pending) > 2 * threads:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for task in pending:
            task.drop()
        _idle_pools[threads].append(pool)

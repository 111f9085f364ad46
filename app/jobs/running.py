"""Computing in a thread, so that the worker's lease is renewed and its progress reported meanwhile."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError
from redis.exceptions import TimeoutError as RedisTimeoutError

from app.limits import MAX_ATTEMPTS
from app.problems import Problem
from pricing_core.progress import Progress

Value = TypeVar("Value")
_REPORT_SECONDS = 0.1
_RETRY_SECONDS = 1.0


class Interrupted(Exception):
    """The job was cancelled, or the worker is stopping."""


def check_attempts(attempts: int, subject: str) -> None:
    if attempts > MAX_ATTEMPTS:
        detail = f"{MAX_ATTEMPTS} workers died while running {subject}. It may need more memory than they have."
        raise Problem("worker_died", detail)


def too_old_for(kind: str) -> Problem:
    return Problem("unknown_format", f"This worker is too old to run a {kind} job. Upgrade it.")


class _Tracker:
    """Shared between the computation, which reports progress, and the coroutine that may want it to stop."""

    def __init__(self, most_seconds: float, spent: float) -> None:
        self.fraction = 0.0
        self.interrupted = False
        self._most_seconds, self._deadline = most_seconds, time.monotonic() + most_seconds - spent

    def __call__(self, fraction: float) -> None:
        self.fraction = fraction
        if self.interrupted:
            raise Interrupted
        if time.monotonic() > self._deadline:
            raise Problem("too_costly", f"The job ran past the limit of {self._most_seconds:g} seconds. Split it.")


class Runner:
    def __init__(self, most_seconds: float, stopping: asyncio.Event) -> None:
        self._most_seconds, self._stopping = most_seconds, stopping
        self._thread = ThreadPoolExecutor(1, "job")

    async def compute(
        self, work: Callable[[Progress], Value], report: Callable[[float], Awaitable[bool]], spent: float = 0.0
    ) -> Value:
        """Run `work` for as long as `report` says that it is wanted. `spent` is what its job has already used."""
        tracker = _Tracker(self._most_seconds, spent)
        computing = asyncio.get_running_loop().run_in_executor(self._thread, work, tracker)
        try:
            while not (await asyncio.wait([computing], timeout=_REPORT_SECONDS))[0]:
                tracker.interrupted |= self._stopping.is_set()
                with suppress(RedisError):
                    tracker.interrupted |= not await report(round(min(tracker.fraction, 1), 4))
            return computing.result()
        finally:
            # Cancelling a coroutine does not stop its thread.
            tracker.interrupted = True

    async def persistently(self, call: Callable[[], Awaitable[Value]]) -> Value:
        """Keep finished work through an outage of Redis, rather than compute it again."""
        while True:
            try:
                return await call()
            except (RedisConnectionError, RedisTimeoutError):
                if self._stopping.is_set():
                    raise
                await asyncio.sleep(_RETRY_SECONDS)

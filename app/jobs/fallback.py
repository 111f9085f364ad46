"""Simulations and other short jobs, run by the API itself while Redis is unavailable, so that pricing goes on."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

from app.jobs.execute import Place, execute
from app.jobs.outcomes import Deferred
from app.jobs.references import Pinned
from app.problems import Problem
from app.settings import CORES, Settings
from pricing_core.threads import using_threads

# A client may allow more with `Prefer: wait`.
_USUAL_SECONDS = 10.0
# A larger body would hold the GIL, and so the event loop, while it is parsed.
_MOST_BYTES = 2**19
_MOST_PENDING = 256


class Fallback:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Threads of its own, and few, so that closed forms do not wait behind it.
        self._threads = ThreadPoolExecutor(max(CORES // 2, 1), "fallback")
        self._pending, self._closed = 0, False

    def can_take(self, body: bytes, work: Deferred, wait: float) -> bool:
        """Not a fit, which could not be stored, nor a study."""
        is_small = work.cost <= self._seconds(wait) and len(body) <= _MOST_BYTES
        return is_small and not work.stores and work.split is None and self._pending < _MOST_PENDING

    async def compute(self, kind: str, body: bytes, pinned: Pinned, wait: float) -> bytes:
        deadline = time.monotonic() + self._seconds(wait)

        def check_time(fraction: float) -> None:
            if self._closed or time.monotonic() > deadline:
                detail = "Redis is not answering, and this takes too long to run without it. Retry shortly."
                raise Problem("store_unavailable", detail)

        def run() -> bytes:
            check_time(0.0)
            with using_threads(max(self._settings.threads // max(self._pending, 1), 1)):
                outcome = execute(body, kind, pinned, Place.WORKER, check_time)
            assert isinstance(outcome, bytes)
            return outcome

        self._pending += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, run)
        finally:
            self._pending -= 1

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _seconds(self, wait: float) -> float:
        return min(max(wait, _USUAL_SECONDS), self._settings.max_job_seconds)

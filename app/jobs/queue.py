"""Submitting jobs, and waiting for them."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis.exceptions import RedisError

from app.problems import Problem, shorten
from app.store.connection import Store
from app.store.job_records import Idempotency, JobRecord, JobRecords, Split
from app.store.outages import UNAVAILABLE
from app.store.queues import Lane, Queues

# Estimated seconds of work.
_MOST_IN_THE_QUICK_LANE = 2.0
# A waiter looks for itself this often, in case it missed the announcement.
_LOOK_SECONDS = 0.5
# A quick job ends before this, and is then never read.
_FIRST_LOOK_SECONDS = 0.03
# After so many announcements in a row that nobody waited for, the API stops listening until somebody does.
_MOST_UNWANTED = 32
# Enough for Redis to be restarted.
_OUTAGE_SECONDS = 10.0


class JobQueue:
    def __init__(self, store: Store) -> None:
        self.records = JobRecords(store)
        self._store, self._queues = store, Queues(store)
        self._waiters: dict[str, set[asyncio.Queue[bytes]]] = {}
        self._is_wanted, self._drained_at = asyncio.Event(), math.inf

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        listener = asyncio.create_task(self._listen())
        try:
            yield
        finally:
            listener.cancel()
            await asyncio.wait([listener], timeout=1)

    async def submit(
        self, kind: str, request: bytes, pinned: dict[str, Any], once: Idempotency | None, cost: float = 0.0,
        split: Split | None = None, fit_key: str = "",
    ) -> str:  # fmt: skip
        lane: Lane = "quick" if cost <= _MOST_IN_THE_QUICK_LANE else "long"
        return await self.records.create(kind, request, pinned, once, lane, split, fit_key)

    async def get(self, job_id: str) -> JobRecord:
        record = await self.records.find(job_id)
        if record is None:
            ttl = self._store.settings.job_ttl_seconds
            raise Problem(
                "job_not_found", f"No job is {shorten(job_id)!r}. A finished job is kept for {ttl:,} seconds."
            )
        return record

    async def wait(self, job_id: str, seconds: float) -> JobRecord | bytes:
        """The job as soon as it ends, or as it stands after `seconds`.

        A small result comes with the announcement that its job has ended, and is then returned alone, to save a read.
        """
        announcements, seen_at = asyncio.Queue[bytes](), time.monotonic()
        deadline, pause = seen_at + seconds, _FIRST_LOOK_SECONDS
        self._waiters.setdefault(job_id, set()).add(announcements)
        self._is_wanted.set()
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(deadline - time.monotonic(), pause)):
                        if result := await announcements.get():
                            return result
                pause = _LOOK_SECONDS
                try:
                    record, seen_at = await self.get(job_id), time.monotonic()
                except UNAVAILABLE:
                    if time.monotonic() < min(deadline, self._drained_at, seen_at + _OUTAGE_SECONDS):
                        continue
                    detail = f"Redis stopped answering, but the job was accepted. Read it at /v1/jobs/{job_id} later."
                    raise Problem("store_unavailable", detail) from None
                if seen_at >= deadline or not self.is_worth_waiting_for(record):
                    return record
        finally:
            self._waiters[job_id].discard(announcements)
            if not self._waiters[job_id]:
                del self._waiters[job_id]

    def drain(self, seconds: float) -> None:
        """This process is stopping. Wait no more for queued jobs, and only so long for those that are running."""
        self._drained_at = min(self._drained_at, time.monotonic() + seconds)

    def is_worth_waiting_for(self, job: JobRecord) -> bool:
        if job.status == "queued":
            return self._drained_at == math.inf
        return job.status == "running" and time.monotonic() < self._drained_at

    async def worker_count(self) -> int:
        return len(await self._queues.worker_names())

    async def _listen(self) -> None:
        """Not all the time, since hearing every result of a full queue takes time from prices."""
        while await self._is_wanted.wait():
            try:
                async with self._store.redis.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(self.records.finished_channel)
                    await self._pass_on_while_wanted(channel)
            except (RedisError, OSError):
                await asyncio.sleep(_LOOK_SECONDS)

    async def _pass_on_while_wanted(self, channel: Any) -> None:
        unwanted = 0
        while self._waiters or unwanted < _MOST_UNWANTED:
            if message := await channel.get_message(timeout=2):
                job_id, _, result = message["data"].partition(b" ")
                waiters = self._waiters.get(job_id.decode(), ())
                unwanted = 0 if waiters else unwanted + 1
                for announcements in waiters:
                    announcements.put_nowait(result)
        self._is_wanted.clear()

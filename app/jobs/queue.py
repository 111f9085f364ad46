"""Submitting jobs, and waiting for them."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from docket import Docket
from redis.exceptions import RedisError

from app.problems import Problem, shorten
from app.store.connection import Store, open_docket
from app.store.job_records import Idempotency, JobRecord, JobRecords

TASK = "run_job"
# A waiter looks for itself this often, in case it missed the announcement.
_LOOK_SECONDS = 0.5
logger = logging.getLogger(__name__)


async def enqueue(docket: Docket, job_id: str) -> None:
    """Does nothing if the job is already waiting or running."""
    await docket.add(TASK, key=job_id)(job_id)


async def _runs_on_a_worker(job_id: str) -> None:
    raise RuntimeError("Only a worker runs jobs.")


class JobQueue:
    def __init__(self, store: Store) -> None:
        self.records = JobRecords(store)
        self._store = store
        self._docket = open_docket(store)
        self._docket.register(_runs_on_a_worker, names=[TASK])
        self._waiters: dict[str, set[asyncio.Event]] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self._docket:
            listener = asyncio.create_task(self._listen())
            try:
                yield
            finally:
                listener.cancel()
                await asyncio.wait([listener], timeout=1)

    async def submit(self, kind: str, request: bytes, pinned: dict[str, Any], once: Idempotency | None) -> str:
        job_id = await self.records.create(kind, request, pinned, once)
        try:
            await enqueue(self._docket, job_id)
        except RedisError:
            logger.warning("Job %s is recorded but not queued. A worker will queue it.", job_id)
        return job_id

    async def get(self, job_id: str) -> JobRecord:
        record = await self.records.find(job_id)
        if record is None:
            ttl = self._store.settings.job_ttl_seconds
            raise Problem(
                "job_not_found", f"No job is {shorten(job_id)!r}. A finished job is kept for {ttl:,} seconds."
            )
        return record

    async def wait(self, job_id: str, seconds: float) -> JobRecord:
        """The job as soon as it ends, or as it stands after `seconds`."""
        announced, loop = asyncio.Event(), asyncio.get_running_loop()
        deadline = loop.time() + seconds
        self._waiters.setdefault(job_id, set()).add(announced)
        try:
            while not (record := await self.get(job_id)).is_finished and loop.time() < deadline:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(deadline, loop.time() + _LOOK_SECONDS)):
                        await announced.wait()
                announced.clear()
            return record
        finally:
            self._waiters[job_id].discard(announced)
            if not self._waiters[job_id]:
                del self._waiters[job_id]

    async def worker_count(self) -> int:
        return len(await self._docket.workers())

    async def _listen(self) -> None:
        while True:
            try:
                async with self._store.redis.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(self.records.finished_channel)
                    while True:
                        if message := await channel.get_message(timeout=2):
                            for announced in self._waiters.get(message["data"].decode(), ()):
                                announced.set()
            except (RedisError, OSError):
                await asyncio.sleep(_LOOK_SECONDS)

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
from app.store.job_records import Idempotency, JobRecord, JobRecords, Split

TASK = "run_job"
# A waiter looks for itself this often, in case it missed the announcement.
_LOOK_SECONDS = 0.5
# A quick job ends before this, and is then never read.
_FIRST_LOOK_SECONDS = 0.03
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
        self._waiters: dict[str, set[asyncio.Queue[bytes]]] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self._docket:
            listener = asyncio.create_task(self._listen())
            try:
                yield
            finally:
                listener.cancel()
                await asyncio.wait([listener], timeout=1)

    async def submit(self, kind: str, request: bytes | Split, pinned: dict[str, Any], once: Idempotency | None) -> str:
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

    async def wait(self, job_id: str, seconds: float) -> JobRecord | bytes:
        """The job as soon as it ends, or as it stands after `seconds`.

        A small result comes with the announcement that its job has ended, and is then returned alone, to save a read.
        """
        loop, announcements = asyncio.get_running_loop(), asyncio.Queue[bytes]()
        deadline, pause = loop.time() + seconds, _FIRST_LOOK_SECONDS
        self._waiters.setdefault(job_id, set()).add(announcements)
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(deadline, loop.time() + pause)):
                        if result := await announcements.get():
                            return result
                record, pause = await self.get(job_id), _LOOK_SECONDS
                if record.is_finished or loop.time() >= deadline:
                    return record
        finally:
            self._waiters[job_id].discard(announcements)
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
                            job_id, _, result = message["data"].partition(b" ")
                            for announcements in self._waiters.get(job_id.decode(), ()):
                                announcements.put_nowait(result)
            except (RedisError, OSError):
                await asyncio.sleep(_LOOK_SECONDS)

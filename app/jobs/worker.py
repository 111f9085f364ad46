"""The worker. It takes a job at a time from each queue, holds their leases, and leaves the work to its pool."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from redis.exceptions import RedisError

from app.jobs.job_log import JobLog
from app.jobs.running import Runner, Stop
from app.jobs.sharing import PartWorker
from app.jobs.whole_jobs import WholeJobWorker
from app.process_pool.pool import ProcessPool
from app.store.connection import Store
from app.store.job_parts import PartId
from app.store.job_records import JobRecords
from app.store.outages import store_problem
from app.store.queues import LANES, Delivery, Lane, Queues

_QUICK_SECONDS = 3.0
_LOOK_SECONDS = 0.25
_SWEEP_SECONDS = 0.5
_ALIVE_SECONDS = 2.0
_LOOKS_IN_A_LEASE = 4
logger = logging.getLogger(__name__)


class JobWorker:
    def __init__(self, store: Store, pool: ProcessPool, stop: Stop) -> None:
        self._lease_seconds, self._stop = store.settings.lease_seconds, stop
        self._records, self._queues = JobRecords(store), Queues(store)
        self._takers = [_Taker(store, self._queues, pool, stop, lane) for lane in LANES]

    async def serve(self, on_ready: Callable[[], None]) -> None:
        """Returns once it has been asked to stop, and its jobs have ended or been put back."""
        with suppress(RedisError):
            await self._queues.report_alive()
        async with asyncio.TaskGroup() as tasks:
            lanes = [tasks.create_task(taker.serve()) for taker in self._takers]
            ended = asyncio.gather(*lanes, return_exceptions=True)
            tasks.create_task(_repeat(self._queues.report_alive, _ALIVE_SECONDS, ended))
            for taker in self._takers:
                tasks.create_task(_repeat(taker.renew, self._lease_seconds / _LOOKS_IN_A_LEASE, ended))
            tasks.create_task(self._sweep())
            on_ready()
        with suppress(RedisError):
            await self._queues.leave()

    async def _sweep(self) -> None:
        """This queues any open job that was put back, or that the queue has lost."""
        was_failing = False
        while not self._stop.asked.is_set():
            try:
                await self._records.check_on_open_jobs(self._lease_seconds)
                was_failing = False
            except RedisError as error:
                if not was_failing:
                    cause = {"code": store_problem(error).code, "cause": error}
                    logger.warning("Redis is unavailable or full. The worker keeps its jobs, and waits.", extra=cause)
                was_failing = True
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.asked.wait(), _SWEEP_SECONDS)


class _Taker:
    """One lane of a worker."""

    def __init__(self, store: Store, queues: Queues, pool: ProcessPool, stop: Stop, lane: Lane) -> None:
        self._lease_seconds, self._queues, self._stop, self._lane = store.settings.lease_seconds, queues, stop, lane
        self._runner = Runner(store.settings, pool, stop, lane)
        self._parts = PartWorker(store, queues, self._runner)
        self._jobs = WholeJobWorker(store, self._runner, self._parts)
        self._running: dict[Delivery, asyncio.Task[None]] = {}
        self._look_for_lapsed_at = 0.0

    async def serve(self) -> None:
        """A read is never cancelled, since what it was about to bring would wait for its lease to run out."""
        async with asyncio.TaskGroup() as tasks:
            while not self._stop.asked.is_set():
                if not self._has_room():
                    await asyncio.wait(self._running.values(), timeout=_LOOK_SECONDS, return_when="FIRST_COMPLETED")
                elif (delivery := await self._next()) and delivery not in self._running:
                    self._running[delivery] = tasks.create_task(self._run(delivery))

    async def renew(self) -> None:
        if self._running:
            await self._queues.renew(self._lane, self._running)

    def _has_room(self) -> bool:
        """A job whose cost was misjudged must not hold up the quick queue."""
        is_held_up = self._lane == "quick" and self._runner.longest_seconds() > _QUICK_SECONDS
        return len(self._running) < (2 if is_held_up else 1)

    async def _next(self) -> Delivery | None:
        try:
            if time.monotonic() >= self._look_for_lapsed_at:
                if delivery := await self._queues.take_lapsed(self._lane, self._lease_seconds):
                    return delivery
                self._look_for_lapsed_at = time.monotonic() + self._lease_seconds / _LOOKS_IN_A_LEASE
            return await self._queues.take(self._lane, _LOOK_SECONDS)
        except RedisError:
            await asyncio.sleep(_LOOK_SECONDS)
            return None

    async def _run(self, delivery: Delivery) -> None:
        """Whatever goes wrong here, the job is still open, and the sweep queues it again."""
        part, has_left_the_queue = PartId.parse(delivery.queued_id), False
        log = JobLog(delivery.queued_id) if part is None else JobLog(part.job, part.index)
        try:
            if part is None:
                has_left_the_queue = await self._jobs.run(delivery.queued_id, log)
            else:
                await self._parts.run(part, log)
        except RedisError as error:
            log.lost(error)
        except Exception:
            logger.exception("The worker met a bug. The job will run again.")
        if not has_left_the_queue:
            with suppress(RedisError):
                await self._queues.remove(self._lane, delivery)
        await self._runner.rest()
        del self._running[delivery]


async def _repeat(call: Callable[[], Awaitable[None]], seconds: float, until: "asyncio.Future[Any]") -> None:
    """The sweep reports an outage for all."""
    while not (await asyncio.wait([until], timeout=seconds))[0]:
        with suppress(RedisError):
            await call()

"""The worker: one job at a time, computed in a thread so that its lease is renewed meanwhile."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from typing import TypeVar

from docket import Docket, Worker
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError
from redis.exceptions import TimeoutError as RedisTimeoutError

from app.jobs.attempt import NewFit, Outcome, Place, attempt
from app.jobs.operations import OPERATIONS
from app.jobs.queue import TASK, enqueue
from app.limits import MAX_ATTEMPTS
from app.problems import Problem, internal_error
from app.store.connection import Store, open_docket
from app.store.job_records import JobRecords, JobWork
from app.store.parameter_sets import ParameterSets

Value = TypeVar("Value")
_REPORT_SECONDS = 0.1
_SWEEP_SECONDS = 1.0
logger = logging.getLogger(__name__)


class _Interrupted(Exception):
    """The job was cancelled, or the worker is stopping."""


class _Tracker:
    """Shared between the computation, which reports progress, and the coroutine that may want it to stop."""

    def __init__(self, most_seconds: float) -> None:
        self.fraction = 0.0
        self.interrupted = False
        self._most_seconds, self._deadline = most_seconds, time.monotonic() + most_seconds

    def __call__(self, fraction: float) -> None:
        self.fraction = fraction
        if self.interrupted:
            raise _Interrupted
        if time.monotonic() > self._deadline:
            raise Problem("too_costly", f"The job ran past the limit of {self._most_seconds:g} seconds. Split it.")


class JobWorker:
    def __init__(self, store: Store, stopping: asyncio.Event) -> None:
        self._store, self._stopping = store, stopping
        self._records, self._sets = JobRecords(store), ParameterSets(store)
        self._thread = ThreadPoolExecutor(1, "job")

    async def serve(self, on_ready: Callable[[], None]) -> None:
        lease = timedelta(seconds=self._store.settings.lease_seconds)

        async def run_job(job_id: str) -> None:
            await self._run(job_id)

        async with open_docket(self._store) as docket:
            docket.register(run_job, names=[TASK])
            async with Worker(
                docket, concurrency=1, redelivery_timeout=lease, reconnection_delay=timedelta(seconds=1),
                schedule_automatic_tasks=False,
            ) as worker:  # fmt: skip
                tasks = [asyncio.create_task(work) for work in (worker.run_forever(), self._sweep(docket))]
                on_ready()
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                self._stopping.set()
            await asyncio.gather(*done, *tasks)

    async def _sweep(self, docket: Docket) -> None:
        """Accepting a job takes two writes. This queues any job whose second write was lost, or that was put back."""
        while not self._stopping.is_set():
            with suppress(RedisError):
                for job_id in await self._records.due_for_a_check(self._store.settings.lease_seconds):
                    await enqueue(docket, job_id)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), _SWEEP_SECONDS)

    async def _run(self, job_id: str) -> None:
        try:
            work = await self._records.begin(job_id)
            if work is not None:
                outcome = await self._compute(job_id, work)
                await self._persistently(lambda: self._deliver(job_id, outcome))
            return
        except _Interrupted:
            await self._records.release(job_id)
            return
        except RedisError:
            logger.warning("Redis went away during job %s, which will run again.", job_id)
            return
        except Problem as error:
            problem = error
        except Exception:
            logger.exception("Job %s failed.", job_id)
            problem = internal_error()
        await self._persistently(lambda: self._records.fail(job_id, problem))

    async def _compute(self, job_id: str, work: JobWork) -> Outcome:
        if work.attempts > MAX_ATTEMPTS:
            detail = f"{MAX_ATTEMPTS} workers died while running this job. It may need more memory than they have."
            raise Problem("worker_died", detail)
        if work.kind not in OPERATIONS:
            raise Problem("unknown_format", f"This worker is too old to run a {work.kind} job. Upgrade it.")
        tracker = _Tracker(self._store.settings.max_job_seconds)
        computing = asyncio.get_running_loop().run_in_executor(
            self._thread, attempt, work.kind, work.request, work.pinned, Place.WORKER, tracker
        )
        try:
            while not (await asyncio.wait([computing], timeout=_REPORT_SECONDS))[0]:
                tracker.interrupted |= self._stopping.is_set()
                with suppress(RedisError):
                    tracker.interrupted |= not await self._records.report(job_id, round(min(tracker.fraction, 1), 4))
            return computing.result()
        finally:
            # Cancelling a coroutine does not stop its thread.
            tracker.interrupted = True

    async def _deliver(self, job_id: str, outcome: Outcome) -> None:
        if isinstance(outcome, NewFit):
            saved = await self._sets.save(
                outcome.contents, outcome.label.name, fit_key=outcome.label.key, job_id=job_id
            )
            if saved is None:
                return
            outcome = saved[0].to_json(cached=saved[1])
        assert isinstance(outcome, bytes)
        await self._records.succeed(job_id, outcome)

    async def _persistently(self, write: Callable[[], Awaitable[Value]]) -> Value:
        """Keep a finished job's outcome through an outage of Redis, rather than compute it again."""
        while True:
            try:
                return await write()
            except (RedisConnectionError, RedisTimeoutError):
                if self._stopping.is_set():
                    raise
                await asyncio.sleep(_SWEEP_SECONDS)

"""The worker: one job, or one part of a job, at a time."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial

from docket import Docket, Worker
from redis.exceptions import RedisError

from app.jobs.attempt import NewFit, Outcome, Place, attempt
from app.jobs.operations import OPERATIONS
from app.jobs.queue import TASK, enqueue
from app.jobs.running import Interrupted, Runner, check_attempts, too_old_for
from app.jobs.sharing import PartWorker
from app.problems import Problem, internal_error
from app.store.connection import Store, open_docket
from app.store.job_parts import PartId
from app.store.job_records import JobRecords, JobWork
from app.store.parameter_sets import ParameterSets

_SWEEP_SECONDS = 1.0
logger = logging.getLogger(__name__)


class JobWorker:
    def __init__(self, store: Store, stopping: asyncio.Event) -> None:
        self._store, self._stopping = store, stopping
        self._records, self._sets = JobRecords(store), ParameterSets(store)
        self._runner = Runner(store.settings.max_job_seconds, stopping)

    async def serve(self, on_ready: Callable[[], None]) -> None:
        lease = timedelta(seconds=self._store.settings.lease_seconds)

        async def run_job(job_id: str) -> None:
            part = PartId.parse(job_id)
            await (self._run(job_id, parts) if part is None else parts.run(part))

        async with open_docket(self._store) as docket:
            parts = PartWorker(self._store, docket, self._runner)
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

    async def _run(self, job_id: str, parts: PartWorker) -> None:
        try:
            work = await self._records.begin(job_id)
            if work is not None and work.in_parts:
                await parts.deal(job_id)
            elif work is not None:
                outcome = await self._compute(job_id, work)
                await self._runner.persistently(lambda: self._deliver(job_id, outcome))
            return
        except Interrupted:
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
        await self._runner.persistently(lambda: self._records.fail(job_id, problem))

    async def _compute(self, job_id: str, work: JobWork) -> Outcome:
        check_attempts(work.attempts, "this job")
        if work.kind not in OPERATIONS:
            raise too_old_for(work.kind)
        compute = partial(attempt, work.kind, work.request, work.pinned, Place.WORKER)
        return await self._runner.compute(compute, partial(self._records.report, job_id))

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

"""A worker's side of a job in parts. No worker waits for another: whoever ends a part queues the next."""

import asyncio
import logging
import time
from collections.abc import Iterator
from functools import partial

from docket import Docket
from redis.exceptions import RedisError

from app.jobs.operations import OPERATIONS
from app.jobs.queue import enqueue
from app.jobs.running import Interrupted, Runner, check_attempts, too_old_for
from app.problems import Problem, internal_error
from app.store.connection import Store
from app.store.job_parts import EndedPart, JobParts, PartId, PartWork
from app.store.job_records import JobRecords

_RECOUNT_SECONDS = 1.0
logger = logging.getLogger(__name__)


class PartWorker:
    def __init__(self, store: Store, docket: Docket, runner: Runner) -> None:
        self._docket, self._runner = docket, runner
        self._records, self._parts = JobRecords(store), JobParts(store)
        self._workers, self._recount_at = 1, 0.0

    async def deal(self, job_id: str) -> None:
        """Queue a job's parts. Every check on an open job comes here, which mends any part that the queue lost."""
        await self._queue(await self._parts.deal(job_id, await self._parts_at_once()))

    async def run(self, part: PartId) -> None:
        try:
            await self._run(part)
        except Interrupted:
            await self._parts.release(part)
        except RedisError:
            logger.warning("Redis went away during part %s, which will run again.", part)
        except Problem as problem:
            await self._runner.persistently(partial(self._records.fail, part.job, problem))

    async def _run(self, part: PartId) -> None:
        work = await self._parts.begin(part)
        if work is None:
            return
        started = time.monotonic()
        outcome = await self._outcome(part, work)
        seconds = time.monotonic() - started
        if not work.gathers:
            most = await self._runner.persistently(self._parts_at_once)
            await self._queue(await self._runner.persistently(partial(self._parts.end, part, outcome, seconds, most)))
        elif isinstance(outcome, Problem):
            raise outcome
        else:
            await self._runner.persistently(partial(self._records.succeed, part.job, outcome))

    async def _outcome(self, part: PartId, work: PartWork) -> bytes | Problem:
        sharing = OPERATIONS[work.kind].sharing if work.kind in OPERATIONS else None
        if sharing is None:
            raise too_old_for(work.kind)
        report = partial(self._parts.report, part)
        try:
            check_attempts(work.attempts, "this part of the job")
            if work.gathers:
                ended = self._ended_parts(part.job, asyncio.get_running_loop())
                return await self._runner.compute(partial(sharing.gather, work.shared, ended), report)
            return await self._runner.compute(partial(sharing.run, work.shared, work.work), report, work.seconds_spent)
        except Problem as problem:
            return problem
        except (Interrupted, RedisError):
            raise
        except Exception:
            logger.exception("Part %s failed.", part)
            return internal_error()

    def _ended_parts(self, job_id: str, loop: asyncio.AbstractEventLoop) -> Iterator[EndedPart]:
        """For the computing thread, which so holds only a page of them at a time."""
        read = 0
        while (page := asyncio.run_coroutine_threadsafe(self._parts.page(job_id, read), loop).result()) is not None:
            if not page:
                return
            read += len(page)
            yield from page
        raise Interrupted

    async def _parts_at_once(self) -> int:
        """One for each worker: none is idle, and a new job has none of this job's parts queued ahead of it."""
        if time.monotonic() >= self._recount_at:
            self._workers = max(len(await self._docket.workers()), 1)
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._workers

    async def _queue(self, parts: list[PartId]) -> None:
        for part in parts:
            await enqueue(self._docket, str(part))

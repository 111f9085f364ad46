"""A worker's side of a job in parts. No worker waits for another: whoever ends a part queues the next."""

import secrets
import time
from functools import partial

from app.jobs.job_log import JobLog
from app.jobs.running import Runner, Unfit, check_attempts
from app.problems import Problem
from app.process_pool.process import Died, Stopped
from app.store.connection import Store
from app.store.job_parts import EndedPart, JobParts, PartId, PartWork
from app.store.job_records import JobRecords
from app.store.queues import Queues

_RECOUNT_SECONDS = 1.0


class PartWorker:
    def __init__(self, store: Store, queues: Queues, runner: Runner) -> None:
        self._queues, self._runner = queues, runner
        self._records, self._parts = JobRecords(store), JobParts(store)
        self._workers, self._recount_at = 1, 0.0

    async def deal(self, job_id: str) -> None:
        """Queue a job's parts. Every check on an open job comes here, which fixes any part that the queue lost."""
        await self._queue(await self._parts.deal(job_id, await self._parts_at_once()))

    async def run(self, part: PartId, log: JobLog) -> None:
        token, work, persistently = secrets.token_hex(8), None, self._runner.persistently
        try:
            work = await self._runner.take(partial(self._parts.begin, part, token))
            if work is not None:
                log.taken(work.kind, work.attempts, work.request_id)
                await (self._gather(part, token, work, log) if work.gathers else self._run(part, token, work))
        except (Stopped, Died) as cause:
            await self._runner.put_back(cause, partial(self._parts.release, part, token), log)
        except Problem as problem:
            if await persistently(partial(self._records.fail, part.job, problem)):
                log.ended(work.seconds_spent if work else 0.0, problem)

    async def _run(self, part: PartId, token: str, work: PartWork) -> None:
        """A part that fails costs only its own share of the result."""
        outcome: bytes | Problem
        try:
            check_attempts(work.attempts, "this part of the job")
            arguments, report = (work.kind, work.shared), partial(self._parts.report, part, token)
            result, seconds = await self._runner.compute(
                "one_part", work.work, arguments, report, work.crowd, work.seconds_spent
            )
            assert isinstance(result, bytes)
            outcome = result
        except Unfit:
            raise
        except Problem as problem:
            outcome, seconds = problem, 0.0
        most = await self._runner.persistently(self._parts_at_once)
        await self._queue(await self._runner.persistently(partial(self._parts.end, part, outcome, seconds, most)))

    async def _gather(self, part: PartId, token: str, work: PartWork, log: JobLog) -> None:
        async def page(first: int) -> list[EndedPart] | None:
            return await self._runner.persistently(partial(self._parts.page, part.job, first))

        check_attempts(work.attempts, "the last part of this job")
        report = partial(self._parts.report, part, token)
        result, seconds = await self._runner.compute(
            "gather", work.shared, (work.kind,), report, work.crowd, pages=page
        )
        assert isinstance(result, bytes)
        if await self._runner.persistently(partial(self._records.succeed, part.job, result)):
            log.ended(work.seconds_spent + seconds)

    async def _parts_at_once(self) -> int:
        """One for each worker: none is idle, and a new job has none of this job's parts queued ahead of it."""
        if time.monotonic() >= self._recount_at:
            self._workers = max(len(await self._queues.worker_names()), 1)
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._workers

    async def _queue(self, parts: list[PartId]) -> None:
        if parts:
            await self._queues.add(self._runner.lane, *map(str, parts))

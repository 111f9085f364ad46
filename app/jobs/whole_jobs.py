"""A worker's side of a job that is done in one go."""

import secrets
import time
from functools import partial

from app.callers import Caller, caller
from app.jobs.job_log import JobLog
from app.jobs.outcomes import NewFit
from app.jobs.running import Runner, check_attempts
from app.jobs.sharing import PartWorker
from app.problems import Problem
from app.process_pool.process import Died, Stopped
from app.store.connection import Store
from app.store.job_records import JobRecords, JobWork
from app.store.parameter_sets import ParameterSets


class WholeJobWorker:
    def __init__(self, store: Store, runner: Runner, parts: PartWorker) -> None:
        self._runner, self._parts = runner, parts
        self._records, self._sets = JobRecords(store), ParameterSets(store)

    async def run(self, job_id: str, log: JobLog) -> bool:
        """Says whether the job succeeded here, which also took it off the queue."""
        token, started, persistently = secrets.token_hex(8), time.monotonic(), self._runner.persistently
        try:
            work = await self._runner.take(partial(self._records.begin, job_id, token))
            if work is None:
                return False
            log.taken(work.kind, work.attempts, work.request_id)
            caller.set(Caller(work.author))
            if work.starts:
                log.started()
            if work.in_parts:
                await self._parts.deal(job_id)
                return False
            if not await self._compute_and_finish(job_id, token, work):
                raise Stopped
            log.ended(time.monotonic() - started)
            return True
        except (Stopped, Died) as cause:
            await self._runner.put_back(cause, partial(self._records.release, job_id, token), log)
        except Problem as problem:
            await persistently(partial(self._records.fail, job_id, problem))
            log.ended(time.monotonic() - started, problem)
        return False

    async def _compute_and_finish(self, job_id: str, token: str, work: JobWork) -> bool:
        check_attempts(work.attempts, "this job")
        report = partial(self._records.report, job_id, token)
        outcome, _ = await self._runner.compute("whole_job", work.request, (work.kind, work.pinned), report, work.crowd)
        if isinstance(outcome, NewFit):
            finish = partial(self._sets.finish_job, job_id, outcome.contents, outcome.label.name, outcome.label.key)
        else:
            finish = partial(self._records.succeed, job_id, outcome)
        return await self._runner.persistently(finish)

"""The log lines of a job, under the id of the request that made it."""

import logging

from app.problems import Problem
from app.request_id import request_id

logger = logging.getLogger("app.jobs.worker")


class JobLog:
    """Each delivery runs in a task of its own, so the request id that this sets is seen by no other."""

    def __init__(self, job_id: str, part: int | None = None) -> None:
        self._fields: dict[str, object] = {"job_id": job_id} | ({} if part is None else {"part": part})

    def taken(self, kind: str, attempt: int, asked_by: str | None) -> None:
        request_id.set(asked_by)
        self._fields |= {"kind": kind, "attempt": attempt}

    def started(self) -> None:
        logger.info("Job started.", extra=self._fields)

    def ended(self, seconds: float, problem: Problem | None = None) -> None:
        outcome = {"status": "succeeded"} if problem is None else {"status": "failed", "code": problem.code}
        logger.info("Job ended.", extra=self._fields | outcome | {"seconds": round(seconds, 4)})

    def interrupted(self) -> None:
        logger.info("Job stopped: it was cancelled, or is put back for another worker.", extra=self._fields)

    def died(self) -> None:
        logger.warning("The process that computed the job died. The job is put back.", extra=self._fields)

    def lost(self, error: Exception) -> None:
        logger.warning("Redis failed (%s). The job will run again.", error, extra=self._fields)

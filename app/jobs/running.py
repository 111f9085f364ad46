"""Running one task in the pool, within the limits and for as long as it is wanted."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from redis.exceptions import RedisError

from app.jobs.job_log import JobLog
from app.jobs.outcomes import NewFit
from app.limits import MAX_ATTEMPTS
from app.problems import Problem, internal_error
from app.process_pool.pool import ProcessPool
from app.process_pool.process import STOP_SECONDS, Died, OutOfMemory, OutOfTime, PoolTask, Stopped
from app.settings import CORES, Settings
from app.store.crowding import Crowd
from app.store.holding import Claim
from app.store.outages import will_pass
from app.store.queues import Lane

Value = TypeVar("Value")
Report = Callable[[float], Awaitable[Crowd | None]]
_REPORT_SECONDS = 0.1
_RETRY_SECONDS = 0.25
# How long a holder has to show that it is alive.
_DOUBT_SECONDS = 1.0
# Redis takes no value over 512 MiB, and would be offered it for ever.
_MOST_RESULT_BYTES = 500 * 2**20
logger = logging.getLogger(__name__)


class Unfit(Problem):
    """It ends the whole job, even if only one part met it."""


class Stop:
    """A worker takes no more jobs once this is asked for, and puts back those that it still has when it is due."""

    def __init__(self) -> None:
        self.asked = asyncio.Event()
        self._due_at = math.inf

    def ask(self, seconds: float) -> None:
        self._due_at = min(self._due_at, time.monotonic() + seconds)
        self.asked.set()

    def is_due(self, since_seconds: float = 0.0) -> bool:
        return time.monotonic() >= self._due_at + since_seconds


def check_attempts(attempts: int, subject: str) -> None:
    if attempts > MAX_ATTEMPTS:
        detail = f"{MAX_ATTEMPTS} workers died while running {subject}. It may need more memory than they have."
        raise Problem("worker_died", detail)


class Runner:
    def __init__(self, settings: Settings, pool: ProcessPool, stop: Stop, lane: Lane) -> None:
        self.lane = lane
        self._settings, self._pool, self._stop = settings, pool, stop
        self._started: list[float] = []
        self._rest_seconds = 0.0

    async def take(self, begin: Callable[[], Awaitable[Value | Claim | None]]) -> Value | None:
        """None if the work has ended, or is in the hands of a worker that is alive."""
        work = await self.persistently(begin)
        if work is Claim.HELD:
            await asyncio.sleep(_DOUBT_SECONDS)
            work = await begin()
        return None if work is Claim.HELD else work

    async def compute(
        self, task_name: str, body: bytes, arguments: tuple[Any, ...], report: Report, crowd: Crowd,
        spent: float = 0.0, pages: Callable[[int], Awaitable[Any]] | None = None,
    ) -> tuple[bytes | NewFit, float]:  # fmt: skip
        """The outcome of a function of `app.jobs.tasks`, and its seconds. `spent` is what its job has already used."""

        async def report_while_wanted() -> None:
            while True:
                await asyncio.sleep(_REPORT_SECONDS)
                with suppress(RedisError):
                    if (now := await report(round(min(task.fraction, 1), 4))) is None:
                        return
                    task.pace = now.pace(CORES)

        def grace() -> float | None:
            return 0.0 if self._stop.is_due() else STOP_SECONDS if wanted.done() else None

        limits = self._settings.max_job_seconds - spent, self._settings.max_job_bytes
        threads = crowd.threads(self._settings.threads)
        task = PoolTask(f"app.jobs.tasks:{task_name}", body, arguments, *limits, True, grace, pages, threads)
        task.pace = crowd.pace(CORES)
        wanted = asyncio.create_task(report_while_wanted())
        self._started.append(started := time.monotonic())
        try:
            return await self._outcome(task), time.monotonic() - started
        finally:
            self._started.remove(started)
            self._rest_seconds = crowd.rest_after(time.monotonic() - started, CORES)
            wanted.cancel()

    async def rest(self) -> None:
        """Between jobs, for as long as a busy API on this host needs."""
        seconds, self._rest_seconds = self._rest_seconds, 0.0
        if seconds:
            await asyncio.sleep(seconds)

    def longest_seconds(self) -> float:
        """For which a job of this lane has now been running."""
        return time.monotonic() - self._started[0] if self._started else 0.0

    async def put_back(self, cause: Stopped | Died, release: Callable[..., Awaitable[None]], log: JobLog) -> None:
        """Only a death counts as an attempt."""
        (log.died if isinstance(cause, Died) else log.interrupted)()
        await self.persistently(partial(release, refund=not isinstance(cause, Died)))

    async def persistently(self, call: Callable[[], Awaitable[Value]]) -> Value:
        """Keep finished work while Redis is unavailable or full, rather than compute it again."""
        while True:
            try:
                return await call()
            except RedisError as error:
                if self._stop.is_due() or not will_pass(error):
                    raise
                await asyncio.sleep(_RETRY_SECONDS)

    async def _outcome(self, task: PoolTask) -> bytes | NewFit:
        try:
            outcome: bytes | NewFit = await self._pool.run(task)
        except OutOfTime:
            limit = f"{self._settings.max_job_seconds:g} seconds (max_job_seconds)"
            raise Unfit("out_of_time", f"The job ran past the time limit of {limit}. Split it.") from None
        except OutOfMemory:
            limit = f"{self._settings.max_job_bytes:,} bytes (max_job_bytes)"
            raise Unfit("out_of_memory", f"The job ran past the memory limit of {limit}. Split it.") from None
        except MemoryError:
            raise Unfit("out_of_memory", "The job asked for more memory than its worker has. Split it.") from None
        except Problem as problem:
            raise (Unfit(problem.code, problem.detail) if problem.code == "unknown_format" else problem) from None
        except RuntimeError as bug:
            logger.error("A %s job met a bug.\n%s", task.arguments[0], bug)
            raise internal_error() from None
        if isinstance(outcome, bytes) and len(outcome) > _MOST_RESULT_BYTES:
            raise Unfit("too_costly", f"The result is over the limit of {_MOST_RESULT_BYTES:,} bytes. Split the job.")
        return outcome

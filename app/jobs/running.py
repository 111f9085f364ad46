"""Running one order on a computer, within the limits and for as long as it is wanted."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from redis.exceptions import RedisError

from app.jobs.computers import Computer, Computers, Died, DiedIdle, Pages
from app.jobs.job_log import JobLog
from app.jobs.messages import Answer, Bug, FitToStore, Order, Word
from app.limits import MAX_ATTEMPTS
from app.problems import Problem, internal_error
from app.settings import Settings
from app.store.holding import Claim
from app.store.job_records import Lane
from app.store.outages import will_pass

Value = TypeVar("Value")
Report = Callable[[float], Awaitable[bool]]
_WATCH_SECONDS = 0.02
_REPORT_SECONDS = 0.1
_RETRY_SECONDS = 0.25
# How long a holder has to show that it is alive.
_DOUBT_SECONDS = 1.0
# How long a computer has to stop by itself, which keeps the kernels that it has loaded.
_STOP_SECONDS = 1.0
# Redis takes no value over 512 MiB, and would be offered it for ever.
_MOST_RESULT_BYTES = 500 * 2**20
logger = logging.getLogger(__name__)


class Interrupted(Exception):
    """The job was cancelled or has changed hands, or the worker is stopping."""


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
    def __init__(self, settings: Settings, computers: Computers, stop: Stop, lane: Lane) -> None:
        self.lane = lane
        self._settings, self._computers, self._stop = settings, computers, stop

    async def take(self, begin: Callable[[], Awaitable[Value | Claim | None]]) -> Value | None:
        """None if the work has ended, or is in the hands of a worker that is alive."""
        work = await self.persistently(begin)
        if work is Claim.HELD:
            await asyncio.sleep(_DOUBT_SECONDS)
            work = await begin()
        return None if work is Claim.HELD else work

    async def compute(
        self, order: Order, report: Report, spent: float = 0.0, pages: Pages | None = None
    ) -> tuple[bytes | FitToStore, float]:
        """The outcome, and the seconds that it took. `spent` is what its job has already used."""
        computer: Computer | None = None

        async def report_while_wanted() -> None:
            while True:
                await asyncio.sleep(_REPORT_SECONDS)
                with suppress(RedisError):
                    if not await report(round(min(computer.fraction, 1), 4) if computer else 0.0):
                        return

        wanted = asyncio.create_task(report_while_wanted())
        try:
            while True:
                with suppress(DiedIdle):
                    async with self._computers.borrowed(self.lane) as computer:
                        answer = await self._watch(computer, order, pages, wanted, spent)
                        return self._outcome(order, answer), time.monotonic() - computer.since
        finally:
            wanted.cancel()

    async def put_back(self, cause: Interrupted | Died, release: Callable[..., Awaitable[None]], log: JobLog) -> None:
        """Only a death counts as an attempt."""
        (log.died if isinstance(cause, Died) else log.interrupted)()
        await self.persistently(partial(release, refund=not isinstance(cause, Died)))

    async def persistently(self, call: Callable[[], Awaitable[Value]]) -> Value:
        """Keep finished work while Redis is away or full, rather than compute it again."""
        while True:
            try:
                return await call()
            except RedisError as error:
                if self._stop.is_due() or not will_pass(error):
                    raise
                await asyncio.sleep(_RETRY_SECONDS)

    async def _watch(
        self, computer: Computer, order: Order, pages: Pages | None, wanted: "asyncio.Task[None]", spent: float
    ) -> Answer:
        """Nothing here relies on the computation, so the limits also hold for one that never reports."""
        deadline = computer.since + self._settings.max_job_seconds - spent
        most_bytes = computer.own_bytes() + self._settings.max_job_bytes
        answering = asyncio.create_task(computer.carry_out(order, pages))
        try:
            while not (await asyncio.wait([answering], timeout=_WATCH_SECONDS))[0]:
                if computer.own_bytes() > most_bytes:
                    limit = f"{self._settings.max_job_bytes:,} bytes (max_job_bytes)"
                    raise Unfit("out_of_memory", f"The job ran past the memory limit of {limit}. Split it.")
                if self._stop.is_due():
                    raise Interrupted
                if wanted.done() or time.monotonic() > deadline:
                    computer.ask_to_stop()
                    await asyncio.wait([answering], timeout=_STOP_SECONDS)
                    raise Interrupted if wanted.done() else self._out_of_time()
            if time.monotonic() > deadline:
                raise self._out_of_time()
            return answering.result()
        finally:
            if answering.cancel():
                await asyncio.wait([answering])
            else:
                answering.exception()

    def _out_of_time(self) -> Problem:
        limit = f"{self._settings.max_job_seconds:g} seconds (max_job_seconds)"
        return Unfit("out_of_time", f"The job ran past the time limit of {limit}. Split it.")

    def _outcome(self, order: Order, answer: Answer) -> bytes | FitToStore:
        if isinstance(answer, bytes) and len(answer) > _MOST_RESULT_BYTES:
            raise Unfit("too_costly", f"The result is over the limit of {_MOST_RESULT_BYTES:,} bytes. Split the job.")
        if isinstance(answer, bytes | FitToStore):
            return answer
        if isinstance(answer, Problem):
            raise answer
        if isinstance(answer, Bug):
            logger.error("A %s job met a bug.\n%s", order.kind, answer.trace)
            raise internal_error()
        if answer is Word.OUT_OF_MEMORY:
            raise Unfit("out_of_memory", "The job asked for more memory than its worker has. Split it.")
        if answer is Word.UNKNOWN_KIND:
            raise Unfit("unknown_format", f"This worker is too old to run a {order.kind} job. Upgrade it.")
        raise Interrupted

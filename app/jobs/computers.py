"""A worker's computers: one, and a spare for each job that runs long, so that short jobs go on beside it."""

import asyncio
import logging
import pickle
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

import psutil

from app.jobs.messages import LENGTH, Answer, Order, PageWanted, Word, framed
from app.store.job_parts import EndedPart
from app.store.job_records import Lane

Pages = Callable[[int], Awaitable[list[EndedPart] | None]]
# When a job counts as running long. One in the quick lane was not expected to, and is given more time.
_LONG_SECONDS: dict[Lane, float] = {"long": 1.0, "quick": 3.0}
_MOST_COMPUTERS = 3
_SPARE_IDLE_SECONDS = 300.0
_RETRY_SECONDS = 1.0
logger = logging.getLogger(__name__)


class Died(Exception):
    """The computer crashed, or something other than its worker killed it."""


class Computer:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.fraction = 0.0
        self.lane: Lane | None = None  # of the job that it has
        self.since = time.monotonic()  # when it got that job, or became idle
        self._process, self._is_usable = process, True

    @classmethod
    async def start(cls) -> "Computer":
        # -P keeps the working folder off the module path, where another `app` might be.
        pipe, command = asyncio.subprocess.PIPE, (sys.executable, "-P", "-m", "app.jobs.computer")
        computer = cls(await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, limit=2**20))
        try:
            await computer._receive()
        except BaseException:
            await computer.end()
            raise
        return computer

    @property
    def is_alive(self) -> bool:
        return self._is_usable and self._process.returncode is None

    @property
    def runs_long(self) -> bool:
        return self.lane is not None and time.monotonic() - self.since > _LONG_SECONDS[self.lane]

    def resident_bytes(self) -> int:
        try:
            return int(psutil.Process(self._process.pid).memory_info().rss)
        except psutil.Error:
            return 0

    async def carry_out(self, order: Order, pages: Pages | None) -> Answer:
        """It is of no more use unless this returns."""
        self.fraction, self._is_usable = 0.0, False
        self._send(order)
        while True:
            message = await self._receive()
            if isinstance(message, float):
                self.fraction = message
            elif isinstance(message, PageWanted):
                assert pages is not None
                self._send(await pages(message.first))
            else:
                self._is_usable = True
                return message

    def ask_to_stop(self) -> None:
        self._send(Word.STOP)

    async def end(self) -> None:
        self._is_usable = False
        with suppress(ProcessLookupError):
            self._process.kill()
        # Not `wait`, which would hang on an answer that was left unread.
        await self._process.communicate()

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        # If it has died, the next read says so.
        if not self._process.stdin.is_closing():
            self._process.stdin.writelines(framed(message))

    async def _receive(self) -> Answer | float | PageWanted:
        assert self._process.stdout is not None
        try:
            (length,) = LENGTH.unpack(await self._process.stdout.readexactly(LENGTH.size))
            message: Answer | float | PageWanted = pickle.loads(await self._process.stdout.readexactly(length))
        except asyncio.IncompleteReadError:
            raise Died from None
        return message


class Computers:
    def __init__(self, first: Computer) -> None:
        self._all = [first]
        self._turn, self._changed = asyncio.Lock(), asyncio.Event()
        self._starting: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def borrowed(self, lane: Lane, give_up: Callable[[], bool]) -> AsyncIterator[Computer | None]:
        """The oldest that is free, so that a spare which is not needed falls idle. Borrowers are served in turn."""
        async with self._turn:
            while (computer := self._first_free()) is None and not give_up():
                self._changed.clear()
                await self._changed.wait()
        if computer is None:
            yield None
            return
        computer.lane, computer.since = lane, time.monotonic()
        try:
            yield computer
        finally:
            if not computer.is_alive:
                await computer.end()
            computer.lane, computer.since = None, time.monotonic()
            self._changed.set()

    def running_long(self, lane: Lane) -> bool:
        return any(computer.runs_long and computer.lane == lane for computer in self._all)

    async def tend(self) -> None:
        """Replace the dead, and start or end a spare. To be called a few times a second."""
        self._changed.set()  # a borrower may want to give up
        self._all = [computer for computer in self._all if computer.lane is not None or computer.is_alive]
        wanted = min(1 + sum(computer.runs_long for computer in self._all), _MOST_COMPUTERS)
        if len(self._all) < wanted and (self._starting is None or self._starting.done()):
            self._starting = asyncio.create_task(self._add())
        elif len(self._all) > wanted:
            spare = self._all[-1]
            if spare.lane is None and time.monotonic() - spare.since > _SPARE_IDLE_SECONDS:
                await spare.end()

    async def close(self) -> None:
        if self._starting is not None:
            self._starting.cancel()
            await asyncio.wait([self._starting])
        for computer in self._all:
            await computer.end()

    async def _add(self) -> None:
        try:
            computer = await Computer.start()
        except (Died, OSError) as error:
            logger.warning("A process to compute in did not start (%r), and will be tried again.", error)
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            self._all.append(computer)
            self._changed.set()

    def _first_free(self) -> Computer | None:
        return next((computer for computer in self._all if computer.lane is None and computer.is_alive), None)

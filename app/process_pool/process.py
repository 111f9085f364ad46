"""One process of a pool, as its owner sees it."""

import asyncio
import pickle
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from app.process_pool.messages import HEADER, SHORT_BYTES, Answer, Call, Pace, Question, Word, framed
from app.request_id import request_id

_WATCH_SECONDS = 0.02
# How long a process has to stop by itself, which keeps the kernels that it has loaded.
STOP_SECONDS = 1.0
_READ_AT_ONCE = 2**20


class Died(Exception):
    """The process crashed, or something other than its pool killed it."""


class DiedIdle(Died):
    """It had been waiting for work, and never took the task, which is therefore not to blame."""


class Stopped(Exception):
    """The task was no longer wanted."""


class OutOfTime(Exception):
    pass


class OutOfMemory(Exception):
    """Past the task's limit, as opposed to the machine's."""


@dataclass
class PoolTask:
    """`function(body, *arguments)`, and the limits that it runs within."""

    function: str  # as `module:name`
    body: bytes
    arguments: tuple[Any, ...]
    most_seconds: float
    most_bytes: int
    counts_growth_only: bool = False  # whether memory that the process held before is free
    # None while the task is wanted, and then the seconds that it has to stop by itself.
    grace: Callable[[], float | None] = lambda: None
    answer: Callable[[Any], Awaitable[Any]] | None = None  # to its questions
    threads: int = 1  # that it may share its work between
    pace: float | None = None  # as in `Pace`, and it may change as the task runs
    fraction: float = 0.0  # done, as it last said


class PoolProcess:
    def __init__(self, line: socket.socket) -> None:
        line.setblocking(False)
        self.has_waited = False
        self._line, self._is_usable, self._is_sending = line, True, False
        self._process: psutil.Process | None = None
        self._last_bytes = 0  # the pool asks after each task

    async def greet(self) -> None:
        try:
            self._process = psutil.Process((await self._receive())[0])
        except psutil.Error:
            raise Died from None
        finally:
            if self._process is None:
                self.end()

    def is_alive(self) -> bool:
        """One that is idle has nothing to say, so anything to read is the end of its line."""
        try:
            self._line.recv(1, socket.MSG_PEEK)
        except OSError as error:
            return self._is_usable and isinstance(error, BlockingIOError)
        return False

    def own_bytes(self) -> int:
        """Resident memory, less the libraries' code where the system tells that apart."""
        assert self._process is not None
        try:
            memory = self._process.memory_info()
        except psutil.Error:
            return 0
        self._last_bytes = int(memory.rss - getattr(memory, "shared", 0))
        return self._last_bytes

    async def run(self, task: PoolTask) -> Any:
        """Nothing here relies on the task, so the limits also hold for one that never reports."""
        deadline = time.monotonic() + task.most_seconds
        most_bytes = task.most_bytes + ((self._last_bytes or self.own_bytes()) if task.counts_growth_only else 0)
        answering, pace = asyncio.create_task(self._converse(task)), None
        try:
            while not (await asyncio.wait([answering], timeout=_WATCH_SECONDS))[0]:
                if self.own_bytes() > most_bytes:
                    raise OutOfMemory
                if (grace := task.grace()) is not None or time.monotonic() > deadline:
                    self._tell(Word.STOP)
                    await asyncio.wait([answering], timeout=STOP_SECONDS if grace is None else grace)
                    raise OutOfTime if grace is None else Stopped
                if task.pace != pace and self._tell(Pace(task.pace)):
                    pace = task.pace
            if time.monotonic() > deadline:
                raise OutOfTime
            outcome = answering.result()
        finally:
            if answering.cancel():
                await asyncio.wait([answering])
            else:
                answering.exception()
        if isinstance(outcome, Word):
            raise MemoryError if outcome is Word.OUT_OF_MEMORY else Stopped
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def end(self) -> None:
        self._line.close()
        if self._process is not None:
            with suppress(psutil.Error):
                self._process.kill()

    async def _converse(self, task: PoolTask) -> Any:
        """The process is of no more use unless this returns."""
        self._is_usable = False
        await self._send(Call(task.function, task.arguments, request_id.get(), task.threads), task.body)
        try:
            await self._receive()
        except Died:
            # A new one's death always counts, or a task too large to be read would be sent for ever.
            raise (DiedIdle if self.has_waited else Died) from None
        while not isinstance((message := await self._receive())[0], Answer):
            if isinstance(message[0], Question):
                assert task.answer is not None
                await self._send(await task.answer(message[0].about))
            else:
                task.fraction = message[0]
        self._is_usable = True
        return message[1] if message[0].value is bytes else message[0].value

    def _tell(self, news: Word | Pace) -> bool:
        """Not one that is still being sent something. If that was to stop, it is killed when its grace runs out."""
        with suppress(OSError):
            return not self._is_sending and bool(self._line.send(framed(news)[0]))
        return False

    async def _send(self, value: object, raw: bytes = b"") -> None:
        self._is_sending = True
        # If it has died, the next read says so.
        with suppress(OSError):
            for part in filter(None, framed(value, raw)):
                await asyncio.get_running_loop().sock_sendall(self._line, part)
        self._is_sending = False

    async def _receive(self) -> tuple[Any, bytes]:
        pickled, raw = HEADER.unpack(await self._read(HEADER.size))
        length, rest = pickled + raw, b""
        if length > SHORT_BYTES:
            return pickle.loads(await self._read(pickled)), await self._read(raw)
        with suppress(OSError):  # it came with its header, as a rule
            rest = self._line.recv(length)
        rest += await self._read(length - len(rest))
        return pickle.loads(rest[:pickled]), rest[pickled:]

    async def _read(self, length: int) -> bytes:
        loop, chunks, left = asyncio.get_running_loop(), list[bytes](), length
        while left:
            try:
                chunks.append(await loop.sock_recv(self._line, min(left, _READ_AT_ONCE)))
            except OSError:
                raise Died from None
            if not chunks[-1]:
                raise Died
            left -= len(chunks[-1])
        # A long join lets go of the GIL.
        return b"".join(chunks) if length < 4 * _READ_AT_ONCE else await asyncio.to_thread(b"".join, chunks)

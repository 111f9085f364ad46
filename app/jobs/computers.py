"""A worker's computers: child processes, of which each running job has one to itself."""

import asyncio
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, cast

import psutil

from app.jobs.messages import LENGTH, Answer, Order, PageWanted, Word, framed
from app.store.job_parts import EndedPart
from app.store.job_records import Lane

Pages = Callable[[int], Awaitable[list[EndedPart] | None]]
# One that holds more than this after a job is ended, which gives the memory back.
_MOST_IDLE_BYTES = 2**29


class Died(Exception):
    """The computer crashed, or something other than its worker killed it."""


class DiedIdle(Died):
    """It had been waiting for work, and never took the order, which is therefore not to blame."""


class Computer:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.fraction = 0.0
        self.since = time.monotonic()  # when it got its job
        self.has_waited = False
        self._reader, self._writer, self._is_usable = reader, writer, True
        self._process: psutil.Process | None = None

    @classmethod
    async def at_the_end_of(cls, line: socket.socket) -> "Computer":
        computer = cls(*await asyncio.open_unix_connection(sock=line, limit=2**20))
        try:
            computer._process = psutil.Process(await computer._receive())
        except psutil.Error:
            raise Died from None
        finally:
            if computer._process is None:
                computer.end()
        return computer

    @property
    def is_alive(self) -> bool:
        return self._is_usable and not self._reader.at_eof() and not self._writer.is_closing()

    def own_bytes(self) -> int:
        """Resident memory, less the libraries' code where the system tells that apart."""
        assert self._process is not None
        try:
            memory = self._process.memory_info()
        except psutil.Error:
            return 0
        return int(memory.rss - getattr(memory, "shared", 0))

    async def carry_out(self, order: Order, pages: Pages | None) -> Answer:
        """It is of no more use unless this returns."""
        self.fraction, self._is_usable = 0.0, False
        self._send(order)
        try:
            await self._receive()
        except Died:
            # A new one's death always counts, or an order too large to be read would be sent for ever.
            raise (DiedIdle if self.has_waited else Died) from None
        while True:
            message = await self._receive()
            if isinstance(message, float):
                self.fraction = message
            elif isinstance(message, PageWanted):
                assert pages is not None
                self._send(await pages(message.first))
            else:
                self._is_usable = True
                return cast(Answer, message)

    def ask_to_stop(self) -> None:
        self._send(Word.STOP)

    def end(self) -> None:
        self._writer.transport.abort()
        if self._process is not None:
            with suppress(psutil.Error):
                self._process.kill()

    def _send(self, message: object) -> None:
        # If it has died, the next read says so.
        if not self._writer.is_closing():
            self._writer.writelines(framed(message))

    async def _receive(self) -> Any:
        try:
            (length,) = LENGTH.unpack(await self._reader.readexactly(LENGTH.size))
            return pickle.loads(await self._reader.readexactly(length))
        except (asyncio.IncompleteReadError, OSError):
            raise Died from None


class _Template:
    """A process that loads the kernels once. Each computer is a fork of it, and so is ready in milliseconds."""

    def __init__(self) -> None:
        self._orders, theirs = socket.socketpair()
        with theirs:
            # -P keeps the working folder off the module path, where another `app` might be.
            command = [sys.executable, "-P", "-m", "app.jobs.computer"]
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), stdout=subprocess.DEVNULL)

    async def fork(self) -> Computer:
        ours, theirs = socket.socketpair()
        # If the template has died, the line is found closed.
        with theirs, suppress(OSError):
            socket.send_fds(self._orders, [b"f"], [theirs.fileno()])
        return await Computer.at_the_end_of(ours)

    def end(self) -> None:
        self._orders.close()
        self._process.kill()
        self._process.wait()


class Computers:
    def __init__(self) -> None:
        self._template, self._forking = _Template(), asyncio.Lock()
        self._idle: list[Computer] = []
        self._busy: dict[Computer, Lane] = {}

    async def get_ready(self) -> None:
        self._keep(await self._template.fork())

    @asynccontextmanager
    async def borrowed(self, lane: Lane) -> AsyncIterator[Computer]:
        while self._idle and not self._idle[-1].is_alive:
            self._idle.pop().end()
        computer = self._idle.pop() if self._idle else await self._fork()
        self._busy[computer], computer.since = lane, time.monotonic()
        try:
            yield computer
        finally:
            del self._busy[computer]
            if computer.is_alive and computer.own_bytes() <= _MOST_IDLE_BYTES:
                self._keep(computer)
            else:
                computer.end()

    def longest_seconds(self, lane: Lane) -> float:
        """For which a job of this lane has now been running."""
        return max((time.monotonic() - each.since for each, its in self._busy.items() if its == lane), default=0.0)

    def close(self) -> None:
        for computer in (*self._idle, *self._busy):
            computer.end()
        self._template.end()

    def _keep(self, computer: Computer) -> None:
        computer.has_waited = True
        self._idle.append(computer)

    async def _fork(self) -> Computer:
        async with self._forking:
            try:
                return await self._template.fork()
            except Died:
                self._template.end()
                self._template = _Template()
                return await self._template.fork()

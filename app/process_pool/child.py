"""A pool's own processes: python -m app.process_pool ROLE PRELOAD

The first is a template, which calls PRELOAD and then forks for each socket that arrives on its standard input. It has
no threads, which makes that safe. It and its forks end when their sockets close, so none outlives the pool's owner.
"""

import gc
import os
import pickle
import signal
import socket
import threading
import time
import traceback
from contextlib import suppress
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any, NoReturn

from app.logs import start_logging
from app.problems import Problem
from app.process_pool.messages import HEADER, Answer, Call, Pace, Question, Word, framed
from app.request_id import request_id
from app.settings import Settings
from pricing_core.context import Context
from pricing_core.threads import using_threads

_PROGRESS_SECONDS = 0.05
# A pause is short enough for a stop to be noticed.
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _MOST_OWED_SECONDS = 0.005, 0.1, 0.5


class _Stopped(Exception):
    pass


class _Pacer:
    """It keeps the process, with all of its threads, to so many cores' time."""

    def __init__(self, cores: float) -> None:
        self._cores, self._used, self._due = cores, time.process_time(), time.monotonic()

    def pause(self) -> None:
        """Time that was not used is not saved up, and only so much is owed for work that did not report."""
        used, now = time.process_time(), time.monotonic()
        owed = min(max(self._due + (used - self._used) / self._cores - now, 0.0), _MOST_OWED_SECONDS)
        self._due, self._used = now + owed, used
        if owed > _SHORTEST_PAUSE_SECONDS:
            time.sleep(min(owed, _LONGEST_PAUSE_SECONDS))


class _Line:
    """The line to the pool."""

    def __init__(self, line: socket.socket) -> None:
        self._socket, self._input = line, line.makefile("rb")
        self.inbox: SimpleQueue[tuple[Any, bytes]] = SimpleQueue()
        self._told_to_stop, self._quiet_until = False, 0.0
        self._pacer: _Pacer | None = None
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, value: object, raw: bytes = b"") -> None:
        try:
            for part in filter(None, framed(value, raw)):
                self._socket.sendall(part)
        except ConnectionError:
            os._exit(0)
        self._quiet_until = time.monotonic() + _PROGRESS_SECONDS

    def progress(self, fraction: float) -> None:
        if self._told_to_stop:
            raise _Stopped
        if time.monotonic() > self._quiet_until:
            self.send(float(fraction))
        if (pacer := self._pacer) is not None:
            pacer.pause()

    def _listen(self) -> None:
        try:
            while header := self._input.read(HEADER.size):
                pickled, raw = map(self._input.read, HEADER.unpack(header))
                value = pickle.loads(pickled)
                if isinstance(value, Pace):
                    self._pacer = None if value.cores is None else _Pacer(value.cores)
                elif value is Word.STOP:
                    self._told_to_stop = True
                else:
                    if isinstance(value, Call):
                        self._told_to_stop, self._pacer = False, None
                    self.inbox.put((value, raw))
                del pickled, raw, value
        finally:
            os._exit(0)


_line: _Line


def ask(about: Any) -> Any:
    """For a task: put a question to its caller. An answer of None stops the task."""
    _line.send(Question(about))
    if (answer := _line.inbox.get()[0]) is None:
        raise _Stopped
    return answer


def _answer_one() -> None:
    call, body = _line.inbox.get()
    _line.send(Word.TAKEN)
    request_id.set(call.request_id)
    try:
        with Context(None, _line.progress), using_threads(call.threads):
            outcome = resolve_name(call.function)(body, *call.arguments)
    except Problem as problem:
        outcome = Problem(problem.code, problem.detail, problem.faults)
    except _Stopped:
        outcome = Word.STOPPED
    except MemoryError:
        outcome = Word.OUT_OF_MEMORY
    except Exception:
        outcome = RuntimeError(traceback.format_exc())
    _line.send(*((Answer(bytes), outcome) if isinstance(outcome, bytes) else (Answer(outcome), b"")))


def _serve(role: str, connection: socket.socket) -> NoReturn:
    global _line
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    start_logging(Settings(), role)
    _line = _Line(connection)
    _line.send(os.getpid())
    while True:
        _answer_one()
        # What is left is modules and caches, which no later collection need walk.
        gc.collect()
        gc.freeze()


def collect_seldom() -> None:
    """A preload for large bodies. At the usual rate, collections walk a batch again and again, and triple its time."""
    gc.set_threshold(1_000_000)


def main(role: str, preload: str) -> None:
    # Ctrl-C and service managers signal every process, and it is the pool that decides when these end.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.SIG_IGN)
    gc.disable()
    resolve_name(preload)()
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # leaves no zombies
    with socket.socket(fileno=0) as pool, suppress(ConnectionError):
        while descriptors := socket.recv_fds(pool, 1, 1)[1]:
            with socket.socket(fileno=descriptors[0]) as connection:
                if os.fork() == 0:
                    # Or the pool would not see that the template has died.
                    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                    _serve(role, connection)

"""A helper process for large bodies.

Parsing holds the GIL, so even in a thread a large body would stall the event loop. The process starts on first use,
is killed past its limits of memory and time, and cannot outlive the API.
"""

import gc
import logging
import os
import pickle
import selectors
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from app.limits import MAX_HELPER_SECONDS
from app.logs import start_logging
from app.problems import Problem
from app.request_id import request_id
from app.settings import Settings

_LENGTH_BYTES = 8
_LOOK_SECONDS = 0.05
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# glibc would hand freed memory back after each body, and taking it again costs as much as the work.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
logger = logging.getLogger(__name__)


class _Line:
    """Messages of one value and some bytes. The bytes travel raw, because pickling would copy them under the GIL."""

    def __init__(self, end: socket.socket) -> None:
        # With the usual buffer, the two processes would wake each other every 200 KB.
        with suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
        self._socket, self._reader = end, end.makefile("rb")

    def send(self, value: object, raw: bytes = b"") -> None:
        for part in (pickle.dumps(value), raw):
            self._socket.sendall(len(part).to_bytes(_LENGTH_BYTES))
            if part:
                self._socket.sendall(part)

    def has_message(self, seconds: float) -> bool:
        with selectors.PollSelector() as waiting:
            waiting.register(self._socket, selectors.EVENT_READ)
            return bool(waiting.select(seconds))

    def receive(self) -> tuple[Any, bytes]:
        pickled, raw = (self._read(int.from_bytes(self._read(_LENGTH_BYTES))) for _ in range(2))
        return pickle.loads(pickled), raw

    def _read(self, length: int) -> bytes:
        if len(data := self._reader.read(length)) < length:
            raise EOFError
        return data

    def close(self) -> None:
        self._reader.close()
        self._socket.close()


class Sidecar:
    def __init__(self, settings: Settings) -> None:
        self._environment = _KEEP_FREED_MEMORY | dict(os.environ) | settings.as_environment()
        self._most_bytes = settings.max_helper_bytes
        self._one_at_a_time = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], _Line] | None = None

    def call(self, function: Callable[..., Any], body: bytes, *arguments: Any) -> Any:
        """`function(body, *arguments)`, blocking."""
        with self._one_at_a_time:
            process, line = self._connect()
            try:
                line.send((function, arguments, request_id.get()), body)
                self._wait_within_limits(process, line)
                outcome, raw = line.receive()
            except (EOFError, OSError) as error:
                self.close()
                logger.error("The helper process for large bodies was lost: %r", error)
                detail = "The process that reads large bodies died on this one, perhaps short of memory. Split it."
                raise Problem("worker_died", detail) from None
            except Exception:
                self.close()  # or its late answer would go to the next caller
                raise
        if isinstance(outcome, Exception):
            raise outcome
        return raw if outcome is bytes else outcome

    def close(self) -> None:
        if self._running is not None:
            process, line = self._running
            process.kill()
            process.wait()
            line.close()

    def _wait_within_limits(self, process: "subprocess.Popen[bytes]", line: _Line) -> None:
        deadline = time.monotonic() + MAX_HELPER_SECONDS
        while not line.has_message(_LOOK_SECONDS):
            if time.monotonic() > deadline:
                raise Problem("out_of_time", f"This body ran past the limit of {MAX_HELPER_SECONDS} seconds. Split it.")
            with suppress(psutil.Error):
                if psutil.Process(process.pid).memory_info().rss > self._most_bytes:
                    detail = f"This body took more memory than the limit of {self._most_bytes:,} bytes. Split it."
                    raise Problem("out_of_memory", detail)

    def _connect(self) -> tuple["subprocess.Popen[bytes]", _Line]:
        if self._running is None or self._running[0].poll() is not None:
            self.close()
            ours, theirs = socket.socketpair()
            with theirs:
                command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
                process = subprocess.Popen(
                    command, env=self._environment, pass_fds=[theirs.fileno()], start_new_session=True
                )
            self._running = process, _Line(ours)
        return self._running


def _answer_one(line: _Line) -> None:
    (function, arguments, served), body = line.receive()
    request_id.set(served)
    try:
        outcome = function(body, *arguments)
    except Problem as problem:
        outcome = Problem(problem.code, problem.detail, problem.faults)
    except Exception:
        outcome = RuntimeError(traceback.format_exc())
    if isinstance(outcome, bytes):
        line.send(bytes, outcome)
    else:
        line.send(outcome)


def _end_with(parent: int) -> None:
    """Only an idle process notices that its socket has closed."""
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(0)


def _serve(line: _Line) -> None:
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    start_logging(Settings(), "helper")
    # At the usual rate, collections walk a large batch again and again, and triple its time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with suppress(EOFError, ConnectionError):
        while True:
            _answer_one(line)
            # What is left is modules and caches, which no later collection need walk.
            gc.collect()
            gc.freeze()


if __name__ == "__main__":
    _serve(_Line(socket.socket(fileno=int(sys.argv[1]))))

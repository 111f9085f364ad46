"""A helper process for large bodies.

Parsing holds the GIL, so even in a thread a large body would stall the event loop. The process starts on first use,
is killed past its limits of memory and time, and cannot outlive the API.
"""

import gc
import logging
import os
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import psutil

from app.limits import MAX_HELPER_SECONDS
from app.logs import start_logging
from app.problems import Problem
from app.request_id import request_id
from app.settings import Settings

_PIECE = 2**18
_LOOK_SECONDS = 0.05
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
logger = logging.getLogger(__name__)


class Sidecar:
    def __init__(self, settings: Settings) -> None:
        self._environment = os.environ | settings.as_environment()
        self._most_bytes = settings.max_helper_bytes
        self._one_at_a_time = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    def call(self, function: Callable[..., Any], body: bytes, *arguments: Any) -> Any:
        """`function(body, *arguments)`, blocking. Bytes travel raw, because pickling would copy them under the GIL."""
        with self._one_at_a_time:
            try:
                outcome = self._exchange((function, arguments, request_id.get()), body)
            except Problem:
                self.close()
                raise
            except (EOFError, OSError) as error:
                self.close()
                logger.error("The helper process for large bodies was lost: %r", error)
                detail = "The process that reads large bodies died on this one, perhaps short of memory. Split it."
                raise Problem("worker_died", detail) from None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def close(self) -> None:
        if self._running is not None:
            process, _ = self._running
            process.kill()
            process.wait()

    def _exchange(self, call: object, body: bytes) -> Any:
        process, connection = self._connect()
        connection.send(call)
        connection.send_bytes(body)
        deadline = time.monotonic() + MAX_HELPER_SECONDS
        while not connection.poll(_LOOK_SECONDS):
            if time.monotonic() > deadline:
                raise Problem("out_of_time", f"This body ran past the limit of {MAX_HELPER_SECONDS} seconds. Split it.")
            with suppress(psutil.Error):
                if psutil.Process(process.pid).memory_info().rss > self._most_bytes:
                    detail = f"This body took more memory than the limit of {self._most_bytes:,} bytes. Split it."
                    raise Problem("out_of_memory", detail)
        outcome = connection.recv()
        return b"".join(iter(connection.recv_bytes, b"")) if outcome is bytes else outcome

    def _connect(self) -> tuple["subprocess.Popen[bytes]", Connection]:
        if self._running is None or self._running[0].poll() is not None:
            ours, theirs = socket.socketpair()
            with theirs:
                command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
                process = subprocess.Popen(
                    command, env=self._environment, pass_fds=[theirs.fileno()], start_new_session=True
                )
            self._running = process, Connection(ours.detach())
        return self._running


def _answer_one(connection: Connection) -> None:
    function, arguments, served = connection.recv()
    request_id.set(served)
    body = connection.recv_bytes()
    try:
        outcome = function(body, *arguments)
    except Problem as problem:
        outcome = Problem(problem.code, problem.detail, problem.faults)
    except Exception:
        outcome = RuntimeError(traceback.format_exc())
    connection.send(bytes if isinstance(outcome, bytes) else outcome)
    if isinstance(outcome, bytes):
        # In pieces, and then an empty one: a growing buffer is copied under the GIL, and a long join is not.
        for first in range(0, len(outcome) + _PIECE, _PIECE):
            connection.send_bytes(outcome[first : first + _PIECE])


def _end_with(parent: int) -> None:
    """Only an idle process notices that its socket has closed."""
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    start_logging(Settings(), "helper")
    # At the usual rate, collections walk a large batch again and again, and triple its time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with Connection(int(sys.argv[1])) as parent:
        try:
            while True:
                _answer_one(parent)
                # What is left is modules and caches, which no later collection need walk.
                gc.collect()
                gc.freeze()
        except (EOFError, ConnectionError):
            pass

"""A helper process for large bodies.

Parsing holds the GIL, so even in a thread a large body would stall the event loop. The process starts on first use,
and ends when its socket closes, so it cannot outlive the API.
"""

import logging
import os
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from app.logs import start_logging
from app.problems import Problem
from app.request_id import request_id
from app.settings import Settings

_PIECE = 2**18
# Its work takes seconds. This allows for compiling a kernel as well.
_MOST_SECONDS = 300
logger = logging.getLogger(__name__)


class Sidecar:
    def __init__(self, settings: Settings) -> None:
        self._environment = os.environ | settings.as_environment()
        self._one_at_a_time = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    def call(self, function: Callable[..., Any], body: bytes, *arguments: Any) -> Any:
        """`function(body, *arguments)`, blocking. Bytes travel raw, because pickling would copy them under the GIL."""
        with self._one_at_a_time:
            try:
                outcome = self._exchange((function, arguments, request_id.get()), body)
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
        connection = self._connect()
        connection.send(call)
        connection.send_bytes(body)
        if not connection.poll(_MOST_SECONDS):
            raise TimeoutError
        outcome = connection.recv()
        return b"".join(iter(connection.recv_bytes, b"")) if outcome is bytes else outcome

    def _connect(self) -> Connection:
        if self._running is None or self._running[0].poll() is not None:
            ours, theirs = socket.socketpair()
            with theirs:
                command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
                process = subprocess.Popen(
                    command, env=self._environment, pass_fds=[theirs.fileno()], start_new_session=True
                )
            self._running = process, Connection(ours.detach())
        return self._running[1]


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


if __name__ == "__main__":
    start_logging(Settings(), "helper")
    with Connection(int(sys.argv[1])) as parent:
        try:
            while True:
                _answer_one(parent)
        except (EOFError, ConnectionError):
            pass

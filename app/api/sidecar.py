"""A helper process for large bodies.

Parsing JSON holds the GIL, so even in a thread a large body would stall the event loop. The process starts on first
use, and ends when its socket closes, so it cannot outlive the API.
"""

import socket
import subprocess
import sys
import threading
import traceback
from multiprocessing.connection import Connection

from app.jobs.attempt import Outcome, Place, attempt
from app.jobs.requests import Pinned
from app.problems import Problem

_PIECE = 2**18


class Sidecar:
    def __init__(self) -> None:
        self._one_at_a_time = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    def attempt(self, kind: str, body: bytes, pinned: Pinned, place: Place) -> Outcome:
        """As `attempt`, and blocking. Bodies and replies travel raw, because pickling would copy them under the GIL."""
        with self._one_at_a_time:
            connection = self._connect()
            connection.send((kind, pinned, place))
            connection.send_bytes(body)
            outcome: Outcome | Exception | None = connection.recv()
            if isinstance(outcome, Exception):
                raise outcome
            if outcome is not None:
                return outcome
            return b"".join(iter(connection.recv_bytes, b""))

    def close(self) -> None:
        if self._running is not None:
            process, _ = self._running
            process.kill()
            process.wait()

    def _connect(self) -> Connection:
        if self._running is None or self._running[0].poll() is not None:
            ours, theirs = socket.socketpair()
            with theirs:
                command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
                process = subprocess.Popen(command, pass_fds=[theirs.fileno()], start_new_session=True)
            self._running = process, Connection(ours.detach())
        return self._running[1]


def _answer_one(connection: Connection) -> None:
    kind, pinned, place = connection.recv()
    body = connection.recv_bytes()
    outcome: Outcome | Exception
    try:
        outcome = attempt(kind, body, pinned, place)
    except Problem as problem:
        outcome = Problem(problem.code, problem.detail, problem.faults)
    except Exception:
        outcome = RuntimeError(traceback.format_exc())
    connection.send(None if isinstance(outcome, bytes) else outcome)
    if isinstance(outcome, bytes):
        # In pieces, and then an empty one: a growing buffer is copied under the GIL, and a long join is not.
        for first in range(0, len(outcome) + _PIECE, _PIECE):
            connection.send_bytes(outcome[first : first + _PIECE])


if __name__ == "__main__":
    with Connection(int(sys.argv[1])) as parent:
        try:
            while True:
                _answer_one(parent)
        except (EOFError, ConnectionError):
            pass

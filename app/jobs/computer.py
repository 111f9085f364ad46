"""The processes in which a worker's jobs are computed: python -m app.jobs.computer

A thread cannot be stopped, or its memory told from another's, and one that crashes takes the worker's other jobs with
it. This process loads the kernels, and then forks a computer for each socket that arrives on its standard input. It
has no threads, which makes that safe. It and its forks end when their sockets close, so none outlives the worker.
"""

import gc
import os
import pickle
import signal
import socket
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NoReturn

from app.jobs.attempt import NewFit, Place, attempt
from app.jobs.messages import LENGTH, Answer, Bug, FitToStore, OnePart, Order, PageWanted, WholeJob, Word, framed
from app.jobs.operations import OPERATIONS
from app.logs import start_logging
from app.problems import Problem
from app.settings import Settings
from app.store.job_parts import EndedPart
from pricing_core.pricing.warmup import warm_start_kernels

_PROGRESS_SECONDS = 0.05


class _Stopped(Exception):
    pass


class _Line:
    """The line to the worker."""

    def __init__(self, line: socket.socket) -> None:
        self._input, self._output = line.makefile("rb"), line.makefile("wb")
        self._inbox: SimpleQueue[Any] = SimpleQueue()
        self._told_to_stop, self._quiet_until = False, 0.0
        threading.Thread(target=self._listen, daemon=True).start()

    def take_order(self) -> Any:
        order = self._inbox.get()
        self.send(Word.TAKEN)
        return order

    def send(self, message: object) -> None:
        try:
            self._output.writelines(framed(message))
            self._output.flush()
        except ConnectionError:
            os._exit(0)
        self._quiet_until = time.monotonic() + _PROGRESS_SECONDS

    def progress(self, fraction: float) -> None:
        if self._told_to_stop:
            raise _Stopped
        if time.monotonic() > self._quiet_until:
            self.send(float(fraction))

    def ended_parts(self) -> Iterator[EndedPart]:
        """Only a page of them is held at a time."""
        read = 0
        while True:
            self.send(PageWanted(read))
            if (page := self._inbox.get()) is None:
                raise _Stopped
            if not page:
                return
            read += len(page)
            yield from page

    def _listen(self) -> None:
        try:
            while self._input.read(LENGTH.size):
                message = pickle.load(self._input)
                if message is Word.STOP or isinstance(message, Order):
                    self._told_to_stop = message is Word.STOP
                if message is not Word.STOP:
                    self._inbox.put(message)
                del message
        finally:
            os._exit(0)


def _compute(order: Order, line: _Line) -> Answer:
    if order.kind not in OPERATIONS:
        return Word.UNKNOWN_KIND
    if isinstance(order, WholeJob):
        outcome = attempt(order.kind, order.request, order.pinned, Place.WORKER, line.progress)
        if isinstance(outcome, NewFit):
            return FitToStore(outcome.contents, outcome.label.name, outcome.label.key)
        assert isinstance(outcome, bytes)
        return outcome
    if (sharing := OPERATIONS[order.kind].sharing) is None:
        return Word.UNKNOWN_KIND
    if isinstance(order, OnePart):
        return sharing.run(order.shared, order.work, line.progress)
    return sharing.gather(order.shared, line.ended_parts(), line.progress)


def _answer(order: Order, line: _Line) -> Answer:
    try:
        return _compute(order, line)
    except Problem as problem:
        return Problem(problem.code, problem.detail, problem.faults)
    except _Stopped:
        return Word.STOPPED
    except MemoryError:
        return Word.OUT_OF_MEMORY
    except Exception:
        return Bug(traceback.format_exc())


def _be_a_computer(connection: socket.socket) -> NoReturn:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    start_logging(Settings(), "worker")
    line = _Line(connection)
    line.send(os.getpid())
    while True:
        line.send(_answer(line.take_order(), line))


def main() -> None:
    # Ctrl-C and service managers signal every process, and it is the worker that decides when these end.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.SIG_IGN)
    warm_start_kernels()
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # leaves no zombies
    with socket.socket(fileno=0) as worker, suppress(ConnectionError):
        while descriptors := socket.recv_fds(worker, 1, 1)[1]:
            with socket.socket(fileno=descriptors[0]) as connection:
                if os.fork() == 0:
                    # Or the worker would not see that the template has died.
                    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                    _be_a_computer(connection)


if __name__ == "__main__":
    main()

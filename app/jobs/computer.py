"""The process in which a worker's jobs are computed, one at a time: python -m app.jobs.computer

A thread cannot be stopped, or its memory told from another's, and one that crashes takes the worker's other jobs with
it. Orders come on standard input, and the process ends when that closes, so it cannot outlive its worker.
"""

import gc
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from app.jobs.messages import LENGTH, Answer, Bug, FitToStore, OnePart, Order, PageWanted, WholeJob, Word, framed
from app.logs import start_logging
from app.problems import Problem
from app.settings import Settings
from app.store.job_parts import EndedPart

_PROGRESS_SECONDS = 0.05


class _Stopped(Exception):
    pass


class _Line:
    """The line to the worker."""

    def __init__(self) -> None:
        # Whatever a library prints must not get into it.
        self._output = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self._inbox: SimpleQueue[Any] = SimpleQueue()
        self._told_to_stop, self._quiet_until = False, 0.0
        threading.Thread(target=self._listen, daemon=True).start()

    def receive(self) -> Any:
        return self._inbox.get()

    def send(self, message: object) -> None:
        try:
            self._output.writelines(framed(message))
            self._output.flush()
        except BrokenPipeError:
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
            if (page := self.receive()) is None:
                raise _Stopped
            if not page:
                return
            read += len(page)
            yield from page

    def _listen(self) -> None:
        try:
            with open(0, "rb") as orders, suppress(EOFError, pickle.UnpicklingError):
                while orders.read(LENGTH.size):
                    message = pickle.load(orders)
                    if message is Word.STOP or isinstance(message, Order):
                        self._told_to_stop = message is Word.STOP
                    if message is not Word.STOP:
                        self._inbox.put(message)
                    del message
        finally:
            os._exit(0)


def _compute(order: Order, line: _Line) -> Answer:
    from app.jobs.attempt import NewFit, Place, attempt
    from app.jobs.operations import OPERATIONS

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


def main() -> None:
    # Ctrl-C and service managers signal every process, and it is the worker that decides when this one ends.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.SIG_IGN)
    line = _Line()
    start_logging(Settings(), "worker")
    # Imported only now, so that the line is watched while kernels load or compile.
    import app.jobs.attempt  # noqa: F401
    from pricing_core.pricing.warmup import warm_start_kernels

    warm_start_kernels()
    gc.freeze()
    line.send(Word.READY)
    while True:
        line.send(_answer(line.receive(), line))


if __name__ == "__main__":
    main()

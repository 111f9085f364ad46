"""What a worker's pool computes. The worker names these, and never imports them."""

from collections.abc import Iterator

from app.jobs.execute import Place, execute
from app.jobs.operation import Sharing
from app.jobs.operations import OPERATIONS
from app.jobs.outcomes import Outcome
from app.jobs.references import Pinned
from app.problems import Problem
from app.process_pool.child import ask
from app.store.job_parts import EndedPart
from pricing_core.pricing.warmup import warm_start_kernels


def load() -> None:
    """The template imports this module and loads the kernels, so that no fork has to."""
    warm_start_kernels()


def whole_job(request: bytes, kind: str, pinned: Pinned) -> Outcome:
    if kind not in OPERATIONS:
        raise _too_old(kind)
    return execute(request, kind, pinned, Place.WORKER)


def one_part(work: bytes, kind: str, shared: bytes) -> bytes:
    return _sharing(kind).run(shared, work)


def gather(shared: bytes, kind: str) -> bytes:
    return _sharing(kind).gather(shared, _ended_parts())


def _ended_parts() -> Iterator[EndedPart]:
    """Only a page of them is held at a time."""
    read = 0
    while page := ask(read):
        read += len(page)
        yield from page


def _sharing(kind: str) -> Sharing:
    if kind not in OPERATIONS or (sharing := OPERATIONS[kind].sharing) is None:
        raise _too_old(kind)
    return sharing


def _too_old(kind: str) -> Problem:
    return Problem("unknown_format", f"This worker is too old to run a {kind} job. Upgrade it.")

"""From a request's bytes to its reply's. This one function runs on the event loop, in a thread or on a worker."""

import hashlib
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numba
import numpy as np
import orjson

from app.arrow import Stream
from app.arrow.requests import ROWS, read_request
from app.encoding import encode
from app.jobs.estimates import Keepable
from app.jobs.known_inputs import KnownInputs
from app.jobs.operation import is_instant
from app.jobs.operations import OPERATIONS
from app.jobs.outcomes import Deferred, FitLabel, NeedsSets, NewFit, Outcome
from app.jobs.references import Pinned, refs_in
from app.jobs.requests import CalibrationRequest, RequestBody
from app.limits import MAX_NESTING
from app.long_columns import PIECE_BYTES, parse_in_pieces
from app.problems import Problem, from_pricing_error
from app.store.stored_set import Contents
from pricing_core.arrow import is_arrow
from pricing_core.context import Progress
from pricing_core.errors import PricingError
from pricing_core.numerics.kernel_cache import code_fingerprint
from pricing_core.pricing.plan import Plan

# Estimated seconds of work.
_MOST_WHILE_THE_CLIENT_WAITS = 2.0
# These are jobs even when they are cheap.
_BACKGROUND_METHODS = frozenset({"monte_carlo", "lsm"})
_KNOWN_TO_THE_LOOP = KnownInputs()


class Place(Enum):
    """Where a request is executed, which decides how much it may do."""

    LOOP = auto()
    THREAD = auto()
    PLAN_ONLY = auto()
    WORKER = auto()


def parse_json(body: bytes) -> Any:
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg:
            detail = f"The body nests deeper than the limit of {MAX_NESTING:,}. Flatten it."
            raise Problem("malformed_json", detail) from None
        where = f"line {error.lineno}, column {error.colno}"
        detail = f"The body is not JSON: {error.msg}, at {where}. Send UTF-8, with null in place of NaN or Infinity."
        raise Problem("malformed_json", detail) from None


def _parse(body: bytes, kind: str) -> Any:
    if is_arrow(body):
        return read_request(body, kind, parse_json)
    has_long_columns = len(body) > PIECE_BYTES and kind in ROWS and ROWS[kind].field == "options"
    return (has_long_columns and parse_in_pieces(body)) or parse_json(body)


def execute(
    body: bytes, kind: str, pinned: Pinned, place: Place, progress: Progress | None = None,
    write: Callable[[Any], bytes | Stream] = encode,
) -> Outcome:  # fmt: skip
    """Raises `Problem` for what the client must fix. Any other exception is a bug."""
    operation = OPERATIONS[kind]
    parsed = parse_json(body) if place is Place.LOOP else _parse(body, kind)
    if not pinned and (refs := refs_in(parsed)):
        return NeedsSets(refs)
    may_repeat = place is Place.LOOP and operation.on_known_inputs is not None
    request, uses = _KNOWN_TO_THE_LOOP.read(operation, parsed, pinned) if may_repeat else operation.read(parsed, pinned)
    if operation.sharing is None:
        parsed = None  # a large body is not held twice while it is priced
    if place is Place.LOOP and _loads_a_calendar(request):
        return Deferred()
    try:
        if may_repeat and (result := operation.repeated(request, uses)) is not None:
            return write(result)
        plan = operation.planned(request, uses, pinned)
        label = _label(request, pinned) if isinstance(request, CalibrationRequest) else None
        if not _may_run(request, plan, place):
            split = None if operation.sharing is None else operation.sharing.split(request, parsed, pinned)
            return Deferred(plan.cost, label, split, request.stores_a_set())
        result = plan.run(progress)
    except PricingError as error:
        raise from_pricing_error(error) from None
    if isinstance(request, Keepable) and request.name is not None:
        return _named_estimate(dict(result), request.name, request.note)
    if label is None or not isinstance(request, CalibrationRequest):
        return write(result)
    contents = Contents.made_here(encode(result.model), request.note, encode(result.market), encode(result.fit))
    return NewFit(contents, label)


def _named_estimate(report: dict[str, Any], name: str, note: str | None) -> NewFit:
    """The key covers the result, so the same estimate again makes no new version."""
    contents = Contents.made_here(encode(report.pop("model")), note, fit=encode(report))
    key = hashlib.sha256(name.encode() + contents.model + contents.fit + (note or "").encode()).hexdigest()
    return NewFit(contents, FitLabel(key, name))


def _may_run(request: RequestBody, plan: Plan[Any], place: Place) -> bool:
    if place is Place.LOOP:
        return is_instant(plan)
    if place is Place.THREAD:
        is_a_job = request.needs_a_worker() or any(engine.method in _BACKGROUND_METHODS for engine in plan.engines)
        # Programs that were written for the simulation wait for a job.
        if any(getattr(engine, "replaces_simulation", False) for engine in plan.engines):
            is_a_job = is_a_job or request.expects_a_simulation()
        return plan.cost <= _MOST_WHILE_THE_CLIENT_WAITS and not is_a_job
    return place is Place.WORKER


def _loads_a_calendar(request: RequestBody) -> bool:
    market = request.__dict__["market"]
    return market.calendar is not None or market.day_count == "BUS/252"


def _label(request: CalibrationRequest, pinned: Pinned) -> FitLabel:
    """The key covers the request as understood, and the code and libraries that fit it."""
    code = f"{code_fingerprint()} {np.__version__} {numba.__version__} "
    understood = request.with_start_loaded(pinned).model_dump_json()
    return FitLabel(hashlib.sha256((code + understood).encode()).hexdigest(), request.name)

"""From a request's bytes to its reply's. This one function runs on the event loop, in a thread or on a worker."""

import hashlib
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numba
import numpy as np
import orjson

from app.encoding import encode
from app.jobs.estimates import Keepable
from app.jobs.operations import OPERATIONS
from app.jobs.requests import CalibrationRequest, Pinned, RequestBody, validate
from app.limits import MAX_NESTING
from app.problems import Problem, from_pricing_error
from app.store.job_records import Split
from app.store.parameter_sets import Contents
from pricing_core.errors import PricingError
from pricing_core.numerics.kernel_cache import code_fingerprint
from pricing_core.pricing.plan import Plan
from pricing_core.progress import Progress, ignore_progress

# Estimated seconds of work.
_MOST_ON_THE_LOOP = 1e-4
_MOST_WHILE_THE_CLIENT_WAITS = 2.0


class Place(Enum):
    """Where an attempt is made, which decides how much it may do."""

    LOOP = auto()
    THREAD = auto()
    PLAN_ONLY = auto()
    WORKER = auto()


@dataclass(frozen=True)
class NeedsSets:
    """Look these up, and try again."""

    refs: set[str]


@dataclass(frozen=True)
class FitLabel:
    """How a fit is found in the cache, and the name that it is kept under."""

    key: str
    name: str | None


@dataclass(frozen=True)
class Deferred:
    """Too much work for this place."""

    cost: float = 0.0
    label: FitLabel | None = None
    split: Split | None = None  # for work that is shared out over the workers


@dataclass(frozen=True)
class NewFit:
    """A calibration or a named estimate, still to be stored."""

    contents: Contents
    label: FitLabel


Outcome = bytes | NeedsSets | Deferred | NewFit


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


def attempt(kind: str, body: bytes, pinned: Pinned, place: Place, progress: Progress = ignore_progress) -> Outcome:
    """Raises `Problem` for what the client must mend. Any other exception is a bug."""
    operation = OPERATIONS[kind]
    parsed = parse_json(body)
    request = validate(operation.request, parsed)
    if operation.sharing is None:
        parsed = None  # a large body is not held twice while it is priced
    if not pinned and (refs := request.refs()):
        return NeedsSets(refs)
    if place is Place.LOOP and _loads_a_calendar(request):
        return Deferred()
    try:
        plan = operation.plan(request, pinned)
        label = _label(request, pinned) if isinstance(request, CalibrationRequest) else None
        if not _may_run(plan, place):
            split = None if operation.sharing is None else operation.sharing.split(request, parsed, pinned)
            return Deferred(plan.cost, label, split)
        result = plan.run(progress)
    except PricingError as error:
        raise from_pricing_error(error) from None
    if isinstance(request, Keepable) and request.name is not None:
        return _named_estimate(dict(result), request.name)
    if label is None:
        return encode(result)
    return NewFit(Contents(encode(result.model), encode(result.market), encode(result.fit)), label)


def _named_estimate(report: dict[str, Any], name: str) -> NewFit:
    """The key covers the result, so the same estimate again makes no new version."""
    contents = Contents(encode(report.pop("model")), fit=encode(report))
    key = hashlib.sha256(name.encode() + contents.model + contents.fit).hexdigest()
    return NewFit(contents, FitLabel(key, name))


def _may_run(plan: Plan[Any], place: Place) -> bool:
    if place is Place.LOOP:
        return plan.cost <= _MOST_ON_THE_LOOP and plan.compiled_at_start and not plan.background
    if place is Place.THREAD:
        return plan.cost <= _MOST_WHILE_THE_CLIENT_WAITS and not plan.background
    return place is Place.WORKER


def _loads_a_calendar(request: RequestBody) -> bool:
    market = request.__dict__["market"]
    return market.calendar is not None or market.day_count == "BUS/252"


def _label(request: CalibrationRequest, pinned: Pinned) -> FitLabel:
    """The key covers the request as understood, and the code and libraries that fit it."""
    code = f"{code_fingerprint()} {np.__version__} {numba.__version__} "
    understood = request.with_start_loaded(pinned).model_dump_json()
    return FitLabel(hashlib.sha256((code + understood).encode()).hexdigest(), request.name)

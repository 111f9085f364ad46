"""Now or later: run a request on the event loop, in a thread, or as a job, by its estimated cost."""

import asyncio
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import orjson
from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from app.api.reading import Preferences, read_body, walked_bytes
from app.api.services import Services
from app.arrow import Stream
from app.callers import caller
from app.jobs.estimates import WITH_HEAVY_IMPORTS
from app.jobs.execute import Place, execute
from app.jobs.operations import OPERATIONS
from app.jobs.outcomes import Deferred, NeedsSets, Outcome
from app.problems import MEDIA_TYPE, Problem
from app.store.job_records import Idempotency
from app.store.outages import UNAVAILABLE
from pricing_core.arrow import MEDIA_TYPE as ARROW

# Body sizes that parse in some microseconds, and in about two milliseconds.
SMALL_BODY = 2048
_LARGE_BODY = 2**19
# This key of the scope has what came of executing a request on the event loop, before it was dispatched.
TRIED = "fairstrike.tried"
# The method is read off the reply, since only bytes come back from a worker. No key of these replies is a client's.
_NAME_THEIR_METHOD = frozenset({"price", "chain", "implied_vol"})
_METHOD = re.compile(rb'"method":"([^"]{1,40})"')


class _LongResponse(Response):
    """Written in pieces, between which the event loop serves others. `body` is the first of its parts."""

    def __init__(self, parts: Sequence[bytes | memoryview], status: int, headers: dict[str, str], kind: str) -> None:
        super().__init__(parts[0], status, headers | {"content-length": str(sum(map(len, parts)))}, kind)
        self._parts = parts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        for part in (memoryview(each) for each in self._parts):
            for first in range(0, len(part), _LARGE_BODY):
                await send({"type": "http.response.body", "body": part[first : first + _LARGE_BODY], "more_body": True})
                await asyncio.sleep(0)
        await send({"type": "http.response.body", "body": b""})


def json_response(body: bytes, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    if len(body) <= _LARGE_BODY:
        return Response(body, status, headers, "application/json")
    return _LongResponse([body], status, headers or {}, "application/json")


def arrow_response(stream: Stream, headers: dict[str, str] | None = None) -> Response:
    return _LongResponse(stream.pieces, 200, (headers or {}) | {"vary": "Accept"}, ARROW)


async def dispatch(services: Services, kind: str, request: Request) -> Response:
    notes = request.scope["state"]
    response = await _answer(services, kind, request, notes)
    note_method(kind, response.body, notes)
    return response


def note_method(kind: str, reply: bytes | memoryview, notes: dict[str, Any]) -> None:
    if kind in _NAME_THEIR_METHOD and (named := _METHOD.search(reply, 0, _LARGE_BODY)):
        notes["pricing_method"] = named[1].decode()


async def _answer(services: Services, kind: str, request: Request, notes: dict[str, Any]) -> Response:
    body, preferences = await read_body(request, services.settings.max_body_bytes, kind)
    once = None
    if preferences.idempotency_key is not None:
        once = await services.off_the_loop(Idempotency.of, preferences.idempotency_key, kind, body)
        first = None
        # An inline price must work without Redis, and a job's submission checks the key again.
        with suppress(*UNAVAILABLE):
            first = await services.jobs.records.first_with(once)
        if first:
            notes["job_id"] = first
            return await _job_response(services, first, preferences)

    pinned: dict[str, Any] = {}
    outcome = await _attempt(services, kind, body, pinned, preferences, request.scope.get(TRIED))
    if isinstance(outcome, NeedsSets):
        pinned = await services.pin(outcome.refs)
        outcome = await _attempt(services, kind, body, pinned, preferences)
    if isinstance(outcome, bytes):
        return json_response(outcome)
    if isinstance(outcome, Stream):
        return arrow_response(outcome)

    assert isinstance(outcome, Deferred)
    if outcome.stores:
        caller.get().require("write", "storing a parameter set, as this request would,")
    if outcome.cost > (limit := services.settings.max_job_seconds):
        detail = f"This would take about {outcome.cost:,.0f} seconds, and a job may take {limit:,g}. Ask for less."
        raise Problem("too_costly", detail)
    label = None if preferences.respond_async else outcome.label
    submit = partial(services.jobs.submit, kind, body, pinned, once, outcome.cost, outcome.split)
    try:
        # Submitting looks in the cache itself, which saves a new fit a trip. But a cached one must not need replicas.
        job_id = "" if label and services.settings.redis_replicas else await submit(label.key if label else "")
        while label and not job_id:
            if fit := await services.sets.reuse(label.key, label.name):
                notes["cached"] = True
                return json_response(fit.to_json(cached=True))
            job_id = await submit(label.key)
        notes["job_id"] = job_id
    except UNAVAILABLE:
        if preferences.respond_async or not services.fallback.can_take(body, outcome, preferences.wait):
            raise
        return json_response(await services.fallback.compute(kind, body, pinned, preferences.wait))
    return await _job_response(services, job_id, preferences)


async def _attempt(
    services: Services, kind: str, body: bytes, pinned: dict[str, Any], preferences: Preferences,
    tried: Outcome | None = None,
) -> Outcome:  # fmt: skip
    is_quick = len(body) <= SMALL_BODY and OPERATIONS[kind].plans_quickly and not preferences.has_arrow
    if is_quick and services.is_warm and not preferences.respond_async:
        outcome = tried or execute(body, kind, pinned, Place.LOOP)
        if not isinstance(outcome, Deferred):
            return outcome
    place = Place.PLAN_ONLY if preferences.respond_async else Place.THREAD
    is_light = walked_bytes(body, kind, preferences) <= _LARGE_BODY and kind not in WITH_HEAVY_IMPORTS
    run = services.off_the_loop if is_light else services.in_the_helper
    return await run(execute, body, kind, pinned, place, None, preferences.write)


async def _job_response(services: Services, job_id: str, preferences: Preferences) -> Response:
    job = await (services.jobs.wait(job_id, preferences.wait) if preferences.wait else services.jobs.get(job_id))
    headers = {"Location": f"/v1/jobs/{job_id}"}
    if isinstance(job, bytes):
        return json_response(job, 200, headers)
    if not (preferences.wait and job.is_finished):
        return json_response(orjson.dumps(job.as_reply()), 202, headers)
    if job.result is not None:
        return json_response(job.result, 200, headers)
    if job.error is not None:
        return Response(job.error, orjson.loads(job.error)["status"], headers, MEDIA_TYPE)
    raise Problem("job_cancelled", f"Job {job.id} was cancelled before it ended. Send the request again to rerun it.")

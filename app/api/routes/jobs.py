"""Watching and cancelling jobs."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import StreamingResponse
from redis.exceptions import RedisError

from app.api.dispatch import arrow_response, json_response
from app.api.examples import SIMPLE_PRICE
from app.api.replies import Job, JobList
from app.api.routes.paging import Limit, Offset
from app.api.services import Services, ServicesDependency
from app.arrow import Stream
from app.callers import caller
from app.jobs.execute import Place, execute
from app.problems import Problem
from app.store.connection import timestamp
from app.store.job_records import JobRecord
from pricing_core.arrow import is_arrow

_SAMPLE_ID = "job_example"
_EVENTS = "text/event-stream"
_EVENT_SECONDS = 0.1
# Proxies close a stream that is silent for long.
_LOOKS_BETWEEN_KEEP_ALIVES = 100
JobId = Annotated[
    str,
    Path(
        description=f"From the reply that made the job. `{_SAMPLE_ID}` is a sample that is always there.",
        openapi_examples={"A finished sample": {"value": _SAMPLE_ID}},
    ),
]
router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


async def _find(services: Services, job_id: str) -> JobRecord:
    if job_id != _SAMPLE_ID:
        return await services.jobs.get(job_id)
    result, now = (
        await services.off_the_loop(execute, orjson.dumps(SIMPLE_PRICE), "price", {}, Place.THREAD),
        timestamp(),
    )
    assert isinstance(result, bytes)
    return JobRecord(_SAMPLE_ID, "price", "succeeded", 1.0, 1, now, now, now, result=result)


@router.get("", response_model=JobList, summary="List jobs")
async def list_jobs(services: ServicesDependency, limit: Limit = 100, offset: Offset = 0) -> Response:
    """Newest first, without their results."""
    total, jobs = await services.jobs.records.page(offset, limit)
    return json_response(orjson.dumps({"jobs": [job.as_reply() for job in jobs], "total": total}))


@router.get("/{id}", response_model=Job, summary="Read a job")
async def read_job(id: JobId, services: ServicesDependency) -> Response:
    """With its result or its error, once it has ended."""
    return json_response(orjson.dumps((await _find(services, id)).as_reply()))


@router.get("/{id}/request", response_model=dict[str, Any], summary="Read a job's request")
async def read_job_request(id: JobId, services: ServicesDependency) -> Response:
    """The body as it was accepted, byte for byte, for as long as the job is kept."""
    if id == _SAMPLE_ID:
        return json_response(orjson.dumps(SIMPLE_PRICE))
    if (body := await services.jobs.records.request_of(id)) is None:
        await services.jobs.get(id)
        raise Problem("not_found", f"Job {id} is from a version that did not keep requests.")
    return arrow_response(Stream([body])) if is_arrow(body) else json_response(body)


@router.get(
    "/{id}/events",
    response_class=StreamingResponse,
    responses={
        200: {"description": "Each event's data is the job, and its id the status.", "content": {_EVENTS: {}}},
        204: {"description": "`Last-Event-ID` is that of the last event, so an EventSource stops."},
    },
    summary="Follow a job",
)
async def follow_job(id: JobId, request: Request, services: ServicesDependency) -> Response:
    """Server-sent events: one now, and one at each change of status or progress, until the job ends."""

    async def events(job: JobRecord) -> AsyncIterator[bytes]:
        yield _event(job)
        # If Redis becomes unavailable or the API stops, the stream ends. Clients of server-sent events reconnect.
        with suppress(RedisError, Problem):
            quiet_looks = 0
            while services.jobs.is_worth_waiting_for(job) and not request.scope.get("is_head"):
                before, news = job, await services.jobs.wait(id, _EVENT_SECONDS)
                job = news if isinstance(news, JobRecord) else await services.jobs.get(id)
                quiet_looks = quiet_looks + 1 if job == before else 0
                if quiet_looks % _LOOKS_BETWEEN_KEEP_ALIVES == 0:
                    yield b": waiting\n\n" if quiet_looks else _event(job)

    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    if request.headers.get("last-event-id") in ("succeeded", "failed", "cancelled"):
        return Response(status_code=204, headers=headers)
    try:
        job = await _find(services, id)
    except RedisError:
        # An EventSource never comes back after an error's status, and always does after a stream that ends.
        if _EVENTS not in request.headers.get("accept", "") and "last-event-id" not in request.headers:
            raise
        return Response(b": Redis is unavailable\nretry: 1000\n\n", headers=headers, media_type=_EVENTS)
    return StreamingResponse(events(job), headers=headers, media_type=_EVENTS)


def _event(job: JobRecord) -> bytes:
    return b"data: %b\nid: %b\n\n" % (orjson.dumps(job.as_reply()), job.status.encode())


@router.delete("/{id}", response_model=Job, summary="Cancel a job")
async def cancel_job(id: JobId, services: ServicesDependency) -> Response:
    """A job that has already ended is left as it is. The reply is the job. Any key may cancel its own."""
    holder = caller.get()
    if holder.role != "admin" and (await _find(services, id)).author != holder.name:
        holder.require("admin", "cancelling another's job")
    await services.jobs.records.cancel(id)
    return await read_job(id, services)

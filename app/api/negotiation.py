"""Answering in CSV or Arrow, where a request prefers it, from a reply in JSON."""

from typing import Any

from fastapi import Response
from starlette.types import ASGIApp, Message, Receive, Scope

from app.api.dispatch import arrow_response
from app.api.reading import CSV, preferred_table, table_named
from app.api.services import Services
from app.api.tables import as_csv
from app.arrow.replies import from_json
from app.arrow.requests import ROWS
from pricing_core.arrow import MEDIA_TYPE as ARROW

_MOST_BYTES_IN_A_THREAD = 2**19


def table_wanted(accept: bytes, path: str, kind: str | None) -> str | None:
    """The media type to answer in, unless it is JSON. `kind` is that of a route that computes."""
    if preferred_table(accept) is None or not has_tables(path):
        return None
    return preferred_table(accept, (ARROW, CSV) if has_arrow(path, kind) else (CSV,))


async def as_table(services: Services, form: str, app: ASGIApp, scope: Scope, receive: Receive) -> ASGIApp:
    """What `app` answers, as a table. A refusal, a job and whatever else is no table stay as they are."""
    if getattr(app, "media_type", None) == form:
        return app
    head: dict[str, Any] = {}
    pieces: list[bytes] = []

    async def keep(message: Message) -> None:
        if "status" in message:
            head.update(message)
        else:
            pieces.append(message.get("body", b""))

    await app(scope, receive, keep)
    body, headers = b"".join(pieces), {name.decode(): value.decode("latin-1") for name, value in head["headers"]}
    if head["status"] == 200 and headers.get("content-type") == "application/json":
        run = services.off_the_loop if len(body) <= _MOST_BYTES_IN_A_THREAD else services.in_the_helper
        if form == ARROW:
            if (stream := await run(from_json, body, table_named(scope))) is not None:
                return arrow_response(stream, headers | {"content-type": ARROW})
        elif (table := await run(as_csv, body, table_named(scope))) is not None:
            body, warnings = table
            headers |= {"content-type": f"{CSV}; charset=utf-8", "content-length": str(len(body))}
            headers |= {"fairstrike-warnings": warnings} if warnings else {}
    return Response(body, head["status"], headers | {"vary": "Accept"})


def has_tables(path: str) -> bool:
    """A stream, a request as it was sent and an export are only what they are."""
    is_of_a_job = path.startswith("/v1/jobs/") and path.endswith(("/events", "/request"))
    return path.startswith("/v1/") and not is_of_a_job and not path.startswith("/v1/export/")


def has_arrow(path: str, kind: str | None) -> bool:
    return kind in ROWS or path.startswith("/v1/jobs/")

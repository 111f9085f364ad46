"""Reading a request's body and headers."""

import asyncio
import codecs
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast
from urllib.parse import parse_qs

import numpy as np
from fastapi import Request
from starlette.types import Scope

from app.api.rate_limit import body_too_large
from app.arrow import Stream
from app.arrow.replies import check_table, write_reply
from app.arrow.requests import ROWS
from app.arrow.sizes import malformed, schema_bytes
from app.encoding import encode
from app.limits import (
    MAX_IDEMPOTENCY_KEY_LENGTH,
    MAX_JSON_CONTAINERS,
    MAX_JSON_FIELDS,
    MAX_JSON_VALUES,
    MAX_WAIT_SECONDS,
)
from app.problems import Problem
from pricing_core.arrow import MEDIA_TYPE as ARROW
from pricing_core.arrow import is_arrow

CSV = "text/csv"
_WAIT = re.compile(r'wait\s*=\s*"?([0-9]{1,9}(?:\.[0-9]+)?)"?')
_RANGE = re.compile(rb"([\w*]+/[\w*+.-]+)[^,]*?(?:;\s*q=([01](?:\.\d*)?))?\s*(?:,|$)")
_ARROW_TYPE = ARROW.encode()


class Preferences(NamedTuple):
    """What the headers ask for."""

    respond_async: bool = False
    wait: float = 0.0
    idempotency_key: str | None = None
    has_arrow: bool = False  # in either direction
    write: Callable[[Any], bytes | Stream] = encode


def preferred_table(accept: bytes, offered: Sequence[str] = (ARROW, CSV)) -> str | None:
    """Which of these is wanted in place of JSON. It must be named, and weigh no less than JSON."""
    if b"csv" not in (accept := accept.lower()) and b"arrow" not in accept:
        return None
    weights = {kind.decode(): float(weight or 1) for kind, weight in _RANGE.findall(accept[:1000])}
    of_json = next((weights[kind] for kind in ("application/json", "application/*", "*/*") if kind in weights), 0.0)
    best = max(offered, key=lambda kind: weights.get(kind, 0.0))
    return best if weights.get(best, 0.0) >= max(of_json, 0.001) else None


def table_named(scope: Scope) -> str | None:
    query: str = scope["query_string"].decode("latin-1")
    return parse_qs(query).get("table", [""])[-1] or None


async def read_json_body(request: Request, limit: int) -> tuple[bytes, Preferences]:
    return await read_body(request, limit, "")


async def read_body(request: Request, limit: int, kind: str) -> tuple[bytes, Preferences]:
    """JSON, or Arrow for a kind of work that takes it.

    The headers are read in one pass, since on the quickest routes each lookup shows.
    """
    prefer, key, accept, sends_arrow = b"", None, b"", False
    for name, value in request.scope["headers"]:
        if name == b"content-length" and int(value) > limit:
            raise body_too_large(limit)
        if name == b"content-type":
            sends_arrow = _names_arrow(value.partition(b";")[0].strip().lower(), kind)
        elif name == b"accept":
            accept = value
        elif name == b"prefer":
            prefer += b"," + value
        elif name == b"idempotency-key":
            key = value.decode("latin-1")
    preferences = _parsed(prefer.decode("latin-1"), key) if prefer or key is not None else _NO_PREFERENCES
    if kind in ROWS and preferred_table(accept) == ARROW:
        check_table(kind, within := table_named(request.scope))
        preferences = preferences._replace(has_arrow=True, write=partial(write_reply, within=within))
    if sends_arrow:
        return await _read_arrow(request, limit), preferences._replace(has_arrow=True)

    chunks, size = [], 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise body_too_large(limit)
        chunks.append(chunk)
    if chunks:
        chunks[0] = chunks[0].removeprefix(codecs.BOM_UTF8)
    body = b"".join(chunks) if size < _JOINED_AT_ONCE else await asyncio.to_thread(_join_if_parsable, chunks)
    if is_arrow(body):
        advice = f"Send Content-Type: {ARROW}." if kind in ROWS else "This route takes only JSON."
        raise Problem("malformed_json", f"The body is not JSON, and looks like Arrow. {advice}")
    return body, preferences


def walked_bytes(body: bytes, kind: str, preferences: Preferences) -> int:
    """How much of a body is gone through value by value, with the GIL held. Arrow's columns of options are not."""
    stays_in_columns = preferences.write is not encode and is_arrow(body) and ROWS[kind].field == "options"
    return schema_bytes(body) if stays_in_columns else len(body)


def _names_arrow(media_type: bytes, kind: str) -> bool:
    if media_type.endswith((b"/json", b"+json")):
        return False
    if kind not in ROWS:
        raise Problem("unsupported_media_type", "The body must be JSON. Send Content-Type: application/json.")
    if media_type != _ARROW_TYPE:
        detail = f"The body must be JSON or an Arrow stream. Send Content-Type: application/json, or {ARROW}."
        raise Problem("unsupported_media_type", detail)
    return True


async def _read_arrow(request: Request, limit: int) -> bytes:
    """Straight into one array, which is never joined or grown. Memory is taken only as it is written to."""
    room = np.empty(int(request.headers.get("content-length", limit)), np.uint8).data
    size = 0
    async for chunk in request.stream():
        if (size := size + len(chunk)) > len(room):
            raise body_too_large(limit)
        room[size - len(chunk) : size] = chunk
    # It is only sliced, hashed and sent on, as bytes would be.
    body = cast(bytes, room[:size])
    if not is_arrow(body):
        raise malformed("it is in the file format" if body[:6] == b"ARROW1" else "it does not start as one")
    if (length := schema_bytes(body)) >= _JOINED_AT_ONCE:
        await asyncio.to_thread(_check_parsable, [body[8 : 8 + length]])
    return body


_NO_PREFERENCES = Preferences()
_JOINED_AT_ONCE = 2**21


def _parsed(prefer: str, key: str | None) -> Preferences:
    """As RFC 7240 asks, a preference that is not understood is ignored."""
    if key is not None and not 0 < len(key) <= MAX_IDEMPOTENCY_KEY_LENGTH:
        raise Problem("invalid_header", f"Idempotency-Key must have 1 to {MAX_IDEMPOTENCY_KEY_LENGTH} characters.")
    tokens = [token.strip().lower() for token in re.split("[,;]", prefer)]
    waits = [float(match[1]) for token in tokens if (match := _WAIT.fullmatch(token))]
    return Preferences("respond-async" in tokens, min(waits[0], MAX_WAIT_SECONDS) if waits else 0.0, key)


def _join_if_parsable(chunks: list[bytes]) -> bytes:
    _check_parsable(chunks)
    return b"".join(chunks)


def _check_parsable(chunks: list[bytes]) -> None:
    """Count by punctuation what parsing would build, since 64 MB of `[],` would take gigabytes and many seconds.

    Each thing that is counted takes two bytes or more, so a shorter body cannot reach its limit.
    """
    size, texts = sum(map(len, chunks)), [np.frombuffer(chunk, np.uint8) for chunk in chunks]
    counted: tuple[tuple[Callable[[Any], Any], int, str], ...] = (
        (lambda text: text == ord(","), MAX_JSON_VALUES, "values"),
        # A key's colon follows a quote or white space, unlike those of a time of day.
        (lambda text: (text[1:] == ord(":")) & (text[:-1] <= ord('"')), MAX_JSON_FIELDS, "named fields"),
        # The two opening brackets differ in one bit.
        (lambda text: text | 0x20 == ord("{"), MAX_JSON_CONTAINERS, "arrays and objects"),
    )
    for marks, limit, things in counted:
        if size > 2 * limit and (count := sum(int(np.count_nonzero(marks(text))) for text in texts)) > limit:
            detail = f"The body has about {count:,} {things}, and the limit is {limit:,}. Split the request."
            raise Problem("body_too_large", detail)

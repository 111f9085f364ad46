"""Reading a request's body and headers."""

import asyncio
import codecs
import re
from typing import NamedTuple

from fastapi import Request

from app.limits import MAX_IDEMPOTENCY_KEY_LENGTH, MAX_WAIT_SECONDS
from app.problems import Problem

_WAIT = re.compile(r'wait\s*=\s*"?([0-9]{1,9}(?:\.[0-9]+)?)"?')


class Wishes(NamedTuple):
    """What the headers ask for."""

    respond_async: bool = False
    wait: float = 0.0
    idempotency_key: str | None = None


async def read_json_body(request: Request, limit: int) -> tuple[bytes, Wishes]:
    """The headers are read in one pass, since on the quickest routes each lookup shows."""
    preferences, key = b"", None
    for name, value in request.scope["headers"]:
        if name == b"content-length" and int(value) > limit:
            raise _too_large(limit)
        if name == b"content-type" and not value.partition(b";")[0].strip().lower().endswith((b"/json", b"+json")):
            raise Problem("unsupported_media_type", "The body must be JSON. Send Content-Type: application/json.")
        if name == b"prefer":
            preferences += b"," + value
        elif name == b"idempotency-key":
            key = value.decode("latin-1")
    wishes = _wishes(preferences.decode("latin-1"), key) if preferences or key is not None else _NO_WISHES

    chunks, size = [], 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise _too_large(limit)
        chunks.append(chunk)
    if chunks:
        chunks[0] = chunks[0].removeprefix(codecs.BOM_UTF8)
    return (b"".join(chunks) if size < _JOINED_AT_ONCE else await asyncio.to_thread(b"".join, chunks)), wishes


_NO_WISHES = Wishes()
_JOINED_AT_ONCE = 2**21


def _wishes(preferences: str, key: str | None) -> Wishes:
    """As RFC 7240 asks, a preference that is not understood is ignored."""
    if key is not None and not 0 < len(key) <= MAX_IDEMPOTENCY_KEY_LENGTH:
        raise Problem("invalid_header", f"Idempotency-Key must have 1 to {MAX_IDEMPOTENCY_KEY_LENGTH} characters.")
    tokens = [token.strip().lower() for token in re.split("[,;]", preferences)]
    waits = [float(match[1]) for token in tokens if (match := _WAIT.fullmatch(token))]
    return Wishes("respond-async" in tokens, min(waits[0], MAX_WAIT_SECONDS) if waits else 0.0, key)


def _too_large(limit: int) -> Problem:
    return Problem("body_too_large", f"The body is over the limit of {limit:,} bytes. Split the request.")

"""The outermost layer: a request's id, its admission, its log line and timing, and a short way to the routes that
compute.

It is plain ASGI, because FastAPI's middleware and parameter parsing together cost more than a price does.
"""

import asyncio
import logging
import os
import re
import time
from typing import Any

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.auth import PROBES, Authenticator, Headers
from app.api.dispatch import SMALL_BODY, TRIED, dispatch, note_method
from app.api.failures import respond_to
from app.api.negotiation import as_table, table_wanted
from app.api.proxies import outside_location, prefix_of, without_root
from app.api.rate_limit import MeteredBody, RateLimiter
from app.api.routes.computing import KINDS_BY_PATH
from app.api.services import Services
from app.callers import caller
from app.jobs.execute import Place, execute
from app.jobs.operations import OPERATIONS
from app.limits import MAX_REQUEST_ID_LENGTH
from app.logs import JsonLog
from app.problems import shorten
from app.request_id import request_id
from app.version import VERSION

_POLLED = PROBES | {"/metrics"}
_USABLE_ID = re.compile(rb"[ -~]{1,%d}" % MAX_REQUEST_ID_LENGTH)
_VERSION = b"fairstrike-version", VERSION.encode()
_FOR_BROWSERS = [(b"x-frame-options", b"DENY"), (b"x-content-type-options", b"nosniff")]
# What is sure to mean JSON. Anything else is left to the routes to judge.
_SENDS_JSON = frozenset({None, b"application/json", b"application/json; charset=utf-8"})
_TAKES_JSON = frozenset({None, b"*/*", b"application/json", b"application/json, text/plain, */*"})
_REPLY = b"content-length: %%d\r\ncontent-type: application/json\r\nx-request-id: %%b\r\n%b: %b\r\n\r\n%%b" % _VERSION
logger = logging.getLogger(__name__)


class Middleware:
    """Routes may add fields to the request's log line, in `scope["state"]`."""

    def __init__(self, app: ASGIApp, services: Services, log: JsonLog) -> None:
        self._app, self._services, self._log = app, services, log
        self._authenticator, self._limiter = Authenticator(services.settings), RateLimiter(services.settings)
        self._most_at_once = min(SMALL_BODY, services.settings.max_body_bytes)
        root = services.settings.root_path
        urls = {url: without_root({"path": url}, root)["path"] for path in KINDS_BY_PATH for url in (path, root + path)}
        self._quick_paths = {
            url.encode(): path
            for url, path in urls.items()
            if path in KINDS_BY_PATH and OPERATIONS[KINDS_BY_PATH[path]].plans_quickly
        }

    def may_answer_at_once(self, url: bytes, sent: list[tuple[bytes, bytes]]) -> bool:
        """Whether a POST with this head is small, and asks for nothing but its answer in JSON."""
        if url not in self._quick_paths or not self._services.is_warm:
            return False
        headers = dict(sent)
        return (
            len(headers) == len(sent)
            and 0 < int(headers.get(b"content-length", 0)) <= self._most_at_once
            and headers.get(b"content-type") in _SENDS_JSON
            and headers.get(b"accept") in _TAKES_JSON
            and b"idempotency-key" not in headers
            and b"async" not in headers.get(b"prefer", b"").lower()
        )

    def answer_at_once(self, url: bytes, scope: Scope, body: bytes) -> bytes | None:
        """The headers and body of a 200, for work that the event loop may do.

        For anything else it gives None and has counted nothing, so that every refusal is made in one place.
        """
        start, path, headers = time.perf_counter(), self._quick_paths[url], dict(scope["headers"])
        client, kind = (scope["client"] or ("",))[0], KINDS_BY_PATH[path]
        if not self._limiter.would_take(client, int(start)):
            return None
        outside = request_id.set(own_id := self._id_of(headers))
        try:
            try:
                holder = self._authenticator.check("POST", path, headers)
                outcome = execute(body, kind, {}, Place.LOOP)
            except Exception:
                return None
            if not isinstance(outcome, bytes):
                scope[TRIED] = outcome
                return None
            self._limiter.count_request(client, int(start))
            scope["path"], notes = path, scope["state"]
            if holder.name is not None:
                notes["key_name"] = holder.name
            note_method(kind, outcome, notes)
            self._record(scope, "POST", client, path, 200, time.perf_counter() - start)
            return _REPLY % (len(outcome), own_id.encode(), outcome)
        finally:
            request_id.reset(outside)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start, status, root = time.perf_counter(), 500, self._services.settings.root_path
        scope = without_root(scope, root) if root else scope
        headers, method, path = dict(scope["headers"]), scope["method"], scope["path"]
        if method == "HEAD":
            # Every GET answers it. The server keeps its own scope, and leaves the body out.
            scope = {**scope, "method": "GET", "is_head": True}
        client = (scope.get("client") or ("",))[0]
        kind = KINDS_BY_PATH.get(path) if method == "POST" else None
        request_id.set(own_id := self._id_of(headers))

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if "status" in message:
                status = message["status"]
                message["headers"] = sent = [*message.get("headers", ()), (b"x-request-id", own_id.encode()), _VERSION]
                sent += () if kind else _FOR_BROWSERS
                for place, (name, value) in enumerate(sent):
                    if name == b"location":
                        sent[place] = name, outside_location(value, path, prefix_of(headers, root))
            await send(message)

        app, body = self._app, MeteredBody(self._limiter, scope, receive)
        try:
            try:
                if path not in _POLLED:
                    self._limiter.count_request(client, int(start))
                caller.set(holder := self._authenticator.check(method, path, headers))
                if holder.name is not None:
                    scope["state"]["key_name"] = holder.name
                self._limiter.check_room(int(headers.get(b"content-length", 0)))
                if kind is not None:
                    app = await dispatch(self._services, kind, Request(scope, body.receive))
                if form := table_wanted(headers.get(b"accept", b""), path, kind):
                    app = await as_table(self._services, form, app, scope, body.receive)
            except (Exception, asyncio.CancelledError) as error:
                app = await respond_to(Request(scope), error)
            await app(scope, body.receive, send_with_id)
        finally:
            body.release()
            route = path if kind else getattr(scope.get("route"), "path", "other")
            self._record(scope, method, client, route, status, time.perf_counter() - start)

    def _id_of(self, headers: Headers) -> str:
        given = headers.get(b"x-request-id")
        if given is not None and _USABLE_ID.fullmatch(given) and self._log.safe(text := given.decode()) == text:
            return text
        return os.urandom(12).hex()

    def _record(self, scope: Scope, method: str, client: str, route: str, status: int, seconds: float) -> None:
        """The query and the headers are left out, since a key may be among them."""
        path = scope["path"]
        notes: dict[str, Any] = scope["state"]
        self._services.metrics.observe(method, route, status, notes.get("pricing_method", ""), seconds)
        self._services.busyness.count(route in KINDS_BY_PATH and "job_id" not in notes)
        if path in _POLLED and status not in (401, 403, 500):
            level, name = logging.DEBUG, "debug"
        else:
            level, name = (logging.INFO, "info") if status < 500 else (logging.WARNING, "warning")
        if logger.isEnabledFor(level):
            fields = {
                "method": method, "path": path if path == route else shorten(self._log.safe(path)), "status": status,
                "seconds": round(seconds, 6), "client": client, **notes,
            }  # fmt: skip
            self._log.write(name, "Request answered.", fields)

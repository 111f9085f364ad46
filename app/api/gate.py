"""The outermost layer: the rate limit, timing, and a short way to the routes that compute.

It is plain ASGI, because FastAPI's middleware and parameter parsing together cost more than a price does.
"""

import time

from fastapi import Request, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.dispatch import dispatch
from app.api.failures import problem_response, respond_to
from app.api.routes.computing import KINDS_BY_PATH
from app.api.services import Services
from app.problems import Problem

_PROBES = frozenset({"/healthz", "/readyz", "/metrics"})


class Gate:
    def __init__(self, app: ASGIApp, services: Services) -> None:
        self._app, self._services = app, services
        self._limit = services.settings.max_requests_a_second
        self._second = 0
        self._requests_by_client: dict[str, int] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        start, status = time.perf_counter(), 500
        kind = KINDS_BY_PATH.get(scope["path"]) if scope["method"] == "POST" else None

        async def send_noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            app = self._app
            if self._count(scope, int(start)) > self._limit and scope["path"] not in _PROBES:
                detail = f"One client may send {self._limit:,} requests a second. Slow down, or use a chain or a batch."
                app = problem_response(Problem("rate_limited", detail))
            elif kind is not None:
                app = await self._compute(kind, Request(scope, receive))
            await app(scope, receive, send_noting_status)
        finally:
            route = scope["path"] if kind else getattr(scope.get("route"), "path", "other")
            self._services.metrics.observe(scope["method"], route, status, time.perf_counter() - start)

    async def _compute(self, kind: str, request: Request) -> Response:
        try:
            return await dispatch(self._services, kind, request)
        except Exception as error:
            return await respond_to(request, error)

    def _count(self, scope: Scope, second: int) -> int:
        if second != self._second:
            self._second = second
            self._requests_by_client.clear()
        client = (scope.get("client") or ("",))[0]
        self._requests_by_client[client] = count = self._requests_by_client.get(client, 0) + 1
        return count

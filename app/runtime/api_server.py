"""The HTTP server of one API process, and how it stops."""

import asyncio
import signal
import socket
from collections.abc import Callable, Coroutine
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, cast

import uvicorn

from app.api.application import create_app
from app.api.connection import Connection
from app.api.histograms import Histograms
from app.api.middleware import Middleware
from app.api.services import Services
from app.logs import JsonLog
from app.settings import Settings

_GRACE_SECONDS = 2
_LAST_WRITE_SECONDS = 0.1


class ApiServer(uvicorn.Server):
    def __init__(self, settings: Settings, histograms: Histograms, log: JsonLog) -> None:
        self.services, app = Services(settings, histograms), create_app()
        app.state.services = self.services
        middleware = Middleware(app, self.services, log)
        config = uvicorn.Config(
            middleware, http=cast(Any, partial(Connection, settings, middleware)), lifespan="off",
            ws="none", access_log=False, log_config=None, server_header=False, proxy_headers=False,
            timeout_keep_alive=75,
        )  # fmt: skip
        super().__init__(config)

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """uvicorn would raise each signal again as it ends, which would cut the launcher's clean-up short."""
        return nullcontext()

    async def serve_while_preparing(
        self,
        listener: socket.socket,
        prepare: Callable[[], Coroutine[Any, Any, None]],
        on_stop: Callable[[float], None] = lambda _: None,
    ) -> None:
        """Serve until a signal comes, or `prepare` fails. `on_stop` is told how long work in hand may go on."""
        loop, drain_seconds = asyncio.get_running_loop(), self.services.settings.drain_seconds

        def stop(seconds: float) -> None:
            preparing.cancel()
            on_stop(seconds)
            self.services.jobs.drain(seconds)
            self.should_exit = True
            loop.call_later(seconds + _GRACE_SECONDS, self._give_up)

        def on_signal(number: int, _: object) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(stop, drain_seconds if number == signal.SIGTERM else 0.0)

        async with self.services.running():
            preparing = asyncio.create_task(prepare())
            for stop_signal in (signal.SIGINT, signal.SIGTERM):
                signal.signal(stop_signal, on_signal)
            serving = asyncio.create_task(self.serve([listener]))
            await asyncio.wait([preparing, serving], return_when=asyncio.FIRST_COMPLETED)
            failure = preparing.exception() if preparing.done() and not preparing.cancelled() else None
            if failure is not None:
                stop(0.0)
            await serving
            if failure is not None:
                raise failure

    def _give_up(self) -> None:
        """uvicorn has a deadline of its own, which Ctrl-C could not bring forward."""
        for request in self.server_state.tasks:
            request.cancel()
        for connection in list(self.server_state.connections):
            asyncio.get_running_loop().call_later(_LAST_WRITE_SECONDS, connection.transport.abort)

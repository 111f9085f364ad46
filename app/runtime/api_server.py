"""One API process. The launcher is the first, and runs this module for each further one."""

import asyncio
import signal
import socket
import sys
from collections.abc import Callable, Coroutine
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, cast

import uvicorn

from app.api.application import create_app
from app.api.connection import Connection
from app.api.gate import Gate
from app.api.services import Services
from app.api.tally import Tally
from app.logs import JsonLog, start_logging
from app.runtime.process import run_process, settle_heap
from app.settings import Settings
from pricing_core.pricing.warmup import warm_start_kernels

_GRACE_SECONDS = 2


class ApiServer(uvicorn.Server):
    def __init__(self, settings: Settings, tally: Tally, log: JsonLog) -> None:
        self.services, app = Services(settings, tally), create_app()
        app.state.services = self.services
        config = uvicorn.Config(
            Gate(app, self.services, log), http=cast(Any, partial(Connection, settings)), lifespan="off", ws="none",
            access_log=False, log_config=None, server_header=False, proxy_headers=False, timeout_keep_alive=75,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )  # fmt: skip
        super().__init__(config)

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """uvicorn would raise each signal again as it ends, which would cut the launcher's clean-up short."""
        return nullcontext()

    async def serve_while_preparing(
        self, listener: socket.socket, prepare: Callable[[], Coroutine[Any, Any, None]]
    ) -> None:
        """Serve until a signal comes, or `prepare` fails."""
        for stop_signal in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop_signal, self.handle_exit)
        async with self.services.running():
            preparing = asyncio.create_task(prepare())
            serving = asyncio.create_task(self.serve([listener]))
            await asyncio.wait([preparing, serving], return_when=asyncio.FIRST_COMPLETED)
            if preparing.done() and preparing.exception():
                self.should_exit = True
            await serving
            if not preparing.cancel():
                preparing.result()


async def _serve_beside_the_launcher(listener: int, tally_file: int, position: int) -> None:
    """It warms up before it takes a connection, since the other processes can serve meanwhile."""
    settings = Settings()
    server = ApiServer(settings, Tally(tally_file, position), start_logging(settings, "api"))
    warm_start_kernels()
    settle_heap()
    server.services.is_warm = True

    async def tell_the_launcher() -> None:
        print("The API process is ready.", flush=True)

    await server.serve_while_preparing(socket.socket(fileno=listener), tell_the_launcher)


if __name__ == "__main__":
    run_process(_serve_beside_the_launcher(*map(int, sys.argv[1:])))

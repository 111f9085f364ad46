"""`fairstrike serve`: the API, its workers and, unless one is named, Redis."""

import asyncio
import os
import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack

import uvicorn
from rich.console import Console

from app.api.application import create_app
from app.api.gate import Gate
from app.api.services import Services
from app.runtime.children import FAIRSTRIKE, Child
from app.runtime.embedded_redis import embedded_redis
from app.runtime.process import run_process, settle_heap, wait_for_redis
from app.runtime.startup_error import StartupError
from app.settings import Settings
from pricing_core.numerics.kernel_cache import cache_root
from pricing_core.pricing.warmup import START_PARTS, is_compiled, warm_start_kernels

_GRACE_SECONDS = 2


def serve(settings: Settings, started: float) -> None:
    # uvicorn raises a stop signal again once it has finished, and the clean-up below must still run.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["FAIRSTRIKE_CACHE_DIR"] = str(cache_root())
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        if settings.redis_url is None:
            settings = settings.with_redis(stack.enter_context(embedded_redis(settings.data_dir)))
        launcher = _Launcher(settings, listener, started)
        stack.callback(launcher.stop_children)
        run_process(launcher.run())


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        where = f"{settings.host} port {settings.port}"
        raise StartupError(f"Cannot listen on {where}: {error.strerror}. Choose another --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Launcher:
    def __init__(self, settings: Settings, listener: socket.socket, started: float) -> None:
        self._settings, self._listener, self._started = settings, listener, started
        self._children: list[Child] = []
        self._console = Console(markup=False, highlight=False, soft_wrap=True)

    async def run(self) -> None:
        services, app = Services(self._settings), create_app()
        app.state.services = services
        await wait_for_redis(services.store)
        config = uvicorn.Config(
            Gate(app, services), lifespan="off", ws="none", access_log=False, log_config=None, server_header=False,
            proxy_headers=False, timeout_keep_alive=75, timeout_graceful_shutdown=_GRACE_SECONDS,
        )  # fmt: skip
        server = uvicorn.Server(config)
        for stop_signal in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop_signal, server.handle_exit)
        async with services.running():
            preparing = asyncio.create_task(self._prepare(services))
            serving = asyncio.create_task(server.serve([self._listener]))
            await asyncio.wait([preparing, serving], return_when=asyncio.FIRST_COMPLETED)
            if preparing.done() and preparing.exception():
                server.should_exit = True
            await serving
            if not preparing.cancel():
                preparing.result()

    def stop_children(self) -> None:
        for child in self._children:
            child.ask_to_stop()
        for child in self._children:
            child.stop()

    async def _prepare(self, services: Services) -> None:
        """The API answers /healthz meanwhile. Compiling is left to a child, so that its memory is given back."""
        if not is_compiled(everything=False):
            await self._compile()
        workers = [self._start("worker", "worker", respawn=True) for _ in range(self._settings.workers)]
        await asyncio.to_thread(warm_start_kernels)
        await _until(lambda: all(worker.has_spoken or worker.exit_code is not None for worker in workers))
        if not all(worker.has_spoken for worker in workers):
            raise StartupError("A worker did not start; its message is above.")
        settle_heap()
        services.is_warm = True
        self._announce()
        if not is_compiled(everything=True):
            self._start("compiler", "compile", "--in-background")

    async def _compile(self) -> None:
        self._console.print("Compiling kernels for this processor. That happens once.")
        pending = {self._start(part, "compile", "--part", part) for part in START_PARTS}
        with self._console.status("Compiling"):
            while pending:
                await _until(lambda: any(child.exit_code is not None for child in pending))
                child = next(child for child in pending if child.exit_code is not None)
                if child.exit_code:
                    raise StartupError(f"The {child.name} did not compile; the trace is above.")
                pending.remove(child)
                self._console.print(f"  compiled {len(START_PARTS) - len(pending)} of {len(START_PARTS)}: {child.name}")

    def _start(self, name: str, *arguments: str, respawn: bool = False) -> Child:
        child = Child(name, [*FAIRSTRIKE, *arguments], respawn=respawn, environment=self._settings.as_environment())
        self._children.append(child)
        return child

    def _announce(self) -> None:
        host, port = self._listener.getsockname()[:2]
        host = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        seconds = time.monotonic() - self._started
        self._console.print(f"Fairstrike is ready after {seconds:.1f} s, with {self._settings.workers} worker(s).")
        self._console.print(f"Swagger UI: http://{host}:{port}/docs", style="bold")
        self._console.print("Press Ctrl-C to stop.")


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():  # noqa: ASYNC110 (the children are watched by threads, which set plain attributes)
        await asyncio.sleep(0.02)

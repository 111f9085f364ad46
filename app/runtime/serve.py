"""`fairstrike serve`: the API, its workers and, unless one is named, Redis."""

import asyncio
import logging
import math
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from rich.console import Console

from app.api.histograms import Histograms, shared_file
from app.callers import ROLES
from app.logs import start_logging
from app.runtime import api_process
from app.runtime.children import FAIRSTRIKE, Child, stop_all
from app.runtime.embedded_redis import embedded_redis
from app.runtime.listening import is_loopback, listen, url_of
from app.runtime.process import run_process, settle_heap, wait_for_redis
from app.runtime.redis_program import RedisProgram, find_redis_program
from app.runtime.startup_error import StartupError
from app.settings import Settings
from app.store.connection import Store
from pricing_core.numerics.kernel_cache import cache_root, is_compiled

if TYPE_CHECKING:
    from app.api.services import Services

_SHORTEST_GOOD_KEY = 16
logger = logging.getLogger(__name__)


def serve(settings: Settings, started: float) -> None:
    # The clean-up below must run, whichever signal comes during the start.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["FAIRSTRIKE_CACHE_DIR"] = str(cache_root())
    with ExitStack() as stack:
        listener = stack.enter_context(listen(settings))
        embedded = find_redis_program(settings.redis_server) if settings.redis_url is None else None
        if embedded is not None:
            settings = settings.with_redis(stack.enter_context(embedded_redis(settings, embedded.path)))
        launcher = _Launcher(settings, listener, started, embedded)
        stack.callback(launcher.stop_children)
        run_process(launcher.run())


class _Launcher:
    """What it prints is for a person, and goes to standard output. The log is on standard error."""

    def __init__(
        self, settings: Settings, listener: socket.socket, started: float, embedded: RedisProgram | None
    ) -> None:
        self._settings, self._listener, self._started, self._embedded = settings, listener, started, embedded
        self._tally_file = shared_file(settings.api_processes)
        self._log = start_logging(settings, "api")
        self._environment = settings.as_environment()
        self._children: list[Child] = []
        self._stop_at: float | None = None
        self._console = Console(markup=False, highlight=False, soft_wrap=True)

    async def run(self) -> None:
        store = Store(self._settings)
        try:
            await wait_for_redis(store)
        finally:
            await store.close()
        started = self._start_lasting_children() if is_compiled(everything=False) else None
        # Imported only now, so that the children load meanwhile.
        from app.runtime.api_server import ApiServer

        server = ApiServer(self._settings, Histograms(self._tally_file, 0), self._log)
        prepare = partial(self._prepare, server.services, started)
        await server.serve_while_preparing(self._listener, prepare, self._begin_to_stop)

    def stop_children(self) -> None:
        # Ctrl-C cuts a drain short. Another SIGTERM does not.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, lambda *_: None)
        stop_all(self._children, 0.0 if self._stop_at is None else self._stop_at - time.monotonic())

    def _begin_to_stop(self, drain_seconds: float) -> None:
        self._stop_at = min(self._stop_at or math.inf, time.monotonic() + drain_seconds)
        for child in self._children:
            (child.drain if drain_seconds else child.ask_to_stop)()

    async def _prepare(self, services: "Services", needed: list[Child] | None) -> None:
        """The API answers /healthz meanwhile. Compiling is left to a child, so that its memory is given back."""
        from pricing_core.pricing.warmup import START_PARTS, warm_for_quick_answers

        if needed is None:
            await self._compile(list(START_PARTS))
            needed = self._start_lasting_children()
        await asyncio.to_thread(warm_for_quick_answers)
        await _until(lambda: all(child.has_spoken or child.exit_code is not None for child in needed))
        for child in needed:
            if not child.has_spoken:
                raise StartupError(f"One {child.name} did not start; its message is above.")
        settle_heap()
        services.is_warm = True
        self._announce()
        if not is_compiled(everything=True):
            self._start("compiler", "compile", "--in-background")

    async def _compile(self, parts: Sequence[str]) -> None:
        self._console.print("Compiling kernels for this processor. That happens once.")
        pending = {self._start(part, "compile", "--part", part) for part in parts}
        with self._console.status("Compiling"):
            while pending:
                await _until(lambda: any(child.exit_code is not None for child in pending))
                child = next(child for child in pending if child.exit_code is not None)
                if child.exit_code:
                    raise StartupError(f"The {child.name} did not compile; the trace is above.")
                pending.remove(child)
                self._console.print(f"  compiled {len(parts) - len(pending)} of {len(parts)}: {child.name}")

    def _start(self, name: str, *arguments: str) -> Child:
        self._children.append(Child(name, [*FAIRSTRIKE, *arguments], respawn=False, environment=self._environment))
        return self._children[-1]

    def _keep_running(self, name: str, command: Sequence[str], inherit: Sequence[int] = ()) -> Child:
        child = Child(name, command, respawn=True, drains=True, environment=self._environment, inherit=inherit)
        self._children.append(child)
        return child

    def _start_lasting_children(self) -> list[Child]:
        workers = [self._keep_running("worker", [*FAIRSTRIKE, "worker"]) for _ in range(self._settings.workers)]
        shared, positions = (self._listener.fileno(), self._tally_file), range(1, self._settings.api_processes)
        command = [sys.executable, "-P", "-m", api_process.__name__, *map(str, shared)]
        return workers + [self._keep_running("API process", [*command, str(each)], shared) for each in positions]

    def _announce(self) -> None:
        settings, url, seconds = self._settings, url_of(self._listener), time.monotonic() - self._started
        if not sys.stderr.isatty():
            counts = {"workers": settings.workers, "api_processes": settings.api_processes}
            logger.info("Ready.", extra={"url": url, "seconds": round(seconds, 2), **counts})
        several = f" and {settings.api_processes} API processes" if settings.api_processes > 1 else ""
        self._console.print(f"Fairstrike is ready after {seconds:.1f} s, with {settings.workers} worker(s){several}.")
        if self._embedded is not None:
            self._console.print(f"The store runs on {self._embedded.name}: {self._embedded.path}")
        for remark in self._remarks_on_access():
            self._console.print(remark)
        self._console.print(f"Desk page:  {url}/", style="bold")
        self._console.print(f"Swagger UI: {url}/docs", style="bold")
        self._console.print("Press Ctrl-C to stop.")

    def _remarks_on_access(self) -> list[str]:
        if keys := self._settings.accepted_keys():
            is_weak = min(map(len, keys)) < _SHORTEST_GOOD_KEY
            weak = f" One is under {_SHORTEST_GOOD_KEY} characters, and could be guessed." if is_weak else ""
            is_mistaken = any(f":{role}:" in key for key in keys for role in ROLES)
            mistaken = " One holds a role between colons, and is a bare key: write NAME ROLE KEY." * is_mistaken
            return [f"Requests need an API key.{weak}{mistaken}"]
        remarks = []
        if not is_loopback(self._listener.getsockname()[0]):
            remarks.append("There is no API key: whoever can reach this port can use it.")
        if os.environ.get("FAIRSTRIKE_API_KEY"):
            remarks.append("FAIRSTRIKE_API_KEY is what clients send. To require a key, set FAIRSTRIKE_API_KEYS.")
        return remarks


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():  # noqa: ASYNC110 (the children are watched by threads, which set plain attributes)
        await asyncio.sleep(0.02)

"""What the routes of one API process share."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from contextvars import copy_context
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from app.api.metrics import Metrics
from app.api.sidecar import Sidecar
from app.api.tally import Tally
from app.jobs.queue import JobQueue
from app.jobs.stand_in import StandIn
from app.limits import MAX_PENDING_REQUESTS
from app.problems import Problem
from app.settings import CORES, Settings
from app.store.connection import Store
from app.store.parameter_sets import ParameterSets

Value = TypeVar("Value")


class Services:
    def __init__(self, settings: Settings, tally: Tally) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.sets = ParameterSets(self.store)
        self.jobs = JobQueue(self.store)
        self.stand_in = StandIn(settings)
        self.metrics = Metrics(tally, is_alone=settings.api_processes == 1)
        self.is_warm = False
        self._sidecar = Sidecar(settings)
        # Twice the cores, so that a quick request is not stuck behind a few slow ones.
        self._threads = ThreadPoolExecutor(2 * CORES + 2, "pricing")
        self._sidecar_thread = ThreadPoolExecutor(1, "sidecar")
        self._pending = 0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with self.jobs.running():
                yield
        finally:
            self._sidecar.close()
            self.stand_in.close()
            for pool in (self._threads, self._sidecar_thread):
                pool.shutdown(wait=False, cancel_futures=True)
            await self.store.close()

    async def off_the_loop(self, work: Callable[..., Value], *arguments: Any) -> Value:
        return await self._run_in(self._threads, work, *arguments)

    async def in_the_sidecar(self, work: Callable[..., Value], body: bytes, *arguments: Any) -> Value:
        """`work(body, *arguments)` in the helper process, for work that holds the GIL. All but bytes are pickled."""
        outcome: Value = await self._run_in(self._sidecar_thread, self._sidecar.call, work, body, *arguments)
        return outcome

    async def _run_in(self, pool: ThreadPoolExecutor, work: Callable[..., Value], *arguments: Any) -> Value:
        if self._pending >= MAX_PENDING_REQUESTS:
            raise Problem("busy", f"{MAX_PENDING_REQUESTS:,} requests are already being priced. Retry shortly.")
        self._pending += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(pool, partial(copy_context().run, work, *arguments))
        finally:
            self._pending -= 1


async def _services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


ServicesDependency = Annotated[Services, Depends(_services_of)]

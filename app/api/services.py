"""What the routes of one API process share."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from app.api.metrics import Metrics
from app.api.sidecar import Sidecar
from app.jobs.queue import JobQueue
from app.limits import MAX_PENDING_REQUESTS
from app.problems import Problem
from app.settings import CORES, Settings
from app.store.connection import Store
from app.store.parameter_sets import ParameterSets

Value = TypeVar("Value")


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.sets = ParameterSets(self.store)
        self.jobs = JobQueue(self.store)
        self.metrics = Metrics()
        self.sidecar = Sidecar()
        self.is_warm = False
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
            self.sidecar.close()
            for pool in (self._threads, self._sidecar_thread):
                pool.shutdown(wait=False, cancel_futures=True)
            await self.store.close()

    async def off_the_loop(self, work: Callable[..., Value], *arguments: Any) -> Value:
        if self._pending >= MAX_PENDING_REQUESTS:
            raise Problem("busy", f"{MAX_PENDING_REQUESTS:,} requests are already being priced. Retry shortly.")
        self._pending += 1
        try:
            pool = self._sidecar_thread if work == self.sidecar.attempt else self._threads
            return await asyncio.get_running_loop().run_in_executor(pool, work, *arguments)
        finally:
            self._pending -= 1


async def _services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


ServicesDependency = Annotated[Services, Depends(_services_of)]

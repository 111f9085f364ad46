"""What the routes of one API process share."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from contextvars import copy_context
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from app.api.busyness import Busyness
from app.api.helper import Helper
from app.api.histograms import Histograms
from app.api.metrics import Metrics
from app.jobs.fallback import Fallback
from app.jobs.queue import JobQueue
from app.limits import MAX_PENDING_REQUESTS
from app.problems import Problem
from app.settings import CORES, Settings
from app.store.audit import AuditLog
from app.store.connection import Store
from app.store.parameter_sets import ParameterSets
from app.store.queues import Queues
from pricing_core.threads import using_threads

Value = TypeVar("Value")


class Services:
    def __init__(self, settings: Settings, histograms: Histograms) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.sets = ParameterSets(self.store)
        self.audit = AuditLog(self.store)
        self.jobs = JobQueue(self.store)
        self.busyness = Busyness(Queues(self.store))
        self.fallback = Fallback(settings)
        self.metrics = Metrics(histograms, is_alone=settings.api_processes == 1)
        self.is_warm = False
        self._helper = Helper(settings)
        # Twice the cores, so that a quick request is not stuck behind a few slow ones.
        self._threads = ThreadPoolExecutor(2 * CORES + 2, "pricing")
        self._pending = 0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        reporting = asyncio.create_task(self.busyness.keep_reporting())
        try:
            async with self.jobs.running():
                yield
        finally:
            reporting.cancel()
            self._helper.pool.close()
            self.fallback.close()
            self._threads.shutdown(wait=False, cancel_futures=True)
            await self.store.close()

    async def pin(self, refs: set[str]) -> dict[str, Any]:
        """What these references stand for now. A set in format 1 has its whole report read, and so off the loop."""
        pinned: dict[str, Any] = dict.fromkeys(refs)
        for ref in refs:
            if found := await self.sets.find(ref, for_pricing=True):
                pinned[ref] = found.pinned() if found.contents.scope else await self.off_the_loop(found.pinned)
        return pinned

    async def off_the_loop(self, work: Callable[..., Value], *arguments: Any) -> Value:
        with self._counted() as threads, using_threads(threads):
            call = partial(copy_context().run, work, *arguments)
            return await asyncio.get_running_loop().run_in_executor(self._threads, call)

    async def in_the_helper(self, work: Callable[..., Value], body: bytes, *arguments: Any) -> Value:
        """`work(body, *arguments)` in the helper process, for work that holds the GIL. All but bytes are pickled."""
        with self._counted() as threads:
            outcome: Value = await self._helper.call(work, body, *arguments, threads=threads)
        return outcome

    @contextmanager
    def _counted(self) -> Iterator[int]:
        """Gives the request its share of the threads: all of them, when it is alone."""
        if self._pending >= MAX_PENDING_REQUESTS:
            raise Problem("busy", f"{MAX_PENDING_REQUESTS:,} requests are already being priced. Retry shortly.")
        self._pending += 1
        try:
            yield max(self.settings.threads // self._pending, 1)
        finally:
            self._pending -= 1


async def _services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


ServicesDependency = Annotated[Services, Depends(_services_of)]

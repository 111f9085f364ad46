"""`fairstrike worker`."""

import asyncio
import signal

from app.jobs.worker import JobWorker
from app.runtime.embedded_redis import with_running_redis
from app.runtime.process import run_process, settle_heap, wait_for_redis
from app.settings import Settings
from app.store.connection import Store
from pricing_core.pricing.warmup import warm_start_kernels


def work(settings: Settings) -> None:
    run_process(_work(with_running_redis(settings)))


async def _work(settings: Settings) -> None:
    store, stopping = Store(settings), asyncio.Event()
    try:
        await wait_for_redis(store)
        warm_start_kernels()
        settle_heap()
        loop = asyncio.get_running_loop()
        for stop_signal in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop_signal, lambda *_: loop.call_soon_threadsafe(stopping.set))
        await JobWorker(store, stopping).serve(lambda: print("The worker is ready.", flush=True))
    finally:
        await store.close()

"""`fairstrike worker`."""

import asyncio
import logging
import os
import signal
from contextlib import aclosing, closing

from app.jobs.running import Stop
from app.jobs.worker import JobWorker
from app.process_pool.pool import ProcessPool
from app.process_pool.process import Died
from app.runtime.embedded_redis import with_running_redis
from app.runtime.process import run_process, settle_heap, wait_for_redis
from app.runtime.startup_error import StartupError
from app.settings import Settings
from app.store.connection import Store

# How long it may take to put jobs back.
_LAST_SECONDS = 3.0
logger = logging.getLogger(__name__)


def work(settings: Settings) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run_process(_work(with_running_redis(settings)))


async def _work(settings: Settings) -> None:
    store, stop, loop = Store(settings), Stop(), asyncio.get_running_loop()
    async with aclosing(store.redis):
        with closing(ProcessPool(settings, "worker", "app.jobs.tasks:load")) as pool:
            pool.start()
            await wait_for_redis(store)
            try:
                await pool.get_ready()
            except Died:
                raise StartupError("The worker could not load the kernels; the trace is above.") from None
            settle_heap()
            signal.signal(signal.SIGINT, lambda *_: loop.call_soon_threadsafe(stop.ask, 0.0))
            signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(stop.ask, settings.drain_seconds))
            last_resort = asyncio.create_task(_exit_when_overdue(stop))
            try:
                await JobWorker(store, pool, stop).serve(lambda: print("The worker is ready.", flush=True))
            finally:
                last_resort.cancel()
                # The launcher may signal again, when there is no loop left to tell.
                for stop_signal in (signal.SIGINT, signal.SIGTERM):
                    signal.signal(stop_signal, signal.SIG_IGN)


async def _exit_when_overdue(stop: Stop) -> None:
    """A Redis that has hung would make each last command wait for its timeout."""
    await stop.asked.wait()
    while not stop.is_due(_LAST_SECONDS):  # noqa: ASYNC110 (Ctrl-C moves the time)
        await asyncio.sleep(0.1)
    logger.warning("Redis does not answer. The worker stops, and its jobs are taken over when their leases lapse.")
    logging.shutdown()
    os._exit(0)

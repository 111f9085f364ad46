"""A helper process for large bodies. Parsing holds the GIL, so even in a thread it would stall the event loop."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from app.limits import MAX_HELPER_SECONDS
from app.problems import Problem
from app.process_pool.pool import ProcessPool
from app.process_pool.process import Died, OutOfMemory, OutOfTime, PoolTask
from app.settings import Settings

# glibc would hand freed memory back after each body, and taking it again costs as much as the work.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}

logger = logging.getLogger(__name__)


class Helper:
    def __init__(self, settings: Settings) -> None:
        self.pool = ProcessPool(settings, "helper", "app.process_pool.child:collect_seldom", _KEEP_FREED_MEMORY)
        self._most_bytes, self._one_at_a_time = settings.max_helper_bytes, asyncio.Lock()

    async def call(self, function: Callable[..., Any], body: bytes, *arguments: Any, threads: int = 1) -> Any:
        name = f"{function.__module__}:{function.__qualname__}"
        try:
            async with self._one_at_a_time:
                task = PoolTask(name, body, arguments, MAX_HELPER_SECONDS, self._most_bytes, threads=threads)
                return await self.pool.run(task)
        except OutOfTime:
            detail = f"This body ran past the limit of {MAX_HELPER_SECONDS} seconds. Split it."
            raise Problem("out_of_time", detail) from None
        except (OutOfMemory, MemoryError):
            detail = f"This body took more memory than the limit of {self._most_bytes:,} bytes. Split it."
            raise Problem("out_of_memory", detail) from None
        except Died:
            logger.error("The helper process for large bodies died.")
            detail = "The process that reads large bodies died on this one, perhaps short of memory. Split it."
            raise Problem("worker_died", detail) from None

"""Telling this host's workers when prices keep the event loop busy, so that they leave it room."""

import asyncio
import time
from contextlib import suppress
from typing import NoReturn

from redis.exceptions import RedisError

from app.store.queues import Queues

_LOOK_SECONDS = 0.1
_BUSY_SHARE = 0.4  # of a core


class Busyness:
    """Time spent on jobs does not count, or accepting them and being asked about them would slow them."""

    def __init__(self, queues: Queues) -> None:
        self._queues, self._requests, self._prices = queues, 0, 0

    def count(self, is_a_price: bool) -> None:
        self._requests += 1
        self._prices += is_a_price

    async def keep_reporting(self) -> NoReturn:
        while True:
            start, used, self._requests, self._prices = time.monotonic(), time.thread_time(), 0, 0
            await asyncio.sleep(_LOOK_SECONDS)
            share = (time.thread_time() - used) / (time.monotonic() - start)
            if share * self._prices > _BUSY_SHARE * self._requests:
                with suppress(RedisError):
                    await self._queues.report_busy()

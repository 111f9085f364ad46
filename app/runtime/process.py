"""What the API process and a worker both do as they start."""

import asyncio
import gc
import logging
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from redis.exceptions import AuthenticationError, NoPermissionError, RedisError

from app.runtime.collector import collect_as_usual
from app.runtime.startup_error import StartupError
from app.store.connection import Store
from app.store.permissions import missing_permissions

_REDIS_SECONDS = 10.0
_SEE = "docs/operations.md has the least ACL."
logger = logging.getLogger(__name__)


def run_process(main: Coroutine[Any, Any, None]) -> None:
    # A thread that is running Python makes the event loop wait this long, each time that it wants the GIL back.
    sys.setswitchinterval(0.0005)
    try:
        from uvloop import new_event_loop
    except ImportError:
        asyncio.run(main)
    else:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(main)


def settle_heap() -> None:
    """numba leaves so many objects that a full collection would stall the event loop for a tenth of a second."""
    gc.freeze()
    collect_as_usual()


async def wait_for_redis(store: Store) -> None:
    """Allow for a Redis that is starting at the same time."""
    deadline = asyncio.get_running_loop().time() + _REDIS_SECONDS
    while True:
        try:
            # Not PING, which a Redis with a full disk refuses, although it can be read.
            await store.redis.exists(store.prefix)
            missing = await missing_permissions(store)
        except NoPermissionError as error:
            needed = f"~{store.prefix}*, +exists, +evalsha, +script|load and +time"
            raise StartupError(f"Redis refuses its user: {error}. It needs {needed}, among others. {_SEE}") from None
        except RedisError as error:
            if isinstance(error, AuthenticationError) or asyncio.get_running_loop().time() > deadline:
                raise StartupError(f"Redis does not answer ({error}). Check FAIRSTRIKE_REDIS_URL.") from None
            await asyncio.sleep(0.25)
        else:
            if missing:
                raise StartupError(f"Redis's user lacks permissions. Add with ACL SETUSER: {' '.join(missing)}\n{_SEE}")
            return await _warn_of_losses(store)


async def _warn_of_losses(store: Store) -> None:
    with suppress(RedisError):
        state = await store.redis.info()
        if state.get("aof_enabled") == 0:
            logger.warning("Redis has no append-only file, so a crash loses jobs and parameter sets. Set appendonly.")
        if state.get("maxmemory") == 0:
            logger.warning("Redis has no maxmemory, so new work is not refused before memory runs out. Set one.")
        if state.get("maxmemory") and state.get("maxmemory_policy", "noeviction") != "noeviction":
            logger.warning("Redis may evict jobs and parameter sets. Set its maxmemory-policy to noeviction.")

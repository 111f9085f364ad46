"""`fairstrike check`, for a container's health check. It imports no kernels, so that it is quick."""

import asyncio

import httpx
from redis.exceptions import RedisError

from app.runtime.embedded_redis import with_running_redis
from app.runtime.startup_error import StartupError
from app.settings import Settings
from app.store.connection import Store
from app.store.queues import HOST, Queues


def check_api(settings: Settings) -> None:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    try:
        httpx.get(
            httpx.URL(scheme="http", host=host, port=settings.port, path="/readyz"), trust_env=False
        ).raise_for_status()
    except httpx.HTTPError as error:
        raise StartupError(f"The API is not ready: {error}") from None


def check_worker(settings: Settings) -> None:
    async def worker_names() -> list[str]:
        store = Store(with_running_redis(settings))
        try:
            return await Queues(store).worker_names()
        finally:
            await store.close()

    try:
        names = asyncio.run(worker_names())
    except RedisError as error:
        raise StartupError(f"Redis does not answer ({error}).") from None
    if not any(name.startswith(HOST) for name in names):
        raise StartupError("No worker on this host has reported to Redis in the last 10 seconds.")

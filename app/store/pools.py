"""Pools of connections that follow the primary, through Sentinel or behind one address."""

import asyncio
import logging
from contextlib import suppress
from functools import cache
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool
from redis.asyncio.connection import AbstractConnection, parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool
from redis.backoff import NoBackoff

from app.redis_url import is_sentinel, read_sentinel_url
from app.store.outages import NotReplicated

ANSWER_SECONDS = 5
_CONNECT_SECONDS = 2
_SENTINEL_SECONDS = 1.0
_DEMOTED = ("UNBLOCKED", "MASTERDOWN")
logger = logging.getLogger(__name__)


class _Following(AbstractConnection):
    """It hangs up on a server that is no longer the primary, so that the next command finds the one that is."""

    pool: "Pool"

    async def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return await super().read_response(*arguments, **options)
        except exceptions.TimeoutError:
            await self._hang_up()
            raise
        except exceptions.NoPermissionError as error:
            _report_refusal(str(error).partition(" script: ")[0])
            raise
        except exceptions.ResponseError as error:
            demoted = exceptions.ReadOnlyError, exceptions.MasterDownError
            if isinstance(error, demoted) or str(error).startswith(_DEMOTED):
                await self._hang_up()
                raise exceptions.ConnectionError(f"This Redis is a replica, not the primary: {error}") from None
            # The embedded one says this when its disk is full.
            if str(error).startswith("NOREPLICAS") and not self.pool.is_embedded:
                await self._hang_up()
                raise NotReplicated(str(error)) from None
            raise

    async def _hang_up(self) -> None:
        await self.disconnect(nowait=True)
        with suppress(exceptions.RedisError, OSError):
            await self.pool.disconnect(inuse_connections=False)


@cache
def _report_refusal(message: str) -> None:
    """Once for each, and here, because a worker only tries again."""
    # redis-py introduces itself with CLIENT commands, and does without them.
    if "'client|" not in message:
        logger.error("Redis refused a command: %s. Give its user that permission.", message)


class Pool(BlockingConnectionPool):
    is_embedded = False

    def make_connection(self) -> Any:
        transport: Any = self.connection_class
        connection = _following(transport)(**self.connection_kwargs)
        connection.pool = self
        return connection


@cache
def _following(transport: type) -> Any:
    """The transport is TCP, TLS, a Unix socket or Sentinel's, as the URL has it."""
    return type(f"Following{transport.__name__}", (_Following, transport), {})


class _SentinelPool(SentinelConnectionPool, Pool):  # type: ignore[misc]
    """redis-py asks the Sentinels only as it connects, and a deposed primary may take writes for seconds yet."""

    _watcher: "asyncio.Task[None] | None" = None

    async def ensure_connection(self, connection: Any) -> None:
        self._watcher = self._watcher or asyncio.create_task(self._watch())
        await super().ensure_connection(connection)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_SENTINEL_SECONDS)
            with suppress(exceptions.RedisError, OSError):
                await self.get_master_address()  # type: ignore[no-untyped-call]

    async def aclose(self) -> None:
        if self._watcher is not None:
            self._watcher.cancel()
        await super().aclose()
        await self.sentinel_manager.aclose()


def open_pool(url: str, is_embedded: bool) -> Pool:
    # One retry replaces a connection that a restart has closed. Every script is safe to run twice.
    options: dict[str, Any] = {
        "max_connections": 64, "timeout": ANSWER_SECONDS, "socket_connect_timeout": _CONNECT_SECONDS,
        "socket_timeout": ANSWER_SECONDS, "retry": Retry(NoBackoff(), 1, (exceptions.ConnectionError,)),
    }  # fmt: skip
    if not is_sentinel(url):
        options.update(parse_url(url))
        pool = Pool(**options)
        pool.is_embedded = is_embedded
        return pool
    found = read_sentinel_url(url)
    options.update(parse_url(found.as_one_server))
    # The Sentinels are trusted as the servers are.
    tls = {"ssl": True, **{name: value for name, value in options.items() if name.startswith("ssl_")}}
    tls = tls if url.startswith("rediss") else {}
    patience = {"socket_timeout": _SENTINEL_SECONDS, "socket_connect_timeout": _SENTINEL_SECONDS}
    sentinels = Sentinel(found.addresses, sentinel_kwargs=patience | tls | found.credentials)
    return _SentinelPool(found.primary_name, sentinels, **options | tls)  # type: ignore[no-untyped-call]

"""The connection to Redis, and the names and formats of what is kept there."""

import secrets
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from docket import Docket
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from app.problems import Problem
from app.settings import Settings

# The version of every record written. Raise it only with a migration, and a test that opens the older records.
FORMAT = 1

# (index, kind of key, offset, limit, fields...) gives the total and a page, newest first.
# Expired records leave the index as they are met, so that offsets stay true.
LIST_PAGE = """
local index, kind, offset, limit = prefix .. ARGV[2], ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])
local page = {}
while #page < limit do
  local id = redis.call('ZREVRANGE', index, offset + #page, offset + #page)[1]
  if not id then break end
  local record = redis.call('HMGET', prefix .. kind .. id, unpack(ARGV, 6))
  if record[1] then page[#page + 1] = record else redis.call('ZREM', index, id) end
end
return {redis.call('ZCARD', index), page}
"""


class Store:
    def __init__(self, settings: Settings) -> None:
        assert settings.redis_url is not None
        self.settings = settings
        self.url = settings.redis_url.get_secret_value()
        self.prefix = f"{settings.redis_prefix}:"
        # One retry replaces a connection that a restart has closed. Every script is safe to run twice.
        pool = BlockingConnectionPool.from_url(
            self.url, max_connections=64, timeout=5, socket_connect_timeout=2, socket_timeout=5,
            retry=Retry(NoBackoff(), 1),
        )  # fmt: skip
        self.redis: Any = Redis.from_pool(pool)

    def script(self, source: str) -> Callable[..., Awaitable[Any]]:
        """An atomic Lua script, which sees the key prefix as `prefix` and its arguments from ARGV[2]."""
        registered = self.redis.register_script(f"local prefix = ARGV[1]\n{source}")
        return lambda *arguments: registered(args=(self.prefix, *arguments))

    async def close(self) -> None:
        await self.redis.aclose()


def open_docket(store: Store) -> Docket:
    """The queue carries only ids, and keeps no results: the job's record has them."""
    return Docket(name=f"{store.prefix}queue", url=store.url, execution_ttl=timedelta(0))


def new_id(kind: str) -> str:
    return f"{kind}_{secrets.token_hex(12)}"


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def check_format(found: bytes, subject: str) -> None:
    if found != b"%d" % FORMAT:
        raise Problem(
            "unknown_format",
            f"{subject} is stored in format {found.decode()}, and this version reads format {FORMAT}. Upgrade it.",
        )

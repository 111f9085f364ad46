"""The connection to Redis, and the names and formats of what is kept there."""

import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from redis import exceptions
from redis.asyncio import Redis

from app.problems import Problem
from app.settings import Settings
from app.store.line import Line
from app.store.outages import NotReplicated
from app.store.pools import open_pool

# The version of every record written. Raise it only with a migration, and a test that opens the older records.
FORMAT = 2
# Format 2 only adds fields, so a record in format 1 is read as it stands, with null for those that it lacks.
_READABLE = (b"1", b"2")
# In the data folder: where the embedded Redis is.
URL_FILE = "redis.url"
_REPLICA_MILLISECONDS = 1000
_PROVE_A_WRITE = "redis.call('SET', prefix .. 'ready', 1, 'EX', 60)"

# What every script may use. `upkeep` is for writes that a read can do without, as it must when the disk is full.
# `require_room` keeps the last tenth of Redis's memory for the work that has already been accepted.
_PRELUDE = """
local prefix, upkeep = ARGV[1], redis.pcall
local now = redis.call('TIME'); now = now[1] + now[2] / 1e6
local function require_room()
  local info = redis.pcall('INFO', 'memory')
  local most = type(info) == 'string' and tonumber(info:match('%smaxmemory:(%d+)')) or 0
  if most > 0 and tonumber(info:match('used_memory:(%d+)')) > 0.9 * most then
    error({err = 'OOM what memory is left is kept for accepted jobs'})
  end
end
local function expire(index, id, seconds, ...)
  for _, key in ipairs({...}) do redis.call('EXPIRE', key, seconds) end
  redis.call('ZADD', prefix .. index .. ':expiring', now + seconds, id)
end
local function forget_expired(index)
  local gone = redis.call('ZRANGEBYSCORE', prefix .. index .. ':expiring', 0, now, 'LIMIT', 0, 1000)
  if #gone > 0 then
    upkeep('ZREM', prefix .. index, unpack(gone))
    upkeep('ZREM', prefix .. index .. ':expiring', unpack(gone))
  end
end
"""

# (index, kind of key, offset, limit, fields...) gives the total and a page, newest first.
LIST_PAGE = """
local index, kind, offset, limit = prefix .. ARGV[2], ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])
forget_expired(kind .. 's')
local page = {}
while #page < limit do
  local id = redis.call('ZREVRANGE', index, offset, offset)[1]
  if not id then break end
  local record = redis.call('HMGET', prefix .. kind .. ':' .. id, unpack(ARGV, 6))
  if record[1] then page[#page + 1] = record end
  if record[1] or upkeep('ZREM', index, id) ~= 1 then offset = offset + 1 end
end
return {redis.call('ZCARD', index), page}
"""


class Store:
    def __init__(self, settings: Settings) -> None:
        assert settings.redis_url is not None
        self.settings = settings
        self.url = settings.redis_url.get_secret_value()
        self.prefix = f"{settings.redis_prefix}:"
        self.is_embedded = _is_embedded(self.url, settings)
        self.redis: Any = Redis.from_pool(pool := open_pool(self.url, self.is_embedded))
        self.line = Line(pool)
        self.prove_a_write = self.script(_PROVE_A_WRITE, replicated=True)

    def script(self, source: str, *, replicated: bool = False) -> Callable[..., Awaitable[Any]]:
        """An atomic Lua script, which sees the prelude above and its arguments from ARGV[2].

        One that is `replicated` returns only once as many replicas as the settings ask for have its writes.
        """
        registered = self.redis.register_script(_PRELUDE + source)
        if replicated and self.settings.redis_replicas:
            return partial(self._replicated, registered)
        return partial(self._run, registered)

    async def _run(self, registered: Any, *arguments: Any) -> Any:
        """The client makes any second try, for which it reconnects or loads the script."""
        with suppress(exceptions.ConnectionError, exceptions.NoScriptError):
            return await self.line.call("EVALSHA", registered.sha, 0, self.prefix, *arguments)
        return await registered(args=(self.prefix, *arguments))

    async def _replicated(self, registered: Any, *arguments: Any) -> Any:
        """WAIT covers only its own connection's writes. The message stands for those of a try that came before."""
        wanted = self.settings.redis_replicas
        async with self.redis.pipeline(transaction=False) as commands:
            await registered(args=(self.prefix, *arguments), client=commands)
            commands.publish(f"{self.prefix}written", "").wait(wanted, _REPLICA_MILLISECONDS)
            outcome, _, replicas = replies = await commands.execute(raise_on_error=False)
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        if replicas < wanted:
            raise NotReplicated(f"{replicas} of {wanted} replicas confirmed a write")
        return outcome

    async def close(self) -> None:
        await self.redis.aclose()


def _is_embedded(url: str, settings: Settings) -> bool:
    try:
        return (settings.data_dir / URL_FILE).read_text() == url
    except (OSError, ValueError):
        return False


def new_id(kind: str) -> str:
    return f"{kind}_{secrets.token_hex(12)}"


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def check_format(found: bytes, subject: str) -> None:
    if found not in _READABLE:
        raise Problem(
            "unknown_format",
            f"{subject} is stored in format {found.decode()}, and this version reads up to {FORMAT}. Upgrade it.",
        )

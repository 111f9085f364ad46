"""The queues: a Redis stream of ids for each lane, and the workers that read them.

A job joins its queue in the script that records it, and leaves in the one that ends it, so neither costs a write to
disk of its own. An entry that a worker has taken is leased: if the worker does not renew it, another may take it.
"""

import os
import socket
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

from redis.exceptions import ResponseError

from app.store.connection import Store

# Each has a queue of its own, so that a short job does not wait behind long ones.
Lane = Literal["quick", "long"]
LANES: tuple[Lane, ...] = get_args(Lane)
GROUP = "workers"
# A process's name is this and its id.
HOST = f"{socket.gethostname()}#"
_FROM_THE_START = b"0-0"

# `enqueue` does nothing for an id that is already waiting or taken. `crowd` gives the fields of a `Crowd`.
QUEUE_FUNCTIONS = f"""
local function stream(lane) return prefix .. 'queue:stream:' .. lane end
local function entry_of(id) return redis.call('HGET', prefix .. 'queue:entries', id) end
local function enqueue(lane, id)
  local entry = entry_of(id)
  if entry and #redis.call('XRANGE', stream(lane), entry, entry) > 0 then return end
  redis.call('HSET', prefix .. 'queue:entries', id, redis.call('XADD', stream(lane), '*', 'id', id))
end
local function dequeue(lane, id, entry)
  if not entry then return end
  redis.call('XACK', stream(lane), '{GROUP}', entry)
  redis.call('XDEL', stream(lane), entry)
  if entry_of(id) == entry then redis.call('HDEL', prefix .. 'queue:entries', id) end
end
local function is_on(host, name) return name:sub(1, #host) == host end
local function taken_on(host, lane)
  local entries, workers = 0, 0
  for _, consumer in ipairs(redis.pcall('XINFO', 'CONSUMERS', stream(lane), '{GROUP}')) do
    if is_on(host, consumer[2]) then entries, workers = entries + consumer[4], workers + 1 end
  end
  return entries, workers
end
local function crowd(host, job)
  local lane, apis = redis.call('HGET', job, 'lane') or 'quick', 0
  local jobs, workers = taken_on(host, lane)
  if lane ~= 'long' then jobs = jobs + taken_on(host, 'long') end
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', prefix .. 'queue:busy', now, '+inf')) do
    if is_on(host, name) then apis = apis + 1 end
  end
  return {{jobs, workers, apis}}
end
"""
_ADD = "for at = 3, #ARGV do enqueue(ARGV[2], ARGV[at]) end"
_REMOVE = "dequeue(ARGV[2], ARGV[3], ARGV[4])"
_REPORT_BUSY = """
redis.call('ZADD', prefix .. 'queue:busy', now + 0.5, ARGV[2])
redis.call('ZREMRANGEBYSCORE', prefix .. 'queue:busy', 0, now)
redis.call('EXPIRE', prefix .. 'queue:busy', 2)
"""
# The key is the one that earlier versions use, so that either counts the other's workers during an upgrade.
_WORKERS = "local workers, oldest = prefix .. 'queue:quick:workers', now - 10\n"
_NAMES = "return redis.call('ZRANGEBYSCORE', workers, oldest, '+inf')"
_LEAVE = "redis.call('ZREM', workers, ARGV[2])"
# A stream remembers every worker that has ever read it.
_REPORT_ALIVE = f"""
redis.call('ZADD', workers, now, ARGV[2])
redis.call('ZREMRANGEBYSCORE', workers, 0, oldest)
for at = 3, #ARGV do
  for _, consumer in ipairs(redis.pcall('XINFO', 'CONSUMERS', stream(ARGV[at]), '{GROUP}')) do
    local name, pending = consumer[2], consumer[4]
    if pending == 0 and not redis.call('ZSCORE', workers, name) then
      redis.call('XGROUP', 'DELCONSUMER', stream(ARGV[at]), '{GROUP}', name)
    end
  end
end
"""


class Delivery(NamedTuple):
    entry: bytes
    queued_id: str  # of a job, or of a part of one


class Queues:
    def __init__(self, store: Store) -> None:
        self._redis, self._line, self._name = store.redis, store.line, f"{HOST}{os.getpid()}"
        self._streams = {lane: f"{store.prefix}queue:stream:{lane}" for lane in LANES}
        self._add, self._remove = (store.script(QUEUE_FUNCTIONS + text) for text in (_ADD, _REMOVE))
        self._report_busy = store.script(_REPORT_BUSY)
        self._names, self._leave, self._report_alive = (
            store.script(QUEUE_FUNCTIONS + _WORKERS + text) for text in (_NAMES, _LEAVE, _REPORT_ALIVE)
        )

    async def add(self, lane: Lane, *queued_ids: str) -> None:
        await self._add(lane, *queued_ids)

    async def take(self, lane: Lane, seconds: float) -> Delivery | None:
        """The oldest entry that no worker has had, waiting so long for one."""
        options = "GROUP", GROUP, self._name, "COUNT", 1, "BLOCK", round(1000 * seconds), "STREAMS", self._streams[lane]
        if not (found := await self._reading(lane, partial(self._line.call, "XREADGROUP", *options, ">"))):
            return None
        # Entries by stream are a mapping or pairs, as the protocol's version has it.
        (((entry, (_, queued_id)),),) = dict(found).values()
        return Delivery(entry, queued_id.decode())

    async def take_lapsed(self, lane: Lane, lease_seconds: float) -> Delivery | None:
        """An entry whose lease has run out. Redis looks at ten a call, and says where to go on from."""
        claim = partial(self._redis.xautoclaim, self._streams[lane], GROUP, self._name, round(1000 * lease_seconds))
        cursor = _FROM_THE_START
        while True:
            cursor, entries, *_ = await self._reading(lane, partial(claim, cursor, 1))
            if entries or cursor == _FROM_THE_START:
                return Delivery(entries[0][0], entries[0][1][b"id"].decode()) if entries else None

    async def renew(self, lane: Lane, deliveries: Collection[Delivery]) -> None:
        entries = [delivery.entry for delivery in deliveries]
        await self._redis.xclaim(self._streams[lane], GROUP, self._name, 0, entries, justid=True)

    async def remove(self, lane: Lane, delivery: Delivery) -> None:
        await self._remove(lane, delivery.queued_id, delivery.entry)

    async def report_alive(self) -> None:
        """Count this process among the workers, and forget those that are gone."""
        await self._report_alive(self._name, *LANES)

    async def report_busy(self) -> None:
        """Count this process, for half a second, among the APIs that prices keep busy."""
        await self._report_busy(self._name)

    async def leave(self) -> None:
        await self._leave(self._name)

    async def worker_names(self) -> list[str]:
        """Those seen in the last 10 seconds."""
        return [name.decode() for name in await self._names()]

    async def _reading(self, lane: Lane, read: Callable[[], Awaitable[Any]]) -> Any:
        """Whoever first finds that a stream has no group makes it."""
        try:
            return await read()
        except ResponseError as error:
            if not str(error).startswith("NOGROUP"):
                raise
        with suppress(ResponseError):  # another worker was quicker, or else the read says what is wrong
            await self._redis.xgroup_create(self._streams[lane], GROUP, "0", mkstream=True)
        return await read()

"""A job's request, state and result. The queue holds only its id."""

import hashlib
from dataclasses import dataclass
from typing import Any, Literal

import orjson

from app.callers import caller
from app.limits import MAX_ATTEMPTS
from app.problems import Problem
from app.request_id import request_id
from app.store.connection import FORMAT, LIST_PAGE, Store, check_format, new_id, timestamp
from app.store.crowding import Crowd
from app.store.holding import HOLDING, Claim
from app.store.queues import HOST, QUEUE_FUNCTIONS, Lane

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
_HEAD = (
    "format", "id", "kind", "status", "progress", "attempts", "created_at", "started_at", "finished_at", "author",
    "error",
)  # fmt: skip

_CREATE = """
local id, once, digest, most_open = ARGV[2], ARGV[3], ARGV[4], tonumber(ARGV[5])
if redis.call('EXISTS', prefix .. 'job:' .. id) == 1 then return id end
local first = once ~= '' and redis.call('GET', prefix .. 'once:' .. once)
if first and redis.call('EXISTS', prefix .. 'job:' .. first) == 1 then return first end
local fitted = ARGV[14] ~= '' and redis.call('GET', prefix .. 'fit:' .. ARGV[14])
if fitted and redis.call('EXISTS', prefix .. 'set:' .. fitted) == 1 then return '' end
if redis.call('ZCARD', prefix .. 'jobs:open') >= most_open then return nil end
require_room()
redis.call('HSET', prefix .. 'job:' .. id, 'id', id, 'status', 'queued', 'progress', 0, 'attempts', 0,
  'once', once, 'digest', digest, 'format', ARGV[6], 'kind', ARGV[7], 'lane', ARGV[8], 'request_id', ARGV[9],
  'created_at', ARGV[10], 'request', ARGV[11], 'pinned', ARGV[12])
if ARGV[13] ~= '' then redis.call('HSET', prefix .. 'job:' .. id, 'author', ARGV[13]) end
if ARGV[14] ~= '' then redis.call('HINCRBY', prefix .. 'fits:totals', 'misses', 1) end
local count = (#ARGV - 15) / 2
if count > 0 then
  redis.call('HSET', prefix .. 'job:' .. id, 'parts', count, 'sent', ARGV[15])
  redis.call('HSET', prefix .. 'parts:' .. id, 'format', ARGV[6], 'next', 0, 'seconds', 0)
  for part = 0, count - 1 do
    redis.call('HSET', prefix .. 'parts:' .. id, 'about:' .. part, ARGV[16 + 2 * part], 'work:' .. part,
      ARGV[17 + 2 * part])
  end
end
if once ~= '' then redis.call('SET', prefix .. 'once:' .. once, id) end
redis.call('ZADD', prefix .. 'jobs', now, id)
redis.call('ZADD', prefix .. 'jobs:queued', now, id)
redis.call('ZADD', prefix .. 'jobs:open', now + 2, id)
enqueue(ARGV[8], id)
return id
"""
_EXISTS = "return redis.call('EXISTS', prefix .. 'job:' .. ARGV[2])"
IF_OPEN = f"""{QUEUE_FUNCTIONS}
local id = ARGV[2]
local key = prefix .. 'job:' .. id
local status = redis.call('HGET', key, 'status')
if status ~= 'queued' and status ~= 'running' then
  upkeep('ZREM', prefix .. 'jobs:open', id)
  upkeep('ZREM', prefix .. 'jobs:queued', id)
  return nil
end
{HOLDING}"""
_BEGIN = """
local in_parts = redis.call('HEXISTS', key, 'parts') == 1
local starts = status == 'queued' or not in_parts
if starts then
  if not take(key, '', ARGV[3]) then return 0 end
  redis.call('HSET', key, 'status', 'running', 'progress', 0, 'started_at', ARGV[4])
  redis.call('ZREM', prefix .. 'jobs:queued', id)
end
return {starts and 1 or 0, crowd(ARGV[5], key),
  unpack(redis.call('HMGET', key, 'format', 'kind', 'request', 'pinned', 'attempts', 'parts', 'request_id', 'author'))}
"""
_REPORT = """
if not holds(key, '', ARGV[3]) then return nil end
if tonumber(ARGV[4]) > tonumber(redis.call('HGET', key, 'progress')) then upkeep('HSET', key, 'progress', ARGV[4]) end
return crowd(ARGV[5], key)
"""
_RELEASE = """
if let_go(key, '', ARGV[3], ARGV[4]) then
  redis.call('HSET', key, 'status', 'queued', 'progress', 0)
  redis.call('ZADD', prefix .. 'jobs:queued', redis.call('ZSCORE', prefix .. 'jobs', id) or now, id)
end
"""
# It frees memory before it takes any, and a full Redis lets such a script finish.
JOB_FUNCTIONS = """
local function finish(id, outcome, ttl, ...)
  local key = prefix .. 'job:' .. id
  redis.call('HDEL', key, 'pinned', 'holder', 'doubted')
  if redis.call('HEXISTS', key, 'parts') == 1 then redis.call('HDEL', key, 'request') end
  redis.call('UNLINK', prefix .. 'parts:' .. id, prefix .. 'dealt:' .. id)
  redis.call('HSET', key, 'status', outcome, ...)
  expire('jobs', id, ttl, key, prefix .. 'once:' .. redis.call('HGET', key, 'once'))
  redis.call('ZREM', prefix .. 'jobs:open', id)
  redis.call('ZREM', prefix .. 'jobs:queued', id)
  dequeue(redis.call('HGET', key, 'lane') or 'quick', id, entry_of(id))
  redis.call('HINCRBY', prefix .. 'jobs:totals', outcome, 1)
  forget_expired('jobs')
  local small_result = outcome == 'succeeded' and redis.call('HSTRLEN', key, 'result') <= 65536
  local result = small_result and redis.call('HGET', key, 'result') or ''
  redis.call('PUBLISH', prefix .. 'jobs:finished', id .. ' ' .. result)
  return 1
end
"""
_FINISH = JOB_FUNCTIONS + "return finish(id, unpack(ARGV, 3))"
_DUE = """
forget_expired('jobs')
forget_expired('sets')
for _, id in ipairs(redis.call('ZRANGEBYSCORE', prefix .. 'jobs:open', 0, now, 'LIMIT', 0, 200)) do
  redis.call('ZADD', prefix .. 'jobs:open', now + ARGV[2], id)
  enqueue(redis.call('HGET', prefix .. 'job:' .. id, 'lane') or 'quick', id)
end
"""
_BACKLOG = """
local oldest = redis.call('ZRANGE', prefix .. 'jobs:queued', 0, 0, 'WITHSCORES')[2] or now
return {redis.call('ZCARD', prefix .. 'jobs:queued'), tostring(math.max(now - oldest, 0))}
"""


@dataclass(frozen=True)
class JobRecord:
    id: str
    kind: str
    status: str
    progress: float
    attempts: int
    created_at: str
    started_at: str | None
    finished_at: str | None
    author: str | None = None
    error: bytes | None = None
    result: bytes | None = None

    @property
    def is_finished(self) -> bool:
        return self.status not in ("queued", "running")

    def as_reply(self) -> dict[str, Any]:
        return vars(self) | {name: orjson.Fragment(getattr(self, name) or b"null") for name in ("error", "result")}


@dataclass(frozen=True)
class JobWork:
    """What a worker needs."""

    kind: str
    request: bytes
    pinned: dict[str, Any]
    attempts: int
    in_parts: bool
    starts: bool  # false for a job in parts that is only being checked on
    request_id: str | None
    author: str | None
    crowd: Crowd


@dataclass(frozen=True)
class Split:
    """A request cut up, so that no worker has to read the whole of it."""

    shared: bytes  # what every part needs
    parts: list[tuple[bytes, bytes]]  # a few words about each, which outlive its failure, and its work


@dataclass(frozen=True)
class Idempotency:
    """Hashes of a client's key and of the request that it came with."""

    key: str
    request: str

    @classmethod
    def of(cls, key: str, kind: str, body: bytes) -> "Idempotency":
        return cls(hashlib.sha256(key.encode()).hexdigest(), f"{kind}:{hashlib.sha256(body).hexdigest()}")


class JobRecords:
    def __init__(self, store: Store) -> None:
        self._store, self._redis, self._prefix = store, store.redis, store.prefix
        self._create = store.script(QUEUE_FUNCTIONS + _CREATE, replicated=True)
        self._exists = store.script(_EXISTS, replicated=True)
        self._due, self._backlog = map(store.script, (QUEUE_FUNCTIONS + _DUE, _BACKLOG))
        self._begin, self._report, self._release, self._finish = (
            store.script(IF_OPEN + text) for text in (_BEGIN, _REPORT, _RELEASE, _FINISH)
        )
        self._list = store.script(LIST_PAGE)
        self.finished_channel = f"{store.prefix}jobs:finished"

    async def create(
        self, kind: str, request: bytes, pinned: dict[str, Any], once: Idempotency | None, lane: Lane,
        split: Split | None = None, fit_key: str = "",
    ) -> str:  # fmt: skip
        """Record and queue a job. Return its id, or that of the first job with this idempotency key.

        If the cache has a fit under `fit_key`, nothing is recorded, and the id is empty.
        """
        settings, fresh = self._store.settings, new_id("job")
        shared, sent, parts = (request, b"", []) if split is None else (split.shared, request, split.parts)
        job_id = await self._create(
            fresh, once.key if once else "", once.request if once else "", settings.max_open_jobs,
            FORMAT, kind, lane, request_id.get() or "", timestamp(), shared, orjson.dumps(pinned),
            caller.get().name or "", fit_key, sent, *(piece for part in parts for piece in part),
        )  # fmt: skip
        if job_id is None:
            raise Problem("busy", f"{settings.max_open_jobs:,} jobs are already open. Retry later, or add workers.")
        return (once and job_id.decode() not in (fresh, "") and await self.first_with(once)) or str(job_id.decode())

    async def first_with(self, once: Idempotency) -> str | None:
        job_id = await self._redis.get(f"{self._prefix}once:{once.key}")
        digest = job_id and await self._redis.hget(f"{self._prefix}job:{job_id.decode()}", "digest")
        if digest and digest.decode() != once.request:
            raise Problem("idempotency_key_reused", "This Idempotency-Key came with another request. Use a new key.")
        # The first try may have been refused for want of replicas, and this one must not acknowledge it unconfirmed.
        is_there = digest and (not self._store.settings.redis_replicas or await self._exists(job_id))
        return job_id.decode() if is_there else None

    async def find(self, job_id: str) -> JobRecord | None:
        record = await self._redis.hmget(f"{self._prefix}job:{job_id}", (*_HEAD, "result"))
        return _parse(record) if record[0] else None

    async def request_of(self, job_id: str) -> bytes | None:
        """As it was sent. Format 1 did not keep that of a job in parts, nor any once its job had ended."""
        parts, request, sent = await self._redis.hmget(f"{self._prefix}job:{job_id}", ("parts", "request", "sent"))
        kept: bytes | None = sent if parts else request
        return kept

    async def page(self, offset: int, limit: int) -> tuple[int, list[JobRecord]]:
        """How many jobs there are, and some of them, newest first, without their results."""
        total, records = await self._list("jobs", "job", offset, limit, *_HEAD)
        return total, [_parse(record) for record in records]

    async def begin(self, job_id: str, token: str) -> JobWork | Claim | None:
        """Take a job and count an attempt, unless it has already ended. A job in parts starts only once."""
        record = await self._begin(job_id, token, timestamp(), HOST)
        if not record:
            return None if record is None else Claim.HELD
        starts, crowd, found_format, kind, request, pinned, attempts, parts, asked_by, author = record
        check_format(found_format, "This job")
        return JobWork(
            kind.decode(), request, orjson.loads(pinned), int(attempts), bool(parts), bool(starts),
            asked_by.decode() if asked_by else None, author and author.decode(), Crowd(*crowd),
        )  # fmt: skip

    async def report(self, job_id: str, token: str, progress: float) -> Crowd | None:
        """Record progress. None means that the job is no longer wanted of this holder."""
        crowd = await self._report(job_id, token, progress, HOST)
        return Crowd(*crowd) if crowd else None

    async def release(self, job_id: str, token: str, *, refund: bool) -> None:
        """Put a job back for any worker. With `refund`, the attempt is not counted."""
        await self._release(job_id, token, int(refund))

    async def succeed(self, job_id: str, result: bytes) -> bool:
        """This and `fail` say whether it was they that ended the job."""
        return await self._end(job_id, "succeeded", "result", result, "progress", 1)

    async def fail(self, job_id: str, problem: Problem) -> bool:
        # The delivery that finds the attempts used up is not itself one.
        attempts = ("attempts", MAX_ATTEMPTS) if problem.code == "worker_died" else ()
        return await self._end(job_id, "failed", "error", problem.details().model_dump_json(), *attempts)

    async def cancel(self, job_id: str) -> None:
        await self._end(job_id, "cancelled")

    async def check_on_open_jobs(self, next_check_seconds: float) -> None:
        """Queue the open jobs that the queue has lost. Each is then not looked at again for a while.

        This also clears the indexes of what has expired.
        """
        await self._due(next_check_seconds)

    async def backlog(self) -> tuple[int, float]:
        """How many jobs wait for a worker, and the age of the oldest in seconds."""
        count, seconds = await self._backlog()
        return count, float(seconds)

    async def counts(self) -> tuple[int, dict[str, int]]:
        """The jobs now open, and the totals that have ended, by status."""
        totals = await self._redis.hgetall(f"{self._prefix}jobs:totals")
        open_now = await self._redis.zcard(f"{self._prefix}jobs:open")
        return open_now, {status.decode(): int(count) for status, count in totals.items()}

    async def _end(self, job_id: str, status: Status, *fields: object) -> bool:
        ttl = self._store.settings.job_ttl_seconds
        return bool(await self._finish(job_id, status, ttl, "finished_at", timestamp(), *fields))


def _parse(record: list[Any]) -> JobRecord:
    check_format(record[0], "A job")
    job_id, kind, status, progress, attempts, *rest = (cell and cell.decode() for cell in record[1:10])
    return JobRecord(job_id, kind, status, float(progress), int(attempts), *rest, *record[10:])

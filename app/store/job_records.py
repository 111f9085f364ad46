"""A job's request, state and result. The queue holds only its id."""

import hashlib
from dataclasses import dataclass
from typing import Any, Literal

import orjson

from app.problems import Problem
from app.store.connection import FORMAT, LIST_PAGE, Store, check_format, new_id, timestamp

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
_HEAD = ("format", "id", "kind", "status", "progress", "attempts", "created_at", "started_at", "finished_at", "error")

_NOW = "local now = redis.call('TIME'); now = now[1] + now[2] / 1e6\n"
_CREATE = """
local id, once, digest, most_open, ttl = ARGV[2], ARGV[3], ARGV[4], tonumber(ARGV[5]), tonumber(ARGV[6])
if redis.call('EXISTS', prefix .. 'job:' .. id) == 1 then return id end
local first = once ~= '' and redis.call('GET', prefix .. 'once:' .. once)
if first and redis.call('EXISTS', prefix .. 'job:' .. first) == 1 then return first end
if redis.call('ZCARD', prefix .. 'jobs:open') >= most_open then return nil end
redis.call('HSET', prefix .. 'job:' .. id, 'id', id, 'status', 'queued', 'progress', 0, 'attempts', 0,
  'once', once, 'digest', digest, 'format', ARGV[7], 'kind', ARGV[8], 'created_at', ARGV[9], 'request', ARGV[10],
  'pinned', ARGV[11])
local count = (#ARGV - 11) / 2
if count > 0 then
  redis.call('HSET', prefix .. 'job:' .. id, 'parts', count)
  redis.call('HSET', prefix .. 'parts:' .. id, 'format', ARGV[7], 'next', 0, 'seconds', 0)
  for part = 0, count - 1 do
    redis.call('HSET', prefix .. 'parts:' .. id, 'about:' .. part, ARGV[12 + 2 * part], 'work:' .. part,
      ARGV[13 + 2 * part])
  end
end
if once ~= '' then redis.call('SET', prefix .. 'once:' .. once, id) end
redis.call('ZADD', prefix .. 'jobs', now, id)
redis.call('ZADD', prefix .. 'jobs:open', now + 2, id)
for _, old in ipairs(redis.call('ZRANGEBYSCORE', prefix .. 'jobs', 0, now - ttl, 'LIMIT', 0, 20)) do
  if redis.call('EXISTS', prefix .. 'job:' .. old) == 0 then redis.call('ZREM', prefix .. 'jobs', old) end
end
return id
"""
IF_OPEN = f"""{_NOW}
local id = ARGV[2]
local key = prefix .. 'job:' .. id
local status = redis.call('HGET', key, 'status')
if status ~= 'queued' and status ~= 'running' then
  redis.call('ZREM', prefix .. 'jobs:open', id)
  return nil
end
"""
_BEGIN = """
if status == 'queued' or redis.call('HEXISTS', key, 'parts') == 0 then
  redis.call('HSET', key, 'status', 'running', 'progress', 0, 'started_at', ARGV[3])
  redis.call('HINCRBY', key, 'attempts', 1)
end
return redis.call('HMGET', key, 'format', 'kind', 'request', 'pinned', 'attempts', 'parts')
"""
_REPORT = """
if tonumber(ARGV[3]) > tonumber(redis.call('HGET', key, 'progress')) then
  redis.call('HSET', key, 'progress', ARGV[3])
end
return 1
"""
_RELEASE = """
if status == 'running' then
  redis.call('HSET', key, 'status', 'queued', 'progress', 0)
  redis.call('HINCRBY', key, 'attempts', -1)
  redis.call('ZADD', prefix .. 'jobs:open', now + 1, id)
end
"""
_FINISH = """
local outcome, ttl = ARGV[3], ARGV[4]
if outcome == 'cancelled' and redis.call('HEXISTS', key, 'committed') == 1 then return nil end
redis.call('HSET', key, 'status', outcome, unpack(ARGV, 5))
redis.call('HDEL', key, 'request', 'pinned')
redis.call('UNLINK', prefix .. 'parts:' .. id, prefix .. 'dealt:' .. id)
redis.call('EXPIRE', key, ttl)
redis.call('EXPIRE', prefix .. 'once:' .. redis.call('HGET', key, 'once'), ttl)
redis.call('ZREM', prefix .. 'jobs:open', id)
redis.call('HINCRBY', prefix .. 'jobs:totals', outcome, 1)
local small_result = outcome == 'succeeded' and redis.call('HSTRLEN', key, 'result') <= 65536
local result = small_result and redis.call('HGET', key, 'result') or ''
redis.call('PUBLISH', prefix .. 'jobs:finished', id .. ' ' .. result)
"""
_DUE = """
local ids = redis.call('ZRANGEBYSCORE', prefix .. 'jobs:open', 0, now, 'LIMIT', 0, 200)
for _, id in ipairs(ids) do redis.call('ZADD', prefix .. 'jobs:open', now + ARGV[2], id) end
return ids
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
        self._create, self._due = (store.script(_NOW + text) for text in (_CREATE, _DUE))
        self._begin, self._report, self._release, self._finish = (
            store.script(IF_OPEN + text) for text in (_BEGIN, _REPORT, _RELEASE, _FINISH)
        )
        self._list = store.script(LIST_PAGE)
        self.finished_channel = f"{store.prefix}jobs:finished"

    async def create(self, kind: str, request: bytes | Split, pinned: dict[str, Any], once: Idempotency | None) -> str:
        """Record a job and return its id, or that of the first job with this idempotency key."""
        settings, fresh = self._store.settings, new_id("job")
        shared, parts = (request.shared, request.parts) if isinstance(request, Split) else (request, [])
        job_id = await self._create(
            fresh, once.key if once else "", once.request if once else "", settings.max_open_jobs,
            settings.job_ttl_seconds, FORMAT, kind, timestamp(), shared, orjson.dumps(pinned),
            *(piece for part in parts for piece in part),
        )  # fmt: skip
        if job_id is None:
            raise Problem("busy", f"{settings.max_open_jobs:,} jobs are already open. Retry later, or add workers.")
        return (once and job_id.decode() != fresh and await self.first_with(once)) or str(job_id.decode())

    async def first_with(self, once: Idempotency) -> str | None:
        job_id = await self._redis.get(f"{self._prefix}once:{once.key}")
        digest = job_id and await self._redis.hget(f"{self._prefix}job:{job_id.decode()}", "digest")
        if digest and digest.decode() != once.request:
            raise Problem("idempotency_key_reused", "This Idempotency-Key came with another request. Use a new key.")
        return job_id.decode() if digest else None

    async def find(self, job_id: str) -> JobRecord | None:
        record = await self._redis.hmget(f"{self._prefix}job:{job_id}", (*_HEAD, "result"))
        return _parse(record) if record[0] else None

    async def page(self, offset: int, limit: int) -> tuple[int, list[JobRecord]]:
        """How many jobs there are, and some of them, newest first, without their results."""
        total, records = await self._list("jobs", "job:", offset, limit, *_HEAD)
        return total, [_parse(record) for record in records]

    async def begin(self, job_id: str) -> JobWork | None:
        """Count an attempt, unless the job has already ended. A job in parts starts only once."""
        record = await self._begin(job_id, timestamp())
        if not record:
            return None
        check_format(record[0], "This job")
        return JobWork(record[1].decode(), record[2], orjson.loads(record[3]), int(record[4]), bool(record[5]))

    async def report(self, job_id: str, progress: float) -> bool:
        """Record progress, and say whether the job is still wanted."""
        return bool(await self._report(job_id, progress))

    async def release(self, job_id: str) -> None:
        """Put a job back for another worker, without counting the attempt."""
        await self._release(job_id)

    async def succeed(self, job_id: str, result: bytes) -> None:
        await self._end(job_id, "succeeded", "result", result, "progress", 1)

    async def fail(self, job_id: str, problem: Problem) -> None:
        await self._end(job_id, "failed", "error", problem.details().model_dump_json())

    async def cancel(self, job_id: str) -> None:
        await self._end(job_id, "cancelled")

    async def due_for_a_check(self, next_check_seconds: float) -> list[str]:
        """Open jobs that the queue may have lost. Each is handed to one caller, and then not again for a while."""
        return [job_id.decode() for job_id in await self._due(next_check_seconds)]

    async def counts(self) -> tuple[int, dict[str, int]]:
        """The jobs now open, and the totals that have ended, by status."""
        totals = await self._redis.hgetall(f"{self._prefix}jobs:totals")
        open_now = await self._redis.zcard(f"{self._prefix}jobs:open")
        return open_now, {status.decode(): int(count) for status, count in totals.items()}

    async def _end(self, job_id: str, status: Status, *fields: object) -> None:
        await self._finish(job_id, status, self._store.settings.job_ttl_seconds, "finished_at", timestamp(), *fields)


def _parse(record: list[Any]) -> JobRecord:
    check_format(record[0], "A job")
    job_id, kind, status, progress, attempts, created, started, finished = (x and x.decode() for x in record[1:9])
    return JobRecord(job_id, kind, status, float(progress), int(attempts), created, started, finished, *record[9:])

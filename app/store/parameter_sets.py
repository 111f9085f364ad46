"""Parameter sets: immutable records, versioned under a name, and found again by the request that made them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import orjson

from app.problems import Problem, shorten
from app.store.connection import FORMAT, LIST_PAGE, Store, check_format, new_id, timestamp
from app.store.job_records import JOB_FUNCTIONS, JobRecords
from app.store.names import ID_PREFIX, split_ref

_HEAD = ("format", "id", "name", "version", "created_at", "model")
_ALL = (*_HEAD, "market", "fit")

SET_FUNCTIONS = f"""
local function whole(id) return redis.call('HMGET', prefix .. 'set:' .. id, {", ".join(map(repr, _ALL))}) end
local function exists(id) return id and redis.call('EXISTS', prefix .. 'set:' .. id) == 1 end
local function resolve(id, name, version)
  if id ~= '' then return id end
  if version == '' then return redis.call('ZREVRANGE', prefix .. 'name:' .. name, 0, 0)[1] end
  return redis.call('ZRANGEBYSCORE', prefix .. 'name:' .. name, version, version)[1]
end
local function last_version(name) return tonumber(redis.call('HGET', prefix .. 'versions', name) or 0) end
local function enlist(id, name, version, ttl, ...)
  local key = prefix .. 'set:' .. id
  redis.call('ZADD', prefix .. 'sets', redis.call('INCR', prefix .. 'sets:count'), id)
  if name == '' then return expire('sets', id, ttl, key, ...) end
  redis.call('HSET', key, 'name', name, 'version', version)
  redis.call('HSET', prefix .. 'versions', name, math.max(version, last_version(name)))
  redis.call('ZADD', prefix .. 'name:' .. name, version, id)
end
"""
_READ = """
local id = resolve(ARGV[2], ARGV[3], ARGV[4])
return exists(id) and redis.call('HMGET', prefix .. 'set:' .. id, unpack(ARGV, 5))
"""
# A job's new set and its result are one write, so that no crash or cancel can come between them.
_SAVE = """
local id, name, fit_key, ttl, job, job_ttl, head, tail = unpack(ARGV, 2, 9)
if job ~= '' and redis.call('HGET', prefix .. 'job:' .. job, 'status') ~= 'running' then return nil end
local same = fit_key ~= '' and redis.call('GET', prefix .. 'fit:' .. fit_key)
if not exists(id) and exists(same) and (name == '' or resolve('', name, '') == same) then id = same end
if exists(id) then return whole(id) end
if job == '' then require_room() end
local version, created_at = last_version(name) + 1, ARGV[10]
redis.call('HSET', prefix .. 'set:' .. id, 'id', id, 'fit_key', fit_key, 'created_at', created_at, unpack(ARGV, 11))
if fit_key ~= '' then redis.call('SET', prefix .. 'fit:' .. fit_key, id) end
enlist(id, name, version, ttl, prefix .. 'fit:' .. fit_key)
if job == '' then return whole(id) end
local result = head .. '"version":' .. (name == '' and 'null' or version) .. tail
return finish(job, 'succeeded', job_ttl, 'finished_at', created_at, 'result', result, 'progress', 1)
"""
# An unnamed set that is handed out again must not expire a moment later.
_RECALL = """
local fit, ttl = prefix .. 'fit:' .. ARGV[2], tonumber(ARGV[3])
local id = redis.call('GET', fit)
upkeep('HINCRBY', prefix .. 'fits:totals', exists(id) and 'hits' or 'misses', 1)
if not exists(id) then return nil end
if redis.call('TTL', fit) >= 0 then pcall(expire, 'sets', id, ttl, prefix .. 'set:' .. id, fit) end
return whole(id)
"""
_DELETE = """
local ids = {resolve(ARGV[2], ARGV[3], ARGV[4])}
if ARGV[2] == '' and ARGV[4] == '' then ids = redis.call('ZRANGE', prefix .. 'name:' .. ARGV[3], 0, -1) end
local deleted = 0
for _, id in ipairs(ids) do
  local name, fit_key = unpack(redis.call('HMGET', prefix .. 'set:' .. id, 'name', 'fit_key'))
  if name then redis.call('ZREM', prefix .. 'name:' .. name, id) end
  if fit_key and redis.call('GET', prefix .. 'fit:' .. fit_key) == id then
    redis.call('DEL', prefix .. 'fit:' .. fit_key)
  end
  redis.call('ZREM', prefix .. 'sets', id)
  redis.call('ZREM', prefix .. 'sets:expiring', id)
  deleted = deleted + redis.call('DEL', prefix .. 'set:' .. id)
end
return deleted
"""


@dataclass(frozen=True)
class Contents:
    """A set's parts, as JSON. They go from worker to Redis to client without being parsed."""

    model: bytes
    market: bytes = b"null"
    fit: bytes = b"null"


@dataclass(frozen=True)
class StoredSet:
    id: str
    name: str | None
    version: int | None
    created_at: str
    contents: Contents

    def summary(self) -> dict[str, Any]:
        head = {"id": self.id, "name": self.name, "version": self.version, "created_at": self.created_at}
        return head | {"model": orjson.Fragment(self.contents.model)}

    def whole(self) -> dict[str, Any]:
        rest = {"market": orjson.Fragment(self.contents.market), "fit": orjson.Fragment(self.contents.fit)}
        return self.summary() | rest

    def to_json(self, *, cached: bool = False) -> bytes:
        return orjson.dumps(self.summary() | {"cached": cached} | self.whole())

    def as_result(self, *, cached: bool) -> bytes:
        """An estimate, which has no market, answers as it would with no name, and says where it is kept."""
        if self.contents.market != b"null":
            return self.to_json(cached=cached)
        return orjson.dumps(self.summary() | {"cached": cached} | orjson.loads(self.contents.fit))


# Always there, and never stored, so that the examples of the API work on an empty store.
SAMPLE_SET = StoredSet(
    "ps_example",
    None,
    None,
    "2026-01-02T00:00:00.000Z",
    Contents(b'{"type":"heston","v0":0.04,"kappa":1.5,"theta":0.05,"sigma":0.6,"rho":-0.7}'),
)


def set_not_found(ref: str) -> Problem:
    return Problem(
        "parameter_set_not_found",
        f"No parameter set is {shorten(ref)!r}. GET /v1/parameter-sets lists those there are; unnamed ones expire.",
    )


class ParameterSets:
    def __init__(self, store: Store) -> None:
        self._store, self._jobs = store, JobRecords(store)
        self._read, self._save, self._recall, self._delete = (
            store.script(SET_FUNCTIONS + text) for text in (_READ, JOB_FUNCTIONS + _SAVE, _RECALL, _DELETE)
        )
        self._list = store.script(LIST_PAGE)

    async def find(self, ref: str, *, model_only: bool = False) -> StoredSet | None:
        if ref == SAMPLE_SET.id:
            return SAMPLE_SET
        record = await self._read(*split_ref(ref), *(_HEAD if model_only else _ALL))
        return parse_set(record) if record else None

    async def mark(self, model: bytes, name: str, idempotency_key: str | None) -> StoredSet:
        """Store a name's next version. Its id is made from the key, so that a retry stores nothing new."""
        set_id = new_id("ps")
        if idempotency_key is not None:
            set_id = ID_PREFIX + hashlib.sha256(f"{name}@{idempotency_key}".encode()).hexdigest()[:24]
        stored = await self._put_new(set_id, Contents(model), name)
        if stored.contents.model != model:
            raise Problem("idempotency_key_reused", "This Idempotency-Key came with another model. Use a new key.")
        return stored

    async def finish_job(self, job_id: str, contents: Contents, name: str | None, fit_key: str) -> bool:
        """Store a job's fit, unless the same is already the name's latest version, and end the job with it.

        False means that the job was not running, and nothing was stored.
        """
        fit = StoredSet(job_id.replace("job_", ID_PREFIX), name, None, timestamp(), contents)
        # Only Redis knows the version, and fills it in. A name cannot hold this text, since its quotes are escaped.
        around_version = fit.as_result(cached=False).split(b'"version":null', 1)
        saved = await self._put(fit, fit_key, (job_id, self._store.settings.job_ttl_seconds, *around_version))
        if isinstance(saved, list):
            return await self._jobs.succeed(job_id, parse_set(saved).as_result(cached=True))
        return bool(saved)

    async def reuse(self, fit_key: str, name: str | None) -> StoredSet | None:
        """An earlier fit of the same request. If the name has moved on since, the fit becomes its latest again."""
        record = await self._recall(fit_key, self._store.settings.unnamed_set_ttl_seconds)
        if record is None:
            return None
        earlier = parse_set(record)
        return earlier if name is None else await self._put_new(new_id("ps"), earlier.contents, name, fit_key)

    async def cache_counts(self) -> tuple[int, int]:
        """How many calibrations were answered from an earlier fit, and how many were not."""
        hits, misses = await self._store.redis.hmget(f"{self._store.prefix}fits:totals", ("hits", "misses"))
        return int(hits or 0), int(misses or 0)

    async def delete(self, ref: str) -> bool:
        """Delete one set, or for a bare name, every version."""
        return ref == SAMPLE_SET.id or bool(await self._delete(*split_ref(ref)))

    async def page(self, name: str | None, offset: int, limit: int) -> tuple[int, list[StoredSet]]:
        """How many sets there are, and some of them, newest first, without their markets and fits."""
        total, records = await self._list("sets" if name is None else f"name:{name}", "set", offset, limit, *_HEAD)
        return total, [parse_set(record) for record in records]

    async def _put_new(self, set_id: str, contents: Contents, name: str, fit_key: str = "") -> StoredSet:
        return parse_set(await self._put(StoredSet(set_id, name, None, timestamp(), contents), fit_key))

    async def _put(self, new: StoredSet, fit_key: str, job: tuple[object, ...] = ("",) * 4) -> Any:
        fields = (x for pair in {"format": FORMAT, **vars(new.contents)}.items() for x in pair)
        ttl = self._store.settings.unnamed_set_ttl_seconds
        return await self._save(new.id, new.name or "", fit_key, ttl, *job, new.created_at, *fields)


def parse_set(record: list[Any]) -> StoredSet:
    found_format, set_id, name, version, created_at, *contents = record
    check_format(found_format, "A parameter set")
    return StoredSet(
        set_id.decode(), name and name.decode(), version and int(version), created_at.decode(), Contents(*contents)
    )

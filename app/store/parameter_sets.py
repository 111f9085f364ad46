"""Parameter sets: immutable records, versioned under a name, and found again by the request that made them."""

from dataclasses import dataclass
from typing import Any

import orjson

from app.problems import Problem, shorten
from app.store.connection import FORMAT, LIST_PAGE, Store, check_format, new_id, timestamp
from app.store.names import split_ref

_HEAD = ("format", "id", "name", "version", "created_at", "model")
_ALL = (*_HEAD, "market", "fit")

_RESOLVE = """
local function resolve(id, name, version)
  if id ~= '' then return id end
  if version == '' then return redis.call('ZREVRANGE', prefix .. 'name:' .. name, 0, 0)[1] end
  return redis.call('ZRANGEBYSCORE', prefix .. 'name:' .. name, version, version)[1]
end
"""
_READ = """
local id = resolve(ARGV[2], ARGV[3], ARGV[4])
if not id or redis.call('EXISTS', prefix .. 'set:' .. id) == 0 then return nil end
return redis.call('HMGET', prefix .. 'set:' .. id, unpack(ARGV, 5))
"""
_SAVE = f"""
local function whole(id) return redis.call('HMGET', prefix .. 'set:' .. id, {", ".join(map(repr, _ALL))}) end
local id, name, fit_key, job, ttl = ARGV[2], ARGV[3], ARGV[4], ARGV[5], tonumber(ARGV[6])
local key = prefix .. 'set:' .. id
if job ~= '' then
  if redis.call('HGET', prefix .. 'job:' .. job, 'status') ~= 'running' then return nil end
  redis.call('HSET', prefix .. 'job:' .. job, 'committed', 1)
end
if redis.call('EXISTS', key) == 1 then return whole(id) end
local same = fit_key ~= '' and redis.call('GET', prefix .. 'fit:' .. fit_key)
if same and redis.call('EXISTS', prefix .. 'set:' .. same) == 1 and (name == '' or resolve('', name, '') == same) then
  return whole(same)
end
redis.call('HSET', key, 'id', id, 'fit_key', fit_key, unpack(ARGV, 7))
if fit_key ~= '' then redis.call('SET', prefix .. 'fit:' .. fit_key, id) end
redis.call('ZADD', prefix .. 'sets', redis.call('INCR', prefix .. 'sets:count'), id)
local now = tonumber(redis.call('TIME')[1])
if name == '' then
  redis.call('EXPIRE', key, ttl)
  redis.call('EXPIRE', prefix .. 'fit:' .. fit_key, ttl)
  redis.call('ZADD', prefix .. 'sets:expiring', now + ttl + 1, id)
else
  local version = redis.call('HINCRBY', prefix .. 'versions', name, 1)
  redis.call('HSET', key, 'name', name, 'version', version)
  redis.call('ZADD', prefix .. 'name:' .. name, version, id)
end
for _, gone in ipairs(redis.call('ZRANGEBYSCORE', prefix .. 'sets:expiring', 0, now, 'LIMIT', 0, 100)) do
  redis.call('ZREM', prefix .. 'sets', gone)
  redis.call('ZREM', prefix .. 'sets:expiring', gone)
end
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

    def to_json(self, *, cached: bool = False) -> bytes:
        rest = {"market": orjson.Fragment(self.contents.market), "fit": orjson.Fragment(self.contents.fit)}
        return orjson.dumps(self.summary() | {"cached": cached} | rest)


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
        self._store = store
        self._read, self._save, self._delete = (store.script(_RESOLVE + text) for text in (_READ, _SAVE, _DELETE))
        self._list = store.script(LIST_PAGE)

    async def find(self, ref: str, *, model_only: bool = False) -> StoredSet | None:
        if ref == SAMPLE_SET.id:
            return SAMPLE_SET
        record = await self._read(*split_ref(ref), *(_HEAD if model_only else _ALL))
        return _parse(record) if record else None

    async def save(
        self, contents: Contents, name: str | None, *, fit_key: str = "", job_id: str = ""
    ) -> tuple[StoredSet, bool] | None:
        """Store a set. Returns it, and whether the same fit was already there as the name's latest version.

        A job's set has an id made from the job's, so a second delivery stores nothing new. It is stored only while
        the job is running, and the job cannot be cancelled after that. None means that it was not running.
        """
        set_id = job_id.replace("job_", "ps_") if job_id else new_id("ps")
        fields = {"format": FORMAT, "created_at": timestamp(), **vars(contents)}
        ttl = self._store.settings.unnamed_set_ttl_seconds
        saved = await self._save(
            set_id, name or "", fit_key, job_id, ttl, *(x for pair in fields.items() for x in pair)
        )
        if saved is None:
            return None
        stored = _parse(saved)
        return stored, stored.id != set_id

    async def reuse(self, fit_key: str, name: str | None) -> StoredSet | None:
        """An earlier fit of the same request. If the name has moved on since, the fit becomes its latest again."""
        set_id = await self._store.redis.get(f"{self._store.prefix}fit:{fit_key}")
        earlier = await self.find(set_id.decode()) if set_id else None
        if earlier is None or name is None:
            return earlier
        saved = await self.save(earlier.contents, name, fit_key=fit_key)
        return saved[0] if saved else None

    async def delete(self, ref: str) -> bool:
        """Delete one set, or for a bare name, every version."""
        return ref == SAMPLE_SET.id or bool(await self._delete(*split_ref(ref)))

    async def page(self, name: str | None, offset: int, limit: int) -> tuple[int, list[StoredSet]]:
        """How many sets there are, and some of them, newest first, without their markets and fits."""
        total, records = await self._list("sets" if name is None else f"name:{name}", "set:", offset, limit, *_HEAD)
        return total, [_parse(record) for record in records]


def _parse(record: list[Any]) -> StoredSet:
    found_format, set_id, name, version, created_at, *contents = record
    check_format(found_format, "A parameter set")
    return StoredSet(
        set_id.decode(), name and name.decode(), version and int(version), created_at.decode(), Contents(*contents)
    )

"""Parameter sets: immutable records, versioned under a name, and found again by the request that made them."""

import hashlib
from typing import Any

from app.callers import caller
from app.problems import Problem, shorten
from app.store.audit import AUDIT, signature
from app.store.connection import FORMAT, LIST_PAGE, Store, new_id, timestamp
from app.store.job_records import JOB_FUNCTIONS, JobRecords
from app.store.names import ID_PREFIX, is_dated, split_ref
from app.store.queues import QUEUE_FUNCTIONS
from app.store.stored_set import ALL_FIELDS, PRICING_FIELDS, SUMMARY_FIELDS, Contents, StoredSet, parse_set

SET_FUNCTIONS = f"""{AUDIT}
local function whole(id) return redis.call('HMGET', prefix .. 'set:' .. id, {", ".join(map(repr, ALL_FIELDS))}) end
local function exists(id) return id and redis.call('EXISTS', prefix .. 'set:' .. id) == 1 end
local function latest_by(day, versions)
  for first = 0, redis.call('ZCARD', versions) - 1, 100 do
    for _, id in ipairs(redis.call('ZREVRANGE', versions, first, first + 99)) do
      local dated = (redis.call('HGET', prefix .. 'set:' .. id, 'market') or ''):match('"as_of":"(%d+%-%d%d%-%d%d)')
      if dated and dated <= day then return id end
    end
  end
end
local function resolve(id, name, version)
  if id ~= '' then return id end
  if version == '' then return redis.call('ZREVRANGE', prefix .. 'name:' .. name, 0, 0)[1] end
  if version:find('-', 1, true) then return latest_by(version, prefix .. 'name:' .. name) end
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
# A set in format 1 has no scope, which is then read off its fit.
_READ = """
local id = resolve(ARGV[2], ARGV[3], ARGV[4])
if not exists(id) then return nil end
if redis.call('HEXISTS', prefix .. 'set:' .. id, 'scope') == 0 then return whole(id) end
return redis.call('HMGET', prefix .. 'set:' .. id, unpack(ARGV, 5))
"""
# A job's new set, its audit entry and its result are one write, so that no crash or cancel can come between them.
_SAVE = """
local id, name, fit_key, ttl, signed, job, job_ttl, head, tail = unpack(ARGV, 2, 10)
if job ~= '' and redis.call('HGET', prefix .. 'job:' .. job, 'status') ~= 'running' then return nil end
local same = fit_key ~= '' and redis.call('GET', prefix .. 'fit:' .. fit_key)
if not exists(id) and exists(same) and (name == '' or resolve('', name, '') == same) then id = same end
if exists(id) then return whole(id) end
if job == '' then require_room() end
local version = last_version(name) + 1
redis.call('HSET', prefix .. 'set:' .. id, 'id', id, 'fit_key', fit_key, unpack(ARGV, 11))
if fit_key ~= '' then redis.call('SET', prefix .. 'fit:' .. fit_key, id) end
enlist(id, name, version, ttl, prefix .. 'fit:' .. fit_key)
audit('stored', id, signed)
if job == '' then return whole(id) end
local result = head .. '"version":' .. (name == '' and 'null' or version) .. tail
local created_at = redis.call('HGET', prefix .. 'set:' .. id, 'created_at')
return finish(job, 'succeeded', job_ttl, 'finished_at', created_at, 'result', result, 'progress', 1)
"""
# An unnamed set that is handed out again must not expire a moment later. A miss is counted with its job.
_RECALL = """
local fit, ttl = prefix .. 'fit:' .. ARGV[2], tonumber(ARGV[3])
local id = redis.call('GET', fit)
if not exists(id) then return nil end
upkeep('HINCRBY', prefix .. 'fits:totals', 'hits', 1)
if redis.call('TTL', fit) >= 0 then pcall(expire, 'sets', id, ttl, prefix .. 'set:' .. id, fit) end
return whole(id)
"""
# It frees memory before the audit entry takes any, and a full Redis lets such a script finish.
_DELETE = """
local ids = {(resolve(ARGV[2], ARGV[3], ARGV[4]))}
if ARGV[2] == '' and ARGV[4] == '' then ids = redis.call('ZRANGE', prefix .. 'name:' .. ARGV[3], 0, -1) end
local deleted = 0
for _, id in ipairs(ids) do
  redis.call('ZREM', prefix .. 'sets', id)
  redis.call('ZREM', prefix .. 'sets:expiring', id)
  local name, fit_key = unpack(redis.call('HMGET', prefix .. 'set:' .. id, 'name', 'fit_key'))
  if name then redis.call('ZREM', prefix .. 'name:' .. name, id) end
  if fit_key and redis.call('GET', prefix .. 'fit:' .. fit_key) == id then
    redis.call('DEL', prefix .. 'fit:' .. fit_key)
  end
  if exists(id) then audit('deleted', id, ARGV[5]) end
  deleted = deleted + redis.call('DEL', prefix .. 'set:' .. id)
end
return deleted
"""
# (offset, limit, names...) gives the total and a page of their versions, newest first.
_OF_NAMES = f"""
local offset, limit, ids, order, page = tonumber(ARGV[2]), tonumber(ARGV[3]), {{}}, {{}}, {{}}
for at = 4, #ARGV do
  for _, id in ipairs(redis.call('ZRANGE', prefix .. 'name:' .. ARGV[at], 0, -1)) do
    ids[#ids + 1], order[id] = id, tonumber(redis.call('ZSCORE', prefix .. 'sets', id) or 0)
  end
end
table.sort(ids, function(first, second) return order[first] > order[second] end)
for at = offset + 1, math.min(offset + limit, #ids) do
  page[#page + 1] = redis.call('HMGET', prefix .. 'set:' .. ids[at], {", ".join(map(repr, SUMMARY_FIELDS))})
end
return {{#ids, page}}
"""

# Always there, and never stored, so that the examples of the API work on an empty store.
SAMPLE_SET = StoredSet(
    "ps_example",
    None,
    None,
    "2026-01-02T00:00:00.000Z",
    None,
    Contents(b'{"type":"heston","v0":0.04,"kappa":1.5,"theta":0.05,"sigma":0.6,"rho":-0.7}'),
)


def set_not_found(ref: str) -> Problem:
    hint = "GET /v1/parameter-sets lists those there are; unnamed ones expire."
    if is_dated(ref):
        hint = "That takes a version of the name whose market has an as_of on or before that day."
    return Problem("parameter_set_not_found", f"No parameter set is {shorten(ref)!r}. {hint}")


class ParameterSets:
    def __init__(self, store: Store) -> None:
        self._store, self._jobs = store, JobRecords(store)
        self._read, self._recall = (store.script(SET_FUNCTIONS + text) for text in (_READ, _RECALL))
        self._save, self._delete = (
            store.script(SET_FUNCTIONS + text, replicated=True)
            for text in (QUEUE_FUNCTIONS + JOB_FUNCTIONS + _SAVE, _DELETE)
        )
        self._list, self._of_names = store.script(LIST_PAGE), store.script(_OF_NAMES)

    async def find(self, ref: str, *, for_pricing: bool = False) -> StoredSet | None:
        if ref == SAMPLE_SET.id:
            return SAMPLE_SET
        record = await self._read(*split_ref(ref), *(PRICING_FIELDS if for_pricing else ALL_FIELDS))
        return parse_set(record) if record else None

    async def mark(self, contents: Contents, name: str, idempotency_key: str | None) -> StoredSet:
        """Store a name's next version. Its id is made from the key, so that a retry stores nothing new."""
        set_id = new_id("ps")
        if idempotency_key is not None:
            set_id = ID_PREFIX + hashlib.sha256(f"{name}@{idempotency_key}".encode()).hexdigest()[:24]
        stored = await self._put_new(set_id, contents, name)
        if any(getattr(stored.contents, part) != getattr(contents, part) for part in ("model", "market", "note")):
            raise Problem("idempotency_key_reused", "This Idempotency-Key came with other marks. Use a new key.")
        return stored

    async def finish_job(self, job_id: str, contents: Contents, name: str | None, fit_key: str) -> bool:
        """Store a job's fit, unless the same is already the name's latest version, and end the job with it.

        False means that the job was not running, and nothing was stored.
        """
        fit = StoredSet(job_id.replace("job_", ID_PREFIX), name, None, timestamp(), caller.get().name, contents)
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
        if is_dated(ref):
            detail = "A date cannot say what to delete, since a retry would take the version before too."
            raise Problem("invalid_input", f"{detail} Give name@version, or the id.")
        return ref == SAMPLE_SET.id or bool(await self._delete(*split_ref(ref), signature()))

    async def page(self, name: str | None, offset: int, limit: int) -> tuple[int, list[StoredSet]]:
        """How many sets there are, and some of them, newest first, without their fits."""
        index = "sets" if name is None else f"name:{name}"
        total, records = await self._list(index, "set", offset, limit, *SUMMARY_FIELDS)
        return total, [parse_set(record) for record in records]

    async def search(self, text: str, name: str | None, offset: int, limit: int) -> tuple[int, list[StoredSet]]:
        """As `page`, of the one set that `text` refers to, or else of the names that hold it, in either case."""
        set_id, part, version = split_ref(text)
        if set_id or version:
            found = await self.find(text, for_pricing=True)
            sets = [found] if found and name in (None, found.name) else []
            return len(sets), sets[offset:]
        known = (each.decode() for each in await self._store.redis.hkeys(f"{self._store.prefix}versions"))
        part = part.removesuffix("@").casefold()
        names = [each for each in known if part in each.casefold() and name in (None, each)]
        total, records = await self._of_names(offset, limit, *names)
        return total, [parse_set(record) for record in records]

    async def _put_new(self, set_id: str, contents: Contents, name: str, fit_key: str = "") -> StoredSet:
        new = StoredSet(set_id, name, None, timestamp(), caller.get().name, contents)
        return parse_set(await self._put(new, fit_key))

    async def _put(self, new: StoredSet, fit_key: str, job: tuple[object, ...] = ("",) * 4) -> Any:
        ttl = self._store.settings.unnamed_set_ttl_seconds
        return await self._save(
            new.id, new.name or "", fit_key, ttl, signature(), *job, "format", FORMAT, *new.fields()
        )

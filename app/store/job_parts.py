"""The parts of a job that is shared out over the workers. They are no jobs themselves, and go when their job ends.

Only a few parts are dealt at a time, so that other jobs get a turn between them. When all have ended, one more is
dealt, which gathers their outcomes into the job's result.
"""

from dataclasses import dataclass

from app.problems import Problem, ProblemDetails
from app.store.connection import Store, check_format
from app.store.crowding import Crowd
from app.store.holding import Claim
from app.store.job_records import IF_OPEN
from app.store.queues import HOST

_SEPARATOR = "/"
_PAGE = 32

_KEYS = """
local parts, dealt, part = prefix .. 'parts:' .. id, prefix .. 'dealt:' .. id, ARGV[3]
local count = tonumber(redis.call('HGET', key, 'parts'))
local function deal(most)
  local fresh, next = {}, tonumber(redis.call('HGET', parts, 'next'))
  while next <= count and redis.call('HLEN', dealt) < (next < count and most or 1) do
    redis.call('HSET', dealt, next, 0)
    fresh[#fresh + 1], next = next, redis.call('HINCRBY', parts, 'next', 1)
  end
  return fresh
end
local function show_progress()
  local done = tonumber(redis.call('HGET', parts, 'next'))
  for _, fraction in ipairs(redis.call('HVALS', dealt)) do done = done - 1 + fraction end
  done = math.floor(9900 * math.min(done / count, 1)) / 10000
  if done > tonumber(redis.call('HGET', key, 'progress')) then upkeep('HSET', key, 'progress', done) end
end
"""
_IF_DEALT = "if redis.call('HEXISTS', dealt, part) == 0 then return nil end\n"
_DEAL = """
deal(tonumber(ARGV[3]))
return redis.call('HKEYS', dealt)
"""
_BEGIN = """
if not take(parts, ':' .. part, ARGV[4]) then return 0 end
redis.call('HSET', dealt, part, 0)
local format, work, seconds, attempts = unpack(
  redis.call('HMGET', parts, 'format', 'work:' .. part, 'seconds', 'attempts:' .. part))
return {format, count, attempts, seconds, crowd(ARGV[5], key), work or '',
  unpack(redis.call('HMGET', key, 'kind', 'request', 'request_id'))}
"""
_REPORT = """
if not holds(parts, ':' .. part, ARGV[4]) then return nil end
upkeep('HSET', dealt, part, ARGV[5])
show_progress()
return crowd(ARGV[6], key)
"""
_RELEASE = "let_go(parts, ':' .. part, ARGV[4], ARGV[5])"
_END = """
redis.call('HDEL', parts, 'work:' .. part, 'attempts:' .. part, 'holder:' .. part, 'doubted:' .. part)
redis.call('HSET', parts, ARGV[4] .. ':' .. part, ARGV[5])
redis.call('HINCRBYFLOAT', parts, 'seconds', ARGV[6])
redis.call('HDEL', dealt, part)
show_progress()
return deal(tonumber(ARGV[7]))
"""


@dataclass(frozen=True)
class PartId:
    job: str
    index: int

    def __str__(self) -> str:
        return f"{self.job}{_SEPARATOR}{self.index}"

    @classmethod
    def parse(cls, queued: str) -> "PartId | None":
        """None for the id of a whole job."""
        job, separator, index = queued.partition(_SEPARATOR)
        return cls(job, int(index)) if separator else None


@dataclass(frozen=True)
class PartWork:
    """What a worker needs. It holds nothing of the other parts."""

    kind: str
    shared: bytes
    work: bytes
    attempts: int
    gathers: bool
    seconds_spent: float  # by the parts that have ended
    request_id: str | None
    crowd: Crowd


@dataclass(frozen=True)
class EndedPart:
    about: bytes
    outcome: bytes | ProblemDetails


class JobParts:
    def __init__(self, store: Store) -> None:
        self._redis, self._prefix = store.redis, store.prefix
        self._deal = store.script(IF_OPEN + _KEYS + _DEAL)
        self._begin, self._report, self._release, self._end = (
            store.script(IF_OPEN + _KEYS + _IF_DEALT + text) for text in (_BEGIN, _REPORT, _RELEASE, _END)
        )

    async def deal(self, job_id: str, most: int) -> list[PartId]:
        """Deal parts until `most` are out. Returns all that are out, since the queue may have lost some."""
        return [PartId(job_id, index) for index in sorted(map(int, await self._deal(job_id, most) or ()))]

    async def begin(self, part: PartId, token: str) -> PartWork | Claim | None:
        """Take a part and count an attempt, unless it or its job has already ended."""
        record = await self._begin(part.job, part.index, token, HOST)
        if not record:
            return None if record is None else Claim.HELD
        found_format, count, attempts, seconds, crowd, work, kind, shared, asked_by = record
        check_format(found_format, "This job")
        gathers, asked_by = part.index == count, asked_by.decode() if asked_by else None
        return PartWork(kind.decode(), shared, work, int(attempts), gathers, float(seconds), asked_by, Crowd(*crowd))

    async def report(self, part: PartId, token: str, progress: float) -> Crowd | None:
        """Record progress. None means that the part is no longer wanted of this holder."""
        crowd = await self._report(part.job, part.index, token, progress, HOST)
        return Crowd(*crowd) if crowd else None

    async def release(self, part: PartId, token: str, *, refund: bool) -> None:
        """Put a part back for any worker. With `refund`, the attempt is not counted."""
        await self._release(part.job, part.index, token, int(refund))

    async def end(self, part: PartId, outcome: bytes | Problem, seconds: float, most: int) -> list[PartId]:
        """Keep a part's first outcome, and return the parts that are dealt in its place."""
        field = ("result", outcome) if isinstance(outcome, bytes) else ("error", outcome.details().model_dump_json())
        fresh = await self._end(part.job, part.index, *field, f"{seconds:.6f}", most)
        return [PartId(part.job, index) for index in fresh or ()]

    async def page(self, job_id: str, first: int) -> list[EndedPart] | None:
        """Some ended parts, in order. It is empty past the last one, and None once the job has ended."""
        names = [f"{name}:{index}" for index in range(first, first + _PAGE) for name in ("about", "result", "error")]
        still_open, *cells = await self._redis.hmget(f"{self._prefix}parts:{job_id}", ["format", *names])
        if not still_open:
            return None
        return [
            EndedPart(about, result or ProblemDetails.model_validate_json(error))
            for about, result, error in zip(cells[::3], cells[1::3], cells[2::3], strict=True)
            if about is not None
        ]

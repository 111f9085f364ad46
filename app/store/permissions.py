"""What Redis's user must be allowed. It is asked beforehand, since a worker that is refused only tries again."""

import orjson

from app.store.connection import Store

# The store's commands, and then those that only the queue uses. INFO and WAIT are asked for where they matter.
COMMANDS = """
    evalsha script|load script|exists time exists get set incr del unlink expire ttl publish subscribe
    hget hmget hgetall hkeys hvals hlen hstrlen hexists hset hdel hincrby hincrbyfloat
    zadd zrem zcard zscore zrange zrevrange zrangebyscore zremrangebyscore
    xadd xdel xrange xreadgroup xack xclaim xautoclaim xgroup|create xgroup|delconsumer xinfo|consumers
""".split()  # noqa: SIM905 (it reads as an ACL does)
_MOST_ARGUMENTS = 7
# Each probe is a command with its arguments. Later Redises refuse to judge one with too many, so it is cut down.
_REFUSED = f"""
local refused = {{}}
for index, probe in ipairs(cjson.decode(ARGV[2])) do
  local understood, allowed
  for _ = 0, {_MOST_ARGUMENTS} do
    understood, allowed = pcall(redis.acl_check_cmd, unpack(probe))
    if understood or #probe == 1 then break end
    probe[#probe] = nil
  end
  if understood and not allowed then refused[#refused + 1] = index - 1 end
end
return refused
"""


async def missing_permissions(store: Store) -> list[str]:
    """As rules for ACL SETUSER."""
    key, streams = f"{store.prefix}ready", ["STREAMS", f"{store.prefix}ready", "0"]
    probes = {f"+{name}": [*name.split("|"), *[key] * _MOST_ARGUMENTS] for name in COMMANDS}
    probes |= {"+evalsha": ["evalsha", "0", "0"], "+xreadgroup": ["xreadgroup", "GROUP", "a", "b", *streams]}
    if store.settings.redis_replicas:
        probes["+wait"] = ["wait", "0", "0"]
    rules = list(probes)
    return [rules[index] for index in await store.script(_REFUSED)(orjson.dumps(list(probes.values())))]

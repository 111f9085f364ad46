"""Records of every released format must open. These literals are what was stored: never edit them, only add."""

import redis

from tests.service.bodies import PRICE, assert_problem, job_when

SET_ID, JOB_ID = "ps_0000000000000000000000f1", "job_0000000000000000000000f1"
FORMAT_1 = [
    (
        "HSET", f"fairstrike:set:{SET_ID}", "format", "1", "id", SET_ID, "fit_key", "", "name", "format-1",
        "version", "7", "created_at", "2026-12-21T12:00:00.000Z", "market", '{"spot":100.0,"rate":0.03}', "fit", "null",
        "model", '{"type":"black_scholes","jumps":{"intensity":0.0,"mean":-0.1,"stdev":0.1,'
        '"distribution":"lognormal"},"vol":0.25}',
    ),
    ("ZADD", "fairstrike:name:format-1", "7", SET_ID),
    ("HSET", "fairstrike:versions", "format-1", "7"),
    (
        "HSET", f"fairstrike:job:{JOB_ID}", "format", "1", "id", JOB_ID, "kind", "price", "status", "queued",
        "progress", "0", "attempts", "0", "once", "", "digest", "", "created_at", "2026-12-21T12:00:00.000Z",
        "request", '{"instrument":{"type":"vanilla","right":"call","strike":90,"expiry":0},'
        '"market":{"spot":100,"rate":0},"model":{"type":"stored","ref":"old"}}',
        "pinned", '{"old":{"id":"ps_old","model":{"type":"black_scholes","vol":0.25}}}',
    ),
    ("ZADD", "fairstrike:jobs:open", "0", JOB_ID),
]  # fmt: skip


def test_format_1_opens_and_a_later_format_is_refused(service, client):
    with redis.Redis.from_url((service.data_dir / "redis.url").read_text()) as store:
        for command in FORMAT_1:
            store.execute_command(*command)
        stored = client.get("/v1/parameter-sets/format-1@7").json()
        assert (stored["id"], stored["market"]["spot"]) == (SET_ID, 100)
        priced = client.post("/v1/price", json=PRICE | {"model": {"type": "stored", "ref": "format-1"}}).json()
        assert abs(priced["price"] - client.post("/v1/price", json=PRICE).json()["price"]) < 1e-10
        assert client.put("/v1/parameter-sets/format-1", json={"model": stored["model"]}).json()["version"] == 8
        result = job_when(client, JOB_ID, "succeeded")["result"]
        assert (result["price"], result["parameter_set"]) == (10, "ps_old")

        store.hset(f"fairstrike:set:{SET_ID}", "format", 99)
        assert_problem(client.get(f"/v1/parameter-sets/{SET_ID}"), 500, "unknown_format")
        client.delete("/v1/parameter-sets/format-1")

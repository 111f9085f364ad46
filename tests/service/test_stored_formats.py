"""Records of every released format must open. These literals are what was stored: never edit them, only add."""

import pytest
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

STUDY_ID = "job_0000000000000000000000f2"
# A study caught halfway: one part has ended, one has failed, and one was dealt to a worker that is gone.
FORMAT_1_PARTS = [
    (
        "HSET", f"fairstrike:job:{STUDY_ID}", "format", "1", "id", STUDY_ID, "kind", "model_comparison",
        "status", "running", "progress", "0.66", "attempts", "1", "once", "", "digest", "", "parts", "3",
        "pinned", "{}", "created_at", "2026-12-21T12:00:00.000Z", "started_at", "2026-12-21T12:00:00.000Z",
        "request", '{"day_count":3,"settings":{"models":{"BAW":{"type":"black_scholes","fixed":[]}},'
        '"filter":{"otm_only":false},"forwards":"market","objective":"implied_vol","refit_short_rate":false,'
        '"buckets":{"moneyness":[0.97,1.03],"term":[0.5]}}}',
    ),
    (
        "HSET", f"fairstrike:parts:{STUDY_ID}", "format", "1", "next", "3", "seconds", "0.25",
        "about:0", '["2026-01-05"]', "about:1", '["2026-01-06"]', "about:2", "[null]",
        "result:0", '[{"as_of":"2026-01-05","error":null,"quotes_used":2,"dropped":{"crossed":1},'
        '"vols":[[1,1,{"count":2,"total":0.6,"absolute":0.6,"squares":0.1802}]],"models":{"BAW":{"fit":{'
        '"model":{"type":"black_scholes","vol":0.3},"parameters":{"vol":0.3},"sse":0.5,"rmse_vol":0.01,'
        '"converged":true,"undetermined":[],"at_bound":[]},"next_sse":0.75,"hedges":{'
        '"unhedged":{"count":1,"total":2.0,"absolute":2.0,"squares":4.0},'
        '"delta":{"count":1,"total":-0.5,"absolute":0.5,"squares":0.25},'
        '"minimum_variance":{"count":1,"total":-0.5,"absolute":0.5,"squares":0.25}},"failures":{}}},'
        '"warnings":[{"code":"doubtful_rate","message":"Check the rate."}]}]',
        "error:1", '{"type":"about:blank","title":"Internal Server Error","status":500,"code":"worker_died",'
        '"detail":"3 workers died.","errors":[]}',
        "work:2", '{"first":2,"days":[{"market":{"future":100,"rate":0},"quotes":{"right":"call","strike":100,'
        '"expiry":1,"implied_vol":0.2}}],"following":null}', "attempts:2", "1",
    ),
    ("HSET", f"fairstrike:dealt:{STUDY_ID}", "2", "0.5"),
    ("ZADD", "fairstrike:jobs:open", "0", STUDY_ID),
]  # fmt: skip


def test_a_format_1_job_in_parts_carries_on(service, client):
    with redis.Redis.from_url((service.data_dir / "redis.url").read_text()) as store:
        for command in FORMAT_1_PARTS:
            store.execute_command(*command)
        report = job_when(client, STUDY_ID, "succeeded", "failed")["result"]
        assert [day["status"] for day in report["days"]] == ["ok", "failed", "ok"]
        black = report["models"]["BAW"]
        assert black["parameters"]["vol"]["by_day"] == [0.3, None, pytest.approx(0.2)]
        assert (black["out_of_sample_sse"], black["hedging_error"]["delta"]["rmse"]) == (0.75, 0.5)
        assert [cell["count"] for cell in report["implied_vol"]] == [3]

        store.delete(f"fairstrike:job:{STUDY_ID}")
        for command in FORMAT_1_PARTS[:-1]:
            store.execute_command(*command)
        store.hset(f"fairstrike:parts:{STUDY_ID}", "format", 99)
        store.execute_command(*FORMAT_1_PARTS[-1])
        assert job_when(client, STUDY_ID, "succeeded", "failed")["error"]["code"] == "unknown_format"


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

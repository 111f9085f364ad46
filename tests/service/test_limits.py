"""Each limit refuses by name, and the service goes on."""

import asyncio
import json
import os
import signal
import time
from contextlib import ExitStack, closing, suppress

import pytest

from app import limits
from app.api.helper import Helper
from app.problems import Problem
from app.settings import Settings
from tests.launching import ROOT, processes, running_service, until
from tests.service.bodies import HESTON, PRICE, assert_problem
from tests.service.faults import pool_processes
from tests.service.misbehaving import crash, hoard, shout
from tests.service.watching import connect, head, read_reply

MIB = 2**20
BODY = json.dumps(PRICE).encode()


@pytest.fixture(scope="module")
def small(tmp_path_factory, _compiled):
    sizes = {"max_body_bytes": MIB, "max_held_bytes": 3 * MIB // 2}
    with running_service(tmp_path_factory.mktemp("small"), workers=0, **sizes) as service:
        yield service


@pytest.fixture(scope="module")
def strict(tmp_path_factory, _compiled):
    times = {"max_receive_seconds": 1, "max_requests_a_second": 5}
    with running_service(tmp_path_factory.mktemp("strict"), workers=0, **times) as service:
        yield service


@pytest.mark.parametrize("line", ["POST /v1/price", "POST /v1/import/quotes", "PUT /v1/parameter-sets/a"])
def test_a_long_body_is_refused_before_it_is_sent(small, line):
    with connect(small) as connection:
        connection.sendall(head(f"Content-Length: {10**12}", "Expect: 100-continue", line=line))
        assert "1,048,576 bytes" in assert_problem(read_reply(connection), 413, "body_too_large")["detail"]


def test_a_chunked_body_is_refused_before_it_ends(small):
    with connect(small) as connection:
        connection.sendall(head("Transfer-Encoding: chunked") + b"%x\r\n" % (2 * MIB) + b" " * (MIB + 1))
        assert_problem(read_reply(connection), 413, "body_too_large")


def test_large_bodies_share_a_budget_and_prices_go_on(small):
    def send_another():
        return small.client.post("/v1/price", content=BODY.ljust(MIB))

    with connect(small) as holder, connect(small) as idle:
        idle.sendall(head(f"Content-Length: {MIB}"))
        assert send_another().status_code == 200, "a length that is only declared holds nothing"
        holder.sendall(head(f"Content-Length: {MIB}") + BODY.ljust(MIB - 1))
        # Two round trips for each of its pieces, so that the holder's bytes are all in before any compete with them.
        for _ in range(40):
            assert small.client.post("/v1/price", json=PRICE).status_code == 200
        refused = send_another()
        assert "1,572,864 bytes" in assert_problem(refused, 429, "busy")["detail"]
        assert refused.headers["retry-after"]
    until(lambda: send_another().status_code == 200)


def test_the_helper_for_large_bodies_is_replaced(small):
    small.client.post("/v1/price", content=BODY.ljust(MIB))
    (helper,) = pool_processes(small, "helper")
    os.kill(helper, signal.SIGKILL)
    until(lambda: helper not in processes())
    until(lambda: small.client.post("/v1/price", content=BODY.ljust(MIB)).status_code == 200)


def test_the_helper_is_killed_past_its_memory_and_the_next_body_is_served(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)

    async def misbehave():
        helper = Helper(Settings(max_helper_bytes=200 * MIB))
        with closing(helper.pool):
            with pytest.raises(Problem, match="limit of 209,715,200 bytes"):
                await helper.call(hoard, b"x", 250 * MIB)
            with pytest.raises(Problem, match="died on this one"):
                await helper.call(crash, b"")
            assert await helper.call(shout, b"a" * 5 * MIB) == b"A" * 5 * MIB

    asyncio.run(misbehave())


@pytest.mark.parametrize(
    ("opening", "cell", "limit"),
    [
        (b"[", b"0,", limits.MAX_JSON_VALUES),
        (b"[", b"[],", limits.MAX_JSON_CONTAINERS),
        (b"{", b'"a":0,', limits.MAX_JSON_FIELDS),
        (b"{", b'"a"\n:0,', limits.MAX_JSON_FIELDS),
    ],
)
def test_a_body_of_tiny_values_is_refused_unparsed(client, opening, cell, limit):
    reply = client.post("/v1/price/chain", content=opening + cell * (limit + 10_000))
    assert f"limit is {limit:,}" in assert_problem(reply, 413, "body_too_large")["detail"]


def test_the_limits_on_nesting_rows_and_paths_are_named(client):
    nested = client.post("/v1/price", content=b"[" * 1025 + b"]" * 1025)
    assert "1,024" in assert_problem(nested, 400, "malformed_json")["detail"]
    options = {"right": "call", "strike": [1] * (limits.MAX_ROWS + 1), "expiry": 1, "vol": 0.2}
    long = client.post("/v1/price/chain", json={"options": options, "market": PRICE["market"]})
    assert "1,000,000" in assert_problem(long, 422, "invalid_input", "/options")["detail"]
    for method in ("monte_carlo", "lsm"):
        instrument = PRICE["instrument"] | {"exercise": "american" if method == "lsm" else "european"}
        sizes = {"type": method, "paths": 10**9, "steps": 2000}
        costly = PRICE | {"instrument": instrument, "model": HESTON, "method": sizes}
        assert "paths × steps" in assert_problem(client.post("/v1/price", json=costly), 422, "out_of_range")["detail"]


def test_capabilities_state_the_limits_in_force(small):
    stated = small.client.get("/v1/capabilities").json()["limits"]
    assert (stated["max_body_bytes"], stated["max_json_values"]) == (MIB, limits.MAX_JSON_VALUES)
    names = "nesting", "rows", "held_bytes", "receive_seconds", "open_jobs", "requests_a_second", "path_steps"
    assert {f"max_{name}" for name in names} <= stated.keys()


@pytest.mark.parametrize("is_ended", [True, False])
def test_long_headers_are_refused(service, is_ended):
    request = head("Cookie: " + "a" * limits.MAX_HEADER_BYTES)
    with connect(service) as connection:
        connection.sendall(request if is_ended else request[:-4])
        assert "65,536" in assert_problem(read_reply(connection), 431, "headers_too_large")["detail"]


@pytest.mark.parametrize("request_bytes", [b"hello\r\n\r\n", head("Content-Length: -1"), head(line="CONNECT a:1")])
def test_what_is_not_http_is_a_problem_too(service, request_bytes):
    with connect(service) as connection:
        connection.sendall(request_bytes)
        assert_problem(read_reply(connection), 400, "malformed_request")


def test_an_offer_of_http_2_does_not_lose_the_body(service):
    offer = head("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", f"Content-Length: {len(BODY)}")
    with connect(service) as connection:
        for _ in range(2):
            connection.sendall(offer + BODY)
            assert read_reply(connection).json()["method"] == "analytic"


def test_slow_senders_are_cut_off_and_slow_answers_are_not(strict):
    with ExitStack() as stack:
        waiting, silent, in_head, in_body, refused = (stack.enter_context(connect(strict)) for _ in range(5))
        waiting.sendall(head(f"Content-Length: {len(BODY)}", "Prefer: respond-async, wait=2") + BODY)
        in_head.sendall(head()[:-2])
        in_body.sendall(head("Content-Length: 1000") + b"{")
        refused.sendall(head(f"Content-Length: {10**12}"))
        for connection in (in_head, in_body):
            assert "1 seconds" in assert_problem(read_reply(connection), 408, "request_timeout")["detail"]
        assert read_reply(refused).status_code == 413
        for connection in (silent, in_head, in_body, refused):
            with suppress(ConnectionResetError):
                assert connection.recv(1) == b""
        assert read_reply(waiting).status_code == 202


def test_a_client_past_the_rate_is_refused_for_a_moment_and_probes_are_not(strict):
    refused = next(reply for _ in range(2000) if (reply := strict.client.post("/v1/price", json=PRICE)).is_error)
    assert "5 requests a second" in assert_problem(refused, 429, "rate_limited")["detail"]
    assert refused.headers["retry-after"] == "1"
    assert all(strict.client.get("/healthz").is_success for _ in range(20))
    until(lambda: strict.client.post("/v1/price", json=PRICE).is_success)
    time.sleep(1)  # so that the next test starts with a clean count

"""Requests and replies as Arrow, each checked against the same in JSON."""

import json
import struct
import sys
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import httpx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fairstrike as fs
from app import limits
from app.api.routes.computing import EXAMPLES, ROUTES
from app.arrow.requests import ROWS
from app.jobs.execute import Place, execute
from app.problems import Problem
from fairstrike.client import Client, ServiceError
from fairstrike.client.arrow import parsed
from tests.service.bodies import AS_JOB, PRICE, WAIT, assert_problem

ARROW = "application/vnd.apache.arrow.stream"
SENDS, TAKES = {"Content-Type": ARROW}, {"Accept": ARROW}
CHAIN, SCENARIOS = "/v1/price/chain", "/v1/risk/scenarios"
MARKET = {"spot": 100, "rate": 0.03, "as_of": "2026-01-05T10:00:00-05:00"}
REST = {"market": MARKET, "model": {"type": "black_scholes", "vol": 0.2}, "greeks": ["delta"]}
TERMS = {"right": "call", "strike": 100, "expiry": 1}


def stream_of(table, rest=None, batch=None, **options):
    table = pa.table(table)
    if rest is None:
        rest = REST | {"options": {name: term for name, term in TERMS.items() if name not in table.column_names}}
    table, sink = table.replace_schema_metadata({"fairstrike": json.dumps(rest)}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, batch)
    return sink.getvalue().to_pybytes()


def table_in(reply):
    assert reply.headers["content-type"] == ARROW, reply.text
    table = pa.ipc.open_stream(reply.content).read_all()
    table.validate(full=True)
    return table


def answer(body, kind="chain"):
    try:
        return json.loads(execute(body, kind, {}, Place.WORKER))
    except Problem as problem:
        return problem.details().model_dump()


@pytest.mark.parametrize("route", [each for each in ROUTES if each.kind in ROWS], ids=lambda each: each.kind)
def test_every_example_is_answered_as_in_json(client, route):
    for body in list(route.examples.values())[:3]:
        expected = client.post(route.path, json=body, headers=WAIT).json()
        reply = client.post(route.path, json=body, headers=TAKES | WAIT)
        table = table_in(reply)
        assert parsed(reply.content, is_request=False) == expected
        assert json.loads(table.schema.metadata[b"fairstrike"])["warnings"] == expected["warnings"]
        assert table["status"].to_pylist() == expected.get("grid", expected)["status"]


def test_either_direction_or_both_and_as_a_job(client):
    columns = {"strike": [90.0, None, -1.0, 110.0], "right": ["call", "put", "put", "put"]}
    rest = REST | {"options": {"expiry": 1}, "implied_vol": True}
    expected = client.post(CHAIN, json=rest | {"options": columns | {"expiry": 1}}).json()
    body = stream_of(columns, rest)
    assert client.post(CHAIN, content=body, headers=SENDS).json() == expected
    assert client.post(CHAIN, content=body, headers=SENDS | {"Accept": "text/csv"}).text.count("invalid_strike") >= 2
    table = table_in(client.post(CHAIN, content=iter([body[:99], body[99:]]), headers=SENDS | TAKES))
    assert table["price"].to_pylist() == expected["price"]
    assert table["delta"].to_pylist() == expected["greeks"]["delta"]
    assert table["implied_vol_status"].to_pylist() == expected["implied_vol_status"]

    once = {"Idempotency-Key": "an Arrow chain"}
    job = client.post(CHAIN, content=body, headers=SENDS | TAKES | AS_JOB | once).json()
    assert (
        table_in(client.post(CHAIN, content=body, headers=SENDS | TAKES | WAIT | once)).to_pydict() == table.to_pydict()
    )
    read = table_in(client.get(f"/v1/jobs/{job['id']}", headers=TAKES))
    assert read.schema.equals(table.schema)
    assert json.loads(read.schema.metadata[b"fairstrike.job"])["status"] == "succeeded"
    assert client.get(f"/v1/jobs/{job['id']}").json()["result"] == expected
    sent = client.get(f"/v1/jobs/{job['id']}/request")
    assert (sent.content, sent.headers["content-type"]) == (body, ARROW)
    assert parsed(body, is_request=True)["options"] == columns | {"expiry": 1}


def test_a_book_by_scenario_or_by_position(client):
    book = next(each for each in EXAMPLES["risk_scenarios"].values() if "underlyings" in each)
    rest = {name: book[name] for name in ("underlyings", "positions")} | {"by_position": True}
    scenarios = {"underlying": {"index": [-0.1, 0.0, 0.1]}, "rate": [0.0, 0.01, 0.0]}
    expected = client.post(SCENARIOS, json=rest | {"scenarios": scenarios}).json()
    body = stream_of({"underlying.index": scenarios["underlying"]["index"], "rate": scenarios["rate"]}, rest)
    grid = table_in(client.post(SCENARIOS, content=body, headers=SENDS | TAKES)).to_pydict()
    assert grid["pnl"] == expected["grid"]["pnl"]
    assert grid["by_underlying.index.pnl"] == expected["by_underlying"]["index"]["pnl"]
    assert grid["positions.pnl"] == np.transpose(expected["positions"]["pnl"]).tolist()
    positions = client.post(f"{SCENARIOS}?table=positions", content=body, headers=SENDS | TAKES)
    assert table_in(positions)["pnl"].to_pylist() == expected["positions"]["pnl"]
    assert parsed(positions.content, is_request=False) == expected
    assert_problem(client.post(f"{SCENARIOS}?table=total", json=book, headers=TAKES), 422, "invalid_input", "/table")
    assert answer(stream_of({"rate": [0.0, None]}, rest), "risk_scenarios") == answer(
        json.dumps(rest | {"scenarios": {"rate": [0.0, None]}}).encode(), "risk_scenarios"
    )


def test_a_large_body_crosses_to_the_helper_in_either_form(client):
    strikes = np.linspace(50, 150, 70_000)
    from_arrow = client.post(CHAIN, content=stream_of({"strike": strikes}), headers=SENDS).json()
    from_json = client.post(CHAIN, json=REST | {"options": TERMS | {"strike": strikes.tolist()}}, headers=TAKES)
    assert table_in(from_json)["price"].to_pylist() == from_arrow["price"]


def test_what_has_no_table_stays_json(client):
    assert client.post("/v1/price", json=PRICE, headers=TAKES).json()["price"] > 0
    assert client.get("/v1/jobs/job_example", headers=TAKES).json()["kind"] == "price"
    body = stream_of({"strike": [100]})
    assert_problem(client.post("/v1/price", content=body, headers=SENDS), 415, "unsupported_media_type")
    assert_problem(client.post("/v1/price", content=body), 400, "malformed_json")
    assert ARROW in assert_problem(client.post(CHAIN, content=body), 400, "malformed_json")["detail"]
    for content, word in ((b"", "start"), (json.dumps(REST), "start"), (b"ARROW1\0\0" + body, "file format")):
        assert (
            word in assert_problem(client.post(CHAIN, content=content, headers=SENDS), 400, "malformed_arrow")["detail"]
        )


def dictionary(indices, values):
    return pa.DictionaryArray.from_arrays(pa.array(indices, pa.int8()), pa.array(values))


NEW_YORK = datetime(2026, 6, 19, 22, tzinfo=ZoneInfo("America/New_York"))
DAY = date(2026, 6, 19)
# A column's name, its array, and the same in JSON.
COLUMNS = [
    ("strike", pa.array([90, None], pa.uint8()), [90, None]),
    ("strike", pa.array([90.1], pa.float32()), [float(np.float32(90.1))]),
    ("strike", pa.array([Decimal("100.07"), None]), [100.07, None]),
    ("strike", pa.array([np.nan, 95.0]), [None, 95]),
    ("strike", pa.nulls(2), [None, None]),
    ("strike", pa.array([], pa.float64()), []),
    ("strike", pa.array([1.0, None, 3.0, 90.0, None, 95.0]).slice(3), [90, None, 95]),
    ("strike", pa.chunked_array([[90.0], [], [None, 95.0]]), [90, None, 95]),
    ("strike", dictionary([1, None, 0], [90.0, 95.0]), [95, None, 90]),
    ("strike", pa.array([None, "90"]), [None, "90"]),
    ("strike", pa.array([None, True]), [None, True]),
    ("strike", pa.array([DAY]), ["2026-06-19"]),
    ("right", pa.array(["x", "put", "call"], pa.large_string()).slice(1), ["put", "call"]),
    ("right", pa.array(["put", "call"], pa.string_view()), ["put", "call"]),
    ("right", pa.array(["put", "call", "Put", None, "Put"]), ["put", "call", "Put", None, "Put"]),
    ("right", pa.array(["put", None]), ["put", None]),
    ("right", pa.array([1.0, -1.0]), [1.0, -1.0]),
    ("right", dictionary([2, 0], ["put", "unused", "call"]), ["call", "put"]),
    ("right", dictionary([19, 0], ["put", *map(str, range(18)), "call"]), ["call", "put"]),
    ("right", dictionary([0, 2], ["put", "unused", "put"]), ["put", "put"]),
    ("right", pa.DictionaryArray.from_arrays(pa.array([0, 1], pa.uint64()), ["put", "call"]), ["put", "call"]),
    ("right", dictionary([0, 1], ["put", None]), ["put", None]),
    (
        "right",
        pa.chunked_array([dictionary([0], ["put"]), dictionary([0, 1], ["call", "put"])]),
        ["put", "call", "put"],
    ),
    ("expiry", pa.array([DAY, None]), ["2026-06-19", None]),
    ("expiry", pa.array([DAY], pa.date64()), ["2026-06-19"]),
    ("expiry", pa.array([datetime(2026, 6, 19)], pa.timestamp("ns")), ["2026-06-19"]),
    ("expiry", pa.array([datetime(2026, 6, 19, 16)]), ["2026-06-19T16:00:00"]),
    ("expiry", pa.array([NEW_YORK]), ["2026-06-19T22:00:00-04:00"]),
    ("expiry", pa.array([NEW_YORK], pa.timestamp("s", "+05:30")), ["2026-06-20T07:30:00+05:30"]),
    ("expiry", pa.array([20_600, 2**31 - 1], pa.date32()), ["2026-05-27", "9999-01-01"]),
    ("expiry", pa.array([-(2**63)], pa.timestamp("s", "UTC")), ["9999-01-01"]),
    ("expiry", dictionary([1], [date(1, 1, 1), DAY]), ["2026-06-19"]),
    ("expiry", pa.array(["2026-06-19", "June"]), ["2026-06-19", "June"]),
    ("type", pa.array([1.0, 2.0]), [1, 2]),
]


@pytest.mark.parametrize(("name", "array", "cells"), COLUMNS)
def test_a_column_means_what_it_does_in_json(name, array, cells):
    expected = answer(json.dumps(REST | {"options": TERMS | {name: cells}}).encode())
    for options in ({}, {"batch": 1, "compression": "zstd"}, {"metadata_version": pa.ipc.MetadataVersion.V4}):
        assert answer(stream_of({name: array}, **options)) == expected


def test_a_filtered_frames_index_is_passed_over():
    frame = pd.DataFrame({"strike": [90.0, 95.0, 100.0, 105.0]}).iloc[[0, 1, 3]]
    assert answer(stream_of(frame)) == answer(stream_of({"strike": [90, 95, 105]}))


def one_long_text(rows):
    one = pa.array(["x" * 2**20], pa.string_view())
    return pa.Array.from_buffers(
        one.type, rows, [None, pa.py_buffer(one.buffers()[1].to_pybytes() * rows), one.buffers()[2]]
    )


def lying(body, old, new):
    assert struct.pack("<q", old) in body
    return body.replace(struct.pack("<q", old), struct.pack("<q", new))


SOUND = stream_of({"strike": np.full(777, 100.0)})
PACKED = stream_of({"strike": np.full(777, 100.0)}, compression="lz4")
REFUSED = {
    "rows": (lambda: stream_of({"strike": pa.nulls(limits.MAX_ROWS + 1)}), "invalid_input", "1,000,001 rows"),
    "columns": (lambda: stream_of({f"c{n}": [1] for n in range(33)}), "body_too_large", "32 columns"),
    "cells": (lambda: stream_of({f"c{n}": pa.nulls(10**6) for n in range(11)}), "body_too_large", "cells"),
    "batches": (lambda: stream_of({"strike": pa.nulls(10_002)}, batch=1), "body_too_large", "10,000 batches"),
    "compressed": (lambda: lying(PACKED, 777 * 8, 2**40), "body_too_large", "unpacked"),
    "views": (lambda: stream_of({"right": one_long_text(1000)}), "body_too_large", "unpacked"),
    "dictionary": (
        lambda: stream_of({"right": dictionary([0] * 200, ["x" * 2**20])}, batch=1),
        "body_too_large",
        "unpacked",
    ),
    "texts": (
        lambda: stream_of({"expiry": pa.array(np.arange(50_001, dtype=np.int32), pa.date32())}),
        "invalid_input",
        "different",
    ),
    "more rows than data": (lambda: lying(SOUND, 777, 7777), "malformed_arrow", "small"),
    "negative rows": (lambda: lying(SOUND, 777, -1), "invalid_input", "rows"),
    "unpacks short": (lambda: lying(PACKED, 777 * 8, 7777 * 8), "malformed_arrow", "compress"),
    "cut": (lambda: SOUND[:-100], "malformed_arrow", "cut short"),
    "twice": (lambda: SOUND + SOUND, "malformed_arrow", "follows"),
    "not UTF-8": (lambda: stream_of({"right": ["call"]}, REST).replace(b"call", b"\xffall"), "malformed_arrow", "UTF8"),
    "index": (
        lambda: stream_of({"right": pa.DictionaryArray.from_arrays([5], ["put"], safe=False)}),
        "malformed_arrow",
        "bounds",
    ),
    "nested": (lambda: stream_of({"strike": [[1.0]]}), "invalid_input", "options.strike has a nested"),
    "duration": (lambda: stream_of({"expiry": pa.array([1], pa.duration("s"))}), "invalid_input", "duration"),
    "zone": (lambda: stream_of({"expiry": pa.array([1], pa.timestamp("s", "../Mars"))}), "invalid_input", "time zone"),
    "given twice": (lambda: stream_of({"strike": [1]}, REST | {"options": TERMS}), "invalid_input", "twice"),
    "no metadata": (lambda: SOUND.replace(b"fairstrike", b"other_keys"), "malformed_arrow", "metadata"),
    "no object": (lambda: stream_of({"strike": [1]}, []), "invalid_input", "object"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_stream_that_is_unsound_or_too_large_is_refused(name):
    make, code, words = REFUSED[name]
    problem = answer(make())
    assert problem["code"] == code
    assert words in problem["detail"]


def test_any_damage_is_priced_or_refused():
    columns = {"right": dictionary([0, 1], ["put", "call"]), "strike": [90.0, None], "expiry": [NEW_YORK] * 2}
    random = np.random.default_rng(1)
    for body in (stream_of(columns), stream_of(columns, compression="lz4")):
        for place in range(4, len(body), 3):
            damaged = bytearray(body)
            damaged[place] = random.choice([0, 1, 8, 127, 255])
            assert answer(bytes(damaged)).get("status") != 500


ROW_COUNT = 6000
FRAME = pd.DataFrame(
    {
        "right": np.resize(["call", "put"], ROW_COUNT),
        "strike": np.r_[np.nan, np.linspace(50, 150, ROW_COUNT - 1)],
        "expiry": np.resize(pd.to_datetime(["2026-06-19", None, "2027-01-15"]), ROW_COUNT),
    }
)
LISTS = {"right": "put", "strike": [100] * ROW_COUNT, "expiry": [DAY, "2027-01-15", None] * (ROW_COUNT // 3)}


@pytest.fixture
def desk(service):
    with Client(service.url) as desk:
        desk.seen = []
        desk._http.event_hooks["response"] = [
            lambda reply: desk.seen.append([each.headers["content-type"] == ARROW for each in (reply.request, reply)])
        ]
        yield desk


def test_the_client_gives_the_same_with_arrow_as_without_it(desk, monkeypatch):
    book = next(iter(EXAMPLES["risk_scenarios"].values()))
    grid = {"underlying": np.linspace(-0.2, 0.2, 500), "volatility": [0, 0.01, -0.5, 0.02]}
    calls = [
        lambda: desk.price_chain(FRAME, **REST),
        lambda: desk.price_chain(pa.table(FRAME), **REST),
        lambda: desk.price_chain(dict(FRAME), **REST),
        lambda: desk.price_chain(LISTS, **REST),
        lambda: desk.implied_vol(FRAME.assign(price=10.0), MARKET),
        lambda: desk.price_chain(LISTS | {"expiry": [DAY, 0.5] * (ROW_COUNT // 2)}, **REST),
        lambda: desk.value_book(**book | {"shifts": grid}, by_position=True),
    ]
    replies = [call() for call in calls]
    assert desk.seen == [[True, True]] * 5 + [[False, True]] * 2
    assert replies[0]["price"][2:4] == fs.price_chain(FRAME, MARKET, REST["model"]).price[2:4].tolist()
    with pytest.raises(ServiceError) as refusal:
        desk.price_chain(LISTS | {"right": ["put"] * (ROW_COUNT - 1) + ["Put"]}, **REST)
    assert refusal.value.errors[0]["pointer"] == f"/options/right/{ROW_COUNT - 1}"

    monkeypatch.setitem(sys.modules, "pyarrow", None)
    desk.seen.clear()
    assert [calls[0](), calls[3]()] == [replies[0], replies[3]]
    monkeypatch.undo()
    monkeypatch.setattr("fairstrike.client.client.find_spec", lambda name: None)
    assert [call() for call in calls] == replies
    assert not np.any(desk.seen)


def test_the_client_falls_back_to_json_for_an_older_service(desk, client):
    def older(request):
        if request.headers["content-type"] == ARROW:
            return httpx.Response(415, json={"status": 415, "code": "unsupported_media_type", "detail": ""})
        return httpx.Response(200, json=client.post(request.url.path, content=request.content).json())

    table, expected = desk.arrow(CHAIN, REST | {"options": FRAME}), desk.price_chain(FRAME, **REST)
    assert table["price"].to_pylist() == expected["price"]
    desk._http._transport = httpx.MockTransport(older)
    desk.seen.clear()
    assert desk.price_chain(FRAME, **REST) == expected
    assert desk.arrow(CHAIN, REST | {"options": FRAME}).to_pydict() == table.to_pydict()
    assert desk.seen == [[True, False], [False, False], [False, False]]

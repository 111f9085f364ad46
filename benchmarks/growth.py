"""At ten times the usual size, time and memory must grow no more than tenfold."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import orjson

import fairstrike as fs
from app.api.examples import BLACK, MARKET, SIMPLE_PRICE
from app.api.routes.computing import KINDS_BY_PATH
from app.jobs.execute import Place, execute
from benchmarks import heston
from benchmarks.measure import Row, Section, race
from benchmarks.round_trips import live_service


def _options(rows: int, expiries: int = 10) -> dict:
    expiry = np.repeat(np.linspace(0.25, 2, expiries), rows // expiries)
    return {"right": "call", "strike": np.tile(np.linspace(80, 125, rows // expiries), expiries), "expiry": expiry}


def _chain(rows: int) -> dict:
    return {"options": _options(rows), "market": MARKET, "model": BLACK, "greeks": ["delta", "vega"]}


def _batch(requests: int) -> dict:
    return {"requests": [SIMPLE_PRICE] * requests}


def _calibration(quotes: int) -> dict:
    options = _options(quotes)
    price = fs.price_chain(fs.Chain(**options), fs.Market(**MARKET), fs.Heston(**heston.MODEL)).price
    return {"quotes": options | {"price": price}, "market": MARKET, "model": {"type": "heston"}, "name": "UNIQUE"}


def _simulation(paths: int) -> dict:
    method = {"type": "monte_carlo", "paths": paths, "steps": 50, "seed": 1}
    return SIMPLE_PRICE | {"model": heston.MODEL, "method": method}


_WORK = [
    ("A chain of {:,} rows", "/v1/price/chain", _chain, 10_000),
    ("A batch of {:,} requests", "/v1/price/batch", _batch, 1_000),
    ("A calibration to {:,} quotes", "/v1/calibrations", _calibration, 1_000),
    ("A simulation of {:,} paths", "/v1/price", _simulation, 100_000),
]


def _peak_bytes(path: str, body: bytes) -> int:
    """From the request's bytes to the reply's, in this process, where every allocation can be traced."""
    arguments = body, KINDS_BY_PATH[path], {}, Place.WORKER
    execute(*arguments)
    tracemalloc.start()
    try:
        execute(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _sender(connection: HTTPConnection, path: str, body: bytes) -> Callable[[], None]:
    """It leaves out the client's own writing and parsing of JSON."""

    def send() -> None:
        # A new name each time keeps the cache out of it.
        content = body.replace(b"UNIQUE", b"%d" % time.time_ns()) if path == "/v1/calibrations" else body
        connection.request("POST", path, content, {"Prefer": "wait=300"})
        reply = connection.getresponse()
        while reply.read(2**18):
            assert reply.status == 200

    return send


def rows() -> Iterator[Row]:
    with live_service(threads=1) as service, closing(HTTPConnection("127.0.0.1", service.port)) as connection:
        for work, path, body_of, usual in _WORK:
            bodies = [orjson.dumps(body_of(size), option=orjson.OPT_SERIALIZE_NUMPY) for size in (10 * usual, usual)]
            send_large, send_small = (_sender(connection, path, body) for body in bodies)
            # All ten are sent, since the best of short times dodges the machine's slow spells and a long one cannot.
            large, ten_small = race(send_large, lambda send=send_small: [send() for _ in range(10)], rounds=4)
            large_bytes, small_bytes = (_peak_bytes(path, body) for body in bodies)
            memory = f"memory grew {large_bytes / small_bytes:.1f}×, to {large_bytes / 2**20:.0f} MiB"
            yield Row(
                f"{work.format(10 * usual)} over HTTP",
                f"ten of {usual:,}",
                large,
                ten_small,
                1,
                memory,
                section=Section.BUDGETS,
            )

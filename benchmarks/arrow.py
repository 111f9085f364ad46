"""A million rows over HTTP as Arrow, against the same in process."""

from collections.abc import Callable, Iterator
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import orjson
import pyarrow as pa

import fairstrike as fs
from app.api.examples import BLACK, MARKET
from benchmarks import risk
from benchmarks.measure import Row, Section, race
from benchmarks.round_trips import live_service
from pricing_core.arrow import MEDIA_TYPE
from pricing_core.arrow.tables import write_stream
from pricing_core.threads import using_threads

ROWS = 1_000_000
GREEKS = ["delta", "gamma", "vega", "theta", "rho"]


def _asker(connection: HTTPConnection, path: str, columns: dict, rest: dict) -> Callable[[], pa.Table]:
    """From a table to a table, so the caller's writing and reading of the streams are in the time."""
    table = pa.table(columns).replace_schema_metadata({"fairstrike": orjson.dumps(rest)})

    def ask() -> pa.Table:
        pieces = write_stream(table)
        headers = {"Content-Type": MEDIA_TYPE, "Accept": MEDIA_TYPE, "Content-Length": str(sum(map(len, pieces)))}
        connection.request("POST", path, pieces, headers)
        reply = connection.getresponse()
        assert reply.status == 200, reply.read()
        content = pa.allocate_buffer(reply.length)
        reply.readinto(memoryview(content))
        return pa.ipc.open_stream(content).read_all()

    return ask


def _row(work: str, ask: Callable[[], pa.Table], name: str, in_process: Callable[[], np.ndarray]) -> Row:
    table = ask()
    assert np.array_equal(table[name].to_numpy(), in_process(), equal_nan=True)
    note = f"the same bits; a reply of {table.nbytes / 1e6:.0f} MB"
    with using_threads(1):
        times = race(ask, in_process, rounds=2)
    return Row(f"{work} over HTTP, as Arrow", "the same in process", *times, None, note, section=Section.SERVICE)


def rows() -> Iterator[Row]:
    random = np.random.default_rng(1)
    terms = {
        "right": random.choice(["call", "put"], ROWS),
        "strike": random.uniform(70, 130, ROWS),
        "expiry": random.integers(1, 21, ROWS) / 10,
    }
    columns, chain = terms | {"right": pa.array(terms["right"]).dictionary_encode()}, fs.Chain(**terms)
    prices = fs.price_chain(chain, MARKET, BLACK).price
    priced = fs.PricedChain(**terms, price=prices)
    positions = risk.book(risk.POSITIONS, own_vols=True)
    shifts = {"underlying": np.linspace(-0.2, 0.2, 40).tolist(), "volatility": np.linspace(-0.05, 0.05, 25).tolist()}
    book = {"market": MARKET, "model": BLACK, "shifts": shifts, "by_position": True}

    with live_service(threads=1) as service, closing(HTTPConnection("127.0.0.1", service.port)) as connection:
        yield _row(
            "A chain of 10⁶ rows with 5 Greeks",
            _asker(connection, "/v1/price/chain", columns, {"market": MARKET, "model": BLACK, "greeks": GREEKS}),
            "price",
            lambda: fs.price_chain(chain, MARKET, BLACK, greeks=GREEKS).price,
        )
        yield _row(
            "10⁶ implied volatilities",
            _asker(connection, "/v1/implied-vol", columns | {"price": prices}, {"market": MARKET}),
            "implied_vol",
            lambda: fs.implied_vol(priced, MARKET).implied_vol,
        )
        sent = book | {"positions": [each.model_dump(mode="json", exclude_none=True) for each in positions]}
        yield _row(
            "The P&L of each of 1,000 positions in 40 × 25 scenarios",
            _asker(connection, "/v1/risk/scenarios", {}, sent),
            "pnl",
            lambda: fs.value_book(positions, **book).grid.pnl,
        )

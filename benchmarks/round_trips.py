"""Round trips to a live service on loopback."""

import itertools
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import orjson

from app.api.examples import CALL, MARKET, SIMPLE_PRICE
from benchmarks import heston, quantlib_peer
from benchmarks.measure import Row, Section, race
from benchmarks.traffic import closed_loop, post
from tests.launching import ROOT, running_service

_REQUESTS = 2000


@contextmanager
def live_service(workers=1, **settings):
    """A service, which gains `post(path, body)`: a whole round trip, writing and reading the JSON included."""
    with tempfile.TemporaryDirectory() as folder, running_service(Path(folder), workers, **settings) as service:
        service.port = urlsplit(service.url).port
        connection = HTTPConnection("127.0.0.1", service.port)

        def round_trip(path, body):
            headers = {"Content-Type": "application/json", "Prefer": "wait=300"}
            connection.request("POST", path, orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY), headers)
            reply = connection.getresponse()
            content = reply.read()
            assert reply.status == 200, content
            return orjson.loads(content)

        service.post = round_trip
        yield service


@contextmanager
def _idle_server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        flags = ["--fd", str(listener.fileno()), "--log-level", "error", "--no-access-log", "--no-proxy-headers"]
        command = [sys.executable, "-m", "uvicorn", "benchmarks.idle_route:app", *flags]
        with subprocess.Popen(command, pass_fds=[listener.fileno()], cwd=ROOT) as server:
            try:
                yield listener.getsockname()[1]
            finally:
                server.terminate()


def _prices(*, move: float) -> Iterator[bytes]:
    """Each is at a strike of its own, and with a `move`, in a market of its own."""
    bodies = (
        SIMPLE_PRICE | {"instrument": CALL | {"strike": 90 + at / 100}, "market": MARKET | {"spot": 100 + at * move}}
        for at in range(_REQUESTS)
    )
    return itertools.cycle([post("/v1/price", body) for body in bodies])


def _beside_the_idle_route(port: int, idle_port: int, requests: Iterator[bytes]) -> Iterator[float]:
    ours, idle = (partial(closed_loop, each, requests, _REQUESTS) for each in (port, idle_port))
    return (seconds / _REQUESTS for seconds in race(ours, idle))


def rows() -> Iterator[Row]:
    row = partial(Row, section=Section.SERVICE)
    with live_service(threads=1) as service:
        with _idle_server() as idle_port:
            peer = "a FastAPI route that does nothing"
            times = _beside_the_idle_route(service.port, idle_port, _prices(move=0))
            yield row(
                "One price over HTTP",
                peer,
                *times,
                1.2,
                "each at a new strike, in one market",
                headline="One price over HTTP",
            )
            times = _beside_the_idle_route(service.port, idle_port, _prices(move=1e-3))
            yield row("One price over HTTP, each in a new market", peer, *times, None)

        options = {"right": "call", "strike": heston.SURFACE_STRIKES, "expiry": heston.SURFACE_DAYS / 365}
        chain = {"options": options, "market": heston.MARKET, "model": heston.MODEL}
        times = race(lambda: service.post("/v1/price/chain", chain), heston.quantlib_surface())
        yield row("The Heston surface over HTTP", "QuantLib in process", *times, 5)

        strikes, days, vols = heston.noisy_quotes(heston.STRESSED, heston.STRESSED_DAYS)
        quotes = {"right": "call", "strike": strikes, "expiry": days / 365, "implied_vol": vols}
        request = {"market": heston.MARKET, "model": {"type": "heston"}, "quotes": quotes}
        names = map(str, itertools.count())  # a new name each time keeps the cache out of it
        times = race(
            lambda: service.post("/v1/calibrations", request | {"name": next(names)}),
            lambda: quantlib_peer.calibrate_heston(heston.MARKET, strikes, days, vols),
            rounds=8,
        )
        yield row("Heston fit to a stressed surface over HTTP, stored", "QuantLib in process", *times, 15)

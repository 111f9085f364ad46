"""Round trips to a live service on loopback."""

import itertools
import selectors
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import orjson

from app.api.examples import SIMPLE_PRICE
from benchmarks import heston, quantlib_peer
from benchmarks.measure import Row, race
from tests.launching import ROOT, running_service

_CONNECTIONS, _REQUESTS = 16, 2000


@contextmanager
def live_service(workers=1, **settings):
    """A service, which gains `post(path, body)`: a whole round trip, writing and reading the JSON included."""
    with tempfile.TemporaryDirectory() as folder, running_service(Path(folder), workers, **settings) as service:
        service.port = urlsplit(service.url).port
        connection = HTTPConnection("127.0.0.1", service.port)

        def post(path, body):
            headers = {"Content-Type": "application/json", "Prefer": "wait=300"}
            connection.request("POST", path, orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY), headers)
            reply = connection.getresponse()
            content = reply.read()
            assert reply.status == 200, content
            return orjson.loads(content)

        service.post = post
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


def _send_prices(port):
    """Keep the server busy from raw sockets, since an HTTP library would be slower than either server."""
    body = orjson.dumps(SIMPLE_PRICE)
    head = b"POST /v1/price HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
    request, answered = head % len(body) + body, 0
    with selectors.DefaultSelector() as waiting, ExitStack() as stack:
        for _ in range(_CONNECTIONS):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            waiting.register(connection, selectors.EVENT_READ)
            connection.sendall(request)
        while answered < _REQUESTS:
            ready = waiting.select(30)
            assert ready, "the server stopped answering"
            for key, _ in ready:
                data = key.fileobj.recv(65536)
                assert data.startswith((b"HTTP/1.1 200", b"{")), data
                if data.endswith(b"}"):
                    answered += 1
                    key.fileobj.sendall(request)


def rows() -> Iterator[Row]:
    with live_service() as service:
        with _idle_server() as idle_port:
            times = race(lambda: _send_prices(service.port), lambda: _send_prices(idle_port))
        yield Row("One price over HTTP", "a FastAPI route that does nothing", *(t / _REQUESTS for t in times), 0.7)

        options = {"right": "call", "strike": heston.SURFACE_STRIKES, "expiry": heston.SURFACE_DAYS / 365}
        chain = {"options": options, "market": heston.MARKET, "model": heston.MODEL}
        times = race(lambda: service.post("/v1/price/chain", chain), heston.quantlib_surface())
        yield Row("The Heston surface over HTTP", "QuantLib in process", *times, 5)

        strikes, days, vols = heston.noisy_quotes(heston.STRESSED, heston.STRESSED_DAYS)
        quotes = {"right": "call", "strike": strikes, "expiry": days / 365, "implied_vol": vols}
        request = {"market": heston.MARKET, "model": {"type": "heston"}, "quotes": quotes}
        names = map(str, itertools.count())  # a new name each time keeps the cache out of it
        times = race(
            lambda: service.post("/v1/calibrations", request | {"name": next(names)}),
            lambda: quantlib_peer.calibrate_heston(heston.MARKET, strikes, days, vols),
            rounds=8,
        )
        yield Row("Heston fit to a stressed surface over HTTP, stored", "QuantLib in process", *times, 10)

"""Load from raw sockets on loopback, since an HTTP library would be slower than the server. Each run ends by itself."""

import selectors
import socket
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import orjson

_PATIENCE_SECONDS = 60


def post(path: str, body: object) -> bytes:
    content = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
    head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content


@contextmanager
def _connections(port: int, count: int):
    with selectors.DefaultSelector() as waiting, ExitStack() as stack:
        connections = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(count)]
        for connection in connections:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            waiting.register(connection, selectors.EVENT_READ)
        yield waiting, connections


def _answered(waiting: selectors.BaseSelector, seconds: float) -> list[socket.socket]:
    """The connections whose replies have just ended. A head and a short body may come apart, but each comes whole."""
    done = []
    for key, _ in waiting.select(seconds):
        data = key.fileobj.recv(65536)
        assert data.startswith((b"HTTP/1.1 20", b"{")), data
        if data.endswith(b"}"):
            done.append(key.fileobj)
    return done


def closed_loop(port: int, requests: Iterator[bytes], count: int, connections: int = 16) -> float:
    """Send `count` requests, each as soon as a connection is free. Gives the seconds that they took."""
    with _connections(port, connections) as (waiting, free):
        start, sent, answered = time.perf_counter(), 0, 0
        while answered < count:
            for connection in free[: count - sent]:
                connection.sendall(next(requests))
                sent += 1
            free = _answered(waiting, _PATIENCE_SECONDS)
            answered += len(free)
            assert time.perf_counter() - start < _PATIENCE_SECONDS, "the server stopped answering"
        return time.perf_counter() - start


def open_loop(port: int, request: bytes, moments: Sequence[float], connections: int = 128) -> list[float]:
    """Send at these moments, however the server is doing. Gives each request's latency.

    It counts from when the request was due, so a stall is charged to every request that it held back.
    """
    with _connections(port, connections) as (waiting, free):
        start, latencies, due_of = time.perf_counter(), [], {}
        schedule = deque(start + moment for moment in moments)
        while schedule or due_of:
            now = time.perf_counter()
            assert now - start < moments[-1] + _PATIENCE_SECONDS, "the server stopped answering"
            while schedule and free and schedule[0] <= now:
                connection = free.pop()
                due_of[connection] = schedule.popleft()
                connection.sendall(request)
            for connection in _answered(waiting, schedule[0] - now if schedule and free else 1):
                latencies.append(time.perf_counter() - due_of.pop(connection))
                free.append(connection)
        return latencies

"""uvicorn's HTTP connection, with the limits that it lacks: on the size of headers, and on a slow client's time.

It also offers a small request to `Middleware.answer_at_once`, since a task and ASGI's messages cost more than a price.
"""

from asyncio import TimerHandle, Transport
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from app.api.middleware import Middleware
from app.api.rate_limit import OVERDUE, too_slow
from app.limits import MAX_HEADER_BYTES
from app.problems import MEDIA_TYPE, Problem
from app.settings import Settings
from app.version import VERSION

_MALFORMED = Problem("malformed_request", "This is not valid HTTP/1.1. Check the headers, and use http, not https.")
_LONG_HEAD = Problem(
    "headers_too_large", f"The URL and headers are over the limit of {MAX_HEADER_BYTES:,} bytes. Send less in them."
)
_LOOKS_IN_THE_LIMIT = 8
# Many clients send the head and the body in packets of their own.
_BODY_FOLLOWS_SECONDS = 0.005
_OK = STATUS_LINE[200]


class Connection(HttpToolsProtocol):
    """One timer looks at the connection now and then, since a timer for each request would show in a price's time."""

    def __init__(self, settings: Settings, middleware: Middleware, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._settings, self._middleware = settings, middleware
        # The body so far of a request that may be answered at once, and that uvicorn has not yet been told of.
        self._held: bytes | None = None
        self._held_until: TimerHandle | None = None
        self._may_hold = False
        self._receiving_since: float | None = self.loop.time()
        self._unread_since: float | None = None
        self._head_bytes = 0
        self._is_in_body = False
        self._next_look = self.loop.call_later(settings.max_receive_seconds / _LOOKS_IN_THE_LIMIT, self._look)

    def connection_lost(self, exc: Exception | None) -> None:
        self._next_look.cancel()
        self._release()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        self._release()
        super().shutdown()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._head_bytes += len(data)
        self._may_hold = True
        if self._receiving_since is None:
            self._receiving_since = self.loop.time()
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserError as error:
            self._refuse(_LONG_HEAD if isinstance(error.__context__, _LongHeadError) else _MALFORMED)
        except httptools.HttpParserUpgrade as upgrade:
            self._carry_on_without_upgrade(data[upgrade.args[0] :])
        else:
            if self._head_bytes > MAX_HEADER_BYTES:
                self._refuse(_LONG_HEAD)
            elif self._is_in_body and self._held is not None and self._held_until is None:
                self._held_until = self.loop.call_later(_BODY_FOLLOWS_SECONDS, self._release)

    def on_message_begin(self) -> None:
        self._release()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        # The running count may include the start of the body.
        if self._head_bytes > MAX_HEADER_BYTES // 2 and len(self._head()) > MAX_HEADER_BYTES:
            raise _LongHeadError
        self._head_bytes, self._is_in_body = 0, True
        if self._receiving_since is None:
            self._receiving_since = self.loop.time()
        if self._is_free() and self._middleware.may_answer_at_once(self.url, self.headers):
            # Only one of a read, so that a client that pipelines does not keep the event loop to itself.
            self._held, self._may_hold = b"", False
        else:
            self._begin_cycle()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self._held is None:
            super().on_body(body)
        else:
            self._held += body

    def on_message_complete(self) -> None:
        self._head_bytes, self._is_in_body, self._receiving_since = 0, False, None
        if self._held is None:
            super().on_message_complete()
        elif self._stays_open():
            # After the other connections have been read. Like work in a row is a fifth quicker, on warm caches.
            self.loop.call_soon(self._release)
        else:
            self._release()  # now, since the parser is about to forget that the connection is to close

    def pause_writing(self) -> None:
        self._unread_since = self.loop.time()
        super().pause_writing()

    def resume_writing(self) -> None:
        self._unread_since = None
        super().resume_writing()

    def _is_free(self) -> bool:
        """Whether this is a plain POST, whose reply could be written now."""
        return (
            self._may_hold
            and (self.cycle is None or self.cycle.response_complete)
            and self.parser.get_method() == b"POST"
            and not (self.expect_100_continue or self.flow.write_paused or self.parser.should_upgrade())
        )

    def _stays_open(self) -> bool:
        return bool(self.parser.should_keep_alive()) and self.parser.get_http_version() != "1.0"

    def _release(self) -> None:
        """Answer the request that is held, or let it go the usual way."""
        if (body := self._held) is None:
            return
        if self._held_until is not None:
            self._held_until.cancel()
        self._held = self._held_until = None
        is_whole = not self._is_in_body
        if is_whole and not self.transport.is_closing() and self._answer_at_once(body):
            return
        self._begin_cycle()
        if body:
            super().on_body(body)
        if is_whole:
            super().on_message_complete()

    def _answer_at_once(self, body: bytes) -> bool:
        reply = self._middleware.answer_at_once(self.url, cast(Any, self.scope), body)
        if reply is None:
            return False
        usual = b"".join([b"%b: %b\r\n" % header for header in self.server_state.default_headers])
        if self._stays_open():
            self.transport.write(_OK + usual + reply)
        else:
            self.transport.write(_OK + usual + b"connection: close\r\n" + reply)
            self.transport.close()
        self.on_response_complete()
        return True

    def _begin_cycle(self) -> None:
        self._unset_keepalive_if_required()
        super().on_headers_complete()
        # Other methods' replies may have no body, or a late one. An offer to upgrade has no cycle of its own yet.
        if self.scope["method"] == "POST" and not self.parser.should_upgrade():
            self.cycle.transport = cast(Transport, _HeadWithBody(self.transport))

    def _should_upgrade(self) -> bool:
        """This makes uvicorn leave the request alone, for `_carry_on_without_upgrade`."""
        return True

    def _carry_on_without_upgrade(self, rest: bytes) -> None:
        """Java's client and `curl --http2` offer HTTP/2 in an Upgrade header, and the parser then skips the body."""
        if self._get_upgrade() is None or self.parser.get_method() == b"CONNECT":
            self._refuse(_MALFORMED)
            return
        self.headers = [header for header in self.headers if header[0] != b"upgrade"]
        head, self.parser = self._head(), httptools.HttpRequestParser(self)
        self.data_received(head + rest)

    def _head(self) -> bytes:
        first = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        return b"\r\n".join([first, *(b"%b: %b" % header for header in self.headers), b"", b""])

    def _look(self) -> None:
        limit, now = self._settings.max_receive_seconds, self.loop.time()
        self._next_look = self.loop.call_later(limit / _LOOKS_IN_THE_LIMIT, self._look)
        is_answering = self.cycle is not None and not self.cycle.response_complete
        if self._unread_since is not None and now - self._unread_since > limit:
            self.transport.abort()
        elif self._receiving_since is None or now - self._receiving_since <= limit:
            return
        elif self.pipeline or (is_answering and not self._is_in_body):
            self._receiving_since = now  # it is waiting for the request before it
        elif is_answering and OVERDUE not in self.scope:
            self.scope[OVERDUE] = True  # type: ignore[literal-required]
            self.cycle.keep_alive = False
            self.cycle.message_event.set()
        elif self._head_bytes and not self._is_in_body:
            self._refuse(too_slow(self._settings))
        else:
            self.transport.close()

    def _refuse(self, problem: Problem) -> None:
        """For a request that no route will see."""
        self._release()
        if self.transport.is_closing():
            return
        self.logger.warning(problem.detail, extra={"code": problem.code, "client": self.client and self.client[0]})
        body = problem.details().model_dump_json().encode()
        head = f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\nconnection: close\r\n"
        head += f"fairstrike-version: {VERSION}\r\n\r\n"
        self.transport.write(STATUS_LINE[problem.status] + head.encode() + body)
        self.transport.close()


class _HeadWithBody:
    """uvicorn writes a reply's head and body apart, which costs a second packet and wakes the client twice."""

    __slots__ = ("_has_begun", "_head", "_transport")

    def __init__(self, transport: Transport) -> None:
        self._transport, self._head, self._has_begun = transport, b"", False

    def write(self, data: bytes) -> None:
        if self._head:
            data, self._head = self._head + data, b""
        elif not self._has_begun and data.startswith(_OK):
            self._head, self._has_begun = data, True
            return
        self._transport.write(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class _LongHeadError(Exception):
    """Raised through the parser."""

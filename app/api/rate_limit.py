"""Limits on what comes in, whatever the route: the rate of requests, and the bytes of their bodies."""

from starlette.types import Message, Receive, Scope

from app.problems import Problem
from app.settings import Settings

# `Connection` sets this key of the scope when a body has taken too long.
OVERDUE = "fairstrike.overdue"
# Bodies up to this size are not counted as held, so that prices go on while uploads are refused.
_ALWAYS_TAKEN = 2**16


class RateLimiter:
    """The counts of one API process."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.held_bytes = 0
        self._second = 0
        self._requests_by_client: dict[str, int] = {}

    def count_request(self, client: str, second: int) -> None:
        if second != self._second:
            self._second = second
            self._requests_by_client.clear()
        self._requests_by_client[client] = count = self._requests_by_client.get(client, 0) + 1
        if count > (limit := self.settings.max_requests_a_second):
            detail = f"One client may send {limit:,} requests a second. Slow down, or use a chain or a batch."
            raise Problem("rate_limited", detail)

    def would_take(self, client: str, second: int) -> bool:
        return second != self._second or self._requests_by_client.get(client, 0) < self.settings.max_requests_a_second

    def check_room(self, size: int, already_held: int = 0) -> None:
        """Refuse a body of this size if it is too large, or too large beside the others."""
        if size > self.settings.max_body_bytes:
            raise body_too_large(self.settings.max_body_bytes)
        others = self.held_bytes - already_held
        if size > _ALWAYS_TAKEN and others and others + size > (limit := self.settings.max_held_bytes):
            detail = f"With this one, the bodies being served would pass the limit of {limit:,} bytes. Retry shortly."
            raise Problem("busy", detail)


class MeteredBody:
    """One request's body. Bytes count as they come, so that a sender cannot reserve room by declaring a length."""

    __slots__ = ("_held", "_limiter", "_receive", "_scope", "_size")

    def __init__(self, limiter: RateLimiter, scope: Scope, receive: Receive) -> None:
        self._limiter, self._scope, self._receive = limiter, scope, receive
        self._size = self._held = 0

    async def receive(self) -> Message:
        message = await self._receive()
        if OVERDUE in self._scope:
            raise too_slow(self._limiter.settings)
        if chunk := message.get("body"):
            self._size += len(chunk)
            self._limiter.check_room(self._size, self._held)
            if self._size > _ALWAYS_TAKEN:
                self._limiter.held_bytes += self._size - self._held
                self._held = self._size
        return message

    def release(self) -> None:
        self._limiter.held_bytes -= self._held


def body_too_large(limit: int) -> Problem:
    return Problem("body_too_large", f"The body is over the limit of {limit:,} bytes. Split the request.")


def too_slow(settings: Settings) -> Problem:
    detail = f"The request did not arrive within the limit of {settings.max_receive_seconds:g} seconds."
    return Problem("request_timeout", f"{detail} Check its Content-Length, or send less at a time.")

"""The id of the request being served, which follows its job to a worker and stands in every log line."""

from contextvars import ContextVar

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

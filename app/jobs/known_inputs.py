"""Markets and models that earlier requests spelt the same way, as the objects that were validated then.

Both are frozen, and the library remembers what it has resolved and checked of them. No price is kept.
"""

from typing import Any

import orjson

from app.jobs.operation import Operation
from app.jobs.references import Pinned, Use
from app.jobs.requests import RequestBody

_FIELDS = ("market", "model")
_MOST_KEPT = 128


class KnownInputs:
    """For one thread."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, bytes], Any] = {}

    def read(self, operation: Operation, body: Any, pinned: Pinned) -> tuple[RequestBody, list[Use]]:
        """As `operation.read`, for a request whose market and model mean the same whatever else it holds."""
        known, fresh = self._known, []
        if isinstance(body, dict):
            for field in _FIELDS:
                try:
                    spelling = field, orjson.dumps(body.get(field))
                except orjson.JSONEncodeError:  # it nests too deep to be valid
                    break
                if (found := known.get(spelling)) is None:
                    fresh.append(spelling)
                else:
                    body[field] = found
        request, uses = operation.read(body, pinned)
        # A reference may mean another set next time, and must be cited at each use.
        if fresh and not uses:
            if len(known) >= _MOST_KEPT:
                known.clear()
            for spelling in fresh:
                known[spelling] = getattr(request, spelling[0])
        return request, uses

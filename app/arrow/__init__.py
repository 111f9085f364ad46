"""Requests and replies as Arrow. pyarrow is imported with the first of them."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Stream:
    """A reply in pieces, which are mostly the result's own arrays."""

    pieces: list[memoryview] | list[bytes]

    def __reduce__(self) -> tuple[Any, ...]:
        return Stream, (list(map(bytes, self.pieces)),)

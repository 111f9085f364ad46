"""Parsing the long columns of a chain's JSON a piece at a time.

Parsed whole, each cell is an object that lives until the last is made. That takes several times the memory, and is
slower for each row the more rows there are.
"""

import secrets
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

PIECE_BYTES = 2**16
_OF_NUMBERS = ("strike", "expiry", "vol", "price", "bid", "ask")
# Text, arrays, objects, true and false each have one of these.
_NOT_IN_NUMBERS = b'"', b"[", b"{", b"t", b"f"
_MOST_ARRAYS = 256


def parse_in_pieces(body: bytes) -> Any:
    """As `orjson.loads`, with arrays for the long columns of numbers in `options`. None if it cannot be sure of that.

    What looks like such a column is swapped for a mark. The guess was right if each piece parses, and so does the
    rest, with every mark standing as a column.
    """
    columns, rest, done = dict[str, Any](), list[bytes](), 0
    try:
        for start, end in _long_arrays(body):
            if (numbers := _numbers(body, start + 1, end)) is not None:
                columns[mark := secrets.token_hex(8)] = numbers
                rest += body[done:start], orjson.dumps(mark)
                done = end + 1
        parsed = orjson.loads(b"".join([*rest, body[done:]]))
    except orjson.JSONDecodeError:
        return None
    if isinstance(parsed, dict) and isinstance(options := parsed.get("options"), dict):
        for name in _OF_NUMBERS:
            if isinstance(found := options.get(name), str) and found in columns:
                options[name] = columns.pop(found)
    return None if columns else parsed


def _long_arrays(body: bytes) -> Iterator[tuple[int, int]]:
    """The places of their brackets."""
    end = 0
    for _ in range(_MOST_ARRAYS):
        if (start := body.find(b"[", end)) < 0 or (end := body.find(b"]", start)) < 0:
            return
        if end - start > PIECE_BYTES and all(body.find(sign, start + 1, end) < 0 for sign in _NOT_IN_NUMBERS):
            yield start, end


def _numbers(body: bytes, start: int, end: int) -> Any:
    pieces = []
    while start <= end:
        stop = comma if (comma := body.find(b",", start + PIECE_BYTES, end)) >= 0 else end
        text = b"[%b]" % body[start:stop]
        # An empty piece follows a comma that has no value after it.
        if not (cells := orjson.loads(text)):
            return None
        # Packing is three times as quick, but takes no null.
        pieces.append(
            np.array(cells, np.float64) if b"n" in text else np.frombuffer(struct.pack(f"{len(cells)}d", *cells))
        )
        start = stop + 1
    return np.concatenate(pieces)

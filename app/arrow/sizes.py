"""What reading an Arrow stream would take, found from its headers alone.

pyarrow allocates whatever a header claims, and does not show the claims first. So a few fields of the headers, which
are FlatBuffers, are read here. The slots are those of the format's Message.fbs and Schema.fbs.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from app.limits import MAX_ARROW_BATCHES, MAX_ARROW_BYTES
from app.problems import Problem
from pricing_core.arrow import MARK

_SCHEMA, _DICTIONARY, _BATCH = 1, 2, 3
_VERSION_5 = 4
_TIMESTAMP, _UNION = 10, 14
_MOST_BUFFERS = 30 * MAX_ARROW_BATCHES
_MOST_KEYS = 64


class Size(NamedTuple):
    rows: int
    cells: int  # with those of a dictionary, for each batch that it serves
    nested: str | None  # the name of a column that has parts, at which the measuring stopped


class _Table:
    """A table of a FlatBuffer. A read outside the buffer raises `struct.error`."""

    def __init__(self, data: memoryview, at: int) -> None:
        self._data = data
        self._at = at + self._read("<I", at)
        self._slots = self._at - self._read("<i", self._at)

    def _read(self, form: str, at: int) -> int:
        if at < 0:
            raise struct.error
        return int(struct.unpack_from(form, self._data, at)[0])

    def _place(self, slot: int) -> int:
        entry = 4 + 2 * slot
        offset = self._read("<H", self._slots + entry) if entry < self._read("<H", self._slots) else 0
        return offset and self._at + offset

    def number(self, slot: int, form: str) -> int:
        return self._read(form, at) if (at := self._place(slot)) else 0

    def has(self, slot: int) -> bool:
        return bool(self._place(slot))

    def table(self, slot: int) -> "_Table":
        return _Table(self._data, self._place(slot) or -1)

    def vector(self, slot: int, width: int = 1) -> range:
        """The places of its items."""
        if not (at := self._place(slot)):
            return range(0)
        start = at + self._read("<I", at) + 4
        if (end := start + width * self._read("<I", start - 4)) > len(self._data):
            raise struct.error
        return range(start, end, width)

    def tables(self, slot: int) -> Iterator["_Table"]:
        return (_Table(self._data, at) for at in self.vector(slot, 4))

    def structs(self, slot: int, form: str) -> Iterator[tuple[Any, ...]]:
        places = self.vector(slot, struct.calcsize(form))
        return struct.iter_unpack(form, self._data[places.start : places.stop])

    def text(self, slot: int) -> str:
        places = self.vector(slot)[:200]
        return str(self._data[places.start : places.stop], errors="replace")


def malformed(fault: str) -> Problem:
    detail = f"The body is not a sound Arrow stream: {fault}. Write it in the IPC stream format, as one table."
    return Problem("malformed_arrow", detail)


def too_large(things: str, limit: int) -> Problem:
    return Problem("body_too_large", f"The Arrow stream has over {limit:,} {things}. Split the request.")


def schema_bytes(body: bytes) -> int:
    """The length of the first header, which holds all of a stream's JSON."""
    return int.from_bytes(body[4:8], "little")


def measure(body: bytes, most_columns: int) -> Size:
    try:
        return _measure(_messages(memoryview(body)), most_columns)
    except struct.error:
        raise malformed("a header points outside its message") from None


def _messages(stream: memoryview) -> Iterator[tuple[int, _Table, memoryview]]:
    """The kind, the header and the body of each."""
    for _ in range(MAX_ARROW_BATCHES + 2):
        if not stream or stream == MARK + bytes(4):
            return
        mark, length = struct.unpack_from("<4sI", stream)
        if mark != MARK or not length:
            raise malformed("something else follows the table")
        message = _Table(stream[8 : 8 + length], 0)
        end = 8 + length + message.number(3, "<Q")
        if end > len(stream):
            raise malformed("it is cut short")
        # Before version 5, these keys could say that the body is compressed.
        if _key_bytes(message, 4) > (length if message.number(0, "<h") >= _VERSION_5 else 0):
            raise malformed("a message's metadata cannot be read")
        yield message.number(1, "<B"), message.table(2), stream[8 + length : end]
        stream = stream[end:]
    raise too_large("batches and dictionaries", MAX_ARROW_BATCHES)


def _key_bytes(holder: _Table, slot: int) -> int:
    """Many entries can share one long text, of which pyarrow makes a copy for each."""
    if len(holder.vector(slot, 4)) > _MOST_KEYS:
        raise too_large("keys of metadata in one place", _MOST_KEYS)
    return sum(len(entry.vector(0)) + len(entry.vector(1)) for entry in holder.tables(slot))


def _measure(messages: Iterator[tuple[int, _Table, memoryview]], most_columns: int) -> Size:
    kind, schema, _ = next(messages, (0, None, None))
    if kind != _SCHEMA or schema is None or schema.number(0, "<h"):
        raise malformed("it does not start with a little-endian schema")
    if (columns := len(schema.vector(1, 4))) > most_columns:
        raise too_large("columns", most_columns)
    unpacked = _key_bytes(schema, 2)
    for field in schema.tables(1):
        if field.vector(5, 4) or field.number(2, "<B") == _UNION:
            return Size(0, 0, field.text(0))
        zone = field.table(3).vector(1) if field.number(2, "<B") == _TIMESTAMP else ()
        unpacked += len(field.vector(0)) + len(zone) + _key_bytes(field, 6)

    rows = cells = buffers = 0
    dictionaries: dict[int, tuple[int, int]] = {}
    for kind, header, body in messages:
        if kind not in (_DICTIONARY, _BATCH):
            raise malformed("something else follows the table")
        batch = header if kind == _BATCH else header.table(1)
        buffers += len(batch.vector(1, 16)) + len(batch.vector(2, 16)) + len(batch.vector(4, 8)) + len(dictionaries)
        if buffers > _MOST_BUFFERS:
            raise too_large("buffers", _MOST_BUFFERS)
        length, size = batch.number(0, "<Q"), _unpacked_bytes(batch, body)
        if kind == _BATCH:
            rows, cells = rows + length, cells + length * columns + sum(each[0] for each in dictionaries.values())
            size += sum(each[1] for each in dictionaries.values())
        else:
            key = header.number(0, "<q")
            before = dictionaries.get(key, (0, 0)) if header.number(2, "<B") else (0, 0)
            dictionaries[key] = before[0] + length, before[1] + size
        unpacked += size
    if unpacked > MAX_ARROW_BYTES:
        raise too_large("bytes when it is unpacked", MAX_ARROW_BYTES)
    return Size(rows, cells, None)


def _unpacked_bytes(batch: _Table, body: memoryview) -> int:
    """Buffers may overlap, and one that is compressed starts with its full length."""
    places, length = list(batch.structs(2, "<QQ")), batch.number(0, "<Q")
    if any(rows != length for rows, _ in batch.structs(1, "<QQ")):
        raise malformed("the columns of a batch differ in length")
    if any(start + size > len(body) for start, size in places) or sum(map(sum, batch.structs(4, "<Q"))) > len(places):
        raise malformed("a buffer lies outside its batch")
    if not batch.has(3):
        return sum(size for _, size in places)
    return sum(max(size, struct.unpack_from("<q", body, start)[0]) for start, size in places if size)

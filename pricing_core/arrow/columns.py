"""One column, to and from Arrow. Cells are what they would be in JSON: numbers, text, ISO dates and nulls.

Arrays are made from and read by their buffers, because pyarrow's own conversions import pandas.
"""

from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import types

from pricing_core.arrow import MOST_DIFFERENT_CELLS
from pricing_core.coded import Coded

Cells = NDArray[np.float64] | Coded
_MOMENT_UNITS = {pa.date32(): "D", pa.date64(): "ms"}
_SECONDS = {"D": 86_400.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MOST_SECONDS = 2**37  # from 1970, which is far past the calendar that is taken
_WITHOUT_PARTS = (types.is_string, types.is_large_string, types.is_boolean, types.is_null)


def to_arrow(cells: Cells) -> pa.Array:
    """Doubles, without a copy; a list of them for each row of a matrix; or a dictionary of text."""
    if isinstance(cells, Coded):
        texts = [(cell or "").encode() for cell in cells.cells]
        offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
        is_there = cells.codes != cells.cells.index(None) if None in cells.cells else None
        codes = _array(cells.codes.astype(np.int8 if len(texts) < 128 else np.int32, copy=False), is_there)
        return pa.DictionaryArray.from_arrays(
            codes, pa.Array.from_buffers(pa.string(), len(texts), buffers), safe=False
        )
    flat = np.ascontiguousarray(cells, np.float64).reshape(-1)
    finite = np.isfinite(flat)
    numbers = _array(flat, None if finite.all() else finite)
    return numbers if cells.ndim == 1 else pa.FixedSizeListArray.from_arrays(numbers, cells.shape[1])


def _array(values: NDArray[Any], is_there: NDArray[np.bool_] | None) -> pa.Array:
    validity = None if is_there is None else pa.py_buffer(np.packbits(is_there, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), values.size, [validity, pa.py_buffer(values)])


def from_arrow(column: pa.ChunkedArray) -> Cells:
    """A null among numbers is NaN. Raises `ValueError` for a column that JSON has no cells for."""
    kind = column.type
    if not len(column):
        return np.empty(0)
    if types.is_dictionary(kind):
        return _decoded(column)
    if types.is_decimal(kind):
        # Through text, since the direct cast is not correctly rounded.
        return from_arrow(column.cast(pa.string()).cast(pa.float64()))
    if types.is_floating(kind) or types.is_integer(kind):
        parts = [_filled(chunk.cast(pa.float64(), safe=False), np.float64, np.nan) for chunk in column.chunks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
    if types.is_string_view(kind):
        return from_arrow(column.cast(pa.large_string()))
    if not (types.is_date(kind) or types.is_timestamp(kind) or any(is_it(kind) for is_it in _WITHOUT_PARTS)):
        raise ValueError(f"has the Arrow type {str(kind)[:60]}; send numbers, text, dates or timestamps")
    if column.null_count == len(column):
        return Coded([None], np.zeros(len(column), np.int8))
    chunks = column.dictionary_encode().chunks
    if len(different := chunks[-1].dictionary) > MOST_DIFFERENT_CELLS:
        raise ValueError(f"has over {MOST_DIFFERENT_CELLS:,} different texts or dates; split it, or send numbers")
    cells = _moments(different) if types.is_temporal(kind) else different.to_pylist()
    codes = np.concatenate([_filled(chunk.indices, np.int32, len(cells)) for chunk in chunks], dtype=np.intp)
    return Coded(cells + [None] * bool(column.null_count), codes)


def _filled(array: pa.Array, dtype: Any, missing: float) -> NDArray[Any]:
    """A view of an array of this type, or a copy with its nulls filled in."""
    if not (size := len(array)):
        return np.empty(0, dtype)
    validity, data = array.buffers()
    values: NDArray[Any] = np.frombuffer(data, dtype, size, array.offset * np.dtype(dtype).itemsize)
    if not array.null_count:
        return values
    bits = np.unpackbits(np.frombuffer(validity, np.uint8), count=array.offset + size, bitorder="little")
    return np.where(bits[array.offset :], values, missing)


def _decoded(column: pa.ChunkedArray) -> Cells:
    """Each chunk may have a dictionary of its own, which may hold nulls, repeats and cells that no row uses."""
    dictionaries = [chunk.dictionary for chunk in column.chunks]
    entries = from_arrow(pa.chunked_array([*dictionaries, pa.nulls(1, column.type.value_type)]))
    starts, null = np.cumsum([0, *map(len, dictionaries)]).tolist(), len(entries) - 1
    if column.num_chunks == 1 and not column.null_count:
        indices = column.chunk(0).indices
        places = _filled(indices, str(indices.type), 0)
    else:
        chunks = zip(column.chunks, starts, strict=False)
        places = np.concatenate(
            [_filled(each.indices.cast(pa.int64()), np.int64, null - at) + at for each, at in chunks]
        )
    if not isinstance(entries, Coded):
        return np.take(entries, places)
    # A comparison takes a twentieth of the time of a count.
    is_used = [(places == at).any() for at in range(null + 1)] if null < 16 else np.bincount(places.astype(np.intp))
    used = np.unique(entries.codes[np.flatnonzero(is_used)])
    codes = np.searchsorted(used, entries.codes)
    is_as_sent = np.array_equal(codes[: (last := int(places.max()) + 1)], np.arange(last))
    return Coded([entries.cells[code] for code in used.tolist()], places if is_as_sent else codes[places])


def _moments(array: pa.Array) -> list[str]:
    """In ISO form, to the microsecond. As in a DataFrame, a midnight with no zone is a date."""
    kind = array.type
    unit = _MOMENT_UNITS.get(kind) or kind.unit
    counts = _filled(array, f"i{kind.byte_width}", 0).astype(np.int64)
    moments = counts.astype(f"datetime64[{unit}]")
    zone = _zone(kind.tz) if getattr(kind, "tz", None) else None
    seconds = np.abs(counts * _SECONDS[unit])
    texts = []
    for moment, is_near in zip(moments.astype("datetime64[us]").tolist(), seconds < _MOST_SECONDS, strict=True):
        if not (is_near and isinstance(moment, datetime) and moment.year > 1):
            texts.append(datetime.max.date().isoformat())  # which is refused in its row, as too far off
        elif zone is not None:
            texts.append(moment.replace(tzinfo=UTC).astimezone(zone).isoformat())
        else:
            texts.append(moment.isoformat().removesuffix("T00:00:00"))
    return texts


def _zone(name: str) -> tzinfo | None:
    try:
        return datetime.strptime(name, "%z").tzinfo if name[0] in "+-" else ZoneInfo(name)
    except (ValueError, LookupError, OSError):
        raise ValueError(f"has the time zone {name[:60]!r}, which is not known") from None

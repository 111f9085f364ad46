"""Results as JSON. NaN and infinity become null."""

from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel

from pricing_core.schema import Spec

# orjson holds the GIL, so a long column is written in pieces, between which the event loop can run.
_CELLS_AT_ONCE = 4096


def encode(value: Any) -> bytes:
    return orjson.dumps(value, default=_simplify)


def _simplify(value: Any) -> Any:
    if isinstance(value, Spec):
        # An input that is handed back must be valid as an input again.
        return orjson.Fragment(value.model_dump_json(exclude_none=True))
    if isinstance(value, BaseModel):
        return value.__dict__
    if isinstance(value, np.ndarray):
        pieces = (value[first : first + _CELLS_AT_ONCE] for first in range(0, len(value), _CELLS_AT_ONCE))
        cells = (piece.tolist() if value.dtype == object else np.ascontiguousarray(piece) for piece in pieces)
        texts = (orjson.dumps(piece, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1] for piece in cells)
        return orjson.Fragment(b"[%b]" % b",".join(texts))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} has no JSON form")

"""pandas DataFrames, in and out. pandas is loaded only by `to_frame`, or by whoever made the frame."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame

# Cells that change a price, by the field that they belong in.
_TELLING = {"exercise": "american", "premium": "margined"}


def is_frame(value: object) -> bool:
    # Asked of the type, since a miss on one of our own inputs is slow.
    return hasattr(type(value), "iloc") and hasattr(value, "columns")


def columns_of(frame: "DataFrame", fields: Collection[str]) -> dict[str, Any]:
    """The columns that are fields. Others are passed over, unless one looks meant for a field that is absent."""
    if frame.columns.has_duplicates:
        raise ValueError("has two columns of one name; drop one")
    # `ticker` is a common column, and no misspelling of `tick`, which changes no price.
    absent = [name for name in fields if name not in frame.columns and name != "tick"]
    for name in (name for name in frame.columns if name not in fields):
        meant = get_close_matches(str(name).lower(), absent, 1, 0.8)
        if getattr(frame[name].dtype, "kind", "O") == "O":
            words = {str(cell).lower() for cell in frame[name]}
            meant += [field for field, word in _TELLING.items() if field in absent and word in words]
        if meant:
            raise ValueError(f"has a column {name!r} that looks meant for {meant[0]}; rename it, or drop it")
    return {name: frame[name] for name in fields if name in frame.columns}


def frame_from_arrow(table: Any) -> "DataFrame":
    """From pyarrow, polars, or whatever else offers an Arrow stream."""
    import pyarrow

    return pyarrow.table(table).to_pandas(date_as_object=False)


def cells_of(column: Any) -> Any:
    """A column as a list. pandas' several marks of a missing cell become None."""
    if hasattr(column, "isna") and (missing := np.asarray(column.isna())).any():
        return [None if gone else cell for cell, gone in zip(column.tolist(), missing.tolist(), strict=True)]
    return column.tolist() if hasattr(column, "tolist") else column


def frame_of(fields: Mapping[str, Any], index: Any = None) -> "DataFrame":
    """Of the fields that are columns. Those of a nested mapping, such as the Greeks, stand beside the rest."""
    import pandas

    columns: dict[str, Any] = {}

    def gather(fields: Mapping[str, Any], prefix: str) -> None:
        for name, value in fields.items():
            if isinstance(value, Mapping):
                gather(value, "" if name == "greeks" else f"{prefix}{name}.")
            elif name != "warnings" and (isinstance(value, list) or getattr(value, "ndim", 0) == 1):
                columns[prefix + name] = value

    gather(fields, "")
    return pandas.DataFrame(columns, index=index)


def same_values(first: Any, second: Any) -> bool:
    """Equality that looks inside arrays, and takes a missing cell to equal a missing cell."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.shape == second.shape and bool(((first == second) | ((first != first) & (second != second))).all())
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same_values(first[key], second[key]) for key in first)
    return not isinstance(first, np.ndarray) and not isinstance(second, np.ndarray) and bool(first == second)

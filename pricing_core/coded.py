"""Columns of text or dates, whose few different cells are each worked on once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

# Below this, numpy's calls cost more than a walk through the cells.
_FEW_ROWS = 1024
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # times 2⁶⁴, for Fibonacci hashing


@dataclass(frozen=True, eq=False)
class Coded:
    """Some cells, every one of which is used, and for each row the place of its own among them."""

    cells: list[Any]
    codes: NDArray[np.integer]
    ndim: ClassVar[int] = 1

    @classmethod
    def of_list(cls, cells: Sequence[Any]) -> Self:
        """Cells that are equal are taken for one."""
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return cls(list(places), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)))

    @classmethod
    def of_array(cls, column: NDArray[Any]) -> Self:
        """From objects, which are told apart by their addresses, or from doubles or moments."""
        if not column.size or column.strides == (0,):
            return cls(column[:1].tolist(), np.zeros(column.size, np.int8))
        keys = np.frombuffer(column.tobytes(), f"u{column.itemsize}")
        changes = np.concatenate([[True], keys[1:] != keys[:-1]])
        if 8 * np.count_nonzero(changes) > keys.size:
            first_rows, codes = _numbered(keys)
            return cls(column[first_rows].tolist(), codes)
        starts = np.flatnonzero(changes)
        first_runs, codes = _numbered(keys[starts])
        return cls(column[starts[first_runs]].tolist(), np.repeat(codes, np.diff(starts, append=keys.size)))

    def with_cells(self, cells: Sequence[Any]) -> "Coded":
        """Each cell replaced, and those that are then equal merged."""
        merged = self.of_list(cells)
        return Coded(merged.cells, self.codes if len(merged.cells) == len(cells) else merged.codes[self.codes])

    def __len__(self) -> int:
        return self.codes.size

    def tolist(self) -> list[Any]:
        cells: list[Any] = np.fromiter(self.cells, object, len(self.cells))[self.codes].tolist()
        return cells


def _numbered(keys: NDArray[np.uint64]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each different key first stands, in order, and each key's number among them.

    `np.unique` would sort them all. Here it sorts only those whose slot of a hash table is another's.
    """
    bits = min(keys.size.bit_length(), 16)
    hashed = keys * _GOLDEN_RATIO
    hashed >>= 64 - bits
    slots, firsts = hashed.view(np.intp), np.full(2**bits, -1)
    firsts[slots[::-1]] = np.arange(keys.size - 1, -1, -1)
    clashing = np.flatnonzero(keys[firsts][slots] != keys)
    _, others, places = np.unique(keys[clashing], return_index=True, return_inverse=True)
    slots[clashing], firsts = firsts.size + places, np.concatenate([firsts, clashing[others]])
    ordered = np.sort(firsts[firsts >= 0])
    return ordered, np.searchsorted(ordered, firsts)[slots]


def coded(column: Any) -> Any:
    """As `Coded`, if that is quick and loses nothing. Otherwise as it was."""
    if isinstance(column, list | tuple):
        is_text = column and type(column[0]) is str and set(map(type, column)) == {str}
        return Coded.of_list(column) if is_text else column
    if getattr(column, "ndim", 0) != 1 or (kind := getattr(getattr(column, "dtype", None), "kind", "f")) not in "MOU":
        return column
    if isinstance(column, np.ndarray):
        if kind == "M":
            return Coded.of_array(np.asarray(column, "datetime64[us]"))
        # Equal texts may be different objects.
        found = Coded.of_array(column) if kind == "O" and column.size > _FEW_ROWS else None
        cells = column.tolist() if found is None else found.cells
        if set(map(type, cells)) != {str}:
            return column if found is None else found
        return Coded.of_list(cells) if found is None else found.with_cells(cells)
    # pandas would take True for 1 among objects.
    if not hasattr(column, "factorize") or column.dtype == object:
        return column
    codes, different = column.factorize()
    missing = codes < 0
    return Coded(different.tolist() + [None] * bool(missing.any()), np.where(missing, len(different), codes))


def map_cells(function: Callable[[Any], float], column: NDArray[Any]) -> NDArray[np.float64]:
    """Of a column of objects. `function` is called once for each different cell."""
    found = Coded.of_array(column.reshape(-1)) if column.size > _FEW_ROWS else None
    cells = column.reshape(-1).tolist() if found is None else found.cells
    values = {cell: function(cell) for cell in set(cells)}
    mapped = np.array([values[cell] for cell in cells], np.float64)
    return (mapped if found is None else mapped[found.codes]).reshape(column.shape)

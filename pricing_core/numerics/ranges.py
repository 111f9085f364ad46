"""Running a kernel over a long table on every core."""

from collections.abc import Callable
from itertools import pairwise

from pricing_core.threads import in_order, thread_count

_FEWEST_ROWS = 50_000  # that repay a thread


def in_ranges(kernel: Callable[..., None], rows: int, *terms: object) -> None:
    """`kernel(*terms, start, stop)` until the rows are covered. No row's result may depend on another's."""
    pieces = 1 if rows < 2 * _FEWEST_ROWS else min(thread_count(), rows // _FEWEST_ROWS)
    if pieces == 1:
        kernel(*terms, 0, rows)
    else:
        ends = [rows * piece // pieces for piece in range(pieces + 1)]
        list(in_order(lambda span: kernel(*terms, *span), pairwise(ends)))

"""Sharing the valuation of a book's parts between cores."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from pricing_core.context import progress, share
from pricing_core.risk.parts import Part
from pricing_core.threads import Outcome, in_order, thread_count

# A shorter call to an engine is mostly Python, and threads would only queue for the interpreter.
_LONG_CALL_SECONDS = 3e-4
_WORTH_SHARING_SECONDS = 2e-3


class Load(NamedTuple):
    """Some pieces of work on one part, which can be done in any order."""

    part: Part
    pieces: int
    seconds: float  # of them all


def each_piece(work: Callable[[int, int], Outcome], loads: Sequence[Load]) -> Iterator[tuple[int, int, Outcome]]:
    """The place of a load, that of one of its pieces, and what `work` makes of the two.

    They come in order, so that sums over them have the same bits on any number of threads.
    """
    ends = list(accumulate((load.seconds for load in loads), initial=0.0))

    def mark(at: int, piece: int) -> float:
        reached = min(ends[at] + loads[at].seconds * piece / loads[at].pieces, ends[at + 1])
        return reached / (ends[-1] or 1.0)

    def run(item: tuple[int, int]) -> tuple[int, int, Outcome]:
        at, piece = item
        with share(mark(at, piece), mark(at, piece + 1)):
            progress(0.0)
            return at, piece, work(at, piece)

    # A simulation shares out its own paths, and several at once would multiply its memory.
    for is_simulated, group in groupby(range(len(loads)), lambda at: loads[at].part.is_simulated):
        places = list(group)
        long = sum(loads[at].seconds for at in places if loads[at].part.call_cost >= _LONG_CALL_SECONDS)
        is_worth_it = long >= max(_WORTH_SHARING_SECONDS, (ends[places[-1] + 1] - ends[places[0]]) / 2)
        items = ((at, piece) for at in places for piece in range(loads[at].pieces))
        yield from in_order(run, items, thread_count() if is_worth_it and not is_simulated else 1)

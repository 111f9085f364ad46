"""Where warnings and progress go. Any code may call `warn` or `progress`, and whoever runs it decides who hears."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar

from pricing_core.errors import Notice

# Called with the fraction done, at least a few times a second. It stops the work by raising.
Progress = Callable[[float], None]


def ignore_progress(fraction: float) -> None:
    """The default for callers that do not watch."""


_current: ContextVar[tuple[list[Notice] | None, Progress]] = ContextVar("context", default=(None, ignore_progress))


class Context:
    """A block with its own list of warnings, its own listener to progress, or both. The other is inherited."""

    __slots__ = ("_state", "_token")

    def __init__(self, notices: list[Notice] | None = None, listener: Progress | None = None) -> None:
        outer = _current.get()
        self._state = outer[0] if notices is None else notices, listener or outer[1]

    def __enter__(self) -> list[Notice]:
        self._token = _current.set(self._state)
        found = self._state[0]
        return [] if found is None else found

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)


def notices() -> list[Notice]:
    """The warnings so far. Outside any context none is kept."""
    found = _current.get()[0]
    return [] if found is None else found


def warn(notice: Notice) -> None:
    if notice not in (found := notices()):
        found.append(notice)


def collecting(earlier: Iterable[Notice] = ()) -> Context:
    """Keeps a block's warnings apart, as for a side calculation whose doubts are not about the request."""
    return Context(list(earlier))


def progress(fraction: float) -> None:
    _current.get()[1](fraction)


def share(start: float, end: float) -> Context:
    """For a part that takes the progress of the whole from `start` to `end`."""
    outer = _current.get()[1]
    return Context(None, outer if outer is ignore_progress else lambda done: outer(start + done * (end - start)))


def equal_share(done: int, count: int) -> Context:
    """The share of one among equal parts."""
    return share(done / count, (done + 1) / count)


def standing_at(fraction: float) -> Context:
    """For a part that adds no progress, but can still be stopped."""
    return share(fraction, fraction)


def progress_from(fraction: Callable[[], float]) -> Context:
    """For work of unknown length, which makes its own guess whenever a part of it reports."""
    outer = _current.get()[1]
    return Context(None, lambda _: outer(fraction()))

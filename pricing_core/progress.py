"""How long work reports and is stopped."""

from collections.abc import Callable

# Called with the fraction done, at least a few times a second. It stops the work by raising.
Progress = Callable[[float], None]


def ignore_progress(fraction: float) -> None:
    """The default for callers that do not watch."""


def share_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a part that takes the whole from `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start))

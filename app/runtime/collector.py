"""The garbage collector's pace. Importing and compiling make many objects and little garbage."""

import gc

_USUAL = gc.get_threshold()


def collect_seldom() -> None:
    """For a command, and for the start of a service, of which collections would otherwise take a sixth."""
    gc.set_threshold(200_000)


def collect_as_usual() -> None:
    gc.set_threshold(*_USUAL)

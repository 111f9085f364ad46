"""Making way for the API on a machine that it shares."""

import os
import sys

from app.runtime.startup_error import StartupError

_MOST_NICENESS = 19


def make_way(niceness: int) -> None:
    """Call it before any thread starts, since on Linux each has a priority of its own. Children inherit it.

    A nice process still finishes its time slice while the API waits. An idle one is put off the core at once.
    """
    os.nice(min(niceness, _MOST_NICENESS))
    if niceness <= _MOST_NICENESS:
        return
    if sys.platform != "linux":
        raise StartupError(f"A niceness over {_MOST_NICENESS} needs Linux.")
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))

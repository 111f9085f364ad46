"""Work for a pool's process, which imports it by name."""

import os
import time
from unittest.mock import patch

from pricing_core.context import progress


def hoard(body, size):
    held = body * size
    time.sleep(60)
    return len(held)


def crash(body):
    os._exit(1)


def shout(body):
    return body.upper()


def spin(body, most_pauses, most_seconds):
    """The clock, and the processor's time so far, after each pause."""
    pauses, sleep, end = [], time.sleep, time.process_time() + most_seconds
    with patch("time.sleep", lambda seconds: sleep(seconds) or pauses.append((time.monotonic(), time.process_time()))):
        while len(pauses) < most_pauses and time.process_time() < end:
            progress(0.0)
    return pauses

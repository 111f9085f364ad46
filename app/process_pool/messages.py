"""What a pool and its processes say to each other.

A process first sends its id. To each `Call` it says TAKEN, and before its `Answer` it may send floats, which are its
progress, and `Question`s.
"""

import pickle
import struct
from enum import Enum, auto
from typing import Any, NamedTuple

# The lengths of a pickled value and of some bytes. These travel raw, because pickling would copy them under the GIL.
HEADER = struct.Struct("!QQ")
# Up to this length, a copy costs less than another system call or turn of the event loop.
SHORT_BYTES = 2**16


class Word(Enum):
    TAKEN = auto()
    STOP = auto()
    STOPPED = auto()
    OUT_OF_MEMORY = auto()


class Call(NamedTuple):
    """`function(body, *arguments)`. It is named as `module:name`, so that the caller need not import it."""

    function: str
    arguments: tuple[Any, ...]
    request_id: str | None
    threads: int


class Pace(NamedTuple):
    """For the rest of a call: how many cores' time it may use, or None for any."""

    cores: float | None


class Question(NamedTuple):
    about: Any


class Answer(NamedTuple):
    value: Any  # what the call returned or raised, or `bytes` for the message's own bytes


def framed(value: object, raw: bytes = b"") -> tuple[bytes, bytes]:
    pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    head = HEADER.pack(len(pickled), len(raw)) + pickled
    return (head + raw, b"") if len(raw) <= SHORT_BYTES else (head, raw)

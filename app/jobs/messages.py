"""What a worker and its computer say to each other. It imports no kernels, so that the worker stays small."""

import pickle
import struct
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from app.problems import Problem
from app.store.parameter_sets import Contents

LENGTH = struct.Struct("!Q")


class Word(Enum):
    TAKEN = auto()
    STOP = auto()
    STOPPED = auto()
    OUT_OF_MEMORY = auto()
    UNKNOWN_KIND = auto()


@dataclass(frozen=True)
class WholeJob:
    kind: str
    request: bytes
    pinned: dict[str, Any]


@dataclass(frozen=True)
class OnePart:
    kind: str
    shared: bytes
    work: bytes


@dataclass(frozen=True)
class Gathering:
    kind: str
    shared: bytes


@dataclass(frozen=True)
class PageWanted:
    """Of a job's ended parts. The answer is a list of them, or None if the job has ended."""

    first: int


@dataclass(frozen=True)
class FitToStore:
    contents: Contents
    name: str | None
    key: str


@dataclass(frozen=True)
class Bug:
    trace: str


Order = WholeJob | OnePart | Gathering
# A computer first sends its process id. To each order it says TAKEN, and before the answer it may send floats, which
# are its progress.
Answer = bytes | FitToStore | Problem | Bug | Word


def framed(message: object) -> tuple[bytes, bytes]:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)), body

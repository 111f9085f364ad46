"""What executing a request can come to. It imports no kernels, so that the worker stays small."""

from dataclasses import dataclass

from app.arrow import Stream
from app.store.job_records import Split
from app.store.stored_set import Contents


@dataclass(frozen=True)
class NeedsSets:
    """Look these up, and try again."""

    refs: set[str]


@dataclass(frozen=True)
class FitLabel:
    """How a fit is found in the cache, and the name that it is kept under."""

    key: str
    name: str | None


@dataclass(frozen=True)
class Deferred:
    """Too much work for this place."""

    cost: float = 0.0
    label: FitLabel | None = None
    split: Split | None = None  # for work that is shared out over the workers
    stores: bool = False  # whether it ends in a parameter set


@dataclass(frozen=True)
class NewFit:
    """A calibration or a named estimate, still to be stored."""

    contents: Contents
    label: FitLabel


Outcome = bytes | Stream | NeedsSets | Deferred | NewFit

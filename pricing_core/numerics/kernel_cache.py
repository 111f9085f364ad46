"""Where compiled kernels are kept, and the hashes that say when they are stale.

numba notices a change only in the file that defines a kernel, not in the helpers that it inlines. So each module's
kernels go in a folder named by a hash of that module and of everything in the package that it imports.
"""

import hashlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from pricing_core([\w.]*) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)
_folder_lock = threading.Lock()


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's cache of one function, in its module's folder. Check it when numba is upgraded."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba reads its folder from a global. Putting that back leaves a host program's own kernels alone.
        with _folder_lock:
            previous = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(module_cache_folder(Path(function.__code__.co_filename)))
            try:
                super().__init__(function)
            finally:
                numba.config.CACHE_DIR = previous

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first load its whole compiler and scipy's BLAS, for half a second. A kernel needs the runtime."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """One process at a time, or two that compile for different types could take the same file name."""
        os.makedirs(self.cache_path, exist_ok=True)
        with Path(self.cache_path, "lock").open("a") as lock:
            if sys.platform != "win32":
                import fcntl

                # Some network file systems have no locks.
                with suppress(OSError):
                    fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(signature, compiled)


@cache
def cache_root() -> Path:
    """FAIRSTRIKE_CACHE_DIR, else the user's cache folder, else a private temporary one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("FAIRSTRIKE_CACHE_DIR") or Path(user_cache, "fairstrike"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="fairstrike-kernels-"))
    return folder


@cache
def module_cache_folder(source: Path) -> Path:
    reached = {source}
    pending = [source]
    while pending:
        fresh = _imports(pending.pop()) - reached
        reached |= fresh
        pending += fresh
    return cache_root() / f"{source.stem}-{_digest(reached)}"


@cache
def code_fingerprint() -> str:
    """A hash of the whole package's source."""
    return _digest(PACKAGE.rglob("*.py"))


@cache
def _imports(source: Path) -> frozenset[Path]:
    found = set()
    for module, bracketed, plain in _IMPORT.findall(_read(source).decode()):
        target = PACKAGE.joinpath(*module.split("."))
        names = re.findall(r"\w+", bracketed or plain)
        found |= {target.with_suffix(".py"), *(target / f"{name}.py" for name in names)}
    return frozenset(path for path in found if path.is_file())


@cache
def _read(source: Path) -> bytes:
    return source.read_bytes()


def _digest(sources: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for source in sorted(sources):
        digest.update(source.name.encode() + _read(source))
    return digest.hexdigest()[:16]

"""Saving a compiled function, and loading it again. This builds on numba's internals, so check it at each upgrade."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from pricing_core.numerics.kernel_cache import module_cache_folder

_folder_lock = threading.Lock()


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's cache of one function, in its module's folder."""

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

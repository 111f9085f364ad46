"""The decorators that every compiled function uses, so that all share one set of flags and one cache."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from pricing_core.numerics.kernel_cache import module_cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Python's error model puts a branch on every division, which stops vectorising. Full fastmath would break NaN tests.
_FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_cache_folder_lock = threading.Lock()


@contextmanager
def _caching_for(function: Callable[..., Any]) -> Iterator[None]:
    """numba reads its cache folder as it decorates; putting it back leaves a host program's own kernels alone."""
    with _cache_folder_lock:
        previous = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(module_cache_folder(Path(function.__code__.co_filename)))
        try:
            yield
        finally:
            numba.config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled on first call, cached on disk, and run without the GIL."""
    with _caching_for(function):
        return cast(Function, numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function))


def inline(function: Function) -> Function:
    """A helper for a vectorised loop. Only compiled code may call it: it has no Python entry."""
    return cast(Function, numba.njit(forceinline=True, **_NO_WRAPPERS, **_FLAGS)(function))


def routine(function: Function) -> Function:
    """A larger part of a kernel, with loops of its own. Only compiled code may call it."""
    return cast(Function, numba.njit(**_NO_WRAPPERS, **_FLAGS)(function))


class Callback:
    """A function that kernels call by address, so that one compiled engine serves every model."""

    def __init__(self, function: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        self._compiled = CFunc(function, (arguments, numba.void), locals={}, options=_FLAGS)
        with _caching_for(function):
            self._compiled.enable_caching()

    @cached_property
    def address(self) -> int:
        with global_compiler_lock:
            if self._compiled.address is None:
                self._compiled.compile()
        return cast(int, self._compiled.address)

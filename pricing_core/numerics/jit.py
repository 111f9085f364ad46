"""The decorators that every compiled function uses, so that all share one set of flags and one cache."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from pricing_core.numerics.numba_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Python's error model puts a branch on every division, which stops vectorising. Full fastmath would break NaN tests.
_FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled on first call, cached on disk, and run without the GIL."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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
        self._compiled._cache = KernelCache(function)

    @cached_property
    def address(self) -> int:
        with global_compiler_lock:
            if self._compiled.address is None:
                self._compiled.compile()
        return cast(int, self._compiled.address)

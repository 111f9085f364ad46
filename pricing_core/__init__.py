"""Fairstrike's pricing library. Its public names are those of `fairstrike`, and its submodules are private."""

import ast
import gc
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any


@cache
def _homes() -> dict[str, str]:
    """The module of each public name. `public.py` is read and not run, since running it would load them all."""
    statements = ast.parse(Path(__file__).with_name("public.py").read_bytes()).body
    imports = (each for each in statements if isinstance(each, ast.ImportFrom))
    return {alias.name: str(each.module) for each in imports for alias in each.names}


def _load(module: str) -> ModuleType:
    """Importing makes many objects and no garbage, so the collector is paused for it."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return import_module(module)
    finally:
        if was_collecting:
            gc.enable()


if TYPE_CHECKING:
    from pricing_core.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        """Each name loads on first use, so that a price does without the fitter, and the client without numba."""
        if name == "__all__":
            return sorted(_homes())
        if name.startswith("_") or name not in _homes():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, getattr(_load(_homes()[name]), name))

    def __dir__() -> list[str]:
        return sorted(_homes())

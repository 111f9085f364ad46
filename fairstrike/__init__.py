"""Price, fit and risk-manage options, with no server. `fairstrike.client` calls a running service.

import fairstrike as fs

call = fs.Vanilla(right="call", strike=105, expiry=1)
fs.price(call, fs.Market(spot=100, rate=0.03), fs.BlackScholes(vol=0.2)).price
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pricing_core

if TYPE_CHECKING:
    from fairstrike import client as client
    from pricing_core.public import *  # noqa: F403

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        """The names load on first use, so that the client does without numba."""
        if name == "client":
            return import_module("fairstrike.client")
        if name == "__version__":
            return import_module("importlib.metadata").version("fairstrike")
        if name != "__all__" and (name.startswith("_") or name not in pricing_core.__all__):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, getattr(pricing_core, name))

    def __dir__() -> list[str]:
        return [*pricing_core.__all__, "__version__", "client"]

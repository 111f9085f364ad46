"""The engines of this package, in order of preference."""

from pricing_core.engines.base import Engine

ENGINES: tuple[Engine, ...] = ()

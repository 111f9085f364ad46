"""The engines of this package, in order of preference."""

from pricing_core.engines.base import Engine
from pricing_core.engines.grid.engine import GridEngine

ENGINES: tuple[Engine, ...] = (GridEngine(),)

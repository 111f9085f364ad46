"""The engines of this package, in order of preference."""

from pricing_core.engines.base import Engine
from pricing_core.engines.least_squares.engine import LeastSquaresEngine

ENGINES: tuple[Engine, ...] = (LeastSquaresEngine(),)

"""The engines of this package, in order of preference."""

from pricing_core.engines.base import Engine
from pricing_core.engines.early_exercise.baw import BawEngine
from pricing_core.engines.early_exercise.boundary import BoundaryEngine
from pricing_core.engines.early_exercise.crr import CrrEngine

ENGINES: tuple[Engine, ...] = (BoundaryEngine(), BawEngine(), CrrEngine())

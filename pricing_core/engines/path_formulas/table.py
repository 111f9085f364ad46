"""The engines of this package, in order of preference."""

from pricing_core.engines.base import Engine
from pricing_core.engines.path_formulas.barrier import BarrierFormula
from pricing_core.engines.path_formulas.geometric_asian import GeometricAsianFormula

ENGINES: tuple[Engine, ...] = (BarrierFormula(), GeometricAsianFormula())

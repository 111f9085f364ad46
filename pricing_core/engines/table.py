"""Every engine, in order of preference: the first that supports a task is the fastest accurate one."""

from pricing_core.engines.analytic import BlackEngine
from pricing_core.engines.base import Engine, Task
from pricing_core.engines.early_exercise import table as early_exercise
from pricing_core.engines.european.engines import FourierEngine, LognormalEngine
from pricing_core.engines.grid import table as grid
from pricing_core.engines.least_squares import table as least_squares
from pricing_core.engines.path_formulas import table as path_formulas
from pricing_core.engines.simulation import table as simulation
from pricing_core.engines.variance_swaps.engine import VarianceSwapEngine
from pricing_core.errors import PricingError
from pricing_core.models.base import ADDITIONS

ENGINES: tuple[Engine, ...] = (
    BlackEngine(),
    LognormalEngine(),
    FourierEngine(),
    VarianceSwapEngine(),
    *path_formulas.ENGINES,
    *early_exercise.ENGINES,
    *grid.ENGINES,
    *simulation.ENGINES,
    *least_squares.ENGINES,
)


def choose_engine(task: Task) -> Engine:
    for engine in ENGINES:
        allowed = engine.automatic if task.method is None else engine.method == task.method.type
        if allowed and engine.supports(task):
            return engine
    model = " with ".join([task.model.type, *(name for name in ADDITIONS if getattr(task.model, name))])
    contract = f"{getattr(task.instrument, 'exercise', '')} {task.instrument.type}".strip()
    subject = "No default method prices" if task.method is None else f"The method {task.method.type} does not price"
    methods = supported_methods(task)
    mend = f"Methods that would work: {', '.join(methods)}." if methods else "See the capabilities for what is priced."
    raise PricingError("unsupported", f"{subject} this {contract} under {model}. {mend}", "/method")


def supported_methods(task: Task) -> list[str]:
    return list(dict.fromkeys(engine.method for engine in ENGINES if engine.supports(task)))

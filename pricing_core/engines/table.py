"""Every engine, in order of preference: the first that supports a task is the fastest accurate one."""

from dataclasses import replace

from pricing_core.engines.analytic import BlackEngine
from pricing_core.engines.base import Engine, Task
from pricing_core.engines.early_exercise import table as early_exercise
from pricing_core.engines.european.engines import FourierEngine, LognormalEngine
from pricing_core.engines.garch.expected_variance import ExpectedVarianceEngine
from pricing_core.engines.grid import table as grid
from pricing_core.engines.least_squares import table as least_squares
from pricing_core.engines.path_formulas import table as path_formulas
from pricing_core.engines.simulation import table as simulation
from pricing_core.engines.variance_swaps.engine import VarianceSwapEngine
from pricing_core.errors import PricingError
from pricing_core.instruments import EXAMPLES, AnyInstrument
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
    ExpectedVarianceEngine(),
)


def choose_engine(task: Task) -> Engine:
    for engine in ENGINES:
        allowed = engine.automatic if task.method is None else engine.method == task.method.type
        if allowed and engine.serves(task):
            return engine
    model = " with ".join([task.model.type, *(name for name in ADDITIONS if getattr(task.model, name))])
    subject = "No default method prices" if task.method is None else f"The method {task.method.type} does not price"
    detail = f"{subject} this {_name_of(task.instrument)} under {model}. {_what_would_work(task)}"
    raise PricingError("unsupported", detail, "/method")


def _name_of(contract: AnyInstrument) -> str:
    return f"{getattr(contract, 'exercise', '')} {contract.type}".strip()


def _what_would_work(task: Task) -> str:
    if methods := supported_methods(task):
        return f"Methods that would work: {', '.join(methods)}."
    if additions := [name for name in ADDITIONS if getattr(task.model, name)]:
        plain = replace(task, model=task.model.replaced(dict.fromkeys(additions)))
        if methods := supported_methods(plain):
            return f"No method does. Without {' and '.join(additions)}, these would work: {', '.join(methods)}."
    others = [_name_of(other) for other in EXAMPLES.values() if supported_methods(replace(task, instrument=other))]
    if others:
        return f"No method does. This model would work for: {', '.join(dict.fromkeys(others))}."
    return "See the capabilities for what is priced."


def supported_methods(task: Task) -> list[str]:
    return list(dict.fromkeys(engine.method for engine in ENGINES if engine.serves(task)))

"""What the closed forms for path-dependent contracts share."""

from pricing_core.engines.base import Engine, Rows, Task
from pricing_core.market.curves import TermStructure
from pricing_core.models.black_scholes import BlackScholes


def variance_of(task: Task) -> TermStructure:
    assert isinstance(task.model, BlackScholes)
    return task.model.variance(task.market)


class PathFormula(Engine):
    method = "analytic"
    compiled_at_start = True  # they need no kernel but that of Black's formula

    def cost(self, task: Task, rows: Rows | None = None) -> float:
        return 1e-4 * (1 + 2 * len(task.greeks))

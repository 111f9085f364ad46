"""What an engine is given, and what it returns. Engines hold no state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from pricing_core.context import equal_share, progress
from pricing_core.engines.frozen import FitRows, FrozenPricer
from pricing_core.engines.methods import AnyMethod
from pricing_core.engines.rows import Rows
from pricing_core.instruments.registry import AnyInstrument
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.characteristic import FactorTable
from pricing_core.numerics.intrinsics import Floats
from pricing_core.results import Greek

# Engines give a parameter's sensitivity among the Greeks, under this prefix and its name.
PARAMETER = "parameters."
# And a bucket of vega goes by this prefix, its expiry, a slash and its moneyness.
BUCKET = "vega_buckets."


@dataclass(slots=True)
class Task:
    instrument: AnyInstrument
    market: MarketState
    model: VolatilityModel
    method: AnyMethod | None = None
    greeks: Collection[Greek] = ()
    _factors: FactorTable | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def factors(self) -> FactorTable:
        """Of the model's characteristic function."""
        self._factors = self._factors or FactorTable.of([self.model.factors(self.market)])
        return self._factors

    @property
    def scale_free(self) -> bool:
        return self.model.scale_free and self.market.scale_free


@dataclass(slots=True)
class Priced:
    price: float
    error: float | None
    greeks: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    method: str | None = None  # where the engine had to answer by another method than its own
    greek_errors: dict[str, float] = field(default_factory=dict)


@dataclass(slots=True)
class PricedRows:
    price: Floats
    error: Floats  # NaN where there is no estimate
    greeks: dict[str, Floats] = field(default_factory=dict)
    method: str | None = None  # as in `Priced`; several are joined by commas
    greek_errors: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def blank(cls, rows: int) -> "PricedRows":
        return cls(np.full(rows, np.nan), np.full(rows, np.nan))

    def fill(self, rows: Any, part: "Priced | PricedRows") -> None:
        self.price[rows] = part.price
        self.method = self.method or part.method
        self.error[rows] = np.nan if part.error is None else part.error
        for own, given in ((self.greeks, part.greeks), (self.greek_errors, part.greek_errors)):
            for name, values in given.items():
                if name not in own:
                    own[name] = np.full(self.price.size, 0.0 if name.startswith(BUCKET) else np.nan)
                own[name][rows] = values


Direct = tuple[float, float, dict[str, float]]
# Prices a vanilla from its sign, the underlying, its strike and its years to expiry, all three positive, and any
# flat Black volatility in place of the model's. It gives the price, its error and the Greeks, or declines with None.
VanillaPricer = Callable[[float, float, float, float, float | None], Direct | None]


class Engine(ABC):
    """One method, for some instruments and models."""

    method: ClassVar[str]
    # An approximation is used only on request.
    automatic: ClassVar[bool] = True

    # Whether `price_rows` reads `rows.vol`. If not, it is called once for each volatility.
    reads_row_vols: ClassVar[bool] = False
    # Whether `price_rows` takes digitals as well as vanillas.
    prices_digital_rows: ClassVar[bool] = False

    # Whether it has a `vanilla_pricer`.
    prices_directly: ClassVar[bool] = False

    # Whether it reads `market.dividends`. If not, it is given no market that has any.
    takes_dividends: ClassVar[bool] = False

    @abstractmethod
    def supports(self, task: Task) -> bool: ...

    def accepts(self, task: Task) -> bool:
        """Whether it supports the contract and the model, and the market too."""
        return (not task.market.forward.payouts.times.size or self.accepts_dividends(task)) and self.supports(task)

    def accepts_dividends(self, task: Task) -> bool:
        # Under a random rate the escrow is random too, which only a European can ignore.
        random_escrow = task.market.dividends.escrowed and task.model.short_rate is not None
        return self.takes_dividends and (task.market.scale_free or not random_escrow)

    @abstractmethod
    def cost(self, task: Task, rows: Rows | None = None) -> float:
        """Roughly the seconds of one core that the task, or its rows, will take."""

    @abstractmethod
    def price(self, task: Task) -> Priced: ...

    def vanilla_pricer(self, task: Task) -> VanillaPricer | None:
        """For any vanilla of the task's kind at any level of the underlying, with the rest of the work already done.

        Making it must compile nothing, since the service does so on its event loop.
        """
        return None

    def warm_up(self, task: Task) -> None:
        """Compile every kernel that a task like this needs. A costly engine overrides this with a small run."""
        self.price(task)

    def price_rows(self, task: Task, rows: Rows) -> PricedRows:
        """Price vanillas one by one. An engine that can share work between rows overrides this."""
        count = rows.strike.size
        priced = PricedRows.blank(count)
        for row, (sign, strike, expiry) in enumerate(zip(*(column.tolist() for column in rows[:3]), strict=True)):
            terms = {"right": "call" if sign > 0 else "put", "strike": strike, "expiry": expiry}
            with equal_share(row, count):
                progress(0.0)
                priced.fill(row, self.price(replace(task, instrument=task.instrument.replaced(terms))))
        return priced

    def price_ladder(self, task: Task, ratios: Floats) -> PricedRows | None:
        """The contract at multiples of the underlying, where one solution gives them all."""
        return None

    def ladder_cost(self, task: Task, ratios: Floats) -> float | None:
        return None

    def can_freeze(self, task: Task) -> bool:
        """Whether it can price a fit's quotes under models like the task's."""
        return False

    def frozen(self, task: Task, quotes: FitRows) -> FrozenPricer:
        """A pricer whose nodes or paths are laid out for the task's model, and then held still."""
        raise NotImplementedError


def vanilla_of(task: Task) -> Vanilla:
    assert isinstance(task.instrument, Vanilla)
    return task.instrument


def is_european(task: Task) -> bool:
    return isinstance(task.instrument, Vanilla) and task.instrument.exercise == "european"


def own_row(task: Task) -> Rows:
    """The task's own vanilla."""
    option = vanilla_of(task)
    return Rows(*np.array([[SIGNS[option.right]], [option.strike], [task.market.clock.years(option.expiry)]], float))


def price_directly(engine: Engine, task: Task) -> Priced | None:
    """By the engine's `vanilla_pricer`, if it has one and that takes the option."""
    option = task.instrument
    if type(option) is not Vanilla or (pricer := engine.vanilla_pricer(task)) is None:
        return None
    found = pricer(
        SIGNS[option.right], task.market.underlying, option.strike, task.market.clock.years(option.expiry), None
    )
    return None if found is None else Priced(*found)


def price_as_row(engine: Engine, task: Task) -> Priced:
    """Price one vanilla with an engine that works on rows."""
    priced = engine.price_rows(task, own_row(task))
    error = float(priced.error[0])
    greeks = {name: float(values[0]) for name, values in priced.greeks.items()}
    errors = {name: float(values[0]) for name, values in priced.greek_errors.items()}
    return Priced(float(priced.price[0]), None if np.isnan(error) else error, greeks, {}, priced.method, errors)

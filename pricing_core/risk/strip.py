"""Many vanillas, or many digitals and range notes, valued as the rows of one call to an engine.

No model here has a scale of its own, so an option on λS with strike K is worth λ times one on S with strike K/λ, and a
digital the same as one on S with strike K/λ. Shifts of the underlying are therefore only more strikes, which share each
expiry's transform or grid. So are positions whose markets differ only in the underlying.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pricing_core.engines.base import Engine, PricedRows, Rows, Task
from pricing_core.engines.european.engines import FourierEngine, LognormalEngine
from pricing_core.engines.european.valuation import value_digitals
from pricing_core.engines.fourier.integration import Surface
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.models.black_scholes import BlackScholes
from pricing_core.numerics.intrinsics import Floats
from pricing_core.progress import Progress
from pricing_core.risk.ageing import SAME_LEVEL, SAME_TIME
from pricing_core.risk.parts import Holding, Part, Slice, Values
from pricing_core.risk.shifting import lowest_volatility, shifted_market, shifted_model

_DIGITAL_COST = 4.0  # times a vanilla's
_POWERS_OF_SCALE = {"delta": -1, "gamma": -2}  # beside the price's own


def _own_vol(task: Task, engine: Engine) -> float | None:
    """A volatility that the engine can take row by row."""
    model = task.model
    if engine.reads_row_vols and isinstance(task.instrument, Vanilla) and isinstance(model, BlackScholes):
        return model.vol if isinstance(model.vol, float) else None
    return None


def strip_key(holding: Holding, engine: Engine) -> Hashable | None:
    """Beside their markets, what positions must share to be in one strip. None for one that is valued alone."""
    task = holding.task
    contract = task.instrument
    if engine.background or holding.expiry <= SAME_TIME:
        return None
    if isinstance(contract, Digital | RangeNote) and isinstance(engine, FourierEngine | LognormalEngine):
        return engine, task.model
    if not isinstance(contract, Vanilla) or contract.exercise == "bermudan":
        return None
    model = task.model if _own_vol(task, engine) is None else (task.model.jumps, task.model.short_rate)
    return engine, model, task.method, contract.exercise, contract.premium


def _legs(holding: Holding) -> Iterator[tuple[float, float, float, bool]]:
    """(sign, strike, amount, whether a digital pays on its strike)."""
    contract = holding.task.instrument
    if isinstance(contract, RangeNote):
        inside, outside = contract.payments(holding.task.market.clock)
        yield -1.0, contract.lower, outside - inside, False
        yield -1.0, contract.upper, inside, True
        yield 1.0, contract.upper, outside, False
    else:
        assert isinstance(contract, Vanilla | Digital)
        yield SIGNS[contract.right], contract.strike, contract.cash if isinstance(contract, Digital) else 1.0, False


class Strip(Part):
    """The holdings are in order of expiry."""

    def __init__(self, holdings: Sequence[Holding], engine: Engine, ratios: Floats) -> None:
        super().__init__()
        self._holdings, self._engine, self._task = holdings, engine, holdings[0].task
        self.index, self.horizons = [holding.index for holding in holdings], holdings[0].horizons
        self._is_digital = not isinstance(self._task.instrument, Vanilla)
        legs = [(*leg, row) for row, holding in enumerate(holdings) for leg in _legs(holding)]
        sign, strike, self._amount, self._pays_on_strike, owner = (np.array(each) for each in zip(*legs, strict=True))
        self._starts = np.searchsorted(owner, np.arange(len(holdings)))
        self._scale = np.array([holding.task.market.underlying for holding in holdings])[owner]
        self._scale /= self._task.market.underlying
        has_vols = _own_vol(self._task, engine) is not None
        vol = np.array([_own_vol(holding.task, engine) for holding in holdings]) if has_vols else None
        self._rows = Rows(sign, strike / self._scale, np.array([holding.expiry for holding in holdings])[owner], vol)
        self._lowest_vol = lowest_volatility(self._task.model) if vol is None else vol

        weight = _DIGITAL_COST if self._is_digital else 1.0
        self.today_cost = weight * engine.cost(self._task, self._rows)
        self.slice_cost = weight * engine.cost(replace(self._task, greeks=()), _at_ratios(self._rows, ratios))

    def halves(self) -> list[Part]:
        middle = len(self._holdings) // 2
        halves = (self._holdings[:middle], self._holdings[middle:]) if middle else ()
        return [Strip(half, self._engine, np.ones(1)) for half in halves]

    def today(self, progress: Progress) -> PricedRows:
        priced = self._price(replace(self._task, progress=progress), self._rows)
        amount = self._amount * (1.0 if self._is_digital else self._scale)
        greeks = {
            name: self._by_position(amount * self._scale ** _POWERS_OF_SCALE.get(name, 0) * values)
            for name, values in priced.greeks.items()
        }
        price, error = self._by_position(amount * priced.price), self._by_position(np.abs(amount) * priced.error)
        return PricedRows(price, error, greeks, priced.method or self._engine.method)

    def shifted(self, scenarios: Slice, progress: Progress) -> Values:
        ratios, today, rows = scenarios.ratios, self._task, self._rows
        live, lost = rows.expiry - scenarios.years > SAME_TIME, list[int]()
        price, error = np.zeros((2, live.size, ratios.size))
        if not live.all():
            price = self._payoffs(ratios)
        if scenarios.volatility < 0 and (none_left := live & (self._lowest_vol <= -scenarios.volatility)).any():
            price[none_left], live = np.nan, live & ~none_left
            lost = np.array(self.index)[none_left[self._starts]].tolist()
        if live.any():
            rows, model = rows._replace(expiry=rows.expiry - scenarios.years).take(live), today.model
            if rows.vol is None:
                model = shifted_model(model, today.market, scenarios.volatility, scenarios.years)
            else:
                rows = rows._replace(vol=rows.vol + scenarios.volatility)
            market = shifted_market(today.market, scenarios.rate, scenarios.years, self.clock)
            # The rows hold the terms. The example only says what kind of contract they are.
            example = today.instrument.replaced({"expiry": float(rows.expiry[0])})
            priced = self._price(Task(example, market, model, today.method, (), progress), _at_ratios(rows, ratios))
            price[live], error[live] = priced.price.reshape(-1, ratios.size), priced.error.reshape(-1, ratios.size)
        amount = self._amount[:, None] * (1.0 if self._is_digital else self._scale[:, None] * ratios)
        return Values(self._by_position(amount * price), self._by_position(np.abs(amount) * error), lost)

    def _payoffs(self, ratios: Floats) -> Floats:
        underlying = self._task.market.underlying
        gain = self._rows.sign[:, None] * (underlying - self._rows.strike[:, None] / ratios)
        if not self._is_digital:
            return np.maximum(gain, 0.0)
        margin = SAME_LEVEL * underlying * np.where(self._pays_on_strike, -1.0, 1.0)
        return np.asarray(gain > margin[:, None], float)

    def _price(self, task: Task, rows: Rows) -> PricedRows:
        if not self._is_digital:
            return self._engine.price_rows(task, rows)
        assert isinstance(self._engine, FourierEngine | LognormalEngine)
        return value_digitals(self._engine.law, task, rows, Surface.of_sorted(rows.expiry, rows.strike))

    def _by_position(self, by_leg: Floats) -> Floats:
        return by_leg if len(by_leg) == self._starts.size else np.add.reduceat(by_leg, self._starts)


def _at_ratios(rows: Rows, ratios: Floats) -> Rows:
    """Each row, once for each ratio."""
    vol = None if rows.vol is None else rows.vol.repeat(ratios.size)
    strikes = (rows.strike[:, None] / ratios).reshape(-1)
    return Rows(rows.sign.repeat(ratios.size), strikes, rows.expiry.repeat(ratios.size), vol)

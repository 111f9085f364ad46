"""Many vanillas, or many digitals and range notes, valued as the rows of one call to an engine."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.engines.base import PricedRows, Task, is_european
from pricing_core.engines.frozen import Flags
from pricing_core.engines.rows import Rows
from pricing_core.errors import PricingError
from pricing_core.instruments.ageing import SAME_LEVEL, SAME_TIME
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.vanilla import SIGNS, Vanilla
from pricing_core.market.scenarios import Scenario
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.implied_shift import horizon_of, moves_exactly
from pricing_core.pricing.prepare import Pricer
from pricing_core.risk.parts import Holding, Part, PartValues, as_refusal
from pricing_core.risk.shifting import or_exercised, priced_at, shifted_model
from pricing_core.risk.single_position import is_simulated

_UNIT_DIGITAL = Digital(right="call", strike=1, expiry=1)


def own_vol(model: VolatilityModel) -> float | None:
    """If the model is nothing but one volatility."""
    return vol if isinstance(vol := model.black_vol, float) and model.is_plain_black else None


def _takes_row_vols(pricer: Pricer) -> bool:
    return pricer.engine.reads_row_vols and own_vol(pricer.task.model) is not None


def batch_key(holding: Holding) -> Hashable | None:
    """Beside their markets' curves, what positions must share to be in one batch. None for one that is valued alone.

    Where nothing has a scale of its own, positions on other levels of the underlying are only other strikes.
    """
    engine, task = holding.pricer.engine, holding.pricer.task
    contract, level = task.instrument, None if task.scale_free else task.market.underlying
    if is_simulated(engine) or holding.expiry <= SAME_TIME:
        return None
    if isinstance(contract, Digital | RangeNote) and engine.prices_digital_rows:
        return engine, level, task.model
    if not isinstance(contract, Vanilla) or contract.exercise == "bermudan":
        return None
    model = None if _takes_row_vols(holding.pricer) else task.model
    return engine, level, model, task.method, contract.exercise, contract.premium


def _legs(tasks: Sequence[Task]) -> list[Any]:
    """As columns: the fields of a `Leg`, and the place of its task."""
    contracts: list[Any] = [task.instrument for task in tasks]
    if isinstance(contracts[0], Vanilla):
        signs, strikes = [SIGNS[each.right] for each in contracts], [each.strike for each in contracts]
        count = len(tasks)
        return [np.array(signs), np.array(strikes), np.ones(count), np.zeros(count, bool), np.arange(count)]
    legs = [(*leg, row) for row, task in enumerate(tasks) for leg in contracts[row].legs(task.market.clock)]
    return [np.array(column) for column in zip(*legs, strict=True)]


class VanillaBatch(Part):
    """The holdings are in order of expiry."""

    def __init__(self, holdings: Sequence[Holding], ratios: Floats) -> None:
        first, tasks = holdings[0].pricer, [holding.pricer.task for holding in holdings]
        self._holdings, self.engines = holdings, (first.engine,)
        self.index, self.horizons = [holding.index for holding in holdings], holdings[0].horizons
        self._is_digital = not isinstance(first.task.instrument, Vanilla)
        sign, strike, self._amount, self._pays_on_strike, owner = _legs(tasks)
        self._starts = np.searchsorted(owner, np.arange(len(holdings)))
        levels = np.array([task.market.underlying for task in tasks])[owner]
        self._scale = levels / first.task.market.underlying if first.task.scale_free else np.ones(owner.size)
        multiples = self._amount if self._is_digital else self._scale
        self._multiples = None if (multiples == 1).all() else multiples[:, None]
        vol = np.array([task.model.black_vol for task in tasks])[owner] if _takes_row_vols(first) else None
        self._rows = Rows(sign, strike / self._scale, np.array([holding.expiry for holding in holdings])[owner], vol)

        task = replace(first.task, instrument=_UNIT_DIGITAL) if self._is_digital else first.task
        if tasks[-1].market.dividends:
            # Each holding's market has only the dividends up to its own expiry.
            task = replace(task, market=tasks[-1].market.with_underlying(task.market.underlying))
        self._pricer = Pricer(first.engine, task, self._rows)
        self.today_cost = self._pricer.cost()
        self.slice_cost = Pricer(first.engine, replace(task, greeks=()), self._rows).cost_at(ratios)
        self.call_cost = self.slice_cost / (1 if task.scale_free else ratios.size)

    def halves(self) -> list[Part]:
        middle = len(self._holdings) // 2
        halves = (self._holdings[:middle], self._holdings[middle:]) if middle else ()
        return [VanillaBatch(half, np.ones(1)) for half in halves]

    def today(self) -> PricedRows:
        priced, amount = self._pricer.rescaled(self._pricer.price_rows(), self._scale), self._amount
        greeks = {name: self._by_position(amount * values) for name, values in priced.greeks.items()}
        price, error = self._by_position(amount * priced.price), self._by_position(np.abs(amount) * priced.error)
        return PricedRows(price, error, greeks, priced.method or self._pricer.engine.method)

    def shifted(self, scenario: Scenario, ratios: Floats) -> PartValues:
        today, rows = self._pricer.task, self._rows
        live = rows.expiry - scenario.years > SAME_TIME
        price, error = np.zeros((2, live.size, ratios.size))
        if not live.all():
            price = self._payoffs(ratios)
        market, lost = scenario.apply(today.market), np.zeros(live.size, bool)
        for alike, model in self._models(scenario, live):
            if model is None:
                lost |= alike
            elif alike.any():
                moved = rows._replace(expiry=rows.expiry - scenario.years) if scenario.years else rows
                moved = moved if (is_whole := alike.all()) else moved.take(alike)
                if moved.vol is not None:
                    moved = moved._replace(vol=moved.vol + (scenario.volatility + scenario.implied_volatility))
                pricer = Pricer(self._pricer.engine, Task(today.instrument, market, model, today.method), moved)
                priced = priced_at(pricer, today, scenario, scenario.ratios_after(today.market, ratios))
                found = (each.reshape(-1, ratios.size) for each in (priced.price, priced.error))
                if is_whole:
                    price, error = found
                else:
                    price[alike], error[alike] = found
        price[lost] = np.nan
        if scenario.implied_volatility < 0:
            lost[:] = np.isnan(price).any(axis=1)
        if isinstance(today.instrument, Vanilla) and today.instrument.exercise == "american":
            price = or_exercised(price, self._rows, today.market, scenario, ratios)
        without = np.array(self.index)[lost[self._starts]].tolist() if lost.any() else ()
        if (amount := self._multiples) is not None:
            price, error = amount * price, np.abs(amount) * error
        return PartValues(self._by_position(price), self._by_position(error), without)

    def _models(self, scenario: Scenario, live: Flags) -> Iterator[tuple[Flags, VolatilityModel | None]]:
        """The live rows, by the model that prices them: None for those that the shifts leave no volatility."""
        today, rows = self._pricer.task, self._rows
        if rows.vol is not None:
            shift = scenario.volatility + scenario.implied_volatility
            none_left = (rows.vol <= -shift) & (shift < 0)
            yield from ((live & none_left, None), (live & ~none_left, today.model))
        elif scenario.implied_volatility and not moves_exactly(today.model) and not is_european(today):
            horizons = horizon_of(rows.expiry)
            for horizon in np.unique(horizons[live]).tolist():
                yield live & (horizons == horizon), shifted_model(today, scenario, horizon)
        elif live.any():
            yield live, shifted_model(today, scenario, float(rows.expiry[-1]))

    def _payoffs(self, ratios: Floats) -> Floats:
        market, rows = self._pricer.task.market, self._rows
        underlying = market.underlying
        gain = rows.sign[:, None] * (underlying - rows.strike[:, None] / ratios)
        if dividends := market.dividends:
            passed = [dividends.level_after(underlying * ratios, time) for time in (0.0, *dividends.times)]
            gain = rows.sign[:, None] * (np.array(passed)[dividends.count(rows.expiry)] - rows.strike[:, None]) / ratios
        if not self._is_digital:
            return ratios * np.maximum(gain, 0.0)
        margin = SAME_LEVEL * abs(underlying) * np.where(self._pays_on_strike, -1.0, 1.0)
        return np.asarray(gain > margin[:, None], float)

    def _by_position(self, by_leg: Floats) -> Floats:
        return by_leg if len(by_leg) == self._starts.size else np.add.reduceat(by_leg, self._starts)


def batches_of(
    holdings: list[Holding], size: int, ratios: Floats, refusals: dict[int, PricingError]
) -> Iterator[VanillaBatch]:
    """Of at most so many holdings with one `batch_key`. One that its engine will not cost goes in `refusals`."""
    holdings.sort(key=lambda holding: holding.expiry)
    for first in range(0, len(holdings), size):
        some = holdings[first : first + size]
        try:
            batch = VanillaBatch(some, ratios)
        except (PricingError, OverflowError) as error:
            if len(some) == 1:
                refusals.setdefault(some[0].index, as_refusal(error))
            else:
                yield from batches_of(some, (len(some) + 1) // 2, ratios, refusals)
        else:
            yield batch

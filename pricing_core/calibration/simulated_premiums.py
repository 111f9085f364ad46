"""Early-exercise premiums by least squares, for a fit.

A rule that is fitted afresh moves the price by a little noise, however small the change of model. A good rule's value
does not change to first order with the model that it was fitted to, so the rules are kept while the fit stays near.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes
from pricing_core.engines.base import Rows, Task
from pricing_core.engines.least_squares.rule import Rule
from pricing_core.engines.least_squares.schedule import Schedule, usual_dates
from pricing_core.engines.least_squares.training import Design, Training, whole_lanes
from pricing_core.engines.least_squares.valuation import Valuation
from pricing_core.engines.methods import Lsm
from pricing_core.engines.simulation.generator import default_steps
from pricing_core.engines.simulation.scenarios import Scenarios, silenced
from pricing_core.errors import PricingError
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.progress import Progress

_AMERICAN = Vanilla(right="call", strike=1, expiry=1, exercise="american")
# A hedged premium is far less noisy than a European price, and its slopes matter less still.
_SHARE_OF_PATHS, _SHARE_FOR_SLOPES, _SHARE_OF_DATES = 1 / 4, 1 / 4, 1 / 3
_FEWEST_PATHS = 4096
_NEAR = 0.05  # of each parameter's size
_ROWS_AT_ONCE = 64
_MAX_RULE_DATES = 20_000  # quotes times dates; their rules take at most 1 GB
_SECONDS_A_RULE_DATE = 8e-9  # for one path, with the fitting shared out over a step's models


@dataclass
class _Book:
    """American quotes that are discounted alike, and so share paths."""

    index: Integers
    rows: Rows
    market: MarketState
    design: Design
    fitted: tuple[VolatilityModel, Training, list[Rule]] | None = None


class Premiums:
    def __init__(self, quotes: CleanQuotes, model: VolatilityModel, method: Lsm, paths: int) -> None:
        self._quotes, self._books, rule_dates = quotes, list[_Book](), 0
        self._paths = whole_lanes(max(_SHARE_OF_PATHS * paths, _FEWEST_PATHS))
        for margined, market in ((False, quotes.state), (True, quotes.state.margined())):
            if (index := np.flatnonzero(quotes.american & (quotes.margined == margined))).size:
                rows = quotes.rows.take(index)
                horizon = float(rows.expiry.max())
                dates = method.steps or round(_SHARE_OF_DATES * usual_dates(market, model, horizon))
                schedule = Schedule.american(rows.expiry, dates)
                design = Design(schedule, default_steps(market, model, horizon, self._paths), method.seed)
                self._books.append(_Book(index, rows, silenced(market), design))
                rule_dates += int(schedule.dates_of(rows.expiry).sum())
        if rule_dates > _MAX_RULE_DATES:
            detail = (
                f"These quotes have {rule_dates:,} exercise dates between them, and a fit by lsm takes at most "
                f"{_MAX_RULE_DATES:,}. Filter the quotes, give fewer steps, or use monte_carlo."
            )
            raise PricingError("out_of_range", detail, "/method")
        self.cost = _SECONDS_A_RULE_DATE * rule_dates * self._paths

    def added_to(self, european: Floats, models: Sequence[VolatilityModel], tick: Callable[[], None]) -> Floats:
        """American time values from European ones, both as fractions of the discounted forward, a row a model."""
        quotes, values = self._quotes, european.copy()
        for book in self._books:
            unit = (quotes.forward * quotes.discount)[book.index]
            held = european[:, book.index] + self._premiums(book, models, lambda _: tick()) / unit
            intrinsic = book.rows.sign * (book.market.underlying - book.rows.strike)
            values[:, book.index] = np.maximum(held, (intrinsic - quotes.intrinsic[book.index]) / unit)
        return values

    def _premiums(self, book: _Book, models: Sequence[VolatilityModel], progress: Progress) -> Floats:
        if book.fitted is None or not _is_near(models[0], book.fitted[0]):
            book.fitted = None  # which frees the old paths before the new are made
            training = Training(book.design, book.market, models[0], self._paths, progress)
            expiries = book.design.schedule.dates_of(book.rows.expiry)
            book.fitted = models[0], training, training.rules(book.rows.sign, book.rows.strike, expiries, progress)
        _, training, rules = book.fitted
        tasks, each = [Task(_AMERICAN, book.market, model) for model in models], np.identity(len(models))
        changes = {str(index): each[index] - each[0] for index in range(1, len(models))}

        def measure(scenarios: Scenarios, part: slice, paths: float) -> Floats:
            valuation = Valuation(training, rules[part], book.rows.take(part), scenarios)
            valuation.extend(whole_lanes(paths), progress)
            return valuation.estimates().premium

        premiums = np.zeros((len(models), len(rules)))
        for first in range(0, len(rules), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            if changes:
                premiums[1:, part] = measure(Scenarios(tasks, changes), part, _SHARE_FOR_SLOPES * self._paths)[1:]
            premiums[:, part] += measure(Scenarios(tasks[:1], {}), part, self._paths)[0]
        # Where a rule does worse than holding to expiry, the holder holds.
        return np.where(premiums[0] < 0, 0.0, premiums)


def _is_near(model: VolatilityModel, other: VolatilityModel) -> bool:
    others = other.values()
    return all(
        abs(part.parameter(name) - others[prefix + name]) <= _NEAR * max(abs(part.parameter(name)), fitted.size)
        for prefix, part in model.components().items()
        for name, fitted in part.ranges.items()
    )

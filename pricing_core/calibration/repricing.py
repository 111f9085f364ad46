"""Cleaned quotes priced under a given model, with their own exercise."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes, Flags
from pricing_core.calibration.early_exercise import nearest_black_vols
from pricing_core.calibration.nesting import vol_of_vol
from pricing_core.calibration.objective import FourierPricer, VolReader
from pricing_core.calibration.rates import on_forward_curve, state_under
from pricing_core.calibration.rates import with_rate_refitted as with_rate_refitted
from pricing_core.engines.base import PricedRows, Task
from pricing_core.engines.table import choose_engine
from pricing_core.errors import Notice, PricingError
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.progress import Progress, ignore_progress
from pricing_core.results import Greek

_EUROPEAN = Vanilla(right="call", strike=1, expiry=1)
_AMERICAN = Vanilla(right="call", strike=1, expiry=1, exercise="american")
_JUMP_POINTS = 15


@dataclass(frozen=True)
class Repriced:
    """Errors are model less market, in the order of the cleaned quotes."""

    price: Floats
    price_errors: Floats
    vol_errors: Floats
    unresolved: int  # how many prices were too near their lower bound for a volatility of their own
    warnings: list[Notice]

    @property
    def sse_price(self) -> float:
        return float(self.price_errors @ self.price_errors)

    @property
    def sse_vol(self) -> float:
        return float(self.vol_errors @ self.vol_errors)

    @property
    def rmse_vol(self) -> float:
        return float(np.sqrt(self.sse_vol / self.vol_errors.size))


@dataclass(frozen=True)
class Exposures:
    delta: Floats
    vega: Floats  # per 1.00 of today's volatility
    hedge: Floats  # the holding of the underlying that leaves the least variance over an instant


@np.errstate(all="ignore")
def reprice(quotes: CleanQuotes, model: VolatilityModel, progress: Progress = ignore_progress) -> Repriced:
    quotes = quotes.with_own_warnings()
    unit, early = quotes.forward * quotes.discount, quotes.american
    if model.short_rate is None and model.has_transform and not early.any():
        time_values = FourierPricer(quotes).time_values([model])[0]
        price = unit * np.maximum(time_values, 0.0) + quotes.intrinsic
    else:
        price = _price_quotes(quotes, model, (), progress).price
        time_values = (price - quotes.intrinsic) / unit
    if not np.isfinite(price).all():
        raise PricingError("out_of_range", f"This {model.type} gives some of the quotes no finite price.", "/model")
    reader = VolReader(quotes, FourierPricer.resolution)
    vol, unresolved = reader(time_values), time_values < reader.floor
    if early.any():
        vol[early] = nearest_black_vols(quotes.state, quotes.rows.take(early), quotes.margined[early], price[early])
    return Repriced(price, price - quotes.price, vol - quotes.vol, int(unresolved.sum()), quotes.state.clock.notices)


def repricing_cost(quotes: CleanQuotes, model: VolatilityModel) -> float:
    """Roughly the seconds that `reprice` takes. It refuses a model that no engine prices."""
    return sum(
        choose_engine(task).cost(task, quotes.rows.take(index))
        for task, index, _ in _terms(quotes, model, quotes.american)
    )


def as_europeans(quotes: CleanQuotes, model: VolatilityModel, progress: Progress) -> Floats:
    """The time values that the quotes would have with no early exercise, as fractions of the market's forwards."""
    european = replace(quotes.with_own_warnings(), american=np.zeros_like(quotes.american))
    return (_price_quotes(european, model, (), progress).price - quotes.intrinsic) / (quotes.forward * quotes.discount)


@np.errstate(all="ignore")
def exposures(quotes: CleanQuotes, model: VolatilityModel, progress: Progress = ignore_progress) -> Exposures:
    """The hedge is Cov(dV, dS) / Var(dS). It allows for the volatility's correlation and for jumps, not for a rate's."""
    quotes = quotes.with_own_warnings()
    greeks = _price_quotes(quotes, model, ("delta", "vega"), progress).greeks
    delta, vega, spot = greeks["delta"], greeks["vega"], quotes.state.underlying
    noise, correlation = vol_of_vol(model, quotes.state)
    variance, beyond_delta = model.volatility**2, vega * correlation * noise * model.volatility / spot
    if model.jumps is not None and model.jumps.intensity > 0:
        jump_variance, curvature = _jump_terms(quotes, model, progress)
        variance, beyond_delta = variance + jump_variance, beyond_delta + curvature
    return Exposures(delta, vega, delta + beyond_delta / variance if variance > 0 else delta)


def _jump_terms(quotes: CleanQuotes, model: VolatilityModel, progress: Progress) -> tuple[float, Floats]:
    """λ·E[J²], and λ·E[J·(what a jump does to the price, beyond delta)] / S. The latter is the European's."""
    jumps, count = model.jumps, quotes.vol.size
    assert jumps is not None
    points, weights = np.polynomial.hermite_e.hermegauss(_JUMP_POINTS)
    draws, weights = jumps.mean + jumps.stdev * points, jumps.intensity * weights / weights.sum()
    sizes = draws if jumps.distribution == "normal" else np.expm1(draws)
    # A price is homogeneous in the underlying and the strike, so every jump is one more strike of the same surface.
    factors = np.append(1.0, 1 + sizes)
    each = np.repeat(np.arange(count), factors.size)
    rows = quotes.rows.take(each)._replace(strike=(quotes.rows.strike[:, None] / factors).ravel())
    jumped = replace(quotes, rows=rows, american=np.zeros(each.size, bool), margined=quotes.margined[each])
    priced = _price_quotes(jumped, model, ("delta",), progress)
    value = priced.price.reshape(count, -1) * factors / quotes.state.underlying
    beyond_delta = value[:, 1:] - value[:, :1] - priced.greeks["delta"].reshape(count, -1)[:, :1] * sizes
    return float(weights @ sizes**2), beyond_delta @ (weights * sizes)


def _price_quotes(
    quotes: CleanQuotes, model: VolatilityModel, greeks: Collection[Greek], progress: Progress
) -> PricedRows:
    count = quotes.american.size
    total = PricedRows(np.zeros(count), np.zeros(count), {name: np.zeros(count) for name in greeks})
    for task, index, sign in _terms(quotes, model, quotes.american):
        task.greeks, task.progress = greeks, progress
        priced = choose_engine(task).price_rows(task, quotes.rows.take(index))
        total.price[index] += sign * priced.price
        for name in greeks:
            total.greeks[name][index] += sign * priced.greeks[name]
    if model.short_rate is not None:
        # The premium is that of a slightly different model, so the sum can fall a hair short of exercising now.
        exercised = quotes.rows.sign * (quotes.state.underlying - quotes.rows.strike)
        total.price = np.where(quotes.american, np.maximum(total.price, exercised), total.price)
    return total


def _terms(quotes: CleanQuotes, model: VolatilityModel, american: Flags) -> Iterator[tuple[Task, Integers, float]]:
    """The tasks whose prices add up to the quotes', each with its rows and its sign.

    With an independent short rate, an American is the exact European plus the premium on that rate's forward curve.
    """

    def tasks(
        option: Vanilla, state: MarketState, priced_by: VolatilityModel, among: Flags, sign: float
    ) -> Iterator[tuple[Task, Integers, float]]:
        for market, index in quotes.by_premium(state, among):
            terms = {"expiry": float(quotes.rows.expiry[index[-1]]), "strike": market.underlying}
            terms |= {} if market.discounted else {"premium": "margined"}
            yield Task(option.replaced(terms), market, priced_by), index, sign

    state, rate = state_under(quotes, model), model.short_rate
    if rate is None or not rate.is_independent or not american.any():
        yield from tasks(_EUROPEAN, state, model, ~american, 1.0)
        yield from tasks(_AMERICAN, state, model, american, 1.0)
        return
    yield from tasks(_EUROPEAN, state, model, np.ones_like(american), 1.0)
    curve, plain = on_forward_curve(state, rate, float(quotes.rows.expiry[-1])), model.replaced({"short_rate": None})
    yield from tasks(_AMERICAN, curve, plain, american, 1.0)
    yield from tasks(_EUROPEAN, curve, plain, american, -1.0)

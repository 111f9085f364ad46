"""The Black volatility at which a pricer gives each row's price: in closed form, by approximation, or by search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing_core.context import share
from pricing_core.engines.base import Task, is_european
from pricing_core.engines.black_rows import RowsEngine, european
from pricing_core.engines.boundary.riskless import riskless
from pricing_core.engines.rows import Rows, with_curves
from pricing_core.engines.unit_puts import Pieces, intrinsic_value, put_strike, unit_puts
from pricing_core.market.state import MarketState
from pricing_core.numerics import black_inverse
from pricing_core.numerics.black_inverse import ABOVE_UPPER_BOUND, BELOW_LOWER_BOUND, NOT_IDENTIFIABLE, OK, OUTPUTS
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.vector_maths import EPSILON, ROOT_TWO_PI
from pricing_core.results import Greek

STATUSES = (*black_inverse.STATUSES, "no_real_root")
NO_REAL_ROOT = len(STATUSES) - 1
# The pricings that a search usually takes, and the most.
USUAL_ROUNDS, _MAX_ROUNDS = 6, 80
_LEAST_VOL, _MOST_DEVIATION = 1e-7, 50.0
_SETTLED = 1e-8
_VEGA: tuple[Greek] = ("vega",)
# A price does not determine a volatility that the pricer's own error can move by more than this.
_IDENTIFIABLE_WITHIN = 0.01

Codes = NDArray[np.uint8]


class Inverted(NamedTuple):
    out: Floats  # rows of volatility, its error, and the lower and upper bounds
    codes: Codes  # indices into STATUSES
    method: str


def invert_european(market: MarketState, rows: Rows, price: Floats) -> tuple[Floats, Codes]:
    """Rows of volatility, its error, and the lower and upper bounds; and each option's index into STATUSES."""
    out, codes = np.empty((len(OUTPUTS), price.size)), np.empty(price.size, np.uint8)
    black_inverse.implied_vol_rows(with_curves(rows, market, price), market.underlying, out, codes)
    return out, codes


def quadratic_vol(market: MarketState, rows: Rows, price: Floats) -> Floats:
    """The larger root from a Taylor expansion of the normal distribution, or NaN. The strike keeps its discount."""
    discount = market.discount(rows.expiry)
    stock, cash = discount * market.forward(rows.expiry), discount * rows.strike
    gap, size = stock - cash, stock + cash
    # By parity this is twice the call less the gap, for either right.
    slope = ROOT_TWO_PI * (2 * price - rows.sign * gap)
    root = np.sqrt(slope * slope - 8 * size * gap * np.log(stock / cash))
    return np.asarray((slope + root) / (2 * size * np.sqrt(rows.expiry)))


def _bounds(task: Task, rows: Rows, price: Floats) -> Floats:
    """Prices at zero and at infinite volatility."""
    if is_european(task):
        return invert_european(task.market, rows, price)[0][2:]
    still, scale = riskless(Pieces.of(task, rows).pieces, unit_puts(task, rows)), put_strike(task, rows)
    lower = np.maximum(np.where(still.time > 0, scale * still.value, 0.0), intrinsic_value(task, rows))
    return np.array([lower, scale * still.ceiling])


@np.errstate(all="ignore")
def invert_by_search(engine: RowsEngine, task: Task, rows: Rows, price: Floats) -> Inverted:
    """Invert an engine's own prices, so that pricing at the answer gives the price back."""
    out = np.full((len(OUTPUTS), price.size), np.nan)
    lower, upper = out[2:] = _bounds(task, rows, price)
    rounding = 4 * EPSILON * np.where(lower > 0, upper, np.abs(price))
    codes = np.select(
        [price < lower - rounding, price >= upper, (price > lower + rounding) & (rows.expiry > 0)],
        [BELOW_LOWER_BOUND, ABOVE_UPPER_BOUND, OK],
        NOT_IDENTIFIABLE,
    ).astype(np.uint8)
    live, method = np.flatnonzero(codes == OK), engine.method
    if live.size:
        vol, doubt, method = _search(engine, task, rows.take(live), price[live], lower[live], rounding[live])
        found = doubt <= _IDENTIFIABLE_WITHIN
        out[:2, live[found]] = vol[found], doubt[found]
        codes[live[~found]] = np.where(vol[~found] == 0, BELOW_LOWER_BOUND, NOT_IDENTIFIABLE)
    return Inverted(out, codes, method)


def _search(
    engine: RowsEngine, task: Task, rows: Rows, price: Floats, lower: Floats, rounding: Floats
) -> tuple[Floats, Floats, str]:
    """Secant steps on the logarithm of the time value, within a bracket. Gives zero where no volatility is low enough.

    The trap is that a price is flat at the intrinsic value below some volatility, where only the bracket helps.
    """
    answer, doubt, index = np.full(price.size, np.nan), np.full(price.size, np.nan), np.arange(price.size)
    most, methods = _MOST_DEVIATION / np.sqrt(rows.expiry), engine.method
    start = invert_european(task.market, rows, price)[0][0]
    vol = np.where(start > 0, start, 0.5)
    low, high, last_vol, last_miss = np.zeros(price.size), np.full(price.size, np.inf), answer.copy(), answer.copy()
    for turn in range(_MAX_ROUNDS):
        trial = rows._replace(vol=vol)
        with share(turn / (turn + 2), (turn + 1) / (turn + 3)):
            priced = engine.values(task, trial)
        excess = priced.price - price
        miss = np.log1p(excess / (price - lower))
        low, high = np.where(excess < 0, vol, low), np.where(excess < 0, high, vol)
        if turn:
            slope = (miss - last_miss) / (vol - last_vol)
            proposal = vol - miss / slope
        else:
            # Take off the premium found here, and invert what is left as a European.
            methods, base = priced.method or methods, european(task, trial, _VEGA)
            slope = base.greeks["vega"] / (price - lower)
            proposal = invert_european(task.market, rows, base.price - excess)[0][0]
        close = (np.abs(proposal - vol) <= _SETTLED * vol) & (np.abs(miss) < 1e-3)
        settled = close | (np.abs(excess) <= rounding) | (high - low <= _SETTLED * vol)
        settled &= (turn > 0) | (np.abs(miss) < 1e-12)
        hopeless = (high < _LEAST_VOL) | (low >= most) | np.isnan(excess)
        done = settled | hopeless
        answer[index[done]] = np.where(close, proposal, np.where(settled | (excess < 0), vol, 0.0 * excess))[done]
        # An engine that changes its level leaves a small step in the price, which the bracket then closes on.
        noise = priced.error + rounding + np.where(close, 0.0, np.abs(excess))
        doubt[index[settled]] = (noise / np.abs(slope * (price - lower)) + _SETTLED**2 * vol)[settled]
        if done.all():
            break
        halved = np.where(high == np.inf, 2 * low, np.where(low > 0, np.sqrt(low * high), high * 0.6 ** (turn + 1)))
        # Every third late step bisects, so that a secant that creeps cannot stall the search.
        trusted = (proposal > low) & (proposal < np.minimum(high, 4 * vol)) & (turn < 9 or turn % 3 > 0)
        finite = np.isfinite(miss)
        last_vol, last_miss = np.where(finite, vol, last_vol), np.where(finite, miss, last_miss)
        vol = np.minimum(np.where(trusted, proposal, halved), most)
        rows, index = rows.take(~done), index[~done]
        state = np.array([vol, last_vol, last_miss, low, high, most, price, lower, rounding])
        vol, last_vol, last_miss, low, high, most, price, lower, rounding = state[:, ~done]
    return answer, doubt, methods

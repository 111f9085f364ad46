"""Where the nodes and the time steps of one expiry go.

The price coordinate y is the logarithm of the forward over the strike, so curves enter only the value of exercise and
the equation has no carry to swamp a small volatility. Unless the model or the market has a scale of its own, one
solution serves every strike. That forward leaves out the cash dividends to come, which make y fall on their dates.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing_core.engines.pde.adi import BAND_ROWS
from pricing_core.engines.pde.events import GridContract as GridContract
from pricing_core.engines.pde.frame import Frame
from pricing_core.engines.pde.interpolation import JUMP_DEVIATIONS, jump_sizes
from pricing_core.errors import PricingError
from pricing_core.market.state import MarketState
from pricing_core.models.base import VolatilityModel
from pricing_core.models.jumps import Jumps
from pricing_core.models.processes.leverage import Leverage
from pricing_core.models.processes.offers import PdeCoefficients
from pricing_core.models.processes.state_variables import Span, StateVariable
from pricing_core.numerics.intrinsics import Floats, Integers

_DEVIATIONS = 4.5
_WIDEST = 25.0
_NARROWEST = 1e-5
_BELOW_CASH = 0.1
# A surface's local volatility changes with the logarithm of time.
_LOCAL_CROWDING = 2.5
_TABLE = np.linspace(0, 1, 400)
_OUT_OF_RANGE = "The volatility, the jumps or a strike is too large for a grid. Check their sizes and units."


class Resolution(NamedTuple):
    """The intervals of the coarsest grid, which is level 0. Each level halves all three."""

    steps: int
    price: int
    factor: int


def active_jumps(model: VolatilityModel) -> Jumps | None:
    return model.jumps if model.jumps is not None and model.jumps.intensity > 0 else None


def coefficients_of(market: MarketState, model: VolatilityModel) -> PdeCoefficients:
    coefficients = model.pde_coefficients(market)
    assert coefficients is not None
    return coefficients


def second_factor(market: MarketState, model: VolatilityModel) -> StateVariable | None:
    """The short rate, or else the volatility's state if that is random."""
    return (coefficients_of(market, model) if model.short_rate is None else model.short_rate).state_variable()


def bends(breaks: Floats, expiry: float) -> Floats:
    """Those of the curves' breaks that fall between now and the expiry."""
    return breaks[(breaks > 1e-9 * expiry) & (breaks < (1 - 1e-9) * expiry)]


def onto_knots(times: Floats, knots: Floats, fixed: Integers) -> Floats:
    """Move the nearest of some increasing times onto each knot: where a curve bends, exercise can gather."""
    if knots.size:
        nearest = np.rint(np.interp(knots, times, np.arange(times.size))).astype(np.int64)
        free = ~np.isin(nearest, fixed)
        times[nearest[free]] = knots[free]
    return times


def step_counts(contract: GridContract, model: VolatilityModel, steps: int) -> Floats:
    """The coarsest grid's steps before each date. Jumps are explicit, so no step may expect more than one."""
    lengths = np.array([contract.expiry]) if contract.dates is None else np.diff(contract.dates, prepend=0.0)
    intensity = 0.0 if model.jumps is None else model.jumps.intensity
    counts: Floats = np.ceil(np.maximum(steps * (lengths / contract.expiry) ** 0.7, 1.5 * intensity * lengths))
    return counts


@dataclass(frozen=True)
class Layout:
    """Grids at every level. They are fixed by the model they were designed for, and serve its near neighbours too."""

    contract: GridContract
    resolution: Resolution
    factor: StateVariable | None
    span: Span
    frame_drift: float  # y is the log forward less this times the time left, which follows the drift between rare jumps
    mean_rate: float  # the part of a short rate that is treated as if it were in the market's curve
    deviation: float  # of y at expiry, without rare jumps
    _counts: Floats
    _knots: Floats
    _core: float
    _sinh_arguments: Floats
    _density: Floats  # the share of the nodes below each of those points, less the share below the strike
    _overhang: tuple[float, float]
    _jump_points: int
    _crowding_today: float  # the power that shortens the steps near today

    @classmethod
    def design(
        cls,
        market: MarketState,
        model: VolatilityModel,
        contract: GridContract,
        strikes: Floats,
        resolution: Resolution,
    ) -> "Layout":
        """`strikes` are the units in which the options will be read."""
        expiry, coefficients, jumps = contract.expiry, coefficients_of(market, model), model.jumps
        factor = second_factor(market, model)
        span = Span(0, 0, 0, 0, 1.0, 1.0) if factor is None else factor.span(expiry)
        knots = bends(np.append(market.breaks, coefficients.breaks), expiry)
        _check_variance(coefficients.variance_integral(np.sort(np.append(knots, [0.0, expiry]))))
        mean_rate = from_rate = 0.0
        if factor is not None and model.short_rate is not None:
            mean_rate = factor.average(expiry)
            from_rate = 0.3 * abs(market.forward.rate_share) * expiry * (span.high_vol - span.usual_vol)
            from_rate += 0.1 * abs(market.forward.rate_share) * expiry * abs(factor.start - mean_rate)
            span = span._replace(usual_vol=1.0, high_vol=1.0, sharpness=1.0)
        root_time = math.sqrt(coefficients.variance_integral(np.array([expiry]))[0])
        if (leverage := coefficients.leverage()) is not None:
            span = _with_leverage(span, leverage, market.underlying, expiry, root_time)
        usual, high = max(span.usual_vol * root_time, from_rate, _NARROWEST), span.high_vol * root_time + 2 * from_rate
        high = max(high, usual)
        core, total, reach = 0.7 * usual * span.sharpness, usual, _DEVIATIONS * high + 0.5 * usual**2
        frame_drift, overhang = 0.0, (0.0, 0.0)
        if jumps is not None:
            count, mean_square = jumps.intensity * expiry, jumps.log_moments()[1]
            rarity, from_jumps = math.exp(-((count / 3) ** 2)), math.sqrt(count * mean_square)
            frame_drift = rarity * jumps.compensator * (model.short_rate is None)
            total, frequent = math.hypot(usual, from_jumps), (1 - rarity) ** 2 * from_jumps
            core, usual = math.hypot(core, 0.7 * frequent), math.hypot(usual, frequent)
            reach = math.hypot(reach, _DEVIATIONS * from_jumps, 3 * math.sqrt(mean_square))
            reach += rarity * abs(jumps.compensator) * expiry
            smallest, largest = np.log(jump_sizes(jumps, 2)[0]).tolist()
            overhang = min(smallest, 0.0), max(largest, 0.0)

        # Nodes crowd at the strike, where the payoff's kink is, and again over the options to be read.
        carried = float(market.forward.carry(expiry)) * expiry
        shift = carried + (market.forward.rate_share * mean_rate - frame_drift) * expiry
        frame = Frame.of(market, expiry)
        per_unit = float(frame.growth(expiry, -1)) / contract.strike
        owed, forward = per_unit * float(frame.owed[0]), market.forward(expiry) * math.exp(shift - carried)
        first, last = (math.log(forward / strike + owed) for strike in (strikes.max(), strikes.min()))
        shift += math.log(frame.kept[-1])
        # Going back over the ex-dates, the kink moves up by this much.
        moved, kinks = math.log1p(owed), np.log(contract.strikes)
        if not (math.isfinite(sum(span) + reach + sum(overhang)) and max(-first, last, -overhang[0], overhang[1]) < 80):
            raise PricingError("out_of_range", _OUT_OF_RANGE)
        near = 4 * total + abs(shift) + moved
        low, top = (min(max(end, -near), near) for end in (first, last))
        centre, width = (low + top) / 2, max(min(usual, 1.0), (top - low) / 2, abs(shift) / 3)
        reach, core = min(reach, _WIDEST), min(math.hypot(core, moved / 2, min(float(np.ptp(kinks)) / 4, usual)), 0.5)
        bottom, ceiling = min(first, kinks.min(), shift) - reach, max(last, kinks.max() + moved, shift) + reach
        if owed:
            # Well below the least cash dividend the value is linear again.
            least = _BELOW_CASH * per_unit * float(frame.falls[frame.falls > 0].min())
            bottom = min(bottom, math.log(max(math.exp(first - reach) - owed, least, 1e-4 * owed)))
        ends = math.asinh(bottom / core), math.asinh(ceiling / core)
        arguments = ends[0] + (ends[1] - ends[0]) * _TABLE
        density = arguments + np.arcsinh((core * np.sinh(arguments) - centre) / width) + math.asinh(centre / width)
        density /= density[-1] - density[0]

        jump_points = 0 if jumps is None else round(min(max(2 * JUMP_DEVIATIONS * jumps.stdev / usual, 8), 64))
        counts = step_counts(contract, model, resolution.steps)
        return cls(
            contract, resolution, factor, span, frame_drift, mean_rate, usual, counts, knots, core, arguments, density,
            overhang, jump_points, _LOCAL_CROWDING if model.follows_market else 1.0,
        )  # fmt: skip

    def log_prices(self, level: int) -> Floats:
        """The strike is a node. The outermost two lie beyond the reach of any jump from the others."""
        coarse = self.resolution.price
        below = min(max(round(-self._density[0] * coarse), 2), coarse - 2) << level
        count = BAND_ROWS * -(-(coarse << level) // BAND_ROWS)
        shares = np.arange(-below, count + 2 - below) / (coarse << level)
        # Past the table's ends, which rounding to whole cells can cause, the spacing of the argument continues.
        table, arguments = self._density, self._sinh_arguments
        beyond = np.minimum(shares - table[0], 0.0) + np.maximum(shares - table[-1], 0.0)
        nodes: Floats = self._core * np.sinh(
            np.interp(shares, table, arguments) + beyond * (arguments[-1] - arguments[0])
        )
        nodes[below] = 0.0
        nodes[0] += self._overhang[0]
        nodes[-1] += self._overhang[1]
        return nodes

    def factor_mesh(self, level: int) -> Floats:
        low, high, centre, width = self.span[:4]
        first, last = math.asinh((low - centre) / width), math.asinh((high - centre) / width)
        count = self.resolution.factor << level
        mesh = centre + width * np.sinh(first + (last - first) / count * np.arange(count + 1))
        mesh[0] = low
        return mesh

    def jump_points(self, level: int) -> int:
        return (self._jump_points << (level + 1)) + 1

    def times(self, level: int) -> tuple[Floats, Integers]:
        """Times from the expiry back to today, and the place among them of each of the contract's dates.

        Steps start short after each kink, since the exercise boundary then moves like the root of time.
        """
        expiry, dates, counts = self.contract.expiry, self.contract.dates, self._counts.astype(np.int64) << level
        edges = np.concatenate(([0.0], [expiry] if dates is None else dates))
        period, places = np.arange(counts.size).repeat(counts), np.concatenate(([0], counts.cumsum()))
        passed = 1 - _graded((places[1:][period] - np.arange(period.size)) / counts[period])
        passed[: counts[0]] **= self._crowding_today
        times = np.concatenate((edges[period] + (edges[1:] - edges[:-1])[period] * passed, [expiry]))
        if dates is None or self.contract.is_american:
            times = onto_knots(times, self._knots, places)
        return times[::-1], (places[-1] - places[1:])[: 0 if dates is None else None]


def _with_leverage(span: Span, leverage: Leverage, underlying: float, expiry: float, root_time: float) -> Span:
    """The usual volatility is that at today's level, and the high one the most within two deviations of it."""
    time = np.array([[0.5 * expiry]])
    usual = float(leverage(np.array([[underlying]]), time)[0, 0])
    levels = underlying * np.exp(min(usual * span.high_vol * root_time, 1.0) * np.array([[-2.0, 0.0, 2.0]]))
    return span._replace(usual_vol=usual * span.usual_vol, high_vol=float(leverage(levels, time).max()) * span.high_vol)


def _check_variance(totals: Floats) -> None:
    if (totals[1:] - totals[:-1]).min() < -1e-12 * totals[-1]:
        detail = (
            "Total variance falls between two times of model.vol, so there is no volatility between them for a grid "
            "to step through. Raise the later volatility."
        )
        raise PricingError("undefined_model", detail, "/model/vol")


def _graded(fraction: Floats) -> Floats:
    return 2 * fraction**2 / (1 + fraction)

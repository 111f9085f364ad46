"""A surface as one more family: its quotes become Europeans, and its report comes from repricing them as they are."""

from typing import NamedTuple

import numpy as np

from pricing_core.calibration.family import SurfaceFamily
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.calibration.report import FitReport, Fitted
from pricing_core.calibration.reporting import errors_of, warnings_of
from pricing_core.calibration.repricing import Repriced, european_time_values, reprice
from pricing_core.calibration.request import Objective
from pricing_core.calibration.surface.fitter import SurfaceFit, fit_surface
from pricing_core.calibration.surface.targets import SurfaceQuotes
from pricing_core.context import notices, progress
from pricing_core.errors import Notice
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats

_SECONDS_A_QUOTE, _SECONDS_AN_AMERICAN = 2e-5, 2e-3
_MAX_CORRECTIONS = 3
_SHARE_OF_ERROR, _SHARE_PUT_OUTSIDE = 0.1, 0.002
# In volatility, this is within the error of the engines that price Americans.
_SMALLEST_GAP = 2e-5
# As a share of the volatility. A larger gap is that of an option which is all but exercised, and says nothing.
_LARGEST_GAP = 0.1


class _Trial(NamedTuple):
    fit: SurfaceFit
    priced: Repriced
    miss: tuple[int, float]  # how many quotes are outside their spreads, and then the squared error


def surface_cost(quotes: CleanQuotes) -> float:
    return _SECONDS_A_QUOTE * quotes.vol.size + _SECONDS_AN_AMERICAN * int(quotes.american.sum())


def fit_as_surface(quotes: CleanQuotes, family: SurfaceFamily, objective: Objective) -> Fitted:
    """Early exercise is first taken to be worth what Black says, and then what the last surface says."""
    to_forward = _forward_vols(quotes) / quotes.vol
    vols = to_forward * np.array([quotes.vol, *(quotes.side_vols or ())])

    def trial(gap: Floats) -> _Trial:
        progress(0.0)
        mid, *sides = vols * (1 - gap)
        low, high = sides or (None, None)
        fit = fit_surface(SurfaceQuotes(quotes.rows, mid, low, high, quotes.weight), quotes.state, family.sticky)
        priced = reprice(quotes, fit.model)
        inside = quotes.inside(priced.price)
        return _Trial(fit, priced, (0 if inside is None else int((~inside).sum()), priced.sse_vol))

    best = trial(gap := np.zeros(quotes.vol.size))
    for _ in range(_MAX_CORRECTIONS if quotes.has_americans else 0):
        foreseen, gap = gap, _gap(quotes, best.fit.model, best.priced, to_forward)
        if not (
            _matters(quotes, best.priced, (gap - foreseen) * quotes.vol) and (again := trial(gap)).miss < best.miss
        ):
            break
        best = again
    return _report(quotes, objective, best)


def _gap(quotes: CleanQuotes, model: VolatilityModel, priced: Repriced, to_forward: Floats) -> Floats:
    """By what share each American's volatility is above the surface's own at its strike."""
    own = quotes.vol_reader(european_time_values(quotes, model))
    gap = quotes.american * (to_forward * (quotes.vol + priced.vol_errors) / own - 1)
    return np.where(np.abs(gap) < _LARGEST_GAP, gap, 0.0)


def _matters(quotes: CleanQuotes, priced: Repriced, unforeseen: Floats) -> bool:
    """Whether to fit again for what the volatilities of the real prices came out higher than foreseen."""
    if quotes.side_vols is None:
        left = float(np.mean(unforeseen**2))
        return left > _SMALLEST_GAP**2 and left > _SHARE_OF_ERROR * priced.rmse_vol**2
    (low, high), real = quotes.side_vols, quotes.vol + priced.vol_errors
    outside, would_be = ((vol < low) | (vol > high) for vol in (real, real - unforeseen))
    return bool(np.mean(outside & ~would_be) > _SHARE_PUT_OUTSIDE)


def _forward_vols(quotes: CleanQuotes) -> Floats:
    """Black's on the forward, which differ from the quotes' own where the spot falls by cash."""
    if quotes.state.scale_free or quotes.state.dividends.escrowed:
        return quotes.vol
    reader, unit = quotes.vol_reader, quotes.forward * quotes.discount
    return reader(quotes.european_prices(reader.rows.sign) / unit)


def _report(quotes: CleanQuotes, objective: Objective, best: _Trial) -> Fitted:
    fit, priced = best.fit, best.priced
    contradicted, warnings = np.sort(quotes.index[fit.contradicted]).tolist(), list(notices())
    if contradicted:
        message = (
            f"{len(contradicted):,} of the quotes cannot hold together with the rest without arbitrage, so the surface "
            "passes them by. fit.contradicted lists them."
        )
        warnings.append(Notice(code="contradicted_quotes", message=message))
    report = FitReport(
        converged=fit.converged,
        method="surface",
        objective=objective,
        standard_errors={},
        undetermined=[],
        at_bound=[],
        held=[],
        short_rate=None,
        early_exercise=None,
        contradicted=contradicted,
        warnings=warnings_of(quotes.warnings + warnings, priced, fit.converged, []),
        **errors_of(quotes, priced),
    )
    return Fitted(model=fit.model, market=quotes.market, fit=report)

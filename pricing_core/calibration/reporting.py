"""From a solution to its report."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from pricing_core.calibration.fit_spec import SHORT_RATE
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.calibration.rates import curve_times
from pricing_core.calibration.report import EarlyExerciseFit, FitReport, Fitted, Residuals, ShortRateFit
from pricing_core.calibration.repricing import Repriced, as_europeans
from pricing_core.calibration.request import Objective
from pricing_core.calibration.solution import Solution
from pricing_core.context import collecting
from pricing_core.engines.analytic.unit_black import unit_black
from pricing_core.engines.frozen import Flags
from pricing_core.errors import Notice
from pricing_core.estimation.short_rate import CurveFit
from pricing_core.numerics.extent import runs
from pricing_core.numerics.intrinsics import Floats

# No quote is taken to be better than this, in volatility, when judging what the quotes determine.
_QUOTE_PRECISION = 1e-4
_ON_EDGE_WITHIN = 1e-3


def report_fit(
    held: Collection[str], objective: Objective, solution: Solution, rate: CurveFit | None, noise: Floats | None
) -> Fitted:
    """`noise` is a simulation's, as `simulation_noise` gives it."""
    quotes, space = solution.search.errors.quotes, solution.search.space
    descent, priced = solution.descent, solution.priced
    standard_errors, undetermined = _uncertainty(solution, noise)
    sides = zip(space.ranges, space.low.tolist(), descent.point.tolist(), space.high.tolist(), strict=True)
    at_bound = [name for name, low, inside, high in sides if min(inside - low, high - inside) <= _ON_EDGE_WITHIN]
    of_rate = None
    if rate is not None:
        times = curve_times(quotes).tolist()
        of_rate = ShortRateFit(rmse=rate.rmse, times=times, residuals=rate.residuals, converged=rate.converged)
        at_bound += [SHORT_RATE + name for name in rate.at_bound]
        if any(notice.code == "undetermined_parameters" for notice in rate.warnings):
            undetermined += [SHORT_RATE + name for name in ("kappa", "sigma") if SHORT_RATE + name not in held]

    model = solution.model if rate is None else solution.model.replaced({"short_rate": rate.short_rate})
    never_fitted = [prefix + name for prefix, part in model.components().items() for name in part.unfitted]
    report = FitReport(
        converged=descent.converged,
        method=solution.search.method,
        objective=objective,
        standard_errors=standard_errors,
        undetermined=undetermined,
        at_bound=at_bound,
        held=sorted({*held, *never_fitted}),
        short_rate=of_rate,
        early_exercise=_early_exercise(solution) if quotes.has_americans else None,
        warnings=_warnings(solution, rate, undetermined),
        **errors_of(quotes, priced),
    )
    return Fitted.model_validate({"model": model.model_dump(), "market": quotes.market, "fit": report})


def errors_of(quotes: CleanQuotes, priced: Repriced) -> dict[str, Any]:
    """The fields of a report that depend only on the model's prices."""
    inside = quotes.inside(priced.price)
    return {
        "quotes_used": quotes.index.size,
        "rmse_vol": priced.rmse_vol,
        "sse_vol": priced.sse_vol,
        "sse_price": priced.sse_price,
        "inside_spread": None if inside is None else float(inside.mean()),
        "residuals": _residuals(quotes, priced, inside),
        "dropped": [{"index": index, "reason": reason} for index, reason in quotes.dropped.items()],
    }


def _residuals(quotes: CleanQuotes, priced: Repriced, inside: Flags | None) -> Residuals:
    as_given = slice(None) if runs(quotes.index.astype(float))[1] else quotes.index.argsort()
    columns = {
        "index": quotes.index,
        "right": quotes.rows.sign,
        "strike": quotes.rows.strike,
        "expiry": quotes.rows.expiry,
        "forward": quotes.forward,
        "market_price": quotes.price,
        "model_price": priced.price,
        "price_error": priced.price_errors,
        "market_vol": quotes.vol,
        "model_vol": quotes.vol + priced.vol_errors,
        "vol_error": priced.vol_errors,
    }
    lists = {name: each[as_given].tolist() for name, each in columns.items()}
    lists["right"] = ["call" if sign > 0 else "put" for sign in lists["right"]]
    sides = quotes.side_vols if quotes.is_two_sided else None
    listed = [np.where(np.isnan(side), np.array(None), side)[as_given].tolist() for side in sides or ()]
    bid_vol, ask_vol = listed or (None, None)
    flags = None if inside is None else inside[as_given].tolist()
    return Residuals.trusted(**lists, bid_vol=bid_vol, ask_vol=ask_vol, inside=flags)


def _early_exercise(solution: Solution) -> EarlyExerciseFit:
    quotes, priced = solution.search.errors.quotes, solution.priced
    unit, reader = quotes.forward * quotes.discount, quotes.vol_reader
    european = as_europeans(quotes, solution.model)
    stand_in = quotes.intrinsic + unit * unit_black(reader.rows, quotes.vol)[0]
    removed = quotes.american * (quotes.price - stand_in)
    premium = quotes.american * (priced.price - quotes.intrinsic - unit * european)
    vol_errors, first = reader(european) - quotes.vol, solution.uncorrected or priced
    price_errors = priced.price_errors - (premium - removed)
    return EarlyExerciseFit(
        quotes=int(quotes.american.sum()),
        largest_premium=float((quotes.american * (quotes.price - quotes.european_prices(quotes.rows.sign))).max()),
        european_rmse_vol=_rms(vol_errors),
        european_sse_price=float(price_errors @ price_errors),
        shortcut_rmse_vol=_rms(priced.vol_errors - vol_errors),
        shortcut_rmse_price=_rms(premium - removed),
        corrections=solution.corrections,
        uncorrected_rmse_vol=first.rmse_vol,
    )


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _warnings(solution: Solution, rate: CurveFit | None, undetermined: list[str]) -> list[Notice]:
    state = solution.search.errors.quotes.state
    with collecting(solution.search.errors.quotes.warnings) as notices:
        solution.search.space.template.check(state)
    with collecting() as of_model:
        solution.model.check(state)
        solution.model.check_horizon(float(solution.search.errors.quotes.rows.expiry[-1]))
    # A fitted value may be extreme, but its units are not in doubt.
    notices += [notice for notice in of_model if not notice.code.startswith("doubtful")]
    notices += [notice for notice in (rate.warnings if rate else ()) if notice.code == "poor_curve_fit"]
    return warnings_of(notices, solution.priced, solution.descent.converged, undetermined)


def warnings_of(earlier: list[Notice], priced: Repriced, converged: bool, undetermined: list[str]) -> list[Notice]:
    notices = earlier + priced.warnings
    doubts = {
        "not_converged": not converged and "The search was still improving when it stopped. Check the errors.",
        "undetermined_parameters": bool(undetermined)
        and f"The quotes do not determine {', '.join(undetermined)}. Add expiries or strikes, or fix them.",
        "unresolved_wings": priced.unresolved > 0
        and f"The model gives {priced.unresolved} of the quotes too little time value to imply a volatility. "
        "Theirs is read at the least value that does, so it is too high.",
    }
    notices += [Notice(code=code, message=message) for code, message in doubts.items() if isinstance(message, str)]
    return list(dict.fromkeys(notices))


def _uncertainty(solution: Solution, noise: Floats | None) -> tuple[dict[str, float | None], list[str]]:
    """Standard errors from the curvature at the fit, and the parameters whose coordinate is uncertain by over one."""
    errors, space, descent = solution.search.errors, solution.search.space, solution.descent
    if not space.ranges:
        return {}, []
    # A penalty is left out, since the question is what the quotes determine.
    count = errors.quotes.vol.size
    jacobian, residuals = descent.jacobian[:, :count], descent.residuals[:count]
    if descent.cost == np.inf:
        jacobian, residuals = np.nan_to_num(jacobian), np.nan_to_num(residuals)
    eigenvalues, axes = np.linalg.eigh(jacobian.dot(jacobian.T))
    inverse = 1 / np.maximum(eigenvalues, 1e-16 * eigenvalues[-1] + 1e-300)
    spread, spare = np.sqrt((axes * axes).dot(inverse)), count - descent.point.size
    uncertainty = spread * math.sqrt(residuals.dot(residuals) / max(spare, 1))
    if noise is not None:
        uncertainty = np.hypot(uncertainty, np.linalg.norm((axes * inverse) @ axes.T @ jacobian @ noise.T, axis=1))
    doubts = np.maximum(uncertainty, spread * (_QUOTE_PRECISION * errors.per_vol)).tolist()
    slopes, one_expiry = (
        space.slopes(space.values(descent.point)),
        errors.quotes.rows.expiry[0] == errors.quotes.rows.expiry[-1],
    )
    standard_errors, undetermined = {}, []
    for (name, span), size, doubt in zip(space.ranges.items(), uncertainty.tolist(), doubts, strict=True):
        standard_errors[name] = size * slopes[name] if spare > 0 and doubt < 1e3 else None
        if not doubt <= 1 or (one_expiry and span.sets_term_structure):
            undetermined.append(name)
    return standard_errors, undetermined

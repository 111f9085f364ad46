"""Quotes that make a call spread, a put spread or a butterfly free by more than the surface's own noise explains.

Real quotes break these inequalities all the time by a tick or by timing, and a least-squares fit averages that out.
So each price is first widened into a band, and only what no prices within the bands could fix counts.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pricing_core.engines.rows import Rows
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats, Integers
from pricing_core.numerics.jit import kernel

# A band reaches at least this share of the quote's volatility, and this share of the forward, to each side.
_LEAST_SHARE_OF_VOL = 0.02
_TICK = 1e-4
_NOISE_DEVIATIONS = 4.0
_SUSPECTS = 4
_ENOUGH_FOR_NOISE = 9
_WINDOW = 7  # a quote and its neighbours


def arbitrageable(rows: Rows, price: Floats, slack: Floats, vol: Floats, vega: Floats) -> Integers:
    """The positions of the quotes to blame. Strikes, prices, vegas and `slack`, half the spread, are per forward."""
    order = np.lexsort((rows.strike, rows.sign, rows.expiry))
    band = least_band(slack, vol, vega)
    if order.size < 3 or not np.count_nonzero(_involved(order, rows, price, band)):
        return order[:0]
    band += noise_band(rows, vol, vega)
    departure = np.empty(order.size)
    for run in _runs(rows):
        departure[run] = _off_a_line(rows.strike[run], vol[run])
    suspicion = departure / vol

    def involved_among(places: Integers) -> NDArray[np.bool_]:
        return _involved(places, rows, price, band)

    def culprit(stretch: Integers) -> int:
        """Of the quotes furthest off the smile, the one whose absence fixes the most."""
        around = np.arange(max(stretch[0] - 2, 0), min(stretch[-1] + 3, kept.size))
        suspects = stretch[np.argsort(-suspicion[kept[stretch]], kind="stable")[:_SUSPECTS]].tolist()
        return int(min(suspects, key=lambda place: int(involved_among(kept[around[around != place]]).sum())))

    kept = order
    while (involved := involved_among(kept)).any():
        # One bad quote involves its neighbours too, so of each stretch only one goes at a time.
        stretches = np.split(np.arange(kept.size), np.flatnonzero(np.diff(involved)) + 1)
        kept = np.delete(kept, [culprit(stretch) for stretch in stretches if involved[stretch[0]]])
    return np.setdiff1d(order, kept)


def least_band(slack: Floats, vol: Floats, vega: Floats) -> Floats:
    return slack + _TICK + _LEAST_SHARE_OF_VOL * vol * vega


def noise_band(rows: Rows, vol: Floats, vega: Floats) -> Floats:
    """What the smiles' own scatter adds to the least band. It costs far more to find."""
    noise, scatters = np.zeros(vol.size), []
    for run in _runs(rows):
        if run.size >= _ENOUGH_FOR_NOISE:
            # At the ends a parabola must be extended, and misses by more than the noise.
            scatter = _off_a_parabola(rows.strike[run], vol[run])[1:-1]
            noise[run] = _deviation(scatter)
            scatters.append(scatter / vol[run[1:-1]])
    # A short run cannot tell its own noise from its smile, so the rest of the surface's counts too.
    overall = _deviation(np.concatenate(scatters)) * vol if scatters else 0.0
    return np.asarray(_NOISE_DEVIATIONS * np.maximum(noise, overall) * vega)


def _runs(rows: Rows) -> list[Integers]:
    """The positions of each expiry's calls, and of its puts, by strike."""
    order = np.lexsort((rows.strike, rows.sign, rows.expiry))
    return np.split(order, np.flatnonzero(~_same_run(rows.take(order))) + 1)


def _same_run(rows: Rows) -> NDArray[np.bool_]:
    """Whether each sorted row has the expiry and right of the next."""
    same: NDArray[np.bool_] = (rows.expiry[1:] == rows.expiry[:-1]) & (rows.sign[1:] == rows.sign[:-1])
    return same


@kernel
def _mark_involved(
    places: Integers,
    sign: Floats,
    strike: Floats,
    expiry: Floats,
    price: Floats,
    band: Floats,
    involved: NDArray[np.bool_],
) -> None:
    slope_before = play_before = math.nan
    for at in range(places.size - 1):
        low, high = places[at], places[at + 1]
        gap, slope, play = strike[high] - strike[low], math.nan, math.nan
        if expiry[low] == expiry[high] and sign[low] == sign[high] and gap > 0:
            slope, play = (price[high] - price[low]) / gap, (band[low] + band[high]) / gap
        # A call's slope in the strike lies in [−1, 0], and a put's in [0, 1].
        if abs(slope + 0.5 * sign[high]) - 0.5 > play:
            involved[at] = involved[at + 1] = True
        if slope_before - slope > play_before + play:
            involved[at - 1] = involved[at] = involved[at + 1] = True
        slope_before, play_before = slope, play


def _involved(places: Integers, rows: Rows, price: Floats, band: Floats) -> NDArray[np.bool_]:
    """Which of these sorted places are legs of a spread or butterfly that costs nothing at any prices in the bands."""
    involved = np.zeros(places.size, bool)
    sign, strike, expiry = map(as_column, rows[:3])
    _mark_involved(places, sign, strike, expiry, as_column(price), band, involved)
    return involved


def _neighbours(strike: Floats, vol: Floats) -> tuple[Floats, Floats]:
    """A row for each quote: how far the strikes around it are from its own, and their volatilities."""
    size, position = min(_WINDOW, strike.size), np.arange(strike.size)
    window = np.clip(position - _WINDOW // 2, 0, strike.size - size)[:, None] + np.arange(size)
    others = window[window != position[:, None]].reshape(-1, size - 1)
    return strike[others] - strike[:, None], vol[others]


def _off_a_line(strike: Floats, vol: Floats) -> Floats:
    """How far each volatility is from a robust line through its neighbours."""
    if strike.size < 4:
        return np.asarray(np.abs(vol - np.median(vol)))
    across, vols = _neighbours(strike, vol)
    left, right = np.triu_indices(across.shape[1], 1)
    slope = np.median((vols[:, right] - vols[:, left]) / np.maximum(across[:, right] - across[:, left], 1e-9), axis=1)
    return np.asarray(np.abs(vol - np.median(vols - slope[:, None] * across, axis=1)))


def _off_a_parabola(strike: Floats, vol: Floats) -> Floats:
    """The same for the parabola that best fits all but one of them, so that a smile's own bend is not noise."""
    across, vols = _neighbours(strike, vol)
    powers = (across / np.maximum(np.abs(across).max(axis=1, keepdims=True), 1e-9))[..., None] ** np.arange(3)
    used = 1 - np.identity(_WINDOW - 1)
    normal = np.einsum("sn,qni,qnj->qsij", used, powers, powers) + 1e-12 * np.identity(3)
    terms = np.linalg.solve(normal, np.einsum("sn,qni,qn->qsi", used, powers, vols)[..., None])[..., 0]
    misfit = ((np.einsum("qsi,qni->qsn", terms, powers) - vols[:, None]) ** 2 * used).sum(axis=2)
    return np.asarray(np.abs(vol - terms[np.arange(vol.size), misfit.argmin(axis=1), 0]))


def _deviation(sizes: Floats) -> float:
    return 1.4826 * float(np.median(sizes))

"""A surface through a whole index chain, and Heston scaled to it.

The chain is made up, in the size and the spreads of the S&P 500's weeklies: a vendor's file may not be shipped. Set
SURFACE_QUOTES to the path of one to use it instead. Our fit is the whole of `calibrate`, from cleaning to the report.
The peer has every fifth quote, since its time grows faster than their number.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import QuantLib as ql

import fairstrike as fs
from benchmarks import quantlib_peer
from benchmarks.measure import Row, Section, best_time
from pricing_core.models.smiles import chain, local, scaled

DAYS = [2, 5, 7, 9, 12, 14, 16, 19, 21, 23, 26, 28, 30, 33, 35, 37, 44, 51, 58, 65, 86, 96, 114, 127, 142, 156, 188]
DAYS += [279, 370]
MARKET = {"spot": 2918.0, "rate": 0.024, "dividend_yield": 0.019}
HESTON = {"v0": 0.02, "kappa": 2.0, "theta": 0.04, "sigma": 0.5, "rho": -0.7}
SOURCE = {"type": "heston", **HESTON, "jumps": {"intensity": 0.4, "mean": -0.08, "stdev": 0.1}}
TICK = 0.05


def made_up_chain(strikes_an_expiry):
    days = np.repeat(DAYS, strikes_an_expiry)
    deviations = np.tile(np.linspace(-5, 1.6, strikes_an_expiry), len(DAYS))
    strike = MARKET["spot"] * np.exp(0.15 * np.sqrt(days / 365) * deviations)
    options = {"right": np.where(deviations > 0, "call", "put"), "strike": strike, "expiry": days / 365}
    price = fs.price_chain(options, MARKET, SOURCE).price
    half = 0.03 + 0.003 * price
    bid, ask = TICK * np.floor((price - half) / TICK), TICK * np.ceil((price + half) / TICK)
    return fs.Quotes(**options, bid=bid, ask=ask), fs.Market(**MARKET)


def forget():
    for cached in (chain._chain, local._around_middles, local._local_vols, scaled._over_expected_vol):
        cached.cache_clear()


def fit(quotes, market, **options):
    forget()
    return fs.calibrate(quotes, market, {"type": "surface"}, **options)


def andreasen_huge(fitted):
    """Its time, and the share of its own quotes that it prices inside the spread. It is given unit forwards."""
    rows, flat, quotes = fitted.fit.residuals, quantlib_peer.flat_curve(0.0), ql.CalibrationSet()
    chosen = [
        (rows.strike[at] / rows.forward[at], round(rows.expiry[at] * 365), at) for at in range(0, len(rows.index), 5)
    ]
    for strike, day, at in chosen:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if strike >= 1 else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(quantlib_peer.TODAY + day))
        quotes.push_back((option, ql.SimpleQuote(rows.market_vol[at])))
    start = time.perf_counter()
    peer = ql.AndreasenHugeVolatilityInterpl(quotes, ql.QuoteHandle(ql.SimpleQuote(1.0)), flat, flat)
    peer.calibrationError()
    seconds, vols = time.perf_counter() - start, ql.AndreasenHugeVolatilityAdapter(peer)
    inside = [(rows.bid_vol[at] or 0) <= vols.blackVol(day / 365, k, True) <= rows.ask_vol[at] for k, day, at in chosen]
    return seconds, np.mean(inside)


def surface_rows() -> Iterator[Row]:
    if path := os.environ.get("SURFACE_QUOTES"):
        day = fs.read_quotes(path).days[0]
        inputs, options = (day.quotes, day.market), {"filter": {"otm_only": True}}
    else:
        inputs, options = made_up_chain(160), {}
    fitted, seconds = fit(*inputs, **options), best_time(lambda: fit(*inputs, **options))
    peer_seconds, peer_inside = andreasen_huge(fitted)
    accuracy = f"{fitted.fit.inside_spread:.1%} inside the spread; peer {peer_inside:.1%} of its own. "
    accuracy += f"Quotes from {Path(path).name}" if path else "Made-up quotes"
    peer = "QuantLib AndreasenHuge, on a fifth of them"
    work = f"A surface through {fitted.fit.quotes_used:,} quotes"
    yield Row(work, peer, seconds, peer_seconds, 100, accuracy, headline=work)
    few, many = made_up_chain(160), made_up_chain(1600)
    times = best_time(lambda: fit(*many)), 10 * best_time(lambda: fit(*few))
    yield Row(
        "A surface through ten times as many", "Ten times our time on a tenth", *times, 1, section=Section.BUDGETS
    )


def scaling_row() -> Row:
    """Both sides start from the same local volatility, and are asked for one year."""
    quotes, market = made_up_chain(40)
    surface, state = fit(quotes, market).model, market.resolve()
    model = fs.Heston(**HESTON, surface=surface)

    def scale():
        forget()
        return model.for_expiries(state, 1.0, 1.0).pde_coefficients(state).leverage()

    days, strikes = [1, *DAYS], MARKET["spot"] * np.exp(np.linspace(-1.5, 0.5, 200))
    points = fs.read_surface(market, surface, expiries=np.array(days) / 365, strikes=strikes).points
    table = ql.Matrix(points.local_vol.reshape(len(days), -1).T.tolist())
    dates = [quantlib_peer.TODAY + day for day in days]
    local_vol = ql.FixedLocalVolSurface(quantlib_peer.TODAY, dates, strikes.tolist(), table, quantlib_peer.DAY_COUNT)
    local_vol.enableExtrapolation()
    heston, draws = quantlib_peer.heston_model(MARKET, HESTON), ql.MTBrownianGeneratorFactory(1)
    start = time.perf_counter()
    ql.HestonSLVMCModel(local_vol, heston, draws, quantlib_peer.TODAY + 365).leverageFunction()
    peer_seconds = time.perf_counter() - start

    options = {"right": ["put", "put", "call"], "strike": MARKET["spot"] * np.array([0.8, 1, 1.1]), "expiry": 1.0}
    found, exact = (fs.price_chain(options, market, each, implied_vol=True).implied_vol for each in (model, surface))
    accuracy = f"reprices to {100 * np.abs(found - exact).max():.3f} vol points"
    peer = "QuantLib HestonSLVMCModel, with its default 32,768 paths"
    return Row("Heston scaled to a surface", peer, best_time(scale), peer_seconds, 20, accuracy)


def rows() -> Iterator[Row]:
    yield from surface_rows()
    yield scaling_row()

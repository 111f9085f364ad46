"""One contract at a time, by `price`, beside QuantLib recalculating one option."""

from collections.abc import Iterator

import QuantLib as ql

import fairstrike as fs
from benchmarks import american, heston
from benchmarks.measure import Row, Section, race
from benchmarks.quantlib_peer import DAY_COUNT, TODAY, flat_curve, heston_model

STRIKES = range(80, 121, 2)
DAYS = [30, 91, 182, 365, 730]
TERMS = [(strike, days) for days in DAYS for strike in STRIKES]
GREEKS = ("delta", "gamma", "vega", "theta", "rho")


def _black_process(market, spot=None, vol=None):
    level = ql.QuoteHandle(vol) if vol else 0.2
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), level, DAY_COUNT))
    curves = flat_curve(market["dividend_yield"]), flat_curve(market["rate"])
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(spot or ql.SimpleQuote(market["spot"])), *curves, vol)


def _puts(engine, exercise="european"):
    """The same options, built beforehand for each side."""
    ours, theirs = [], []
    for strike, days in TERMS:
        ours.append(fs.Vanilla(right="put", strike=strike, expiry=days / 365, exercise=exercise))
        dates = (
            ql.EuropeanExercise(TODAY + days) if exercise == "european" else ql.AmericanExercise(TODAY, TODAY + days)
        )
        theirs.append(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), dates))
        theirs[-1].setPricingEngine(engine)
    return ours, theirs


def _recalculated(option):
    option.recalculate()
    return option.NPV()


def _row(work, peer, ours, theirs, target, headline=None):
    gap = max(abs(one - other) for one, other in zip(ours(), theirs(), strict=True))
    times = (time / len(TERMS) for time in race(ours, theirs))
    accuracy = f"prices differ by {gap:.0e}"
    return Row(work, peer, *times, target, accuracy, section=Section.ONE_CONTRACT, headline=headline)


def _on_one_market(work, peer, market, model, options, target):
    market, (ours, theirs) = fs.Market(**market), options
    return _row(
        work,
        peer,
        lambda: [fs.price(option, market, model).price for option in ours],
        lambda: [_recalculated(option) for option in theirs],
        target,
        work,
    )


def rows() -> Iterator[Row]:
    black, terms = fs.BlackScholes(vol=0.2), heston.MARKET
    europeans = _puts(ql.AnalyticEuropeanEngine(_black_process(terms)))
    yield _on_one_market("One European under Black", "QuantLib recalculating", terms, black, europeans, 0.7)

    engine = ql.ExponentialFittingHestonEngine(heston_model(terms, heston.MODEL))
    model = fs.Heston(**heston.MODEL)
    yield _on_one_market("One European under Heston", "QuantLib ExponentialFitting", terms, model, _puts(engine), 1.2)

    engine = ql.QdFpAmericanEngine(_black_process(american.MARKET), ql.QdFpAmericanEngine.accurateScheme())
    options = _puts(engine, "american")
    yield _on_one_market("One American under Black", american.PEER, american.MARKET, black, options, 8)

    def with_greeks(option):
        return _recalculated(option), option.delta(), option.gamma(), option.vega(), option.theta(), option.rho()

    market = fs.Market(**terms)
    yield _row(
        "One European under Black, with five Greeks",
        "QuantLib recalculating",
        lambda: [fs.price(option, market, black, greeks=GREEKS).price for option in europeans[0]],
        lambda: [with_greeks(option)[0] for option in europeans[1]],
        None,
    )

    # Our time includes building and validating the market and the model.
    quote, spots = ql.SimpleQuote(100.0), [95 + tick / 10 for tick in range(len(TERMS))]
    vol = ql.SimpleQuote(0.2)
    ours, theirs = (side[-1] for side in _puts(ql.AnalyticEuropeanEngine(_black_process(terms, quote, vol))))

    def our_tick(spot):
        market = fs.Market(spot=spot, rate=0.03, dividend_yield=0.01)
        return fs.price(ours, market, fs.BlackScholes(vol=20 / spot)).price

    def their_tick(spot):
        quote.setValue(spot)
        vol.setValue(20 / spot)
        return theirs.NPV()

    work = "One European under Black, with a new spot and volatility"
    times = lambda: list(map(our_tick, spots)), lambda: list(map(their_tick, spots))
    yield _row(work, "QuantLib, with its quotes reset", *times, None, work)

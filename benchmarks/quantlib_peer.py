"""QuantLib's side of the comparisons."""

import QuantLib as ql

TODAY = ql.Date(2, 1, 2026)
DAY_COUNT = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def flat_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def heston_model(market, model):
    process = ql.HestonProcess(
        flat_curve(market["rate"]),
        flat_curve(market.get("dividend_yield", 0.0)),
        ql.QuoteHandle(ql.SimpleQuote(market["spot"])),
        *(model[name] for name in ("v0", "kappa", "theta", "sigma", "rho")),
    )
    return ql.HestonModel(process)


def european_pricer(engine, strikes, days):
    """A function that reprices calls that are already built."""
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, float(strike)), ql.EuropeanExercise(TODAY + int(day)))
        for strike, day in zip(strikes, days, strict=True)
    ]
    for option in options:
        option.setPricingEngine(engine)

    def reprice():
        for option in options:
            option.recalculate()
        return [option.NPV() for option in options]

    return reprice


def calibrate_heston(market, strikes, days, vols):
    """Fit implied volatilities from the start that QuantLib's own tests use. Returns the squared error."""
    model = heston_model(market, {"v0": 0.1, "kappa": 1.0, "theta": 0.1, "sigma": 0.5, "rho": -0.5})
    engine = ql.AnalyticHestonEngine(model, 64)
    rate, dividend = flat_curve(market["rate"]), flat_curve(market.get("dividend_yield", 0.0))
    helpers = []
    for strike, day, vol in zip(strikes, days, vols, strict=True):
        helper = ql.HestonModelHelper(
            ql.Period(int(day), ql.Days),
            ql.NullCalendar(),
            market["spot"],
            float(strike),
            ql.QuoteHandle(ql.SimpleQuote(float(vol))),
            rate,
            dividend,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        helper.setPricingEngine(engine)
        helpers.append(helper)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum(helper.calibrationError() ** 2 for helper in helpers)

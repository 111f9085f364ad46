from collections import Counter

import numpy as np
import pytest

import pricing_core as fs

MARKET = fs.Market(spot=100, rate=0.03, dividend_yield=0.01)
HESTON = fs.Heston(v0=0.04, kappa=2, theta=0.06, sigma=0.7, rho=-0.6)
JUMPS = fs.Jumps(intensity=0.4, mean=-0.15, stdev=0.1)


def surface(model, market=MARKET, expiries=(0.1, 0.25, 0.5, 1, 2), rights=("call",)):
    rows = [(r, x, t) for t in expiries for x in np.linspace(-2, 1.5, 9) for r in rights]
    right, distance, expiry = map(np.array, zip(*rows, strict=True))
    terms = {"right": right, "strike": 100 * np.exp(distance * model.volatility * np.sqrt(expiry)), "expiry": expiry}
    return terms | {"price": fs.price_chain(fs.Chain(**terms), market, model).price}


@pytest.mark.parametrize("objective", ["implied_vol", "price"])
@pytest.mark.parametrize(
    "model",
    [
        fs.BlackScholes(vol=0.3),
        fs.BlackScholes(vol=0.15, jumps=JUMPS),
        HESTON,
        HESTON.model_copy(update={"jumps": JUMPS}),
        fs.Heston(v0=0.0004, kappa=1, theta=0.0009, sigma=0.05, rho=0.4),  # a short bond future
    ],
)
def test_known_parameters_are_recovered_with_no_start(model, objective):
    family = {"type": model.type, "jumps": model.jumps and {}}
    fitted = fs.calibrate(fs.Quotes(**surface(model)), MARKET, family, objective=objective)
    assert fitted.fit.converged
    assert fitted.model.values() == pytest.approx(model.values(), rel=1e-4)


def test_the_report_is_what_repricing_gives_and_standard_errors_match_the_scatter():
    quotes, random, fits = surface(HESTON), np.random.default_rng(0), []
    vols = fs.implied_vol(fs.PricedChain(**quotes), MARKET).implied_vol
    terms = {name: quotes[name][::-1] for name in ("right", "strike", "expiry")}
    for _ in range(60):
        noisy = vols[::-1] + 0.002 * random.normal(size=vols.size)
        fits.append(fs.calibrate(fs.Quotes(implied_vol=noisy, **terms), MARKET, {"type": "heston"}))
    for name in HESTON.values():
        claimed = np.mean([fitted.fit.standard_errors[name] for fitted in fits])
        assert claimed == pytest.approx(np.std([fitted.model.values()[name] for fitted in fits]), rel=0.3)

    last = fits[-1]
    price = fs.price_chain(fs.Chain(**terms), last.market, last.model).price
    errors = fs.implied_vol(fs.PricedChain(price=price, **terms), MARKET).implied_vol - noisy
    assert last.fit.residuals.vol_error == pytest.approx(errors, abs=1e-8)
    assert last.fit.rmse_vol == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert last.fit.sse_price == pytest.approx(np.sum((price - last.fit.residuals.market_price) ** 2))
    assert last.fit.undetermined == []


def test_one_expiry_does_not_determine_mean_reversion():
    fitted = fs.calibrate(fs.Quotes(**surface(HESTON, expiries=[0.25])), MARKET, {"type": "heston"})
    assert "kappa" in fitted.fit.undetermined


def test_fixed_parameters_are_held_and_a_poor_start_does_no_harm():
    quotes = fs.Quotes(**surface(HESTON))
    held = fs.calibrate(quotes, MARKET, {"type": "heston", "kappa": 5, "rho": -1}, fixed=["kappa", "rho"])
    assert (held.model.kappa, held.model.rho) == (5, -1)
    poor = fs.Heston(v0=1e-6, kappa=0, theta=20, sigma=15, rho=1)
    assert fs.calibrate(quotes, MARKET, poor).model.values() == pytest.approx(HESTON.values(), rel=1e-4)
    assert fs.calibrate(quotes, MARKET, HESTON, fixed=list(HESTON.values())).fit.rmse_vol < 1e-8
    for fixed in (["kapa"], ["kappa"]):
        with pytest.raises(fs.PricingError, match="fixed"):
            fs.calibrate(quotes, MARKET, {"type": "heston"}, fixed=fixed)


@pytest.mark.parametrize("given", [{"spot": 101}, {"future": 99}, {"spot": 101, "rate": "true"}])
def test_parity_recovers_forwards_and_discounts_despite_a_stale_quote(given):
    rate = fs.Curve(times=[0.1, 2], values=[0.02, 0.05])
    true_market = fs.Market(spot=100, rate=rate, dividend_yield=0.015)
    quotes = surface(HESTON, true_market, rights=("call", "put"))
    quotes["price"][0] += 0.5
    market = fs.Market(**given | ({"rate": rate} if "rate" in given else {}))
    fitted = fs.calibrate(
        fs.Quotes(**quotes), market, {"type": "heston"}, forwards="implied", filter={"otm_only": True}
    )
    times, found, truth = np.unique(quotes["expiry"]), fitted.market.resolve(), true_market.resolve()
    np.testing.assert_allclose(found.forward(times), truth.forward(times), 1e-10)
    np.testing.assert_allclose(found.discount(times), truth.discount(times), 1e-10)
    assert fitted.fit.rmse_vol < 1e-7


def test_each_dropped_quote_has_its_reason():
    quotes = surface(HESTON)
    price = quotes.pop("price")
    bid, ask, volume, weight = price * 0.999, price * 1.001, np.full(45, 10), np.ones(45)
    bid[0], bid[1], quotes["expiry"][2], volume[3], weight[4] = 0, ask[1] + 1, 0, 1, 0
    bid[9], ask[9] = 0.1, 0.2
    wanted = {"min_volume": 5, "expiry": [0, 1], "moneyness": [0.7, 2]}
    quotes = fs.Quotes(bid=bid, ask=ask, volume=volume, weight=weight, **quotes)
    fit = fs.calibrate(quotes, MARKET, {"type": "heston"}, filter=wanted).fit
    reasons = [quote.reason for quote in fit.dropped]
    assert reasons[:6] == ["no_bid", "crossed", "expired", "volume_filter", "zero_weight", "below_lower_bound"]
    assert Counter(reasons[6:]) == {"expiry_filter": 9, "moneyness_filter": 1}
    assert sorted(fit.residuals.index + [quote.index for quote in fit.dropped]) == list(range(45))
    with pytest.raises(fs.PricingError, match="No quote is left"):
        fs.calibrate(quotes, MARKET, {"type": "heston"}, filter={"expiry": [5, 6]})


def test_weights_count_as_repeats():
    terms = {"right": "call", "strike": 100, "expiry": 1, "implied_vol": [0.2, 0.3]}
    fitted = fs.calibrate(fs.Quotes(weight=[3, 1], **terms), MARKET, {"type": "black_scholes"})
    assert fitted.model.vol == pytest.approx(0.225, abs=1e-5)

"""Least squares against published tables, the other engines for early exercise, and its bounds."""

import tracemalloc

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.pricing.single import plan_price
from pricing_core.threads import using_threads
from tests.core.simulating import BLACK, GREEKS, HESTON, JUMPS, assert_agrees, codes

MARKET = fs.Market(spot=100, rate=0.05)
CIR = fs.Cir(r0=0.05, kappa=0.5, theta=0.05, sigma=0.2)
SVSIJ = HESTON.replaced({"jumps": JUMPS, "short_rate": CIR})


def american(right="put", strike=100, expiry=1, **terms):
    return fs.Vanilla(right=right, strike=strike, expiry=expiry, **{"exercise": "american"} | terms)


def lsm(option, model, market=MARKET, greeks=(), **settings):
    return fs.price(option, market, model, fs.Lsm(**{"paths": 2**15} | settings), greeks=greeks)


# The finite-difference column of Longstaff and Schwartz (2001), table 1.
@pytest.mark.parametrize(("spot", "vol", "expiry", "value"), [(36, 0.2, 1, 4.478), (44, 0.4, 1, 3.948)])
def test_the_published_bermudan_puts(spot, vol, expiry, value):
    option = american("put", 40, expiry, exercise="bermudan", exercise_times=np.arange(1, 50 * expiry + 1) / 50)
    assert_agrees(lsm(option, fs.BlackScholes(vol=vol), fs.Market(spot=spot, rate=0.06)), value, 0.003, 0.0005)


@pytest.mark.parametrize(
    ("option", "market", "vol"),
    [
        (american(), MARKET, 0.2),
        (american(strike=120), MARKET, 0.2),
        (american(strike=80), MARKET, 0.2),
        (american(expiry=5), MARKET, 0.3),
        (american(), MARKET, 0.03),
        (american("call"), fs.Market(spot=100, rate=0.02, dividend_yield=0.08), 0.3),
        (american("call", 105), fs.Market(future=112, rate=0.08, margin_ratio=0.019), 0.07),
        (american(expiry=3), fs.Market(spot=100, rate=-0.01, dividend_yield=-0.04), 0.1),  # two boundaries
        (american(), fs.Market(spot=100, rate=fs.Curve(times=[0.2, 1], values=[0.01, 0.07])), 0.2),
    ],
)
def test_americans_under_black_match_the_default_method(option, market, vol):
    model = fs.BlackScholes(vol=vol)
    exact = fs.price(option, market, model)
    found = lsm(option, model, market)
    noise = found.model_copy(update={"error_estimate": found.details["standard_error"]})
    assert_agrees(noise, exact.price, 0.007, exact.error_estimate)


@pytest.mark.parametrize(
    "option", [american(), american(strike=105, exercise="bermudan", exercise_times=[0.25, 0.5, 0.75, 1])]
)
@pytest.mark.parametrize(
    "model",
    [
        HESTON,
        HESTON.replaced({"jumps": JUMPS}),
        BLACK.replaced({"jumps": JUMPS}),
        fs.SteinStein(vol0=0.2, kappa=4, theta=0.25, sigma=0.4, rho=-0.7),
        fs.ExpOU(x0=-1.6, kappa=2, theta=-1.4, sigma=1, rho=-0.7),
        BLACK.replaced({"short_rate": CIR}),
        BLACK.replaced({"short_rate": fs.Vasicek(r0=0.03, kappa=0.5, theta=0.05, sigma=0.03, rho=-0.6)}),
    ],
)
def test_two_factors_and_jumps_match_the_grid(model, option):
    exact = fs.price(option, MARKET, model, fs.Pde())
    assert_agrees(lsm(option, model), exact.price, 0.015, exact.error_estimate)


def test_three_factors_match_the_grid_when_either_random_factor_is_all_but_still():
    for model, twin in (
        (SVSIJ.with_values({"short_rate.sigma": 1e-4}), SVSIJ.replaced({"short_rate": None})),
        (SVSIJ.with_values({"sigma": 1e-4, "theta": 0.04}), fs.BlackScholes(vol=0.2, jumps=JUMPS, short_rate=CIR)),
    ):
        exact = fs.price(american(), MARKET, twin, fs.Pde())
        assert_agrees(lsm(american(), model), exact.price, 0.008, exact.error_estimate)


def test_three_factors_take_least_squares_by_default_and_report_the_european_and_the_premium():
    found, european = (fs.price(american(exercise=style), MARKET, SVSIJ) for style in ("american", "european"))
    assert found.method == "lsm"
    assert found.details["european_price"] == pytest.approx(european.price, abs=1e-8)
    assert found.details["early_exercise_premium"] == pytest.approx(found.price - european.price, abs=1e-8)
    assert found.details["early_exercise_premium"] > 100 * found.error_estimate


@pytest.mark.parametrize("model", [BLACK, SVSIJ])
def test_a_call_with_no_yield_is_never_exercised(model):
    european = fs.price(american("call", exercise="european"), MARKET, model).price
    found = lsm(american("call"), model, paths=4096)
    assert (found.price, found.details["decision"]) == (pytest.approx(european, abs=1e-8), "hold_to_expiry")


def test_a_margined_premium_on_a_future_has_nothing_to_gain():
    found = lsm(american(premium="margined"), BLACK, fs.Market(future=90, rate=0.1), paths=4096)
    assert found.details["early_exercise_premium"] == 0


@pytest.mark.parametrize("model", [BLACK, SVSIJ, fs.BlackScholes(vol=0)])
def test_no_row_is_below_its_european_or_intrinsic_value_even_with_no_path_in_the_money(model):
    strikes = np.array([1, 30, 60, 100, 125, 140, 300] * 2)
    terms = {"right": ["put"] * 7 + ["call"] * 7, "strike": strikes, "expiry": 0.5}
    market = fs.Market(spot=100, rate=0.05, dividend_yield=0.03)
    found = fs.price_chain(fs.Chain(**terms, exercise="american"), market, model, fs.Lsm(paths=256))
    assert (found.price >= fs.price_chain(fs.Chain(**terms), market, model).price - 1e-9).all()
    assert (found.price >= np.repeat([-1, 1], 7) * (100 - strikes)).all()
    assert found.price[0] < 1e-6
    assert np.isfinite(found.error_estimate).all()


def test_a_put_deep_in_the_money_is_exercised_now_only_if_it_may_be():
    found = lsm(american(strike=200), BLACK, greeks=["delta", "vega"], paths=4096)
    assert (found.price, found.greeks, found.details["decision"]) == (100, {"delta": -1, "vega": 0}, "exercise_now")
    waits = lsm(american(strike=300, exercise="bermudan", exercise_times=[0.5, 1]), BLACK, paths=4096)
    assert waits.price == pytest.approx(300 * np.exp(-0.025) - 100, abs=0.01)


def test_a_chain_of_several_expiries_matches_the_boundary_method():
    chain = fs.Chain(right="put", strike=[95, 105, 100, 110], expiry=[1, 0.1, 0.5, 0], exercise="american")
    found, exact = (fs.price_chain(chain, MARKET, BLACK, method) for method in (fs.Lsm(paths=2**15), None))
    assert (np.abs(found.price - exact.price) <= 4 * found.error_estimate).all()
    assert found.error_estimate.max() < 0.005


def test_about_95_intervals_in_100_cover_the_price():
    """A fitted rule falls a little short of the best one, so the mean gap is below zero, but within the error."""
    exact = fs.price(american(), MARKET, BLACK).price
    with using_threads(1):
        runs = [lsm(american(), BLACK, paths=4096, seed=seed) for seed in range(150)]
    gaps = np.array([(run.price - exact) / run.error_estimate for run in runs])
    assert 0.88 <= np.mean(np.abs(gaps) < 1.96) <= 0.99
    assert -0.8 < gaps.mean() < 0.2


@pytest.mark.parametrize("model", [BLACK, HESTON])
def test_greeks_match_the_default_method_within_their_own_errors(model):
    found, exact = lsm(american(), model, greeks=GREEKS), fs.price(american(), MARKET, model, greeks=GREEKS).greeks
    errors = found.details["greek_errors"]
    for name in GREEKS:
        assert found.greeks[name] == pytest.approx(exact[name], rel=0, abs=4 * errors[name]), name
    assert errors["delta"] < 0.002


def test_the_bits_depend_on_the_seed_and_not_on_threads():
    results = []
    for threads in (1, 2, 5):
        with using_threads(threads):
            results.append(lsm(american(), SVSIJ, greeks=["delta"], paths=8192))
    assert results[0] == results[1] == results[2]
    assert results[0].price != lsm(american(), SVSIJ, paths=8192, seed=1).price


def test_a_target_error_is_met_or_the_reply_says_why_not():
    met = lsm(american(), BLACK, target_error=0.002, paths=None)
    assert_agrees(met, fs.price(american(), MARKET, BLACK).price, 0.002)
    assert codes(met) == []
    assert codes(lsm(american(), BLACK, target_error=1e-6)) == ["target_error_not_met"]
    with pytest.raises(fs.PricingError) as refusal:
        lsm(american(), BLACK, target_error=1e-9, paths=None)
    assert refusal.value.pointer == "/method/target_error"


def test_too_few_dates_bring_a_warning():
    assert codes(lsm(american(), BLACK, steps=4, paths=4096)) == ["few_steps"]


def test_far_more_paths_than_the_rule_was_fitted_to_bring_a_warning():
    assert "lower_bound" in codes(lsm(american(), BLACK, steps=2, paths=2_200_000))


def test_memory_stops_growing_once_the_training_paths_are_at_their_most():
    def peak(paths):
        tracemalloc.start()
        with using_threads(1):
            lsm(american(), BLACK, steps=3, paths=paths)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(2**22) < 1.2 * peak(2**20)


@pytest.mark.parametrize("settings", [{"steps": 2001}, {"paths": 10**9, "steps": 1000}])
def test_work_past_the_limits_is_refused_at_planning(settings):
    with pytest.raises(fs.PricingError, match="limit is") as refusal:
        plan_price(american(), MARKET, BLACK, fs.Lsm(**settings), ())
    assert (refusal.value.code, refusal.value.pointer) == ("out_of_range", "/method")


@pytest.mark.parametrize("settings", [{"paths": 2**14}, {"target_error": 0.003}])
def test_progress_rises_and_can_stop_the_run(settings):
    plan, seen = plan_price(american(), MARKET, BLACK, fs.Lsm(**settings), ()), []
    plan.run(seen.append)
    assert seen == sorted(seen)
    assert 0.8 < seen[-1] <= 1

    def stop(fraction):
        if fraction > 0.2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        plan.run(stop)

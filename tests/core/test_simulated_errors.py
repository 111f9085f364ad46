"""The errors of simulated prices and Greeks cover the truth, where jumps are rare or heavy too."""

import os

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.threads import using_threads
from tests.core.simulating import BLACK, CALL, GREEKS, HESTON, assert_agrees, codes, simulate

FUTURE = fs.Market(future=100, rate=0.03)
DAY = 1 / 252
SEEDS = max(int(os.environ.get("PROPERTY_CASES", "0")), 24)


def merton(intensity, mean, stdev):
    return fs.BlackScholes(vol=0.2, jumps=fs.Jumps(intensity=intensity, mean=mean, stdev=stdev))


def flat(figures):
    return np.array([*(figures[name] for name in GREEKS), *figures["parameters"].values()])


# By independent quadrature.
@pytest.mark.parametrize(
    ("model", "theta"), [(merton(4, -0.3, 0.07), -120.378293), (merton(0.2, -0.1, 0.15), -64.509328)]
)
def test_theta_a_day_from_expiry(model, theta):
    for seed in range(10):
        found = simulate(
            CALL.replaced({"right": "put", "expiry": DAY}), model, FUTURE, ["theta"], paths=8192, seed=seed
        )
        assert abs(found.greeks["theta"] - theta) < 4 * found.details["greek_errors"]["theta"] < 0.015 * abs(theta)


def test_a_price_that_owes_a_tenth_to_one_path_in_4000():
    option = fs.Barrier(
        right="put", strike=99.86, expiry=1 / 8760, barrier=99.86, monitoring="continuous", kind="down_in"
    )
    for seed in range(10):
        found = simulate(option, merton(2.4, -0.17, 0.175), fs.Market(spot=100, rate=0), paths=8192, seed=seed)
        assert_agrees(found, 0.0362197382, 0.0006)


@pytest.mark.parametrize(
    ("instrument", "model"),
    [
        (CALL.replaced({"expiry": DAY}), merton(0.1, 0.2, 0.3)),
        (CALL.replaced({"right": "put", "strike": 85, "expiry": 0.05}), merton(1, -0.3, 0.1)),
        (fs.Digital(right="put", strike=98, expiry=0.02), merton(0.5, -0.1, 0.15)),
        (CALL, merton(8, -0.05, 0.1)),
    ],
)
def test_every_greek_is_within_its_error_as_often_as_it_should_be(instrument, model):
    wanted, gaps = [*GREEKS, "parameters"], []
    exact = fs.price(instrument, FUTURE, model, greeks=wanted)
    for seed in range(SEEDS):
        with using_threads(1):
            found = simulate(instrument, model, FUTURE, wanted, paths=8192, seed=seed)
        errors = np.append(found.error_estimate, flat(found.details["greek_errors"]))
        gaps.append(np.abs(np.append(found.price - exact.price, flat(found.greeks) - flat(exact.greeks))) / errors)
    assert np.mean(np.array(gaps) < 1.96) > 0.9
    assert np.mean(np.array(gaps) < 1.96, axis=0).min() > 0.75
    assert np.max(gaps) < 5


def test_the_chances_in_the_details_are_those_of_the_model_though_jumps_are_drawn_more_often():
    model = merton(0.05, -0.5, 0.05)
    option = fs.Barrier(right="put", strike=100, expiry=0.1, barrier=75, kind="down_in", monitoring=[0.1])
    exact = fs.price(fs.Digital(right="put", strike=75, expiry=0.1), FUTURE, model).price / np.exp(-0.003)
    assert simulate(option, model, FUTURE, paths=2**17).details["touch_probability"] == pytest.approx(exact, rel=0.15)


def test_a_chain_has_the_errors_of_its_greeks():
    chain = fs.Chain(right="put", strike=[90, 100], expiry=[0.05, 1])
    found, exact = (
        fs.price_chain(chain, FUTURE, merton(0.3, -0.2, 0.1), method, greeks=GREEKS)
        for method in (fs.MonteCarlo(paths=2**14), None)
    )
    for name in GREEKS:
        assert (np.abs(found.greeks[name] - exact.greeks[name]) < 4 * found.greek_errors[name]).all(), name


def test_least_squares_loses_less_than_its_error_under_large_jumps():
    """The price is from QuantLib's grid."""
    jumps = fs.Jumps(intensity=2.9, mean=-0.05, stdev=0.24)
    model = fs.Heston(v0=0.11, kappa=0.5, theta=0.22, sigma=0.115, rho=-0.78, jumps=jumps)
    option = fs.Vanilla(right="put", strike=142, expiry=131 / 365, exercise="american")
    market = fs.Market(spot=100, rate=0.064)
    runs = [fs.price(option, market, model, fs.Lsm(paths=2**14, seed=seed)) for seed in range(6)]
    assert abs(np.mean([run.price for run in runs]) - 42.584226) < runs[0].error_estimate < 0.03
    details = runs[0].details
    assert runs[0].error_estimate == pytest.approx(np.hypot(details["standard_error"], details["bias_allowance"]))


def test_the_allowance_is_of_the_size_of_a_poor_rules_shortfall():
    option, market = (
        CALL.replaced({"right": "put", "strike": 90, "exercise": "american"}),
        fs.Market(spot=100, rate=0.05),
    )
    runs = [fs.price(option, market, HESTON, fs.Lsm(paths=4096, seed=seed)) for seed in range(12)]
    shortfall = fs.price(option, market, HESTON).price - np.mean([run.price for run in runs])
    assert 0.3 < shortfall / np.mean([run.details["bias_allowance"] for run in runs]) < 2


@pytest.mark.parametrize("strike", [100, 150])
def test_a_rate_that_barely_moves_takes_the_grid(strike):
    """Heston with no noise is Black, whose grid takes the rate as a dimension."""
    rate, market = fs.Cir(r0=0.04, kappa=0.5, theta=0.06, sigma=0.012), fs.Market(spot=100)
    option = CALL.replaced({"right": "put", "strike": strike, "exercise": "american"})
    still = fs.Heston(v0=0.0625, kappa=1, theta=0.0625, sigma=1e-6, rho=0, short_rate=rate)
    found = fs.price(option, market, still, greeks=["delta", "theta"])
    exact = fs.price(option, market, BLACK.replaced({"short_rate": rate}), greeks=["delta", "theta"])
    assert (found.method, found.details["paths"]) == ("pde", None)
    assert abs(found.price - exact.price) < found.error_estimate < 0.007
    assert found.greeks == pytest.approx(exact.greeks, abs=0.01)


@pytest.mark.parametrize(
    ("change", "expiry", "warns"),
    [({}, 1, True), ({}, 0.02, False), ({"sigma": 0.05}, 1, False), ({"eta": 0.5}, 1, False)],
)
def test_a_reflection_at_zero_is_warned_of_where_it_lifts_the_state(change, expiry, warns):
    model = fs.PowerSV(x0=0.04, kappa=2, theta=0.04, sigma=0.2, rho=0, eta=0.25, gamma=0.5).replaced(change)
    found = simulate(fs.VarianceSwap(expiry=expiry, observations="continuous"), model, FUTURE, paths=2**13)
    assert ("reflects_at_zero" in codes(found)) == warns == (found.details["fair_variance"] > 0.0408)

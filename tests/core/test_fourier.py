import os
from functools import partial

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.engines.fourier.integration import otm_values
from pricing_core.engines.fourier.panels import panel_values
from pricing_core.engines.rows import StrikesByExpiry
from pricing_core.numerics.characteristic import FactorTable, log_characteristic, slope_addresses
from tests.core import oracles

MARKET = fs.Market(future=100, rate=0)
PROMISE = 1e-10 * 100


def random_heston(seed):
    """From one day to 30 years, mostly with the Feller condition broken."""
    random = np.random.default_rng(seed)
    v0, theta = 10 ** random.uniform(-3.5, 0, 2)
    kappa, sigma = 10 ** random.uniform(-2, 1.3), 10 ** random.uniform(-1.3, 0.6)
    model = fs.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=random.uniform(-0.99, 0.99))
    return model, [1 / 365, 0.05, 0.5, 3, 30][seed % 5]


def calls(model, strikes, expiry):
    return fs.price_chain(fs.Chain(right="call", strike=strikes, expiry=expiry), MARKET, model)


def assert_matches_quadrature(model, expiry):
    strikes = 100 * np.exp(np.array([-3, -1, 0, 0.7, 3]) * min(np.sqrt((model.v0 + model.theta) * expiry), 1))
    found = calls(model, strikes, expiry)
    exponent = partial(oracles.heston_exponent, model, expiry)
    exact = [oracles.call_by_quadrature(exponent, 100, strike) for strike in strikes]
    assert found.error_estimate.max() <= PROMISE
    assert (np.abs(found.price - exact) <= found.error_estimate + 1e-10).all()  # the oracle's own error


@pytest.mark.parametrize("seed", range(60))
def test_heston_is_within_its_error_estimate_of_independent_quadrature(seed):
    assert_matches_quadrature(*random_heston(seed))


@pytest.mark.parametrize("expiry", [1 / 365, 1, 30])
@pytest.mark.parametrize(
    "changes", [{"rho": -1}, {"rho": 1}, {"v0": 0}, {"theta": 0}, {"kappa": 0}, {"v0": 1e-5, "theta": 1e-5, "sigma": 3}]
)
def test_heston_on_the_edges_of_its_domain(changes, expiry):
    assert_matches_quadrature(fs.Heston(**{**fs.Heston.examples[0], **changes}), expiry)


@pytest.mark.parametrize("seed", range(40))
def test_the_transform_stays_on_the_right_branch(seed):
    model, expiry = random_heston(seed)
    z = 0.5 + 1j * np.array([0, 0.3, 2, 11])
    found = log_characteristic(FactorTable.of([model.factors(MARKET.resolve())]), 0, expiry, z)
    np.testing.assert_allclose(found, [oracles.heston_exponent_by_ode(model, expiry, x) for x in z], 1e-9, 1e-12)


@pytest.mark.parametrize("kappa", [0, 1e-12, 2])
@pytest.mark.parametrize("sigma", [0, 1e-300, 1e-14, 1e-10])
def test_heston_tends_to_black_scholes(sigma, kappa):
    variance = 0.09 + (0.04 - 0.09) * (-np.expm1(-kappa) / kappa if kappa else 1)
    found = calls(fs.Heston(v0=0.04, kappa=kappa, theta=0.09, sigma=sigma, rho=-0.5), [70, 100, 140], 1)
    assert found.price == pytest.approx(calls(fs.BlackScholes(vol=variance**0.5), [70, 100, 140], 1).price, abs=PROMISE)


@pytest.mark.parametrize(
    ("vol", "expiry", "intensity", "mean", "stdev"),
    [
        (0.15, 1 / 365, 0.3, -0.3, 0.25),
        (0.15, 1e-6, 0.3, -0.3, 0.25),
        (0.2, 30, 2, -0.1, 0.2),
        (0.01, 1, 20, -0.05, 0),  # a comb, whose transform dies away and comes back
        (0, 0.5, 1, 0.1, 0.1),  # an atom, whose transform never dies away
    ],
)
def test_jumps_against_mertons_series(vol, expiry, intensity, mean, stdev):
    jumps, strikes = fs.Jumps(intensity=intensity, mean=mean, stdev=stdev), [50, 90, 100, 103, 200]
    found = calls(fs.BlackScholes(vol=vol, jumps=jumps), strikes, expiry)
    exact = [oracles.merton(1, 100, strike, expiry, vol, jumps) for strike in strikes]
    assert (np.abs(found.price - exact) <= found.error_estimate + 1e-12).all()
    assert found.error_estimate.max() <= PROMISE


def test_an_integral_that_cannot_converge_says_so():
    jumps = fs.Jumps(intensity=1, mean=-0.1, stdev=0)
    found = calls(fs.BlackScholes(vol=0, jumps=jumps), [95], 1)
    assert [warning.code for warning in found.warnings] == ["reduced_accuracy"]
    assert abs(found.price[0] - oracles.merton(1, 100, 95, 1, 0, jumps)) <= found.error_estimate[0]


@pytest.mark.parametrize("seed", range(20))
def test_far_wings_are_never_negative_and_prices_are_convex(seed):
    model, expiry = random_heston(seed)
    strikes = np.geomspace(0.01, 1e4, 400)
    for right in ("call", "put"):
        price = fs.price_chain(fs.Chain(right=right, strike=strikes, expiry=expiry), MARKET, model).price
        assert price.min() >= 0
        weights = np.diff(strikes)[1:] / (strikes[2:] - strikes[:-2])
        assert (weights * price[:-2] + (1 - weights) * price[2:] - price[1:-1]).min() > -2 * PROMISE


def test_the_two_rules_agree_on_three_derivatives():
    scenarios = FactorTable.of([fs.Heston(**fs.Heston.examples[0]).factors(MARKET.resolve())])
    strikes = np.array([70.0, 100, 120])
    surface = StrikesByExpiry.of_sorted(np.ones(3), strikes)
    stepped, _ = otm_values(scenarios, surface, np.array([100.0]), np.array([1e-13]), order=3)
    np.testing.assert_allclose(panel_values(scenarios, 1.0, 100.0, strikes, 1e-13, 3)[:-1], stepped, 1e-8, 1e-9)


def test_rows_in_any_order_and_number_keep_their_places():
    random, model = np.random.default_rng(0), fs.Heston(**fs.Heston.examples[0])
    strikes, expiries = random.uniform(60, 150, 5000), random.choice([0, 0.1, 0.5, 2], 5000)
    found = calls(model, strikes, expiries).price
    for row in range(0, 5000, 250):
        alone = fs.price(fs.Vanilla(right="call", strike=strikes[row], expiry=expiries[row]), MARKET, model)
        assert found[row] == pytest.approx(alone.price, abs=PROMISE)


def random_model(seed):
    """Any that has a transform, with skews of both signs, and jumps that pull against them."""
    random = np.random.default_rng(seed)
    heston, expiry = random_heston(seed)
    shape = {"kappa": heston.kappa, "rho": heston.rho}
    choices = [
        heston,
        fs.SteinStein(vol0=heston.v0**0.5, theta=heston.theta**0.5, sigma=heston.sigma / 3, **shape),
        fs.PowerHeston(
            v0=heston.v0, kappa=-min(heston.kappa, 1), theta=0, sigma=heston.sigma, rho=heston.rho, alpha=0.5
        ),
        fs.BlackScholes(vol=heston.v0**0.5),
    ]
    if seed % 25 < 3:
        return fs.HestonNandi(**fs.HestonNandi.examples[0] | {"gamma": random.uniform(-170, 170)}), expiry
    intensity, size = 10 ** random.uniform(-1.5, 1), random.uniform(-0.3, 0.3)
    jumps = [
        None,
        fs.Jumps(intensity=intensity, mean=size, stdev=random.uniform(0.01, 0.3)),
        fs.Jumps(intensity=intensity, mean=size, stdev=random.uniform(0.005, 0.08), distribution="normal"),
    ]
    rate = fs.Cir(r0=0.04, kappa=0.5, theta=0.05, sigma=0.15) if random.random() < 0.2 else None
    return choices[random.integers(4)].replaced({"jumps": jumps[random.integers(3)], "short_rate": rate}), min(
        expiry, 10
    )


def strikes_around(model, expiry, seed):
    ends = np.random.default_rng(seed).uniform(-4, 4, 2) * min((model.volatility + 0.05) * expiry**0.5, 1)
    return StrikesByExpiry.of_sorted(np.full(7, float(expiry)), np.exp(np.linspace(*ends, 7)))


def test_a_tilted_contour_is_within_its_error_of_the_central_one():
    """A derivative is always taken on the line Re z = ½."""
    market = fs.Market(spot=1, rate=0).resolve()
    for seed in range(int(os.environ.get("PROPERTY_CASES", 150))):
        model, expiry = random_model(seed)
        terms = FactorTable.of([model.factors(market)]), strikes_around(model, expiry, seed), np.ones(1)
        tilted, error = otm_values(*terms, np.array([8e-11]))
        central, own_error = otm_values(*terms, np.array([1e-13]), order=1)
        assert (np.abs(tilted[0] - central[0]) <= error + own_error).all(), seed
        assert error.max() <= max(8e-11, 2 * own_error.max()), seed


def test_first_order_changes_agree_with_central_differences():
    market = fs.Market(spot=1, rate=0).resolve()
    for seed in range(int(os.environ.get("PROPERTY_CASES", 40))):
        model, expiry = random_model(seed)
        terms = strikes_around(model, expiry, seed), np.ones(1), np.array([1e-12])
        values = {name: value for name, value in model.values().items() if value and (name, value) != ("alpha", 0.5)}

        def table(share, model=model, values=values):
            moved = (model.with_values({name: value * (1 + share)}) for name, value in values.items())
            return FactorTable.of([each.factors(market) for each in (model, *moved)])

        changes = otm_values(table(1e-6), *terms, with_slopes=slope_addresses(model.factors(market)))[0][1:]
        up, down = (otm_values(table(share), *terms)[0][1:] for share in (1e-4, -1e-4))
        np.testing.assert_allclose(changes / 1e-6, (up - down) / 2e-4, 1e-4, 1e-7, err_msg=str(seed))

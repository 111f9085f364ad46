import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import dblquad, quad

import fairstrike as fs
from pricing_core.numerics.characteristic import FactorTable, log_characteristic
from pricing_core.numerics.linear_flow import change_over, repeat_change

MARKET = fs.Market(spot=100, rate=0.03, dividend_yield=0.01)
HESTON = fs.Heston(v0=0.03, kappa=2, theta=0.05, sigma=0.6, rho=-0.7)
JUMPS = {"intensity": 0.8, "mean": -0.1, "stdev": 0.08}


def fair(model, market=MARKET, **terms):
    found = fs.price(fs.VarianceSwap(**{"expiry": 1, "observations": 12} | terms), market, model)
    assert found.method == "analytic"
    return found.details["fair_variance"]


@pytest.mark.parametrize(
    "model",
    [
        HESTON.replaced({"jumps": fs.Jumps(**JUMPS)}),
        fs.SteinStein(**fs.SteinStein.examples[0], jumps=fs.Jumps(**JUMPS, distribution="normal")),
        fs.PowerHeston(**fs.PowerHeston.examples[0]),
        fs.BlackScholes(vol=fs.Curve(times=[0.5, 2], values=[0.3, 0.2])),
    ],
)
def test_one_period_is_the_second_derivative_of_the_transform(model):
    """Cauchy's formula on a small circle gives E[ln²(S/S₀)] from the transform, which shares no code with the swap."""
    z = 0.2 * np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    moments = np.exp(log_characteristic(FactorTable.of([model.factors(MARKET.resolve())]), 0, 1.0, z) + 0.02 * z)
    assert fair(model, observations=1) == pytest.approx(2 * np.mean(moments / z**2).real, rel=1e-11)


@pytest.mark.parametrize("kappa", [1e-300, 1e-12, 1e-8])
@pytest.mark.parametrize("model", [HESTON, fs.ExpOU(**fs.ExpOU.examples[0]), fs.PowerSV(**fs.PowerSV.examples[1])])
def test_it_is_smooth_as_kappa_goes_to_zero(model, kappa):
    assert fair(model.replaced({"kappa": kappa})) == pytest.approx(
        fair(model.replaced({"kappa": 0.0})), rel=kappa + 1e-13
    )


def test_the_continuous_limit_and_the_approach_to_it():
    exact = 0.05 - 0.02 * (np.exp(-1) - np.exp(-3)) / 2
    assert fair(HESTON, start=0.5, expiry=1.5, observations="continuous") == pytest.approx(exact, rel=1e-13)
    coarse, fine = (fair(HESTON, start=0.5, expiry=1.5, observations=n) - exact for n in (1000, 100_000))
    assert coarse == pytest.approx(100 * fine, rel=2e-3)


@pytest.mark.parametrize(("kappa", "sigma", "observations"), [(2, 0.6, 1), (40, 2, 2), (-0.3, 0.3, 3), (3, 1, 60)])
def test_exp_ou_against_adaptive_quadrature(kappa, sigma, observations):
    model = fs.ExpOU(x0=-1.9, kappa=kappa, theta=-1.5, sigma=sigma, rho=-0.6)

    def lognormal(power, early, late):
        """E[f(early)^power · f(late)²]."""
        mean, variance = (
            (lambda t: -1.5 - 0.4 * np.exp(-kappa * t)),
            (lambda t: sigma**2 * -np.expm1(-2 * kappa * t) / (2 * kappa)),
        )
        total = (power**2 + 4 * power * np.exp(-kappa * (late - early))) * variance(early) + 4 * variance(late)
        return np.exp(power * mean(early) + 2 * mean(late) + total / 2)

    def cross(s, t):
        return lognormal(2, s, t) / 2 + 1.2 * sigma * np.exp(-kappa * (t - s)) * lognormal(1, s, t)

    total, carry = 0, 0.02 / observations
    for start in np.arange(observations) / observations:
        end = start + 1 / observations
        variance = quad(lambda t: lognormal(0, t, t), start, end, epsabs=1e-15)[0]
        total += variance * (1 - carry) + carry**2 + dblquad(cross, start, end, start, lambda t: t, epsabs=1e-15)[0]
    assert fair(model, observations=observations) == pytest.approx(total, rel=1e-12)


def test_exp_ou_without_reversion_is_hull_white():
    hull_white = fs.PowerSV(x0=0.2, kappa=-0.125, theta=0, sigma=0.5, rho=-0.6, eta=1, gamma=1)
    assert fair(fs.ExpOU(x0=np.log(0.2), kappa=0, theta=0, sigma=0.5, rho=-0.6)) == pytest.approx(
        fair(hull_white), rel=1e-12
    )
    inverse = fs.PowerSV(x0=5, kappa=-0.125, theta=0, sigma=0.5, rho=0.6, eta=1, gamma=-1)
    assert fair(inverse) == pytest.approx(fair(hull_white), rel=1e-12)


def test_the_state_may_be_in_any_units():
    def scaled(unit):
        terms = {"kappa": 2, "rho": -0.7, "eta": 0.5, "gamma": 2.5, "log_scale": -2.5 * np.log(unit)}
        return fs.PowerSV(x0=0.5 * unit, theta=0.55 * unit, sigma=0.3 * unit**0.5, **terms)

    for observations in (1, 252):
        assert [fair(scaled(unit), observations=observations) for unit in (0.02, 50)] == pytest.approx(
            [fair(scaled(1), observations=observations)] * 2, rel=1e-12
        )


def test_a_running_swap_adds_what_has_been_fixed():
    fixings, model = [95, 97, 102], fs.BlackScholes(vol=0.2)
    accrued = np.log(97 / 95) ** 2 + np.log(102 / 97) ** 2
    # At this volatility and carry, the log return has no drift.
    expected = accrued + np.log(100 / 102) ** 2 + 0.04 * 0.4
    terms = {"start": -0.6, "expiry": 0.4, "observations": 4, "past_fixings": fixings}
    assert fair(model, **terms) == pytest.approx(expected, rel=1e-13)
    found = fs.price(fs.VarianceSwap(**terms), MARKET, model, greeks=["delta", "vega", "theta"])
    discount = np.exp(-0.012)
    assert found.greeks["delta"] == pytest.approx(discount * 2 * np.log(100 / 102) / 100, rel=1e-5)
    assert found.greeks["theta"] == pytest.approx(0.03 * found.price - 0.04 * discount, rel=1e-6)

    on_a_fixing = {"start": -0.5, "expiry": 0.5, "observations": 4}
    rest = fair(HESTON, expiry=0.5, observations=2) / 2 + np.log(97 / 95) ** 2 + np.log(100 / 97) ** 2
    for given in ([95, 97], [95, 97, 100]):
        assert fair(HESTON, past_fixings=given, **on_a_fixing) == pytest.approx(rest, rel=1e-13)


@pytest.mark.parametrize(
    "terms",
    [
        {"start": -0.5},
        {"past_fixings": [1, 2]},
        {"start": 2},
        {"start": -0.5, "observations": 300, "past_fixings": [1, 2]},
    ],
)
def test_a_schedule_that_does_not_add_up_is_refused(terms):
    with pytest.raises(fs.PricingError, match="start"):
        fair(HESTON, **terms)


def test_an_infinite_moment_is_refused():
    with pytest.raises(fs.PricingError, match="infinite"):
        fair(fs.PowerSV(x0=0.2, kappa=1, theta=0.2, sigma=1, rho=0, eta=1.5, gamma=1))


@pytest.mark.parametrize("speed", [0.0, 1.0, 1e6])
def test_a_linear_flow_keeps_slow_terms_beside_stiff_ones(speed):
    generator = np.array([[0.0, 3.0, -1.0], [0.0, -speed, 0.7 * speed], [0.0, 0.0, 1e-3]])
    path = np.ones((3, 1000))
    repeat_change(change_over(generator, 0.01), path)
    with mp.workdps(40):
        exact = [(mp.expm(mp.matrix(generator) * (0.01 * n)) * mp.ones(3, 1)).tolist() for n in (1, 512, 999)]
    np.testing.assert_allclose(path[:, [1, 512, 999]].T, np.array(exact, float)[..., 0], rtol=1e-14)

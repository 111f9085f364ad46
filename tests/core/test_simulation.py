"""The simulation's schemes, errors and Greeks, against closed forms."""

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.engines.monte_carlo.generator import PathGenerator
from pricing_core.pricing.plan import resolve_market
from pricing_core.pricing.single import plan_price
from pricing_core.threads import using_threads
from tests.core.simulating import BLACK, CALL, GREEKS, HESTON, JUMPS, MARKET, assert_agrees, codes, simulate

CIR = fs.Cir(r0=0.04, kappa=0.5, theta=0.05, sigma=0.3)
VASICEK = fs.Vasicek(r0=0.03, kappa=0.8, theta=0.05, sigma=0.05)
STEIN = fs.SteinStein(vol0=0.2, kappa=4, theta=0.25, sigma=0.4, rho=-0.7)
CURVES = fs.Market(spot=100, rate=fs.Curve(times=[0.2, 2], values=[0.01, 0.05]), dividend_yield=0.02)
EXACT = {
    "curves": (fs.BlackScholes(vol=fs.Curve(times=[0.3, 1], values=[0.35, 0.2])), CURVES),
    "heston": (HESTON, CURVES),
    "feller broken": (fs.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9), MARKET),
    "rising with the price": (HESTON.replaced({"rho": 0.6}), MARKET),
    "one driver": (HESTON.replaced({"rho": -1.0}), MARKET),
    "from no variance": (HESTON.replaced({"v0": 0.0}), MARKET),
    "all but deterministic": (fs.Heston(v0=0.04, kappa=2, theta=0.09, sigma=1e-9, rho=-0.9), MARKET),
    "no reversion": (HESTON.replaced({"kappa": 0.0}), MARKET),
    "stein": (STEIN, MARKET),
    "power heston": (fs.PowerHeston(alpha=0.6911, v0=0.0218, kappa=-0.2637, theta=0, sigma=0.7224, rho=-0.7), MARKET),
    "merton": (BLACK.replaced({"jumps": JUMPS}), MARKET),
    "a thousand jumps": (fs.BlackScholes(vol=0.05, jumps=fs.Jumps(intensity=1000, mean=0, stdev=0.006)), MARKET),
    "normal jumps": (BLACK.replaced({"jumps": JUMPS.replaced({"distribution": "normal"})}), MARKET),
    "cir": (BLACK.replaced({"short_rate": CIR}), MARKET),
    "correlated vasicek": (BLACK.replaced({"short_rate": VASICEK.replaced({"rho": -0.8})}), MARKET),
    "all three": (HESTON.replaced({"jumps": JUMPS, "short_rate": CIR}), fs.Market(future=100, margin_ratio=0.1)),
}
CHAIN = fs.Chain(right=["put", "call", "call"] * 2, strike=[90, 100, 106, 75, 100, 115], expiry=[0.2] * 3 + [1.5] * 3)


def chain_gaps(model, market, exact_model=None, **settings):
    """In standard errors."""
    found = fs.price_chain(CHAIN, market, model, fs.MonteCarlo(**{"paths": 2**15} | settings))
    assert found.error_estimate.max() < 0.1
    return np.abs(found.price - fs.price_chain(CHAIN, market, exact_model or model).price) / found.error_estimate


@pytest.mark.parametrize("case", EXACT)
def test_a_chain_agrees_with_its_closed_form(case):
    assert chain_gaps(*EXACT[case]).max() < 4


def nudged(model, **nudge):
    return fs.PowerSV(kappa=model.kappa, theta=model.theta, sigma=model.sigma, rho=model.rho, **nudge)


# Each of the general schemes, a hair away from a model that has a transform.
@pytest.mark.parametrize(
    ("model", "twin"),
    [
        (nudged(HESTON, x0=0.04, eta=0.5, gamma=0.500001), HESTON),
        (nudged(HESTON, x0=0.04, eta=0.499999, gamma=0.500001), HESTON),
        (nudged(HESTON, x0=0.04, eta=0.500001, gamma=0.5), HESTON),
        (nudged(HESTON, x0=0.04, eta=0.5, gamma=0.5, growth=1e-9), HESTON),
    ],
)
def test_general_powers_meet_heston_in_the_limit(model, twin):
    assert chain_gaps(model, MARKET, twin).max() < 4


@pytest.mark.parametrize("eta", [0.999, 1.001])
def test_the_schemes_either_side_of_a_lognormal_state_meet_it(eta):
    model = fs.PowerSV(x0=0.04, kappa=2, theta=0.05, sigma=1.2, rho=-0.7, eta=1, gamma=0.5)
    option = fs.Vanilla(right="call", strike=120, expiry=1)
    beside = model.replaced({"eta": eta, "sigma": 1.2 * 0.045 ** (1 - eta)})
    assert simulate(option, beside, steps=40).price == pytest.approx(simulate(option, model, steps=40).price, abs=2e-3)


def test_one_vasicek_step_has_the_exact_covariances():
    kappa, sigma, rho = 3.0, 0.1, 0.7
    model = fs.BlackScholes(vol=0.2, short_rate=fs.Vasicek(r0=0.03, kappa=kappa, theta=0.05, sigma=sigma, rho=rho))
    generator = PathGenerator(resolve_market(MARKET, model), model, np.ones(1), 1, fields=("short_rate", "driver"))
    fields = generator.paths(0, 2**18).fields
    found = np.cov([fields[name][0] for name in ("driver", "short_rate", "rate_integral")])
    once, twice = -np.expm1(-kappa) / kappa, -np.expm1(-2 * kappa) / (2 * kappa)
    assert found[0, 1:] == pytest.approx([rho * sigma * once, rho * sigma * (1 - once) / kappa], rel=0.02)
    assert found[1, 1:] == pytest.approx([sigma**2 * twice, sigma**2 * (once - twice) / kappa], rel=0.02)
    assert found[2, 2] == pytest.approx((sigma / kappa) ** 2 * (1 - 2 * once + twice), rel=0.02)


@pytest.mark.parametrize("rho", [-1.0, 0.6])
def test_a_correlated_cir_rate_matches_vasicek_where_they_are_alike(rho):
    terms = {"r0": 0.3, "kappa": 1.0, "theta": 0.3, "rho": rho}
    option = fs.Vanilla(right="call", strike=135, expiry=1)
    twin = fs.price(option, MARKET, BLACK.replaced({"short_rate": fs.Vasicek(sigma=0.02 * 0.3**0.5, **terms)}))
    assert_agrees(simulate(option, BLACK.replaced({"short_rate": fs.Cir(sigma=0.02, **terms)})), twin.price, 0.004)


@pytest.mark.parametrize(
    "model",
    [
        fs.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1, rho=-0.9, jumps=JUMPS),
        STEIN,
        fs.ExpOU(x0=-1.6, kappa=2, theta=-1.4, sigma=1, rho=-0.7),
        fs.PowerSV(x0=0.04, kappa=2, theta=0.05, sigma=0.7, rho=-0.7, eta=0.75, gamma=0.5),
    ],
)
def test_the_forward_is_exact_even_with_two_steps(model):
    forward = fs.Vanilla(right="call", strike=1e-9, expiry=1)
    assert_agrees(simulate(forward, model, steps=2, paths=2**18, control_variates=False), 100 * np.exp(-0.01), 0.03)


PLAIN = {"antithetic": False, "control_variates": False, "sobol": False}


@pytest.mark.parametrize(
    ("instrument", "model", "settings"),
    [
        (CALL, BLACK, PLAIN),
        (CALL, BLACK, PLAIN | {"antithetic": True}),
        (CALL, BLACK, PLAIN | {"control_variates": True}),
        (CALL, BLACK, PLAIN | {"sobol": True}),
        (CALL, BLACK, {"paths": 2}),
        (CALL, BLACK.replaced({"jumps": JUMPS}), {}),
        (CALL.replaced({"expiry": 0.25}), HESTON, {}),
        (fs.Digital(right="put", strike=95, expiry=0.25), HESTON, {"sobol": False}),
        (fs.Asian(right="put", strike=100, fixings=[0.25, 0.5, 0.75, 1], average="geometric"), BLACK, {}),
    ],
)
def test_about_95_intervals_in_100_cover_the_price(instrument, model, settings):
    exact = fs.price(instrument, MARKET, model).price
    with using_threads(1):
        runs = [simulate(instrument, model, **{"paths": 8192, "seed": seed} | settings) for seed in range(200)]
    covered = np.mean([abs(run.price - exact) < 1.96 * run.error_estimate for run in runs])
    assert 0.9 <= covered <= 0.99


def test_each_device_cuts_the_error():
    plain = simulate(CALL, HESTON, **PLAIN).error_estimate
    for device in PLAIN:
        assert simulate(CALL, HESTON, **PLAIN | {device: True}).error_estimate < 0.85 * plain


def test_the_bits_depend_on_the_seed_and_not_on_threads_or_greeks():
    model = HESTON.replaced({"jumps": JUMPS, "short_rate": VASICEK})
    results = []
    for threads in (1, 2, 5):
        with using_threads(threads):
            results.append(simulate(CALL, model, greeks=["delta", "vega"], paths=20_000))
    assert results[0] == results[1] == results[2]
    assert (
        simulate(CALL, model, paths=20_000).price
        == results[0].price
        != simulate(CALL, model, paths=20_000, seed=1).price
    )


def test_any_block_of_paths_can_be_made_again():
    model = HESTON.replaced({"jumps": JUMPS})
    generator = PathGenerator(resolve_market(MARKET, model), model, np.array([0.0, 0.5, 1.0]))
    assert (generator.paths(0, 4096).underlying[:, 3968:] == generator.paths(3968, 128).underlying).all()


@pytest.mark.parametrize("model", [BLACK, HESTON.replaced({"jumps": JUMPS})])
@pytest.mark.parametrize("instrument", [CALL, fs.Digital(right="call", strike=105, expiry=1)])
def test_greeks_agree_with_closed_forms_within_their_own_errors(instrument, model):
    wanted = [*GREEKS, "parameters"]
    found, exact = simulate(instrument, model, greeks=wanted), fs.price(instrument, MARKET, model, greeks=wanted).greeks
    errors = found.details["greek_errors"]
    for name in GREEKS:
        assert found.greeks[name] == pytest.approx(exact[name], rel=0, abs=4 * errors[name]), name
    for name, value in exact["parameters"].items():
        assert found.greeks["parameters"][name] == pytest.approx(value, rel=0, abs=4 * errors["parameters"][name]), name
    assert errors["delta"] < 0.03 * exact["delta"]


def test_a_parameter_that_cannot_move_has_no_greek():
    model = fs.PowerSV(x0=0.4, kappa=2, theta=0.45, sigma=0.1, rho=-0.5, eta=0, gamma=2)
    found = simulate(CALL, model, greeks=["parameters"], paths=1024)
    assert found.greeks["parameters"]["gamma"] is found.details["greek_errors"]["parameters"]["gamma"] is None
    assert found.greeks["parameters"]["x0"] > 0


def test_a_target_error_is_met_without_many_more_paths_than_it_needs():
    found = simulate(CALL, HESTON, target_error=0.004, paths=None)
    assert 0.002 < found.error_estimate <= 0.004
    assert_agrees(found, fs.price(CALL, MARKET, HESTON).price, 0.004)


def test_a_target_error_stops_at_the_most_paths_and_says_so():
    found = simulate(CALL, BLACK, target_error=1e-9, paths=50_000)
    assert 40_000 < found.details["paths"] <= 50_000
    assert codes(found) == ["target_error_not_met"]


@pytest.mark.parametrize(
    ("settings", "pointer"),
    [({"target_error": 1e-12, "paths": None}, "/method/target_error"), ({"paths": 10**9, "steps": 10**5}, "/method")],
)
def test_work_past_the_limits_is_refused(settings, pointer):
    with pytest.raises(fs.PricingError) as refusal:
        simulate(CALL, BLACK, **settings)
    assert (refusal.value.code, refusal.value.pointer) == ("out_of_range", pointer)


def test_too_few_steps_bring_a_warning():
    assert codes(simulate(CALL, HESTON, steps=2)) == ["few_steps"]
    assert codes(simulate(CALL, BLACK, steps=1)) == []


def test_an_option_that_no_path_reaches_still_has_an_error():
    option = fs.Vanilla(right="call", strike=400, expiry=1)
    found = simulate(option, BLACK, paths=1024)
    assert found.price == 0
    assert found.error_estimate > fs.price(option, MARKET, BLACK).price > 0


@pytest.mark.parametrize("settings", [{"paths": 2**17}, {"target_error": 0.005}])
def test_progress_rises_and_can_stop_the_run(settings):
    plan, seen = plan_price(CALL, MARKET, HESTON, fs.MonteCarlo(**settings), ()), []
    plan.run(seen.append)
    assert [engine.method for engine in plan.engines] == ["monte_carlo"]
    assert seen == sorted(seen)
    assert 0.5 < seen[-1] <= 1

    def stop(fraction):
        if fraction > 0.1:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        plan.run(stop)

"""What the design promises to whoever extends it."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.context import Context, collecting, progress, share, warn
from pricing_core.engines.pde.events import Exercise, GridContract
from pricing_core.engines.pde.layout import Resolution
from pricing_core.engines.pde.richardson import NestedGrids
from pricing_core.engines.rows import Rows
from tests.launching import ROOT

MARKET, BLACK = fs.Market(spot=100, rate=0.06, dividend_yield=0.01), fs.BlackScholes(vol=0.25)
DATES = np.array([0.25, 0.5, 0.75])


def test_a_new_model_needs_only_its_file_and_its_registration():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/core/toys/checks.py"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


class Fee(NamedTuple):
    """An event that the PDE has never heard of: the holder loses a share of the option."""

    dates: np.ndarray
    kept: float

    def apply(self, plane, step, date):
        plane.values *= self.kept


class Coupon(NamedTuple):
    """The holder is paid a share of the underlying."""

    dates: np.ndarray

    def apply(self, plane, step, date):
        carried = plane.market.discount(plane.times[step]) / plane.market.discount(plane.times[0])
        plane.values += 0.01 * carried * plane.moneyness(step)[:, None, None]


def put_with(*events):
    """Held to expiry, and with any exercise."""
    market, rows = MARKET.resolve(), Rows(*np.array([[-1.0], [105.0], [1.0]]))
    grids = NestedGrids(market, BLACK, rows, GridContract(1.0, (-1.0,)).with_events(*events), Resolution(20, 96, 0))
    european, premium = (part[0, 0, 0] for part in grids.extrapolated(3, market, BLACK))
    return european, european + premium


def test_events_compose_in_the_order_given():
    put = fs.Vanilla(right="put", strike=105, expiry=1)
    european = fs.price(put, MARKET, BLACK).price
    assert put_with(Fee(DATES, 0.9))[0] == pytest.approx(0.9**3 * european, abs=1e-5)
    assert put_with(Coupon(DATES))[0] == pytest.approx(european + np.exp(-0.01 * DATES).sum(), abs=1e-5)

    bermudan = put.replaced({"exercise": "bermudan", "exercise_times": (0.5,)})
    tree = fs.price(bermudan, MARKET, BLACK, fs.Crr(steps=5000)).price
    half, exercise = Fee(DATES[1:2], 0.5), Exercise(DATES[1:2])
    assert put_with(exercise, half)[1] == pytest.approx(0.5 * tree, abs=1e-3)
    # Marching backwards, a fee that is applied first is one that exercise escapes.
    assert 0.75 * tree < put_with(half, exercise)[1] < tree


def test_warnings_and_progress_go_to_whoever_runs_the_work():
    first, second, seen = fs.Notice(code="a", message=""), fs.Notice(code="b", message=""), []
    with Context([], seen.append) as notices, share(0.5, 1.0):
        warn(first)
        warn(first)
        with collecting() as apart, share(0.0, 0.5):
            warn(second)
            progress(0.5)
    warn(second)
    assert (notices, apart, seen) == ([first], [second], [0.625])

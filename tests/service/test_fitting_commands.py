"""The commands that fit a surface, or take dividends, against a real service."""

import csv
import io
import json

import numpy as np
import pytest

import fairstrike as fs
from tests.launching import ROOT

SAMPLE = ROOT / "examples" / "quotes.csv"


def test_a_surface_is_fitted_to_every_quote_out_of_the_money(run):
    fit = json.loads(run("calibrate --model surface --json", SAMPLE).stdout)["fit"]
    assert not {"moneyness_filter", "expiry_filter"} & {quote["reason"] for quote in fit["dropped"]}
    assert fit["inside_spread"] > 0.9
    shown = run("calibrate --model surface", SAMPLE).stdout
    assert f"{fit['inside_spread']:.1%}" in shown
    assert "slices" not in shown


def test_a_comparison_shows_the_figure_that_it_ranks_by(run):
    rows = list(csv.DictReader(io.StringIO(run("compare --model heston,power_heston --surface --csv", SAMPLE).stdout)))
    assert {row["model"]: row["same_fit_as"] for row in rows} == {"surface": "", "heston": "", "power_heston": "heston"}
    figures = [round(float(row["ranked_rmse"]), 4) for row in rows]
    assert figures == sorted(figures)


def test_a_schedule_of_dividends_replaces_the_implied_yield(run, tmp_path):
    dividends = {"times": ["2026-04-15"], "cash": [2.0]}
    market = {"spot": 100, "rate": 0.04, "as_of": "2026-03-02", "dividends": dividends, "borrow": 0.02}
    options = {"right": ["call", "put"] * 6, "strike": np.repeat([95, 100, 105] * 2, 2), "exercise": "american"}
    options["expiry"] = ["2026-04-02"] * 6 + ["2026-06-18"] * 6
    price = fs.price_chain(options, market, fs.BlackScholes(vol=0.25)).price
    lines = (
        ",".join(map(str, row))
        for row in zip(options["right"], options["strike"], options["expiry"], price, strict=True)
    )
    (path := tmp_path / "chain.csv").write_text("\n".join(["right,strike,expiry,price", *lines]))
    words = "calibrate --model black_scholes --spot 100 --rate 0.04 --as-of 2026-03-02 --exercise american"
    fitted = json.loads(run(words, path, "--dividend", "2026-04-15=2", "--json").stdout)
    assert fitted["model"]["vol"] == pytest.approx(0.25, abs=1e-4)
    assert fitted["market"]["borrow"]["values"] == pytest.approx([0.02, 0.02], abs=1e-4)
    assert not fitted["market"].get("dividend_yield")
    assert "2.00%" in run(words, path, "--dividend", "2026-04-15=2").stdout

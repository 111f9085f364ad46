"""The commands for books, dividends, Treasury prices and estimates, against a real service."""

import csv
import io
import json

import pytest

import fairstrike as fs
from tests.launching import ROOT

EVENING = ROOT / "examples" / "evening"
BOOK, HISTORY = EVENING / "book.csv", EVENING / "history.csv"
FLAT = "--spot 2468 --rate 0.035 --as-of 2026-03-17 --vol 0.18"
MARKET, BLACK = {"spot": 2468, "rate": 0.035, "as_of": "2026-03-17"}, fs.BlackScholes(vol=0.18)


def test_risk_and_value_at_risk_are_the_library_s(run):
    positions, past = fs.read_book(BOOK).positions, fs.read_series(HISTORY).columns
    grid = csv.DictReader(io.StringIO(run(f"risk {FLAT} --moves -0.05,0.05 --vol-moves 0.02 --csv", BOOK).stdout))
    expected = fs.value_book(positions, MARKET, BLACK, {"underlying": [-0.05, 0.05], "implied_volatility": [0.02]})
    assert [float(row["pnl"]) for row in grid] == pytest.approx(expected.grid.pnl)
    assert "theta per year" in (table := run(f"risk {FLAT}", BOOK).stdout)
    assert "european put" in table
    found = json.loads(run(f"var {FLAT} --json --history", HISTORY, BOOK).stdout)
    history = {"prices": past["Close"], "implied_vols": past["Implied vol"]}
    assert found["var"] == pytest.approx(fs.value_at_risk(positions, MARKET, BLACK, history).var)


def test_an_evening_s_pnl_is_the_change_in_the_book_s_value(run):
    values = []
    for day in ("monday", "tuesday"):
        run("calibrate --model surface --rate 0.035 --name evening", EVENING / f"{day}.csv")
        values.append(json.loads(run("risk --set evening --json", BOOK).stdout)["total"]["value"])
    found = json.loads(run("explain --before evening@2026-03-16 --after evening --json", BOOK).stdout)
    assert found["total"] == pytest.approx(values[1] - values[0])
    assert abs(found["by_greek"]["unexplained"]) < 0.05 * sum(map(abs, found["by_greek"].values()))
    run("sets delete evening")


def test_dividends_come_from_flags_or_a_file(run, tmp_path):
    file = tmp_path / "dividends.csv"
    file.write_text("Ticker,Ex date,Amount\nAAA,2026-06-02,2.00\nBBB,2026-05-01,0.40\n")
    flags = (
        "price --right call --strike 95 --expiry 2026-06-19 --spot 100 --rate 0.04 --as-of 2026-03-20 --vol 0.25 --json"
    )
    market = {"spot": 100, "rate": 0.04, "as_of": "2026-03-20", "dividends": {"times": ["2026-06-02"], "cash": [2]}}
    call = {"type": "vanilla", "right": "call", "strike": 95, "expiry": "2026-06-19"}
    expected = pytest.approx(fs.price(call, market, fs.BlackScholes(vol=0.25)).price)
    assert json.loads(run(f"{flags} --dividend 2026-06-02=2").stdout)["price"] == expected
    assert json.loads(run(f"{flags} --dividend-symbol AAA --dividends", file).stdout)["price"] == expected
    assert "AAA, BBB" in run(f"{flags} --dividends", file, exits=2).output


def test_treasury_prices_go_in_and_out_in_ticks(run):
    flags = "--right put --strike 124 --expiry OZNG17 --as-of 2017-01-06 --future 124'13 --rate 0.01"
    vol = json.loads(run(f"implied-vol {flags} --price 0'27 --json").stdout)["implied_vol"][0]
    (row,) = csv.DictReader(io.StringIO(run(f"price {flags} --vol {vol} --csv").stdout))
    assert (row["in_64ths"], row["exercise"], row["expiry"]) == ("0'27", "american", "2017-01-27")


def test_a_file_s_quotes_get_their_volatilities(run):
    rows = list(csv.DictReader(io.StringIO(run("implied-vol --csv", EVENING / "monday.csv").stdout)))
    quoted = [row for row in rows if row["bid_vol"]]
    assert len(quoted) > 35
    assert all(float(row["bid_vol"]) < float(row["implied_vol"]) < float(row["ask_vol"]) for row in quoted)


def test_estimates_read_the_closing_prices(run):
    closes = fs.read_series(HISTORY).to_frame()["Close"]
    found = json.loads(run("estimate volatility --json", HISTORY).stdout)
    assert found["realised_vol"] == pytest.approx(fs.estimate_volatility(closes).realised_vol)
    assert "persistence" in run("estimate garch", HISTORY).stdout
    assert "kappa" in run("estimate cir --column", "Implied vol", HISTORY).stdout
    assert "figure" in run("estimate diagnostics", HISTORY).stdout


DIVIDEND_CALL = "price --right call --strike 95 --expiry 2026-06-19 --spot 100 --rate 0 --as-of 2026-03-20 --vol 0.25"


@pytest.mark.parametrize(
    ("table", "symbol"),
    [
        ("Declared,Ex/EFF Date,Cash Amount,Pay date\n2026-02-02,2026-04-01,1,2026-07-01\n2026-05-04,2026-06-02,2,", ""),
        ("Ex-date,Dividend yield,Cash dividend\n46113,0.04,1\n46175,0.04,2", ""),
        ("Stock,Date,Amount\naaa,2026-04-01,1\nBBB,2026-05-01,TBD\nBBB,2026-05-04,9\nＡＡＡ.,2026-06-02,2", "AAA"),
        ("Symbol,Date,Amount\nAAA,2026-04-01,1\nAAA,2026-06-02,2\n\nSource: the company", "aaa"),
    ],
)
def test_a_table_of_dividends_is_read_by_its_ex_dates(run, tmp_path, table, symbol):
    (file := tmp_path / "dividends.csv").write_text(table, encoding="utf-8")
    found = run(f"{DIVIDEND_CALL} --json {symbol and '--dividend-symbol'} {symbol} --dividends", file)
    assert found.stdout == run(f"{DIVIDEND_CALL} --json --dividend 2026-04-01=1 --dividend 2026-06-02=2").stdout


@pytest.mark.parametrize(
    ("table", "symbol", "message"),
    [
        ("Date,Amount\n2026-04-01,\n2026-06-02,2", "", "Row 2 of"),
        ("Date,Amount\n2026-04-01,1\n2026-05-01,1\n2026-06-02,TBD", "", "Row 4 of"),
        ("Symbol,Date,Amount\nAAA,2026-04-01,1\nBBB,2026-05-01,1\nAAA,June?,2", "AAA", "Row 4 of"),
        ("Date,Amount,Fraction\n2026-04-01,1,\n2026-05-01,1,\n2026-06-02,TBD,0.01", "", "not numbers"),
        ("Date,Dividend\n2026-04-01,0.5%\n2026-06-02,0.5%", "", "has percentages"),
        ("Date,Dividend yield\n2026-04-01,0.04\n2026-06-02,0.04", "", "one called amount"),
        ("Date,Cash,Amount,Fraction\n2026-04-01,1,2,0.01\n2026-06-02,1,2,0.01", "", "Cash, Amount"),
        ("Payment date,Amount\n2026-04-01,1\n2026-06-02,2", "", "dated by Payment date"),
        ("Underlying,Date,Amount\nAAA,2026-04-01,1\nBBB,2026-06-02,2", "", "AAA, BBB"),
        ("Symbol,Date,Amount\nBBB,2026-04-01,1\nBBB,2026-06-02,2", "AAA", "dividends of BBB"),
        ("Symbol,Date,Amount\nAAA,2026-04-01,1\n,2026-05-01,1\nBBB,2026-06-02,2", "AAA", "a row with no symbol"),
        ("Firm,Date,Amount\nAAA,2026-04-01,1\nBBB,2026-06-02,2", "AAA", "no column called symbol"),
    ],
)
def test_no_dividend_is_dropped_or_guessed(run, tmp_path, table, symbol, message):
    (file := tmp_path / "dividends.csv").write_text(table)
    assert (
        message in run(f"{DIVIDEND_CALL} {symbol and '--dividend-symbol'} {symbol} --dividends", file, exits=2).output
    )

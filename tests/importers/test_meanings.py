"""Files that were once read wrongly in silence, or refused. The values are made up."""

import math
from datetime import date

import numpy as np
import openpyxl
import pytest

import fairstrike as fs
from tests.importers.files import (
    EXPIRY,
    GIVEN,
    STRIKES,
    market,
    needed,
    quotes,
    saved,
    series,
    skipped,
    value,
    warned,
)
from tests.importers.test_quotes import PLAIN, beside, long, occ

ALL_GIVEN = GIVEN | {"expiry": EXPIRY, "rate": 0.04, "dividend_yield": 0.01}


def only_day(file, **options):
    (day,) = quotes(file, **options)["days"]
    return day


def facts(reply):
    return {fact["name"]: fact["value"] for fact in reply["understood"]["facts"]}


@pytest.mark.parametrize(
    ("style", "vol", "rate"), [("0.00%", 0.25, 0.045), ("#,##0.0%;[Red]-0%", 0.25, 0.045), ('0.0"%"', 25, 4.5)]
)
@pytest.mark.parametrize("unit", [" (%)", ""])
def test_a_percent_cell_is_divided_once(style, vol, rate, unit):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Chain")
    sheet.append(["Strike", f"IV{unit}", f"Rate{unit}"])
    sheet.append([100, vol, rate])
    sheet["B2"].number_format = sheet["C2"].number_format = style
    day = only_day(saved(book), spot=100, expiry=1)
    assert (day["quotes"]["implied_vol"], day["market"]["rate"]) == ([0.25], 0.045)
    assert series(saved(book), percent=[f"Rate{unit}"])["columns"][f"Rate{unit}"] == [0.045]


@pytest.mark.parametrize(
    ("cells", "prices"), [("5.60,4.25B,2.18A", [5.6, 4.25, 2.18]), ("2 b,1'16B,'54A", [2, 1.25, 54 / 64])]
)
def test_a_bid_s_mark_is_not_billions(cells, prices):
    file = "Strike,Last,Volume\n" + "".join(f"{70 + n}C,{cell},1.5B\n" for n, cell in enumerate(cells.split(",")))
    read = only_day(file, future=72, expiry=0.25)["quotes"]
    assert (read["price"], read["volume"]) == (prices, [1.5e9] * 3)


def test_a_percent_typed_without_its_sign_goes_with_the_rest():
    read = only_day("strike,iv\n90,26%\n100,25\n110,0.24\n", spot=100, expiry=1)["quotes"]
    assert read["implied_vol"] == [0.26, 0.25, 0.24]


def test_a_history_tells_marks_from_billions():
    columns = series("Date,Last,Front,Cap\n2026-03-02,4.25B,4.5B,1.5B\n2026-03-03,4.5B,4.75,900M\n")["columns"]
    assert columns == {"Last": [4.25, 4.5], "Front": [4.5, 4.75], "Cap": [1.5e9, 9e8]}


@pytest.mark.parametrize(
    ("symbol", "exercise", "assumed"),
    [
        (occ("C", 100, "MO"), "american", False),
        (occ("C", 100, "VIXY"), "american", False),
        (occ("C", 100, "OEX"), "american", False),
        ("HO US 09/18/26 C100 Equity", "american", False),
        (occ("C", 100, "SPXW"), "european", False),
        ("MO2609-C-100.CFX", "european", False),
        ("BTC-18SEP26-100-C", "european", False),
        ("MO", "american", True),
        ("DAX", "european", True),
        ("^XYZ", "european", True),
    ],
)
def test_the_listing_gives_the_exercise(symbol, exercise, assumed):
    reply = quotes(f"symbol,type,strike,price\n{symbol},C,100,6\n", **ALL_GIVEN)
    assert (reply["days"][0]["quotes"]["exercise"], "exercise_assumed" in warned(reply)) == (exercise, assumed)


@pytest.mark.parametrize("level", [100, 1_000, 9_000, 47_000])
@pytest.mark.parametrize("rights", ["CP", "C"])
def test_premiums_in_the_underlying(level, rights):
    scale = level / 100
    rows = [f"{r},{k * scale},{value(r, k) / 100:.4f},{level}" for r in rights for k in STRIKES]
    file = "\n".join(["type,strike,mark_price,underlying_price", *rows])
    reply = quotes(file, expiry=0.5)
    assert reply["days"][0]["quotes"]["price"][:5] == pytest.approx([value("C", k) * scale for k in STRIKES])
    assert warned(reply)["unit_assumed"] == "premium_unit"
    given = quotes(file, expiry=0.5, premium_unit="underlying")
    assert (given["days"], "unit_assumed" in warned(given)) == (reply["days"], False)


def test_a_premium_in_coin_is_worth_so_much_of_its_own_forward():
    rows = ["BTC-26JUN26-9000-C,0.1,9100,9000", "BTC-25SEP26-9000-C,0.2,9300,9000"]
    day = only_day("\n".join(["instrument_name,mark_price,underlying_price,index_price", *rows]), as_of="2026-04-01")
    assert (day["market"]["spot"], day["quotes"]["price"]) == (9000, [910, 1860])
    assert fs.Market(**day["market"]).resolve().forward(177 / 365) == pytest.approx(9300)
    in_dollars = "instrument_name,mark_price,index_price\nBTC-26JUN26-9000-C,910,9000\n"
    assert only_day(in_dollars, as_of="2026-04-01")["quotes"]["price"] == [910]


@pytest.mark.parametrize("rate", [0.01, 0.05])
def test_american_quotes_give_one_rate_and_a_warning(rate):
    right, strike, years = (
        each.ravel() for each in np.meshgrid(["call", "put"], np.arange(80.0, 125, 5), [0.1, 0.25, 1.0, 2.0])
    )
    chain = {"right": right.tolist(), "strike": strike, "expiry": years, "exercise": "american"}
    true = {"spot": 100, "rate": rate, "dividend_yield": 0.015}
    prices = fs.price_chain(chain, true, {"type": "black_scholes", "vol": 0.2}).price
    rows = (f"{r},{k},{t},{p:.2f}" for r, k, t, p in zip(right, strike, years, prices, strict=True))
    reply = quotes("\n".join(["type,strike,years,price", *rows]), spot=100, exercise="american")
    assert reply["days"][0]["market"]["rate"] == pytest.approx(rate, abs=2e-3)
    assert warned(reply)["unreliable_rate"] == "rate"


def test_a_curve_is_shown_from_its_lowest_to_its_highest():
    rows = (
        f"{r},{k},{t},{5 + (100 - k) * math.exp(-rate * t) * (r == 'C')}"
        for t, rate in ((1, 0.02), (2, 0.09), (3, 0.03))
        for r in "CP"
        for k in (96, 100, 104)
    )
    reply = quotes("\n".join(["type,strike,years,price", *rows]), spot=100)
    assert (facts(reply)["rate"], warned(reply)["unreliable_rate"]) == ("a curve, 2.00% to 9.00%", "rate")


@pytest.mark.parametrize(("days", "typed", "doubted"), [(3, 102.5, True), (3, 100.2, False), (182, 102.5, False)])
@pytest.mark.parametrize(("name", "more"), [("future", {}), ("spot", {}), ("spot", {"dividend_yield": 0.01})])
def test_a_typed_underlying_is_judged_in_standard_deviations(days, typed, doubted, name, more):
    file = long("type,strike,price", lambda r, k: f"{r},{80 + k / 5},{value(r, 80 + k / 5, days / 365)}")
    reply = quotes(file, expiry=days / 365, rate=0.04, **{name: typed}, **more)
    assert ("underlying_mismatch" in warned(reply)) == doubted


@pytest.mark.parametrize("gap", ["-,-", ","])
@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("title", ["CALLS,,PUTS\n", ""])
def test_a_side_that_is_empty_throughout(gap, right, title):
    cells = {"call": lambda k: f"{market('C', k)},{k},{gap}", "put": lambda k: f"{gap},{k},{market('P', k)}"}
    read = only_day(beside("BID,ASK,STRIKE,BID,ASK", cells[right], before=title), **ALL_GIVEN)["quotes"]
    assert (read["right"], read["bid"][0]) == ([right] * 5, pytest.approx(value(right, 90) - 0.05))


def test_dashes_may_run_on_under_a_header_s_last_comma():
    file = "BID,ASK,STRIKE,BID,ASK,\n9,10,95,1,2\n4,5,100,-,-,-\n3,4,1,105,6,7\n-,-,110,9,10\n"
    reply = quotes(file, **ALL_GIVEN)
    assert (reply["days"][0]["quotes"]["strike"], skipped(reply)[4]) == ([95, 95, 100, 110], "too_many_cells")


@pytest.mark.parametrize("header", ["symbol,root,ticker", "symbol,other,secid", "other,root,underlying_symbol"])
def test_old_roots_of_one_ticker_go_together(header):
    def row(right, strike):
        root = "ABQ" if strike < 100 else "ABC"
        owner = 7 if "secid" in header else "ABC"
        symbol = f"{root}.{'IU'[right == 'Put']}{chr(strike - 25)}"
        return f"{symbol},{root},{owner},{right},{strike}000,{market(right, strike)}"

    file = long(f"{header},cp_flag,strike_price,best_bid,best_offer", row)
    assert only_day(file, **ALL_GIVEN)["quotes"]["strike"] == [*STRIKES] * 2


def test_a_ticker_picks_all_its_roots():
    file = "root,ticker,type,strike,price\nABQ,ABC,C,95,9\nABC,ABC,C,100,6\nXYQ,XYZ,C,100,7\n"
    assert "“ABC”, “XYZ”" in needed(quotes, file, **ALL_GIVEN)["root"]
    assert only_day(file, **ALL_GIVEN, root="ABC")["quotes"]["price"] == [9, 6]


@pytest.mark.parametrize(
    "block",
    [
        "Stock quote and option quote for XYZ on 3/20/26 16:30:00\n\nUNDERLYING\nLAST,LX,Net Chng,BID,ASK,Volume,Open\n"
        '100.00,P,+.50,99.98,100.02,"1,000",99.5\n\nTheo date,Theo stock price,Theo volatility\n3/19/26,7,0.00%\n\n',
        "Date,Underlying Price,Rate (%)\n2026-03-20,100,4\n\n",
        "As of,2026-03-20\nS0,100\n",
        "As of 2026-03-20\nSpot\n100\n",
    ],
)
def test_the_underlying_in_a_block_of_its_own(block):
    day = only_day(long("Type,Strike,Bid,Ask", lambda r, k: f"{r},{k},{market(r, k)}", before=block), expiry=EXPIRY)
    assert (day["market"]["spot"], day["market"]["as_of"], len(day["quotes"]["bid"])) == (100, "2026-03-20", 10)


@pytest.mark.parametrize(
    "file",
    [
        "type,strike,price\nC,95,9\nC,100,6\n\nUNDERLYING\nLast,Bid,Ask\n100,99.9,100.1\n",
        "type,strike,price\nC,95,9\nC,100,6\n\nSymbol,Last,Change\nXYZ,100,0.5\n",
        "type,strike,price,,Spot,100\nC,95,9\nC,100,6\n",
        "type,strike,price\nC,95,9,,Spot,100\nC,100,6\n",
        "root,type,strike,price,S\nSXB,C,95,9,100\nSPZ,C,100,6,100\n",
    ],
)
def test_the_underlying_below_or_beside_the_table(file):
    day = only_day(file, expiry=0.5)
    assert (day["market"]["spot"], day["quotes"]["price"]) == (100, [9, 6])


@pytest.mark.parametrize(
    "headers",
    ["Obs,End,Ref", "Report Date,Last Trade Date,Close", "Stichtag,Final Day,Price of Underlying", "cob,exp_dt,ul_px"],
)
def test_unknown_headers_are_known_by_what_they_hold(headers):
    day, expiry, spot = headers.split(",")
    file = PLAIN.replace("date,expiry", f"{day},{expiry}").replace("spot", spot)
    reply = quotes(file)
    assert reply["days"] == quotes(PLAIN)["days"]
    assert [each["code"] for each in reply["warnings"]].count("column_assumed") == 3


def test_a_date_of_each_contract_is_not_the_day_but_is_named():
    file = long("seen,expiry,type,strike,iv,Ref", lambda r, k: f"2026-03-{k // 5 - 8},2026-09-18,{r},{k},0.2,100")
    asked = needed(quotes, file)
    assert asked["as_of"].startswith("Perhaps column “seen”")
    assert asked["spot"].startswith("Perhaps column “Ref”")
    days = quotes(file + file.partition("\n")[2].replace("2026-03", "2026-04"), spot=100)["days"]
    assert len(days) == 10


@pytest.mark.parametrize("months", ["2026-09 2026-12", "SEP26 DEC26", "202609 202612"])
@pytest.mark.parametrize("header", ["expiry", "LTD"])
def test_a_contract_month_is_called_that_and_never_mixed(months, header):
    first, second = months.split()
    file = f"{header},type,strike,price\n{first},C,100,6\n"
    assert "is a contract month" in needed(quotes, file, **GIVEN)["expiry"]
    file += f"{second},C,105,7\n"
    assert "contract months" in needed(quotes, file, **ALL_GIVEN)["root"]
    assert only_day(file, **ALL_GIVEN, root=first)["quotes"]["price"] == [6]


def test_a_time_to_run_under_an_unknown_header():
    for header, cell in (("expiry_time", 0.2), ("days_until_expiry", 73)):
        assert only_day(f"type,strike,price,{header}\nC,100,4,{cell}\n", spot=100)["quotes"]["expiry"] == [0.2]


def test_tenors_in_chinese_look_like_rates():
    assert warned(series(f"Date,7天,6个月\n{date(2026, 3, 2)},1.5,1.9\n"))["percent_kept"] == "percent"


def test_one_percent_sign_in_a_long_column_is_applied_once():
    file = "strike,years,iv\n" + "".join(f"{50 + row / 4},0.5,25{'%' * (row == 7)}\n" for row in range(400))
    assert set(only_day(file, spot=100, rate=0.0)["quotes"]["implied_vol"]) == {0.25}

"""Books as people and brokers keep them. The positions are made up."""

from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing_core.errors import PricingError
from pricing_core.importers.reading import read_book
from tests.importers.files import book, needed, skipped, warned, workbook
from tests.importers.test_hostile_files import briefly, damaged


def held(reply):
    return [
        (each.get("underlying"), *list(each["instrument"].values())[1:], each["quantity"])
        for each in reply["positions"]
    ]


THE_BOOK = [
    ("XYZ", "call", 100, "2026-06-19", "american", -1000),
    ("XYZ", "put", 92.5, "2026-09-18", "american", 500),
    ("XYZ", 1200),
]
COLUMNS = "Underlying,Type,Strike,Expiry,B/S,Qty,Multiplier\n"
WAYS = {
    "symbols, signed": "Symbol,Quantity\nXYZ260619C00100000,-10\nXYZ   260918P00092500,5\nXYZ,1200\n",
    "columns, with a side": f"{COLUMNS}XYZ,Call,100,2026-06-19,Sell,10,100\nXYZ,Put,92.5,2026-09-18,Buy,5,100\n"
    'XYZ,Stock,,,Buy,"1,200",\n',
    "a side and a sign": f"{COLUMNS}XYZ,C,100,6/19/26,S,-10,100\nxyz,P,92.5,9/18/26,B,5,100\nXYZ,Shares,0,,B,1200,1\n",
    "semicolons": "Ticker;C/P;Strike;Expiry;Position\nXYZ;C;100;19.06.2026;(10)\n"
    "XYZ;P;92,5;18.09.2026;5\nXYZ;;;;1.200\n",
    "long beside short": "Instrument,Long,Short\n.XYZ260619C100,,10\n.XYZ260918P92.5,7,2\nXYZ US Equity,1200,\n",
    "a broker's words": "Positions as of today\n\nSymbol,Description,Qty,Security Type\n"
    "XYZ 06/19/2026 100.00 C,CALL XYZ CORP,-10,Option\nXYZ 09/18/2026 92.50 P,PUT XYZ CORP,5,Option\n"
    "XYZ,XYZ TOTAL RETURN CORP,1200,Equity\nAccount Total,--,--,--\n",
    "an account's type": "Symbol,Quantity,Type\nXYZ Jun19'26 100 CALL @CBOE,-10,Margin\n -XYZ260918P92.5,5,Margin\n"
    "XYZ,1200,Cash\nNet,1195,\n",
    "a person's words": "What,Lots\nXYZ Jun 19 2026 $100 Call,10 short\nXYZ Sep26 P92.5,5 long\nXYZ shares,+1200\n",
    "headings for the sides": "Short\nSymbol,Qty\nXYZ260619C00100000,10\n"
    "Long positions\nXYZ260918P00092500,5\nXYZ,1200\n",
    "a table for each kind": "Options\nUnderlying,Expiry,Strike,Right,Contracts\nXYZ,2026-06-19,100,Call,-10\n"
    ",2026-09-18,92.5,Put,5\nSubtotal,,,,-5\n\nStock\nShares,Ticker\n1200,XYZ\n",
    "a workbook": workbook(
        Notes=[["Read me"]],
        Book=[
            ["Desk book"],
            ["Underlying", "Type", "Strike", "Expiry", "Quantity", "Comment"],
            ["XYZ", "Call", 100, date(2026, 6, 19), -10, "rolled"],
            ["XYZ", "Put", 92.5, date(2026, 9, 18), 5],
            ["XYZ Total", None, None, None, -5],
            ["XYZ", "Stock", None, None, 1200],
            ["Check the puts on Monday"],
        ],
    ),
    "JSON": '{"positions": [{"symbol": "XYZ260619C00100000", "qty": -10}, {"symbol": "XYZ260918P00092500", "qty": 5},'
    '{"symbol": "XYZ", "qty": 1200}]}',
}


@pytest.mark.parametrize("way", WAYS)
def test_one_book_kept_in_many_ways(way):
    reply = book(WAYS[way])
    assert held(reply) == THE_BOOK
    assert "positions_left_out" not in warned(reply)


def test_listed_contracts_bring_their_own_terms():
    file = "Symbol,Qty\nSPXW260619P05000000,2\nOZNJ17 C124.5,-3\nTYG7P 123 Comdty,1\nZNH7,4\nZTH17,1\nT2409,1\n"
    assert needed(book, file).keys() == {"as_of"}
    reply = book(file, as_of="2017-01-06")
    assert held(reply) == [
        ("SPX", "put", 5000, "2026-06-19", "european", 200),
        ("ZN", "call", 124.5, "2017-03-24", "american", -3000),
        ("ZN", "put", 123, "2017-01-27", "american", 1000),
        ("ZN", "2017-02-24", 4000),
        ("ZT", "2017-02-24", 2000),
        ("T", "2024-09-13", 10_000),
    ]
    assert reply["warnings"] == []


def test_a_position_of_minus_999_is_not_a_missing_value():
    assert held(book("Symbol,Qty\nXYZ,-999\nABC,-9999.0\n")) == [("XYZ", -999), ("ABC", -9999)]


@pytest.mark.parametrize(("heading", "shares"), [("Short calls", 1200), ("Short positions", -1200)])
def test_a_heading_gives_its_side_only_to_what_it_names(heading, shares):
    reply = book(f"Symbol,Qty\n{heading}\nXYZ260619C00100000,10\nStocks\nXYZ,1200\n")
    assert held(reply) == [THE_BOOK[0], ("XYZ", shares)]


def test_a_chinese_etfs_option_is_struck_in_thousandths_and_may_be_adjusted():
    lines = "50ETF购9月2500,,\n50ETF购9月2443A,2.443,10233\n510050C2609A02500,2.443,10233\n510050C2609A02500,2.443,\n"
    reply = book("Symbol,Strike,Multiplier,Expiry,Qty\n" + lines.replace("\n", ",2026-09-23,1\n"))
    assert [(each[2], each[-1]) for each in held(reply)] == [(2.5, 10_000), (2.443, 10_233), (2.443, 10_233)]
    assert skipped(reply) == {5: "adjusted_contract"}


def test_a_multiplier_that_was_filled_down_onto_stock_is_doubted():
    file = "Symbol,Qty,Multiplier\nXYZ260619C00100000,10,100\nXYZ,300,100\n"
    assert "multiplier_assumed" in warned(book(file))
    assert not warned(book(file.replace("300,100", "300,1")))


def test_what_is_not_known_is_assumed_aloud():
    file = "Type,Strike,Expiry,Qty\nCall,100,3M,2\n"
    assert warned(book(file)) == {"exercise_assumed": "exercise", "multiplier_assumed": "multiplier"}
    reply = book(file, multiplier=50, exercise="american", underlying="ES")
    assert (held(reply), reply["warnings"]) == ([("ES", "call", 100, 0.25, "american", 100)], [])
    assert warned(book("Symbol,Qty\nESM26,2\n")) == {"multiplier_assumed": "multiplier"}


def test_nothing_is_dropped_in_silence():
    faults = {
        "XYZ,Call,100,2026-06-19,Sell,,100": "missing_quantity",
        "XYZ,Call,100,2026-06-19,Sell,ten,100": "unreadable_quantity",
        "XYZ,Call,100,2026-06-19,Buy,-1,100": "conflicting_side",
        "XYZ,Call,100,2026-06-19,Hold,1,100": "unreadable_side",
        "XYZ,Call,,2026-06-19,Buy,1,100": "missing_strike",
        "XYZ,,100,2026-06-19,Buy,1,100": "missing_right",
        "XYZ,Call,100,,Buy,1,100": "missing_expiry",
        "XYZ,Call,100,soon,Buy,1,100": "unreadable_expiry",
        "XYZ,Call,100,2026-01-16,Buy,1,100": "expired",
        "XYZ,Barrier call,100,2026-06-19,Buy,1,100": "unsupported_instrument",
        "XYZ,Bond,,,Buy,1,": "unsupported_instrument",
        "USD,Cash,,,Buy,5000,": "cash",
        "XYZ,Call,100,2026-06-19,Buy,0,100": "zero_quantity",
        "Total,,,,,15,": "subtotal",
        "Hedged on Friday": "note",
    }
    good = WAYS["columns, with a side"]
    reply = book(good + good.partition("\n")[2] * 5 + "\n".join(faults), as_of="2026-03-20")
    assert held(reply) == THE_BOOK * 6
    assert skipped(reply) == dict(enumerate(faults.values(), 20))
    assert "positions_left_out" in warned(reply)


@pytest.mark.parametrize(
    ("header", "row", "reason"),
    [
        ("Symbol,Strike,Qty", "XYZ260619C00100000,105,1", "conflicting_terms"),
        ("Symbol,Barrier,Qty", "XYZ260619C00100000,120,1", "unsupported_instrument"),
        ("Symbol,Note,Qty", "XYZ1260619C00100000,,1", "adjusted_contract"),
        ("Symbol,Note,Qty", "XYZ 100/110 call spread,,1", "unreadable_symbol"),
        ("Symbol,Description,Qty", "XYZ,Jun 100/110 call spread,1", "missing_strike"),
        ("Symbol,Note,Qty", "XYZ,Total,3", "subtotal"),
        ("Symbol,Note,Qty", ",,12", "missing_symbol"),
        ("Symbol,Note,Qty", "XYZ,,100 sh", "unreadable_quantity"),
        ("Symbol,Note,Qty", "XYZ,,#N/A", "missing_quantity"),
        ("Symbol,Expiry,Qty", "50ETF购9月2443A,2026-09-23,1", "adjusted_contract"),
    ],
)
def test_a_doubtful_line_is_not_guessed(header, row, reason):
    assert skipped(book(f"{header}\nXYZ,,1\nXYZ,,2\n{row}\n")) == {4: reason}


def test_the_library_gives_positions_and_names_a_missing_quantity():
    (position,) = read_book(b"Symbol,Held\nXYZ260619C00100000,-2\n", columns={"Held": "quantity"}).positions
    assert (position.instrument.strike, position.quantity, position.name) == (100, -200, "XYZ260619C00100000")
    assert "Held" in needed(book, "Symbol,Held\nXYZ,1\n")["columns"]


@briefly
@given(st.sampled_from([file for file in WAYS.values() if isinstance(file, str)]).flatmap(damaged))
def test_a_damaged_book_is_accounted_for_or_refused(file):
    with suppress(PricingError):
        assert book(file)["positions"]

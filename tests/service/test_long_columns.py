"""Long columns of JSON are read and written in pieces, and mean what they do whole."""

import json

import numpy as np
import pytest

from app.encoding import encode
from app.long_columns import PIECE_BYTES, parse_in_pieces

NUMBERS = [*np.random.default_rng(1).lognormal(0, 30, 9000).tolist(), 1, -7, 2**63 + 1, 10**30]
LONG = json.dumps(NUMBERS)


def test_numbers_and_nulls_are_those_of_the_whole():
    body = {"greeks": ["delta"], "options": {"right": ["call"] * 9004, "strike": NUMBERS, "vol": [None, *NUMBERS[1:]]}}
    for indent in (None, 1):
        parsed = parse_in_pieces(json.dumps(body, indent=indent).encode())
        for name in ("strike", "vol"):
            assert parsed["options"][name].tobytes() == np.array(body["options"][name], float).tobytes()
            parsed["options"][name] = body["options"][name]
        assert parsed == body


@pytest.mark.parametrize(
    "options",
    [
        '{"strike": "LONG"}',
        '{"strike": "\\LONG}',
        '{"strike": LONG, "strike": 1}',
        '{"strike": {"a": LONG}}',
        '{"right": LONG}',
        '{"strike": LONG LONG}',
        '{"strike": [' + " " * 2 * PIECE_BYTES + "]}",
        '{"strike": [1' + " " * 2 * PIECE_BYTES + ",]}",
        '{"strike": [' + " " * 2 * PIECE_BYTES + ",1]}",
        '{"strike": [1' + " " * 2 * PIECE_BYTES + ",NaN]}",
    ],
    ids=range(10),
)
def test_what_only_looks_like_a_column_is_left_to_the_whole_parser(options):
    body = f'{{"options": {options.replace("LONG", LONG)}}}'.encode()
    try:
        expected = json.loads(body, parse_constant=int)
    except ValueError:
        expected = None
    assert parse_in_pieces(body) in (None, expected)


@pytest.mark.parametrize("cell", [True, False, "1", [1], {}])
def test_a_cell_of_another_type_reaches_the_validator(cell):
    body = {"options": {"strike": [0.125] * 20_000 + [cell]}}
    assert repr(parse_in_pieces(json.dumps(body).encode())["options"]["strike"][-1]) == repr(cell)


def test_long_columns_are_written_as_short_ones_are():
    reply = {"a": np.arange(9000.0), "text": "\0", "b": np.ones((3, 5000)), "c": np.full(4097, "ok", object)}
    assert json.loads(encode(reply)) == {
        name: each if name == "text" else each.tolist() for name, each in reply.items()
    }

"""Published and independently computed values, each with its source, on a live service."""

import json
from functools import reduce
from pathlib import Path

import pytest

from tests.service.bodies import WAIT

CASES = [
    pytest.param(case, id=f"{path.stem}: {case['name']}")
    for path in sorted((Path(__file__).parents[1] / "reference").glob("*.jsonl"))
    for case in map(json.loads, path.read_text(encoding="utf-8").splitlines())
]


@pytest.mark.parametrize("case", CASES)
def test_reference_case(client, case):
    response = client.post(case["route"], json=case["request"], headers=WAIT)
    assert response.status_code == case.get("status", 200), response.text
    reply = response.json()
    noise = reply["error_estimate"] if reply.get("method") in ("monte_carlo", "lsm") else 0
    assert noise <= case.get("max_error", 0)
    for path, expected in case["expect"].items():
        found = reduce(lambda part, key: part[int(key) if isinstance(part, list) else key], path.split("."), reply)
        if isinstance(expected, float):
            expected = pytest.approx(expected, rel=0, abs=case["tolerance"] + 4 * noise * (path == "price"))
        assert found == expected, path

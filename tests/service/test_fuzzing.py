"""Generated and mutated requests get an answer or a refusal: never a 500, a hang or a NaN.

FUZZ_CASES and FUZZ_SEED make a longer or another search.
"""

import copy
import json
import os
import random
import subprocess
import sys

import pytest

from app.api.routes.computing import ROUTES
from tests.launching import running_service
from tests.service.bodies import PRICE, WAIT, calibration

CASES, SEED = int(os.environ.get("FUZZ_CASES", 10)), int(os.environ.get("FUZZ_SEED", 0))
NUMBERS = [0, 1, -1, 2, 0.5, -0.999999, 1e-300, 1e-12, 1e-6, 30, 700, -700, 1e6, -1e6, 1e18, 1e150, 1e308, -1e308]
OTHERS = [None, True, "", "2026-02-30", "9999-12-31", "1900-01-01T00:00Z", "<b>\x00‮", [], {}, [[1]], [None, 1]]
# Small enough that each request is quick.
METHODS = [{"type": name, "paths": 512, "steps": 8} for name in ("monte_carlo", "lsm")]
METHODS += [{"type": "pde", "steps": 8}, {"type": "crr", "steps": 20}, {"type": "baw"}]
# Its command, without the collections that would take a quarter of its time.
SCHEMATHESIS = "import gc, runpy; gc.set_threshold(200_000); runpy.run_module('schemathesis.cli', run_name='__main__')"
TAKE_SETS = ("price", "chain", "batch", "implied_vol", "surface", "risk_scenarios", "risk_var", "risk_explain")


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """A service of its own, since the requests store and delete, which refuses long jobs."""
    with running_service(tmp_path_factory.mktemp("fuzzing"), max_job_seconds=5, worker_niceness=0) as running:
        yield running
        assert "Traceback" not in running.output


def places(value):
    """Each (container, key) within a JSON value; of a long list, only the first few."""
    keys = value if isinstance(value, dict) else range(min(len(value), 3)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


def mutated(body, draw):
    """Mostly extreme numbers, which get past validation and reach the kernels."""
    body = copy.deepcopy(body)
    if "instrument" in body and draw.random() < 0.3:
        body["method"] = dict(draw.choice(METHODS))
    for _ in range(draw.choice([1, 1, 2, 3])):
        found = list(places(body))
        numbers = [(holder, key) for holder, key in found if isinstance(holder[key], int | float)]
        if numbers and draw.random() < 0.85:
            holder, key = draw.choice(numbers)
            holder[key] = draw.choice(NUMBERS)
        else:
            holder, key = draw.choice(found)
            holder[key] = copy.deepcopy(draw.choice(OTHERS))
    return body


def refuse_constant(name):
    raise AssertionError(f"{name} in a reply")


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.kind)
def test_mutated_examples(target, route):
    draw = random.Random(f"{SEED} {route.kind}")
    for example in list(route.examples.values()) * CASES:
        body = mutated(example, draw)
        reply = target.client.post(route.path, json=body, headers={"Prefer": "wait=120"})
        assert reply.status_code in (200, 404, 422), (json.dumps(body), reply.text)
        answer = json.loads(reply.content, parse_constant=refuse_constant)
        # NaN is written as null, which only a row with a status may be.
        assert answer.get("price", 0) is not None, json.dumps(body)


def test_mutated_references(target):
    """Sets are stored from mutated marks, and then named wherever a request may name one."""
    client, draw, names = target.client, random.Random(f"{SEED} references"), ["fitted"]
    market = PRICE["market"] | {"as_of": "2026-01-05"}
    client.post("/v1/calibrations", json=calibration(name="fitted", market=market), headers=WAIT).raise_for_status()
    for number in range(2 * CASES):
        body = mutated({"model": PRICE["model"], "market": market, "note": "a note"}, draw)
        reply = client.put(f"/v1/parameter-sets/{number}", json=body)
        assert reply.status_code in (200, 422), (json.dumps(body), reply.text)
        names += [f"{number}@2026-01-05"] * reply.is_success
    for route in ROUTES:
        for _ in range(CASES // 2 if route.kind in TAKE_SETS else 0):
            body = copy.deepcopy(next(iter(route.examples.values())))
            for holder, key in list(places(body)):
                if key in ("market", "model"):
                    ref = draw.choice(["fitted", draw.choice(names)])
                    holder[key] = {"ref": ref, "spot": 101} if key == "market" else {"type": "stored", "ref": ref}
            body, accept = mutated(body, draw), draw.choice(["text/csv", "application/json"])
            reply = client.post(route.path, json=body, headers=WAIT | {"Accept": accept})
            assert reply.status_code in (200, 404, 422), (json.dumps(body), reply.text)


def test_schemathesis(target, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [sys.executable, "-c", SCHEMATHESIS, "run", f"{target.url}/openapi.json", "--checks", checks]
    command += ["--phases", "fuzzing", "--max-examples", str(CASES), "--seed", str(SEED), "--request-timeout", "120"]
    command += ["--generation-database", "none", "--suppress-health-check", "all", "--no-shrink", "--no-color"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"})
    assert run.returncode == 0, run.stdout + run.stderr

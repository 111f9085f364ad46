"""The client and the commands, against a real service."""

import csv
import io
import json
import re
import signal
import socket
import subprocess
import sys
from datetime import date
from typing import get_type_hints

import numpy as np
import pytest

import fairstrike as fs
import fairstrike.client
from app.commands.files import Reading
from fairstrike.client import Client, ServiceError
from pricing_core.importers.options import QuoteOptions
from tests.launching import COMMAND, ROOT, environment, running_service, until
from tests.service.commanding import runner

KEY = "a-long-enough-test-key"
SAMPLE = ROOT / "examples" / "quotes.csv"
CALL = {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1}
MARKET, BLACK = {"spot": 100, "rate": 0.05}, {"type": "black_scholes", "vol": 0.2}
FLAGS = "price --right call --strike 100 --expiry 365d --spot 100 --rate 0.05"
LONG = {"instrument": CALL, "market": MARKET, "model": BLACK, "method": {"type": "monte_carlo", "paths": 10**9}}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("commands"), api_keys=KEY, worker_niceness=0) as running:
        yield running


@pytest.fixture
def desk(guarded):
    with Client(guarded.url, KEY) as client:
        yield client


@pytest.fixture
def run(guarded):
    return runner(FAIRSTRIKE_URL=guarded.url, FAIRSTRIKE_API_KEY=KEY)


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_the_client_and_the_commands_load_nothing_heavy():
    code = "import sys, app.cli; first = set(sys.modules); import fairstrike.client; "
    code += "print(*first & {'httpx', 'rich'}, *set(sys.modules) & {'numpy', 'numba', 'fastapi', 'redis'})"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True).stdout.strip() == b""


def test_the_client_s_types_and_the_flags_are_the_service_s(guarded):
    schemas = guarded.client.get("/openapi.json").json()["components"]["schemas"]
    replies = {"Valuation": "PriceReply", "ChainValuation": "ChainReply", "BookRisk": "ScenariosReply"}
    replies |= {"VolatilityEstimate": "VolatilityReply", "GarchEstimate": "GarchReply", "CurveFit": "CurveFitReply"}
    replies |= {"RateEstimate": "RateHistoryReply", "Refusal": "BatchRefusal"}
    replies |= {"ValueAtRisk": "VarReply", "Explanation": "ExplanationReply", "SurfaceReading": "SurfaceReply"}
    for name in set(fairstrike.client.__all__) - {"Client", "ServiceError", "Unreachable"}:
        schema = schemas[replies.get(name, name)]
        assert get_type_hints(getattr(fairstrike.client, name)).keys() <= schema["properties"].keys()
    assert get_type_hints(Reading).keys() ^ QuoteOptions.model_fields.keys() == {"column", "columns"}


def test_the_client_waits_for_a_job_and_takes_the_core_s_objects(desk):
    seen = []
    simulated = desk.price(CALL, MARKET, BLACK, method=fs.MonteCarlo(paths=20_000), watch=seen.append)
    assert abs(simulated["price"] - 10.450584) < 4 * simulated["error_estimate"] + 1e-6
    assert seen[-1]["status"] == "succeeded"
    desk.mark("marks", fs.BlackScholes(vol=0.2))
    contract = fs.Vanilla(right="call", strike=100, expiry=date(2027, 1, 1))
    assert desk.price(contract, MARKET | {"as_of": date(2026, 1, 1)}, "marks")["price"] == pytest.approx(10.450584)
    options = {"right": "call", "strike": np.array([100, np.nan]), "expiry": 1}
    chain = desk.post("/v1/price/chain", {"options": options, "market": MARKET, "model": BLACK})
    assert chain["price"] == [pytest.approx(10.450584), None]


@pytest.mark.parametrize("ref", ["..", "", "a/b", "x?limit=1"])
def test_a_name_never_reaches_another_route(desk, ref):
    with pytest.raises(ServiceError) as refused:
        desk.parameter_set(ref)
    assert refused.value.status == 404


def test_from_a_file_to_a_stored_fit_and_a_price(run, tmp_path):
    fitted = run("calibrate --model heston --jumps --name sample", SAMPLE)
    assert "sample@1: heston+jumps" in fitted.stdout
    assert "Set --rate" in fitted.stderr
    # The sample's quotes were made with these, and a little noise.
    values = {row["parameter"]: float(row["value"]) for row in rows(run("sets show sample --csv"))}
    assert (values["v0"], values["rho"]) == pytest.approx((0.032, -0.68), rel=0.05)
    priced = rows(
        run("price --set sample --right put --strike 2150 --strike 2200 --expiry 2026-04-17 --greeks all --csv")
    )
    assert 1.75 < float(priced[0]["price"]) < 2.1 < float(priced[1]["price"])
    assert float(priced[0]["delta"]) < 0

    run("sets export sample -o", backup := tmp_path / "sets.json")
    before = json.loads(run("sets show sample --json").stdout)
    run("sets delete sample")
    assert "no parameter sets" in run("sets --name sample").stdout
    assert [row["status"] for row in rows(run("sets import --csv", backup))] == ["imported"]
    assert json.loads(run("sets show sample --json").stdout) == before
    assert list(tmp_path.iterdir()) == [backup]


def test_compare_ranks_models_and_can_be_left_to_run(run):
    job = json.loads(run("compare --model black_scholes,heston --detach --json", SAMPLE).stdout)
    assert [row["model"] for row in rows(run("jobs wait --csv", job["id"]))] == ["heston", "black_scholes"]
    assert "Ranked by" in run("jobs show", job["id"]).stdout
    assert rows(run("jobs --limit 1 --csv"))[0]["id"] == job["id"]


def test_compare_marks_what_one_expiry_cannot_determine(run):
    shown = run("compare --model black_scholes,heston --expiry 2026-09-18", SAMPLE).stdout
    assert re.search(r"kappa=[^,]+\?,", shown)
    assert not re.search(r"vol=\S+\?", shown)


def test_price_takes_flags_or_a_request(run):
    assert "10.450584" in run(FLAGS, "--vol", 0.2).stdout
    request = json.dumps({"instrument": CALL, "market": {"spot": 90, "rate": 0.05}, "model": BLACK})
    assert json.loads(run("price - --spot 100 --json", input=request).stdout)["price"] == pytest.approx(10.450584)


def test_a_file_s_plain_form_imports_to_the_same_quotes(run):
    plain = run("import --csv", SAMPLE).stdout
    again, first = run("import - --json", input=plain), run("import --json", SAMPLE)
    assert json.loads(again.stdout)["days"] == json.loads(first.stdout)["days"]


def test_a_file_s_text_stays_text(run):
    file = "date,=1+1,[red]x[/b],a\x1b]0;b\x07\x9b,@c;=d\n2026-03-12,-1,2,3,4\n"
    table, sheet, reply = (run(f"import - --series {flag}", input=file).stdout for flag in ("", "--csv", "--json"))
    assert "[red]x[/b]" in table
    assert not set("\x1b\x07\x9b") & set(table + sheet + reply)
    assert sheet.splitlines() == [
        r"date,'=1+1,[red]x[/b],a\u001b]0;b\u0007\u009b,'@c;'=d",
        "2026-03-12,-1.0,2.0,3.0,4.0",
    ]
    assert "a\x1b]0;b\x07\x9b" in json.loads(reply)["columns"]


def test_exit_codes_say_what_went_wrong(run, tmp_path):
    assert "No such file" in run("calibrate", tmp_path / "none.csv", exits=2).stderr
    assert "--vol" in run(FLAGS, exits=2).stderr
    assert "after `show`" in run("sets --json show x", exits=2).stderr
    assert "--spot" in run("calibrate -", input="type,strike,price,days\nC,100,5,30\n", exits=3).stderr
    assert json.loads(run(FLAGS, "--vol", -1, "--json", exits=3).stdout)["errors"][0]["pointer"] == "/model/vol"
    run("calibrate --years 5 6", SAMPLE, exits=3)
    run("sets show nothing", exits=4)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        url = f"127.0.0.1:{unanswered.getsockname()[1]}"
        assert "fairstrike serve" in run("jobs --url", url, exits=5).stderr
    assert "--api-key" in run("jobs --api-key wrong", exits=6).stderr


def test_ctrl_c_cancels_the_job(guarded, desk, run, tmp_path):
    (request := tmp_path / "long.json").write_text(json.dumps(LONG))
    earlier = {job["id"] for job in desk.jobs()}
    settings = environment(url=guarded.url, api_key=KEY)
    with subprocess.Popen([*COMMAND, "price", request], env=settings, cwd=ROOT, stderr=subprocess.PIPE) as pricing:
        job = until(lambda: next((job for job in desk.jobs() if job["id"] not in earlier and job["progress"]), None))
        run("jobs wait --timeout 0", job["id"], exits=1)
        pricing.send_signal(signal.SIGINT)
        assert pricing.wait(60) == 130
    assert "cancelled" in run("jobs wait", job["id"], exits=1).stderr

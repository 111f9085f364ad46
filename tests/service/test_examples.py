import json
import re
import subprocess
import sys

from tests.launching import ROOT


def test_the_bond_futures_example_runs_the_whole_flow(service):
    command = [sys.executable, ROOT / "examples" / "compare_bond_futures.py", service.url]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    contracts = json.loads((ROOT / "examples" / "bond_futures_quotes.json").read_text())["contracts"]
    for (contract, day), section in zip(contracts.items(), run.stdout.strip().split("\n\n"), strict=True):
        errors = {label: float(error) for label, error in re.findall(r"^  ([A-Z]+) +([\d.]+) ", section, re.MULTILINE)}
        assert (len(errors), list(errors.values())) == (8, sorted(errors.values()))
        assert errors["SVJ"] <= min(errors["SV"], errors["J"]) <= errors["BAW"]
        # Row 10 is the same put, European: the model's price lies inside the dealer's market.
        put = float(re.search(r"put at \S+ is ([\d.]+),", section)[1])
        assert day["quotes"]["bid"][10] < put < day["quotes"]["ask"][10]
        assert service.client.delete(f"/v1/parameter-sets/cgb-{contract}").is_success

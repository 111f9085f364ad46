"""The package as a stranger gets it: outside the checkout, read-only, and run by a user who is not root.

INSTALL_PYTHONS lists the interpreters to try. When root runs this, other users must be able to run them too.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest

from tests.launching import ROOT, until

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}


def run(*command, **options):
    subprocess.run([str(word) for word in command], check=True, **options)


@pytest.fixture(scope="module", params=os.environ.get("INSTALL_PYTHONS", sys.executable).split())
def venv(request):
    """The pinned dependencies alone. pytest's own folders are closed to other users."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        venv = Path(folder, "venv")
        run(request.param, "-m", "venv", venv)
        pip(venv, "install", "--no-deps", "--no-compile", "--requirement", ROOT / "requirements" / "run.txt")
        yield venv


def pip(venv, *arguments):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run(venv / "bin" / "python", "-m", "pip", "--quiet", *arguments, env=environment, cwd=venv)


def wheel(venv, folder):
    """Built from a copy, since setuptools would ship whatever an earlier build left in build/."""
    source = shutil.copytree(
        ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "build", "data", "*.egg-info")
    )
    pip(venv, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, source)
    return next(folder.glob("*.whl"))


def git_url(venv, folder):
    return f"git+{ROOT.as_uri()}"


@pytest.fixture(params=[wheel, git_url])
def installed(request, venv, tmp_path):
    pip(venv, "install", "--no-build-isolation", "--no-deps", "--force-reinstall", request.param(venv, tmp_path))
    pip(venv, "check")
    run("chmod", "-R", "a-w", venv)
    yield venv / "bin" / "fairstrike"
    run("chmod", "-R", "u+w", venv)


@pytest.fixture
def home():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        yield Path(folder)


def test_it_serves_the_desk_page_and_calibrates(installed, home):
    stranger = {"cwd": home, "env": {"HOME": str(home), "PATH": os.defpath}, **NOBODY}
    log = home / "serve.log"
    with log.open("w") as output:
        command = [installed, "serve", "--port", "0", "--workers", "1"]
        service = subprocess.Popen(command, stdout=output, stderr=output, **stranger)
    try:
        until(lambda: "Swagger UI" in log.read_text() or service.poll() is not None, 300)
        ready = re.search(r"Swagger UI: (\S+)/docs", log.read_text())
        assert ready, log.read_text()
        with httpx.Client(base_url=ready[1], timeout=300, trust_env=False) as client:
            for page in ("/", "/docs"):
                assets = re.findall(r'(?:src|href)="(?!#|data:)([^"]+)"', client.get(page).raise_for_status().text)
                assert assets
                assert [asset for asset in assets if client.get(asset).status_code != 200] == []
            surface = json.loads((ROOT / "examples" / "surface.json").read_text())
            fit = client.post("/v1/calibrations", json=surface, headers={"Prefer": "wait=300"}).raise_for_status()
            assert fit.json()["fit"]["rmse_vol"] < 0.005
        sets = subprocess.run([installed, "sets", "--json", "--url", ready[1]], capture_output=True, **stranger)
        assert fit.json()["id"] in sets.stdout.decode(), sets.stderr
    finally:
        service.send_signal(signal.SIGINT)
        service.wait(60)
    assert "Traceback" not in log.read_text()

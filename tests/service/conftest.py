import signal
import subprocess

import pytest

from pricing_core.numerics.kernel_cache import is_compiled
from tests.launching import COMMAND, ROOT, environment, running_service
from tests.service.commanding import runner


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    """Otherwise each service that a test starts would begin compiling in the background, and be stopped."""
    if not is_compiled(everything=True):
        subprocess.run([*COMMAND, "compile"], env=environment(), cwd=ROOT, check=True)


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A shell's background job ignores Ctrl-C, and would hand that down to the processes that the tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def service(tmp_path_factory, _compiled):
    with running_service(tmp_path_factory.mktemp("service"), workers=2, worker_niceness=0) as running:
        yield running


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture
def run(service):
    return runner(FAIRSTRIKE_URL=service.url)

"""How the tests are shared between processes, so that no core waits."""

import gc
import os
from collections import defaultdict

import pytest

# Idle BLAS threads spin, on cores that other tests need. numpy reads this as it loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The service's tests start first, since they often wait. Then these, so that the run does not end on a long file.
_SLOW = ("capabilities", "pde", "simulated_calibration", "lsm", "no_arbitrage", "american", "calibration", "simulation")
# These break a service on purpose, and so start many. `make test-faults` runs them.
_FAULTS = ("crashes", "outages", "failover", "full_store", "deployment", "fuzzing")
_SHARED_SERVICE, _LAST = "shared_service", "last"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, to use the time that tests spend waiting for a service."""
    from pricing_core.threads import thread_count

    return min(thread_count(), 4) + 1


def pytest_configure():
    # At the usual rate, the collector would walk the libraries' objects again and again.
    gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A file runs in one process. So do all the files that use the session's service, which then starts only once."""
    for item in items:
        if item.path.stem.removeprefix("test_") in _FAULTS:
            item.add_marker(pytest.mark.faults)
    if not config.getoption("loadgroup", False):
        return
    sharing = {item.path for item in items if "service" in item.fixturenames and not hasattr(item.module, "service")}
    groups = defaultdict(list)
    for item in items:
        group = _SHARED_SERVICE if item.path in sharing else f"{item.path.parent.name}/{item.path.stem}"
        group = _LAST if item.get_closest_marker("needs_an_idle_core") else group
        item.add_marker(pytest.mark.xdist_group(group))
        groups[group].append(item)
    first = [_SHARED_SERVICE, *(group for group in groups if group.startswith("service/"))]
    first += [f"core/test_{name}" for name in _SLOW]
    order = [*first, *(group for group in groups if group not in (*first, _LAST)), _LAST]
    items[:] = [item for group in order for item in groups[group]]

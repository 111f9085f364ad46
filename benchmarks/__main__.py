"""python -m benchmarks [SUITE...]. With no suite named, all run, and this processor's figures are rewritten."""

import importlib
import os
import subprocess
import sys
import time

from benchmarks import machine, pages
from benchmarks.measure import Row

SUITES = ["one_contract", "black", "heston", "american", "grid", "dividends", "surface", "exotics", "paths"]
SUITES += ["least_squares", "closed_forms", "bachelier", "risk", "round_trips", "arrow", "growth", "history", "study"]
SUITES += ["cores", "starting", "load"]


def _measured(suite: str) -> list[Row]:
    # Only now, since numpy reads its number of threads as it loads.
    from pricing_core.threads import using_threads

    rows, start = [], time.perf_counter()
    with using_threads(1):
        for row in importlib.import_module(f"benchmarks.{suite}").rows():
            rows.append(row)
            print(pages.line(row), flush=True)
    print(f"The suite {suite} took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
    return rows


def main(named: list[str]) -> None:
    if unknown := [suite for suite in named if suite not in SUITES]:
        sys.exit(f"There is no suite {unknown[0]!r}. The suites are: {', '.join(SUITES)}.")
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    measured_on = machine.processor(), machine.commit(), machine.described()
    # Otherwise a service would compile in the background while it is being timed.
    subprocess.run([sys.executable, "-m", "app", "compile"], check=True, stdout=sys.stderr)
    print(pages.COLUMNS)
    rows = [row for suite in named or SUITES for row in _measured(suite)]
    if not named:
        pages.record(pages.Run(*measured_on, rows), machine.ROOT)


if __name__ == "__main__":
    main(sys.argv[1:])

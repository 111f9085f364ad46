"""Writing a run's rows into docs/benchmarks.md and the README."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.machine import PAGE, README
from benchmarks.measure import Row, Section

COLUMNS = "| Work | Fairstrike's time | Peer | Peer's time | Ratio | Target | Accuracy and memory |"
COLUMNS += "\n|---|--:|---|--:|--:|--:|---|"
_HEADLINE_COLUMNS = "| Work | Fairstrike's time | Peer | Times as fast |\n|---|--:|---|--:|"
_END, _HEADLINES, _NEW_PROCESSORS = "<!-- end -->", "<!-- headlines -->", "<!-- further processors -->"


@dataclass(frozen=True)
class Run:
    processor: str
    commit: str
    machine: str  # both of those, with the cores and the libraries
    rows: Sequence[Row]


def line(row: Row) -> str:
    target = "" if row.target is None else f"{row.target:.3g}×{', missed' if row.ratio < row.target else ''}"
    times = _duration(row.ours_seconds), row.peer, _duration(row.peer_seconds)
    return _cells(row.work, *times, f"**{_ratio(row)}×**", target, row.accuracy)


def record(run: Run, root: Path) -> None:
    """Replace this processor's table, or add one. The README's figures are those of the latest run with AVX2."""
    page, marker = (root / PAGE).read_text(encoding="utf-8"), f"<!-- processor: {run.processor} -->"
    if marker not in page:
        page = page.replace(_NEW_PROCESSORS, f"{marker}\n{_END}\n\n{_NEW_PROCESSORS}")
    (root / PAGE).write_text(_filled(page, marker, _table(run)), encoding="utf-8")
    if run.processor.endswith("AVX2"):
        readme = _filled((root / README).read_text(encoding="utf-8"), _HEADLINES, _headlines(run))
        (root / README).write_text(readme, encoding="utf-8")


def _table(run: Run) -> str:
    parts = [f"### {run.processor}", f"Measured on {run.machine}"]
    for section in Section:
        if lines := [line(row) for row in run.rows if row.section is section]:
            parts += [f"#### {section.value}", "\n".join([COLUMNS, *lines])]
    return "\n\n".join(parts)


def _headlines(run: Run) -> str:
    parts = [f"Measured on {run.processor}, at {run.commit}."]
    for section in Section:
        rows = [row for row in run.rows if row.headline and row.section is section]
        if lines := [_cells(row.headline, _duration(row.ours_seconds), row.peer, _ratio(row)) for row in rows]:
            parts += [f"### {section.value}", "\n".join([_HEADLINE_COLUMNS, *lines])]
    return "\n\n".join(parts)


def _filled(page: str, marker: str, text: str) -> str:
    # A block holds no other marker, so one that has lost its end cannot swallow the next.
    block = re.search(f"{re.escape(marker)}(?:(?!<!--).)*{_END}", page, re.DOTALL)
    if block is None:
        raise ValueError(f"The page has no block from {marker} to {_END}.")
    return f"{page[: block.start()]}{marker}\n{text}\n{_END}{page[block.end() :]}"


def _cells(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _ratio(row: Row) -> str:
    return f"{row.ratio:.2f}" if row.ratio < 2 else f"{row.ratio:.1f}" if row.ratio < 20 else f"{row.ratio:,.0f}"


def _duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    scale, unit = next(((scale, unit) for scale, unit in ((1, "s"), (1e-3, "ms")) if rounded >= scale), (1e-6, "µs"))
    return f"{rounded / scale:,g} {unit}"

"""From the load benchmark's figures to the tables of the sizing section of docs/benchmarks.md."""

import math
import re

from app.settings import Settings
from benchmarks.machine import described
from tests.launching import ROOT

PAGE = ROOT / "docs" / "benchmarks.md"
PRICES_A_SECOND, JOBS_A_SECOND = 100_000, 10_000 / 60
# How busy a part is planned to be. Latency is measured at half of peak, and a queue does well with less to spare.
_API_LOAD, _WORKER_LOAD = 0.5, 0.7
_SHORT_TTL_SECONDS = 600


def _table(*rows: tuple[str, ...]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _measured(figures) -> str:
    job = figures.job
    table = _table(
        ("What", "Measured"),
        ("Peak of one API process, one closed-form price a request", f"{figures.prices_a_second:,.0f} a second"),
        ("Peak of one API process, in chains of 100", f"{figures.chain_prices_a_second:,.0f} prices a second"),
        (
            "Peak of one API process, one price a request from a stored model",
            f"{figures.stored_prices_a_second:,.0f} a second, each {1e6 * figures.lookup_seconds:.0f} µs in Redis",
        ),
        ("A calibration's time in the API", f"{1e3 * job.api_seconds:.1f} ms"),
        (
            "A calibration's time in Redis",
            f"{1e3 * job.redis_seconds:.1f} ms with the waits for the disk, {1e3 * job.redis_cpu_seconds:.1f} ms "
            f"without; {job.redis_commands:.0f} commands",
        ),
        ("What a calibration leaves in Redis", f"{job.redis_bytes / 1000:.0f} kB"),
    )
    return f"{table}\n\nMeasured on {described()}"


def _extrapolated(figures) -> str:
    job, store_bytes = figures.job, Settings.model_fields["max_store_bytes"].default
    for_prices, for_chains = (
        math.ceil(PRICES_A_SECOND / (_API_LOAD * peak))
        for peak in (figures.prices_a_second, figures.chain_prices_a_second)
    )
    for_jobs = math.ceil(JOBS_A_SECOND * job.api_seconds / _API_LOAD)
    workers = math.ceil(JOBS_A_SECOND / (_WORKER_LOAD * figures.jobs_a_second[1]))
    growth = JOBS_A_SECOND * job.redis_bytes
    return _table(
        ("Part", "Needs"),
        ("API processes for the prices, at half of peak", f"**{for_prices}**; in chains of 100, **{for_chains}**"),
        ("API processes to take the calibrations", f"**{for_jobs}**"),
        ("Workers, 70% busy", f"**{workers}**"),
        (
            "Redis's one thread",
            f"**{JOBS_A_SECOND * job.redis_seconds:.0%}** busy; full at {60 / job.redis_seconds:,.0f} a minute",
        ),
        ("The same, were every price from a stored model", f"**{PRICES_A_SECOND * figures.lookup_seconds:.0%}** more"),
        (
            "Redis's memory, at the default lifetimes",
            f"**{growth * 3600 / 1e9:.0f} GB an hour**, so the embedded Redis refuses new work after "
            f"{0.9 * store_bytes / growth / 60:.0f} minutes",
        ),
        ("Redis's memory, with both lifetimes at ten minutes", f"**{growth * _SHORT_TTL_SECONDS / 1e9:.1f} GB**"),
    )


def rewrite_page(figures) -> str:
    """Gives the tables that it wrote."""
    page, tables = PAGE.read_text(encoding="utf-8"), {"measured": _measured, "extrapolated": _extrapolated}
    written = {name: table(figures) for name, table in tables.items()}
    page = re.sub(
        r"(<!-- (measured|extrapolated) -->\n).*?(<!-- end -->)",
        lambda m: f"{m[1]}{written[m[2]]}\n{m[3]}",
        page,
        flags=re.S,
    )
    PAGE.write_text(page, encoding="utf-8")
    return "\n\n".join(written.values())

"""A live service under load: latency while its workers are saturated, job throughput, and what a job costs Redis.

`python -m benchmarks.load` also rewrites the sizing tables of docs/benchmarks.md. It takes a minute or two.
"""

import itertools
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import redis

from app.api.examples import SIMPLE_PRICE
from app.runtime.redis_program import find_redis_program
from benchmarks import heston
from benchmarks.measure import Row, Section
from benchmarks.round_trips import live_service
from benchmarks.traffic import closed_loop, open_loop, post
from tests.launching import COMMAND, ROOT, until
from tests.service.faults import send, workers
from tests.service.watching import metric

MOST_P99_SECONDS = 0.025
_SETTLING_SECONDS, _LATENCY_SECONDS, _THROUGHPUT_SECONDS = 1.0, 4.0, 2.5
_PRICE = post("/v1/price", SIMPLE_PRICE)
_CHAIN_ROWS, _PEAK_ROUNDS = 100, 4


@dataclass(frozen=True)
class JobCost:
    """What one calibration takes of each part."""

    api_seconds: float
    redis_seconds: float  # of its one thread, waiting for the disk included
    redis_cpu_seconds: float
    redis_commands: float
    redis_bytes: float  # held until the job and its fit expire


@dataclass(frozen=True)
class Latencies:
    prices_a_second: float
    seconds: np.ndarray


@dataclass(frozen=True)
class Figures:
    prices_a_second: float
    chain_prices_a_second: float
    stored_prices_a_second: float
    lookup_seconds: float  # of Redis's, for each of those
    latencies: dict[str, Latencies]  # by what the workers were doing
    jobs_a_second: dict[int, float]  # by the number of workers
    job: JobCost


def _calibrations() -> Iterator[bytes]:
    """Heston fits to 100 quotes, each a little different, so that none is cached."""
    strikes, days, vols = heston.noisy_quotes()
    for count in itertools.count():
        quotes = {"right": "call", "strike": strikes, "expiry": days / 365, "implied_vol": vols + 1e-7 * count}
        yield post("/v1/calibrations", {"market": heston.MARKET, "model": {"type": "heston"}, "quotes": quotes})


def _queue_up(service, calibrations: Iterator[bytes], depth: float) -> None:
    """The workers are held meanwhile, or they would keep up with the API."""
    send(held := workers(service), signal.SIGSTOP)
    try:
        closed_loop(service.port, calibrations, round(depth))
    finally:
        send(held, signal.SIGCONT)


def _succeeded(service) -> float:
    return metric(service.client, "fairstrike_jobs_total", status="succeeded")


def _assert_saturated(service) -> None:
    assert metric(service.client, "fairstrike_queue_depth") > 0, "the workers ran out of jobs"
    assert metric(service.client, "fairstrike_jobs_total", status="failed") == 0


def _jobs_a_second(service, calibrations: Iterator[bytes], depth: int) -> float:
    """Workers emptying a queue that is already full, so that on a small machine they have its cores."""
    _queue_up(service, calibrations, depth)
    first, start = _succeeded(service), time.perf_counter()
    while time.perf_counter() - start < _THROUGHPUT_SECONDS and _succeeded(service) - first < depth / 2:
        time.sleep(0.25)
    rate = (_succeeded(service) - first) / (time.perf_counter() - start)
    _assert_saturated(service)
    return rate


def _redis_info(service) -> dict:
    with redis.from_url((service.data_dir / "redis.url").read_text()) as store:
        info = store.info("everything")
    return info | {"busy_seconds": info.get("eventloop_duration_sum", np.nan) / 1e6}


def _with_one_worker() -> tuple[float, JobCost]:
    calibrations = _calibrations()
    with live_service(workers=1, threads=1) as service:

        def totals() -> np.ndarray:
            until(lambda: time.sleep(0.1) or metric(service.client, "fairstrike_jobs_open") == 0)
            info, api_seconds = _redis_info(service), metric(service.client, "process_cpu_seconds_total")
            times = info["busy_seconds"], info["used_cpu_user"] + info["used_cpu_sys"]
            of_redis = *times, info["total_commands_processed"], info["used_memory"]
            return np.array([_succeeded(service), api_seconds, *of_redis])

        closed_loop(service.port, calibrations, 32)
        before = totals()
        rate = _jobs_a_second(service, calibrations, 600)
        jobs, *used = totals() - before
        return rate, JobCost(*(amount / jobs for amount in used))


def _peak(service, request: bytes, count: int) -> float:
    return count / min(closed_loop(service.port, itertools.repeat(request), count) for _ in range(_PEAK_ROUNDS))


def _with_a_stored_model(service) -> tuple[float, float]:
    """Prices a second, and Redis's time for each."""
    service.client.put("/v1/parameter-sets/marks", json={"model": SIMPLE_PRICE["model"]}).raise_for_status()
    request, count = post("/v1/price", SIMPLE_PRICE | {"model": {"type": "stored", "ref": "marks"}}), 1000
    before, peak, after = _redis_info(service), _peak(service, request, count), _redis_info(service)
    return peak, (after["busy_seconds"] - before["busy_seconds"]) / (_PEAK_ROUNDS * count)


def _latencies(service, saturate: Callable[[], object]) -> Latencies:
    """The peak is measured anew each time, with idle workers, since the machine's speed drifts."""
    rate = _peak(service, _PRICE, 4000) / 2
    saturate()
    time.sleep(_SETTLING_SECONDS)
    moments = np.random.default_rng(1).exponential(1 / rate, round(rate * _LATENCY_SECONDS)).cumsum()
    seconds = np.array(open_loop(service.port, _PRICE, moments.tolist()))
    _assert_saturated(service)
    return Latencies(rate, seconds)


def _while_saturated(service, jobs_a_worker: float) -> dict[str, Latencies]:
    """By what the workers are doing. `jobs_a_worker` is how many calibrations one does in a second."""
    count, simulations = len(workers(service)), []
    simulation = SIMPLE_PRICE | {"model": heston.MODEL, "method": {"type": "monte_carlo", "paths": 10**8}}

    def simulate() -> None:
        simulations.extend(service.client.post("/v1/price", json=simulation).json()["id"] for _ in range(count + 2))
        until(lambda: metric(service.client, "fairstrike_queue_depth") <= 2)
        time.sleep(_SETTLING_SECONDS)  # as long again, for the kernels to load

    simulating = _latencies(service, simulate)
    for job_id in reversed(simulations):
        service.client.delete(f"/v1/jobs/{job_id}")
    depth = count * jobs_a_worker * (_SETTLING_SECONDS + _LATENCY_SECONDS)
    calibrating = _latencies(service, lambda: _queue_up(service, _calibrations(), depth))
    return {"simulating": simulating, "calibrating": calibrating}


def measure() -> Figures:
    with_one, job = _with_one_worker()
    with live_service(workers=2) as service:
        options = {"right": "call", "strike": np.linspace(70, 130, _CHAIN_ROWS), "expiry": 1}
        chain = {"options": options, "market": SIMPLE_PRICE["market"], "model": SIMPLE_PRICE["model"]}
        chain_peak = _CHAIN_ROWS * _peak(service, post("/v1/price/chain", chain), 500)
        stored = _with_a_stored_model(service)
        with_two = _jobs_a_second(service, _calibrations(), 1000)
    with live_service(workers=None) as service:
        latencies = _while_saturated(service, with_one)
    peak = 2 * max(each.prices_a_second for each in latencies.values())
    with live_service(workers=None, worker_niceness=20) as service:
        latencies |= {f"{doing} at niceness 20": each for doing, each in _while_saturated(service, with_one).items()}
    return Figures(peak, chain_peak, *stored, latencies, {1: with_one, 2: with_two}, job)


def rows() -> Iterator[Row]:
    figures = measure()
    for doing, latencies in figures.latencies.items():
        yield Row(
            f"p99 of one price at half of peak, workers {doing}",
            "the most allowed",
            np.percentile(latencies.seconds, 99),
            MOST_P99_SECONDS,
            1,
            f"{latencies.prices_a_second:,.0f} a second; median {1e3 * np.median(latencies.seconds):.1f} ms",
            section=Section.SERVICE,
        )
    one, two = figures.jobs_a_second.values()
    rates = f"{two:.0f} and {one:.0f} a second"
    yield Row(
        "A calibration from a full queue, two workers",
        "one worker",
        1 / two,
        1 / one,
        None,
        rates,
        section=Section.CORES,
    )


if __name__ == "__main__":
    from benchmarks.sizing import rewrite_page

    if find_redis_program(None).name.startswith("Redis 7.0."):
        raise SystemExit("Redis 7.0 does not say how long it is busy. Put a later one, or Valkey, first on the PATH.")
    subprocess.run([*COMMAND, "compile"], cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
    print(rewrite_page(measure()))

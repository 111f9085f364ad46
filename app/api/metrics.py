"""Prometheus metrics. Jobs are counted in Redis, so they cover the workers of every machine."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

_BUCKETS = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
_METHODS = frozenset({"GET", "POST", "PUT", "DELETE"})
# Open jobs, ended jobs by status, and workers.
JobCounts = tuple[int, dict[str, int], int]


class Metrics(Collector):
    def __init__(self) -> None:
        self._jobs: JobCounts | None = None
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        labels = ("method", "route", "status")
        self._latency = Histogram(
            "fairstrike_http_request_seconds", "Time to answer.", labels, registry=self._registry, buckets=_BUCKETS
        )
        self._series: dict[tuple[str, str, int], Histogram] = {}

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """`route` is a template, never the client's own path, so that the number of series is bounded."""
        labels = method if method in _METHODS else "other", route, status
        if labels not in self._series:
            self._series[labels] = self._latency.labels(*labels)
        self._series[labels].observe(seconds)

    def render(self, jobs: JobCounts | None) -> bytes:
        self._jobs = jobs
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("fairstrike_redis_up", "Whether Redis answers.", self._jobs is not None)
        if self._jobs is not None:
            open_jobs, totals, workers = self._jobs
            yield GaugeMetricFamily("fairstrike_jobs_open", "Jobs queued or running.", open_jobs)
            yield GaugeMetricFamily("fairstrike_workers", "Workers seen in the last 10 seconds.", workers)
            ended = CounterMetricFamily("fairstrike_jobs", "Jobs that have ended.", labels=["status"])
            for status in ("succeeded", "failed", "cancelled"):
                ended.add_metric([status], totals.get(status, 0))
            yield ended

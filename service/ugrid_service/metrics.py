"""Prometheus metrics. Those about jobs come from the store, so every API process reports the same."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from ugrid_jobs import Store, StoreUnavailable
from ugrid_jobs.base import SECONDS_BUCKETS

from .memory import Budget


class Metrics(Collector):
    def __init__(self, store: Store, budget: Budget) -> None:
        self._store, self._budget = store, budget
        self._registry = registry = CollectorRegistry()
        self._requests = Counter("ugrid_http_requests", "Requests.", ["route", "status"], registry=registry)
        self._seconds = Histogram("ugrid_http_request_seconds", "Time to answer.", ["route"], registry=registry)
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("ugrid_request_memory_bytes", "Held for requests.", self._budget.held)
        try:
            totals, workers = self._store.totals(), self._store.workers()
        except StoreUnavailable:
            yield GaugeMetricFamily("ugrid_store_up", "Whether the store answers.", 0)
            return
        yield GaugeMetricFamily("ugrid_store_up", "Whether the store answers.", 1)
        yield GaugeMetricFamily("ugrid_stored_bytes", "Held or set aside for jobs.", totals.get("bytes", 0))
        yield CounterMetricFamily("ugrid_worker_deaths", "Runs whose worker died.", totals.get("recovered", 0))

        jobs = GaugeMetricFamily("ugrid_jobs", "Jobs that have not ended.", labels=["status"])
        ended = CounterMetricFamily("ugrid_jobs_ended", "Jobs that have ended.", labels=["status"])
        for status in ("queued", "running", "succeeded", "failed", "cancelled"):
            (jobs if status in ("queued", "running") else ended).add_metric([status], totals.get(status, 0))
        alive = GaugeMetricFamily("ugrid_workers", "Workers alive.", labels=["state"])
        for state in ("starting", "idle", "busy"):
            alive.add_metric([state], sum(worker.info.state == state for worker in workers))
        yield from (jobs, ended, alive)

        counts = accumulate(totals.get(f"seconds:{bound}", 0) for bound in SECONDS_BUCKETS)
        buckets = list(zip(map(floatToGoString, SECONDS_BUCKETS), counts, strict=True))
        yield HistogramMetricFamily("ugrid_solve_seconds", "Set-up plus solve.", buckets, totals.get("seconds", 0))

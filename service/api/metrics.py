"""Prometheus metrics, worked out when they are asked for. No series is kept for each tag or unit."""

from collections.abc import Iterable, Iterator

import numpy as np
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .auth.access import Viewer
from .schemas import status as view_status
from .schemas.diagnosis import StateCounts
from .schemas.tags import QUALITY_NAMES

_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics(Collector):
    def __init__(self, app: FastAPI) -> None:
        self._state = app.state
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._requests = Counter(
            "plcdiag_http_requests",
            "Requests answered.",
            ["method", "route", "status"],
            registry=self._registry,
        )
        self._seconds = Histogram(
            "plcdiag_http_request_seconds", "Time to the start of the answer.", registry=self._registry
        )

    def count_request(self, request: Request, status: int, seconds: float) -> None:
        # The route's name, never the path, so that callers cannot make up series.
        route = getattr(request.scope.get("route"), "name", None) or "other"
        self._requests.labels(request.method if request.method in _METHODS else "other", route, status).inc()
        self._seconds.observe(seconds)

    def router(self, is_open: bool) -> APIRouter:
        def open_metrics() -> Response:
            """In Prometheus's text format."""
            return Response(generate_latest(self._registry), media_type=_MEDIA_TYPE)

        def metrics(_: Viewer) -> Response:
            """In Prometheus's text format."""
            return open_metrics()

        router = APIRouter(tags=["Health"])
        router.get("/metrics", name="metrics", response_class=PlainTextResponse)(
            open_metrics if is_open else metrics
        )
        return router

    def collect(self) -> Iterator[Metric]:
        runtime = self._state.runtime
        live, storage = runtime.live(), runtime.store.health()
        timing, devices, loops = (
            live.timing,
            view_status.devices(live),
            view_status.loops(live),
        )
        for name, meaning, value in (
            ("scanning", "1 while scans arrive.", live.scanning),
            ("leading", "1 on the node that runs the plant, 0 on a standby.", live.leading),
            ("scan_late_p99_seconds", "How late scans start, over the last 1,000.", timing.late_p99_s),
            ("database_up", "1 while the database takes results.", storage.database_ok),
            ("disk_ok", "0 while the disk is full or failing.", storage.disk_ok),
            ("shedding", "1 while samples are not being stored.", storage.shedding),
            ("spool_bytes", "Size of the spool.", storage.spool_bytes),
            ("backlog_records", "Results that wait for the database.", storage.backlog),
            ("sensors_failed", "Sensors that are out.", sum(s.state == "failed" for s in live.sensors)),
            (
                "alarms_unacknowledged",
                "Alarms to acknowledge.",
                self._state.alarm_service.summary().unacknowledged,
            ),
            ("streams", "Open live streams.", self._state.streams),
        ):
            yield GaugeMetricFamily(f"plcdiag_{name}", meaning, value)
        for name, meaning, value in (
            ("scans", "Scans run.", timing.scans),
            ("scans_missed", "Scans skipped for being late.", timing.missed),
            ("records_lost", "Results that could be kept nowhere.", storage.lost),
        ):
            yield CounterMetricFamily(f"plcdiag_{name}", meaning, value)

        qualities = np.bincount(live.scan.quality[-1], minlength=len(QUALITY_NAMES)).tolist()
        yield _each("tags", "Tags of each quality.", "quality", zip(QUALITY_NAMES, qualities, strict=False))
        yield _each(
            "units", "Units in each state.", "state", StateCounts.of(runtime.diagnosis(evidence=False))
        )
        standing = self._state.alarm_service.summary().by_priority
        yield _each("alarms_standing", "Standing alarms.", "priority", standing.items())
        yield _each(
            "loop_writing", "1 while it writes.", "loop", ((each.loop, each.writing) for each in loops)
        )
        online = ((each.device, each.state == "online") for each in devices)
        yield _each("device_up", "1 while it answers.", "device", online)
        latencies = ((each.device, each.latency_s) for each in devices)
        yield _each("device_latency_seconds", "Time of its last poll.", "device", latencies)
        errors = ((each.device, each.errors) for each in devices)
        yield _each("device_errors", "Its failed requests.", "device", errors, CounterMetricFamily)


def _each(
    name: str,
    meaning: str,
    label: str,
    values: Iterable[tuple[str, float | None]],
    kind: type[GaugeMetricFamily | CounterMetricFamily] = GaugeMetricFamily,
) -> Metric:
    family = kind(f"plcdiag_{name}", meaning, labels=[label])
    for key, value in values:
        if value is not None:
            family.add_metric([key], value)
    return family

"""`/metrics` for Prometheus and `/health`, on loopback."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import accumulate

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from streamecg.errors import StreamEcgError
from streamecg.service.hub.statistics import LATENCY_BOUNDS, Statistics

_STALLED_SECONDS, _OVERLOADED_SECONDS = 3.0, 5.0
_GAUGES = {
    "streams": ("streams", "Streams in use."),
    "lag": ("lag_seconds", "How long the oldest unlabelled sample has waited."),
    "unread": ("unread_seconds", "How long the hub has had messages that it has yet to read."),
    "webhook_waiting": ("webhook_waiting", "Events that the webhook has yet to deliver."),
}
_COUNTERS = {
    "samples": "Samples stored, those of holes included.",
    "late_samples": "Samples stored after their place had been passed.",
    "repeats": "Packets dropped as repeats.",
    "holes": "Holes left by lost packets.",
    "events": "Events stored.",
    "recoveries": "Times that all streams resumed from their snapshots.",
}
_LABELLED_COUNTERS = {
    "refusals": ("code", "Messages refused."),
    "restarts": ("stage", "Stage processes restarted."),
}


class _HubCollector(Collector):
    def __init__(self, statistics: Statistics) -> None:
        self._statistics = statistics

    def collect(self) -> Iterator[Metric]:
        statistics = self._statistics
        for field, (name, meaning) in _GAUGES.items():
            yield GaugeMetricFamily(f"streamecg_{name}", meaning, getattr(statistics, field))
        for field, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"streamecg_{field}", meaning, getattr(statistics, field))
        for field, (label, meaning) in _LABELLED_COUNTERS.items():
            family = CounterMetricFamily(f"streamecg_{field}", meaning, labels=[label])
            for key, count in dict(getattr(statistics, field)).items():
                family.add_metric([key], count)
            yield family
        bounds = map(floatToGoString, LATENCY_BOUNDS)
        yield HistogramMetricFamily(
            "streamecg_latency_seconds",
            "From a packet's arrival until the stages return the events that it decided.",
            list(zip(bounds, accumulate(statistics.latency_counts), strict=True)),
            statistics.latency_sum,
        )


def _health(statistics: Statistics) -> tuple[int, bytes]:
    if statistics.store_failure:
        return 503, b"the store cannot be written\n"
    if time.monotonic() - statistics.stages_answered > _STALLED_SECONDS:
        return 503, b"the stages do not answer\n"
    if statistics.behind > _OVERLOADED_SECONDS:
        return 503, b"overloaded: %d s behind\n" % statistics.behind
    return 200, b"ok\n"


@contextmanager
def serve_metrics(statistics: Statistics, port: int) -> Iterator[int]:
    """Serve on a thread, and yield the port. For port 0 the system chooses one."""
    registry = CollectorRegistry()
    registry.register(_HubCollector(statistics))

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            status, body = 404, b"there are /metrics and /health\n"
            if self.path == "/metrics":
                status, body = 200, generate_latest(registry)
            elif self.path == "/health":
                status, body = _health(statistics)
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A line for each scrape would bury the hub's own."""

    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except OSError as error:
        raise StreamEcgError(f"cannot serve metrics on port {port}: {error.strerror}") from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()

"""A worker's state as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from streamecg.service.cluster.worker_health import WorkerHealth


def worker_metrics(health: WorkerHealth) -> Iterator[Metric]:
    yield GaugeMetricFamily("streamecg_partitions", "Partitions held.", health.partitions)
    yield GaugeMetricFamily("streamecg_streams", "Streams in use.", health.streams)
    meaning = "How long ago the worker last had nothing left to read."
    yield GaugeMetricFamily("streamecg_lag_seconds", meaning, health.lag)

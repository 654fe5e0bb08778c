"""What a standing hub has around it, whoever labels its streams: a store, a monitor, metrics."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

from streamecg.cli.monitor import scratch_store, start_web_monitor
from streamecg.errors import StreamEcgError
from streamecg.service.hub.loop import ListenConfig
from streamecg.service.processes import tune_garbage_collector
from streamecg.service.server import Pipeline
from streamecg.service.store.writer import Store
from streamecg.service.web.listener import listen

#: With no store, a subscriber can still catch up on this much.
_SECONDS_UNSTORED = 60
_log = logging.getLogger(__name__)


class Host:
    def __init__(
        self,
        stack: ExitStack,
        listen_config: ListenConfig,
        web: str | None,
        path: Path | None,
        retention_hours: float | None,
        fsync: bool = False,
    ) -> None:
        listen_config.security.check(listen_config.listen)
        self._stack, self._listener = stack, listen(web) if web else None
        seconds = None if retention_hours is None else 3600 * retention_hours
        self._path = path or (scratch_store(stack) if web else None)
        store = Store(self._path, seconds if path else _SECONDS_UNSTORED, fsync)
        self.store = stack.enter_context(closing(store))

    def serve(self, pipeline: Pipeline, model: str, key: Path | None, metrics: int | None) -> None:
        """Runs until the process is ended."""
        hub = pipeline.hub
        if metrics is not None:
            try:
                from streamecg.service.hub.metrics import serve_metrics
            except ImportError as error:
                raise StreamEcgError("--metrics needs the extra `metrics`") from error
            port = self._stack.enter_context(serve_metrics(hub.statistics, metrics))
            _log.info("metrics on http://127.0.0.1:%d/metrics", port, extra={"port": port})
        if self._listener and self._path:
            pipeline.watch(
                start_web_monitor(self._stack, self._listener, self._path, hub.address, model, key)
            )
        tune_garbage_collector()
        while not hub.is_ready:
            pipeline.cycle()
        _log.info("serving on %s", hub.address, extra={"address": hub.address})
        while True:
            pipeline.cycle()

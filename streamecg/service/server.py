"""Starts a hub together with its store, stage processes, metrics and web monitor."""

import logging
import tempfile
import time
from contextlib import ExitStack, closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, NoReturn

from streamecg.alarm_limits import AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.models import load_model
from streamecg.protocol.sockets import Security, Sockets
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.work import STAGES
from streamecg.service.health import log_problems
from streamecg.service.hub.backend import Backend
from streamecg.service.hub.loop import Hub, ListenConfig
from streamecg.service.hub.posting import Endpoint, check_url, load_secret
from streamecg.service.hub.streams import StoredStream
from streamecg.service.hub.webhook import Webhook
from streamecg.service.pipeline.backend import PipelineBackend
from streamecg.service.processes import (
    Child,
    allow_many_connections,
    can_inherit_sockets,
    private_addresses,
    tune_garbage_collector,
)
from streamecg.service.store.webhook_kinds import DEFAULT_KINDS, parse_kinds
from streamecg.service.store.writer import Store
from streamecg.service.web.access import parse_origins, token_folder
from streamecg.service.web.listener import TOKEN_VARIABLE, Listener, listen

_CHECK_SECONDS = 0.02
_log = logging.getLogger(__name__)


class ServerConfig(NamedTuple):
    """With no `listen` the address is private, and with no `store` nothing outlasts the server."""

    model: str
    listen: ListenConfig | None
    store: Path | None
    retention_seconds: float | None
    web: str | None
    metrics_port: int | None = None
    #: The file of the hub's secret key, which the web monitor uses to send labels.
    key: Path | None = None
    fsync: bool = False
    webhook: str | None = None
    origins: list[str] | None = None
    tokens: Path | None = None
    webhook_kinds: str | None = None


class Server:
    """Everything that the server opens or starts is closed or ended together with `stack`."""

    def __init__(self, stack: ExitStack, config: ServerConfig) -> None:
        self._stack, self._config, self._path = stack, config, config.store
        if config.listen:
            config.listen.security.check(config.listen.address)
        self._webhook = None
        if config.webhook:
            check_url(config.webhook)
            kinds = parse_kinds(
                DEFAULT_KINDS if config.webhook_kinds is None else config.webhook_kinds
            )
            self._webhook = Webhook(Endpoint(config.webhook, load_secret(config.store)), kinds)
        elif config.webhook_kinds:
            raise StreamEcgError("--webhook-kinds needs --webhook")
        if not config.web and (config.origins or config.tokens):
            raise StreamEcgError("--origin and --tokens need --web")
        token_folder(config.tokens)  # a bad folder fails here, and not in a child process
        self._origins = parse_origins(config.origins)
        self._listener = listen(config.web, bool(config.tokens)) if config.web else None
        if self._listener and not self._path:  # the web monitor can only read a file
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamecg-"))
            self._path = Path(folder, "store.db")
        store = Store(self._path, config.retention_seconds, config.fsync)
        self._store = stack.enter_context(closing(store))
        self.sockets = stack.enter_context(closing(Sockets()))
        self._children: list[Child] = []
        self._next_check = 0.0

    def start_hub(self, backend: Backend) -> None:
        """Start a hub, with its metrics and web monitor. `backend` labels the hub's streams."""
        public = self._config.listen or ListenConfig(self._private_addresses(1)[0], Security())
        self.hub = Hub(self.sockets, self._store, public, backend, self._webhook)
        statistics = self.hub.statistics
        if (port := self._config.metrics_port) is not None:
            from streamecg.service.hub.metrics import hub_metrics  # both need the extra `metrics`
            from streamecg.service.metrics import serve_metrics

            metrics = partial(hub_metrics, statistics)
            self._stack.enter_context(serve_metrics(port, statistics, metrics))
        if self._listener:
            self._start_web_monitor(self._listener)

    def start_pipeline(self, alarms: AlarmLimits, stage_sets: int) -> None:
        """Start a hub, and each of its stages in a child process."""
        model = self._config.model
        config = PipelineConfig(load_model(model), alarms)
        results, *inlets = self._private_addresses(1 + stage_sets * len(STAGES))
        segmenters = inlets[:stage_sets]
        self.start_hub(PipelineBackend(self.sockets, segmenters, results, Security(), config))
        for first in range(stage_sets):
            links = pairwise([*inlets[first::stage_sets], results])
            for name, (inlet, onward) in zip(STAGES, links, strict=True):
                arguments = ["serve", "--stage", name, "--listen", inlet, "--next", onward]
                self._supervise(Child(name, [*arguments, f"--model={model}"]))

    def cycle(self) -> list[tuple[StoredStream, EventDict]]:
        """Restart any child that has died, and run one cycle of the hub."""
        if time.monotonic() >= self._next_check:
            self._next_check = time.monotonic() + _CHECK_SECONDS
            for child in self._children:
                if child.check(self.hub.statistics.restarts) is not None:
                    raise StreamEcgError(f"the {child.name} cannot run")
        return self.hub.cycle()

    def serve_forever(self) -> NoReturn:
        self._stack.enter_context(log_problems(self.hub.statistics))
        allow_many_connections()
        tune_garbage_collector()
        while not self.hub.is_ready:
            self.cycle()
        _log.info("serving on %s", self.hub.address, extra={"address": self.hub.address})
        while True:
            self.cycle()

    def _private_addresses(self, count: int) -> list[str]:
        return self._stack.enter_context(private_addresses(count))

    def _supervise(self, child: Child) -> None:
        self._children.append(child)
        self._stack.callback(child.stop)

    def _start_web_monitor(self, listener: Listener) -> None:
        self._stack.enter_context(listener.socket)
        hub = self.hub.address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
        flags, key = [f"--address={hub}", f"--model={self._config.model}"], self._config.key
        flags += [f"--key={key}", f"--server-key={key}"] if key else ["--insecure"]
        flags += [f"--origin={origin}" for origin in self._origins]
        flags += [f"--tokens={self._config.tokens}"] if self._config.tokens else []
        listener.announce(self._path)
        # While this process keeps the socket open, a browser waits for a monitor that is starting.
        inherited = [listener.socket.fileno()] if can_inherit_sockets() else []
        if inherited:
            flags.append(f"--socket={inherited[0]}")
        else:
            flags.append("--web=[{}]:{}".format(*listener.socket.getsockname()))
            listener.socket.close()
        arguments, token = ["monitor", *flags, "--", str(self._path)], listener.token or ""
        self._supervise(
            Child("monitor", arguments, environment={TOKEN_VARIABLE: token}, inherits=inherited)
        )


def serve_pipeline(config: ServerConfig, alarms: AlarmLimits, stage_sets: int) -> None:
    """Run a hub and its stages until the process is ended."""
    with ExitStack() as stack:
        server = Server(stack, config)
        server.start_pipeline(alarms, stage_sets)
        server.serve_forever()


def serve_hub(
    config: ServerConfig, alarms: AlarmLimits, segmenter: str, results: str, security: Security
) -> None:
    """Run a hub for stages that were started separately, until the process is ended."""
    pipeline = PipelineConfig(load_model(config.model), alarms)
    with ExitStack() as stack:
        server = Server(stack, config)
        server.start_hub(PipelineBackend(server.sockets, [segmenter], results, security, pipeline))
        _log.info("waiting for the stages")
        server.serve_forever()

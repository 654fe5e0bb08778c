"""`streamecg cluster`"""

import asyncio
import json
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamecg.bench.cluster.selftest import run_selftest
from streamecg.cli import console, options
from streamecg.cli.compiling import compile_kernels
from streamecg.cli.options import option
from streamecg.errors import StreamEcgError
from streamecg.models import load_model
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.sockets import Security
from streamecg.service.cluster.bridge import serve_bridge
from streamecg.service.cluster.connection import NatsConfig, connect
from streamecg.service.cluster.resources import LogConfig, join
from streamecg.service.cluster.worker import work
from streamecg.service.cluster.worker_health import WorkerHealth
from streamecg.service.config import PipelineConfig
from streamecg.service.health import log_problems
from streamecg.service.hub.loop import ListenConfig
from streamecg.service.server import ServerConfig
from streamecg.utils.version import made_by

FAILED = 1
_LOCAL_SERVER = "nats://127.0.0.1:4222"
Servers = Annotated[
    str, option("--nats nats://HOST:PORT,...", "The NATS servers.", envvar="STREAMECG_NATS")
]
Authority = Annotated[Path | None, option("--tls-ca FILE", "Use TLS, and trust this CA.")]
Certificate = Annotated[
    Path | None, option("--tls-cert FILE", "A client certificate with its key.")
]

cluster = typer.Typer(rich_markup_mode=None)


@cluster.command()
def init(
    servers: Servers = _LOCAL_SERVER,
    partitions: Annotated[
        int, option("--partitions N", "Use several for each worker.", min=1, max=4096)
    ] = 32,
    retention: Annotated[
        float, option("--retention HOURS", "How long data is kept.", min=0.1, max=1e5)
    ] = 24,
    replicas: Annotated[
        int | None, option("--replicas N", "By default 3, or 1 on a single server.", min=1, max=5)
    ] = None,
    ca: Authority = None,
    certificate: Certificate = None,
    insecure: options.Insecure = False,
) -> None:
    """Create the cluster's log with other settings than the defaults. Run it before any worker."""
    wanted = LogConfig(partitions, retention, replicas)

    async def make() -> LogConfig:
        async with connect(NatsConfig(servers, ca, certificate, insecure)) as client:
            return (await join(client, wanted)).log_config

    found = asyncio.run(make())
    facts = f"{found.partitions} partitions, {found.hours:g} hours and {found.replicas} replicas"
    if (
        found.partitions != partitions
        or abs(found.hours - retention) > 1e-3
        or replicas not in (None, found.replicas)
    ):
        raise StreamEcgError(f"the log exists already, with {facts}")
    print(f"the log has {facts}")


@cluster.command()
def worker(
    servers: Servers = _LOCAL_SERVER,
    model: options.ModelName = "default",
    alarms: options.Alarms = None,
    idle: options.Idle = 60,
    ca: Authority = None,
    certificate: Certificate = None,
    insecure: options.Insecure = False,
    metrics: options.Metrics = None,
    log_json: options.LogJson = False,
) -> None:
    """Label a share of the streams. Start one worker for each core."""
    if log_json:
        console.set_up_logging(as_json=True)
    config = PipelineConfig(load_model(model), options.parse_alarms(alarms))
    compile_kernels()
    with ExitStack() as stack:
        stack.enter_context(log_problems(health := WorkerHealth()))
        if metrics is not None:
            from streamecg.service.cluster.metrics import worker_metrics  # needs the extra
            from streamecg.service.metrics import serve_metrics

            stack.enter_context(serve_metrics(metrics, health, partial(worker_metrics, health)))
        asyncio.run(work(NatsConfig(servers, ca, certificate, insecure), config, idle, health))


@cluster.command()
def bridge(
    servers: Servers = _LOCAL_SERVER,
    listen: options.Listen = None,
    store: options.Store = Path("streamecg-bridge.db"),
    retention: options.Retention = None,
    web: options.Web = None,
    origins: options.Origins = None,
    tokens: options.Tokens = None,
    webhook: options.Webhook = None,
    webhook_kinds: options.WebhookKinds = None,
    model: options.ModelName = "default",
    alarms: options.Alarms = None,
    idle: options.Idle = 60,
    max_streams: options.MaxStreams = 10_000,
    key: options.Key = None,
    allow: options.Allow = None,
    ca: Authority = None,
    certificate: Certificate = None,
    insecure: options.Insecure = False,
    metrics: options.Metrics = None,
    log_json: options.LogJson = False,
) -> None:
    """Serve gateways as `serve` does, and keep a store of the cluster's streams."""
    if log_json:
        console.set_up_logging(as_json=True)
    security = Security.for_server(key, allow, insecure)
    public = ListenConfig(listen or DEFAULT_ADDRESS, security, idle, max_streams)
    config = ServerConfig(
        model,
        public,
        store,
        options.in_seconds(retention),
        web,
        metrics_port=metrics,
        key=key,
        webhook=webhook,
        origins=origins,
        tokens=tokens,
        webhook_kinds=webhook_kinds,
    )
    compile_kernels()
    nats_config = NatsConfig(servers, ca, certificate, insecure)
    serve_bridge(config, nats_config, options.parse_alarms(alarms))


@cluster.command()
def selftest(as_json: options.Json = False) -> None:
    """Start a cluster on loopback, kill a worker and a server, and check every event."""
    compile_kernels()
    result = run_selftest() | made_by("default")
    summary = (
        "{beats} beats in {streams} streams, {kills} kills: {lost} lost, {duplicated} duplicated; "
        "longest takeover {takeover_s} s"
    )
    print(json.dumps(result) if as_json else summary.format(**result))
    if not result["passed"]:
        console.report("some events were missing, repeated or wrong")
        raise typer.Exit(FAILED)

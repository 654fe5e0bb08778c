"""`streamecg serve`"""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.cli import console, options
from streamecg.errors import StreamEcgError
from streamecg.wire import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from streamecg.pipeline.hub import Hub

#: With no store, a subscriber can still catch up on this much.
_SECONDS_IN_MEMORY = 60
_log = logging.getLogger(__name__)


class Stage(StrEnum):
    HUB = "hub"
    SEGMENTER = "segmenter"
    PROJECTOR = "projector"
    CLASSIFIER = "classifier"


#: Where each stage listens for the one before it. The hub's is for the classifier's results.
_PORTS = {Stage.SEGMENTER: 5591, Stage.PROJECTOR: 5592, Stage.CLASSIFIER: 5593, Stage.HUB: 5594}
_FOLLOWING = dict(zip(Stage, [*list(Stage)[1:], Stage.HUB], strict=True))


def _default_address(stage: Stage) -> str:
    return f"tcp://127.0.0.1:{_PORTS[stage]}"


def _watch(hub: "Hub", port: int, stack: ExitStack) -> None:
    try:
        from streamecg.pipeline.metrics import serve_metrics
    except ImportError as error:
        raise StreamEcgError("--metrics needs the extra `metrics`") from error
    port = stack.enter_context(serve_metrics(hub.statistics, port))
    _log.info("metrics on http://127.0.0.1:%d/metrics", port, extra={"port": port})


def _keep_serving(hub: "Hub", cycle: Callable[[], object]) -> None:
    while not hub.is_ready:
        cycle()
    _log.info("serving on %s", hub.address, extra={"address": hub.address})
    while True:
        cycle()


def serve(
    listen: Annotated[
        str | None,
        typer.Option(metavar="tcp://HOST:PORT", help=f"[default: {DEFAULT_ADDRESS}]"),
    ] = None,
    model: options.ModelName = "default",
    store: Annotated[Path, typer.Option(metavar="FILE", help="The store.")] = Path("streamecg.db"),
    no_store: Annotated[
        bool, typer.Option("--no-store", help="Keep only the last minute, in memory.")
    ] = False,
    retention: Annotated[
        float | None,
        typer.Option(metavar="HOURS", min=0, help="Delete what is older.  [default: keep all]"),
    ] = None,
    fsync: Annotated[
        bool, typer.Option("--fsync", help="Acknowledge only what would survive a power cut.")
    ] = False,
    idle: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Flush a stream silent this long.")
    ] = 60,
    max_streams: Annotated[int, typer.Option(metavar="N", min=1, help="Refuse more.")] = 10_000,
    workers: options.Workers = 1,
    key: options.Key = None,
    allow: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The .key files of the allowed clients.")
    ] = None,
    insecure: options.Insecure = False,
    metrics: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=0, max=65535, help="Serve /metrics and /health on loopback."
        ),
    ] = None,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log lines of JSON.")] = False,
    stage: Annotated[Stage | None, typer.Option(help="Run only this part.")] = None,
    onward: Annotated[
        str | None, typer.Option("--next", metavar="ADDRESS", help="With --stage: the next stage.")
    ] = None,
    results: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="With --stage hub: where the classifier sends to."),
    ] = None,
) -> None:
    """Run a standing pipeline for gateways, or one stage of it."""
    if log_json:
        console.set_up_logging(as_json=True)
    if (onward and not stage) or (results and stage != Stage.HUB):
        raise StreamEcgError("--next goes with --stage, and --results with --stage hub")
    if stage and workers > 1:
        raise StreamEcgError("--workers starts its own stages, so it does not go with --stage")
    from streamecg.models import load_model
    from streamecg.pipeline.worker import maker_of, quieten_collector, serve_stage
    from streamecg.wire.sockets import Security, Sockets

    links = Security.for_stage(key, insecure)
    onward = onward or _default_address(_FOLLOWING[stage or Stage.HUB])
    if stage and stage != Stage.HUB:
        serve_stage(stage, load_model(model), listen or _default_address(stage), onward, links)
        return

    from streamecg.pipeline.assembly import assemble
    from streamecg.pipeline.hub import Hub, HubSettings, Limits
    from streamecg.store.writer import Store

    listen, security = listen or DEFAULT_ADDRESS, Security.for_server(key, allow, insecure)
    security.check(listen)
    maker, limits = maker_of(load_model(model)), Limits(idle, max_streams)
    seconds = None if retention is None else 3600 * retention
    with ExitStack() as stack:
        kept = Store(None, _SECONDS_IN_MEMORY) if no_store else Store(store, seconds, fsync)
        stack.callback(kept.close)
        cycle: Callable[[], object]
        if stage:
            results = results or _default_address(Stage.HUB)
            settings = HubSettings(listen, security, [onward], results, links, maker, limits)
            hub = Hub(stack.enter_context(closing(Sockets())), kept, settings)
            cycle = hub.cycle
            _log.info("waiting for the stages")
        else:
            console.announce_compiling()
            pipeline = stack.enter_context(assemble(model, kept, listen, security, limits, workers))
            hub, cycle = pipeline.hub, pipeline.cycle
        if metrics is not None:
            _watch(hub, metrics, stack)
        quieten_collector()
        _keep_serving(hub, cycle)

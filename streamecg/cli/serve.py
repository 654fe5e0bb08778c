"""`streamecg serve`"""

import logging
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli import console, options
from streamecg.errors import StreamEcgError
from streamecg.protocol import DEFAULT_ADDRESS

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


def serve(
    listen: options.Listen = None,
    model: options.ModelName = "default",
    store: options.Store = Path("streamecg.db"),
    no_store: Annotated[
        bool,
        typer.Option("--no-store", help="Keep only the last minute, and nothing after the end."),
    ] = False,
    retention: options.Retention = None,
    fsync: Annotated[
        bool, typer.Option("--fsync", help="Acknowledge only what would survive a power cut.")
    ] = False,
    web: options.Web = None,
    alarms: options.Alarms = None,
    idle: options.Idle = 60,
    max_streams: options.MaxStreams = 10_000,
    workers: options.Workers = 1,
    key: options.Key = None,
    allow: options.Allow = None,
    insecure: options.Insecure = False,
    metrics: options.Metrics = None,
    log_json: options.LogJson = False,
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
    from streamecg.protocol.sockets import Security, Sockets
    from streamecg.service.pipeline.stage_process import serve_stage

    links, limits = Security.for_stage(key, insecure), options.parse_alarms(alarms)
    onward = onward or _default_address(_FOLLOWING[stage or Stage.HUB])
    if stage and stage != Stage.HUB:
        if web or alarms:
            raise StreamEcgError("--web and --alarm are for the hub")
        serve_stage(stage, load_model(model), listen or _default_address(stage), onward, links)
        return

    from streamecg.service.config import PipelineConfig
    from streamecg.service.hosting import Host
    from streamecg.service.hub.loop import Hub, Limits, ListenConfig
    from streamecg.service.pipeline.backend import PipelineConnector
    from streamecg.service.server import Pipeline, assemble

    security = Security.for_server(key, allow, insecure)
    listen_config = ListenConfig(listen or DEFAULT_ADDRESS, security, Limits(idle, max_streams))
    config = PipelineConfig(load_model(model), limits)
    with ExitStack() as stack:
        host = Host(stack, listen_config, web, None if no_store else store, retention, fsync)
        if stage:
            sockets = stack.enter_context(closing(Sockets()))
            stages = PipelineConnector(
                sockets, [onward], results or _default_address(stage), links, config
            )
            pipeline = Pipeline(Hub(sockets, host.store, listen_config, stages), [])
            _log.info("waiting for the stages")
        else:
            console.announce_compiling()
            pipeline = stack.enter_context(
                assemble(model, limits, host.store, listen_config, workers)
            )
        host.serve(pipeline, model, key, metrics)

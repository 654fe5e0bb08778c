"""`streamecg serve`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from streamecg.cli import console, options
from streamecg.cli.compiling import compile_kernels
from streamecg.cli.options import option
from streamecg.errors import StreamEcgError
from streamecg.models import load_model
from streamecg.protocol import DEFAULT_ADDRESS
from streamecg.protocol.sockets import Security
from streamecg.service.hub.loop import ListenConfig
from streamecg.service.pipeline.stage_process import serve_stage
from streamecg.service.server import ServerConfig, serve_hub, serve_pipeline

#: With no store, a subscriber can still catch up on this many seconds of events.
_SECONDS_WITHOUT_STORE = 60


class Stage(StrEnum):
    HUB = "hub"
    SEGMENTER = "segmenter"
    PROJECTOR = "projector"
    CLASSIFIER = "classifier"


#: The port where each stage listens for the one before it. The hub listens for the classifier.
_PORTS = {Stage.SEGMENTER: 5591, Stage.PROJECTOR: 5592, Stage.CLASSIFIER: 5593, Stage.HUB: 5594}
_FOLLOWING = dict(zip(Stage, [*list(Stage)[1:], Stage.HUB], strict=True))


def _default_address(stage: Stage) -> str:
    return f"tcp://127.0.0.1:{_PORTS[stage]}"


def serve(
    listen: options.Listen = None,
    model: options.ModelName = "default",
    store: options.Store = Path("streamecg.db"),
    no_store: Annotated[
        bool, option("--no-store", "Keep only the last minute, in memory.")
    ] = False,
    retention: options.Retention = None,
    fsync: Annotated[
        bool, option("--fsync", "Acknowledge only what would survive a power cut.")
    ] = False,
    web: options.Web = None,
    origins: options.Origins = None,
    tokens: options.Tokens = None,
    webhook: options.Webhook = None,
    webhook_kinds: options.WebhookKinds = None,
    alarms: options.Alarms = None,
    idle: options.Idle = 60,
    max_streams: options.MaxStreams = 10_000,
    workers: options.Workers = 1,
    key: options.Key = None,
    allow: options.Allow = None,
    insecure: options.Insecure = False,
    metrics: options.Metrics = None,
    log_json: options.LogJson = False,
    stage: Annotated[
        Stage | None, option("--stage", "Run only the hub, or only one stage.")
    ] = None,
    onward: Annotated[
        str | None, option("--next ADDRESS", "The address of the next stage.")
    ] = None,
    results: Annotated[
        str | None, option("--results ADDRESS", "Where the hub listens for the classifier.")
    ] = None,
) -> None:
    if log_json:
        console.set_up_logging(as_json=True)
    if (onward and not stage) or (results and stage != Stage.HUB):
        raise StreamEcgError("--next needs --stage, and --results needs --stage hub")
    if stage and workers > 1:
        raise StreamEcgError("--workers starts its own stages, so it cannot be used with --stage")
    links, limits = Security.for_stage(key, insecure), options.parse_alarms(alarms)
    onward = onward or _default_address(_FOLLOWING[stage or Stage.HUB])
    if stage and stage != Stage.HUB:
        if web or webhook or webhook_kinds or alarms:
            raise StreamEcgError(
                "--web, --webhook and --alarm are for the hub, and not for a stage"
            )
        serve_stage(stage, load_model(model), listen or _default_address(stage), onward, links)
        return
    security = Security.for_server(key, allow, insecure)
    public = ListenConfig(listen or DEFAULT_ADDRESS, security, idle, max_streams)
    seconds = _SECONDS_WITHOUT_STORE if no_store else options.in_seconds(retention)
    config = ServerConfig(
        model,
        public,
        None if no_store else store,
        seconds,
        web,
        metrics_port=metrics,
        key=key,
        fsync=fsync,
        webhook=webhook,
        origins=origins,
        tokens=tokens,
        webhook_kinds=webhook_kinds,
    )
    load_model(model)  # a bad model must not leave a new store behind
    if stage:
        serve_hub(config, limits, onward, results or _default_address(stage), links)
    else:
        compile_kernels()
        serve_pipeline(config, limits, workers)

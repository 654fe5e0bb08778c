"""`streamecg run` and `streamecg demo`"""

import logging
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamecg.analysis.summary import StreamSummary
from streamecg.cli import console, options
from streamecg.cli.event_text import print_events, summarise
from streamecg.cli.monitor import DEFAULT_PORT, scratch_store, start_web_monitor
from streamecg.cli.replay import replay
from streamecg.errors import StreamEcgError
from streamecg.events import EventDict
from streamecg.service.web.listener import listen

if TYPE_CHECKING:
    from streamecg.service.processes import Child
    from streamecg.service.server import Pipeline

_log = logging.getLogger(__name__)


def _follow(
    pipeline: "Pipeline",
    replayer: "Child",
    session: str,
    summaries: dict[str, StreamSummary],
    show: Callable[[list[EventDict]], None],
) -> int:
    """Until the replayer ends, which it does once all its events are out. Returns its exit code."""
    statistics = pipeline.hub.statistics
    while (code := replayer.check(statistics.restarts)) is None:
        events: list[EventDict] = []
        for stream, new in pipeline.cycle():
            if stream.row.request.session == session:  # not one left in the store by another run
                events += new
                summaries[stream.name] = stream.row.summary
        if statistics.store_failure:
            raise StreamEcgError(f"the store cannot be written: {statistics.store_failure}")
        show(events)
    return code


def _summarise(summaries: dict[str, StreamSummary], pipeline: "Pipeline") -> None:
    for name, summary in summaries.items():
        summarise(name, summary)
    if latency := pipeline.hub.statistics.describe_latency():
        _log.info("%s", latency)


def run(
    sources: options.Sources,
    speed: options.Speed = "1",
    jsonl: options.JsonLines = False,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
    store: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the samples and events in this store.")
    ] = None,
    web: options.Web = None,
    alarms: options.Alarms = None,
    workers: options.Workers = 1,
) -> None:
    """Replay recordings through the pipeline and label them live."""
    options.parse_speed(speed)
    limits = options.parse_alarms(alarms)
    from streamecg.models import load_model
    from streamecg.service.processes import Child
    from streamecg.service.server import assemble
    from streamecg.service.store.writer import Store

    load_model(model)
    listener = listen(web) if web else None
    console.announce_compiling()
    # Streams opening and closing are news only to someone who runs `serve`.
    logging.getLogger("streamecg.service.hub.intake").setLevel(logging.WARNING)
    logging.getLogger("streamecg.service.hub.loop").setLevel(
        logging.ERROR
    )  # the replayer tells of refusals
    session = uuid.uuid4().hex
    summaries: dict[str, StreamSummary] = {}
    with ExitStack() as stack:
        store = store or (scratch_store(stack) if listener else None)
        kept = stack.enter_context(closing(Store(store, retention=None if store else 0)))
        pipeline = stack.enter_context(assemble(model, limits, kept, None, workers))
        if listener and store:
            pipeline.watch(start_web_monitor(stack, listener, store, pipeline.hub.address, model))
        pipeline.hub.release_names()
        given = {"address": pipeline.hub.address, "session": session, "speed": speed}
        chosen = {"leads": leads, "fs": fs}
        flags = [
            f"--{name}={value}" for name, value in (given | chosen).items() if value is not None
        ]
        replayer = Child("replayer", ["replayer", *flags, "--", *sources], "-" in sources)
        stack.callback(replayer.stop)
        stack.callback(_summarise, summaries, pipeline)
        show: Callable[[list[EventDict]], None] = partial(print_events, jsonl=jsonl)
        if sys.stdout.isatty() and not jsonl:
            from streamecg.cli.live_view import LiveView

            show = stack.enter_context(LiveView(summaries, pipeline.hub.statistics)).show
        raise typer.Exit(_follow(pipeline, replayer, session, summaries, show))


def _usual_port_if_free() -> str:
    try:
        listen(DEFAULT_PORT).socket.close()
    except StreamEcgError:
        return "0"
    return DEFAULT_PORT


def demo(
    speed: options.Speed = "1",
    jsonl: options.JsonLines = False,
    web: options.Web = None,
    address: Annotated[
        str | None,
        typer.Option(metavar="tcp://HOST:PORT", help="Only send the ECG, to a standing pipeline."),
    ] = None,
    insecure: options.Insecure = False,
) -> None:
    """Run the whole pipeline and its monitor on an ECG that needs no download."""
    options.parse_speed(speed)
    import numpy as np

    try:
        from sleepecg import get_toy_ecg

        (signal, fs), name = get_toy_ecg(), "208"
        _log.info("playing 5 minutes of MIT-BIH record 208 (PhysioNet), which was in training")
    except ImportError:
        from streamecg.datasets.synthetic import synthesize

        fs, name = 360, "synthetic"
        signal, _ = synthesize(300, fs, leads=1)
        _log.info("playing a synthetic ECG; install the extra `demo` for a real one")
    _log.info("research software, not a medical device")
    with tempfile.TemporaryDirectory(prefix="streamecg-") as folder:
        path = Path(folder, f"{name}.csv")
        np.savetxt(path, signal, "%.4f", header="MLII (mV)", comments="")
        if address:
            replay([str(path)], address, speed, fs=fs, insecure=insecure)
        else:
            run([str(path)], speed, jsonl, fs=fs, web=web or _usual_port_if_free())

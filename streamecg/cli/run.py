"""`streamecg run`"""

import logging
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli import options, replay_options
from streamecg.cli.compiling import compile_kernels
from streamecg.cli.event_text import print_events, summarise
from streamecg.cli.live_view import LiveView
from streamecg.cli.options import option
from streamecg.cli.pause_key import pause_key
from streamecg.datasets.sources import is_live
from streamecg.event_dicts import EventDict
from streamecg.io.lsl.markers import MarkerOutlet
from streamecg.models import load_model
from streamecg.scoring.running import describe
from streamecg.service.local_replay import LocalReplay
from streamecg.service.server import ServerConfig

_log = logging.getLogger(__name__)


def _summarise(replay: LocalReplay) -> None:
    for name, summary in replay.summaries.items():
        summarise(name, summary)
        if score := replay.scores.get(name):
            _log.info("%s: %s", name, describe(score.confusion(replay.exit_code is not None)))
    if latency := replay.statistics.describe_latency():
        _log.info("%s", latency)


def run(
    sources: replay_options.Sources,
    speed: options.Speed = "1",
    jsonl: options.JsonLines = False,
    model: options.ModelName = "default",
    leads: options.Leads = None,
    fs: options.Rate = None,
    store: Annotated[
        Path | None, option("--store FILE", "Keep samples and events in this file.")
    ] = None,
    web: options.Web = None,
    alarms: options.Alarms = None,
    workers: options.Workers = 1,
    waves: options.Waves = False,
    hrv: options.Hrv = False,
    hrv_window: options.HrvWindow = None,
    start: replay_options.From = 0,
    stop: replay_options.To = None,
    loop: replay_options.Loop = False,
    name: replay_options.Name = None,
    copies: replay_options.Copies = 1,
    reference: replay_options.Reference = False,
    jitter: replay_options.Jitter = 0,
    loss: replay_options.Loss = 0,
    offline: replay_options.Offline = None,
    seed: options.Seed = 0,
    lsl_out: options.LslOut = False,
) -> None:
    faults = replay_options.faults_of(jitter, loss, offline)
    window = options.parse_hrv(hrv, hrv_window)
    plan = replay_options.plan_of(
        speed, waves, (start, stop), loop, name, copies, reference, faults, seed, window
    )
    limits = options.parse_alarms(alarms)
    load_model(model)  # a bad model must not leave a new store behind
    compile_kernels()
    config = ServerConfig(model, None, store, None if store or web else 0, web)
    given = {"leads": leads, "fs": fs}
    flags = [f"--{flag}={value}" for flag, value in given.items() if value is not None]
    flags += replay_options.flags_of(plan)
    with ExitStack() as stack:
        markers = stack.enter_context(closing(MarkerOutlet(sources))) if lsl_out else None
        replay = LocalReplay(stack, config, limits, workers, sources, flags, reference)
        keys = stack.enter_context(pause_key(is_wanted=not any(map(is_live, sources))))
        stack.callback(_summarise, replay)
        show: Callable[[list[EventDict]], None] = partial(print_events, jsonl=jsonl)
        if sys.stdout.isatty() and not jsonl:
            show = stack.enter_context(LiveView(replay, can_pause=bool(keys))).show
        for events in replay.cycles():
            if markers:
                markers.publish(events)
            show(events)
            if keys:
                replay.pause(keys.is_paused())
    raise typer.Exit(replay.exit_code or 0)

"""`streamecg replay`"""

import uuid
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from streamecg.cli import console, options, replay_options
from streamecg.cli.pause_key import pause_key
from streamecg.datasets.sources import ReplayBatch, is_live
from streamecg.protocol import DEFAULT_ADDRESS, replayer
from streamecg.protocol.connection import Connection
from streamecg.protocol.sockets import Security


def replay(
    sources: replay_options.Sources,
    address: options.Address = DEFAULT_ADDRESS,
    speed: options.Speed = "1",
    leads: options.Leads = None,
    fs: options.Rate = None,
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
    timeout: options.Timeout = 60,
    key: options.Key = None,
    server_key: options.ServerKey = None,
    insecure: options.Insecure = False,
    # `run` gives the session, so that a restarted replayer can continue its streams.
    session: Annotated[str | None, typer.Option(hidden=True)] = None,
    # `run` has the keyboard, and makes this file for as long as the replay is paused.
    pause_file: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    faults = replay_options.faults_of(jitter, loss, offline)
    window = options.parse_hrv(hrv, hrv_window)
    plan = replay_options.plan_of(
        speed, waves, (start, stop), loop, name, copies, reference, faults, seed, window
    )
    security = Security.for_client(key, server_key, insecure)
    batch = ReplayBatch(sources, leads, fs, plan.name)
    with (
        closing(Connection(address, security)) as connection,
        pause_key(is_wanted=not any(map(is_live, sources))) as keys,
    ):
        is_paused = pause_file.exists if pause_file else keys.is_paused if keys else lambda: False
        replayer.replay(batch, connection, session or uuid.uuid4().hex, plan, timeout, is_paused)
    raise typer.Exit(console.BAD_INPUT if batch.failures else 0)

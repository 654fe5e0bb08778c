"""Runs a scenario against a given pipeline or one of its own, and searches for the most streams."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from streamecg.bench.load import play
from streamecg.bench.results import Result, match_beats
from streamecg.bench.scenario import MAX_STREAMS, Scenario
from streamecg.bench.script import write_scripts
from streamecg.bench.usage import UsageMeter
from streamecg.models import load_model
from streamecg.protocol.sockets import Security
from streamecg.service.processes import Child, free_port

#: The search ends when the most streams that held and the fewest that did not are this close.
_PRECISION = 0.1
_log = logging.getLogger(__name__)


class Target(NamedTuple):
    """A server to measure, with its process id if `bench` has started it."""

    address: str
    security: Security
    pid: int | None = None


@contextmanager
def own_pipeline(scenario: Scenario, model: str, workers: int, *extra: str) -> Iterator[Target]:
    """Start `serve` on loopback TCP with any `extra` flags, for as long as the context lasts."""
    address = f"tcp://127.0.0.1:{free_port()}"
    with TemporaryDirectory(prefix="streamecg-") as folder:
        store = f"--store={Path(folder, 'bench.db')}" if scenario.store else "--no-store"
        flags = [f"--model={model}", f"--workers={workers}", f"--max-streams={MAX_STREAMS}"]
        server = Child("hub", ["serve", f"--listen={address}", store, *flags, *extra], quiet=True)
        try:
            yield Target(address, Security(), server.pid)
        finally:
            server.stop(gently=True)


def measure(scenario: Scenario, model: str, target: Target) -> Result:
    scripts = write_scripts(scenario, load_model(model))
    _log.info("playing %d streams for %g s", scenario.streams, scenario.seconds)
    meter = UsageMeter(target.pid)
    received = play(scripts, target.address, target.security, scenario.per_message, meter)
    return replace(match_beats(scripts, received), usage=meter.summary(scenario.streams))


def search(
    scenario: Scenario, run: Callable[[Scenario], Result], budget: dict[str, float]
) -> Result:
    """Double the streams, then bisect. Return the largest run within budget, or else the last."""
    best: Result | None = None
    held, failed, streams = 0, MAX_STREAMS + 1, scenario.streams
    while True:
        result = run(replace(scenario, streams=streams))
        is_met = result.holds(budget)
        _log.info("%d streams: %s the budget", streams, "met" if is_met else "missed")
        if is_met:
            best, held = result, streams
        else:
            failed = streams
        if failed - held <= max(_PRECISION * held, 1):
            return best or result
        streams = min(2 * streams, (held + failed) // 2)

"""A whole pipeline on one machine: the hub in this process, and each stage in a child."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise

from streamecg.alarm_limits import AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.events import EventDict
from streamecg.models import load_model
from streamecg.protocol.sockets import Security, Sockets
from streamecg.service.config import PipelineConfig
from streamecg.service.hub.loop import Hub, ListenConfig
from streamecg.service.hub.streams import Stream
from streamecg.service.pipeline.backend import PipelineConnector
from streamecg.service.pipeline.jobs import STAGES
from streamecg.service.processes import Child, private_addresses
from streamecg.service.store.writer import Store

_CHECK_SECONDS = 0.02


class Pipeline:
    def __init__(self, hub: Hub, children: list[Child]) -> None:
        self.hub, self._children = hub, children
        self._next_check = 0.0

    def watch(self, child: Child) -> None:
        self._children.append(child)

    def cycle(self) -> list[tuple[Stream, list[EventDict]]]:
        """One cycle of the hub, with an eye on the other processes."""
        if time.monotonic() >= self._next_check:
            self._next_check = time.monotonic() + _CHECK_SECONDS
            for child in self._children:
                if child.check(self.hub.statistics.restarts) is not None:
                    raise StreamEcgError(f"the {child.name} cannot run")
        return self.hub.cycle()


@contextmanager
def assemble(
    model: str,
    alarms: AlarmLimits,
    store: Store,
    listen_config: ListenConfig | None,
    stage_sets: int,
) -> Iterator[Pipeline]:
    """With no `listen_config`, the hub listens on a private address."""
    config = PipelineConfig(load_model(model), alarms)
    with ExitStack() as stack:
        addresses = private_addresses(2 + stage_sets * len(STAGES))
        private, results, *inlets = stack.enter_context(addresses)
        sets = [inlets[first::stage_sets] for first in range(stage_sets)]
        sockets = stack.enter_context(closing(Sockets()))
        connector = PipelineConnector(
            sockets, [own[0] for own in sets], results, Security(), config
        )
        hub = Hub(sockets, store, listen_config or ListenConfig(private, Security()), connector)
        stages = []
        for own in sets:
            for name, (inlet, onward) in zip(STAGES, pairwise([*own, results]), strict=True):
                arguments = ["serve", "--stage", name, "--listen", inlet, "--next", onward]
                stages.append(Child(name, [*arguments, f"--model={model}"]))
                stack.callback(stages[-1].stop)
        yield Pipeline(hub, stages)

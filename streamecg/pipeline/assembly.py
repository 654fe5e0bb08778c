"""A whole pipeline on one machine: the hub in this process, and each stage in a child."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from typing import Any

from streamecg.errors import StreamEcgError
from streamecg.models import load_model
from streamecg.pipeline.hub import Hub, HubSettings, Limits
from streamecg.pipeline.links import STAGES
from streamecg.pipeline.streams import Stream
from streamecg.pipeline.supervisor import Child, private_addresses
from streamecg.pipeline.worker import maker_of
from streamecg.store.writer import Store
from streamecg.wire.sockets import Security, Sockets

_CHECK_SECONDS = 0.02


class Pipeline:
    def __init__(self, hub: Hub, stages: list[Child]) -> None:
        self.hub, self._stages = hub, stages
        self._next_check = 0.0

    def cycle(self) -> list[tuple[Stream, list[dict[str, Any]]]]:
        """One cycle of the hub, with an eye on the stages."""
        if time.monotonic() >= self._next_check:
            self._next_check = time.monotonic() + _CHECK_SECONDS
            for stage in self._stages:
                if stage.check(self.hub.statistics.restarts) is not None:
                    raise StreamEcgError(f"the {stage.name} cannot run")
        return self.hub.cycle()


@contextmanager
def assemble(
    model: str, store: Store, listen: str | None, security: Security, limits: Limits, workers: int
) -> Iterator[Pipeline]:
    """With no address to `listen` on, the hub takes a private one."""
    maker = maker_of(load_model(model))
    with ExitStack() as stack:
        addresses = private_addresses(2 + workers * len(STAGES))
        private, results, *inlets = stack.enter_context(addresses)
        sets = [inlets[worker::workers] for worker in range(workers)]
        segmenters = [own[0] for own in sets]
        settings = HubSettings(
            listen or private, security, segmenters, results, Security(), maker, limits
        )
        hub = Hub(stack.enter_context(closing(Sockets())), store, settings)
        stages = []
        for own in sets:
            for name, (inlet, onward) in zip(STAGES, pairwise([*own, results]), strict=True):
                arguments = ["serve", "--stage", name, "--listen", inlet, "--next", onward]
                stages.append(Child(name, [*arguments, f"--model={model}"]))
                stack.callback(stages[-1].stop)
        yield Pipeline(hub, stages)

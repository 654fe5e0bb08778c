"""One stage as a process, serving every stream."""

import time
from contextlib import closing

import zmq

from streamecg.errors import StreamEcgError
from streamecg.models import Model
from streamecg.protocol.sockets import Security, Sockets
from streamecg.service.config import build_of
from streamecg.service.engine.runners import RUNNERS
from streamecg.service.pipeline.stage_messages import Message, pack, unpack
from streamecg.service.processes import tune_garbage_collector


class StageProcess:
    """Holds one stage's state for every stream, and applies each message to it."""

    def __init__(self, name: str, model: Model) -> None:
        self._runner, self._build = RUNNERS[name](model), build_of(model)
        self._runner.warm_up()
        self._expected: tuple[str, int] | None = None

    def process(self, message: Message) -> Message:
        if message.serial == 0:
            if message.build != self._build:
                raise StreamEcgError(
                    f"the {self._runner.name} and the hub differ in model or version"
                )
            self._expected = (message.epoch, 0)
        if message.broken or (message.epoch, message.serial) != self._expected:
            message.broken, message.work = True, []
            return message
        self._expected = (message.epoch, message.serial + 1)
        for work in message.work:
            self._runner.run(work)
        message.stamps.append(time.time())
        return message


def serve_stage(name: str, model: Model, listen: str, onward: str, security: Security) -> None:
    """Run one stage until the process is ended."""
    with closing(Sockets()) as sockets:
        inlet = sockets.bind(zmq.PULL, listen, security)
        outlet = sockets.connect(zmq.PUSH, onward, security)
        stage_process = StageProcess(name, model)
        tune_garbage_collector()
        while True:
            if message := unpack(inlet.recv()):
                outlet.send(pack(stage_process.process(message)))

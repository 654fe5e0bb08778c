"""One stage as a process, serving every stream."""

import logging
import time
from contextlib import closing

import msgpack
import zmq

from streamecg.errors import StreamEcgError
from streamecg.models import Model
from streamecg.protocol.sockets import Security, Sockets
from streamecg.service.config import build_of
from streamecg.service.pipeline.handlers import HANDLERS, Handler, warm_up
from streamecg.service.pipeline.jobs import Job, Message, pack, unpack
from streamecg.service.processes import tune_garbage_collector

_log = logging.getLogger(__name__)


class StageProcess:
    """Holds one stage's state for every stream, and applies each message to it."""

    def __init__(self, name: str, model: Model) -> None:
        self._name, self._model = name, model
        self._streams: dict[int, Handler] = {}
        self._expected: tuple[str, int] | None = None

    def process(self, message: Message) -> Message:
        if message.serial == 0:
            if message.build != build_of(self._model):
                raise StreamEcgError(f"the {self._name} and the hub differ in model or version")
            self._streams.clear()
            self._expected = (message.epoch, 0)
        if message.broken or (message.epoch, message.serial) != self._expected:
            message.broken, message.jobs = True, []
            return message
        self._expected = (message.epoch, message.serial + 1)
        for job in message.jobs:
            self._attempt(job)
        message.stamps.append(time.time())
        # Most packets complete no beat, and their empty jobs need go no further.
        message.jobs = [job for job in message.jobs if job != Job(job.stream)]
        return message

    def _attempt(self, job: Job) -> None:
        try:
            if not job.error:
                self._run(job)
        except Exception as error:  # one stream's failure must not stop the others
            _log.exception("the %s failed on stream %s", self._name, job.stream)
            job.error = f"{self._name}: {error!r}"
        if job.flush or job.error:
            self._streams.pop(job.stream, None)

    def _run(self, job: Job) -> None:
        if job.setup:
            self._streams[job.stream] = HANDLERS[self._name](self._model, job.setup)
            if packed := job.setup.snapshots.pop(self._name, None):
                self._streams[job.stream].stage.restore(msgpack.unpackb(packed))
        handler = self._streams[job.stream]
        handler.handle(job)
        if job.snapshots is not None:
            job.snapshots[self._name] = msgpack.packb(handler.stage.snapshot())


def serve_stage(name: str, model: Model, listen: str, onward: str, security: Security) -> None:
    """Run one stage until the process is ended."""
    with closing(Sockets()) as sockets:
        inlet = sockets.bind(zmq.PULL, listen, security)
        outlet = sockets.connect(zmq.PUSH, onward, security)
        warm_up(name, model)
        tune_garbage_collector()
        stage_process = StageProcess(name, model)
        while True:
            if message := unpack(inlet.recv()):
                outlet.send(pack(stage_process.process(message)))

"""One stage as a process, serving every stream."""

import logging
import time
from contextlib import closing

import zmq

from streamecg.errors import StreamEcgError
from streamecg.models import Model
from streamecg.protocol.sockets import Security, Sockets
from streamecg.service.config import build_of
from streamecg.service.pipeline import jobs
from streamecg.service.pipeline.handlers import HANDLERS, Handler, Setup, warm_up
from streamecg.service.processes import tune_garbage_collector

_log = logging.getLogger(__name__)


class StageProcess:
    def __init__(self, name: str, model: Model) -> None:
        self._name, self._model = name, model
        self._streams: dict[int, Handler] = {}
        self._expected: tuple[str, int] | None = None

    def process(self, message: jobs.Message) -> jobs.Message:
        turn = (message["epoch"], message["serial"])
        if message["serial"] == 0:
            if message["build"] != build_of(self._model):
                raise StreamEcgError(f"the {self._name} and the hub differ in model or version")
            self._streams.clear()
            self._expected = turn
        if turn != self._expected or message.get("broken"):
            return message | {"broken": True, "jobs": []}
        self._expected = (message["epoch"], message["serial"] + 1)
        for job in message["jobs"]:
            self._attempt(job)
        message["stamps"].append(time.time())
        # Most packets end no beat, and then the later stages need not hear of them.
        return message | {"jobs": [job for job in message["jobs"] if job["input"] or len(job) > 2]}

    def _attempt(self, job: jobs.Job) -> None:
        try:
            if "failed" not in job:
                self._do(job)
        except Exception as error:  # one stream's trouble must not stop the others
            _log.exception("the %s failed on stream %s", self._name, job["id"])
            job["failed"], job["input"] = f"{self._name}: {error!r}", []
        if "flush" in job or "failed" in job:
            self._streams.pop(job["id"], None)

    def _do(self, job: jobs.Job) -> None:
        if "open" in job:
            setup = Setup(self._model, *job["open"]["setup"])
            self._streams[job["id"]] = HANDLERS[self._name](setup)
            if snapshots := job["open"]["snapshots"]:
                self._streams[job["id"]].stage.restore(snapshots.pop(self._name))
        handler = self._streams[job["id"]]
        job["input"] = handler.handle(job)
        if "snapshot" in job:
            job["snapshot"][self._name] = handler.stage.snapshot()


def serve_stage(name: str, model: Model, listen: str, onward: str, security: Security) -> None:
    """Runs until the process is ended."""
    with closing(Sockets()) as sockets:
        inlet = sockets.bind(zmq.PULL, listen, security)
        outlet = sockets.connect(zmq.PUSH, onward, security)
        warm_up(name, model)
        tune_garbage_collector()
        stage_process = StageProcess(name, model)
        while True:
            if message := jobs.unpack(inlet.recv()):
                outlet.send(jobs.pack(stage_process.process(message)))

"""Sends a scheduler's work through one set of stage processes, and notices if a stage has died."""

import logging
import math
import time
import uuid

import zmq

from streamecg.protocol.sockets import DONT_WAIT, Socket, can_send
from streamecg.service.config import PipelineConfig
from streamecg.service.engine.scheduler import Scheduler
from streamecg.service.hub.statistics import Statistics
from streamecg.service.pipeline.stage_messages import Message, pack

#: With few messages under way, one stream's flood delays the others by only a few cycles.
_MAX_IN_FLIGHT = 4
_SNAPSHOT_SECONDS = 60
#: Empty messages are sent at this pace, so that a restarted stage is noticed when all is quiet.
_TICK_SECONDS = 0.1
_log = logging.getLogger(__name__)


class Feeder:
    def __init__(self, outlet: Socket, config: PipelineConfig, statistics: Statistics) -> None:
        self._outlet, self._statistics = outlet, statistics
        self.scheduler = Scheduler(config, _SNAPSHOT_SECONDS)
        #: When a message last came back through all the stages.
        self.answered = -math.inf
        self._sent = self._returned = 0
        self._start_epoch()

    def feed(self, now: float) -> None:
        if not self._sent or now - self._last_sent > _TICK_SECONDS:
            self._send(now, with_work=False)
        while self._sent and self.scheduler.has_work and len(self._with_work) < _MAX_IN_FLIGHT:
            if not can_send(self._outlet):
                return
            self._send(now, with_work=True)

    def take(self, message: Message, now: float) -> None:
        """Handle what came back from the classifier."""
        if message.epoch != self._epoch:
            return
        if message.broken or message.serial != self._returned:
            _log.warning("a stage lost its state; resuming %d streams", len(self.scheduler))
            self._statistics.recoveries += 1
            self.scheduler.restart()
            self._start_epoch()
            return
        self._returned, self.answered = self._returned + 1, now
        if message.serial in self._with_work:
            self._with_work.remove(message.serial)
            self.scheduler.finish(message.work, now, message.stamps)

    def _start_epoch(self) -> None:
        self._epoch, self._sent, self._returned, self._last_sent = uuid.uuid4().hex, 0, 0, 0.0
        #: The serial numbers of the messages under way that are not empty.
        self._with_work: set[int] = set()

    def _send(self, now: float, with_work: bool) -> None:
        work = self.scheduler.next_work(now) if with_work else []
        message = Message(self._epoch, self._sent, work, [time.time()], self.scheduler.config.build)
        try:
            self._outlet.send(pack(message), DONT_WAIT)
        except zmq.Again:
            if not with_work:
                return
            # Work that was not sent still takes a serial number, and the gap starts a recovery.
        if with_work:
            self._with_work.add(self._sent)
        self._sent, self._last_sent = self._sent + 1, now

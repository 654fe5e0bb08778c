"""Replays recordings through a private pipeline, as `streamecg run` does."""

import logging
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.summary import StreamSummary
from streamecg.errors import StreamEcgError
from streamecg.events import EventDict
from streamecg.service.processes import Child
from streamecg.service.server import Server, ServerConfig


class LocalReplay:
    """Starts a pipeline and a replayer process, which both end with `stack`."""

    def __init__(
        self,
        stack: ExitStack,
        config: ServerConfig,
        alarms: AlarmLimits,
        stage_sets: int,
        sources: Sequence[str],
        replayer_flags: Sequence[str],
    ) -> None:
        # The replayer reports refusals itself, and the user knows which streams were opened.
        logging.getLogger("streamecg.service.hub.intake").setLevel(logging.WARNING)
        logging.getLogger("streamecg.service.hub.port").setLevel(logging.ERROR)
        self._server, self._session = Server(stack, config), uuid.uuid4().hex
        self._server.start_pipeline(alarms, stage_sets)
        hub = self._server.hub
        hub.release_names()
        flags = [f"--address={hub.address}", f"--session={self._session}", "--timeout=inf"]
        flags += replayer_flags
        self._replayer = Child("replayer", ["replayer", *flags, "--", *sources], "-" in sources)
        stack.callback(self._replayer.stop)
        self.statistics, self.summaries = hub.statistics, dict[str, StreamSummary]()
        self.exit_code: int | None = None

    def cycles(self) -> Iterator[list[EventDict]]:
        """Yield each cycle's events. The replayer ends only once all its events are out."""
        while (code := self._replayer.check(self.statistics.restarts)) is None:
            events: list[EventDict] = []
            for stream, event in self._server.cycle():
                if stream.row.request.session == self._session:  # not one of an earlier run
                    events.append(event)
                    self.summaries[stream.name] = stream.row.summary
            if failure := self.statistics.store_failure:
                raise StreamEcgError(f"the store cannot be written: {failure}")
            yield events
        self.exit_code = code

"""Replays recordings through a private pipeline, as `streamecg run` does."""

import logging
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from streamecg.alarm_limits import AlarmLimits
from streamecg.analysis.summary import StreamSummary
from streamecg.datasets.sources import is_live
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EventDict
from streamecg.scoring.running import RunningScore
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
        is_scored: bool,
    ) -> None:
        # The replayer reports refusals itself, and the user knows which streams were opened.
        logging.getLogger("streamecg.service.hub.intake").setLevel(logging.WARNING)
        logging.getLogger("streamecg.service.hub.port").setLevel(logging.ERROR)
        self._server, self._session = Server(stack, config), uuid.uuid4().hex
        self._server.start_pipeline(alarms, stage_sets)
        hub = self._server.hub
        hub.release_names()
        flags = [f"--address={hub.address}", f"--session={self._session}", "--timeout=inf"]
        # The replayer pauses while a file exists. Unlike a signal, a file outlasts its restart.
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamecg-"))
        self._pause_file, self.is_paused = Path(folder, "paused"), False
        arguments = ["replayer", *flags, f"--pause-file={self._pause_file}", *replayer_flags]
        self._replayer = Child("replayer", [*arguments, "--", *sources], any(map(is_live, sources)))
        stack.callback(self._replayer.stop)
        self.statistics, self.summaries = hub.statistics, dict[str, StreamSummary]()
        self.exit_code: int | None = None
        self._is_scored, self.scores = is_scored, dict[str, RunningScore]()

    def pause(self, is_paused: bool) -> None:
        if is_paused and not self.is_paused:
            self._pause_file.touch()
        elif self.is_paused and not is_paused:
            self._pause_file.unlink()
        self.is_paused = is_paused

    def cycles(self) -> Iterator[list[EventDict]]:
        """Yield each cycle's events. The replayer ends only once all its events are out."""
        while (code := self._replayer.check(self.statistics.restarts)) is None:
            events: list[EventDict] = []
            for stream, event in self._server.cycle():
                if stream.row.request.session == self._session:  # earlier runs are left out
                    events.append(event)
                    self.summaries[stream.name] = stream.row.summary
                    if self._is_scored:
                        self._score_of(stream.name, stream.request.fs).add(event)
            if failure := self.statistics.store_failure:
                raise StreamEcgError(f"the store cannot be written: {failure}")
            yield events
        self.exit_code = code

    def _score_of(self, name: str, fs: float) -> RunningScore:
        return self.scores.get(name) or self.scores.setdefault(name, RunningScore(fs))

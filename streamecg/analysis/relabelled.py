"""A timeline that begins with what a second model has found, and that later events continue."""

from collections.abc import Iterable
from dataclasses import replace

from streamecg.analysis.timeline import BeatRows, Timeline
from streamecg.events import Alarm, Episode, Event, Intervals, Quality, Rhythm
from streamecg.utils.spans import Span


class RelabelledTimeline(Timeline):
    """`span` is the relabelled samples, whose episodes no later event changes.

    Beats that only the second model found have new numbers, so the numbers need not rise.
    """

    def __init__(self, fs: float, span: Span) -> None:
        super().__init__(fs)
        self._span = span

    def add_part(
        self, beats: BeatRows, episodes: Iterable[Episode], measured: Iterable[Intervals]
    ) -> None:
        self.add_beats(beats)
        self.measured += measured
        for episode in episodes:
            self._episodes.append(episode)
            if episode.end is None:
                self._ongoing[episode.name if episode.type == "alarm" else episode.type] = episode

    def add(self, event: Event) -> None:
        stop = self._span[1]
        if isinstance(event, Quality | Rhythm | Alarm) and event.sample <= stop:
            super().add(replace(event, sample=stop))
            self._episodes = [e for e in self._episodes if not e.start == e.end == stop]
        elif not (isinstance(event, Intervals) and event.sample <= stop):
            super().add(event)

    def index_of(self, number: int) -> int | None:
        known = len(self._indices)
        self._indices.update(zip(self._numbers[known:], range(known, len(self)), strict=True))
        return self._indices.get(number)

    @property
    def episodes(self) -> list[Episode]:
        """The episodes, overlaid only with those of samples that came after the relabelling."""
        if not self._late_episodes:
            return self._episodes
        return self._with_late(min(late.span[0] for late in self._late_episodes), self._span[0])

"""Settles the rhythms and alarms at the edges of a hole that has been filled.

The live stages carry some episodes across a hole, such as AF and VF. They end others at the hole,
and find them again a little after it. Either way, the late samples may show one unbroken episode,
so the late events must not end that episode at the hole's edge.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from streamecg.analysis.episodes import ENDLESS, continuation, cut_to, end_of, samples_to_notice
from streamecg.events import Alarm, Episode, Event, Quality, Rhythm
from streamecg.utils.spans import Span

#: When the signal ends, every episode ends too, and is dated up to this long earlier.
FLUSH_SECONDS = 3
#: If the live stages carried an episode across a hole in error, they end it within this time.
_REMNANT_SECONDS = 10


def change(episode: Episode, sample: int, begins: bool) -> Event:
    """The event that begins or ends an episode."""
    if episode.type == "alarm":
        return Alarm(sample, episode.name, begins)
    if episode.type == "rhythm":
        return Rhythm(sample, episode.name if begins else "N")
    return Quality(sample, not begins, episode.name if begins else None)


@dataclass
class EdgeEpisodes:
    """Compares the episodes `found` in and around a filled `span` with those `known` before."""

    span: Span
    fs: float
    found: list[Episode]
    known: list[Episode]
    #: The end of the signal that was searched for the `found` episodes.
    end: int
    #: Whether more late samples follow at once, and are yet to be labelled.
    is_followed: bool

    def is_undecided(self) -> bool:
        """Whether `found` and `known` differ after the hole, where `known` may yet change."""
        stop = self.span[1]
        found = {e.name: e for e in self._seen() if e.start < stop <= self._reach(e)}
        lasting = {e.name for e in self.known if e.start < stop and e.end is None}
        return not self.is_followed and bool(
            lasting - found.keys() or not all(map(self._later_part, found.values()))
        )

    def changes(self) -> Iterator[Event]:
        """Yield the events to store. Endings come first, to precede onsets at the same sample."""
        start, stop = self.span
        episodes = [
            replace(episode, start=self._start_of(episode), end=self._end_of(episode))
            for episode in self._seen()
            if episode.start < stop and end_of(episode) > start
        ]
        episodes += self._resumed(episodes)
        endings = [(episode, episode.end) for episode in episodes if episode.end is not None]
        going_on = {episode.name for episode in episodes if episode.start <= start}
        reaching = (e for e in self.known if e.start < start <= end_of(e))
        endings += [(episode, start) for episode in reaching if episode.name not in going_on]
        onsets = {e.start for e in episodes if e.type == "rhythm"}
        onsets |= {e.start for e in self.known if e.type == "rhythm" and e.start >= stop}
        for episode, sample in endings:
            if not (episode.type == "rhythm" and sample in onsets):
                yield change(episode, sample, begins=False)
        for episode in episodes:
            # A known ending within the episode was due to the hole, so a new onset undoes it.
            last = stop if self.is_followed else end_of(episode)
            same = (end_of(known) for known in self.known if known.name == episode.name)
            undone = [end for end in same if episode.start < end < min(last, end_of(episode))]
            yield from (change(episode, sample, begins=True) for sample in [episode.start, *undone])

    def _known_at(self, sample: int) -> list[Episode]:
        return [episode for episode in self.known if episode.start < sample < end_of(episode)]

    def _seen(self) -> list[Episode]:
        """The found episodes, and known ones that the late signal was too short to notice."""
        (start, stop), seen = self.span, list(map(replace, self.found))
        for known in self._known_at(start):
            first = next((episode for episode in seen if episode.name == known.name), None)
            noticed = min(first.start, stop) if first else stop
            has_rival = known.type == "rhythm" and any(
                e.type == "rhythm" and e.start < noticed and end_of(e) > start for e in seen
            )
            if has_rival or not 0 < noticed - start <= samples_to_notice(known.name, self.fs):
                continue
            if first and first.start < stop:
                first.start = start
            elif end_of(known) >= stop:
                seen.append(replace(known, start=start, end=stop))
        return seen

    def _reach(self, episode: Episode) -> int:
        """The episode's end, or `ENDLESS` if only the end of the signal ended it."""
        return ENDLESS if end_of(episode) >= self.end - FLUSH_SECONDS * self.fs else end_of(episode)

    def _has_rival(self, episode: Episode, start: int, stop: int) -> bool:
        """Whether another rhythm is known between these samples."""
        others = [e for e in self.known if e.type == episode.type == "rhythm"]
        return any(other.name != episode.name for other in cut_to((start, stop), others))

    def _start_of(self, episode: Episode) -> int:
        """The episode's start, which precedes the hole if the hole ended it or hid its onset."""
        start = self.span[0]
        same = (end_of(e) for e in self.known if e.name == episode.name and e.start < start)
        onset = max([episode.start, *same])
        earliest = start - samples_to_notice(episode.name, self.fs)
        if earliest <= onset < start and not self._has_rival(episode, onset, start):
            return onset
        return max(episode.start, start)

    def _later_part(self, episode: Episode) -> Episode | None:
        stop = self.span[1]
        rest = continuation(episode.name, stop, self.known, self.fs)
        if not rest or self._reach(episode) < max(rest.start, stop):
            return None
        if end_of(rest) < min(self._reach(episode), stop + _REMNANT_SECONDS * self.fs):
            again = continuation(episode.name, end_of(rest), self.known, self.fs)
            rest = again if again and again.start <= self._reach(episode) else rest
        return None if self._has_rival(episode, stop, rest.start) else rest

    def _end_of(self, episode: Episode) -> int | None:
        """The episode's end, or None to leave its ending to the live stream or later samples."""
        stop = self.span[1]
        if self.is_followed and end_of(episode) > stop:
            return None
        if rest := self._later_part(episode):
            return rest.end
        end = min(end_of(episode), self.end)
        return stop if end > stop and self._has_rival(episode, stop, end) else end

    def _resumed(self, episodes: list[Episode]) -> list[Episode]:
        """The known episodes that the late samples interrupt, resumed after those samples."""
        stop = self.span[1]
        going_on = {episode.name for episode in episodes if end_of(episode) > stop}
        return [
            replace(known, start=stop)
            for known in self._known_at(stop)
            if not (self.is_followed or known.name in going_on)
            and end_of(known) > stop + _REMNANT_SECONDS * self.fs
        ]

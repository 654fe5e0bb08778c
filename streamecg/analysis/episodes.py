"""Lays the episodes found in late samples, which fill a hole afterwards, over the live ones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from streamecg.events import Episode
from streamecg.utils.spans import Span, without

#: Stands for the end of an episode that is still under way.
ENDLESS = 2**62


class LateEpisodes(NamedTuple):
    """The episodes of the late samples in `span`. An episode may reach out to join a live one."""

    span: Span
    episodes: list[Episode]


def end_of(episode: Episode) -> int:
    return ENDLESS if episode.end is None else episode.end


def cut_to(span: Span, episodes: list[Episode]) -> list[Episode]:
    parts = (replace(e, start=max(e.start, span[0]), end=min(end_of(e), span[1])) for e in episodes)
    return [part for part in parts if part.start < end_of(part)]


def samples_to_notice(name: str, fs: float) -> int:
    """The most signal that the stages need to find an episode that is under way."""
    return round((150 if name == "long_qt" else 30) * fs)


def continuation(name: str, sample: int, others: Iterable[Episode], fs: float) -> Episode | None:
    """The episode of this name that goes on at `sample`, or is noticed soon after it."""
    latest = sample + samples_to_notice(name, fs)
    same = (e for e in others if e.name == name and e.start <= latest and end_of(e) > sample)
    return min(same, key=attrgetter("start"), default=None)


def _outside(episode: Episode, spans: Sequence[Span], slack: int) -> list[Episode]:
    whole = episode.start, end_of(episode)
    if not any(start < whole[1] and whole[0] < end for start, end in spans):
        return [replace(episode)]
    return [
        replace(episode, start=start, end=None if end == ENDLESS else end)
        for start, end in without(whole, spans)
        if end - start > slack
    ]


def _late_parts(
    live: Sequence[Episode], late: Sequence[LateEpisodes], fs: float
) -> Iterator[Episode]:
    spans = [span for span, _ in late]
    for order, ((start, stop), episodes) in enumerate(late):
        for episode in map(replace, episodes):
            if episode.end is None:  # the live stream or later samples must give the end
                rest = continuation(episode.name, max(stop, episode.start), live, fs)
                episode.end = max(stop, rest.start) if rest else stop
            is_inside = start <= episode.start and episode.end <= stop
            if episode.start < episode.end:
                yield from [episode] if is_inside else _outside(episode, spans[order + 1 :], 0)


def overlay(
    live: Sequence[Episode], late: Sequence[LateEpisodes], fs: float, slack: int
) -> list[Episode]:
    """Merge the episodes. An entry of `late` replaces all that was found in its span before.

    What remains of a live episode is dropped if it is `slack` samples long or less.
    """
    spans, late_parts = [span for span, _ in late], list(_late_parts(live, late, fs))
    parts = [part for episode in live for part in _outside(episode, spans, slack)]
    edges = {edge for span in spans for edge in span}
    edges.update(edge for part in late_parts for edge in (part.start, end_of(part)))
    joined: list[Episode] = []
    latest: dict[str, Episode] = {}
    for part in sorted([*parts, *late_parts], key=attrgetter("start")):
        last = latest.get(part.name)
        if last and (end_of(last) > part.start or (last.end == part.start and last.end in edges)):
            last.end = max(last, part, key=end_of).end
        else:
            joined.append(part)
            latest[part.name] = part
    return joined

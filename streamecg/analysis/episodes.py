"""Lays the episodes of late samples over the live ones."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import attrgetter

from streamecg.events import Episode
from streamecg.utils.spans import Span, without

_ENDLESS = 2**62


def _outside(episode: Episode, spans: Sequence[Span], slack: int) -> list[Episode]:
    whole = episode.start, _ENDLESS if episode.end is None else episode.end
    if not any(start < whole[1] and whole[0] < end for start, end in spans):
        return [replace(episode)]
    return [
        replace(episode, start=start, end=None if end == _ENDLESS else end)
        for start, end in without(whole, spans)
        if end - start > slack
    ]


def overlay(
    live: Iterable[Episode], late: Iterable[Episode], spans: Sequence[Span], slack: int
) -> list[Episode]:
    """Within `spans` only the late episodes count. Remnants of up to `slack` are dropped."""
    parts = [part for episode in live for part in _outside(episode, spans, slack)]
    edges = {edge for span in spans for edge in span}
    joined: list[Episode] = []
    latest: dict[str, Episode] = {}
    for part in sorted([*parts, *map(replace, late)], key=attrgetter("start")):
        last = latest.get(part.name)
        if last and part.start in edges and last.end == part.start:
            last.end = part.end
        else:
            joined.append(part)
            latest[part.name] = part
    return joined

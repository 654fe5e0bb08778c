"""Writes rhythms, alarms and unusable stretches as CSV, and as WFDB annotations."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter, itemgetter
from pathlib import Path

import numpy as np

from streamecg.events import Episode
from streamecg.io.writers import EPISODES_SUFFIX, RHYTHMS_SUFFIX, UtcClock, annotation_writer
from streamecg.utils.atomic import atomic_csv

EPISODE_COLUMNS = ("type", "name", "start", "end", "duration", "start_sample", "end_sample")
#: MIT-BIH's names for our rhythms.
_WFDB_NAMES = {
    **{"AF": "AFIB", "SVT": "SVTA", "bigeminy": "B", "trigeminy": "T"},
    **{"AVB2": "BII", "AVB3": "B3", "paced": "P", "junctional": "NOD"},
}
#: EC57's programs know VF by these symbols, and not by a rhythm's name.
_VF_START, _VF_END = "[", "]"
_RHYTHM_CHANGE, _QUALITY_CHANGE = "+", "~"
_UNREADABLE, _CLEAN = -1, 0
#: VF and VT are looked for once a second, so a shorter break between two episodes is not real.
_UNSEEN_BREAK_SECONDS = 1.0
_JUDGED_BY_SIGNAL = ("VF", "VT", "ventricular_fibrillation", "ventricular_tachycardia")

_Row = tuple[str, str, float, float, float, int, int]


def unbroken(episodes: Sequence[Episode], fs: float) -> list[Episode]:
    """Sort the episodes, and join those of VF or VT that began again as soon as they had ended."""
    joined, latest = list[Episode](), dict[str, Episode]()
    for episode in sorted(episodes, key=attrgetter("start")):
        last = latest.get(episode.name)
        if last and last.end and episode.start - last.end < _UNSEEN_BREAK_SECONDS * fs:
            if last.type == "rhythm":  # the joined rhythm hides any other that began in the break
                joined = [
                    e for e in joined if e is last or e.type != "rhythm" or e.start < last.end
                ]
            last.end = episode.end
        elif episode.name in _JUDGED_BY_SIGNAL:
            latest[episode.name] = replace(episode)
            joined.append(latest[episode.name])
        else:
            joined.append(episode)
    return joined


def episode_rows(episodes: Sequence[Episode], fs: float, end: int, first: int = 0) -> list[_Row]:
    """Cut the episodes to the samples from `first` to `end`, and count from `first`."""
    rows = []
    for episode in unbroken(episodes, fs):
        start = max(episode.start, first) - first
        stop = (max(end, episode.start) if episode.end is None else episode.end) - first
        if stop >= start:
            seconds = round(start / fs, 4), round(stop / fs, 4), round((stop - start) / fs, 4)
            rows.append((episode.type, episode.name, *seconds, start, stop))
    return rows


def _annotations(rows: list[_Row], length: int) -> list[tuple[int, str, int, str]]:
    """Make the WFDB annotations. A later change at the same sample replaces an earlier one."""
    rhythms, qualities = {0: "N"}, dict[int, str]()
    for kind, name, *_, start, stop in rows:
        if kind != "alarm":
            changes, normal = (rhythms, "N") if kind == "rhythm" else (qualities, "")
            changes[start], changes[stop] = name, normal
    notes = [(at, _RHYTHM_CHANGE, 0, f"({_WFDB_NAMES.get(x, x)}") for at, x in rhythms.items()]
    notes += [(at, _QUALITY_CHANGE, _UNREADABLE if x else _CLEAN, x) for at, x in qualities.items()]
    for _, name, *_, start, stop in rows:
        if name == "VF" and start < stop:
            notes += [(start, _VF_START, 0, ""), (min(stop, length - 1), _VF_END, 0, "")]
    return sorted((note for note in notes if note[0] < max(length, 1)), key=itemgetter(0))


def write_episodes(
    stem: Path,
    episodes: Sequence[Episode],
    fs: float,
    end: int,
    utc: UtcClock | None,
    first: int = 0,
) -> None:
    """Write `stem.episodes.csv` and `stem.rhy`."""
    rows = episode_rows(episodes, fs, end, first)
    with atomic_csv(stem.with_suffix(EPISODES_SUFFIX)) as writer:
        writer.writerow([*EPISODE_COLUMNS, *["utc"] * bool(utc)])
        writer.writerows([*row, f"{utc(row[-2]):.4f}"] if utc else row for row in rows)
    samples, symbols, subtypes, notes = zip(*_annotations(rows, end - first), strict=True)
    with annotation_writer(stem.with_suffix(RHYTHMS_SUFFIX), fs) as annotate:
        annotate(np.array(samples), list(symbols), subtype=np.array(subtypes), aux_note=list(notes))

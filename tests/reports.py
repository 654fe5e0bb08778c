"""Analysed recordings that are written out beat by beat, and what their reports say."""

import html
import re
from itertools import chain

import numpy as np

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.timeline import Timeline
from streamecg.events import Beat
from streamecg.io.writers import steady_clock

FS = 100


def beats(labels, interval=1.0, probability=0.99):
    return [(label, interval, probability) for label in labels]


def recording_of(passages, events=(), start=None):
    """A recording with these beats and events, and a flat trace."""
    timeline, sample = Timeline(FS), 0
    for number, (label, interval, probability) in enumerate(chain(*passages)):
        sample += round(interval * FS)
        timeline.add(Beat(sample, number, label, probability, interval if number else None))
    timeline.extend(events)

    def read(first, stop):
        return np.zeros((stop - first, 1))

    utc = steady_clock(start, FS)
    return AnalyzedRecording("made", "made", timeline, ["II"], "mV", 0, sample + FS, read, utc)


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())


def table(page, heading):
    """The text of each cell in the section with this heading, without the tables' heads."""
    section = re.search(rf"<h[23][^>]*>{heading}.*?</section>", page, re.S)[0]
    rows = re.findall(r"<tr.*?</tr>", re.sub(r"<thead>.*?</thead>", "", section, flags=re.S), re.S)
    return [
        [text(cell) for cell in re.findall(r"<t[hd][ >].*?</t[hd]>", row, re.S)] for row in rows
    ]

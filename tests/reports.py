"""Analysed recordings that are written out beat by beat, and what their reports say."""

import html
import re
from datetime import datetime
from itertools import chain

import numpy as np

from streamecg.analysis.recording import AnalyzedRecording
from streamecg.analysis.timeline import Timeline
from streamecg.events import Alarm, Beat, Quality, Rhythm
from streamecg.io.writers import steady_clock

FS = 100


def beats(labels, interval=1.0, probability=0.99):
    return [(label, interval, probability) for label in labels]


def recording_of(passages, events=(), start=None, spikes=()):
    """Has these beats and events. Its trace has a spike at each beat and at `spikes`."""
    timeline, sample = Timeline(FS), 0
    for number, (label, interval, probability) in enumerate(chain(*passages)):
        sample += round(interval * FS)
        timeline.add(Beat(sample, number, label, probability, interval if number else None))
    timeline.extend(events)

    peaks = np.append(timeline.samples, spikes)

    def read(first, stop):
        return np.isin(np.arange(first, stop), peaks)[:, None].astype(float)

    utc = steady_clock(start, FS)
    return AnalyzedRecording("made", "made", timeline, ["II"], "mV", 0, sample + FS, read, utc)


def crowded_night():
    """Many kinds of finding, the mildest first, around midnight."""
    passages = [
        *(beats("N" * 20), beats("NV" * 10), beats("N" * 60)),
        *(beats("S" * 10, 0.4), beats("N" * 96), beats("VVVV", 0.5), beats("N" * 8)),
        *(beats("N", 4), beats("N" * 86), beats("V" * 1000, 0.3), beats("N" * 100)),
    ]
    rhythms = {21: "bigeminy", 41: "N", 50: "AF", 90: "N", 100.4: "SVT", 105: "N", 300.3: "VT"}
    rhythms |= {560: "VF", 601: "N"}
    events = [Rhythm(round(at * FS), name) for at, name in rhythms.items()]
    for at in range(301, 550, 80):
        events += [Alarm(at * FS, "fast", True), Alarm((at + 75) * FS, "fast", False)]
    events += [Alarm(570 * FS, "slow", True), Alarm(580 * FS, "slow", False)]
    events += [Quality(650 * FS, False, "noise"), Quality(660 * FS, False, "flat")]
    events += [Quality(665 * FS, True, None), Quality(690 * FS, False, "missing")]
    return recording_of(passages, events, datetime.fromisoformat("2025-10-25T23:58Z").timestamp())


def captions(page):
    """The titles of the strips, and the notes that stand in the place of one."""
    found = re.findall(
        r'<figcaption>\s*<span>(.*?)</b> </span>|class="omission">(.*?)</p>', page, re.S
    )
    return [text(title or note) for title, note in found]


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())


def table(page, heading):
    """The text of each cell in the section with this heading, without the tables' heads."""
    section = re.search(rf"<h[23][^>]*>{heading}.*?</section>", page, re.S)[0]
    rows = re.findall(r"<tr.*?</tr>", re.sub(r"<thead>.*?</thead>", "", section, flags=re.S), re.S)
    return [
        [text(cell) for cell in re.findall(r"<t[hd][ >].*?</t[hd]>", row, re.S)] for row in rows
    ]

"""Events and their totals as text."""

import json
import logging
import sys
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from typing import IO, Any

from streamecg.cli.console import printable

EventRecord = Mapping[str, Any]
#: A mean heart rate outside this range more often means a wrong sampling rate than a sick heart.
_LIKELY_RATES = (38, 160)
_log = logging.getLogger(__name__)


def clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
    return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _describe(event: EventRecord) -> str:
    if event["type"] == "quality":
        return "signal usable" if event["usable"] else f"signal unusable: {event['reason']}"
    labelled = f"{event['type']:<7} {event['number']:>5}  {event['label']}"
    labelled += f"  p {event['probability']:.2f}"
    return f"{labelled}  rr {event['rr']:.3f}" if event.get("rr") else labelled


def as_line(event: EventRecord) -> str:
    return f"{printable(event['stream'])}  {clock(event['time'])}  {_describe(event)}"


def print_events(events: Iterable[EventRecord], jsonl: bool, file: IO[str] | None = None) -> None:
    if lines := [json.dumps(event) if jsonl else as_line(event) for event in events]:
        file = file or sys.stdout
        file.write("\n".join(lines) + "\n")
        file.flush()


class Tally:
    """One stream so far."""

    def __init__(self) -> None:
        self.labels: Counter[str] = Counter()
        self.recent: deque[str] = deque(maxlen=60)
        self.intervals: deque[float] = deque(maxlen=8)
        self.seconds = 0.0
        self.fault: str | None = None
        self._interval_count, self._interval_sum = 0, 0.0

    def add(self, event: EventRecord) -> None:
        self.seconds = max(self.seconds, event["time"])
        if event["type"] == "quality":
            self.fault = event["reason"]
            return
        if event["type"] == "relabel":
            back = event["number"] - self.labels.total()
            self.labels[self.recent[back]] -= 1
            self.recent[back] = event["label"]
        else:
            self.recent.append(event["label"])
        if event.get("rr"):
            self.intervals.append(event["rr"])
            self._interval_count += 1
            self._interval_sum += event["rr"]
        self.labels[event["label"]] += 1

    @property
    def mean_rate(self) -> float | None:
        return 60 * self._interval_count / self._interval_sum if self._interval_sum else None

    def summary(self, stream: str) -> str:
        counts = ", ".join(f"{self.labels[label]} {label}" for label in "NSVQ")
        rate = f", {self.mean_rate:.0f} a minute" if self.mean_rate else ""
        return f"{printable(stream)}: {self.labels.total()} beats ({counts}){rate}"

    def warn_if_implausible(self, stream: str) -> None:
        rate, (lowest, highest) = self.mean_rate, _LIKELY_RATES
        if self.labels["Q"] >= self.labels.total() / 2:
            _log.warning("%s: few or no clear beats; check that it is an ECG, and --fs", stream)
        elif rate and not lowest <= rate <= highest:
            _log.warning("%s: %.0f beats a minute is unusual; check the rate (--fs)", stream, rate)

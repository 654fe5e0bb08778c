"""A stream's running counts, and the state that its events have left it in."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from streamecg.event_dicts import EventDict
from streamecg.events import LABELS, Alarm, Event, Quality, Rhythm

RECENT_BEATS, _RECENT_INTERVALS = 60, 8
#: A mean heart rate outside this range more often means a wrong sampling rate than a sick heart.
_LIKELY_RATES = (38, 160)


def doubt_of_signal(counts: dict[str, int], mean_rate: float | None) -> str | None:
    """Say why these beats may not be those of an ECG at its true rate."""
    if counts["Q"] >= sum(counts.values()) / 2:
        return "few or no clear beats; check that it is an ECG, and the value of --fs"
    if mean_rate and not _LIKELY_RATES[0] <= mean_rate <= _LIKELY_RATES[1]:
        return f"{mean_rate:.0f} bpm is unusual; check the sampling rate (--fs)"
    return None


@dataclass(slots=True)
class StreamSummary:
    """The store saves these fields by name, so renaming one needs a new store version."""

    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(LABELS, 0))
    #: The latest labels, and the latest intervals in seconds.
    recent: str = ""
    intervals: list[float] = field(default_factory=list)
    interval_count: int = 0
    interval_sum: float = 0.0
    #: Whether the last of `intervals` ends at the last beat, which may yet prove to be artefact.
    ends_at_last_beat: bool = False
    seconds: float = 0.0
    fault: str | None = None
    rhythm: str = "N"
    alarms: list[str] = field(default_factory=list)
    #: The sample after that of the last `reference` event, or 0 if there was none.
    annotated: int = 0

    @property
    def beats(self) -> int:
        return sum(self.counts.values())

    @property
    def rate(self) -> float | None:
        return 60 * len(self.intervals) / sum(self.intervals) if self.intervals else None

    @property
    def mean_rate(self) -> float | None:
        return 60 * self.interval_count / self.interval_sum if self.interval_sum else None

    def add(self, event: EventDict) -> None:
        if event["time"] > self.seconds:
            self.seconds = event["time"]
        match event["type"]:
            case "beat":
                self._add_beat(event["label"], event["rr"])
            case "relabel" | "revision":
                self._relabel(event["number"], event["label"], event.get("previous"))
                is_artefact = event["label"] == "Q" and not event.get("manual")
                if is_artefact and event["number"] == self.beats - 1:
                    self._take_back_interval()
            case "quality":
                self.fault = event["reason"]
                self.intervals.clear()
            case "rhythm":
                self.rhythm = event["rhythm"]
            case "reference":
                self.annotated = event["sample"] + 1
            case "alarm":
                self.alarms = [alarm for alarm in self.alarms if alarm != event["alarm"]]
                self.alarms += [event["alarm"]] if event["active"] else []

    def ongoing(self) -> list[tuple[str, str]]:
        """The type and the name of each episode that is under way."""
        episodes = [("quality", self.fault)] if self.fault else []
        episodes += [("rhythm", self.rhythm)] if self.rhythm != "N" else []
        return episodes + [("alarm", alarm) for alarm in self.alarms]

    def clearing_events(self, sample: int) -> Iterator[Event]:
        """Yield the events that end the current fault, rhythm and alarms."""
        if self.fault:
            yield Quality(sample, True, None)
        if self.rhythm != "N":
            yield Rhythm(sample, "N")
        yield from (Alarm(sample, alarm, False) for alarm in self.alarms)

    def _add_beat(self, label: str, interval: float | None) -> None:
        self.counts[label] += 1
        self.recent = self.recent[1 - RECENT_BEATS :] + label
        self.ends_at_last_beat = bool(interval)
        if interval:
            self.intervals.append(interval)
            del self.intervals[:-_RECENT_INTERVALS]
            self.interval_count += 1
            self.interval_sum += interval

    def _take_back_interval(self) -> None:
        if self.ends_at_last_beat and self.intervals:
            self.interval_count -= 1
            self.interval_sum -= self.intervals.pop()
        self.ends_at_last_beat = False

    def _relabel(self, number: int, label: str, previous: str | None) -> None:
        if 0 <= (at := len(self.recent) - self.beats + number) < len(self.recent):
            previous = self.recent[at]
            self.recent = self.recent[:at] + label + self.recent[at + 1 :]
        if previous:
            self.counts[previous] -= 1
            self.counts[label] += 1

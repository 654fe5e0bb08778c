"""The terminal view of a running pipeline."""

import time
from collections import deque
from collections.abc import Iterable
from typing import Self

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamecg.alarm_limits import BY_PRIORITY
from streamecg.analysis.summary import StreamSummary
from streamecg.cli.console import printable
from streamecg.cli.event_text import as_line
from streamecg.event_dicts import EventDict
from streamecg.scoring.running import describe
from streamecg.service.local_replay import LocalReplay
from streamecg.utils.dates import elapsed

_STYLES = {"N": "dim", "S": "bold yellow", "V": "bold red", "Q": "cyan"}
_REFRESH_SECONDS = 0.2
_LATEST_EVENTS = 6
#: The lines and columns that the view takes up, apart from the streams and their labels.
_FIXED_LINES, _FIXED_COLUMNS = _LATEST_EVENTS + 6, 48
_MAX_NAME, _REFERENCE = 16, "reference"


def _styled(labels: str, count: int) -> Text:
    latest = labels[-count:] if count > 0 else ""
    return Text.assemble(*((label, _STYLES.get(label, "bold")) for label in latest))


def _state(summary: StreamSummary, rows: Iterable[str], room: int) -> list[Text]:
    """Show rows of labels, with alarms and states after the first. The most urgent is cut last."""
    alarms = [alarm for alarm in BY_PRIORITY if alarm in summary.alarms]
    alarms += [alarm for alarm in summary.alarms if alarm not in BY_PRIORITY]  # from a newer server
    states = [*alarms, *([summary.rhythm] if summary.rhythm != "N" else [])]
    states += [f"unusable: {summary.fault}"] if summary.fault else []
    flags = Text(printable(" ".join(states))[:room], "reverse")
    shown = 0 if summary.fault else room - len(flags) - bool(flags)
    first, *others = (_styled(labels, shown) for labels in rows)
    return [Text(" ").join(part for part in (first, flags) if part), *others]


class LiveView:
    def __init__(self, replay: LocalReplay, can_pause: bool) -> None:
        self._replay, self._summaries = replay, replay.summaries
        self._keys = "Space pauses, Ctrl-C stops" if can_pause else "Ctrl-C stops"
        self._latest: deque[EventDict] = deque(maxlen=_LATEST_EVENTS)
        self._live = Live(auto_refresh=False)
        self._next_refresh = 0.0

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.update(self._table() if self._summaries else "")
        self._live.stop()

    def show(self, events: Iterable[EventDict]) -> None:
        self._latest.extend(events)
        if time.monotonic() >= self._next_refresh:
            self._next_refresh = time.monotonic() + _REFRESH_SECONDS
            state = self._replay.statistics.describe_latency() or "waiting for beats"
            state = "paused; Space goes on" if self._replay.is_paused else f"{state}; {self._keys}"
            lines = ["", *self._scores(), *map(as_line, self._latest), "", state]
            texts = (Text(line, no_wrap=True) for line in lines)
            self._live.update(Group(self._table(), *texts), refresh=True)

    def _shown(self) -> list[tuple[str, StreamSummary]]:
        """The streams that fit. A scored stream takes two more lines, for reference and score."""
        lines = self._live.console.height - _FIXED_LINES
        fitting = (lines - 1) // 3 if self._replay.scores else lines
        return list(self._summaries.items())[-max(fitting, 1) :]

    def _scores(self) -> list[str]:
        if not (scores := self._replay.scores):
            return []
        names = (name for name, _ in self._shown())
        return [*(f"{printable(name)}  {describe(scores[name].confusion())}" for name in names), ""]

    def _table(self) -> Table:
        size, shown = self._live.console.size, self._shown()
        hidden = len(self._summaries) - len(shown)
        table = Table(box=None, pad_edge=False, caption=f"and {hidden} more" if hidden else None)
        table.add_column("stream", no_wrap=True, max_width=_MAX_NAME)
        for heading in ("time", "bpm", *_STYLES):
            table.add_column(heading, justify="right", no_wrap=True)
        table.add_column("recent labels", no_wrap=True)
        names = [*(name for name, _ in shown), _REFERENCE if self._replay.scores else ""]
        name_width = min(max(map(len, names)), _MAX_NAME)
        room = max(size.width - _FIXED_COLUMNS - name_width, 8)
        for name, summary in shown:
            rate = f"{summary.rate:.0f}" if summary.rate and summary.rhythm != "VF" else "-"
            score = self._replay.scores.get(name)
            rows = reversed(score.recent_labels()) if score else [summary.recent]
            ours, *truth = _state(summary, rows, room)
            table.add_row(
                Text(printable(name)),
                elapsed(summary.seconds),
                rate,
                *(str(summary.counts[label]) for label in _STYLES),
                ours,
            )
            if truth:
                table.add_row(Text(_REFERENCE, "dim"), *[""] * (len(table.columns) - 2), *truth)
        return table

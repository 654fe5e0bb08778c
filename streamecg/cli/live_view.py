"""The terminal view of a running pipeline."""

import time
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Self

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamecg.alarm_limits import BY_PRIORITY
from streamecg.analysis.summary import StreamSummary
from streamecg.cli.console import printable
from streamecg.cli.event_text import as_line, clock
from streamecg.events import EventDict
from streamecg.service.hub.statistics import Statistics

_STYLES = {"N": "dim", "S": "bold yellow", "V": "bold red", "Q": "cyan"}
_REFRESH_SECONDS = 0.2
_LATEST_EVENTS = 6
#: The lines and columns that are taken whatever the streams and their labels.
_FIXED_LINES, _FIXED_COLUMNS = _LATEST_EVENTS + 6, 48
_MAX_NAME = 16


def _state(summary: StreamSummary, room: int) -> Text:
    """Show recent labels and conditions. The most urgent is the last to be cut off."""
    alarms = [alarm for alarm in BY_PRIORITY if alarm in summary.alarms]
    alarms += [alarm for alarm in summary.alarms if alarm not in BY_PRIORITY]  # from a newer server
    states = [*alarms, *([summary.rhythm] if summary.rhythm != "N" else [])]
    states += [f"unusable: {summary.fault}"] if summary.fault else []
    flags = Text(printable(" ".join(states))[:room], "reverse")
    shown = 0 if summary.fault else room - len(flags) - bool(flags)
    recent = summary.recent[-shown:] if shown > 0 else ""
    labels = Text.assemble(*((label, _STYLES[label]) for label in recent))
    return Text(" ").join(part for part in (labels, flags) if part)


class LiveView:
    def __init__(self, summaries: Mapping[str, StreamSummary], statistics: Statistics) -> None:
        self._summaries, self._statistics = summaries, statistics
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
            state = self._statistics.describe_latency() or "waiting for beats"
            lines = ["", *map(as_line, self._latest), "", f"{state}; Ctrl-C stops"]
            texts = (Text(line, no_wrap=True) for line in lines)
            self._live.update(Group(self._table(), *texts), refresh=True)

    def _table(self) -> Table:
        size = self._live.console.size
        streams = list(self._summaries.items())
        shown = streams[-max(size.height - _FIXED_LINES, 1) :]
        hidden = len(streams) - len(shown)
        table = Table(box=None, pad_edge=False, caption=f"and {hidden} more" if hidden else None)
        table.add_column("stream", no_wrap=True, max_width=_MAX_NAME)
        for heading in ("time", "bpm", *_STYLES):
            table.add_column(heading, justify="right", no_wrap=True)
        table.add_column("recent labels", no_wrap=True)
        name_width = min(max((len(name) for name, _ in shown), default=0), _MAX_NAME)
        room = max(size.width - _FIXED_COLUMNS - name_width, 8)
        for name, summary in shown:
            rate = f"{summary.rate:.0f}" if summary.rate and summary.rhythm != "VF" else "-"
            table.add_row(
                Text(printable(name)),
                clock(summary.seconds)[:-4],
                rate,
                *(str(summary.counts[label]) for label in _STYLES),
                _state(summary, room),
            )
        return table

"""A timeline's intervals between normal beats."""

from collections.abc import Mapping
from typing import Any, cast

from streamecg.analysis.timeline import Timeline, inside
from streamecg.errors import StreamEcgError
from streamecg.event_dicts import EVENT_TYPES, EventDict, from_dict
from streamecg.events import NOT_SINUS, Event
from streamecg.variability.series import NnSeries, series_of

#: A subscriber's events are placed by their times, on a grid of this rate.
_MICROSECONDS = 1_000_000


def nn_series(timeline: Timeline) -> NnSeries:
    """Return the NN intervals. Beats in AF, block or pacing may be N, but are left out."""
    samples = timeline.samples
    not_sinus = inside(timeline.spans(samples.max(initial=0) + 1, *NOT_SINUS), samples)
    normal, probabilities = (timeline.labels == "N") & ~not_sinus, timeline.probabilities
    probabilities[list(timeline.manual)] = 1
    return series_of(samples / timeline.fs, timeline.intervals, normal, probabilities)


def _as_objects(events: list[Any]) -> list[Event]:
    """Convert a subscriber's live events. They state no rate, so samples become microseconds."""
    if len({(event.get("stream"), event.get("recording")) for event in events}) > 1:
        raise StreamEcgError("these events are of several streams or recordings; give one's")
    live = [e for e in events if e.get("type") in EVENT_TYPES and not e.get("late")]
    if not (live and all("time" in event for event in live)):
        raise StreamEcgError(f"{events[0]!r:.60} is not an event of a Monitor or a subscriber")
    placed = ({**event, "sample": round(event["time"] * _MICROSECONDS)} for event in live)
    return [from_dict(cast(EventDict, event)) for event in placed]


def series_of_events(events: list[Any], fs: float | None) -> tuple[NnSeries, float]:
    """The NN intervals of a monitor's or a subscriber's events, and where their beats end."""
    try:
        if events and isinstance(events[0], Mapping):
            events, fs = _as_objects(events), _MICROSECONDS
        if fs is None and events:
            raise StreamEcgError("give the sampling rate of a Monitor's events as `fs`")
        timeline = Timeline.of(events, 1 if fs is None else fs)
    except StreamEcgError:
        raise
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise StreamEcgError(f"the events are damaged: {error}") from error
    end = (int(timeline.samples[-1]) + 1) / timeline.fs if len(timeline) else 0.0
    return nn_series(timeline), end

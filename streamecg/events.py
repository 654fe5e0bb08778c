"""What a stream produces. `sample` counts from its first sample, at the source's own rate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Literal

from streamecg.errors import StreamEcgError

#: What a beat can be called, by a model or a user.
LABELS = "NSVQ"
#: What else can be said of a beat. Most beats have no kind.
KINDS = (None, "paced", "fusion", "escape", "aberrant")
#: In these rhythms the sinus node does not time the beats, so their intervals are not NN.
NOT_SINUS = ("AF", "AFL", "AVB2", "AVB3", "paced", "junctional", "IVR")
#: These rhythms have been tested on the signals of fewer than five patients.
EXPERIMENTAL_RHYTHMS = ("AVB2", "AVB3", "junctional", "IVR")
#: What a record's own annotation can call a beat. F is a fusion of a normal and a V beat.
REFERENCE_LABELS = "NSVFQ"
#: The fields of an `Intervals` event and of a `Waves` event that hold its findings.
INTERVALS = ("bpm", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "st_mv")
WAVE_MARKS = ("p_onset", "p_peak", "p_offset", "qrs_onset", "qrs_offset", "t_peak", "t_offset")


class _WithEmbedding:
    """Holds a beat's embedding, from which the classifier learns if the beat is labelled later.

    The event keeps it, so a stream need not remember its past beats. It is not a dataclass field,
    so that it stays out of comparisons and of `dataclasses.asdict`.
    """

    __slots__ = ("_embedding",)


@dataclass(frozen=True, slots=True)
class Beat(_WithEmbedding):
    """A heartbeat, reported once and as early as possible. `sample` is its R peak.

    `number` counts beats from 0. `label` is N (normal), S (supraventricular ectopic),
    V (ventricular ectopic) or Q (cannot tell, or artefact), and `probability` is how likely it
    is right, or for Q that the best guess is right. `rr` is the seconds since the last beat
    that was not artefact. It is None for artefact, the first beat and the first after a gap.
    `kind` is "paced", "fusion", "escape", "aberrant", or None for none of these.
    """

    type: Literal["beat"] = field(default="beat", init=False, repr=False)
    sample: int
    number: int
    label: str
    probability: float
    rr: float | None
    kind: str | None = None


@dataclass(frozen=True, slots=True)
class Relabel(_WithEmbedding):
    """A new label for the earlier beat with this `number`, whose R peak is at `sample`.

    `manual` is true when a user gave the label.
    """

    type: Literal["relabel"] = field(default="relabel", init=False, repr=False)
    sample: int
    number: int
    label: str
    probability: float
    manual: bool = False
    kind: str | None = None


@dataclass(frozen=True, slots=True)
class Revision:
    """A new label for a beat that came before its rhythm was recognised.

    It is like a `Relabel`, but its beat is older than `RELABEL_WINDOW` allows.
    """

    type: Literal["revision"] = field(default="revision", init=False, repr=False)
    sample: int
    number: int
    label: str
    probability: float
    kind: str | None = None


@dataclass(frozen=True, slots=True)
class Quality:
    """The signal's state from `sample` on. A stream starts out usable.

    `reason` is "missing", "flat", "clipped" or "noise", and None when the signal is usable.
    """

    type: Literal["quality"] = field(default="quality", init=False, repr=False)
    sample: int
    usable: bool
    reason: str | None


@dataclass(frozen=True, slots=True)
class Rhythm:
    """The rhythm from `sample` on, which is dated back to where it began.

    `rhythm` is "VF", "VT", "SVT", "AF", "AFL" (flutter), "AVB2" or "AVB3" (second- or third-degree
    block), "paced", "junctional", "IVR" (idioventricular), "bigeminy", "trigeminy", or "N" for
    none of these. A stream starts out N.
    """

    type: Literal["rhythm"] = field(default="rhythm", init=False, repr=False)
    sample: int
    rhythm: str


@dataclass(frozen=True, slots=True)
class Alarm:
    """An alarm began or ended at `sample`. `alarm` is the name of a field of `AlarmLimits`."""

    type: Literal["alarm"] = field(default="alarm", init=False, repr=False)
    sample: int
    alarm: str
    active: bool


@dataclass(frozen=True, slots=True)
class Intervals:
    """The rate and the median beat's intervals over the 30 s that end at `sample`.

    `st_mv` is the first lead's ST level, and needs the signal's unit. Whatever could not be
    measured is None, and `reason` then says why, such as "no_p_wave" or "noise".
    """

    type: Literal["intervals"] = field(default="intervals", init=False, repr=False)
    sample: int
    bpm: float | None
    pr_ms: float | None
    qrs_ms: float | None
    qt_ms: float | None
    qtc_ms: float | None
    st_mv: float | None
    reason: str | None


@dataclass(frozen=True, slots=True)
class Waves:
    """The waves of the earlier beat with this `number`, whose R peak is at `sample`.

    Each mark is a sample number, or None if the beat has no such wave. Sent only on request.
    """

    type: Literal["waves"] = field(default="waves", init=False, repr=False)
    sample: int
    number: int
    p_onset: int | None
    p_peak: int | None
    p_offset: int | None
    qrs_onset: int | None
    qrs_offset: int | None
    t_peak: int | None
    t_offset: int | None


@dataclass(frozen=True, slots=True)
class BlockedP:
    """A P wave that peaks at `sample` and that no QRS complex follows. It comes with `Waves`."""

    type: Literal["blocked_p"] = field(default="blocked_p", init=False, repr=False)
    sample: int


@dataclass(frozen=True, slots=True)
class Reference:
    """A beat at `sample` as the record's own annotations have it. Only a replay sends these.

    `label` is its class by ANSI/AAMI EC57: N, S, V, F or Q. `symbol` is the annotation itself.
    """

    type: Literal["reference"] = field(default="reference", init=False, repr=False)
    sample: int
    label: str
    symbol: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Hrv:
    """One window, from `start` to `end` seconds, measured on `count` NN intervals.

    `rejected` more were left out as implausible. `pnn50`, `lf_nu` and `hf_nu` are in percent, the
    bands' powers in ms², `lf_hf` and `sd1_sd2` are ratios, and the rest are in milliseconds.
    A measure is None if there were too few intervals for it.
    """

    start: float
    end: float
    count: int
    mean_nn: float | None = None
    sdnn: float | None = None
    rmssd: float | None = None
    pnn50: float | None = None
    sd1: float | None = None
    sd2: float | None = None
    sd1_sd2: float | None = None
    lf: float | None = None
    hf: float | None = None
    lf_hf: float | None = None
    rejected: int = 0
    sdann: float | None = None
    sdnn_index: float | None = None
    ulf: float | None = None
    vlf: float | None = None
    lf_nu: float | None = None
    hf_nu: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class LiveHrv(Hrv):
    """The `Hrv` of the window that ends at `sample`. It is sent on request.

    It replaces any earlier one with the same `start`, whose beats or rhythm have since changed.
    """

    type: Literal["hrv"] = field(default="hrv", init=False, repr=False)
    sample: int


Event = (
    Beat
    | Relabel
    | Revision
    | Quality
    | Rhythm
    | Alarm
    | Intervals
    | Waves
    | BlockedP
    | Reference
    | LiveHrv
)
#: A `Relabel` from the classifier is about one of the last so many beats. A user may relabel any.
RELABEL_WINDOW = 4
#: A `Revision` is about one of the last so many beats.
REVISION_WINDOW = 48
#: The types of the events that give an earlier beat a new label.
NEW_LABELS = ("relabel", "revision")


@dataclass(slots=True)
class Episode:
    """A rhythm, alarm or fault. `type` is that of its event, and `end` is None while it lasts."""

    type: str
    name: str
    start: int
    end: int | None = None


#: The setter of the `_embedding` attribute, which a frozen dataclass does not guard.
set_embedding = vars(_WithEmbedding)["_embedding"].__set__


_set_type, _set_sample, _set_number, _set_label, _set_probability, _set_rr, _set_kind = (
    vars(Beat)[field.name].__set__ for field in fields(Beat)
)


def new_beat(
    sample: int,
    number: int,
    label: str,
    probability: float,
    rr: float | None,
    embedding: bytes,
    kind: str | None,
) -> Beat:
    """Build a `Beat` in half the time of its constructor, which is much of a beat's cost."""
    beat = object.__new__(Beat)
    _set_type(beat, "beat")
    _set_sample(beat, sample)
    _set_number(beat, number)
    _set_label(beat, label)
    _set_probability(beat, probability)
    _set_rr(beat, rr)
    _set_kind(beat, kind)
    set_embedding(beat, embedding)
    return beat


def embedding_of(event: Event) -> bytes | None:
    return getattr(event, "_embedding", None)


def check_label(label: object) -> None:
    if label is not None and label not in tuple(LABELS):
        raise StreamEcgError(f"a label is one of {', '.join(LABELS)}, not {label!r:.40}")


def label_event(beat: Beat, label: str | None) -> Relabel:
    """Make the event for a user's label. None restores the model's label."""
    if label:
        kind = beat.kind if label == beat.label else None
        return Relabel(beat.sample, beat.number, label, 1.0, manual=True, kind=kind)
    return Relabel(beat.sample, beat.number, beat.label, beat.probability, kind=beat.kind)


def final_beats(events: Iterable[Event]) -> Iterator[Beat]:
    """Yield one stream's beats with the classifier's final labels, in bounded memory."""
    latest: dict[int, Beat] = {}
    for event in events:
        if isinstance(event, Beat):
            latest[event.number] = event
            if len(latest) > REVISION_WINDOW + 1:
                yield latest.pop(next(iter(latest)))
        elif isinstance(event, Relabel | Revision) and (beat := latest.get(event.number)):
            latest[event.number] = replace(
                beat, label=event.label, probability=event.probability, kind=event.kind
            )
    yield from latest.values()

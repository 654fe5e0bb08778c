"""What the stages are given in one cycle. Each stage replaces its input with its output."""

from msgspec import Struct, field

from streamecg.alarm_limits import AlarmLimits
from streamecg.event_dicts import EventDict
from streamecg.service.engine.chunks import Chunk

STAGES = ("segmenter", "projector", "classifier")


class BeatLabel(Struct):
    """A user's label, with the beat numbered as the stages number it."""

    beat: EventDict
    label: str | None
    previous: str


class BeatRow(Struct, array_like=True, gc=False):
    """A `Beat`, in the form that is quickest to make and to send."""

    sample: int
    number: int
    label: str
    probability: float
    rr: float | None
    embedding: bytes
    kind: str | None


class Setup(Struct):
    """What the stages need to take up a stream."""

    fs: float
    alarms: AlarmLimits
    #: Millivolts in one unit of the signal. `waves` says whether each beat's waves are wanted.
    millivolts: float | None = None
    waves: bool = False
    #: The rhythm and alarms that were active in earlier stages whose snapshot could not be used.
    inherited: list[str] = field(default_factory=list)
    #: Each stage's packed snapshot. Without snapshots, the classifier learns `user_labels` again.
    snapshots: dict[str, bytes] = field(default_factory=dict)
    user_labels: list[BeatLabel] = field(default_factory=list)


class Work(Struct, omit_defaults=True):
    """The turns of all the streams that have this many leads, in the order in which they apply.

    Streams are known by their slots, which also key the dicts.
    """

    leads: int
    setups: dict[int, Setup] = field(default_factory=dict)
    limits: dict[int, AlarmLimits] = field(default_factory=dict)
    #: The segmenter's input, with a slot for each chunk.
    slots: list[int] = field(default_factory=list)
    chunks: list[Chunk] = field(default_factory=list)
    flushes: list[int] = field(default_factory=list)
    #: The bytes of a `Batch`: first the projector's input, and then the classifier's.
    batch: tuple[bytearray, bytearray] | None = None
    labels: dict[int, BeatLabel] = field(default_factory=dict)
    #: The classifier's output: the slot, the sample at which the event was found, and the event.
    events: list[tuple[int, int, BeatRow | EventDict]] = field(default_factory=list)
    #: Each stage adds its state for these slots, so the three states belong to the same instant.
    snapshots: dict[int, dict[str, bytes]] = field(default_factory=dict)
    #: Why a stage gave up on a stream.
    errors: dict[int, str] = field(default_factory=dict)

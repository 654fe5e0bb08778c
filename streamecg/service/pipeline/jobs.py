"""The internal messages that travel from the hub through the three stages and back.

The hub numbers the messages of an epoch from 0, and message 0 makes each stage forget all streams.
A stage that sees a number out of turn, as it does after its own restart, marks the message as
`broken`. The hub then starts a new epoch. So a stage never continues a stream with a part missing.
"""

import msgspec
from msgspec import Struct

from streamecg.alarm_limits import AlarmLimits
from streamecg.errors import StreamEcgError
from streamecg.events import EventDict
from streamecg.service.store.rows import Chunk

VERSION = 2
STAGES = ("segmenter", "projector", "classifier")


class BeatLabel(Struct):
    """A user's label for a beat. None takes a label back."""

    beat: EventDict
    label: str | None
    previous: str


class StreamSetup(Struct):
    """What the stages need to take up a stream that they do not hold."""

    fs: float
    leads: int
    alarms: AlarmLimits = AlarmLimits()
    #: Each stage's packed snapshot. With none, the classifier learns `user_labels` again.
    snapshots: dict[str, bytes] = msgspec.field(default_factory=dict)
    user_labels: list[BeatLabel] = msgspec.field(default_factory=list)


class Job(Struct, omit_defaults=True):
    """One stream's part of a message. Each stage replaces its input with its output."""

    stream: int
    setup: StreamSetup | None = None
    #: The segmenter's input, then the next two stages' as bytes, and then the classifier's output.
    chunks: list[Chunk] | None = None
    batch: list[bytes] | None = None
    events: list[EventDict] | None = None
    #: The classifier applies this after the batch.
    label: BeatLabel | None = None
    #: The stages flush the stream after the input, and then forget it.
    flush: bool = False
    #: If this is not None, each stage adds its state, so all three belong to the same instant.
    snapshots: dict[str, bytes] | None = None
    #: Why a stage gave up on the stream.
    error: str | None = None


class Message(Struct):
    epoch: str
    serial: int
    jobs: list[Job]
    #: The Unix times at which the hub and each stage passed it on.
    stamps: list[float]
    #: The hub's model and code, which every stage must share.
    build: str
    broken: bool = False
    v: int = VERSION


pack = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Message).decode


def unpack(frame: bytes) -> Message | None:
    """Return None for a frame that no stage sent, such as a gateway's to the wrong port."""
    try:
        message = _decode(frame)
    except (ValueError, msgspec.DecodeError):
        return None
    if message.v != VERSION:
        raise StreamEcgError("the stages run different versions of streamecg")
    return message

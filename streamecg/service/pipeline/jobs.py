"""The messages that travel from the hub through the stages and back. They are internal.

Each is a msgpack map with `v`, `epoch`, `serial`, `jobs`, and `stamps`, to which the hub
and each stage add the wall-clock time at which they pass it on. The hub numbers an epoch's messages
from 0, and serial 0 makes each stage forget all streams. A stage that sees a number out of turn,
as it does after its own restart, passes on `broken`; the hub then starts a new epoch.

A job is one stream's share of a message:

    id        the stream
    open      when the stages do not hold the stream: its `setup`, and each stage's `snapshots`
              or else the `user_labels` that the classifier must learn again
    input     chunks for the segmenter, a batch for the next two, and at last the events
    label     [beat, label, previous label], for the classifier to take after the input
    flush     true to flush after the input, and then forget the stream
    snapshot  a map to which each stage adds its state
    failed    why a stage gave up on the stream
"""

from typing import Any, TypeAlias

import msgpack

from streamecg.errors import StreamEcgError

VERSION = 1
STAGES = ("segmenter", "projector", "classifier")
Message: TypeAlias = dict[str, Any]
Job: TypeAlias = dict[str, Any]


def pack(message: Message) -> bytes:
    packed: bytes = msgpack.packb(message)
    return packed


def unpack(frame: bytes) -> Message | None:
    """None for something that no stage sent, such as a gateway's message to the wrong port."""
    try:
        message = msgpack.unpackb(frame)
    except (ValueError, TypeError, msgpack.UnpackException):
        return None
    if not isinstance(message, dict) or not {"v", "epoch", "serial", "jobs"} <= message.keys():
        return None
    if message["v"] != VERSION:
        raise StreamEcgError("the stages run different versions of streamecg")
    return message

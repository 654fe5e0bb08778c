"""Finds the channels that a user names."""

import re
from collections.abc import Iterable, Sequence

from streamecg.errors import StreamEcgError
from streamecg.io.contents import Channel


def choose(channels: Sequence[Channel], wanted: str) -> list[int]:
    """Return the channels that `wanted` lists by name or index, separated by commas."""
    chosen = [_index(channels, part.strip()) for part in wanted.split(",")]
    if len(set(chosen)) < len(chosen):
        raise StreamEcgError("--leads names a channel twice")
    if len({channels[index].fs for index in chosen}) > 1:
        raise StreamEcgError("the channels in --leads have different sampling rates")
    return chosen


def _index(channels: Sequence[Channel], wanted: str) -> int:
    if re.fullmatch(r"[0-9]{1,4}", wanted) and int(wanted) < len(channels):
        return int(wanted)
    names = [channel.name.lower() for channel in channels]
    exact = [index for index, name in enumerate(names) if name == wanted.lower()]
    # `II` also finds `ECG II` and `II (mV)`.
    partial = [index for index, name in enumerate(names) if wanted.lower() in name.split()]
    if wanted and (exact or len(partial) == 1):
        return (exact or partial)[0]
    raise StreamEcgError(f"it has no lead {wanted!r}; its channels are: {describe(channels)}")


def describe(channels: Sequence[Channel], indices: Iterable[int] | None = None) -> str:
    shown = range(len(channels)) if indices is None else indices
    return ", ".join(f"{index} {channels[index].name}".strip() for index in shown)

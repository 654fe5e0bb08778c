"""`Contents`, which every file format's reader returns, and the helpers that build it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.inputs import is_unix_time
from streamecg.utils.schedule import Schedule
from streamecg.utils.types import Array

#: Readers hand over about this many samples a lead at a time, however long the file is.
BLOCK = 2**16
#: A recording, or a gap in one, that claims to be longer is a damaged file.
MAX_SECONDS = 90 * 24 * 3600


class Channel(NamedTuple):
    name: str
    unit: str
    fs: float | None


class Device(NamedTuple):
    """One of several devices in a file. Each has its own clock, and may be on another person."""

    number: int
    start: datetime | None


@dataclass(frozen=True)
class Contents:
    """`blocks(indices)` yields those channels, which share a rate, as floats of (n, channels).

    Gaps are filled with NaN. `why_no_rate` explains channels whose `fs` is None. `start` is the
    time of the first sample, with no zone if the source states none. The blocks of a live source
    can be read only once.
    """

    format: str
    channels: Sequence[Channel]
    blocks: Callable[[list[int]], Iterator[Array]]
    why_no_rate: str = "it does not state its sampling rate"
    start: datetime | None = None
    is_live: bool = False
    #: Each channel's device, if the file has several. Channels are read from one device at a time.
    devices: Sequence[Device] = ()
    #: For a live source with a clock: the Unix times of its most recent samples.
    times: Schedule | None = None

    def device_of(self, channel: int) -> int:
        return self.devices[channel].number if self.devices else 0


class Strip(NamedTuple):
    """Consecutive samples of a channel, from its sample `first` on."""

    channel: int
    first: int
    samples: Array


def _require_plausible_gap(samples: float) -> None:
    if not samples <= 100 * MAX_SECONDS:
        raise StreamEcgError("its time jumps ahead by weeks; split the file there")


def blank(samples: float, channels: int) -> Iterator[Array]:
    """Yield the blocks of a gap."""
    _require_plausible_gap(samples)
    for start in range(0, round(samples), BLOCK):
        yield np.full((min(BLOCK, round(samples) - start), channels), np.nan)


def regrouped(blocks: Iterable[Array], length: int, channels: int) -> Iterator[Array]:
    """Yield blocks of exactly `length` rows, and then the rest, which may be empty."""
    held, rows = [np.zeros((0, channels))], 0
    for block in blocks:
        held.append(block)
        if (rows := rows + len(block)) >= length:
            *whole, rest = np.split(np.concatenate(held), range(length, rows + 1, length))
            yield from whole
            held, rows = [rest], len(rest)
    yield np.concatenate(held)


def blocks_of_strips(strips: Sequence[Strip]) -> Callable[[list[int]], Iterator[Array]]:
    """Return `Contents.blocks` for these strips. A sample that no strip covers is NaN."""

    def blocks(chosen: list[int]) -> Iterator[Array]:
        own = [strip for strip in strips if strip.channel in chosen]
        firsts = np.array([strip.first for strip in own], float)
        ends = firsts + [len(strip.samples) for strip in own]
        _require_plausible_gap(firsts.max(initial=0))
        for start in range(0, end := int(ends.max(initial=0)), BLOCK):
            block = np.full((min(BLOCK, end - start), len(chosen)), np.nan)
            for index in np.flatnonzero((firsts < start + BLOCK) & (ends > start)):
                channel, first, samples = own[index]
                part = samples[max(start - first, 0) : start + BLOCK - first]
                with np.errstate(invalid="ignore"):  # a signalling NaN is a missing sample too
                    block[max(first - start, 0) :][: len(part), chosen.index(channel)] = part
            yield block

    return blocks


def blocks_of(leads: Sequence[Array] | Array) -> Callable[[list[int]], Iterator[Array]]:
    """Return `Contents.blocks` for leads in memory. A shorter lead is padded with NaN."""
    return blocks_of_strips([Strip(index, 0, lead) for index, lead in enumerate(leads)])


def all_blocks_of(leads: Sequence[Array]) -> Iterator[Array]:
    return blocks_of(leads)(list(range(len(leads))))


def unix_time(moment: datetime | None) -> float | None:
    """A time with no zone is counted as if in UTC, so it reads the same on every machine."""
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else None
    return seconds if seconds is not None and is_unix_time(seconds) else None

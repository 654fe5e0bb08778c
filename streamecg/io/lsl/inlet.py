"""Reads an LSL stream as a live source, through any number of outlets that come and go."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, pairwise
from typing import Any

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.io.channel_names import typed_name
from streamecg.io.contents import Channel, Contents, blank
from streamecg.io.lsl.library import load, unix_offset
from streamecg.utils.schedule import Schedule
from streamecg.utils.types import Array

PREFIX = "lsl:"
SEARCH_SECONDS = 10.0
#: One search listens this long, and one request to an outlet may take this long.
_ROUND_SECONDS, _ANSWER_SECONDS = 1.0, 5.0
#: After this much silence we look for a new outlet, since a cut cable closes no connection.
_SILENCE_SECONDS = 3.0
#: Stamps that are this much further apart than the rate says have lost samples between them.
#: Smaller delays are common where a wireless device's samples are stamped as they arrive.
_GAP_SECONDS = 0.5
#: A new outlet or a reset clock always leaves a gap, so that no RR interval is measured across it.
_MIN_GAP_SECONDS, _MAX_GAP_SECONDS = 0.1, 24 * 3600
#: The times of the samples are remembered for this long, which covers the inlet's own buffer.
_MEMORY_SECONDS = 600
_log = logging.getLogger(__name__)


def _find(name: str) -> Any:
    deadline = time.monotonic() + SEARCH_SECONDS
    while True:
        seen = load().resolve_streams(_ROUND_SECONDS)
        if len(named := [info for info in seen if info.name() == name]) > 1:
            raise StreamEcgError(f"{len(named)} LSL streams have this name; rename all but one")
        if named:
            return named[0]
        if time.monotonic() > deadline:
            others = ", ".join(sorted(repr(info.name()) for info in seen)[:10]) or "none"
            raise StreamEcgError(f"no LSL stream has this name; those in sight are: {others}")


def _channels(info: Any) -> list[Channel]:
    """Read the channels from a stream's description, which has the same layout as in XDF."""
    count, channels = info.channel_count(), []
    node = info.desc().child("channels").child("channel")
    for index in range(count):
        label, unit, kind = (node.child_value(key).strip() for key in ("label", "unit", "type"))
        name = typed_name(kind or info.type(), label, index)
        channels.append(Channel(name, unit, info.nominal_srate() or None))
        node = node.next_sibling("channel")
    return channels


class _Inlet:
    """An inlet that reconnects, since liblsl's way needs a source id, which many outlets lack."""

    def __init__(self, name: str) -> None:
        self._name, self._pylsl = name, load()
        self._failures = (self._pylsl.util.LostError, self._pylsl.util.TimeoutError)
        found = _find(name)
        if found.channel_format() == self._pylsl.cf_string:
            raise StreamEcgError("this LSL stream has text, and no samples")
        try:
            self._connect(found)
        except self._failures as error:
            raise StreamEcgError("this LSL stream is in sight, but does not answer") from error

    def _connect(self, found: Any) -> None:
        inlet = self._pylsl.StreamInlet(found, recover=False)
        info = inlet.info(_ANSWER_SECONDS)
        inlet.open_stream(_ANSWER_SECONDS)
        inlet.time_correction(_ANSWER_SECONDS)  # only this first call has to wait
        self._inlet, self.info = inlet, info

    def chunks(self) -> Iterator[tuple[Array, Array, bool]]:
        """Yield samples, their Unix times, and whether they are a new outlet's first."""
        is_new = is_lost = False
        while True:
            try:
                frames, stamps = self._inlet.pull_chunk(
                    _SILENCE_SECONDS, min_samples=1, as_numpy=True
                )
                correction = self._inlet.time_correction(_ANSWER_SECONDS)
            except self._failures:
                if not is_lost:
                    _log.warning("%s%s: it has gone; waiting for it", PREFIX, self._name)
                is_lost, stamps = True, ()
            if len(stamps):
                yield frames.astype(float), stamps + correction + unix_offset(), is_new
                is_new = False
            elif self._reconnect(is_lost):
                _log.info("%s%s: it is back", PREFIX, self._name)
                is_new, is_lost = True, False

    def _reconnect(self, is_lost: bool) -> bool:
        """Reconnect only to the same source id or machine, so as not to join another patient."""
        old, seen = self.info, self._pylsl.resolve_streams(_ROUND_SECONDS)
        if not is_lost and any(info.uid() == old.uid() for info in seen):
            return False
        named = [info for info in seen if info.name() == self._name]
        same = [info for info in named if info.source_id() == old.source_id() != ""]
        same = same or [info for info in named if info.hostname() == old.hostname()]
        if len(same) != 1:
            return False
        (new,) = same
        if (new.nominal_srate(), new.channel_count()) != (old.nominal_srate(), old.channel_count()):
            raise StreamEcgError("it has come back with another rate or number of channels")
        with suppress(*self._failures):
            self._connect(new)
            return True
        return False


def fill_gaps(
    chunks: Iterator[tuple[Array, Array, bool]], fs: float, times: Schedule
) -> Iterator[Array]:
    """Fill the gaps with missing samples, and note each sample's time."""
    position, last = 0, np.nan
    for frames, stamps, is_new in chunks:
        missed = np.diff(stamps, prepend=last) - 1 / fs
        is_gap = np.abs(missed) > _GAP_SECONDS
        is_gap[0] |= is_new
        for start, stop in pairwise([0, *np.flatnonzero(is_gap[1:]) + 1, len(stamps)]):
            if is_gap[start]:
                is_likely = _MIN_GAP_SECONDS < missed[start] < _MAX_GAP_SECONDS
                length = round(fs * (missed[start] if is_likely else _MIN_GAP_SECONDS))
                yield from blank(length, frames.shape[1])
                position += length
            times.note(position, float(stamps[start]))
            yield frames[start:stop]
            position += int(stop - start)
        last = stamps[-1]
        times.forget_before(position - round(_MEMORY_SECONDS * fs))


def read_lsl(name: str, fs: float | None) -> Contents:
    """Find the stream, and wait for its first sample. `fs` overrides its nominal rate."""
    inlet = _Inlet(name)
    channels, rate = _channels(inlet.info), fs or inlet.info.nominal_srate()
    if not rate > 0:
        raise StreamEcgError("this LSL stream has no regular rate; give one with --fs")
    _log.info("%s%s: connected to %s", PREFIX, name, inlet.info.hostname())
    chunks, times = inlet.chunks(), Schedule(rate)
    first = next(chunks)
    start = float(first[1][0])
    if not abs(start - time.time()) < _MAX_GAP_SECONDS:  # the stamps are not on LSL's clock
        start = time.time()
    blocks = fill_gaps(chain([first], chunks), rate, times)
    return Contents(
        "LSL",
        channels,
        lambda chosen: (block[:, chosen] for block in blocks),
        start=datetime.fromtimestamp(start, UTC),
        is_live=True,
        times=times,
    )

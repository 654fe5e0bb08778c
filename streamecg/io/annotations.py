"""Beat annotations, in the five classes of ANSI/AAMI EC57."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.events import Beat
from streamecg.io import lazy_wfdb as wfdb
from streamecg.io.wfdb_header import parse_header
from streamecg.utils.types import Array

CLASSES = "NSVFQ"
#: WFDB's beat symbols by class, as PhysioNet's scoring program bxb groups them.
_SYMBOLS = {"N": "NLRB", "S": "AaJSejn", "V": "VEr", "F": "F", "Q": "Q/f?"}
CLASS_OF = {symbol: CLASSES.index(name) for name, group in _SYMBOLS.items() for symbol in group}
_KIND_SYMBOLS = {"paced": "/f", "fusion": "F", "escape": "ejnE", "aberrant": "a"}
KIND_OF = {symbol: kind for kind, group in _KIND_SYMBOLS.items() for symbol in group}
_FLUTTER_START, _FLUTTER_END, _FLUTTER_WAVE = "[", "]", "!"
_RHYTHM_CHANGE = "+"
_ENDLESS = np.iinfo(np.int64).max
_TIME_RESOLUTION = re.compile(rb"\xfc## time resolution: *(\d+\.?\d*(?:[eE][-+]?\d\d?)?)")
#: wfdb loops for ever on a first note that starts like a definition and is not one that it knows.
_UNKNOWN_DEFINITION = re.compile(rb"\xfc## (?!annotation type definitions|end of definitions)")

#: EC57 takes two annotations this close for the same beat.
MATCH_SECONDS = 0.15

Episodes = tuple[tuple[int, int], ...]


class Rates(Protocol):
    """A recording's rate, and the rate that its file states."""

    @property
    def fs(self) -> float: ...

    @property
    def stated_fs(self) -> float | None: ...


class Span(NamedTuple):
    """A rhythm by its MIT-BIH name, such as AFIB, from its first sample to its last."""

    name: str
    first: int
    last: int


@dataclass(frozen=True)
class Annotations:
    """Beats in time order. `classes` indexes `CLASSES`.

    Ventricular flutter is kept apart from the beats: `flutter` has each episode's first and last
    sample, and `flutter_waves` the waves within. `rhythms` is empty if the file names none.
    """

    samples: Array
    classes: Array
    flutter: Episodes = ()
    flutter_waves: tuple[int, ...] = ()
    rhythms: tuple[Span, ...] = ()
    #: Each beat's own symbol, which tells more than its class.
    symbols: tuple[str, ...] = ()
    #: The rate at which the samples count, if it is known. It need not be the signal's.
    fs: float | None = None

    def at_rate(self, fs: float) -> Self:
        """Convert the sample numbers to another rate."""
        if self.fs is None or math.isclose(self.fs, fs, rel_tol=1e-6):
            return self
        ratio = fs / self.fs

        def moved(sample: int) -> int:
            return sample if sample >= _ENDLESS - 1 else round(sample * ratio)

        return replace(
            self,
            samples=np.round(self.samples * ratio).astype(np.int64),
            flutter=tuple((moved(first), moved(last)) for first, last in self.flutter),
            flutter_waves=tuple(map(moved, self.flutter_waves)),
            rhythms=tuple(Span(s.name, moved(s.first), moved(s.last)) for s in self.rhythms),
            fs=fs,
        )

    def for_recording(self, recording: Rates) -> Self:
        """Convert to the recording's sample numbers, which overriding its rate does not change."""
        if self.fs and math.isclose(self.fs, recording.fs, rel_tol=1e-6):
            return self
        return self.at_rate(recording.stated_fs or recording.fs)

    def episodes(self, *names: str) -> Episodes:
        """Return the first and last sample of each episode of these rhythms, or of any."""
        return tuple((s.first, s.last) for s in self.rhythms if s.name in names or not names)

    @classmethod
    def from_beats(cls, beats: Sequence[Beat], by_kind: bool = False) -> Self:
        """With `by_kind`, a fusion beat is F and a paced beat is Q, as EC57 classes them."""
        samples = np.array([beat.sample for beat in beats], np.int64)
        of_kind: dict[str | None, str] = {"fusion": "F", "paced": "Q"} if by_kind else {}
        classes = [CLASSES.index(of_kind.get(beat.kind, beat.label)) for beat in beats]
        return cls(samples, np.array(classes, np.int64))

    @classmethod
    def from_table(cls, samples: Array, labels: Sequence[str], fs: float | None = None) -> Self:
        """Check a user's columns of samples and labels, whose rows may be in any order."""
        if not np.all((np.abs(samples) < 2**53) & (samples == samples.round())):
            raise StreamEcgError("each beat's `sample` must be a whole number")
        order = np.argsort(samples, kind="stable")
        return cls(samples.astype(np.int64)[order], classes_of(labels)[order], fs=fs)


def classes_of(labels: Sequence[str]) -> Array:
    """Convert beats' labels or WFDB symbols to indices of `CLASSES`."""
    if unknown := [label for label in labels if label not in CLASS_OF]:
        raise StreamEcgError(f"{unknown[0]!r:.40} is no beat's label; use N, S, V, F, Q or WFDB's")
    return np.array([CLASS_OF[label] for label in labels], np.int64)


def within(episodes: Episodes, samples: Array) -> Array:
    """Mark the samples that lie in an episode. The episodes are in order and do not overlap."""
    starts, ends = np.array(episodes, np.int64).reshape(-1, 2).T
    return np.asarray(np.searchsorted(starts, samples, "right") > np.searchsorted(ends, samples))


def _rhythms(content: Any) -> tuple[Span, ...]:
    notes = zip(content.sample.tolist(), content.symbol, content.aux_note, strict=True)
    changes = [
        (at, note.strip("\0")[1:])
        for at, symbol, note in notes
        if symbol == _RHYTHM_CHANGE and note.startswith("(")
    ]
    spans = pairwise([*changes, (_ENDLESS, "")])
    return tuple(Span(name, start, end - 1) for (start, name), (end, _) in spans)


def _time_base(path: Path, content: bytes) -> float | None:
    """The rate at which an annotation file counts: the one it states, or else its record's."""
    if (stated := _TIME_RESOLUTION.search(content[:1024])) and 1 <= float(stated[1]) <= 1e9:
        return float(stated[1])
    with suppress(StreamEcgError, OSError):
        return parse_header(path.with_suffix(".hea")).fs
    return None


def _decode(path: Path, content: bytes) -> Any:
    with TemporaryDirectory() as folder:
        Path(folder, "plain.ann").write_bytes(_UNKNOWN_DEFINITION.sub(b"\xfc#- ", content))
        try:
            return wfdb.read_annotations(Path(folder, "plain.ann"))
        except Exception as error:  # wfdb raises whatever its parser runs into
            raise StreamEcgError(f"{path}: not a WFDB annotation file ({error})") from error


def read_symbols(path: Path) -> tuple[Any, float | None]:
    """Return a WFDB annotation file as wfdb gives it, and the rate at which its samples count."""
    if not path.is_file():
        raise StreamEcgError(f"{path}: no such annotation file")
    encoded = path.read_bytes()
    return _decode(path, encoded), _time_base(path, encoded)


def read_annotations(path: Path) -> Annotations:
    """Read a WFDB annotation file such as `100.atr`."""
    content, fs = read_symbols(path)
    beats, flutter, waves = [], [], []
    start = None
    for sample, symbol in zip(content.sample.tolist(), content.symbol, strict=True):
        if symbol == _FLUTTER_WAVE:
            waves.append(sample)
        elif start is None and symbol == _FLUTTER_START:
            start = sample
        elif start is None and symbol in CLASS_OF:
            beats.append((sample, CLASS_OF[symbol], symbol))
        elif start is not None and symbol == _FLUTTER_END:
            flutter.append((start, sample))
            start = None
    if start is not None:
        flutter.append((start, _ENDLESS))
    samples, classes, symbols = zip(*sorted(beats), strict=True) if beats else ((), (), ())
    return Annotations(
        np.array(samples, np.int64),
        np.array(classes, np.int64),
        tuple(flutter),
        tuple(waves),
        _rhythms(content),
        symbols,
        fs,
    )

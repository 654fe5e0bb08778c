"""Beat annotations, in the five classes of ANSI/AAMI EC57."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from streamecg.errors import StreamEcgError
from streamecg.events import Beat
from streamecg.io import lazy_wfdb as wfdb
from streamecg.utils.types import Array

CLASSES = "NSVFQ"
#: WFDB's beat symbols by class, as bxb groups them.
_SYMBOLS = {"N": "NLRB", "S": "AaJSejn", "V": "VEr", "F": "F", "Q": "Q/f?"}
CLASS_OF = {symbol: CLASSES.index(name) for name, group in _SYMBOLS.items() for symbol in group}
_FLUTTER_START, _FLUTTER_END, _FLUTTER_WAVE = "[", "]", "!"
_RHYTHM_CHANGE = "+"
_ENDLESS = np.iinfo(np.int64).max

#: EC57 takes two annotations this close for the same beat.
MATCH_SECONDS = 0.15

Episodes = tuple[tuple[int, int], ...]


class Span(NamedTuple):
    """A rhythm by its MIT-BIH name, such as AFIB, from its first sample to its last."""

    name: str
    first: int
    last: int


@dataclass(frozen=True)
class Annotations:
    """Beats in time order. `classes` indexes `CLASSES`.

    Ventricular flutter is apart from them: `flutter` has each episode's first and last sample,
    and `flutter_waves` the waves within. `rhythms` is empty if the file names none.
    """

    samples: Array
    classes: Array
    flutter: Episodes = ()
    flutter_waves: tuple[int, ...] = ()
    rhythms: tuple[Span, ...] = ()
    #: Each beat's own symbol, which tells more than its class.
    symbols: tuple[str, ...] = ()

    def episodes(self, *names: str) -> Episodes:
        """Return the first and last sample of each episode of these rhythms, or of any."""
        return tuple((s.first, s.last) for s in self.rhythms if s.name in names or not names)

    @classmethod
    def from_beats(cls, beats: Sequence[Beat]) -> Self:
        samples = np.array([beat.sample for beat in beats], np.int64)
        return cls(samples, np.array([CLASSES.index(beat.label) for beat in beats], np.int64))


def within(episodes: Episodes, samples: Array) -> Array:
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


def read_annotations(path: Path) -> Annotations:
    """Read a WFDB annotation file such as `100.atr`."""
    if not path.is_file():
        raise StreamEcgError(f"{path}: no such annotation file")
    try:
        content = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception as error:  # wfdb raises whatever its parser runs into
        raise StreamEcgError(f"{path}: not a WFDB annotation file ({error})") from error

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
    )

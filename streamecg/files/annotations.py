"""Beat annotations, in the five classes of ANSI/AAMI EC57."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamecg.arrays import Array
from streamecg.errors import StreamEcgError
from streamecg.events import Beat

CLASSES = "NSVFQ"
#: WFDB's beat symbols by class, as bxb groups them.
_SYMBOLS = {"N": "NLRB", "S": "AaJSejn", "V": "VEr", "F": "F", "Q": "Q/f?"}
_CLASS_OF = {symbol: CLASSES.index(name) for name, group in _SYMBOLS.items() for symbol in group}
_FLUTTER_START, _FLUTTER_END, _FLUTTER_WAVE = "[", "]", "!"
_RHYTHM_CHANGE, _FIBRILLATION = "+", "(AFIB"
_ENDLESS = np.iinfo(np.int64).max

Episodes = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Annotations:
    """Beats in time order. `classes` indexes `CLASSES`.

    Ventricular flutter is apart from them: `flutter` has each episode's first and last sample,
    and `flutter_waves` the waves within. `fibrillation` has the episodes of atrial fibrillation.
    """

    samples: Array
    classes: Array
    flutter: Episodes = ()
    flutter_waves: tuple[int, ...] = ()
    fibrillation: Episodes = ()

    @classmethod
    def from_beats(cls, beats: Sequence[Beat]) -> Self:
        samples = np.array([beat.sample for beat in beats], np.int64)
        return cls(samples, np.array([CLASSES.index(beat.label) for beat in beats], np.int64))


def within(episodes: Episodes, samples: Array) -> Array:
    starts, ends = np.array(episodes, np.int64).reshape(-1, 2).T
    return np.asarray(np.searchsorted(starts, samples, "right") > np.searchsorted(ends, samples))


def _fibrillation(content: Any) -> Episodes:
    notes = zip(content.sample.tolist(), content.symbol, content.aux_note, strict=True)
    changes = [(at, note.strip("\0")) for at, symbol, note in notes if symbol == _RHYTHM_CHANGE]
    spans = pairwise([*changes, (_ENDLESS, "")])
    return tuple((start, end - 1) for (start, name), (end, _) in spans if name == _FIBRILLATION)


def read_annotations(path: Path) -> Annotations:
    """Read a WFDB annotation file such as `100.atr`."""
    import wfdb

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
        elif start is None and symbol in _CLASS_OF:
            beats.append((sample, _CLASS_OF[symbol]))
        elif start is not None and symbol == _FLUTTER_END:
            flutter.append((start, sample))
            start = None
    if start is not None:
        flutter.append((start, _ENDLESS))
    table = np.array(sorted(beats), np.int64).reshape(-1, 2)
    return Annotations(
        table[:, 0], table[:, 1], tuple(flutter), tuple(waves), _fibrillation(content)
    )

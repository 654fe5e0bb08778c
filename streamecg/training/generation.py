"""Makes many examples on all cores, the same ones for the same seed."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from numpy.random import Generator

from streamecg.utils.parallel import map_on_all_cores
from streamecg.utils.progress import Track

_Source = TypeVar("_Source")
_Made = TypeVar("_Made")


def gather(
    make: Callable[[_Source, Generator], Iterable[_Made]],
    sources: Sequence[_Source],
    rng: Generator,
    track: Track,
    title: str,
) -> list[_Made]:
    work = zip(sources, rng.spawn(len(sources)), strict=True)
    results = map_on_all_cores(lambda pair: list(make(*pair)), work)
    return [
        made for result in track(results, len(sources), f"{title}: examples") for made in result
    ]

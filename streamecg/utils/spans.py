"""Sets of whole numbers, as sorted lists of (start, end) that leave `end` out."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from streamecg.utils.types import Array

Span: TypeAlias = tuple[int, int]


def runs(mask: Array) -> Array:
    """Return the (start, end) of each run of true values.

    >>> runs(np.array([True, False, True, True])).tolist()
    [[0, 1], [2, 4]]
    """
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def union(spans: Iterable[Span]) -> list[Span]:
    """
    >>> union([(5, 7), (0, 2), (2, 3)])
    [(0, 3), (5, 7)]
    """
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def without(span: Span, others: Iterable[Span]) -> list[Span]:
    """
    >>> without((0, 10), [(8, 12), (-5, -1), (2, 3)])
    [(0, 2), (3, 8)]
    """
    (start, end), left = span, []
    for other_start, other_end in union(others):
        left.append((start, min(other_start, end)))
        start = max(start, other_end)
    return [(first, last) for first, last in [*left, (start, end)] if first < last]

"""How long jobs report progress without knowing who is watching."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")


class Progress(Protocol):
    def __call__(self, items: Iterable[_Item], total: int, title: str) -> Iterable[_Item]: ...

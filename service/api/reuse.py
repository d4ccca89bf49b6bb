"""Answers that are made once for all the consoles that ask."""

from collections.abc import Callable, Hashable
from operator import is_
from typing import Generic, TypeVar

_Made = TypeVar("_Made")
_MOST_KEPT = 32


class Reused(Generic[_Made]):
    """Keeps what was made for as long as it would be made from the very same objects. Thread-safe."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[tuple[object, ...], _Made]] = {}

    def get(self, name: Hashable, sources: tuple[object, ...], make: Callable[[], _Made]) -> _Made:
        """`sources` are objects that never change, but are replaced."""
        kept = self._kept.get(name)
        if kept is None or not all(map(is_, kept[0], sources)):
            if len(self._kept) >= _MOST_KEPT:
                self._kept = {}
            kept = self._kept[name] = (sources, make())
        return kept[1]

"""Tags and their places in a scan."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

_MOST_NAMES_SEARCHED_FOR_A_HINT = 2000


@dataclass(frozen=True, slots=True)
class Tag:
    """A row of tags.csv. One without a device is computed, or comes from recordings alone."""

    name: str
    device: str = ""
    address: str = ""
    type: str = ""
    """Empty means the protocol's default."""
    order: str = "ABCD"
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    description: str = ""
    component: str = ""
    """The instrument or valve behind the tag, as fault tables name it."""
    writable: bool = False
    sentinel: str = ""
    """Raw values that mean "no reading", joined by `|`."""
    signal: str = ""
    """The electrical range behind the raw value, for NAMUR NE 43 checks."""
    row: int | None = None
    """Its row in the tag table, for messages."""

    @property
    def source(self) -> tuple[object, ...]:
        """All that decides its value. Two versions of a tag with one source give the same samples."""
        place = (self.device, self.address, self.type, self.order)
        return (*place, self.scale, self.offset, self.sentinel, self.signal)


class Tags:
    """The tags of a plant, in the order of a scan's columns."""

    def __init__(self, tags: Iterable[Tag]) -> None:
        self._tags = tuple(tags)
        self._columns = {tag.name: column for column, tag in enumerate(self._tags)}

    @classmethod
    def named(cls, names: Iterable[str]) -> "Tags":
        return cls(Tag(name) for name in names)

    def __reduce__(self) -> tuple[Any, ...]:
        # By columns: pickling 100,000 objects one by one takes several times their memory.
        columns = [[getattr(tag, field.name) for tag in self._tags] for field in fields(Tag)]
        return _from_columns, (columns,)

    def __len__(self) -> int:
        return len(self._tags)

    def __iter__(self) -> Iterator[Tag]:
        return iter(self._tags)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, key: str | int) -> Tag:
        return self._tags[self._columns[key] if isinstance(key, str) else key]

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def column(self, name: str) -> int:
        return self._columns[name]

    def remedy(self, name: str) -> str:
        """What to do about a name that is not a tag."""
        return suggest(name, self._columns, otherwise="Add it to tags.csv, or correct the name.")


def _from_columns(columns: list[list[Any]]) -> Tags:
    return Tags(map(Tag, *columns))


def suggest(name: str, known: Iterable[str], otherwise: str) -> str:
    """A "Did you mean" remedy if a known name is close to `name`."""
    folded = {
        other.casefold(): other
        for other, _ in zip(known, range(_MOST_NAMES_SEARCHED_FOR_A_HINT), strict=False)
    }
    close = get_close_matches(name.casefold()[:200], folded, n=1, cutoff=0.75)
    return f"Did you mean '{folded[close[0]]}'?" if close else otherwise

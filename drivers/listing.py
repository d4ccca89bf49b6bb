"""What browsing a device gives: its variables, ready to become rows of tags.csv."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

MOST_ELEMENTS = 1000
"""A longer array is not listed element by element."""
_LONGEST_NAME = 190


@dataclass(frozen=True, slots=True)
class Variable:
    name: str
    address: str
    type: str
    unit: str
    description: str


@dataclass(frozen=True, slots=True)
class Listing:
    variables: list[Variable]
    skipped: int
    """Variables that are text, structures or long arrays."""
    complete: bool
    """False if the limit was reached."""
    notes: tuple[str, ...] = ()
    """Sentences on what else may be missing."""


def one_line(text: object) -> str:
    return " ".join(str(text or "").split())


def tag_name(path: Sequence[str], taken: set[str]) -> str:
    """A name that can stand in an expression, and is not yet in `taken`."""
    stem = re.sub(r"\W+", "_", "_".join(filter(None, path)))[-_LONGEST_NAME:].strip("_") or "tag"
    name = stem = f"_{stem}" if stem[0].isdigit() else stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name

"""Stored episodes that operators have closed, as recordings to learn from."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...core.problems import InputError, Refused
from ...core.scans import Scans
from ...rules.learning.series import Faults
from ...rules.ruleset import DEFAULT_UNIT
from ..replay.closures import NO_FAULT, UNNAMED, stored_labels
from ..replay.labels import Label
from ..workbench.stored_history import NAME, StoredHistory
from .inputs import Inputs
from .summary import Note, counted

if TYPE_CHECKING:
    from ...db.reader import Reader

_FEWEST_ROWS = 100
_LONGEST_S = 86_400.0
"""Of one episode. The rest would say the same again."""


def closed_episodes(reader: Reader, inputs: Inputs, notes: list[Note]) -> Iterator[tuple[Faults, Scans]]:
    """An alarm that was closed as false shows health, and has no faults. Adds remarks to `notes`."""
    labels = [label for label in stored_labels(reader) if label.closed_by and label.unit == DEFAULT_UNIT]
    if not labels:
        raise Refused(f"No diagnosis of the unit {DEFAULT_UNIT} has been closed yet.")
    spans = Counter((label.start, label.end) for label in labels)
    spelling: dict[str, str] = {}
    used, left_out = 0, Counter[str]()
    for label in labels:
        if label.fault == UNNAMED or spans[label.start, label.end] > 1:
            left_out["no single cause was given"] += 1
        elif (scans := _stored(reader, label, inputs)) is None:
            left_out[f"fewer than {_FEWEST_ROWS} raw samples are stored"] += 1
        else:
            used += 1
            name = spelling.setdefault(label.fault.casefold(), label.fault)
            yield frozenset([] if name == NO_FAULT else [name]), scans
    notes.append(Note(f"Learned from {counted(used, 'closed episode')}."))
    notes += [Note(f"Left out {counted(n, 'closed episode')}: {why}.", True) for why, n in left_out.items()]


def _stored(reader: Reader, label: Label, inputs: Inputs) -> Scans | None:
    try:
        history = StoredHistory(
            reader, inputs.tags.names, label.start, min(label.end, label.start + _LONGEST_S)
        )
    except InputError:
        return None
    scans = inputs.scans(history, NAME)
    return scans if len(scans) >= _FEWEST_ROWS else None

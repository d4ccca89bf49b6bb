"""The work of `plcdiag learn`: from recordings to the files of a plant, none of which is written here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.scans import Scans
from ...formats.recordings.options import ReadOptions
from ...formats.recordings.recording import open_recording
from ...rules.learning.learned_rules import LearnedRules, learn
from ...rules.learning.roles import Hints
from ...rules.learning.series import Faults
from ..config.files import PlantFiles
from .closed_episodes import closed_episodes
from .inputs import Inputs
from .plant_tables import PlantTables
from .report import render_report
from .summary import Note, notes_on

if TYPE_CHECKING:
    from ...db.reader import Reader

__all__ = ["Hints", "LearnOrder", "LearnedTables", "Note", "learn_tables"]

OpenFile = Callable[[Path, ReadOptions], Any]
"""Gives a Recording, or anything with its `tags`, `units` and `blocks`."""


@dataclass(frozen=True, slots=True)
class LearnOrder:
    normal: Sequence[Path]
    faults: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    """A file that is given under several names shows those faults at once."""
    reading: ReadOptions = field(default_factory=ReadOptions)
    ignore: Sequence[str] = ()
    only: Sequence[str] = ()
    hints: Hints = field(default_factory=Hints)
    """Its tags may be spelt as the recording's columns are."""


@dataclass(frozen=True, slots=True)
class LearnedTables:
    changes: dict[str, bytes]
    """The files to put into the plant's folder. With them the plant loads."""
    notes: list[Note]
    learned: LearnedRules
    plant: str

    def report(self) -> str:
        """One HTML page, with each law drawn over its data."""
        return render_report(self.learned, self.notes, self.plant)


def learn_tables(
    files: PlantFiles, order: LearnOrder, open_file: OpenFile = open_recording, closures: Reader | None = None
) -> LearnedTables:
    """`files` may be of a folder that does not exist yet. Raises InputError or Refused.

    With `closures`, the stored episodes that operators have closed count as recordings too.
    """
    plant = PlantTables(files)

    def opened(path: Path) -> AbstractContextManager[Any]:
        recording = open_file(path, order.reading)
        return recording if isinstance(recording, AbstractContextManager) else nullcontext(recording)

    def read(path: Path) -> Scans:
        with opened(path) as recording:
            return inputs.scans(recording, str(path))

    with opened(order.normal[0]) as first:
        inputs = Inputs(first, str(order.normal[0]), plant.tag_names, is_wired=plant.is_wired)
        hints = inputs.choose(order.ignore, order.only, order.hints)
        healthy = [inputs.scans(first, str(order.normal[0]))]
    if hints.running is None:
        hints = replace(hints, running=plant.own_running(inputs.tags))
    healthy += map(read, order.normal[1:])
    faults: dict[Faults, list[Scans]] = defaultdict(list)
    for path, present in _faults_in_each_file(order.faults).items():
        faults[present].append(read(path))
    remarks: list[Note] = []
    for present, scans in closed_episodes(closures, inputs, remarks) if closures else ():
        (faults[present] if present else healthy).append(scans)

    learned = learn(inputs.tags, healthy, faults, hints)
    usable = [tag for tag in inputs.tags if tag.name not in learned.skipped]
    changed = plant.with_learned(learned.tables, usable, keep_running=order.hints.running is None)
    notes = [*notes_on(learned, inputs.skipped, changed.dropped), *remarks]
    return LearnedTables(changed.files, notes, learned, changed.plant_name)


def _faults_in_each_file(given: Mapping[str, Sequence[Path]]) -> dict[Path, Faults]:
    """The name A+B means both faults, if each is also named elsewhere. Otherwise it is one name."""
    parts = {name: [part.strip() for part in name.split("+")] for name in given}
    first_spelling: dict[Path, Path] = {}
    found: dict[Path, Faults] = defaultdict(frozenset)
    for name, paths in given.items():
        elsewhere = {part for other in given if other != name for part in parts[other]}
        present = parts[name] if all(parts[name]) and elsewhere.issuperset(parts[name]) else [name]
        for path in paths:
            found[first_spelling.setdefault(path.resolve(), path)] |= frozenset(present)
    return found

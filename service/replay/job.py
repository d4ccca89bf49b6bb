"""A recorded file, a plant and perhaps a draft and labels, taken through to a result and a report."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...core.problems import Problem
from ...formats.recordings.options import Progress
from ...formats.recordings.recording import Recording
from ..config.loader import Plant
from .backtest import Backtest, backtest
from .binding import Scope
from .labels import Label
from .report import MOST_TRENDS, render_report
from .run import ReplayResult, replay
from .trends import trends_of

_UNIT_WORDS = {"celsius": "c", "fahrenheit": "f", "kelvin": "k", "percent": "%", "pct": "%"}


@dataclass(frozen=True, slots=True)
class Job:
    plant: Plant
    recording: Recording
    scope: Scope
    draft: Plant | None = None
    labels: Sequence[Label] | None = None

    def run(self, progress: Progress | None = None) -> ReplayResult | Backtest:
        names, blocks = self.recording.tags, self.recording.blocks(progress)
        if self.draft is None:
            return replay(self.plant, names, blocks, self.labels, self.scope)
        return backtest(self.plant, self.draft, names, lambda: blocks, self.labels, self.scope)

    def file_notes(self, found: ReplayResult | Backtest) -> list[Problem]:
        """Warnings about the file, without those on columns that no rule reads."""
        columns = _columns(found)
        unused = set(self.recording.tags) - set(columns.values())
        notes = [note for note in self.recording.notes if note.column not in unused]
        for tag, column in columns.items():
            stated, expected = self.recording.units.get(column, ""), self._unit_of(tag)
            if _unit_key(stated) and _unit_key(expected) and _unit_key(stated) != _unit_key(expected):
                message = f"the file gives {stated}, and the plant's tag {tag} is in {expected}"
                remedy = "Values are not converted, so check that both mean the same."
                notes.append(Problem(self.scope.file, message, remedy, None, column, "warning"))
        return notes

    def renamed(self, found: ReplayResult | Backtest) -> dict[str, str]:
        """The column of each tag that has another name in the file."""
        return {tag: column for tag, column in _columns(found).items() if tag != column}

    def report(self, found: ReplayResult | Backtest) -> str:
        recording, columns = self.recording, _columns(found)
        episodes = (found.draft if isinstance(found, Backtest) else found).episodes
        symptoms = [symptom for episode in episodes for symptom in episode.verdict.evidence.symptoms]
        telling = {tag for symptom in symptoms if symptom.level != "ok" for tag in symptom.tags}
        chosen = set(sorted(columns, key=lambda tag: tag not in telling)[:MOST_TRENDS])
        tags = [tag for tag in columns if tag in chosen]
        units = [recording.units.get(columns[tag]) or self._unit_of(tag) for tag in tags]
        blocks = recording.blocks(only=[columns[tag] for tag in tags])
        trends = trends_of(tags, units, blocks, recording.start, recording.end)
        source = re.split(r"[/\\]", self.scope.file)[-1]
        return render_report(
            found, plant=self.plant.name, source=source, trends=trends, notes=self.file_notes(found)
        )

    def _unit_of(self, tag: str) -> str:
        return next(plant.tags[tag].unit for plant in (self.draft, self.plant) if plant and tag in plant.tags)


def _columns(found: ReplayResult | Backtest) -> dict[str, str]:
    return {**found.active.columns, **found.draft.columns} if isinstance(found, Backtest) else found.columns


def _unit_key(unit: str) -> str:
    key = re.sub(r"deg(?:rees?)?|grad|[°º\s^._-]", "", unit.casefold()).replace("³", "3").replace("²", "2")
    return _UNIT_WORDS.get(key, key)

"""A recording, through the pipeline that the live service runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ...core.clock import iso
from ...core.problems import InputError, Problem
from ...core.records import AlarmChange, Event
from ...core.scans import Scans
from ...core.verdicts import Evidence, State, Verdict
from ...rules.set_aside import SetAside
from ..config.loader import Plant
from ..runtime.pipeline import Pipeline
from .binding import Binding, Scope
from .episodes import Episode, episodes_of
from .labels import Label
from .limit_alarms import LimitAlarm, limit_alarms_of
from .score import Score, score

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, slots=True)
class ReplayResult:
    version: str
    start: float
    end: float
    rows: int
    episodes: list[Episode]
    """In order of their start. Each unit's cover the whole recording."""
    events: list[Event]
    columns: dict[str, str]
    """The recording's column for each tag that a rule read."""
    missing: dict[str, list[str]]
    """For each unit that lacks some, the needed tags that were not recorded."""
    left_out: list[str]
    """Units none of whose tags were recorded."""
    notes: list[Problem]
    score: Score | None = None
    limit_alarms: Sequence[LimitAlarm] = ()
    set_aside: Mapping[str, SetAside] = field(default_factory=dict)
    """For each unit whose optional rules lack tags."""

    def to_json(self) -> dict[str, Any]:
        return {
            "episodes": [episode.to_json() for episode in self.episodes],
            "events": [event.to_json() for event in self.events],
            "limit_alarms": [alarm.to_json() for alarm in self.limit_alarms],
            "start": iso(self.start),
            "end": iso(self.end),
            "version": self.version,
            "missing": self.missing,
            "left_out": self.left_out,
            "set_aside": {unit: asdict(aside) for unit, aside in self.set_aside.items()},
            **({"score": self.score.to_json()} if self.score else {}),
        }


def replay(
    plant: Plant,
    names: Sequence[str],
    blocks: Iterable[Scans],
    labels: Sequence[Label] | None = None,
    scope: Scope | None = None,
) -> ReplayResult:
    """`names` are the columns of `blocks`, which stay unchanged. Raises InputError."""
    replayer = Replayer(plant, names, scope or Scope())
    for block in blocks:
        replayer.feed(block)
    return replayer.result(labels)


class Replayer:
    def __init__(self, plant: Plant, names: Sequence[str], scope: Scope) -> None:
        self.binding = Binding(plant, names, scope)
        self._file = scope.file
        self._pipeline = Pipeline(self.binding.plant, gap_s=scope.gap_s)
        self._verdicts: list[Verdict] = []
        self._events: list[Event] = []
        self._alarms: list[AlarmChange] = []
        self._rows = 0
        self._start = self._end = 0.0

    def feed(self, block: Scans) -> None:
        if not len(block):
            return
        if not self._rows:
            self._start = float(block.time[0])
        self._end = float(block.time[-1])
        self._rows += len(block)
        size = max(1, _CELLS_AT_ONCE // len(self.binding.plant.tags))
        for first in range(0, len(block), size):
            events, verdicts, alarms = self._pipeline.process(self.binding.scans(block[first : first + size]))
            self._alarms += (change for change in alarms if change.source == "limit")
            self._events += events
            self._verdicts += map(_lightened, verdicts)

    def result(self, labels: Sequence[Label] | None = None) -> ReplayResult:
        if not self._rows:
            raise InputError(
                Problem(self._file, "there are no samples", "Choose a span of time that has some.")
            )
        binding, plant = self.binding, self.binding.plant
        episodes = episodes_of(self._verdicts, self._end)
        span = (self._start, self._end)
        scored = (
            None if labels is None else score(plant.diagnosed.units, episodes, self._events, labels, span)
        )
        return ReplayResult(
            version=plant.version,
            start=span[0],
            end=span[1],
            rows=self._rows,
            episodes=episodes,
            events=self._events,
            columns=binding.columns,
            missing=binding.missing,
            left_out=binding.left_out,
            notes=binding.notes() + (scored.notes(self._file) if scored else []),
            score=scored,
            limit_alarms=limit_alarms_of(self._alarms),
            set_aside=binding.set_aside,
        )


def _lightened(verdict: Verdict) -> Verdict:
    """A long recording has many verdicts, and only an alarm's evidence is shown."""
    return verdict if verdict.state in (State.FAULT, State.UNKNOWN) else replace(verdict, evidence=Evidence())

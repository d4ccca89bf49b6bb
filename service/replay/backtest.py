"""What would change if a draft of the tables were in force."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...core.clock import iso
from ...core.problems import InputError, Problem
from ...core.records import Event
from ...core.scans import Scans
from ..config.loader import Plant
from .binding import Scope
from .episodes import Episode, by_unit
from .labels import Label
from .limit_alarms import LimitAlarm
from .run import Replayer, ReplayResult
from .score import Outcome


@dataclass(frozen=True, slots=True)
class Change:
    """A stretch in which the two disagree. A side is None if it does not diagnose the unit."""

    unit: str
    start: float
    end: float
    active: Episode | None
    draft: Episode | None

    @property
    def concerns_alarm(self) -> bool:
        return any(side is not None and side.is_alarm for side in (self.active, self.draft))

    def to_json(self) -> dict[str, Any]:
        sides = {
            key: side and {"state": side.verdict.state.value, "faults": list(side.verdict.faults)}
            for key, side in (("active", self.active), ("draft", self.draft))
        }
        return {"start": iso(self.start), "end": iso(self.end), "unit": self.unit, **sides}


@dataclass(frozen=True, slots=True)
class Backtest:
    active: ReplayResult
    draft: ReplayResult
    changes: list[Change]
    events_added: list[Event]
    events_removed: list[Event]

    @property
    def notes(self) -> list[Problem]:
        return list(dict.fromkeys(self.active.notes + self.draft.notes))

    @property
    def limit_alarms_added(self) -> list[LimitAlarm]:
        return _others(self.draft.limit_alarms, self.active.limit_alarms)

    @property
    def limit_alarms_removed(self) -> list[LimitAlarm]:
        return _others(self.active.limit_alarms, self.draft.limit_alarms)

    @property
    def renamed(self) -> list[Outcome]:
        """What the draft makes of each known fault that it would name otherwise, or no longer find."""
        if not (self.active.score and self.draft.score):
            return []
        before = {_labelled(outcome): outcome for outcome in self.active.score.outcomes}
        return [new for new in self.draft.score.outcomes if _is_worse(new, before.get(_labelled(new)))]

    def to_json(self) -> dict[str, Any]:
        """A replay of the active tables, and more."""
        return {
            **self.active.to_json(),
            "draft": self.draft.to_json(),
            "changes": [change.to_json() for change in self.changes],
            "renamed": [outcome.to_json() for outcome in self.renamed],
            "events_added": [event.to_json() for event in self.events_added],
            "events_removed": [event.to_json() for event in self.events_removed],
            "limit_alarms_added": [alarm.to_json() for alarm in self.limit_alarms_added],
            "limit_alarms_removed": [alarm.to_json() for alarm in self.limit_alarms_removed],
        }


def backtest(
    active: Plant,
    draft: Plant,
    names: Sequence[str],
    blocks_factory: Callable[[], Iterable[Scans]],
    labels: Sequence[Label] | None = None,
    scope: Scope | None = None,
) -> Backtest:
    """Both see the same blocks, in one pass. Raises InputError if neither can use them."""
    return compare(replayers(active, draft, names, scope or Scope()), blocks_factory(), labels)


def replayers(active: Plant, draft: Plant, names: Sequence[str], scope: Scope) -> list[Replayer | InputError]:
    """A draft may add a plant's first rules, so it is enough that one side has something to run."""
    sides: list[Replayer | InputError] = []
    for plant, other in ((active, draft), (draft, active)):
        mapping = {t: c for t, c in (scope.mapping or {}).items() if t in plant.tags or t not in other.tags}
        try:
            sides.append(Replayer(plant, names, replace(scope, mapping=mapping)))
        except InputError as error:
            sides.append(error)
    if isinstance(sides[0], InputError) and isinstance(sides[1], InputError):
        raise sides[1]
    return sides


def compare(
    sides: Sequence[Replayer | InputError], blocks: Iterable[Scans], labels: Sequence[Label] | None
) -> Backtest:
    running = [side for side in sides if isinstance(side, Replayer)]
    for block in blocks:
        for side in running:
            side.feed(block)
    results = {side: side.result(labels) for side in running}
    active, draft = (
        results[side] if isinstance(side, Replayer) else _nothing(side, title, results[running[0]])
        for side, title in zip(sides, ("the active tables", "the draft"), strict=True)
    )
    before, after = by_unit(active.episodes), by_unit(draft.episodes)
    changes = [
        change
        for unit in {**before, **after}
        for change in _changes(unit, before.get(unit, []), after.get(unit, []))
    ]
    changes.sort(key=lambda change: change.start)
    return Backtest(
        active, draft, changes, _beyond(draft.events, active.events), _beyond(active.events, draft.events)
    )


def _nothing(error: InputError, title: str, other: ReplayResult) -> ReplayResult:
    notes = [
        replace(p, message=f"{title} cannot run: {p.message}", severity="warning") for p in error.problems
    ]
    return ReplayResult(
        version="",
        start=other.start,
        end=other.end,
        rows=other.rows,
        episodes=[],
        events=[],
        columns={},
        missing={},
        left_out=[],
        notes=notes,
    )


def _changes(unit: str, active: list[Episode], draft: list[Episode]) -> Iterator[Change]:
    starts = [[episode.start for episode in side] for side in (active, draft)]
    cuts = sorted({*starts[0], *starts[1]})
    for start, end in zip(cuts, [*cuts[1:], (active or draft)[-1].end], strict=True):
        old, new = (
            side[bisect_right(times, start) - 1] if side else None
            for side, times in zip((active, draft), starts, strict=True)
        )
        if _said(old) != _said(new):
            yield Change(unit, start, end, old, new)


def _labelled(outcome: Outcome) -> tuple[str, float, str]:
    return outcome.label.unit, outcome.label.start, outcome.label.fault.casefold()


def _is_worse(draft: Outcome, active: Outcome | None) -> bool:
    if active is None or draft.result in ("right", "ambiguous"):
        return False
    return active.result in ("right", "ambiguous") or (draft.result == "missed" and active.result != "missed")


def _said(episode: Episode | None) -> object:
    return episode and (episode.verdict.state, frozenset(episode.verdict.faults))


def _others(alarms: Sequence[LimitAlarm], others: Sequence[LimitAlarm]) -> list[LimitAlarm]:
    known = {(one.key, one.priority, one.start, one.end) for one in others}
    return [one for one in alarms if (one.key, one.priority, one.start, one.end) not in known]


def _beyond(events: list[Event], others: list[Event]) -> list[Event]:
    known = {(event.time, event.kind, event.subject) for event in others}
    return [event for event in events if (event.time, event.kind, event.subject) not in known]

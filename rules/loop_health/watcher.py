"""Watches the PLC's own loops, scan by scan."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.records import Event, SavedState
from ...core.scans import Qualities, Quality, Scans
from ...core.tags import Tags
from ...core.verdicts import State, Verdict
from ..symptoms.ticks import RIDE_THROUGH_MS
from . import signals
from .assess import assess, urgent
from .buffer import AUTO, OP, PV, SampleBuffer
from .findings import Abstention, Assessment, Kind, LoopFinding
from .inputs import LoopInputs
from .output import LEAST_PUSH
from .record import FEWEST_ROWS
from .standing import Change, StandingFindings
from .table import WatchedLoop

BEGAN, ENDED = "loop_finding", "loop_finding_ended"
"""The kinds of its events."""


class _Pace(NamedTuple):
    spacing_s: float
    assess_every: int
    """In rows."""
    kinds: set[Kind]


_SLOW_KINDS = {kind for kind in Kind if not kind.is_urgent}
_PACES = (
    _Pace(1.0, 500, _SLOW_KINDS),
    _Pace(10.0, 175, _SLOW_KINDS),
    _Pace(60.0, 125, {Kind.OSCILLATING, Kind.STICTION, Kind.NOISY}),
)
_CHECK_EVERY = 15
"""Rows between two looks for urgent trouble."""
_JUDGED_ROWS = 9
_LEAST_REST_ROWS = 20

_STARTING, _WATCHING, _STOPPED, _LOST = range(4)
_EXPLANATIONS = {
    _STARTING: "The loop's first samples are being collected.",
    _WATCHING: "No frozen sensor and no lack of response has been seen.",
    _STOPPED: "The loop is not running, so it is not judged.",
}


class LoopNews(NamedTuple):
    verdicts: list[Verdict]
    events: list[Event]
    saved: list[SavedState]


class LoopWatcher:
    """Keeps recent samples of each loop at three spacings, and has them assessed in turn.

    Each loop is a unit whose verdict tells of urgent trouble. Every finding gives an event when it begins
    and ends. The loops take turns row by row, so that no scan carries much of the work. It does no I/O,
    and its results do not depend on where the rows are cut.
    """

    def __init__(self, loops: Sequence[WatchedLoop], tags: Tags, version: str = "") -> None:
        self.loops = loops
        self._tags, self._version = tags, version
        self._places = {loop.name: place for place, loop in enumerate(loops)}
        self._inputs = LoopInputs(loops, tags)
        self._buffers = [SampleBuffer(pace.spacing_s, len(loops)) for pace in _PACES]
        self._standing = [StandingFindings() for _ in loops]
        self._verdicts: dict[int, Verdict] = {}
        self._phases = np.full(len(loops), -1)
        self._good_rows = np.zeros(len(loops), np.int64)
        self._good_at = np.full(len(loops), -math.inf)
        self._news = LoopNews([], [], [])

    def process(self, scans: Scans) -> LoopNews:
        finest, row = self._buffers[0], 0
        while self.loops and (row := row + int(scans.clock[row:].searchsorted(finest.due))) < len(scans):
            self._take(scans, row)
        news, self._news = self._news, LoopNews([], [], [])
        return news

    def current(self, unit: str | None = None) -> list[Verdict]:
        places = sorted(self._verdicts) if unit is None else [self._places.get(unit, -1)]
        return [self._verdicts[place] for place in places if place in self._verdicts]

    def assessments(self, *, scanning: bool = True) -> list[Assessment]:
        """How each loop stands now, in the order of `loops`."""
        return [self._assessment(place, scanning) for place in range(len(self.loops))]

    def restore(self, recall: Callable[[str], Any]) -> None:
        """Findings that stood before a restart stand until new samples show that they are over."""
        for loop, standing in zip(self.loops, self._standing, strict=True):
            if (saved := recall(_key(loop))) and saved["tags"] == [loop.pv, loop.op]:
                standing.restore(saved["findings"])

    def saved(self) -> list[SavedState]:
        return [self._saved(place) for place in range(len(self.loops))]

    def continue_from(self, other: "LoopWatcher", time: float) -> None:
        """Loops whose signals are the same keep their samples and findings."""
        before = {loop.signals: place for place, loop in enumerate(other.loops)}
        pairs = {
            place: before[loop.signals] for place, loop in enumerate(self.loops) if loop.signals in before
        }
        places, others = list(pairs), list(pairs.values())
        for buffer, earlier in zip(self._buffers, other._buffers, strict=True):
            buffer.continue_from(earlier, places, others)
        for name in ("_phases", "_good_rows", "_good_at"):
            getattr(self, name)[places] = getattr(other, name)[others]
        for place, earlier in pairs.items():
            self._standing[place] = other._standing[earlier]
            if verdict := other._verdicts.get(earlier):
                self._verdicts[place] = self._verdict(place, verdict.since, verdict.lost)
        self._news = other._news
        for earlier in sorted(set(range(len(other.loops))) - set(others)):
            loop, findings = other.loops[earlier], other._standing[earlier].findings
            why = "is no longer followed, because the loop's row was changed or removed"
            self._news.events.extend(_event(loop, Change(one, False), time, why) for one in findings)
            self._news.saved.extend([SavedState(_key(loop), None)] if findings else [])

    def _take(self, scans: Scans, row: int) -> None:
        time, clock, quality = float(scans.time[row]), float(scans.clock[row]), scans.quality[row]
        samples, is_bad, is_stopped = self._inputs.read(scans.values[row], quality)
        finest = self._buffers[0]
        if finest.follows_gap(clock):
            self._enter(np.full(len(self.loops), _LOST), finest.newest_time + finest.step_s, None)
        self._good_at[~is_bad] = clock
        self._good_rows = np.where(is_stopped, 0, self._good_rows + ~is_bad)
        phases = np.where(is_stopped, _STOPPED, np.where(self._good_rows < FEWEST_ROWS, _STARTING, _WATCHING))
        is_lost = is_bad & ((clock - self._good_at >= RIDE_THROUGH_MS / 1000) | (self._phases == _LOST))
        self._enter(np.where(is_lost, _LOST, phases), time, quality)
        for number, (buffer, pace) in enumerate(zip(self._buffers, _PACES, strict=True)):
            if clock >= buffer.due:
                buffer.add(time, clock, samples)
                for place in self._turn(buffer, _CHECK_EVERY):
                    self._check(number, place, time)
                for place in self._turn(buffer, pace.assess_every):
                    record = buffer.record(place, self.loops[place])
                    changes = self._standing[place].hear(number, record, assess(record), pace.kinds)
                    self._report(place, changes, time)

    def _turn(self, buffer: SampleBuffer, every: int) -> range:
        return range(buffer.count % every, len(self.loops), every)

    def _enter(self, phases: np.ndarray, time: float, quality: Qualities | None) -> None:
        changed, self._phases = np.flatnonzero(phases != self._phases).tolist(), phases
        for place in changed:
            tags = self.loops[place].tags
            bad = [
                tag for tag in tags if quality is not None and quality[self._tags.column(tag)] != Quality.GOOD
            ]
            if phases[place] == _STOPPED and (finding := self._standing[place].urgent):
                self._report(place, [self._standing[place].end(finding.kind, time)], time)
            self._announce(place, time, tuple(bad or tags))

    def _check(self, number: int, place: int, time: float) -> None:
        buffer, standing = self._buffers[number], self._standing[place]
        if self._phases[place] in (_STOPPED, _LOST):
            return
        if finding := standing.urgent:
            if number == 0 and self._is_over(place, finding):
                self._report(place, [standing.end(finding.kind, time)], time)
                self._announce(place, time)
            elif number == 0:
                standing.still_stands(finding.kind, time)
        elif self._may_be_urgent(buffer, place):
            for finding in urgent(buffer.record(place, self.loops[place])):
                if finding.end >= time - _JUDGED_ROWS * buffer.step_s and not self._is_over(place, finding):
                    self._report(place, [standing.begin(finding)], time)
                    self._announce(place, time)
                    break

    def _may_be_urgent(self, buffer: SampleBuffer, place: int) -> bool:
        """A quick look that spares most loops the real checks."""
        pv, op = buffer.newest(place, PV, _LEAST_REST_ROWS), buffer.newest(place, OP)
        low, high = self.loops[place].op_range
        return bool(
            not (np.abs(pv - pv[-1]) > 0).any() or (np.abs(op - op[-1]) >= LEAST_PUSH * (high - low)).any()
        )

    def _is_over(self, place: int, finding: LoopFinding) -> bool:
        """An urgent finding stands until PV leaves the value at which it stayed."""
        finest = self._buffers[0]
        if finding.kind == Kind.NOT_RESPONDING and finest.newest(place, AUTO, 1)[0] == 0:
            return True  # An operator has taken over.
        away = np.abs(finest.newest(place, PV, _JUDGED_ROWS) - finding.sizes["value"])
        return signals.median(away) > finding.sizes.get("margin", 0.0)

    def _report(self, place: int, changes: Iterable[Change], time: float) -> None:
        if events := [_event(self.loops[place], change, time) for change in changes]:
            self._news.events.extend(events)
            self._news.saved.append(self._saved(place))

    def _saved(self, place: int) -> SavedState:
        loop, findings = self.loops[place], self._standing[place].to_saved()
        return SavedState(
            _key(loop), {"tags": [loop.pv, loop.op], "findings": findings} if findings else None
        )

    def _announce(self, place: int, time: float, lost: tuple[str, ...] = ()) -> None:
        verdict, before = self._verdict(place, time, lost), self._verdicts.get(place)
        if before is None or replace(before, since=time) != verdict:
            self._verdicts[place] = verdict
            self._news.verdicts.append(verdict)

    def _verdict(self, place: int, time: float, lost: tuple[str, ...]) -> Verdict:
        loop, phase, finding = self.loops[place], int(self._phases[place]), self._standing[place].urgent
        verdict = Verdict(loop.name, State.NORMAL, time, version=self._version)
        if phase == _LOST:
            explanation = f"There is no good value from {', '.join(lost)}, so the loop cannot be judged."
            return replace(verdict, state=State.NO_DATA, lost=lost, explanation=explanation)
        if finding is None:
            state = State.TRANSIENT if phase == _STARTING else State.NORMAL
            return replace(verdict, state=state, explanation=_EXPLANATIONS[phase])
        return replace(
            verdict,
            state=State.FAULT,
            faults=(finding.kind.value,),
            components=(loop.component(finding.kind),),
            onset=finding.start,
            priority=loop.priority,
            explanation=finding.explanation,
            action=finding.action,
        )

    def _assessment(self, place: int, scanning: bool) -> Assessment:
        loop, phase, standing = self.loops[place], self._phases[place], self._standing[place]
        abstentions, figures = standing.summary() or (
            (Abstention("too_short", _EXPLANATIONS[_STARTING]),),
            {},
        )
        if not scanning or phase < 0:
            abstentions = (Abstention("no_data", "No scan is arriving, so the loop cannot be judged."),)
        elif phase == _LOST:
            abstentions = (Abstention("no_data", self._verdicts[place].explanation),)
        elif phase == _STOPPED:
            abstentions = (Abstention("stopped", _EXPLANATIONS[_STOPPED]),)
        return Assessment(loop.name, loop.type, standing.findings, abstentions, figures)


def _key(loop: WatchedLoop) -> str:
    return f"loop_health/{loop.name}"


def _event(loop: WatchedLoop, change: Change, time: float, ending: str = "has ended") -> Event:
    finding = change.finding
    data = {"loop": loop.name, "finding": finding.to_json()}
    if change.began:
        return Event(
            time, BEGAN, loop.name, f"{loop.name}: {finding.kind.title}. {finding.explanation}", data
        )
    return Event(time, ENDED, loop.name, f"{loop.name}: the finding '{finding.kind.title}' {ending}.", data)

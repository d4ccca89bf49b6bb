"""Verdicts against labels: a confusion matrix, delays and false alarms."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from ...core.clock import iso
from ...core.problems import Problem
from ...core.records import Event
from ...core.verdicts import State
from ...rules.ruleset import Unit
from .episodes import Episode, by_unit, pieces, time_text
from .labels import IGNORE, Label

HEALTHY = State.NORMAL.value


@dataclass(frozen=True, slots=True)
class Outcome:
    """What one unit made of one label."""

    label: Label
    result: str
    """`right`, `ambiguous` (named among others), `wrong`, `detected` (no name to judge) or `missed`."""
    verdict: str
    """The alarm that lasted longest, or the sensor that was taken out."""
    detected_after_s: float | None
    named_after_s: float | None
    wrong_names: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        label = self.label
        return {
            "start": iso(label.start),
            "end": iso(label.end),
            "fault": label.fault,
            "unit": label.unit,
            "result": self.result,
            "verdict": self.verdict,
            "detected_after_s": _rounded(self.detected_after_s),
            "named_after_s": _rounded(self.named_after_s),
            "wrong_names": list(self.wrong_names),
        }


@dataclass(frozen=True, slots=True)
class FalseAlarm:
    time: float
    unit: str
    verdict: str


@dataclass(frozen=True, slots=True)
class Score:
    confusion: dict[str, dict[str, float]]
    """Seconds, by what was true and then by what was said, summed over the units."""
    outcomes: list[Outcome]
    false_alarms: list[FalseAlarm]
    """Alarms raised, and sensors taken out, in healthy time."""
    healthy_s: float
    """Healthy time with data."""
    false_alarm_s: float
    """Healthy time under an alarm, also one that outlasted its fault."""
    outside: list[Label]
    """Labels that the recording does not reach."""
    unlisted: list[str]
    """Labelled faults that have no row, in tables that have rows."""

    @property
    def false_alarm_share(self) -> float | None:
        return self.false_alarm_s / self.healthy_s if self.healthy_s else None

    @property
    def median_delay_s(self) -> float | None:
        """From a label's start to its first alarm, over those that had one."""
        delays = [o.detected_after_s for o in self.outcomes if o.detected_after_s is not None]
        return median(delays) if delays else None

    def count(self, result: str) -> int:
        return sum(outcome.result == result for outcome in self.outcomes)

    def notes(self, file: str) -> list[Problem]:
        notes = []
        if self.outside:
            first = self.outside[0]
            message = (
                f"labels outside the recording are not scored: {first.fault} at {time_text(first.start)}"
            )
            message += f" and {len(self.outside) - 1} more" if len(self.outside) > 1 else ""
            notes.append(Problem(file, message, "Check the labels' dates and time zone.", severity="warning"))
        if self.unlisted:
            names = ", ".join(self.unlisted[:12])
            message = f"no row has the labelled fault {names}, so any alarm counts as detected"
            notes.append(
                Problem(file, message, "To judge the names, spell it as its row does.", severity="warning")
            )
        return notes

    def to_json(self) -> dict[str, Any]:
        return {
            "confusion_s": {
                truth: {said: round(seconds, 3) for said, seconds in row.items()}
                for truth, row in self.confusion.items()
            },
            "labels": [outcome.to_json() for outcome in self.outcomes],
            "median_delay_s": _rounded(self.median_delay_s),
            "false_alarms": [
                {"time": iso(a.time), "unit": a.unit, "verdict": a.verdict} for a in self.false_alarms
            ],
            "healthy_s": round(self.healthy_s, 3),
            "false_alarm_s": round(self.false_alarm_s, 3),
            "false_alarm_share": self.false_alarm_share,
        }


def score(
    units: Sequence[Unit],
    episodes: Sequence[Episode],
    events: Sequence[Event],
    labels: Sequence[Label],
    span: tuple[float, float],
) -> Score:
    outside = [label for label in labels if label.end <= span[0] or label.start > span[1]]
    inside = [label for label in labels if label.end > span[0] and label.start <= span[1]]
    failures = [event for event in events if event.kind == "sensor_failed"]
    timelines = by_unit(episodes)
    confusion: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    outcomes: list[Outcome] = []
    false_alarms = [
        FalseAlarm(event.time, "", _failure_name(event))
        for event in failures
        if not any(label.start <= event.time < label.end for label in inside)
    ]
    healthy_s = false_alarm_s = 0.0
    placed = _placed(inside, units)
    for unit in units:
        own, timeline = placed[unit.name], timelines.get(unit.name, [])
        for start, end, episode in pieces(
            timeline, (time for label in own for time in (label.start, label.end))
        ):
            true = sorted({label.fault for label in own if label.start <= start < label.end})
            if IGNORE in true:
                continue
            if end > start:
                confusion[" + ".join(true) or HEALTHY][episode.name] += end - start
            if not true and episode.verdict.state is not State.NO_DATA:
                healthy_s += end - start
                false_alarm_s += (end - start) * episode.is_alarm
                if episode.is_alarm and start == episode.start:
                    false_alarms.append(FalseAlarm(start, unit.name, episode.name))
        outcomes += [_outcome(label, unit, timeline, own, failures, span) for label in _scored(own)]
    if not units:
        outcomes = [_outcome(label, None, [], [], failures, span) for label in _scored(inside)]
    listed = {fault for unit in units for fault, _ in unit.named_faults}
    return Score(
        {truth: dict(confusion[truth]) for truth in sorted(confusion, key=lambda truth: truth != HEALTHY)},
        sorted(outcomes, key=lambda outcome: outcome.label.start),
        sorted(false_alarms, key=lambda alarm: alarm.time),
        healthy_s,
        false_alarm_s,
        outside,
        sorted({o.label.fault for o in outcomes if listed and o.result == "detected"} - listed),
    )


def _scored(labels: Sequence[Label]) -> list[Label]:
    """Those that do not lie wholly in ignored time."""
    ignored = [label for label in labels if label.fault.casefold() == IGNORE]
    return [
        label
        for label in labels
        if not any(other.start <= label.start and label.end <= other.end for other in ignored)
    ]


def _placed(labels: Sequence[Label], units: Sequence[Unit]) -> dict[str, list[Label]]:
    """Each unit's labels, with the fault spelt as its table spells it."""
    spelt = {unit.name: {fault.casefold(): fault for fault, _ in unit.named_faults} for unit in units}
    placed: dict[str, list[Label]] = defaultdict(list)
    for label in labels:
        key = label.fault.casefold()
        knowing = [unit for unit, faults in spelt.items() if key in faults]
        for unit in [label.unit] if label.unit else knowing or spelt:
            fault = IGNORE if key == IGNORE else spelt.get(unit, {}).get(key, label.fault)
            placed[unit].append(replace(label, unit=unit, fault=fault))
    return placed


def _outcome(
    label: Label,
    unit: Unit | None,
    timeline: Sequence[Episode],
    others: Sequence[Label],
    failures: Sequence[Event],
    span: tuple[float, float],
) -> Outcome:
    start, end = max(label.start, span[0]), min(label.end, span[1])
    known = unit.named_faults if unit else []
    rows = [part for fault, part in known if fault == label.fault]
    alarms = [
        e for e in timeline if e.is_alarm and e.start < label.end and (e.end > start or e.start >= start)
    ]

    # The part is the right answer until its exact fault is known, and a label may name just the part.
    def names_of(fault: str) -> set[str]:
        parts = {part for name, part in known if name == fault and (part, part) in known}
        return {fault, *parts, *(name for name, part in known if part == fault)}

    right = names_of(label.fault)
    steps = [
        step for episode in alarms for step in episode.stretches() if step.end > start or step.start >= start
    ]
    naming = [step for step in steps if not right.isdisjoint(step.verdict.faults)]
    # With two faults at once, naming the other one is no mistake.
    true = {
        name
        for one in others
        if one.start < label.end and label.start < one.end
        for name in names_of(one.fault)
    }
    mistaken = [e for e in steps if rows and e.start >= start and true.isdisjoint(e.verdict.faults)]
    wrong = dict.fromkeys(fault for episode in mistaken for fault in episode.verdict.faults)
    # A switch heals the loop, so the table never sees that fault: taking the sensor out is the diagnosis.
    blamed = {label.fault.casefold(), *map(str.casefold, rows)} - {""}
    taken_out = [event for event in failures if label.start <= event.time < label.end]
    rightly = [
        e for e in taken_out if blamed & {e.subject.casefold(), str(e.data.get("component", "")).casefold()}
    ]
    lasting: dict[str, float] = defaultdict(float)
    for episode in alarms:
        lasting[episode.name] += min(episode.end, end) - max(episode.start, start)
    verdict = max(lasting, key=lasting.__getitem__, default="")
    chief = next((episode.verdict for episode in alarms if episode.name == verdict), None)
    longest = chief.faults if chief else ()
    if chief and not right.isdisjoint(longest):
        alone = [one.faults for one in chief.findings if not right.isdisjoint(one.faults)] or [longest]
        result = "right" if len(alone[0]) == 1 else "ambiguous"
    elif rightly and not wrong:
        result, verdict = "right", _failure_name(rightly[0])
    elif rows and longest and true.isdisjoint(longest):
        result = "wrong"
    elif alarms or taken_out:
        result, verdict = (
            "wrong" if rows and not alarms else "detected",
            verdict or _failure_name(taken_out[0]),
        )
    else:
        result = "missed"

    def delay(episodes: Sequence[Episode], events: Sequence[Event]) -> float | None:
        times = [episode.start for episode in episodes] + [event.time for event in events]
        return max(0.0, min(times) - start) if times else None

    shown = replace(label, start=start, end=end)
    return Outcome(shown, result, verdict, delay(alarms, taken_out), delay(naming, rightly), tuple(wrong))


def _failure_name(event: Event) -> str:
    return f"{event.subject} failed"


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 3)

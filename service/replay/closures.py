"""Operators' closures of stored diagnoses, as labels of what really happened."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...core.records import Closure
from ...core.verdicts import State, Verdict
from .episodes import Episode, episodes_of
from .labels import IGNORE, Label

if TYPE_CHECKING:
    from ...db.reader import Reader

NO_FAULT = "normal"
"""The label of an alarm that was closed as false."""
UNNAMED = "unnamed fault"
"""The label of an `unknown` that was confirmed with no cause."""

_MOST_VERDICTS = 200_000
_LONGEST_NAME = 60
_FALSE_ALARM = re.compile(
    r"false( alarm| positive)?|no (fault|problem)( found)?|nothing( found| wrong)?|none|normal"
)


def stored_labels(reader: Reader, start: float = 0.0, end: float = math.inf) -> list[Label]:
    """The labels of the stored alarms that reach into a span of time. None, unless one of them is closed."""
    closures = list(_closures(reader))
    if not closures:
        return []
    verdicts = reader.verdict_outlines(math.inf, _MOST_VERDICTS)[::-1]
    labels = [one for one in closure_labels(verdicts, closures) if one.end > start and one.start <= end]
    return labels if any(label.closed_by for label in labels) else []


def for_scoring(labels: Sequence[Label]) -> list[Label]:
    """Time outside every label counts as healthy already."""
    return [label for label in labels if label.fault != NO_FAULT]


def closure_labels(verdicts: Sequence[Verdict], closures: Sequence[Closure]) -> list[Label]:
    """`verdicts` come oldest first, and `closures` newest first. An unclosed alarm is not scored."""
    newest = {closure.verdict_id: closure for closure in reversed(closures)}
    upsets: dict[tuple[str, float], list[Episode]] = defaultdict(list)
    for episode in episodes_of(verdicts, math.inf):
        if episode.is_alarm:
            onset = episode.start if episode.verdict.onset is None else episode.verdict.onset
            upsets[episode.verdict.unit, round(onset, 3)].append(episode)
    return [label for (_, onset), episodes in upsets.items() for label in _labels_of(onset, episodes, newest)]


def _labels_of(onset: float, episodes: Sequence[Episode], newest: dict[str, Closure]) -> Iterator[Label]:
    """One upset can have several verdicts: `unknown` and then a name, or the same name after a restart."""
    unit, end = episodes[0].verdict.unit, episodes[-1].end
    closed: dict[tuple[State, tuple[str, ...]], tuple[Episode, Closure]] = {}
    for episode in episodes:
        key, closure = (episode.verdict.state, episode.verdict.faults), newest.get(episode.verdict.id)
        if closure and (key not in closed or closure.time > closed[key][1].time):
            closed[key] = episode, closure
    labels: dict[str, Label] = {}
    for episode, closure in closed.values():
        start = episode.start if labels.keys() - {UNNAMED} else onset
        repaired = closure.repaired_at if closure.repaired_at and closure.repaired_at > start else end
        for name in _true_faults(episode.verdict, closure):
            labels.setdefault(name, Label(start, min(repaired, end), name, unit, closure.who))
    if len(labels) > 1:
        labels.pop(UNNAMED, None)
    yield from labels.values()
    if (known_until := max((label.end for label in labels.values()), default=onset)) < end:
        yield Label(known_until, end, IGNORE, unit)


def _true_faults(verdict: Verdict, closure: Closure) -> tuple[str, ...]:
    cause = " ".join(closure.cause.split()).rstrip(".!")
    if closure.outcome == "confirmed" and verdict.faults:
        # Of several names that the evidence could not tell apart, the cause may say which it was.
        words = (rf"(?<!\w){re.escape(fault)}(?!\w)" for fault in verdict.faults)
        said = [f for f, word in zip(verdict.faults, words, strict=True) if re.search(word, cause, re.I)]
        return tuple(said) or verdict.faults
    if _FALSE_ALARM.fullmatch(re.split(r"[:;,(]", cause.casefold())[0].strip()):
        return (NO_FAULT,)
    is_name = cause and cause.casefold() not in (IGNORE, *State)
    return (cause[:_LONGEST_NAME].strip() if is_name else UNNAMED,)


def _closures(reader: Reader) -> Iterator[Closure]:
    cursor = None
    while True:
        page = reader.closures(cursor=cursor)
        yield from page.items
        if (cursor := page.next) is None:
            return

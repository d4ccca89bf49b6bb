"""When a watched loop's findings begin and end."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from .findings import Abstention, Assessment, Kind, LoopFinding
from .record import WINDOW_ROWS, LoopRecord

_PATTERNS = (Kind.OSCILLATING, Kind.STICTION)
"""These are judged over a whole window. The other kinds are states, which must reach up to its end."""
_STICTION_LINGERS_S = 4 * 3600.0
"""A sticking valve shows only while it is asked to move."""
_RECENT_ROWS = 70
_CANNOT_JUDGE = {"no_data", "too_short"}


class Change(NamedTuple):
    finding: LoopFinding
    began: bool


@dataclass
class _Standing:
    finding: LoopFinding
    seen_by: set[int] = field(default_factory=set)
    """The buffers in which it shows. The finest of them decides when it ends."""


class StandingFindings:
    """The findings of one loop that stand now, from the assessments of its buffers.

    The buffers are numbered from the finest. Each is assessed every few minutes, and `hear` is told.
    """

    def __init__(self) -> None:
        self._standing: dict[Kind, _Standing] = {}
        self._latest: dict[int, Assessment] = {}
        self._suspected: dict[tuple[int, Kind], LoopFinding] = {}
        self._ended_at: dict[Kind, float] = {}

    @property
    def findings(self) -> tuple[LoopFinding, ...]:
        return tuple(self._standing[kind].finding for kind in Kind if kind in self._standing)

    @property
    def urgent(self) -> LoopFinding | None:
        one = self._standing.get(Kind.FROZEN) or self._standing.get(Kind.NOT_RESPONDING)
        return one.finding if one else None

    def summary(self) -> tuple[tuple[Abstention, ...], dict[str, float | None]] | None:
        """What cannot be told, and the figures: of the last two hours, or else of the last minutes."""
        fine, usual = self._latest.get(0), self._latest.get(1)
        if fine and (usual is None or not _could_judge(usual) or not _could_judge(fine)):
            return fine.abstentions, fine.figures
        if usual is None:
            return None
        at_fine = {one.reason for one in (fine or usual).abstentions}
        return tuple(
            one for one in usual.abstentions if one.reason != "too_slow" or one.reason in at_fine
        ), usual.figures

    def begin(self, finding: LoopFinding, buffer: int = 0) -> Change:
        finding = replace(finding, spans=finding.spans[-1:])
        self._standing[finding.kind] = _Standing(finding, {buffer})
        return Change(finding, began=True)

    def still_stands(self, kind: Kind, time: float) -> None:
        standing = self._standing[kind]
        standing.finding = replace(standing.finding, spans=((standing.finding.start, time),))

    def end(self, kind: Kind, time: float) -> Change:
        self._ended_at[kind] = time
        return Change(self._standing.pop(kind).finding, began=False)

    def hear(
        self, buffer: int, record: LoopRecord, assessment: Assessment, kinds: set[Kind]
    ) -> Iterator[Change]:
        """Only `kinds` are taken from this buffer."""
        self._latest[buffer] = assessment
        for kind in (kind for kind in Kind if kind in kinds):
            found = assessment.finding(kind)
            if found and (kind in _PATTERNS or found.end >= record.time[-min(_reach(kind), len(record))]):
                yield from self._seen(buffer, found, record)
            else:
                self._suspected.pop((buffer, kind), None)
                yield from self._missed(buffer, kind, record)

    def _seen(self, buffer: int, found: LoopFinding, record: LoopRecord) -> Iterator[Change]:
        kind = found.kind
        if standing := self._standing.get(kind):
            standing.seen_by.add(buffer)
            if buffer == min(standing.seen_by):
                standing.finding = replace(found, spans=((standing.finding.start, found.end),))
        elif self.urgent and kind in (Kind.SATURATED, Kind.OFFSET):
            return  # These follow from the urgent trouble.
        elif kind not in _PATTERNS:
            yield self.begin(found, buffer)
        # A long buffer goes on showing a pattern for hours after it has ended.
        elif found.start >= self._ended_at.get(kind, found.start):
            first = self._suspected.setdefault((buffer, kind), found)
            # Thousands of windows are judged each day, so one may pass by chance.
            if found.end - first.end >= 0.45 * WINDOW_ROWS * record.step_s:
                yield self.begin(replace(found, spans=((first.start, found.end),)), buffer)

    def _missed(self, buffer: int, kind: Kind, record: LoopRecord) -> Iterator[Change]:
        standing, now = self._standing.get(kind), float(record.time[-1])
        # Only good data can show that a trouble is over. After a restart the buffers must fill first.
        is_full = record.good.sum() >= 0.6 * WINDOW_ROWS and record.good[-_RECENT_ROWS:].mean() > 0.5
        if standing is None or buffer not in standing.seen_by or not is_full:
            return
        if kind == Kind.NOISY and len(standing.seen_by) > 1:
            standing.seen_by.discard(buffer)  # A longer buffer still has the quiet time to compare with.
        elif buffer == min(standing.seen_by) and (kind not in _PATTERNS or record.in_auto.mean() > 0.5):
            lingers_s = {
                Kind.STICTION: _STICTION_LINGERS_S,
                Kind.OSCILLATING: WINDOW_ROWS * record.step_s * 0.7,
            }
            if now - standing.finding.end >= lingers_s.get(kind, 0.0):
                yield self.end(kind, now)

    def to_saved(self) -> list[dict[str, Any]]:
        return [{**asdict(one.finding), "seen_by": sorted(one.seen_by)} for one in self._standing.values()]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        for one in saved:
            spans = tuple((start, end) for start, end in one["spans"])
            finding = LoopFinding(Kind(one["kind"]), spans, one["explanation"], one["action"], one["sizes"])
            self._standing[finding.kind] = _Standing(finding, set(one["seen_by"]))


def _reach(kind: Kind) -> int:
    """Noise is measured in blocks of rows, and the last block may be unfinished."""
    return _RECENT_ROWS if kind == Kind.NOISY else 10


def _could_judge(assessment: Assessment) -> bool:
    return not _CANNOT_JUDGE.intersection(one.reason for one in assessment.abstentions)

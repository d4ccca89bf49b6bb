"""The assessment of a recording: its summary for the terminal, its JSON and its HTML report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.clock import iso
from ...core.problems import Problem
from ...core.scans import Scans
from ...rules.loop_health import signals
from ...rules.loop_health.findings import Assessment, Kind, length_text, number_text
from ...rules.loop_health.oscillation import CycleGroup, group_cycles
from ...rules.loop_health.record import WINDOW_ROWS, LoopRecord
from ..replay.chart import Bar, timeline_svg
from ..replay.episodes import time_text
from ..replay.trends import trends_of
from ..reports.pages import Section, render

_MOST_DRAWN = 100
_STATE_TEXTS = {"no_data": "too little good data", "undetermined": "undetermined", "healthy": "healthy"}
_FIGURES = (
    ("In auto", "auto_share"),
    ("Good data", "good_share"),
    ("Mean |error|", "mean_abs_error"),
    ("Error SD", "error_sd"),
    ("OP travel/h", "op_travel_per_h"),
    ("Reversals/h", "op_reversals_per_h"),
)
_PLOT_SIZE, _PLOT_LEFT, _PLOT_TOP = 200, 50, 10


class Charts(NamedTuple):
    trend: str
    close_up: str
    """A part of a long record, in which single cycles can be seen. Empty for a short record."""
    pv_against_op: str


@dataclass(frozen=True)
class AssessedRecording:
    """The loops of one recording, worst first."""

    source: str
    start: float
    end: float
    loops: Sequence[Assessment]
    notes: Sequence[Problem]

    @property
    def groups(self) -> list[CycleGroup]:
        return group_cycles(self.loops)

    @property
    def extent(self) -> str:
        return f"{time_text(self.start)} to {time_text(self.end)} UTC ({length_text(self.end - self.start)})"

    @property
    def headline(self) -> str:
        counts = Counter(loop.state for loop in self.loops)
        parts = [f"{counts['trouble']:,} with findings", f"{counts['healthy']:,} healthy"]
        if unsure := counts["no_data"] + counts["undetermined"]:
            parts.append(f"{unsure:,} that the data cannot settle")
        return f"{len(self.loops):,} loop{'s' * (len(self.loops) != 1)}: {', '.join(parts)}."

    @property
    def table(self) -> Section:
        rows = [
            [
                loop.loop,
                loop.type or "-",
                *(_figure_text(loop, key) for _, key in _FIGURES),
                verdict_text(loop),
            ]
            for loop in self.loops
        ]
        return Section(
            "Loops, worst first", ["Loop", "Type", *(title for title, _ in _FIGURES), "Findings"], rows
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "file": self.source,
            "start": iso(self.start),
            "end": iso(self.end),
            "loops": [loop.to_json() for loop in self.loops],
            "groups": [group.to_json() for group in self.groups],
            "notes": [str(note) for note in self.notes],
        }

    def to_html(self, charts: dict[str, Charts]) -> str:
        return render(
            "loop_health.html",
            title=f"Loop health in {self.source}",
            assessed=self,
            charts={loop.loop: charts[loop.loop] for loop in self.loops[:_MOST_DRAWN]},
            verdict_text=verdict_text,
            time_text=time_text,
        )


def verdict_text(loop: Assessment) -> str:
    return ", ".join(finding.kind.title for finding in loop.findings) or _STATE_TEXTS[loop.state]


def _figure_text(loop: Assessment, key: str) -> str:
    value = loop.figures.get(key)
    return "-" if value is None else f"{value:.0%}" if key.endswith("_share") else number_text(value)


def draw(record: LoopRecord, assessment: Assessment) -> Charts:
    lanes = [
        (
            one.kind.title,
            [Bar(*span, "fault" if one.kind.is_urgent else "unknown", one.kind.title) for span in one.spans],
        )
        for one in assessment.findings
    ]
    rows = _telling_rows(record, assessment)
    close_up = _trend(record, rows, []) if len(record) > 3 * signals.length(rows) else ""
    return Charts(_trend(record, slice(0, len(record)), lanes), close_up, _pv_against_op(record, rows))


def _telling_rows(record: LoopRecord, assessment: Assessment) -> slice:
    """Some cycles from the middle of the worst finding, or else the end of the record."""
    cycle = assessment.finding(Kind.OSCILLATING)
    count = max(WINDOW_ROWS, round(6 * cycle.sizes["period_s"] / record.step_s) if cycle else 0)
    if len(record) < 2 * count:
        return slice(0, len(record))
    middle = len(record)
    if assessment.findings:
        worst = assessment.findings[0]
        start, end = max(worst.spans, key=lambda span: span[1] - span[0])
        middle = int(record.time.searchsorted(start if worst.kind.is_urgent else (start + end) / 2))
    first = min(max(middle - count // 2, 0), len(record) - count)
    return slice(first, first + count)


def _trend(record: LoopRecord, rows: slice, lanes: list[tuple[str, list[Bar]]]) -> str:
    given = {"PV": record.pv, "SP": record.sp, "OP": record.op}
    drawn = {name: values[rows] for name, values in given.items() if values is not None}
    time = record.time[rows]
    start, end = float(time[0]), float(time[-1])
    scans = Scans.of(time, np.column_stack(list(drawn.values())))
    return timeline_svg(start, end, lanes, trends_of(list(drawn), [""] * len(drawn), [scans], start, end))


def _pv_against_op(record: LoopRecord, rows: slice) -> str:
    """A sticking valve draws a loop with flat sides here, and a free one a line or an ellipse."""
    stride = max(signals.length(rows) // (2 * WINDOW_ROWS), 1)
    op, pv = record.op[rows][::stride], record.pv[rows][::stride]
    good = ~np.isnan(op + pv)
    if not good.any():
        return ""
    (left, right), (low, high) = ((float(one[good].min()), float(one[good].max())) for one in (op, pv))
    bottom, edge = _PLOT_TOP + _PLOT_SIZE, _PLOT_LEFT + _PLOT_SIZE
    xs = _PLOT_LEFT + 4 + (op - left) / ((right - left) or 1) * (_PLOT_SIZE - 8)
    ys = bottom - 4 - (pv - low) / ((high - low) or 1) * (_PLOT_SIZE - 8)
    path = "".join(
        "M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in zip(xs[run], ys[run], strict=True)) + "h0"
        for run in signals.runs(good)
    )
    labels = (
        (_PLOT_LEFT - 4, _PLOT_TOP + 9, "end", f"{high:.4g}"),
        (_PLOT_LEFT - 4, bottom - _PLOT_SIZE // 2, "end", "PV"),
        (_PLOT_LEFT - 4, bottom, "end", f"{low:.4g}"),
        (_PLOT_LEFT, bottom + 14, "start", f"{left:.4g}"),
        (edge - _PLOT_SIZE // 2, bottom + 14, "middle", "OP"),
        (edge, bottom + 14, "end", f"{right:.4g}"),
    )
    texts = "".join(
        f'<text class="axis" x="{x}" y="{y}" text-anchor="{side}">{text}</text>'
        for x, y, side, text in labels
    )
    return (
        f'<svg viewBox="0 0 {edge + 4} {bottom + 20}" role="img" aria-label="PV against OP">'
        f'<rect class="lane" x="{_PLOT_LEFT}" y="{_PLOT_TOP}" width="{_PLOT_SIZE}" height="{_PLOT_SIZE}"/>'
        f'<path class="course" d="{path}"/>{texts}</svg>'
    )

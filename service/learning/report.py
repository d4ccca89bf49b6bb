"""The learning report: each law drawn over the healthy data that it came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.scans import Floats
from ...core.text import figure
from ...rules.learning.laws import Basis, Check
from ...rules.learning.learned_rules import LearnedRules
from ...rules.learning.samples import finite, stretches
from ..replay.episodes import duration_text, time_text
from ..reports.pages import Section, render
from .summary import Note, counted, formula, tag_section

_MOST_CHARTS = 120
_BUCKETS = 450
WIDTH, HEIGHT, RESIDUAL_HEIGHT = 900, 110, 44


@dataclass(frozen=True, slots=True)
class Panel:
    """Outlines for SVG paths, and the values at the top and the bottom."""

    band: str
    reading: str
    top: float
    bottom: float
    height: int


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    formula: str
    caption: str
    panels: Sequence[Panel]


def render_report(learned: LearnedRules, notes: Sequence[Note], plant: str) -> str:
    baseline, series = learned.baseline, learned.baseline.terms.series
    drawn = [check for check in learned.checks if check.basis is not Basis.LASTING]
    rows = sum(map(len, baseline.healthy.runs))
    extent = f"{rows:,} rows in {counted(len(baseline.healthy.runs), 'recording')}"
    ticks = np.linspace(0, len(series.time) - 1, 4).round().astype(int)
    return render(
        "learning.html",
        title=f"What was learned about {plant}",
        about=[extent, f"window {duration_text(baseline.window_s)}"],
        findings=[note.text for note in notes if not note.is_warning],
        warnings=[note.text for note in notes if note.is_warning],
        tags=tag_section(learned),
        rows=_row_section(learned),
        charts=[_chart(check, learned) for check in drawn[:_MOST_CHARTS]],
        hidden=max(len(drawn) - _MOST_CHARTS, 0),
        times=[time_text(time) for time in series.time[ticks].tolist()],
        width=WIDTH,
    )


def _row_section(learned: LearnedRules) -> Section:
    rows = [
        [
            row.fault,
            ", ".join(f"{name} is {cell}" for name, cell in row.cells.items() if cell not in ("ok", "*")),
        ]
        for row in learned.tables.faults
    ]
    rows += [
        [
            row.fault,
            ", ".join(
                f"{name} is {'|'.join(sorted(cell))}" for name, cell in row.when.items() if cell != {"ok"}
            ),
        ]
        for row in learned.tables.decisive
        if row.fault
    ]
    return Section("Faults that can be named", ["Fault", "What is abnormal"], rows)


def _chart(check: Check, learned: LearnedRules) -> Chart:
    symptom, tolerance = check.symptom, check.symptom.tolerance
    panels = [_panel(check.residual, check.residual * 0, tolerance, RESIDUAL_HEIGHT)]
    if check.basis is not Basis.DUTY:
        reading = learned.baseline.terms.mean(check.tag)
        panels[: check.basis is Basis.FIXED] = [_panel(reading, reading - check.residual, tolerance, HEIGHT)]
    unit = learned.baseline.healthy.tags[check.tag].unit
    worst = f"{figure(float(f'{check.worst:.2g}'))} {unit}".strip()
    caption = f"Symptom {symptom.name} ({check.basis}). When healthy it was off by {worst} at the most."
    return Chart(
        symptom.description,
        f"{check.tag} = {formula(check)}",
        caption,
        panels,
    )


def _panel(reading: Floats, expected: Floats, tolerance: float, height: int) -> Panel:
    extremes = finite(np.concatenate([reading, expected - tolerance, expected + tolerance]))
    bottom, top = (float(extremes.min()), float(extremes.max())) if len(extremes) else (0.0, 1.0)

    def placed(values: Floats) -> Floats:
        return height - 3 - (values - bottom) / ((top - bottom) or 1) * (height - 6)

    band = _outline(placed(expected + tolerance), placed(expected - tolerance))
    return Panel(band, _outline(placed(reading), placed(reading)), top, bottom, height)


def _outline(upper: Floats, lower: Floats) -> str:
    """The area between two lines, with a gap wherever they have no value."""
    edges = np.unique(np.linspace(0, len(upper), _BUCKETS + 1).astype(int))
    xs = np.array([(start + end) / 2 for start, end in pairwise(edges.tolist())]) / len(upper) * WIDTH
    highs, lows = np.fmin.reduceat(upper, edges[:-1]), np.fmax.reduceat(lower, edges[:-1])
    path = ""
    for start, end in zip(*stretches(np.isfinite(highs)), strict=True):
        points = [
            *zip(xs[start:end], highs[start:end], strict=True),
            *zip(xs[start:end][::-1], lows[start:end][::-1], strict=True),
        ]
        path += f"M{' '.join(f'{x:.0f} {y:.1f}' for x, y in points)}z"
    return path

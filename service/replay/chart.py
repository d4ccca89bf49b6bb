"""The report's timeline: lanes of verdicts above trends, on one time axis, as SVG."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from .episodes import duration_text, time_text
from .trends import BUCKETS, Trend

_LEFT, _WIDTH, _RIGHT = 150, 870, 60
_LANE, _TREND, _SPACE, _AXIS = 24, 54, 6, 24
_LETTER = 7
_TICKS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)
# Where bars are too short to tell apart, the later kinds are drawn over the earlier.
_ON_TOP = ("normal", "transient", "truth", "change", "no_data", "unknown", "fault")


@dataclass(frozen=True, slots=True)
class Bar:
    start: float
    end: float
    kind: str
    text: str


def timeline_svg(
    start: float, end: float, lanes: Sequence[tuple[str, Sequence[Bar]]], trends: Sequence[Trend]
) -> str:
    span = (end - start) or 1.0
    height = _AXIS + len(lanes) * (_LANE + _SPACE) + len(trends) * (_TREND + _SPACE)
    parts = list(_axis(start, span, height))
    top = _AXIS
    for title, bars in lanes:
        parts += [_frame(title, top, _LANE), *_bars(bars, start, span, top)]
        top += _LANE + _SPACE
    for trend in trends:
        parts += [_frame(f"{trend.name} {trend.unit}".strip(), top, _TREND), *_band(trend, top)]
        top += _TREND + _SPACE
    return (
        f'<svg viewBox="0 0 {_LEFT + _WIDTH + _RIGHT} {height}" role="img"'
        f' aria-label="Timeline. The tables below list the same verdicts.">{"".join(parts)}</svg>'
    )


def _axis(start: float, span: float, height: int) -> Iterator[str]:
    step = next((tick for tick in _TICKS_S if span / tick <= 9), 86_400 * math.ceil(span / 86_400 / 9))
    shown = (
        slice(0, 10)
        if step >= 86_400
        else slice(5, 16)
        if span > 86_400
        else slice(11, 16 if step >= 60 else 19)
    )
    for tick in range(math.ceil(start / step) * step, int(start + span) + 1, step):
        x = _LEFT + (tick - start) / span * _WIDTH
        yield f'<line class="grid" x1="{x:.1f}" x2="{x:.1f}" y1="{_AXIS - 6}" y2="{height}"/>'
        yield f'<text class="axis" x="{x:.1f}" y="12" text-anchor="middle">{time_text(tick)[shown]}</text>'


def _frame(title: str, top: int, height: int) -> str:
    most = _LEFT // _LETTER
    short = title if len(title) <= most else "…" + title[1 - most :]
    return (
        f'<text x="{_LEFT - 8}" y="{top + height / 2 + 4}" text-anchor="end">'
        f"<title>{escape(title)}</title>{escape(short)}</text>"
        f'<rect class="lane" x="{_LEFT}" y="{top}" width="{_WIDTH}" height="{height}"/>'
    )


def _bars(bars: Iterable[Bar], start: float, span: float, top: int) -> Iterator[str]:
    drawn = set()
    for bar in sorted(bars, key=lambda bar: _ON_TOP.index(bar.kind)):
        x, width = _LEFT + (bar.start - start) / span * _WIDTH, max((bar.end - bar.start) / span * _WIDTH, 2)
        if (place := (bar.kind, round(x), round(width))) in drawn:
            continue
        drawn.add(place)
        length = f" for {duration_text(bar.end - bar.start)}" if bar.end > bar.start else ""
        yield (
            f'<rect class="{bar.kind}" x="{x:.1f}" y="{top}" width="{width:.1f}" height="{_LANE}">'
            f"<title>{escape(bar.text)}: {time_text(bar.start)}{length}</title></rect>"
        )
        if len(bar.text) * _LETTER + 8 < width:
            shade = "" if bar.kind in ("normal", "transient", "unknown") else ' class="on-dark"'
            yield f'<text{shade} x="{x + 5:.1f}" y="{top + 16}">{escape(bar.text)}</text>'


def _band(trend: Trend, top: int) -> Iterator[str]:
    filled = np.flatnonzero(~np.isnan(trend.low))
    xs = _LEFT + (np.arange(BUCKETS) + 0.5) / BUCKETS * _WIDTH
    if marks := "".join(f"M{x - 1:.1f} {top + _TREND - 4}h2v4h-2z" for x in xs[trend.broken]):
        yield f'<path class="no_data" d="{marks}"/>'
    if not filled.size:
        return
    least, most = float(trend.low[filled].min()), float(trend.high[filled].max())
    scale = (_TREND - 8) / ((most - least) or 1)
    lows, highs = (top + _TREND - 4 - (edge - least) * scale for edge in (trend.low, trend.high))
    # The line is not drawn across empty buckets if a bad sample or a gap lies among them.
    breaks = np.cumsum(trend.broken)
    cut = (np.diff(filled) > 1) & (breaks[filled[1:]] - breaks[filled[:-1]] + trend.broken[filled[:-1]] > 0)
    path = ""
    for run in np.split(filled, np.flatnonzero(cut) + 1):
        points = [f"{xs[b]:.1f} {highs[b]:.1f}" for b in run] + [
            f"{xs[b]:.1f} {lows[b]:.1f}" for b in run[::-1]
        ]
        path += f"M{' '.join(points)}z"
    yield f'<path class="band" d="{path}"/>'
    for value, y in ((most, top + 10), (least, top + _TREND - 2)):
        yield f'<text class="axis" x="{_LEFT + _WIDTH + 5}" y="{y}">{value:.4g}</text>'

"""One or two solved models as an HTML file with plots. It has no script and loads nothing."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from html import escape

from ...dependability.solution import Solution
from ..reports.pages import Section, render
from .summary import details, results

_LEFT, _TOP, _WIDTH, _HEIGHT = 100, 34, 940, 220
_STROKES = ('stroke="#2c3742"', 'stroke="#0a66c2" stroke-dasharray="8 5"')
_PLOTS = {
    "availability": "Availability",
    "reliability": "Reliability: the chance of no failure so far",
    "reliability_no_repair": "Reliability with no repair",
}


def render_report(
    solutions: Sequence[Solution], findings: Sequence[str], more: Sequence[Section] = ()
) -> str:
    several = len(solutions) > 1
    notes = [f"{one.name}: {note}" if several else note for one in solutions for note in one.notes]
    sections = [
        replace(section, title=f"{one.name}: {section.title}") if several else section
        for one in solutions
        for section in details(one)
    ]
    return render(
        "dependability.html",
        title=" and ".join(one.name for one in solutions),
        descriptions=[one.description for one in solutions if one.description],
        findings=findings,
        notes=notes,
        results=[results(solutions), *more],
        plots={heading: _plot(solutions, curve, heading) for curve, heading in _PLOTS.items()},
        details=sections,
    )


def _plot(solutions: Sequence[Solution], curve: str, heading: str) -> str:
    times = solutions[0].curves.time_h
    lines: list[list[float]] = [getattr(one.curves, curve) for one in solutions]
    depth = max(1 - min(map(min, lines)), 1e-12)
    step = next(s for s in (m * 10.0**e for e in range(-13, 1) for m in (1, 2, 5)) if depth / s <= 5)
    steps = math.ceil(depth / step)

    def x(hours: float) -> float:
        return _LEFT + _WIDTH * math.log(hours / times[0]) / math.log(times[-1] / times[0])

    def y(value: float) -> float:
        return _TOP + _HEIGHT * (1 - value) / (steps * step)

    def marks() -> Iterator[str]:
        for value in (1 - number * step for number in range(steps + 1)):
            yield f'<path class="grid" d="M{_LEFT} {y(value):.1f}h{_WIDTH}"/>'
            text = f"{abs(value):.{max(1, -math.floor(math.log10(step) + 1e-9))}f}"
            yield f'<text class="axis" x="{_LEFT - 6}" y="{y(value) + 4:.1f}" text-anchor="end">{text}</text>'
        for power in range(math.ceil(math.log10(times[0])), math.floor(math.log10(times[-1])) + 1):
            at, below = x(10.0**power), _TOP + _HEIGHT + 16
            yield f'<path class="grid" d="M{at:.1f} {_TOP}v{_HEIGHT}"/>'
            yield f'<text class="axis" x="{at:.1f}" y="{below}" text-anchor="middle">{10**power:,} h</text>'
        for number, (one, line) in enumerate(zip(solutions, lines, strict=True)):
            points = " ".join(
                f"{x(hours):.1f} {y(value):.1f}" for hours, value in zip(times, line, strict=True)
            )
            key = _LEFT + number * _WIDTH // 2
            yield f'<path fill="none" stroke-width="2" {_STROKES[number]} d="M{key} 14h30M{points}"/>'
            yield f'<text x="{key + 38}" y="18">{escape(one.name[:60])}</text>'

    size = f"0 0 {_LEFT + _WIDTH + 40} {_TOP + _HEIGHT + 24}"
    return f'<svg viewBox="{size}" role="img" aria-label="{heading}, against time">{"".join(marks())}</svg>'

"""A replay or a backtest as one HTML file, with no script and nothing loaded from outside."""

from collections.abc import Sequence

from ...core.problems import Problem
from ...core.verdicts import NearRow
from ..reports.pages import Section, render
from .backtest import Backtest
from .chart import Bar, timeline_svg
from .episodes import Episode, by_unit, time_text
from .run import ReplayResult
from .summary import backtest_sections, change_headline, extent, headline, replay_sections
from .trends import Trend

MOST_TRENDS = 12
_MOST_UNITS = 30
_MOST_EVIDENCE = 50


def render_report(
    found: ReplayResult | Backtest,
    *,
    plant: str,
    source: str,
    trends: Sequence[Trend] = (),
    notes: Sequence[Problem] = (),
) -> str:
    """`source` says what was replayed. `notes` are warnings about it, beyond those of `found`."""
    if isinstance(found, Backtest):
        kind, result, sections = "Backtest", found.draft, backtest_sections(found)
        findings = [change_headline(found), f"Active: {headline(found.active)}", f"Draft: {headline(result)}"]
        versions = f"active tables {found.active.version or 'none'}, draft {result.version or 'none'}"
    else:
        kind, result, sections = "Replay", found, replay_sections(found)
        findings, versions = [headline(found)], f"tables {found.version}"
    lanes, hidden = _lanes(found)
    alarms = [episode for episode in result.episodes if episode.is_alarm]
    return render(
        "replay.html",
        title=f"{kind} of {source}",
        about=[plant, extent(result), versions],
        findings=findings,
        notes=[*notes, *found.notes],
        timeline=timeline_svg(result.start, result.end, lanes, trends),
        hidden=hidden,
        sections=sections,
        evidence=[_evidence(episode) for episode in alarms[:_MOST_EVIDENCE]],
        alarm_count=len(alarms),
    )


def _lanes(found: ReplayResult | Backtest) -> tuple[list[tuple[str, list[Bar]]], int]:
    """The lanes, and how many units had no room."""
    sides = (
        {"active": found.active, "draft": found.draft} if isinstance(found, Backtest) else {"verdict": found}
    )
    changes = found.changes if isinstance(found, Backtest) else []
    timelines = {side: by_unit(result.episodes) for side, result in sides.items()}
    notable = {change.unit for change in changes}
    notable |= {e.verdict.unit for result in sides.values() for e in result.episodes if e.is_alarm}
    units = sorted(
        {unit: 0 for each in timelines.values() for unit in each}, key=lambda unit: unit not in notable
    )
    labels = dict.fromkeys(
        o.label for result in sides.values() if result.score for o in result.score.outcomes
    )
    lanes: list[tuple[str, list[Bar]]] = []
    for unit in units[:_MOST_UNITS] or [""]:
        prefix = f"{unit}: " if len(units) > 1 else ""
        if own := [
            Bar(label.start, label.end, "truth", label.fault) for label in labels if label.unit == unit
        ]:
            lanes.append((f"{prefix}true fault", own))
        for side, each in timelines.items():
            if unit in each:
                lanes.append(
                    (prefix + side, [Bar(e.start, e.end, e.verdict.state.value, e.name) for e in each[unit]])
                )
        if own := [
            Bar(change.start, change.end, "change", "differs") for change in changes if change.unit == unit
        ]:
            lanes.append((f"{prefix}changes", own))
    for side, result in sides.items():
        if result.events:
            kinds = {"sensor_failed": "fault", "sensor_warning": "unknown"}
            bars = [Bar(e.time, e.time, kinds.get(e.kind, "truth"), e.message) for e in result.events]
            lanes.append(("events" if len(sides) == 1 else f"events, {side}", bars))
    return lanes, max(0, len(units) - _MOST_UNITS)


def _evidence(episode: Episode) -> tuple[Section, list[str]]:
    verdict = episode.verdict
    rows = [
        [s.symptom, _figure(s.value), f"{_figure(s.low)} to {_figure(s.high)}", s.level or "no data"]
        for s in verdict.evidence.symptoms
    ]
    nearest = "; ".join(_near_row(row) for row in verdict.evidence.nearest)
    lines = (("Action: ", verdict.action), ("Nearest other rows: ", nearest))
    title = f"{time_text(episode.start)} · {verdict.unit} · {episode.name}"
    table = Section(title, ["Symptom", "Value", "Counts as ok", "Level"], rows)
    return table, [label + text for label, text in lines if text]


def _near_row(row: NearRow) -> str:
    needs = ", ".join(f"{difference.symptom} {difference.expected}" for difference in row.differences)
    return f"{row.fault} (would need {needs})" if needs else row.fault


def _figure(value: float | None) -> str:
    return "–" if value is None else f"{value:.5g}"

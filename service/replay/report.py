"""A replay or a backtest as one HTML file, with no script and nothing loaded from outside."""

from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files

from ...core.problems import Problem
from ...core.verdicts import NearRow, State
from .backtest import Backtest
from .chart import Bar, timeline_svg
from .episodes import Episode, by_unit, time_text
from .run import ReplayResult
from .summary import Section, backtest_sections, change_headline, extent, headline, replay_sections
from .trends import Trend

MOST_TRENDS = 12
_MOST_UNITS = 30
_MOST_ROWS = 1000
_MOST_EVIDENCE = 50
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STATES = {state.value for state in State}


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
    title = escape(f"{kind} of {source}")
    warnings = "".join(f"<li>{escape(str(note))}</li>" for note in [*notes, *found.notes][:100])
    legend = "".join(f'<span><i class="key {state}"></i>{state}</span>' for state in State)
    lanes, hidden = _lanes(found)
    body = [
        f"<h1>{title}</h1>",
        f'<p class="soft">{escape(plant)} · {extent(result)} · {escape(versions)}</p>',
        f'<div class="finding">{"".join(f"<p>{escape(finding)}</p>" for finding in findings)}</div>',
        f'<ul class="notes">{warnings}</ul>' if warnings else "",
        f'<h2>Timeline (UTC)</h2><p class="soft legend">{legend}</p>',
        f'<div class="scroll" tabindex="0">{timeline_svg(result.start, result.end, lanes, trends)}</div>',
        f'<p class="soft">{hidden:,} quieter units are not drawn.</p>' if hidden else "",
        *(section_html(section) for section in sections),
        *_evidence(result.episodes),
    ]
    return page_html(title, body)


def page_html(title: str, body: Sequence[str]) -> str:
    """Both are markup already."""
    style = files(__package__ or "").joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{style}</style></head>\n<body><main>\n"
        + "\n".join(filter(None, body))
        + "\n</main></body></html>\n"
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


def section_html(section: Section) -> str:
    caption = f'<p class="soft">{escape(section.caption)}</p>' if section.caption else ""
    content = caption + _table(section) if section.rows else f"<p>{escape(section.empty)}</p>"
    if (more := len(section.rows) - _MOST_ROWS) > 0:
        content += f'<p class="soft">{more:,} more rows are in the JSON output.</p>'
    return f"<h2>{escape(section.title)}</h2>{content}"


def _table(section: Section) -> str:
    def cell(row: Sequence[str], place: int) -> str:
        text = escape(row[place])
        if section.is_matrix and place == 0:
            return f'<th scope="row">{text}</th>'
        if section.is_matrix and text and section.header[place] == row[0]:
            return f'<td class="agrees">{text}</td>'
        return f'<td><i class="key {text}"></i>{text}</td>' if text in _STATES else f"<td>{text}</td>"

    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in section.header)
    rows = ("".join(cell(row, place) for place in range(len(row))) for row in section.rows[:_MOST_ROWS])
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div class="scroll" tabindex="0"><table class="{"matrix" if section.is_matrix else "list"}">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def _evidence(episodes: Sequence[Episode]) -> Iterator[str]:
    alarms = [episode for episode in episodes if episode.is_alarm]
    if alarms:
        yield "<h2>Evidence when each alarm was raised</h2>"
    for number, episode in enumerate(alarms[:_MOST_EVIDENCE]):
        verdict = episode.verdict
        rows = [
            [s.symptom, _figure(s.value), f"{_figure(s.low)} to {_figure(s.high)}", s.level or "no data"]
            for s in verdict.evidence.symptoms
        ]
        nearest = "; ".join(_near_row(row) for row in verdict.evidence.nearest)
        lines = (("Action: ", verdict.action), ("Nearest other rows: ", nearest))
        yield (
            f"<details{'' if number else ' open'}>"
            f"<summary>{time_text(episode.start)} · {escape(verdict.unit)} · {escape(episode.name)}</summary>"
            + _table(Section("", ["Symptom", "Value", "Counts as ok", "Level"], rows))
            + "".join(f'<p class="soft">{title}{escape(text)}</p>' for title, text in lines if text)
            + "</details>"
        )
    if len(alarms) > _MOST_EVIDENCE:
        yield f'<p class="soft">The first {_MOST_EVIDENCE} of {len(alarms):,} alarms are shown.</p>'


def _near_row(row: NearRow) -> str:
    needs = ", ".join(f"{difference.symptom} {difference.expected}" for difference in row.differences)
    return f"{row.fault} (would need {needs})" if needs else row.fault


def _figure(value: float | None) -> str:
    return "–" if value is None else f"{value:.5g}"

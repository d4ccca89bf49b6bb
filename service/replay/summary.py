"""A replay's findings as titled tables of text, for the terminal and for the report."""

from collections import defaultdict
from collections.abc import Sequence

from ...core.records import Event
from ...core.text import first_few
from ...core.verdicts import State
from ..reports.pages import Section
from .backtest import Backtest
from .episodes import Episode, by_unit, duration_text, time_text
from .limit_alarms import LimitAlarm
from .run import ReplayResult
from .score import Outcome, Score

_MOST_RENAMED = 5


def headline(result: ReplayResult) -> str:
    """Never says that all is well about time in which the rules were blind."""
    faults = dict.fromkeys(e.name for e in result.episodes if e.verdict.state is State.FAULT)
    failed = dict.fromkeys(event.subject for event in result.events if event.kind == "sensor_failed")
    seconds = _seconds_in_each_state(result.episodes)
    parts = [f"Faults: {first_few(list(faults), 12)}."] if faults else []
    if failed:
        parts.append(f"Failed sensors: {first_few(list(failed), 12)}.")
    if State.UNKNOWN in seconds:
        parts.append(f"Abnormal with no matching row for {duration_text(seconds[State.UNKNOWN])}.")
    if not parts:
        parts.append("No fault was announced." if State.NORMAL in seconds else "No diagnosis was reached.")
    if result.limit_alarms:
        parts.append(f"Limit alarms: {len(result.limit_alarms):,}.")
    if State.NO_DATA in seconds:
        share = seconds[State.NO_DATA] / (sum(seconds.values()) or 1)
        parts.append(f"No data for {duration_text(seconds[State.NO_DATA])} ({_percent(share)} of the time).")
    return " ".join(parts)


def change_headline(test: Backtest) -> str:
    renamed = [_renaming(outcome) for outcome in test.renamed[:_MOST_RENAMED]]
    if (more := len(test.renamed) - _MOST_RENAMED) > 0:
        renamed.append(f"It would do the like to {more:,} more.")
    return " ".join([_what_changes(test), *renamed])


def _renaming(outcome: Outcome) -> str:
    label = outcome.label
    known = f"confirmed by {label.closed_by}" if label.closed_by else "labelled"
    fault = f"{label.fault} of {time_text(label.start)} ({known})"
    return f"It would rename {fault} to {outcome.verdict}." if outcome.verdict else f"It would miss {fault}."


def _what_changes(test: Backtest) -> str:
    added, removed = len(test.limit_alarms_added), len(test.limit_alarms_removed)
    limits = f" Limit alarms: {added} added, {removed} removed." if added or removed else ""
    if not (test.changes or test.events_added or test.events_removed):
        return (
            f"The draft changes no verdict.{limits}"
            if limits
            else "The draft changes nothing in this recording."
        )
    total = sum(change.end - change.start for change in test.changes)
    alarmed = sum(change.end - change.start for change in test.changes if change.concerns_alarm)
    return (
        f"The draft gives another verdict for {duration_text(total)},"
        f" {duration_text(alarmed)} of it about an alarm."
        f" Events: {len(test.events_added)} added, {len(test.events_removed)} removed.{limits}"
    )


def extent(result: ReplayResult) -> str:
    length = duration_text(result.end - result.start)
    return f"{time_text(result.start)} to {time_text(result.end)} UTC ({length}, {result.rows:,} rows)"


def replay_sections(result: ReplayResult) -> list[Section]:
    sections = [_episodes("Episodes", result), _events("Events", result.events)]
    if result.limit_alarms:
        sections.append(_limit_alarms("Limit alarms", result.limit_alarms))
    if result.score:
        sections += [_totals([("Result", result.score)]), *_score_sections(result.score, "")]
    return sections


def backtest_sections(test: Backtest) -> list[Section]:
    many = len({change.unit for change in test.changes}) > 1 or len(by_unit(test.draft.episodes)) > 1
    rows = [
        [
            time_text(change.start),
            duration_text(change.end - change.start),
            *[change.unit] * many,
            *(side.name if side else "not diagnosed" for side in (change.active, change.draft)),
        ]
        for change in test.changes
    ]
    sections = [
        Section(
            "What would change", ["From (UTC)", "For", *["Unit"] * many, "Active", "Draft"], rows, "Nothing."
        )
    ]
    for title, events in (
        ("only the draft gives", test.events_added),
        ("the draft loses", test.events_removed),
    ):
        if events:
            sections.append(_events(f"Events that {title}", events))
    for title, alarms in (
        ("only the draft gives", test.limit_alarms_added),
        ("the draft loses", test.limit_alarms_removed),
    ):
        if alarms:
            sections.append(_limit_alarms(f"Limit alarms that {title}", alarms))
    scores = [
        (title, side.score) for title, side in (("Active", test.active), ("Draft", test.draft)) if side.score
    ]
    if scores:
        sections.append(_totals(scores))
    for title, score in scores:
        sections += _score_sections(score, f", {title.lower()}")
    return [*sections, _episodes("Episodes, draft", test.draft)]


def _episodes(title: str, result: ReplayResult) -> Section:
    many = len(by_unit(result.episodes)) > 1
    rows = [
        [
            time_text(episode.start),
            duration_text(episode.end - episode.start),
            *[episode.verdict.unit] * many,
            episode.verdict.state.value,
            _detail(episode),
        ]
        for episode in result.episodes
    ]
    return Section(
        title, ["From (UTC)", "For", *["Unit"] * many, "State", "Why"], rows, "No unit was diagnosed."
    )


def _detail(episode: Episode) -> str:
    verdict = episode.verdict
    if verdict.state is State.NORMAL:
        return ""
    named = all(fault in verdict.explanation for fault in verdict.faults)
    return verdict.explanation if named else f"{episode.name}: {verdict.explanation}"


def _events(title: str, events: Sequence[Event]) -> Section:
    return Section(
        title, ["Time (UTC)", "Kind", "Message"], [[time_text(e.time), e.kind, e.message] for e in events]
    )


def _limit_alarms(title: str, alarms: Sequence[LimitAlarm]) -> Section:
    rows = [
        [
            time_text(a.start),
            "to the end" if a.end is None else duration_text(a.end - a.start),
            a.priority,
            a.message,
        ]
        for a in alarms
    ]
    return Section(title, ["From (UTC)", "For", "Priority", "Message"], rows)


def _totals(scores: Sequence[tuple[str, Score]]) -> Section:
    results = {
        "right": "Named rightly",
        "ambiguous": "Named among others",
        "detected": "Detected, not named",
        "wrong": "Named wrongly",
        "missed": "Missed",
    }
    sides = [score for _, score in scores]
    rows = [
        [title, *(f"{s.count(result)} of {len(s.outcomes)}" for s in sides)]
        for result, title in results.items()
    ]
    rows += [
        ["Median delay to the first alarm", *(_delay(score.median_delay_s) for score in sides)],
        ["False alarms", *(str(len(score.false_alarms)) for score in sides)],
        ["Healthy time under an alarm", *(_percent(score.false_alarm_share) for score in sides)],
    ]
    return Section("Against the labels", ["Measure", *(title for title, _ in scores)], rows)


def _score_sections(score: Score, side: str) -> list[Section]:
    many = len({outcome.label.unit for outcome in score.outcomes}) > 1
    labels = [
        [
            time_text(o.label.start),
            *[o.label.unit] * many,
            o.label.fault,
            o.result,
            o.verdict
            + (
                f" (also {', '.join(also)})" if (also := [n for n in o.wrong_names if n != o.verdict]) else ""
            ),
            _delay(o.detected_after_s),
            _delay(o.named_after_s),
        ]
        for o in score.outcomes
    ]
    said = {name for row in score.confusion.values() for name in row}
    columns = list(
        dict.fromkeys(n for n in (*score.confusion, *sorted(said - set(State)), *State) if n in said)
    )
    matrix = [
        [truth, *(duration_text(row[name]) if name in row else "" for name in columns)]
        for truth, row in score.confusion.items()
    ]
    alarms = [[time_text(alarm.time), alarm.unit, alarm.verdict] for alarm in score.false_alarms]
    header = ["From (UTC)", *["Unit"] * many, "True fault", "Result", "Verdict", "Alarm after", "Named after"]
    caption = "Time for which each true condition (rows) drew each verdict (columns)."
    return [
        Section(f"Delays{side}", header, labels),
        Section(
            f"Confusion matrix{side}", ["True", *map(str, columns)], matrix, caption=caption, is_matrix=True
        ),
        *([Section(f"False alarms{side}", ["Time (UTC)", "Unit", "Verdict"], alarms)] if alarms else []),
    ]


def _seconds_in_each_state(episodes: Sequence[Episode]) -> dict[State, float]:
    seconds: dict[State, float] = defaultdict(float)
    for episode in episodes:
        seconds[episode.verdict.state] += episode.end - episode.start
    return seconds


def _delay(seconds: float | None) -> str:
    return "–" if seconds is None else duration_text(seconds)


def _percent(share: float | None) -> str:
    return "–" if share is None else "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"

"""One backtest of a draft, beside the files in force."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from ...core.clock import iso
from ...core.problems import InputError, Problem
from ...db.connection import make_engine
from ...db.reader import Reader
from ...formats.recordings.options import MOST_UPLOAD_BYTES, Progress
from ...formats.recordings.recording import Recording, open_recording
from ...formats.tables.files import parse_table
from ..config.loader import Plant
from ..replay import summary
from ..replay.backtest import Backtest, replayers
from ..replay.episodes import Episode, by_unit
from ..replay.job import Job
from ..replay.labels import Label, labels_from_column, labels_from_table
from ..replay.run import Replayer
from ..workbench.stored_history import StoredHistory
from ..workbench.table_sets import load_with, whole
from .orders import REPORT_FILE, RESULT_FILE, BacktestOrder

MOST_SAMPLES = 500_000_000
_MOST_ROWS = 200
_MOST_UNITS = 10
_MOST_BARS = 1000


def run_backtest(
    order: BacktestOrder, folder: Path, progress: Progress
) -> tuple[dict[str, Any], list[Problem]]:
    active, draft = (load_with(order.plant_folder, whole(files)) for files in (order.active, order.draft))
    source, read = order.source, 0.4 if order.source.upload else 0.0
    if source.upload:
        recording = open_recording(
            source.upload,
            order.reading,
            name=source.name,
            progress=lambda done: progress(read * done),
            most_bytes=MOST_UPLOAD_BYTES,
        )
    else:
        recording = _history(order, active, draft)
    notes: list[Problem] = []
    job = Job(active, recording, order.scope, draft, _labels(order, recording, (active, draft), notes))
    found = job.run(lambda done: progress(read + (0.9 - read) * done))
    assert isinstance(found, Backtest)
    (folder / RESULT_FILE).write_text(json.dumps(found.to_json()), encoding="utf-8")
    (folder / REPORT_FILE).write_text(job.report(found), encoding="utf-8", errors="replace")
    return _summary(found), [*notes, *job.file_notes(found), *found.notes]


def _history(order: BacktestOrder, active: Plant, draft: Plant) -> Recording:
    span = order.source.span
    reader = Reader(make_engine(order.database_url, patience_s=30), order.plant_name)
    stored = [
        name for name in reader.tags() if name in active.tags or name in draft.tags
    ] or active.tags.names
    sides = [side for side in replayers(active, draft, stored, order.scope) if isinstance(side, Replayer)]
    tags = list({column: None for side in sides for column in side.binding.columns.values()})
    seconds = sum(last - first for first, last in reader.coverage(*span))
    if (samples := seconds / active.settings.period_s * len(tags)) > MOST_SAMPLES:
        message = f"this is about {samples:,.0f} samples, and a backtest may read {MOST_SAMPLES:,}"
        raise InputError(Problem(order.scope.file, message, "Choose less time, or name some units."))
    return cast(Recording, StoredHistory(reader, tags, *span, timezone=order.reading.timezone))


def _labels(
    order: BacktestOrder, recording: Recording, plants: Sequence[Plant], notes: list[Problem]
) -> list[Label] | None:
    if order.labels:
        return labels_from_table(parse_table(*order.labels), order.reading, recording, plants, notes)
    if isinstance(recording, StoredHistory):
        return recording.closed_labels() or None
    column = order.reading.label_column
    return labels_from_column(recording.labels, order.flagged_fault or column) if column else None


def _summary(test: Backtest) -> dict[str, Any]:
    sides = {"active": by_unit(test.active.episodes), "draft": by_unit(test.draft.episodes)}
    changed = {change.unit for change in test.changes}
    units = sorted(sides["active"] | sides["draft"], key=lambda unit: unit not in changed)
    return {
        "start": iso(test.draft.start),
        "end": iso(test.draft.end),
        "rows": test.draft.rows,
        "changes": len(test.changes),
        "findings": [
            summary.change_headline(test),
            f"Active: {summary.headline(test.active)}",
            f"Draft: {summary.headline(test.draft)}",
        ],
        "timeline": [
            {"unit": unit, "side": side, "episodes": _bars(episodes.get(unit, []))}
            for unit in units[:_MOST_UNITS]
            for side, episodes in sides.items()
        ],
        "sections": [
            {
                "title": section.title,
                "caption": section.caption,
                "columns": section.header,
                "rows": section.rows[:_MOST_ROWS],
                "more_rows": max(len(section.rows) - _MOST_ROWS, 0),
            }
            for section in summary.backtest_sections(test)
        ],
    }


def _bars(episodes: Sequence[Episode]) -> list[dict[str, Any]]:
    """If there are too many to draw, alarms come first, and then the longest."""
    kept = sorted(episodes, key=lambda one: (not one.is_alarm, one.start - one.end))[:_MOST_BARS]
    keys = ("start", "end", "state", "faults")
    return [{key: one.to_json()[key] for key in keys} for one in sorted(kept, key=lambda one: one.start)]

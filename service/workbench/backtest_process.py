"""One backtest. Its order comes on standard input, and lines of JSON go to standard output.

If the service has gone, the next line cannot be written, which ends this process.
"""

import json
import os
import pickle
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

from ...core.clock import iso
from ...core.problems import InputError, Problem, Refused
from ...db.errors import DatabaseUnavailable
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
from .backtests import RECORDING_FILE, REPORT_FILE, RESULT_FILE, Order
from .stored_history import StoredHistory
from .table_sets import load_with, whole

MOST_SAMPLES = 500_000_000
_NICENESS = 5
_MOST_ROWS = 200
_MOST_UNITS = 10
_MOST_BARS = 1000


def main() -> None:
    order: Order = pickle.load(sys.stdin.buffer)
    if sys.platform != "win32":
        os.nice(_NICENESS)
    try:
        _say(**_run(order, Path(sys.argv[1])))
    except InputError as error:
        _say(problems=_plain(error.problems))
    except (DatabaseUnavailable, Refused) as error:
        _say(problems=_plain([Problem(order.scope.file, str(error))]))
    except OSError as error:
        _say(problems=_plain([Problem(order.scope.file, f"the result cannot be kept ({error.strerror})")]))


def _say(**message: Any) -> None:
    try:
        print(json.dumps(message), flush=True)
    except OSError:
        os._exit(1)


def _share(first: float, last: float) -> Progress:
    return lambda done: _say(progress=round(first + (last - first) * min(done, 1.0), 3))


def _plain(problems: Sequence[Problem]) -> list[dict[str, Any]]:
    return [asdict(problem) for problem in problems[:_MOST_ROWS]]


def _run(order: Order, folder: Path) -> dict[str, Any]:
    active, draft = (load_with(order.plant_folder, whole(files)) for files in (order.active, order.draft))
    if order.span is None:
        path, name, read = folder / RECORDING_FILE, order.scope.file, 0.4
        recording = open_recording(
            path, order.reading, name=name, progress=_share(0, read), most_bytes=MOST_UPLOAD_BYTES
        )
    else:
        recording, read = _history(order, order.span, active, draft), 0.0
    notes: list[Problem] = []
    job = Job(active, recording, order.scope, draft, _labels(order, recording, (active, draft), notes))
    found = job.run(_share(read, 0.9))
    assert isinstance(found, Backtest)
    (folder / RESULT_FILE).write_text(json.dumps(found.to_json()), encoding="utf-8")
    (folder / REPORT_FILE).write_text(job.report(found), encoding="utf-8", errors="replace")
    notes += [*job.file_notes(found), *found.notes]
    return {"progress": 1.0, "summary": _summary(found), "problems": _plain(notes)}


def _history(order: Order, span: tuple[float, float], active: Plant, draft: Plant) -> Recording:
    from ...db.connection import make_engine
    from ...db.reader import Reader

    reader = Reader(make_engine(order.database_url, patience_s=30), active.name)
    stored = [name for name in reader.tags() if name in active.tags] or active.tags.names
    sides = [side for side in replayers(active, draft, stored, order.scope) if isinstance(side, Replayer)]
    tags = list({column: None for side in sides for column in side.binding.columns.values()})
    seconds = sum(last - first for first, last in reader.coverage(*span))
    if (samples := seconds / active.settings.period_s * len(tags)) > MOST_SAMPLES:
        message = f"this is about {samples:,.0f} samples, and a backtest may read {MOST_SAMPLES:,}"
        raise InputError(Problem(order.scope.file, message, "Choose less time, or name some units."))
    return cast(Recording, StoredHistory(reader, tags, *span, timezone=order.reading.timezone))


def _labels(
    order: Order, recording: Recording, plants: Sequence[Plant], notes: list[Problem]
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


if __name__ == "__main__":
    main()

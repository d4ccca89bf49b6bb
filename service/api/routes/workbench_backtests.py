"""Backtests of a draft, against stored history or an uploaded recording."""

import json
import shutil
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, File, Path, Response, UploadFile
from fastapi.responses import FileResponse
from pydantic import Field, ValidationError

from ....core.problems import Refused
from ....formats.recordings.options import DateOrder, ReadOptions, TimeUnit
from ....formats.tables.files import MOST_BYTES
from ...replay.binding import Scope
from ...workbench.backtests import RECORDING_FILE, REPORT_FILE, RESULT_FILE, Order, Run
from ...workbench.drafts import Edits
from ...workbench.stored_history import NAME as HISTORY
from ...workbench.table_sets import files_of
from ..auth.access import Engineer
from ..deps import RuntimeDep
from ..errors import NotFound, ProblemOut, invalid
from ..middleware import UPLOAD
from ..paging import check_order
from ..schemas.base import Body, Model, Moment, Text, Time
from ..schemas.workbench import DraftIn, Workbench, WorkbenchDep

router = APIRouter(prefix="/workbench/backtests", tags=["Workbench"])

RunId = Annotated[Text, Path()]
_FLUSH_S = 3.0
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_MARKS: dict[str | None, Literal[".", ","]] = {".": ".", "point": ".", ",": ",", "comma": ","}


class BacktestIn(Body):
    """Give `start` or `recording`. The fields from `unit` on are the options of `plcdiag replay`."""

    draft: Text | None = None
    """JSON, as `/workbench/check` takes it."""
    table: list[UploadFile] = Field(default=[])
    """Draft tables as files. Each replaces the table of its name."""
    start: Moment | None = None
    """Of stored history."""
    end: Moment | None = None
    recording: UploadFile | None = None
    labels: UploadFile | None = None
    """A table with start, end and fault."""
    unit: list[Text] = Field(default=[])
    map: list[Text] = Field(default=[])
    """TAG=COLUMN"""
    label_column: Text | None = None
    timezone: Text | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ",", "point", "comma"] | None = None
    encoding: Text | None = None
    separator: Text | None = None
    sheet: Text | None = None
    time_column: list[Text] = Field(default=[])
    source_column: list[Text] = Field(default=[])
    time_format: Text | None = None
    time_unit: TimeUnit | None = None
    recording_start: datetime | None = None
    """`--start`: when a recording without dates began."""
    period: float | None = None
    hold: float | None = None
    good_quality: list[Text] = Field(default=[])


class Bar(Model):
    start: str
    end: str
    state: str
    faults: list[str]


class Lane(Model):
    unit: str
    side: Literal["active", "draft"]
    episodes: list[Bar]


class Section(Model):
    title: str
    caption: str
    columns: list[str]
    rows: list[list[str]]
    more_rows: int


class Summary(Model):
    """For people, and cut to size. The whole is at `result` and `report`."""

    start: str
    end: str
    rows: int
    changes: int
    """How many stretches get another verdict."""
    findings: list[str]
    timeline: list[Lane]
    sections: list[Section]


class Backtest(Model):
    id: str
    author: str
    started: Time
    source: str
    active_version: str
    draft_version: str
    state: Literal["running", "done", "failed", "cancelled"]
    progress: float
    problems: list[ProblemOut]
    """Why it failed, or warnings."""
    summary: Summary | None


@router.post("", status_code=201, openapi_extra=UPLOAD)
def start_backtest(
    who: Engineer, bench: WorkbenchDep, runtime: RuntimeDep, given: Annotated[BacktestIn, File()]
) -> Backtest:
    """Runs in the background, one at a time. Ask for it until its `state` is no longer `running`."""
    _check(given)
    column, _, flagged = (given.label_column or "").partition("=")
    source = _name(given.recording) if given.recording else HISTORY
    scope = Scope(source, _pairs(given.map), given.unit, given.hold)
    with bench.backtests.preparing(who.name, runtime.clock.now()) as run:
        with bench.drafting(_edits(given)) as (active, draft):
            run.source, run.active_version, run.draft_version = source, active.version, draft.valid().version
        if given.recording:
            with (run.folder / RECORDING_FILE).open("wb") as file:
                shutil.copyfileobj(given.recording.file, file)
        else:
            runtime.store.flush(_FLUSH_S)
        end = runtime.clock.now() if given.end is None else given.end
        order = Order(
            active.folder,
            files_of(active),
            draft.tables,
            scope,
            _reading(given, column),
            None if given.start is None else (given.start, end),
            runtime.store.url,
            given.labels and (_name(given.labels), given.labels.file.read(MOST_BYTES + 1)),
            flagged,
        )
        bench.backtests.start(run, order)
    return Backtest.model_validate(run)


@router.get("/{id}")
def get_backtest(_: Engineer, bench: WorkbenchDep, id: RunId) -> Backtest:
    return Backtest.model_validate(_run(bench, id))


@router.delete("/{id}")
def cancel_backtest(_: Engineer, bench: WorkbenchDep, id: RunId) -> Backtest:
    bench.backtests.cancel(run := _run(bench, id))
    return Backtest.model_validate(run)


def _download(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {"schema": {}}}}}}


@router.get("/{id}/result", **_download("application/json"))
def get_backtest_result(_: Engineer, bench: WorkbenchDep, id: RunId) -> Response:
    """What `plcdiag replay --draft --json` prints."""
    return FileResponse(_done(bench, id).folder / RESULT_FILE, media_type="application/json")


@router.get("/{id}/report", **_download("text/html"))
def get_backtest_report(_: Engineer, bench: WorkbenchDep, id: RunId) -> Response:
    """One HTML file, to save."""
    run = _done(bench, id)
    name = f"backtest-{run.draft_version}.html"
    return FileResponse(run.folder / REPORT_FILE, media_type="text/html", filename=name)


def _run(bench: Workbench, id: str) -> Run:
    run = bench.backtests.get(id)
    if run is None:
        raise NotFound("There is no such backtest. Only the last few are kept, until the service stops.")
    return run


def _done(bench: Workbench, id: str) -> Run:
    run = _run(bench, id)
    if run.state != "done":
        raise Refused(f"This backtest has no result: its state is {run.state}.")
    return run


def _check(given: BacktestIn) -> None:
    if (given.start is None) == (given.recording is None) or (given.recording and given.end is not None):
        remedy = "Give start, and perhaps end, for stored history, or else upload a recording."
        raise invalid("body", "start", "it is not clear what to test on", remedy)
    if given.label_column and (given.labels or not given.recording):
        remedy = "It names a column of the recording, in place of a table of labels."
        raise invalid("body", "label_column", "this does not go with the other fields", remedy)
    check_order(given.start, given.end)


def _name(upload: UploadFile) -> str:
    return (upload.filename or "the file")[:200].encode(errors="replace").decode()


def _edits(given: BacktestIn) -> Edits:
    try:
        tables = DraftIn.model_validate(json.loads(given.draft or "{}")).edits()
    except (ValidationError, ValueError, RecursionError):
        raise invalid("body", "draft", "this is not a draft", "Send what /workbench/check takes.") from None
    return {**tables, **{_name(file): file.file.read(MOST_BYTES + 1) for file in given.table}}


def _pairs(given: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in given]
    if not all(tag.strip() and column.strip() for tag, _, column in pairs):
        raise invalid("body", "map", "this names no tag and column", "Write it as TAG=COLUMN.")
    return {tag.strip(): column.strip() for tag, _, column in pairs}


def _reading(given: BacktestIn, label_column: str) -> ReadOptions:
    same = {"timezone", "date_order", "encoding", "sheet", "time_format", "time_unit", "period", "hold"}
    return ReadOptions(
        **{name: getattr(given, name) for name in same},
        separator=given.separator and _SEPARATORS.get(given.separator.lower(), given.separator),
        decimal=_MARKS.get(given.decimal),
        time_column=tuple(given.time_column),
        source_column=tuple(given.source_column),
        start=given.recording_start,
        good_quality=tuple(given.good_quality),
        label_column=label_column or None,
    )

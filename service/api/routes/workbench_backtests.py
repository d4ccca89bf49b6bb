"""Backtests of a draft, against stored history or an uploaded recording."""

from typing import Annotated, Literal

from fastapi import APIRouter, File, Path, Response, UploadFile
from fastapi.responses import FileResponse
from pydantic import Field

from ....formats.tables.files import MOST_BYTES
from ...jobs.orders import REPORT_FILE, RESULT_FILE, BacktestOrder, Source
from ...replay.binding import Scope
from ...workbench.stored_history import NAME as HISTORY
from ...workbench.table_sets import files_of
from ..auth.access import Engineer
from ..deps import RuntimeDep
from ..errors import invalid
from ..middleware import UPLOAD
from ..paging import check_order
from ..schemas.base import Model, Moment, Text
from ..schemas.jobs import FLUSH_S, Job, JobIn, JobsDep, download, finished, kept, name_of, run_of
from ..schemas.workbench import WorkbenchDep

router = APIRouter(prefix="/workbench/backtests", tags=["Workbench"])

RunId = Annotated[Text, Path()]
_KIND = "backtest"


class BacktestIn(JobIn):
    """Give `start` or `recording`. The fields from `unit` on are the options of `plcdiag replay`."""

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


class Backtest(Job):
    summary: Summary | None


@router.post("", status_code=201, openapi_extra=UPLOAD)
def start_backtest(
    who: Engineer,
    workbench: WorkbenchDep,
    jobs: JobsDep,
    runtime: RuntimeDep,
    given: Annotated[BacktestIn, File()],
) -> Backtest:
    """Runs in the background, one at a time. Ask for it until its `state` is no longer `running`."""
    _check(given)
    column, _, flagged = (given.label_column or "").partition("=")
    now = runtime.clock.now()
    with jobs.preparing(_KIND, who.name, now) as run:
        with workbench.drafting(given.edits()) as (active, draft):
            run.active_version, run.draft_version = active.version, draft.valid().version
        if given.recording:
            source = kept(run, given.recording)
        else:
            runtime.store.flush(FLUSH_S)
            source = Source(HISTORY, span=(given.start or 0.0, now if given.end is None else given.end))
        run.source = source.name
        order = BacktestOrder(
            plant_folder=active.folder,
            draft=draft.tables,
            reading=given.reading(column),
            database_url=runtime.store.url,
            plant_name=active.name,
            active=files_of(active),
            source=source,
            scope=Scope(source.name, _pairs(given.map), given.unit, given.hold),
            labels=given.labels and (name_of(given.labels), given.labels.file.read(MOST_BYTES + 1)),
            flagged_fault=flagged,
        )
        jobs.start(run, order)
    return Backtest.model_validate(run)


@router.get("/{id}")
def get_backtest(_: Engineer, jobs: JobsDep, id: RunId) -> Backtest:
    return Backtest.model_validate(run_of(jobs, _KIND, id))


@router.delete("/{id}")
def cancel_backtest(_: Engineer, jobs: JobsDep, id: RunId) -> Backtest:
    jobs.cancel(run := run_of(jobs, _KIND, id))
    return Backtest.model_validate(run)


@router.get("/{id}/result", **download("application/json"))
def get_backtest_result(_: Engineer, jobs: JobsDep, id: RunId) -> Response:
    """What `plcdiag replay --draft --json` prints."""
    return FileResponse(finished(run_of(jobs, _KIND, id)).folder / RESULT_FILE, media_type="application/json")


@router.get("/{id}/report", **download("text/html"))
def get_backtest_report(_: Engineer, jobs: JobsDep, id: RunId) -> Response:
    """One HTML file, to save."""
    run = finished(run_of(jobs, _KIND, id))
    name = f"backtest-{run.draft_version}.html"
    return FileResponse(run.folder / REPORT_FILE, media_type="text/html", filename=name)


def _check(given: BacktestIn) -> None:
    if (given.start is None) == (given.recording is None) or (given.recording and given.end is not None):
        remedy = "Give start, and perhaps end, for stored history, or else upload a recording."
        raise invalid("body", "start", "it is not clear what to test on", remedy)
    if given.label_column and (given.labels or not given.recording):
        remedy = "It names a column of the recording, in place of a table of labels."
        raise invalid("body", "label_column", "this does not go with the other fields", remedy)
    check_order(given.start, given.end)


def _pairs(given: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in given]
    if not all(tag.strip() and column.strip() for tag, _, column in pairs):
        raise invalid("body", "map", "this names no tag and column", "Write it as TAG=COLUMN.")
    return {tag.strip(): column.strip() for tag, _, column in pairs}

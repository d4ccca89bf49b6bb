"""Learning rules, or calibrating the present ones, from stored history or uploaded recordings."""

from collections import defaultdict
from typing import Annotated

from fastapi import APIRouter, File, Path, Response, UploadFile
from fastapi.responses import FileResponse
from pydantic import Field

from ....core.clock import iso
from ...jobs.orders import REPORT_FILE, FitMethod, FitOrder, Source
from ...workbench.stored_history import NAME as HISTORY
from ..auth.access import Engineer
from ..deps import RuntimeDep
from ..errors import NotFound, invalid
from ..middleware import UPLOAD
from ..paging import check_order
from ..schemas.base import Model, Moment, Text
from ..schemas.jobs import FLUSH_S, Job, JobIn, JobsDep, download, finished, kept, run_of
from ..schemas.workbench import Cells, WorkbenchDep

router = APIRouter(prefix="/workbench/fits", tags=["Workbench"])

RunId = Annotated[Text, Path()]
_KIND = "fit"
_MOST_RECORDINGS = 100


class FitIn(JobIn):
    """Give `start` or `recording` for the healthy plant. The fields from `fault` on are for learning."""

    method: FitMethod = "learn"
    start: Moment | None = None
    """Of stored history."""
    end: Moment | None = None
    recording: list[UploadFile] = Field(default=[], max_length=_MOST_RECORDINGS)
    fault: list[Text] = Field(default=[], max_length=_MOST_RECORDINGS)
    """Each with its `fault_recording`, or each with its `fault_start` and `fault_end`, in the same order."""
    fault_recording: list[UploadFile] = Field(default=[])
    fault_start: list[Moment] = Field(default=[])
    fault_end: list[Moment] = Field(default=[])
    condition: list[Text] = Field(default=[])
    ignore: list[Text] = Field(default=[])
    running: Text | None = None
    closures: bool = False
    """Also learn from the episodes that operators have closed."""


class Note(Model):
    text: str
    is_warning: bool


class FittedCell(Model):
    file: str
    subject: str
    column: str
    old: str
    new: str


class Fitted(Model):
    tables: dict[str, Cells]
    """For a draft. Nothing is in force until that is activated."""
    notes: list[Note]
    cells: list[FittedCell]
    """The first 500 that calibrating changed."""
    has_report: bool


class Fit(Job):
    summary: Fitted | None


@router.post("", status_code=201, openapi_extra=UPLOAD)
def start_fit(
    who: Engineer,
    workbench: WorkbenchDep,
    jobs: JobsDep,
    runtime: RuntimeDep,
    given: Annotated[FitIn, File()],
) -> Fit:
    """Runs in the background, one job at a time. Ask for it until its `state` is no longer `running`."""
    _check(given)
    now = runtime.clock.now()
    with jobs.preparing(_KIND, who.name, now) as run:
        with workbench.drafting(given.edits()) as (active, draft):
            run.active_version, run.draft_version = active.version, draft.valid().version
        runtime.store.flush(FLUSH_S)
        normal = [kept(run, upload) for upload in given.recording]
        if given.start is not None:
            normal.append(Source(HISTORY, span=(given.start, now if given.end is None else given.end)))
        spans = zip(given.fault_start, given.fault_end, strict=True)
        sources = [kept(run, upload) for upload in given.fault_recording]
        sources += [Source(f"{HISTORY} from {iso(start)}", span=(start, end)) for start, end in spans]
        faults: dict[str, list[Source]] = defaultdict(list)
        for name, source in zip(given.fault, sources, strict=True):
            faults[name.strip()].append(source)
        run.source = normal[0].name
        order = FitOrder(
            plant_folder=active.folder,
            draft=draft.tables,
            reading=given.reading(),
            database_url=runtime.store.url,
            plant_name=active.name,
            method=given.method,
            normal=normal,
            faults=dict(faults),
            conditions=given.condition,
            ignore=given.ignore,
            running=given.running or None,
            with_closures=given.closures,
        )
        jobs.start(run, order)
    return Fit.model_validate(run)


@router.get("/{id}")
def get_fit(_: Engineer, jobs: JobsDep, id: RunId) -> Fit:
    return Fit.model_validate(run_of(jobs, _KIND, id))


@router.delete("/{id}")
def cancel_fit(_: Engineer, jobs: JobsDep, id: RunId) -> Fit:
    jobs.cancel(run := run_of(jobs, _KIND, id))
    return Fit.model_validate(run)


@router.get("/{id}/report", **download("text/html"))
def get_fit_report(_: Engineer, jobs: JobsDep, id: RunId) -> Response:
    """One HTML file, to save, with each law drawn over its data."""
    path = finished(run_of(jobs, _KIND, id)).folder / REPORT_FILE
    if not path.exists():
        raise NotFound("This fit has no report.")
    return FileResponse(path, media_type="text/html", filename="learned.html")


def _check(given: FitIn) -> None:
    if (given.start is None) != bool(given.recording) or (given.recording and given.end is not None):
        remedy = "Give start, and perhaps end, for stored history, or else upload a recording."
        raise invalid("body", "start", "it is not clear when the plant was healthy", remedy)
    counts = (len(given.fault_recording), len(given.fault_start), len(given.fault_end))
    if counts not in ((len(given.fault), 0, 0), (0, len(given.fault), len(given.fault))):
        remedy = "Give each fault a recording, or each a start and an end."
        raise invalid("body", "fault", "the faults and their data do not match", remedy)
    if not all(name.strip() for name in given.fault):
        raise invalid("body", "fault", "a fault has no name", "Name it.")
    if given.method == "calibrate" and (given.fault or given.condition or given.ignore or given.running):
        raise invalid("body", "method", "calibrating takes healthy data alone", "Leave the other fields out.")
    for start, end in ((given.start, given.end), *zip(given.fault_start, given.fault_end, strict=True)):
        check_order(start, end)

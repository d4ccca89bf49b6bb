"""What backtests, learning and calibrating share: the form with its uploads, and the state of a run."""

import json
import shutil
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Depends, Request, Response, UploadFile
from pydantic import Field, ValidationError

from ....core.problems import Refused
from ....formats.recordings.options import DateOrder, ReadOptions, TimeUnit
from ....formats.tables.files import MOST_BYTES
from ...jobs.orders import UPLOADS, Source
from ...jobs.runner import Jobs, Run
from ...workbench.drafts import Edits
from ..errors import NotFound, ProblemOut, invalid
from .base import Body, Model, Text, Time
from .workbench import DraftIn

FLUSH_S = 3.0
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_MARKS: dict[str | None, Literal[".", ","]] = {".": ".", "point": ".", ",": ",", "comma": ","}


async def _jobs(request: Request) -> Jobs:
    return request.app.state.jobs


JobsDep = Annotated[Jobs, Depends(_jobs)]


class JobIn(Body):
    draft: Text | None = None
    """JSON, as `/workbench/check` takes it."""
    table: list[UploadFile] = Field(default=[])
    """Draft tables as files. Each replaces the table of its name."""
    timezone: Text | None = None
    """This and the fields up to `good_quality` are the commands' options for reading a recording."""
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

    def edits(self) -> Edits:
        try:
            edits = DraftIn.model_validate(json.loads(self.draft or "{}")).edits()
        except (ValidationError, ValueError, RecursionError):
            raise invalid(
                "body", "draft", "this is not a draft", "Send what /workbench/check takes."
            ) from None
        return {**edits, **{name_of(file): file.file.read(MOST_BYTES + 1) for file in self.table}}

    def reading(self, label_column: str = "") -> ReadOptions:
        same = {"timezone", "date_order", "encoding", "sheet", "time_format", "time_unit", "period", "hold"}
        return ReadOptions(
            **{name: getattr(self, name) for name in same},
            separator=self.separator and _SEPARATORS.get(self.separator.lower(), self.separator),
            decimal=_MARKS.get(self.decimal),
            time_column=tuple(self.time_column),
            source_column=tuple(self.source_column),
            start=self.recording_start,
            good_quality=tuple(self.good_quality),
            label_column=label_column or None,
        )


class Job(Model):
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


def name_of(upload: UploadFile) -> str:
    return (upload.filename or "the file")[:200].encode(errors="replace").decode().replace("\0", "")


def kept(run: Run, upload: UploadFile) -> Source:
    """Copies an upload into the run's folder, under a number and never under its own name."""
    folder = run.folder / UPLOADS
    folder.mkdir(exist_ok=True)
    path = folder / str(len(list(folder.iterdir())))
    with path.open("wb") as file:
        shutil.copyfileobj(upload.file, file)
    return Source(name_of(upload), path)


def download(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {"schema": {}}}}}}


def run_of(jobs: Jobs, kind: str, id: str) -> Run:
    run = jobs.get(id)
    if run is None or run.kind != kind:
        raise NotFound(f"There is no such {kind}. Only the last few are kept, until the service stops.")
    return run


def finished(run: Run) -> Run:
    if run.state != "done":
        raise Refused(f"This {run.kind} has no result: its state is {run.state}.")
    return run

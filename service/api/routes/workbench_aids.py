"""What helps to write a draft: the columns' meanings, a band on recent data, and drafts left in the folder."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from ...workbench.band_preview import preview
from ...workbench.column_help import COLUMNS, Offer
from ...workbench.left_drafts import put_away, read_left_draft
from ..auth.access import Engineer, Viewer
from ..deps import ReaderDep, Runtime, RuntimeDep
from ..errors import NotFound
from ..schemas.base import Model, Number, Text, Time
from ..schemas.workbench import DraftIn, Proposal, WorkbenchDep

router = APIRouter(prefix="/workbench", tags=["Workbench"])

DraftName = Annotated[Text, Path(description="As `drafts` in `/workbench` lists it.")]
_FLUSH_S = 1.0


class Column(Model):
    help: str
    offers: Offer
    choices: list[str]


class Columns(Model):
    tables: dict[str, dict[str, Column]]
    """By the kind of table, and then by column."""


class PreviewIn(DraftIn):
    table: Text = "symptoms"
    symptom: Text
    span_s: float = Field(default=3600, ge=10, le=7 * 86_400)


class PreviewPoint(Model):
    time: Time
    least: Number
    most: Number
    """The symptom's value in this step of time. Null where it had none."""
    low: Number
    high: Number
    """The edges of the band."""


class Preview(Model):
    unit: str
    symptom: str
    points: list[PreviewPoint]
    shares: dict[str, float]
    """Of the scans in which it had a value, the share at each level. Empty if there was none."""


class PutAway(Model):
    set_aside: str


@router.get("/columns")
def get_columns(_: Viewer) -> Columns:
    """What each column means, and what its cells may hold."""
    return Columns.model_validate({"tables": COLUMNS})


@router.post("/preview")
def preview_band(
    _: Engineer, bench: WorkbenchDep, runtime: RuntimeDep, reader: ReaderDep, given: PreviewIn
) -> Preview:
    """A symptom of a draft and its band, over the last `span_s` of stored history. Nothing is changed."""
    with bench.drafting(given.edits()) as (_active, draft):
        plant = draft.valid()
    runtime.store.flush(_FLUSH_S)
    now = runtime.clock.now()
    return Preview.model_validate(
        preview(plant, reader, given.table, given.symptom, (now - given.span_s, now))
    )


@router.get("/drafts/{name}")
def get_left_draft(_: Engineer, runtime: RuntimeDep, name: DraftName) -> Proposal:
    """The tables in DIR/drafts/NAME/, as `/workbench/check` takes them."""
    return Proposal.of(_left(runtime, name))


@router.delete("/drafts/{name}")
def put_left_draft_away(who: Engineer, runtime: RuntimeDep, name: DraftName) -> PutAway:
    """Its tables are set aside, not deleted."""
    place = put_away(runtime.plant.folder, name, _left(runtime, name))
    runtime.audit(who.name, "rules.set_aside", f"drafts/{name}", folder=place)
    return PutAway(set_aside=place)


def _left(runtime: Runtime, name: str) -> dict[str, bytes]:
    tables = read_left_draft(runtime.plant.folder, name)
    if tables is None:
        raise NotFound(f"The plant folder has no draft '{name}'.")
    return tables

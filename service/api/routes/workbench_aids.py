"""Aids to writing a draft: the columns' meanings, a band on recent data, and drafts left in the folder."""

from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from ....core.table import column_key
from ...workbench.column_help import COLUMNS, Offer
from ...workbench.left_drafts import put_away, read_left_draft
from ...workbench.table_sets import stem
from ..auth.access import Engineer, Viewer
from ..deps import ReaderDep, Runtime, RuntimeDep
from ..errors import NotFound
from ..schemas.base import Model, Text, Time
from ..schemas.workbench import DraftIn, Proposal, WorkbenchDep
from .symptom_history import SymptomHistory, histories_of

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


class Preview(Model):
    unit: str = ""
    """The first that has the symptom."""
    times: list[Time] = Field(default=[])
    history: SymptomHistory | None = None
    """Null if no unit has the symptom."""
    outside: float | None = None
    """Of the times at which it had a value, the share at which that was outside the band."""


class PutAway(Model):
    set_aside: str


@router.get("/columns")
def get_columns(_: Viewer) -> Columns:
    """What each column means, and what its cells may hold."""
    return Columns.model_validate({"tables": COLUMNS})


@router.post("/preview")
def preview_band(
    _: Engineer, workbench: WorkbenchDep, runtime: RuntimeDep, reader: ReaderDep, given: PreviewIn
) -> Preview:
    """A symptom of a draft and its band, over the last `span_s` of stored history. Nothing is changed."""
    with workbench.drafting(given.edits()) as (_active, draft):
        plant = draft.valid()
    table, key = stem(given.table).lower(), column_key(given.symptom)
    units = (unit for unit in plant.rules.units if stem(unit.symptoms_file).lower() == table)
    found = ((unit, one.name) for unit in units for one in unit.symptoms if column_key(one.name) == key)
    unit, name = next(found, (None, ""))
    if unit is None:
        return Preview()
    runtime.store.flush(_FLUSH_S)
    now = runtime.clock.now()
    # A plant that has just begun has less history than was asked for.
    spans = reader.coverage(now - given.span_s, now) or [(now - given.span_s, now)]
    shown = histories_of(plant, unit, [name], reader, (spans[0][0], spans[-1][1]), runtime.clock.speed)
    [history] = shown.symptoms
    return Preview(unit=unit.name, times=shown.times, history=history, outside=_share_outside(history))


def _share_outside(history: SymptomHistory) -> float | None:
    outside = [
        (low is not None and value < low) or (high is not None and value > high)
        for value, low, high in zip(history.value, history.low, history.high, strict=True)
        if value is not None
    ]
    return sum(outside) / len(outside) if outside else None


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

"""What is wrong now, cause by cause, as the console states it."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request

from ..auth.access import Viewer
from ..concern_words import findings_of, of_finding, of_state
from ..deps import OtherPlant, ReaderDep, RuntimeDep
from ..schemas.base import Filter, Limit, Text
from ..schemas.concerns import Concerns
from ..schemas.diagnosis import stored_verdict, unit_named
from ..schemas.tags import column_of

router = APIRouter(tags=["Diagnosis"])


@router.get("/concerns")
def list_concerns(
    _: Viewer,
    request: Request,
    runtime: RuntimeDep,
    unit: Annotated[Filter, Query(description="Only those of this unit and its sensors.")] = None,
    sensor: Annotated[Filter, Query(description="Only that of this sensor, if it has failed.")] = None,
    limit: Limit = 100,
) -> Concerns:
    """The causes of trouble, the worst first, each with what to do. Shelving an alarm removes none."""
    if unit is not None:
        unit_named(runtime.plant.diagnosed, unit)
    if sensor is not None:
        column_of(runtime.plant.tags, sensor)
    return request.app.state.snapshots.concerns(unit, sensor, limit)


@router.get("/diagnosis/{id}/concerns")
def list_stored_concerns(
    _: Viewer,
    reader: ReaderDep,
    id: Annotated[Text, Path(max_length=100)],
    plant: OtherPlant = None,
) -> Concerns:
    """A stored verdict in the same words."""
    verdict = stored_verdict(reader, id, plant)
    found = [of_finding(verdict, one, with_unit=False) for one in findings_of(verdict)]
    items = found or [of_state(verdict, with_unit=False)]
    return Concerns(items=items, troubles=sum(one.tone not in ("normal", "watch") for one in items))

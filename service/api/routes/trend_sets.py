"""Named sets of trends, which every screen of the plant shares."""

import threading
from typing import Annotated, Any

from fastapi import APIRouter, Path
from pydantic import Field

from ....core.problems import Refused
from ....core.records import AuditEntry, SavedState
from ..auth.access import Operator, Viewer
from ..deps import Runtime, RuntimeDep
from ..errors import NotFound, invalid
from ..schemas.base import Body, Items, Model, Text

router = APIRouter(tags=["Tags"])

_KEY = "trend_sets"
_MOST_SETS = 100
_changing = threading.Lock()

_Name = Annotated[Text, Field(min_length=1, max_length=300)]
SetName = Annotated[Text, Path(min_length=1, max_length=60)]


class TrendChart(Body):
    tags: list[_Name] = Field(default=[], max_length=4)
    """They are drawn over each other."""
    symptom: _Name | None = None
    """In place of tags: a symptom of the set's unit, over its expected value."""


class NewTrendSet(Body):
    charts: list[TrendChart] = Field(min_length=1, max_length=12)
    unit: _Name | None = None
    """The unit whose bands and verdicts are shown."""
    span_s: float = Field(default=900, ge=5, le=10 * 365 * 86_400)


class TrendSet(Model):
    name: str
    charts: list[TrendChart]
    unit: str | None
    span_s: float


def _kept(runtime: Runtime) -> dict[str, Any]:
    return runtime.store.recall(_KEY) or {}


def _keep(runtime: Runtime, sets: dict[str, Any], who: str, action: str, name: str) -> None:
    runtime.leadership.require()
    if not runtime.store.commit([SavedState(_KEY, sets), AuditEntry(runtime.clock.now(), who, action, name)]):
        raise Refused(
            "The disk is full, so this waits in memory and a restart would lose it. Free some space."
        )


@router.get("/trend-sets")
def list_trend_sets(_: Viewer, runtime: RuntimeDep) -> Items[TrendSet]:
    kept = _kept(runtime)
    return Items(items=[TrendSet(name=name, **kept[name]) for name in sorted(kept, key=str.casefold)])


@router.put("/trend-sets/{name:path}")
def keep_trend_set(who: Operator, runtime: RuntimeDep, name: SetName, given: NewTrendSet) -> TrendSet:
    """It replaces a set of the same name."""
    if any(bool(chart.tags) == bool(chart.symptom) for chart in given.charts):
        raise invalid("body", "charts", "a chart shows either tags or a symptom", "Give one of the two.")
    with _changing:
        sets = _kept(runtime) | {name: given.model_dump()}
        if len(sets) > _MOST_SETS:
            raise Refused(f"At most {_MOST_SETS} sets are kept. Remove one first.")
        _keep(runtime, sets, who.name, "trend_set.keep", name)
    return TrendSet(name=name, **sets[name])


@router.delete("/trend-sets/{name:path}", status_code=204)
def remove_trend_set(who: Operator, runtime: RuntimeDep, name: SetName) -> None:
    with _changing:
        sets = _kept(runtime)
        if sets.pop(name, None) is None:
            raise NotFound(f"There is no trend set '{name}'.")
        _keep(runtime, sets, who.name, "trend_set.remove", name)

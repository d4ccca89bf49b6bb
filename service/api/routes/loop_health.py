"""The health of the loops that watched_loops.csv names."""

from collections import Counter
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import ConfigDict

from ....rules.loop_health.findings import STATES, Assessment, Kind
from ....rules.loop_health.oscillation import group_cycles
from ....rules.loop_health.table import WatchedLoop
from ....rules.loop_health.watcher import BEGAN, ENDED
from ..auth.access import Viewer
from ..deps import OtherPlant, ReaderDep, RuntimeDep
from ..paging import check_order, following, position
from ..schemas.base import Cursor, End, Filter, Limit, Model, Page, Start, Time

router = APIRouter(tags=["Loop health"])

LoopState = Literal["trouble", "no_data", "undetermined", "healthy"]


class LoopHealthFinding(Model):
    """Each kind adds numbers of its own, such as `period_s` or `band`."""

    model_config = ConfigDict(extra="allow")

    kind: Kind
    title: str
    urgent: bool
    """An urgent finding is also a diagnosis, with an alarm."""
    start: str
    end: str
    """When it was last seen."""
    duration_s: float
    explanation: str
    action: str


class LoopAbstention(Model):
    reason: str
    explanation: str


class LoopHealth(Model):
    loop: str
    type: str
    description: str
    tags: dict[str, str]
    """By role: pv, op, and sp and mode if they are tags."""
    state: LoopState
    findings: list[LoopHealthFinding]
    abstentions: list[LoopAbstention]
    """What the data cannot tell, and why."""
    figures: dict[str, float | None]


class LoopCycleGroup(Model):
    period_s: float
    loops: list[str]
    suspects: list[str]
    explanation: str


class LoopHealthPage(Page[LoopHealth]):
    counts: dict[str, int]
    """Of all watched loops, by state."""
    groups: list[LoopCycleGroup]
    """Loops that cycle with one period."""


class LoopHealthChange(Model):
    time: Time
    loop: str
    change: Literal["began", "ended"]
    message: str
    finding: LoopHealthFinding


@router.get("/loop-health")
def get_loop_health(
    _: Viewer,
    runtime: RuntimeDep,
    loop: Filter = None,
    state: Annotated[list[LoopState] | None, Query()] = None,
    search: Annotated[Filter, Query(description="Text in the loop's name or description.")] = None,
    limit: Limit = 200,
    cursor: Cursor = None,
) -> LoopHealthPage:
    """How each watched loop stands now, worst first."""
    loops = sorted(runtime.loop_health(), key=lambda pair: pair[1].order)
    counts, text = Counter(health.state for _, health in loops), (search or "").casefold()
    chosen = [
        (row, health)
        for row, health in loops
        if loop in (None, row.name)
        and health.state in (state or STATES)
        and text in f"{row.name} {row.description}".casefold()
    ]
    first = position(cursor)
    groups = group_cycles([health for _, health in loops])
    return LoopHealthPage(
        items=[_health(*pair) for pair in chosen[first : first + limit]],
        next=following(first, limit, len(chosen)),
        counts={name: counts[name] for name in STATES},
        groups=[LoopCycleGroup.model_validate(one.to_json()) for one in groups if loop in (None, *one.loops)],
    )


@router.get("/loop-health/history")
def search_loop_health(
    _: Viewer,
    reader: ReaderDep,
    loop: Filter = None,
    start: Start = None,
    end: End = None,
    limit: Limit = 100,
    cursor: Cursor = None,
    plant: OtherPlant = None,
) -> Page[LoopHealthChange]:
    """When each finding began and ended, newest first."""
    check_order(start, end)
    page = reader.events(
        start, end, kinds=[BEGAN, ENDED], subject=loop, limit=limit, cursor=cursor, plant=plant
    )
    items = [
        LoopHealthChange(
            time=event.time,
            loop=event.subject,
            change="began" if event.kind == BEGAN else "ended",
            message=event.message,
            finding=LoopHealthFinding.model_validate(event.data["finding"]),
        )
        for event in page.items
    ]
    return Page(items=items, next=page.next)


def _health(row: WatchedLoop, health: Assessment) -> LoopHealth:
    roles = {"pv": row.pv, "sp": row.sp, "op": row.op, "mode": row.mode}
    tags = {role: tag for role, tag in roles.items() if tag and isinstance(tag, str)}
    return LoopHealth.model_validate({**health.to_json(), "description": row.description, "tags": tags})

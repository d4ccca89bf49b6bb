"""Failure history, dependability models and the present risk."""

from collections.abc import Callable
from typing import Annotated, TypeVar

import anyio
from fastapi import APIRouter, Depends, Path, Query, Request

from ....core.problems import Refused
from ....db.errors import DatabaseUnavailable
from ....dependability.estimates import CONFIDENCE, Estimate
from ....dependability.risk import RISK_HOURS, Risk
from ....dependability.solution import Comparison, Solution, compare
from ....dependability.spec import LEAST_HOURS, MOST_HOURS
from ...dependability.analyst import Analyst
from ..auth.access import Viewer
from ..deps import query_database
from ..errors import NotFound, ProblemOut
from ..paging import check_order, following, position
from ..schemas.base import CountedPage, Cursor, End, Items, Limit, Model, Start, Text, Time


async def _own_plant_only(request: Request) -> None:
    """Other routes take `plant`, and this plant's figures must not pass for another's."""
    if request.query_params.get("plant") not in (None, request.app.state.runtime.plant.name):
        raise Refused("A plant's dependability needs its tables and models. Ask that plant's own node.")


router = APIRouter(tags=["Dependability"], prefix="/dependability", dependencies=[Depends(_own_plant_only)])

_Result = TypeVar("_Result")
ModelName = Annotated[Text, Path(max_length=300, description="A file in dependability/, without .toml.")]
Mission = Annotated[
    float | None, Query(ge=LEAST_HOURS, le=MOST_HOURS, description="In place of the model's mission_h.")
]


class ComponentHistory(CountedPage[Estimate]):
    start: Time
    """Later than asked for if earlier records are not kept."""
    end: Time
    confidence: float


class ModelStanding(Model):
    name: str
    title: str
    description: str
    present: Risk | None
    """Null if the model cannot be read."""
    proposal: bool
    """It is not built, so `present` is only how it would stand."""
    problems: list[ProblemOut]


class _Analysis:
    """Heavy requests take turns, and wait without a thread. The present risk does not queue behind them."""

    def __init__(self, analyst: Analyst) -> None:
        self.analyst = analyst
        self.heavy, self._light, self._refreshing = anyio.Lock(), anyio.Lock(), anyio.Lock()

    async def run(self, work: Callable[[], _Result], *, heavy: bool) -> _Result:
        async with self.heavy if heavy else self._light:
            return await anyio.to_thread.run_sync(work)

    async def refresh_rates(self, request: Request) -> None:
        """Models still solve while the database is down."""
        async with self._refreshing:
            if await self.run(self.analyst.wants_history, heavy=False):
                try:
                    await query_database(request, self.analyst.history)
                except DatabaseUnavailable:
                    self.analyst.history_missed()


async def _analysis(request: Request) -> _Analysis:
    state = request.app.state
    if not hasattr(state, "dependability"):
        state.dependability = _Analysis(Analyst(state.runtime))
    return state.dependability


AnalysisDep = Annotated[_Analysis, Depends(_analysis)]


@router.get("/history")
async def get_component_history(
    _: Viewer,
    request: Request,
    analysis: AnalysisDep,
    start: Start = None,
    end: End = None,
    confidence: Annotated[float, Query(ge=0.5, le=0.999)] = CONFIDENCE,
    limit: Limit = 200,
    cursor: Cursor = None,
) -> ComponentHistory:
    """Each component's failures, MTBF, mean downtime and availability, longest down first."""
    check_order(start, end)
    first = position(cursor)
    # Not `ReaderDep`, which would hold a database slot while this waits its turn.
    async with analysis.heavy:
        history = await query_database(request, lambda reader: analysis.analyst.history(reader, start, end))
        items = await anyio.to_thread.run_sync(history.estimates, confidence, slice(first, first + limit))
    total = len(history.tallies)
    return ComponentHistory(
        items=items,
        next=following(first, limit, total),
        total=total,
        start=history.start,
        end=history.end,
        confidence=confidence,
    )


@router.get("/models")
async def list_dependability_models(
    _: Viewer,
    request: Request,
    analysis: AnalysisDep,
    hours: Annotated[
        float, Query(ge=LEAST_HOURS, le=MOST_HOURS, description="How far the risk looks.")
    ] = RISK_HOURS,
) -> Items[ModelStanding]:
    """The models, each with its present risk: the chance of being down soon if nothing is repaired."""
    await analysis.refresh_rates(request)
    standings = await analysis.run(lambda: analysis.analyst.standings(hours), heavy=False)
    return Items(items=[ModelStanding.model_validate(one) for one in standings])


@router.get("/models/{name}")
async def solve_dependability_model(
    _: Viewer, request: Request, analysis: AnalysisDep, name: ModelName, hours: Mission = None
) -> Solution:
    """What `plcdiag dependability MODEL.toml --json` prints."""
    await analysis.refresh_rates(request)
    return await analysis.run(lambda: _solution(analysis.analyst, name, hours), heavy=True)


@router.get("/models/{name}/compare/{other}")
async def compare_dependability_models(
    _: Viewer,
    request: Request,
    analysis: AnalysisDep,
    name: ModelName,
    other: ModelName,
    hours: Mission = None,
) -> Comparison:
    """Both over the first one's mission, and what the other gains."""

    def both() -> Comparison:
        first = _solution(analysis.analyst, name, hours)
        return compare(first, _solution(analysis.analyst, other, first.mission_h))

    await analysis.refresh_rates(request)
    return await analysis.run(both, heavy=True)


def _solution(analyst: Analyst, name: str, hours: float | None) -> Solution:
    if (path := analyst.paths().get(name)) is None:
        raise NotFound(f"There is no model '{name}' in the plant's dependability folder.")
    return analyst.solution(path, hours)

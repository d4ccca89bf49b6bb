"""Past troubles, each from its start to its end, and the shift report."""

from collections.abc import Iterator
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse

from ....core.verdicts import State
from ..auth.access import Viewer
from ..csv_export import CSV_ROUTE, csv_response
from ..deps import OtherPlant, ReaderDep, RuntimeDep
from ..episodes import TROUBLES, Episode, Episodes, EpisodeSearch
from ..errors import invalid
from ..paging import check_order, span
from ..schemas.base import Cursor, End, Filter, Limit, Page, Start, Text
from ..shift_report import ShiftReport

router = APIRouter(tags=["Diagnosis"])

_SHIFT_S = 8 * 3600
_LONGEST_REPORT_DAYS = 7
_MOST_IN_A_PAGE = 200
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'"
_CSV_COLUMNS = (
    *("start", "end", "duration_s", "onset", "unit", "state", "faults", "components", "priority"),
    *("explanation", "ended", "id", "outcome", "closed_by", "cause", "repair", "repaired_at"),
)


async def _search(
    start: Start = None,
    end: End = None,
    unit: Filter = None,
    state: Annotated[
        list[Literal["fault", "unknown", "no_data"]] | None,
        Query(description="A state that it went through."),
    ] = None,
    search: Annotated[Filter, Query(description="Text in any of its verdicts.")] = None,
) -> EpisodeSearch:
    check_order(start, end)
    return EpisodeSearch(start, end, unit, [State(name) for name in state or TROUBLES], search)


Search = Annotated[EpisodeSearch, Depends(_search)]


@router.get("/episodes")
def search_episodes(
    _: Viewer,
    runtime: RuntimeDep,
    reader: ReaderDep,
    search: Search,
    limit: Limit = 50,
    cursor: Cursor = None,
    plant: OtherPlant = None,
) -> Page[Episode]:
    """Each fault, unknown pattern and loss of data with its end and outcome, the last changed first."""
    return Episodes(reader, plant, runtime.clock.now()).page(search, min(limit, _MOST_IN_A_PAGE), cursor)


@router.get("/export/episodes.csv", **CSV_ROUTE)
def export_episodes(
    _: Viewer,
    request: Request,
    runtime: RuntimeDep,
    reader: ReaderDep,
    search: Search,
    plant: OtherPlant = None,
) -> Response:
    now = runtime.clock.now()

    def rows() -> Iterator[list[object]]:
        cursor = None
        while True:
            page = Episodes(reader, plant, now).page(search, _MOST_IN_A_PAGE, cursor)
            yield from map(_cells, page.items)
            if (cursor := page.next) is None:
                return

    return csv_response(request, "episodes.csv", _CSV_COLUMNS, rows())


@router.get("/reports/shift", response_class=HTMLResponse)
def report_on_shift(
    _: Viewer,
    runtime: RuntimeDep,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    zone: Annotated[Text, Query(max_length=100, description="Such as Europe/Bucharest.")] = "UTC",
    plant: OtherPlant = None,
) -> HTMLResponse:
    """A page to print at the hand-over. By default it covers the last 8 hours."""
    now = runtime.clock.now()
    start, end = span(start, end, now, _SHIFT_S)
    if start > now:
        raise invalid("query", "start", "this shift has not begun", "Give an earlier start.")
    if min(end, now) - start > _LONGEST_REPORT_DAYS * 86_400:
        message = f"a shift report covers at most {_LONGEST_REPORT_DAYS} days"
        raise invalid("query", "start", message, "Give a later start or an earlier end.")
    report = ShiftReport(reader, plant, (start, min(end, now)), _zone(zone))
    page = report.html(plant or runtime.plant.settings.title or runtime.plant.name, now)
    return HTMLResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise invalid("query", "zone", "this is no time zone", "Give one such as Europe/Bucharest.") from None


def _cells(episode: Episode) -> list[object]:
    fields = episode.model_dump(mode="json")
    closure = fields["closure"] or {}
    fields |= closure | {"closed_by": closure.get("who")}
    return [" | ".join(cell) if isinstance(cell, list) else cell for cell in map(fields.get, _CSV_COLUMNS)]

"""Verdicts now and in the past, and an operator's last word on them."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from ....core import records
from ....core.clock import iso
from ....core.problems import Refused
from ....core.verdicts import State, Verdict
from ..auth.access import Operator, Viewer
from ..csv_export import CSV_ROUTE, csv_response
from ..deps import OtherPlant, ReaderDep, Runtime, RuntimeDep, query_database
from ..errors import invalid
from ..outcomes import CLOSABLE, Outcomes
from ..paging import check_order, pages, position
from ..schemas.base import Body, Cursor, End, Filter, Limit, Moment, Page, Start, Text
from ..schemas.diagnosis import (
    Closure,
    DiagnosisPage,
    StoredDiagnosis,
    choose_verdicts,
    diagnosis_page,
    stored_diagnosis,
    stored_verdict,
    unit_named,
)

router = APIRouter(tags=["Diagnosis"])

States = Annotated[list[State] | None, Query()]
Search = Annotated[Filter, Query(description="Text in the unit, faults, components, explanation or action.")]
VerdictId = Annotated[Text, Path(max_length=100)]
Note = Annotated[Text, Field(max_length=2000)]

_CLOCKS_MAY_DIFFER_S = 300.0
_CSV_COLUMNS = (
    *(
        "since",
        "until",
        "onset",
        "unit",
        "state",
        "faults",
        "components",
        "priority",
        "explanation",
        "action",
    ),
    *("version", "id", "outcome", "closed_by", "cause", "repair", "repaired_at"),
)


class Closing(Body):
    outcome: Literal["confirmed", "wrong"]
    cause: Note = ""
    """The real cause. Needed if the diagnosis was wrong."""
    repair: Note = ""
    repaired_at: Moment | None = None


@router.get("/diagnosis", response_model=DiagnosisPage)
async def get_diagnosis(
    _: Viewer,
    request: Request,
    runtime: RuntimeDep,
    unit: Annotated[list[Text] | None, Query(max_length=1000)] = None,
    state: States = None,
    evidence: bool = True,
    limit: Limit = 200,
    cursor: Cursor = None,
    plant: OtherPlant = None,
) -> DiagnosisPage | Response:
    """Each unit's verdict now, worst first. That of another plant has the evidence it was announced with."""

    def page(verdicts: Sequence[Verdict], source: Runtime | None) -> DiagnosisPage:
        return diagnosis_page(
            verdicts,
            units=unit or (),
            states=state or (),
            first=position(cursor),
            limit=limit,
            with_evidence=limit if evidence else 0,
            runtime=source,
        )

    def own_page() -> DiagnosisPage | Response:
        for name in unit or ():
            unit_named(runtime.plant.diagnosed, name)
        verdicts = runtime.diagnosis(evidence=False)
        if evidence:
            return page(verdicts, runtime)

        def answer() -> bytes:
            chosen = choose_verdicts(verdicts, unit or (), state or (), position(cursor), limit)
            return request.app.state.snapshots.verdict_pages.json(*chosen).encode()

        body = request.app.state.answers.get(("diagnosis", request.url.query), (verdicts,), answer)
        return Response(body, media_type="application/json")

    if plant is not None:
        return await query_database(request, lambda reader: page(stored_diagnosis(reader, plant), None))
    return await run_in_threadpool(own_page)


@router.get("/diagnosis/history")
def search_diagnoses(
    _: Viewer,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    unit: Filter = None,
    state: States = None,
    fault: Filter = None,
    search: Search = None,
    evidence: bool = True,
    limit: Limit = 100,
    cursor: Cursor = None,
    plant: OtherPlant = None,
) -> Page[StoredDiagnosis]:
    """Every change of a unit's verdict, newest first."""
    check_order(start, end)
    page = reader.verdicts(
        start,
        end,
        unit=unit,
        states=state,
        fault=fault,
        search=search,
        evidence=evidence,
        limit=limit,
        cursor=cursor,
        plant=plant,
    )
    items = Outcomes(reader, plant).of(page.items)
    for item in () if evidence else items:
        item.evidence = None
    return Page(items=items, next=page.next)


@router.get("/export/diagnoses.csv", **CSV_ROUTE)
def export_diagnoses(
    _: Viewer,
    request: Request,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    unit: Filter = None,
    state: States = None,
    fault: Filter = None,
    search: Search = None,
    plant: OtherPlant = None,
) -> Response:
    check_order(start, end)
    found = pages(
        reader.verdicts, start, end, unit=unit, states=state, fault=fault, search=search, plant=plant
    )
    outcomes = Outcomes(reader, plant)
    rows = (list(_cells(each)) for page in found for each in outcomes.of(page))
    return csv_response(request, "diagnoses.csv", _CSV_COLUMNS, rows)


@router.get("/diagnosis/{id}")
def get_stored_diagnosis(
    _: Viewer, reader: ReaderDep, id: VerdictId, plant: OtherPlant = None
) -> StoredDiagnosis:
    """One verdict, with the evidence that it was announced with."""
    return Outcomes(reader, plant).of([stored_verdict(reader, id, plant)])[0]


@router.post("/diagnosis/{id}/close")
async def close_diagnosis(
    who: Operator, request: Request, runtime: RuntimeDep, id: VerdictId, given: Closing
) -> Closure:
    """Say whether a `fault` or `unknown` verdict was right, and what was repaired. The newest word counts."""
    if given.outcome == "wrong" and not given.cause.strip():
        raise invalid("body", "cause", "a wrong diagnosis needs its real cause", "Say what it was.")
    verdict = await run_in_threadpool(_standing, runtime, id)
    verdict = verdict or await query_database(request, lambda reader: stored_verdict(reader, id, None))
    return await run_in_threadpool(_close, runtime, verdict, given, who.name)


def _standing(runtime: Runtime, id: str) -> Verdict | None:
    """One that still stands can be closed while the database is down."""
    verdicts = runtime.diagnosis(evidence=False) if runtime.live().leading else []
    return next((verdict for verdict in verdicts if verdict.id == id), None)


def _close(runtime: Runtime, verdict: Verdict, given: Closing, who: str) -> Closure:
    if verdict.state not in CLOSABLE:
        raise Refused(f"This verdict is '{verdict.state}'. Only a fault or an unknown pattern can be closed.")
    now, repaired_at = runtime.clock.now(), given.repaired_at
    began = verdict.since if verdict.onset is None else verdict.onset
    if (
        repaired_at is not None
        and not began - _CLOCKS_MAY_DIFFER_S <= repaired_at <= now + _CLOCKS_MAY_DIFFER_S
    ):
        remedy = f"Give a time from {iso(int(began))} to {iso(int(now))}."
        raise invalid("body", "repaired_at", "this is before the fault or in the future", remedy)
    closure = records.Closure(
        now, verdict.id, given.outcome, who, given.cause.strip(), given.repair.strip(), repaired_at
    )
    answer = Closure.model_validate(closure)
    data = {"id": verdict.id, "faults": list(verdict.faults), **answer.model_dump(exclude={"time", "who"})}
    if not runtime.store.commit(
        [closure, records.AuditEntry(now, who, "diagnosis.close", verdict.unit, data)]
    ):
        raise Refused(
            "The disk is full, so this waits in memory and a restart would lose it. Free some space."
        )
    return answer


def _cells(diagnosis: StoredDiagnosis) -> Iterator[object]:
    fields = diagnosis.model_dump(mode="json", exclude={"evidence"})
    closure = fields["closure"] or {}
    fields |= closure | {"closed_by": closure.get("who")}
    for column in _CSV_COLUMNS:
        cell = fields.get(column)
        yield " | ".join(cell) if isinstance(cell, list) else cell

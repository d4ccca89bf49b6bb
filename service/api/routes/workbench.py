"""Reading, checking, activating and rolling back rule tables."""

from dataclasses import asdict
from pathlib import PurePosixPath
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, File, Path, Query, Request, Response, UploadFile
from fastapi.concurrency import run_in_threadpool

from ....core.verdicts import Verdict
from ....formats.tables.files import MOST_BYTES
from ....rules.symptoms.kinds import KINDS
from ...workbench.diff import compare
from ...workbench.drafts import row_for
from ...workbench.table_sets import FIRST_COLUMNS, tables_of
from ..auth.access import Engineer, Viewer
from ..deps import Runtime, RuntimeDep, query_database
from ..errors import NotFound, invalid
from ..middleware import UPLOAD
from ..paging import position
from ..schemas import workbench as view
from ..schemas.base import Cursor, Limit, Page, Text
from ..schemas.workbench import MOST_PROBLEMS, Comment, Version, Workbench, WorkbenchDep

router = APIRouter(prefix="/workbench", tags=["Workbench"])

TableName = Annotated[Text, Path(description="Such as `faults` or `faults.csv`.")]
OfVersion = Annotated[Version | None, Query(description="By default the one in force.")]
_BYTES: dict[str, Any] = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


def _tables(bench: Workbench, version: str) -> dict[str, bytes]:
    tables = bench.tables(version)
    if tables is None:
        raise NotFound(f"There is no version '{version}' of the rule tables.")
    return tables


@router.get("")
def get_workbench(_: Viewer, bench: WorkbenchDep, runtime: RuntimeDep) -> view.Status:
    """The version in force, and whether the files on disk are that version."""
    plant, files = runtime.plant, bench.files
    on_disk = {
        "state": files.state.value,
        "changed": files.changed,
        "problems": files.problems[:MOST_PROBLEMS],
    }
    return view.Status.model_validate(
        {
            "version": plant.version,
            "change": bench.current_change(),
            "tables": view.in_reading_order(tables_of(plant)),
            "on_disk": on_disk,
            "awaiting_restart": bench.awaiting_restart(),
            "partners": bench.partners,
            "first_columns": FIRST_COLUMNS,
            "levels": {name: list(kind.levels.values()) for name, kind in KINDS.items()},
        }
    )


@router.get("/tables/{table:path}")
def get_rule_table(
    _: Viewer, bench: WorkbenchDep, runtime: RuntimeDep, table: TableName, version: OfVersion = None
) -> view.Table:
    version = version or runtime.plant.version
    tables = _tables(bench, version)
    file = view.named_file(tables, table)
    return view.Table.of(file, tables[file], version)


@router.get("/files/{table:path}", response_class=Response, responses={200: {"content": _BYTES}})
def get_rule_file(
    _: Viewer, bench: WorkbenchDep, runtime: RuntimeDep, table: TableName, version: OfVersion = None
) -> Response:
    """The file, byte for byte."""
    tables = _tables(bench, version or runtime.plant.version)
    file = view.named_file(tables, table)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(PurePosixPath(file).name)}"}
    return Response(tables[file], media_type="application/octet-stream", headers=headers)


@router.put("/files/{table:path}", openapi_extra={**UPLOAD, "requestBody": {"content": _BYTES}})
async def put_rule_file(
    who: Engineer,
    request: Request,
    bench: WorkbenchDep,
    table: TableName,
    base: Annotated[Version, Query(description="The version that the change was made on.")],
    comment: Annotated[Comment, Query()],
    set_aside: bool = False,
) -> view.Activated:
    """Put the CSV or xlsx file in the body in force."""
    data = bytearray()
    async for chunk in request.stream():
        data += chunk
        if len(data) > MOST_BYTES:
            raise invalid("body", "file", f"a table may have {MOST_BYTES // 2**20} MB at most", "Split it.")
    done = await run_in_threadpool(
        bench.activate, {table: bytes(data)}, base=base, author=who.name, comment=comment, set_aside=set_aside
    )
    return view.Activated.model_validate(done)


@router.post("/read", openapi_extra=UPLOAD)
def read_rule_file(_: Engineer, file: Annotated[UploadFile, File()]) -> view.Table:
    """The cells of a CSV or xlsx file, for a draft. Nothing is changed."""
    return view.Table.of(file.filename or "the file", file.file.read(MOST_BYTES + 1), "")


@router.post("/check")
def check_draft(_: Engineer, bench: WorkbenchDep, given: view.DraftIn) -> view.Check:
    """What `plcdiag check` would find, and what would change. Nothing is changed."""
    with bench.drafting(given.tables) as (active, draft):
        findings = sorted(draft.findings(), key=lambda problem: problem.severity != "error")
        return view.Check.model_validate(
            {
                "base": active.version,
                "valid": draft.plant is not None,
                "version": draft.plant and draft.plant.version,
                "problems": findings[:MOST_PROBLEMS],
                "losses": [asdict(loss) for loss in draft.losses()[:MOST_PROBLEMS]],
                "diff": compare(tables_of(active), draft.tables),
                "row_numbers": draft.row_numbers,
            }
        )


@router.post("/activate")
def activate_draft(who: Engineer, bench: WorkbenchDep, given: view.ActivationIn) -> view.Activated:
    """Write the tables to the plant folder and put them in force, all or none."""
    done = bench.activate(
        given.tables, base=given.base, author=who.name, comment=given.comment, set_aside=given.set_aside
    )
    return view.Activated.model_validate(done)


@router.post("/rollback")
def roll_back_tables(who: Engineer, bench: WorkbenchDep, given: view.RollbackIn) -> view.Activated:
    done = bench.roll_back(
        given.version, base=given.base, author=who.name, comment=given.comment, set_aside=given.set_aside
    )
    return view.Activated.model_validate(done)


@router.get("/versions")
def list_rule_versions(
    _: Viewer, bench: WorkbenchDep, limit: Limit = 100, cursor: Cursor = None
) -> Page[view.Change]:
    """Each time that a version came into force, newest first."""
    first = position(cursor)
    with bench.keeping():
        found = bench.archive.changes(skip=first, limit=limit + 1)
    items = [view.Change.model_validate(change) for change in found[:limit]]
    return Page(items=items, next=str(first + limit) if len(found) > limit else None)


@router.get("/versions/{version}")
def get_rule_version(
    _: Viewer,
    bench: WorkbenchDep,
    runtime: RuntimeDep,
    version: Annotated[Version, Path(description="As a verdict names it.")],
    against: Annotated[Version | None, Query(description="By default the one that it last replaced.")] = None,
) -> view.VersionOut:
    tables = _tables(bench, version)
    with bench.keeping():
        changes = bench.archive.changes(version=version, limit=100)
    against = against or next((change.previous for change in changes), "")
    return view.VersionOut.model_validate(
        {
            "version": version,
            "in_force": version == runtime.plant.version,
            "tables": view.in_reading_order(tables),
            "changes": changes,
            "against": against,
            "diff": compare(_tables(bench, against) if against else {}, tables),
        }
    )


@router.get("/draft-row")
async def get_draft_row(
    _: Engineer,
    request: Request,
    runtime: RuntimeDep,
    verdict: Annotated[Text, Query(min_length=1, max_length=100, description="The id of an `unknown` one.")],
    fault: Annotated[Text, Query(max_length=200, description="The new fault's name.")] = "",
) -> view.DraftRow:
    """A row of the fault table that would name this episode."""
    found = await run_in_threadpool(_standing, runtime, verdict)
    found = found or await query_database(request, lambda reader: reader.verdict(verdict))
    if found is None:
        raise NotFound(f"There is no diagnosis with the id '{verdict}'.")
    file, cells = row_for(runtime.plant, found, fault)
    return view.DraftRow(file=file, unit=found.unit, cells=cells)


def _standing(runtime: Runtime, id: str) -> Verdict | None:
    """With the levels as they are now, which have had longer to settle than those it was announced with."""
    unit = next((verdict.unit for verdict in runtime.diagnosis(evidence=False) if verdict.id == id), None)
    found = runtime.diagnosis(unit) if unit else []
    return next((one for one in found if one.id == id and _is_abnormal(one)), None)


def _is_abnormal(verdict: Verdict) -> bool:
    return any(reading.level not in (None, "ok") for reading in verdict.evidence.symptoms)

"""Reading, checking, activating and rolling back the tables and the setup."""

from dataclasses import asdict
from pathlib import PurePosixPath
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, File, Path, Query, Request, Response, UploadFile
from fastapi.concurrency import run_in_threadpool

from ....core.verdicts import Verdict
from ....db.admin.rule_versions import RuleChange
from ....formats.tables.files import MOST_BYTES
from ....rules.symptoms.kinds import KINDS
from ...config.site import SETTINGS_FILE
from ...workbench.consent import newly_writable
from ...workbench.diff import compare
from ...workbench.drafts import row_for
from ...workbench.left_drafts import left_drafts
from ...workbench.table_sets import FIRST_COLUMNS, files_of, is_table, setup_of, stem, to_keep
from ..auth.access import Engineer, Viewer, require
from ..auth.roles import Principal, Role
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


def _tables(workbench: Workbench, version: str) -> dict[str, bytes]:
    tables = workbench.tables(version)
    if tables is None:
        raise NotFound(f"There is no version '{version}' of the rule tables.")
    return tables


def _file(
    workbench: Workbench, runtime: Runtime, who: Principal, name: str, version: str | None
) -> tuple[str, bytes]:
    """The setup is there only as it is in force, and plant.toml not at all."""
    setup = {file: data for file, data in setup_of(runtime.plant).items() if file != SETTINGS_FILE}
    if any(name.lower() in (file.lower(), stem(file).lower()) for file in setup):
        require(who, Role.ENGINEER, "Reading the tag table, a schedule or the picture's file")
        tables = setup
    else:
        tables = _tables(workbench, version or runtime.plant.version)
    file = view.named_file(tables, name)
    return file, tables[file]


@router.get("")
def get_workbench(_: Viewer, workbench: WorkbenchDep, runtime: RuntimeDep) -> view.Status:
    """The version in force, and whether the files on disk are that version."""
    plant, files = runtime.plant, workbench.files
    on_disk = {
        "state": files.state.value,
        "changed": files.changed,
        "problems": files.problems[:MOST_PROBLEMS],
        "writable": files.writable,
    }
    return view.Status.model_validate(
        {
            "version": plant.version,
            "revision": plant.revision,
            "change": workbench.current_change(),
            "tables": view.in_reading_order(plant.rule_files),
            "setup_tables": list(filter(is_table, plant.setup_files)),
            "on_disk": on_disk,
            "awaiting_restart": workbench.awaiting_restart(),
            "drafts": left_drafts(plant.folder),
            "partners": workbench.partners,
            "first_columns": FIRST_COLUMNS,
            "levels": {name: list(kind.levels.values()) for name, kind in KINDS.items()},
        }
    )


@router.get("/tables/{table:path}")
def get_rule_table(
    who: Viewer, workbench: WorkbenchDep, runtime: RuntimeDep, table: TableName, version: OfVersion = None
) -> view.Table:
    return view.Table.of(*_file(workbench, runtime, who, table, version), version or runtime.plant.version)


@router.get("/files/{table:path}", response_class=Response, responses={200: {"content": _BYTES}})
def get_rule_file(
    who: Viewer, workbench: WorkbenchDep, runtime: RuntimeDep, table: TableName, version: OfVersion = None
) -> Response:
    """The file, byte for byte."""
    file, data = _file(workbench, runtime, who, table, version)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(PurePosixPath(file).name)}"}
    return Response(data, media_type="application/octet-stream", headers=headers)


@router.put("/files/{table:path}", openapi_extra={**UPLOAD, "requestBody": {"content": _BYTES}})
async def put_rule_file(
    who: Engineer,
    request: Request,
    workbench: WorkbenchDep,
    table: TableName,
    base: Annotated[Version, Query(description="The version that the change was made on.")],
    comment: Annotated[Comment, Query()],
    set_aside: bool = False,
    writable: Annotated[list[Text] | None, Query(description="Confirms a tag that becomes writable.")] = None,
) -> view.Activated:
    """Put the file in the body in force: a CSV or xlsx table, or overview.svg."""
    data = bytearray()
    async for chunk in request.stream():
        data += chunk
        if len(data) > MOST_BYTES:
            raise invalid("body", "file", f"a table may have {MOST_BYTES // 2**20} MB at most", "Split it.")
    asked = view.ChangeIn(base=base, comment=comment, set_aside=set_aside, writable=writable or [])
    done = await run_in_threadpool(workbench.activate, {table: bytes(data)}, asked.by(who.name))
    return view.Activated.model_validate(done)


@router.post("/read", openapi_extra=UPLOAD)
def read_rule_file(_: Engineer, file: Annotated[UploadFile, File()]) -> view.Table:
    """The cells of a CSV or xlsx file, for a draft. Nothing is changed."""
    return view.Table.of(file.filename or "the file", file.file.read(MOST_BYTES + 1), "")


@router.post("/check")
def check_draft(_: Engineer, workbench: WorkbenchDep, given: view.DraftIn) -> view.Check:
    """What `plcdiag check` would find, and what would change. Nothing is changed."""
    with workbench.drafting(given.edits()) as (active, draft):
        bumps = workbench.bumps(draft.plant) if draft.plant else []
        findings = sorted([*bumps, *draft.findings()], key=lambda problem: problem.severity != "error")
        return view.Check.model_validate(
            {
                "base": active.version,
                "valid": draft.plant is not None and not bumps,
                "version": draft.plant and draft.plant.version,
                "problems": findings[:MOST_PROBLEMS],
                "writable": newly_writable(active, draft.plant) if draft.plant else [],
                "losses": [asdict(loss) for loss in draft.losses()[:MOST_PROBLEMS]],
                "diff": compare(to_keep(files_of(active)), to_keep(draft.tables)),
                "row_numbers": draft.row_numbers,
            }
        )


@router.post("/activate")
def activate_draft(who: Engineer, workbench: WorkbenchDep, given: view.ActivationIn) -> view.Activated:
    """Write the tables to the plant folder and put them in force, all or none."""
    return view.Activated.model_validate(workbench.activate(given.edits(), given.by(who.name)))


@router.post("/rollback")
def roll_back_tables(who: Engineer, workbench: WorkbenchDep, given: view.RollbackIn) -> view.Activated:
    if given.change and given.version:
        raise invalid("body", "change", "a version is given too", "Give one of the two.")
    if given.change:
        return view.Activated.model_validate(
            workbench.restore(_change(workbench, given.change)[0], given.by(who.name))
        )
    return view.Activated.model_validate(workbench.roll_back(given.version, given.by(who.name)))


@router.post("/confirm")
def confirm_files(who: Engineer, workbench: WorkbenchDep, given: view.ChangeIn) -> view.Activated:
    """Put the files on disk in force, where they wait because they make tags writable."""
    return view.Activated.model_validate(workbench.confirm_disk(given.by(who.name)))


@router.get("/versions")
def list_rule_versions(
    _: Viewer, workbench: WorkbenchDep, limit: Limit = 100, cursor: Cursor = None
) -> Page[view.Change]:
    """Each time that a version came into force, newest first."""
    first = position(cursor)
    with workbench.keeping():
        found = workbench.archive.changes(skip=first, limit=limit + 1)
    items = [view.Change.model_validate(change) for change in found[:limit]]
    return Page(items=items, next=str(first + limit) if len(found) > limit else None)


@router.get("/versions/{version}")
def get_rule_version(
    _: Viewer,
    workbench: WorkbenchDep,
    runtime: RuntimeDep,
    version: Annotated[Version, Path(description="As a verdict names it.")],
    against: Annotated[Version | None, Query(description="By default the one that it last replaced.")] = None,
) -> view.VersionOut:
    tables = _tables(workbench, version)
    with workbench.keeping():
        changes = workbench.archive.changes(version=version, limit=100)
        against = against or workbench.archive.version_before(version)
    return view.VersionOut.model_validate(
        {
            "version": version,
            "in_force": version == runtime.plant.version,
            "tables": view.in_reading_order(tables),
            "changes": changes,
            "against": against,
            "diff": compare(_tables(workbench, against) if against else {}, tables),
        }
    )


@router.get("/changes/{id}")
def get_change(
    _: Engineer,
    workbench: WorkbenchDep,
    runtime: RuntimeDep,
    id: Annotated[Version, Path()],
    from_present: Annotated[bool, Query(description="Show what going back to it would change.")] = False,
) -> view.ChangeOut:
    """All that one change did, to the devices, tags and picture as well as to the rule tables."""
    (change, before), current = _change(workbench, id), workbench.current_change()
    found = {
        "change": change,
        "before": before,
        "in_force": bool(current and current.id == id),
        "writable": [],
    }
    if from_present:
        active, plant = runtime.plant, workbench.plant_after(change)
        old, new = (to_keep(files_of(one)) for one in (active, plant))
        found["writable"] = newly_writable(active, plant)
    else:
        with workbench.keeping():
            old, new = workbench.archive.around(change, before)
    return view.ChangeOut.model_validate({**found, "diff": compare(old, new)})


def _change(workbench: Workbench, id: str) -> tuple[RuleChange, RuleChange | None]:
    with workbench.keeping():
        found = workbench.archive.find(id)
    if found is None:
        raise NotFound(f"There is no change with the id '{id}'.")
    return found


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

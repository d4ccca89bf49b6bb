"""The event log and the audit log."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import ConfigDict

from ....core.clock import iso
from ..auth.access import Engineer, Viewer
from ..csv_export import CSV_ROUTE, csv_response
from ..deps import OtherPlant, ReaderDep
from ..paging import check_order, pages
from ..schemas.base import Cursor, End, Filter, Limit, Model, Page, Start, Text, Time

router = APIRouter(tags=["Events"])

Kinds = Annotated[list[Text] | None, Query(max_length=100)]
EventSearch = Annotated[Filter, Query(description="Text in the kind, subject or message.")]
AuditSearch = Annotated[Filter, Query(description="Text in the who, action or subject.")]


class Event(Model):
    """Each kind adds keys of its own, such as `tag` or `device`."""

    model_config = ConfigDict(extra="allow")

    time: Time
    kind: str
    subject: str
    message: str


class AuditEntry(Model):
    time: Time
    who: str
    action: str
    subject: str
    data: dict[str, Any]


@router.get("/events")
def search_events(
    _: Viewer,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    kind: Kinds = None,
    subject: Filter = None,
    search: EventSearch = None,
    limit: Limit = 100,
    cursor: Cursor = None,
    plant: OtherPlant = None,
) -> Page[Event]:
    """Newest first."""
    check_order(start, end)
    page = reader.events(
        start, end, kinds=kind, subject=subject, search=search, limit=limit, cursor=cursor, plant=plant
    )
    items = [Event.model_validate(event.to_json() | {"time": event.time}) for event in page.items]
    return Page(items=items, next=page.next)


@router.get("/export/events.csv", **CSV_ROUTE)
def export_events(
    _: Viewer,
    request: Request,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    kind: Kinds = None,
    subject: Filter = None,
    search: EventSearch = None,
    plant: OtherPlant = None,
) -> Response:
    check_order(start, end)
    found = pages(reader.events, start, end, kinds=kind, subject=subject, search=search, plant=plant)
    rows = ((iso(e.time), e.kind, e.subject, e.message, _json(e.data)) for page in found for e in page)
    return csv_response(request, "events.csv", ("time", "kind", "subject", "message", "data"), rows)


@router.get("/audit")
def search_audit(
    _: Engineer,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    who: Filter = None,
    action: Filter = None,
    search: AuditSearch = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[AuditEntry]:
    """Who changed what, newest first."""
    check_order(start, end)
    page = reader.audit(start, end, who=who, action=action, search=search, limit=limit, cursor=cursor)
    return Page(items=[AuditEntry.model_validate(entry) for entry in page.items], next=page.next)


@router.get("/export/audit.csv", **CSV_ROUTE)
def export_audit(
    _: Engineer,
    request: Request,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    who: Filter = None,
    action: Filter = None,
    search: AuditSearch = None,
) -> Response:
    check_order(start, end)
    found = pages(reader.audit, start, end, who=who, action=action, search=search)
    rows = ((iso(e.time), e.who, e.action, e.subject, _json(e.data)) for page in found for e in page)
    return csv_response(request, "audit.csv", ("time", "who", "action", "subject", "data"), rows)


def _json(data: dict[str, Any]) -> str:
    return json.dumps(data, ensure_ascii=False) if data else ""

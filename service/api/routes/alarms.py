"""The alarm list, the operator's steps, the log and the report."""

from collections.abc import Collection
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import AfterValidator, Field

from ....core.clock import iso
from ....rules.alarms.alarm import Alarm, AlarmSummary, Source, urgency
from ....rules.alarms.registry import AlarmRegistry
from ....rules.alarms.report import alarm_report
from ....rules.alarms.states import Change
from ...alarms.service import Outcome
from ...config.alarm_settings import Priority
from ..auth.access import Engineer, Operator, Viewer
from ..csv_export import CSV_ROUTE, CsvResponse, csv_response
from ..deps import AlarmsDep, OtherPlant, Reader, ReaderDep, RuntimeDep, query_database
from ..errors import invalid
from ..paging import check_order, following, pages, position, span
from ..schemas.alarms import (
    AlarmChangeOut,
    AlarmReportOut,
    AlarmsOut,
    AlarmStepOut,
    AlarmSummaryOut,
    NotifyTargetOut,
    StateFilter,
    alarms_out,
)
from ..schemas.base import Body, Cursor, End, Filter, Items, Limit, Page, Start, Text

router = APIRouter(tags=["Alarms"])

_DAY_S = 86_400
_LONGEST_REPORT_DAYS = 92
_LOG_COLUMNS = ("key", "change", "state", "source", "subject", "priority", "message", "who", "comment")


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("write a few words")
    return text.strip()


_Words = Annotated[Text, Field(min_length=1, max_length=1000), AfterValidator(_not_blank)]
_Sources = Annotated[list[Source] | None, Query()]
_Priorities = Annotated[list[Priority] | None, Query()]
_Changes = Annotated[list[Change] | None, Query()]


class AlarmKeys(Body):
    keys: list[Annotated[Text, Field(max_length=2000)]] = Field(min_length=1, max_length=1000)
    """The step is taken for all of them, or for none."""


class AlarmStep(AlarmKeys):
    comment: Text = Field(default="", max_length=1000)


class AlarmComment(AlarmKeys):
    comment: _Words


class AlarmReason(AlarmKeys):
    reason: _Words


class AlarmShelf(AlarmReason):
    duration_s: float = Field(ge=1)


def _stored_alarms(reader: Reader, plant: str | None) -> list[Alarm]:
    return sorted(AlarmRegistry(reader.alarms(plant=plant)).open.values(), key=urgency)


def _other_plant(reader: Reader, plant: str) -> tuple[list[Alarm], bool]:
    is_led = any(node.plant == plant and node.leading and node.alive for node in reader.nodes())
    return _stored_alarms(reader, plant), is_led


def _in_state(alarm: Alarm, states: Collection[str]) -> bool:
    return "all" in states or alarm.state in states or (alarm.standing and "standing" in states)


@router.get("/alarms", response_model=AlarmsOut)
async def list_alarms(
    _: Viewer,
    request: Request,
    runtime: RuntimeDep,
    alarm_service: AlarmsDep,
    state: Annotated[
        list[StateFilter] | None,
        Query(
            description="By default `standing`, the operator's list. `all` is every one that is not normal."
        ),
    ] = None,
    priority: _Priorities = None,
    source: _Sources = None,
    subject: Filter = None,
    gathered_by: Filter = None,
    search: Filter = None,
    limit: Limit = 100,
    cursor: Cursor = None,
    plant: OtherPlant = None,
) -> Response:
    """The present alarms, the most urgent first. This plant's need no database."""
    revision, alarms, current = alarm_service.revision, alarm_service.alarms(), alarm_service.is_current()
    if plant is not None:
        alarms, current = await query_database(request, lambda reader: _other_plant(reader, plant))
    states = state or ["all" if gathered_by else "standing"]

    def answer() -> bytes:
        found = [
            alarm
            for alarm in alarms
            if _in_state(alarm, states)
            and (not priority or alarm.priority in priority)
            and (not source or alarm.condition.source in source)
            and subject in (None, alarm.condition.subject)
            and gathered_by in (None, alarm.gathered_by)
            and (not search or search.casefold() in f"{alarm.key} {alarm.condition.message}".casefold())
        ]
        first = position(cursor)
        page = AlarmsOut(
            items=alarms_out(found[first : first + limit], alarms),
            next=following(first, limit, len(found)),
            total=len(found),
            summary=AlarmSummaryOut.model_validate(AlarmSummary.of(alarms)),
            revision=revision,
            current=current,
            max_shelve_s=runtime.plant.settings.alarms.max_shelve_s,
        )
        return page.model_dump_json().encode()

    body = request.app.state.answers.get(("alarms", request.url.query), (alarms, revision, current), answer)
    return Response(body, media_type="application/json")


def _answer(alarm_service: AlarmsDep, outcome: Outcome) -> AlarmStepOut:
    return AlarmStepOut(items=alarms_out(outcome.alarms, alarm_service.alarms()), stored=outcome.stored)


@router.post("/alarms/acknowledge")
def acknowledge_alarms(who: Operator, alarm_service: AlarmsDep, body: AlarmStep) -> AlarmStepOut:
    """An alarm that needs no acknowledging is left as it is."""
    return _answer(alarm_service, alarm_service.acknowledge(body.keys, who.name, body.comment.strip()))


@router.post("/alarms/comment")
def comment_on_alarms(who: Operator, alarm_service: AlarmsDep, body: AlarmComment) -> AlarmStepOut:
    return _answer(alarm_service, alarm_service.comment(body.keys, who.name, body.comment))


@router.post("/alarms/shelve")
def shelve_alarms(who: Operator, alarm_service: AlarmsDep, body: AlarmShelf) -> AlarmStepOut:
    """Take alarms off the list for a time. One that is still active then calls again."""
    return _answer(alarm_service, alarm_service.shelve(body.keys, who.name, body.reason, body.duration_s))


@router.post("/alarms/unshelve")
def unshelve_alarms(who: Operator, alarm_service: AlarmsDep, body: AlarmStep) -> AlarmStepOut:
    return _answer(alarm_service, alarm_service.unshelve(body.keys, who.name, body.comment.strip()))


@router.post("/alarms/out-of-service")
def take_alarms_out_of_service(who: Engineer, alarm_service: AlarmsDep, body: AlarmReason) -> AlarmStepOut:
    """Take alarms off the list until they are put back."""
    return _answer(alarm_service, alarm_service.take_out_of_service(body.keys, who.name, body.reason))


@router.post("/alarms/in-service")
def put_alarms_in_service(who: Engineer, alarm_service: AlarmsDep, body: AlarmStep) -> AlarmStepOut:
    return _answer(alarm_service, alarm_service.put_in_service(body.keys, who.name, body.comment.strip()))


@router.get("/alarms/log")
def search_alarm_log(
    _: Viewer,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    key: Filter = None,
    change: _Changes = None,
    source: _Sources = None,
    priority: _Priorities = None,
    search: Filter = None,
    limit: Limit = 100,
    cursor: Cursor = None,
    plant: OtherPlant = None,
) -> Page[AlarmChangeOut]:
    """Every step of every alarm, the newest first."""
    check_order(start, end)
    page = reader.alarm_log(
        start,
        end,
        key=key,
        changes=change,
        sources=source,
        priorities=priority,
        search=search,
        limit=limit,
        cursor=cursor,
        plant=plant,
    )
    return Page[AlarmChangeOut].model_validate(page)


@router.get("/alarms/log.csv", **CSV_ROUTE)
def export_alarm_log(
    _: Viewer,
    request: Request,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    key: Filter = None,
    change: _Changes = None,
    source: _Sources = None,
    priority: _Priorities = None,
    search: Filter = None,
    plant: OtherPlant = None,
) -> CsvResponse:
    check_order(start, end)
    filters = {"key": key, "changes": change, "sources": source, "priorities": priority, "search": search}
    found = chain.from_iterable(pages(reader.alarm_log, start, end, plant=plant, **filters))
    rows = ((iso(one.time), *(getattr(one, name) for name in _LOG_COLUMNS)) for one in found)
    return csv_response(request, "alarms.csv", ("time", *_LOG_COLUMNS), rows)


@router.get("/alarms/report")
def report_on_alarms(
    _: Viewer,
    runtime: RuntimeDep,
    reader: ReaderDep,
    start: Start = None,
    end: End = None,
    plant: OtherPlant = None,
) -> AlarmReportOut:
    """Rates, floods, chattering, long-standing and most frequent alarms. By default over the last day."""
    now = runtime.clock.now()
    start, end = (round(time, 3) for time in span(start, end, now, _DAY_S))
    if end - start > _LONGEST_REPORT_DAYS * _DAY_S:
        message = f"a report covers at most {_LONGEST_REPORT_DAYS} days"
        raise invalid("query", "start", message, "Give a later start or an earlier end.")
    log = chain.from_iterable(pages(reader.alarm_log, start, end, plant=plant))
    observed = reader.coverage(start, end, plant=plant)
    report = alarm_report(log, _stored_alarms(reader, plant), start, end, observed, now)
    return AlarmReportOut.model_validate(report)


@router.get("/alarms/notifications")
def list_notification_targets(_: Viewer, alarm_service: AlarmsDep) -> Items[NotifyTargetOut]:
    return Items(items=[NotifyTargetOut.model_validate(target) for target in alarm_service.notices.status()])

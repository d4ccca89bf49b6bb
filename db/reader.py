"""Queries. Each raises DatabaseUnavailable, and takes `plant` to read another plant than its own.

Times are seconds since 1970, and both ends of a range belong to it. Pages are newest first.
"""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import sqlalchemy as sa

from ..core.problems import InputError, Problem
from ..core.records import AlarmChange, AuditEntry, Closure, Event
from ..core.scans import Scans
from ..core.verdicts import State, Verdict
from . import schema, verdict_queries
from .cleaning import clean_key, clean_text
from .connection import is_sqlite, reading
from .history import stages
from .history.samples import find_places, read_minutes, select_rows
from .history.tag_changes import CHANGED
from .history.trend import History, observed, read_history
from .rows import findings_from_detail, from_row, verdict_from_row
from .schema import LAST_TIME, periods

_Item = TypeVar("_Item")
_Condition = sa.ColumnElement[bool] | None
_Choice = Collection[str] | str | None
_Rows = Sequence[Mapping[Any, Any]]
_SAMPLES_IN_A_BLOCK = 500_000
_SHORT_RUN = 20


@dataclass(frozen=True, slots=True)
class Page(Generic[_Item]):
    items: list[_Item]
    next: str | None
    """The cursor of the next, older page, if there is one."""


@dataclass(frozen=True, slots=True)
class Node:
    plant: str
    node: str
    holder: str
    """Tells apart nodes of one name."""
    role: str
    """The role it last reported: "leader", "standby", "blocked" or "stopped"."""
    leading: bool
    alive: bool
    last_seen: float
    note: str
    """Why it does not lead or does not write, if an engineer must act."""
    summary: dict[str, Any]


class Reader:
    def __init__(self, engine: sa.Engine, plant: str, catch_up: Callable[[], None] = lambda: None) -> None:
        self._engine = engine
        self._plant = plant
        self._catch_up = catch_up

    def _name(self, plant: str | None) -> str:
        return clean_key(self._plant if plant is None else plant)

    def history(
        self, tag: str, start: float, end: float, max_points: int = 10_000, *, plant: str | None = None
    ) -> History:
        """Raw samples if there are no more than `max_points`, else steps with minimum, mean and maximum."""
        with reading(self._engine) as connection:
            return read_history(connection, self._name(plant), clean_key(tag), start, end, max(max_points, 2))

    def blocks(
        self, names: Sequence[str], start: float = 0.0, end: float = LAST_TIME, *, plant: str | None = None
    ) -> Iterator[Scans]:
        """The raw samples, oldest first, a column for each name. One that was not recorded is stale."""
        plant, tags = self._name(plant), [clean_key(name) for name in names]
        with reading(self._engine) as connection:
            places = find_places(connection, plant, tags)
        query = sa.select(periods).where(
            periods.c.plant == plant,
            periods.c.seconds == stages.MINUTE,
            periods.c.stage.in_([stage.value for stage in stages.WITH_SAMPLES]),
            periods.c.layout_id.in_(places),
        )
        first = max(start, 0.0) // stages.MINUTE * stages.MINUTE
        while first <= min(end, LAST_TIME):
            with reading(self._engine) as connection:
                ahead = query.where(periods.c.start.between(first, end)).order_by(periods.c.start).limit(240)
                samples, last = 0, None
                for minute in connection.execute(ahead).all():
                    if samples < _SAMPLES_IN_A_BLOCK:
                        samples, last = samples + minute.scans * len(tags), minute.start
                if last is None:
                    return
                minutes = connection.execute(query.where(periods.c.start.between(first, last))).all()
                scans = read_minutes(connection, minutes, places, len(tags))
            if len(scans := select_rows(scans, (scans.time >= start) & (scans.time <= end))):
                yield scans
            first = last + stages.MINUTE

    def coverage(
        self, start: float = 0.0, end: float = LAST_TIME, *, plant: str | None = None
    ) -> list[tuple[float, float]]:
        """The spans in which the plant was observed, oldest first, cut to the range."""
        with reading(self._engine) as connection:
            spans = observed(connection, self._name(plant), start, end)
        return [(max(first, start), min(last, end)) for first, last in spans]

    def tags(self, *, plant: str | None = None) -> list[str]:
        """Every tag that has been recorded: those of the newest tag list first, in its order."""
        tags, layouts = schema.layout_tags.c, schema.layouts.c
        query = sa.select(tags.tag).where(tags.layout_id == layouts.id, layouts.plant == self._name(plant))
        with reading(self._engine) as connection:
            return list(dict.fromkeys(connection.scalars(query.order_by(layouts.id.desc(), tags.place))))

    def has_tag(self, tag: str, *, plant: str | None = None) -> bool:
        with reading(self._engine) as connection:
            return bool(find_places(connection, self._name(plant), [clean_key(tag)]))

    def events(
        self,
        start: float | None = None,
        end: float | None = None,
        *,
        kinds: _Choice = None,
        subject: str | None = None,
        search: str | None = None,
        limit: int = 100,
        cursor: str | None = None,
        plant: str | None = None,
    ) -> Page[Event]:
        own = schema.events.c
        filters = [
            _among(own.kind, kinds),
            _is(own.subject, subject),
            _has(search, own.kind, own.subject, own.message),
        ]
        return self._page(
            schema.events,
            lambda row: from_row(Event, row),
            filters,
            start=start,
            end=end,
            limit=limit,
            cursor=cursor,
            plant=plant,
        )

    def tag_changes(
        self, tags: Collection[str], start: float, end: float, *, plant: str | None = None
    ) -> list[Event]:
        """Where these tags' values changed their meaning, oldest first."""
        own, wanted = schema.events.c, set(tags)
        query = schema.events.select().where(
            own.plant == self._name(plant), own.kind == CHANGED, own.time.between(start, end)
        )
        if len(wanted) == 1:
            query = query.where(own.subject == clean_text(min(wanted)))
        with reading(self._engine) as connection:
            rows = connection.execute(query.order_by(own.time, own.id)).mappings()
            return [from_row(Event, row) for row in rows if row["subject"] in wanted]

    def verdicts(
        self,
        start: float | None = None,
        end: float | None = None,
        *,
        unit: str | None = None,
        states: _Choice = None,
        fault: str | None = None,
        search: str | None = None,
        evidence: bool = True,
        limit: int = 100,
        cursor: str | None = None,
        plant: str | None = None,
    ) -> Page[Verdict]:
        own = schema.verdicts.c
        filters = [
            _among(own.unit, unit),
            _among(own.state, states),
            _has(fault and f", {fault}, ", ", " + own.faults + ", "),
            _has(search, own.unit, own.faults, own.components, own.explanation, own.action),
        ]
        read = partial(verdict_from_row, evidence=evidence)
        return self._page(
            schema.verdicts,
            read,
            filters,
            start=start,
            end=end,
            limit=limit,
            cursor=cursor,
            plant=plant,
            columns=verdict_queries.WHOLE,
        )

    def verdict_outlines(self, end: float, most: int, *, plant: str | None = None) -> list[Verdict]:
        """The newest verdicts up to `end`, without their texts and evidence, for statistics over years.

        One that names several faults has its findings, which tell independent failures from alternatives.
        """
        own = schema.verdicts.c
        detail = sa.case((own.faults.contains(", "), own.detail)).label("detail")
        query = verdict_queries.OUTLINE.add_columns(detail).where(
            own.plant == self._name(plant), own.time <= end
        )
        return self._outlines(query.order_by(own.time.desc(), own.id.desc()).limit(most))

    def verdict_run(self, id: str, most: int, *, plant: str | None = None) -> list[Verdict]:
        """Outlines of a unit's verdicts round this one, oldest first: after one `normal`, up to the next.

        At most `most` are read on each side.
        """
        own = schema.verdicts.c
        found = self._by_ids(verdict_queries.PLACES_BY_IDS, [id], plant)
        if not found:
            return []
        unit, at, row_id = (found[0][name] for name in ("unit", "time", "id"))
        of_unit = verdict_queries.OUTLINE.where(own.plant == self._name(plant), own.unit == unit)
        earlier = of_unit.where(own.time <= at, (own.time < at) | (own.id < row_id))
        later = of_unit.where(own.time >= at, (own.time > at) | (own.id >= row_id))
        before = self._until_normal(earlier.order_by(own.time.desc(), own.id.desc()), most)
        after = self._until_normal(later.order_by(own.time, own.id), most)
        return [one for one in reversed(before) if one.state != State.NORMAL] + after

    def verdicts_at(self, at: float, *, plant: str | None = None) -> list[Verdict]:
        """The outline of each unit's last verdict before a time."""
        units, logged = schema.diagnosis.c, schema.verdicts.alias().c
        last = sa.select(logged.id).where(
            logged.plant == units.plant, logged.unit == units.unit, logged.time < at
        )
        last = last.order_by(logged.time.desc(), logged.id.desc()).limit(1).scalar_subquery()
        ids = sa.select(last).select_from(schema.diagnosis).where(units.plant == self._name(plant))
        return self._outlines(verdict_queries.OUTLINE.where(schema.verdicts.c.id.in_(ids)))

    def _until_normal(self, query: sa.Select[Any], most: int) -> list[Verdict]:
        """Most runs are short, so a few rows are tried first."""
        found: list[Verdict] = []
        for limit in (_SHORT_RUN, most):
            found = self._outlines(query.limit(limit))
            normal = next((place for place, one in enumerate(found) if one.state == State.NORMAL), None)
            if normal is not None or len(found) < limit:
                return found if normal is None else found[: normal + 1]
        return found

    def _outlines(self, query: sa.Select[Any]) -> list[Verdict]:
        return [
            Verdict(
                row["unit"],
                State(row["state"]),
                row["time"],
                *(tuple(filter(None, row[names].split(", "))) for names in ("faults", "components")),
                onset=row["onset"],
                version=row["version"],
                id=row["verdict_id"],
                findings=findings_from_detail(row.get("detail")),
            )
            for row in self._rows(query)
        ]

    def verdict(self, id: str, *, plant: str | None = None) -> Verdict | None:
        return next(map(verdict_from_row, self._by_ids(verdict_queries.BY_IDS, [id], plant)), None)

    def verdict_ends(self, ids: Collection[str], *, plant: str | None = None) -> dict[str, float]:
        """For each of these verdicts that no longer stands, when the next came or its unit was removed."""
        rows = self._by_ids(verdict_queries.ENDS_BY_IDS, ids, plant)
        return {row["verdict_id"]: row["end"] for row in rows if row["end"] is not None}

    def _by_ids(self, query: sa.Executable, ids: Collection[str], plant: str | None) -> _Rows:
        return self._rows(query, plant=self._name(plant), ids=[clean_key(one) for one in ids])

    def diagnosis(self, *, plant: str | None = None) -> list[Verdict]:
        """The newest stored verdict of each unit that the plant still has."""
        return list(map(verdict_from_row, self._rows(verdict_queries.IN_FORCE, plant=self._name(plant))))

    def closures(
        self,
        start: float | None = None,
        end: float | None = None,
        *,
        verdict_ids: _Choice = None,
        limit: int = 1000,
        cursor: str | None = None,
        plant: str | None = None,
    ) -> Page[Closure]:
        """The first that a page gives for a verdict is the one that counts."""
        filters = [_among(schema.closures.c.verdict_id, verdict_ids)]
        return self._page(
            schema.closures,
            lambda row: from_row(Closure, row),
            filters,
            start=start,
            end=end,
            limit=limit,
            cursor=cursor,
            plant=plant,
        )

    def alarm_log(
        self,
        start: float | None = None,
        end: float | None = None,
        *,
        key: str | None = None,
        changes: _Choice = None,
        sources: _Choice = None,
        priorities: _Choice = None,
        subject: str | None = None,
        search: str | None = None,
        limit: int = 100,
        cursor: str | None = None,
        plant: str | None = None,
    ) -> Page[AlarmChange]:
        table, own = schema.alarm_log, schema.alarm_log.c
        filters = [
            _among(own.key, key),
            _among(own.change, changes),
            _among(own.source, sources),
            _among(own.priority, priorities),
            _is(own.subject, subject),
            _has(search, own.key, own.subject, own.message, own.who, own.comment),
        ]
        return self._page(
            table,
            lambda row: from_row(AlarmChange, row),
            filters,
            start=start,
            end=end,
            limit=limit,
            cursor=cursor,
            plant=plant,
        )

    def alarms(self, *, plant: str | None = None) -> list[AlarmChange]:
        """The newest change of each alarm."""
        table = schema.alarms
        query = table.select().where(table.c.plant == self._name(plant)).order_by(table.c.time.desc())
        return [from_row(AlarmChange, row) for row in self._rows(query)]

    def audit(
        self,
        start: float | None = None,
        end: float | None = None,
        *,
        who: str | None = None,
        action: str | None = None,
        search: str | None = None,
        limit: int = 100,
        cursor: str | None = None,
        plant: str | None = None,
    ) -> Page[AuditEntry]:
        own = schema.audit.c
        filters = [_is(own.who, who), _is(own.action, action), _has(search, own.who, own.action, own.subject)]
        return self._page(
            schema.audit,
            lambda row: from_row(AuditEntry, row),
            filters,
            start=start,
            end=end,
            limit=limit,
            cursor=cursor,
            plant=plant,
        )

    def nodes(self) -> list[Node]:
        """Every plant's nodes. Their heartbeats are timed by the database's clock."""
        own, leases = schema.nodes.c, schema.leases.c
        with reading(self._engine) as connection:
            clock = sa.select(sa.type_coerce(sa.func.now(), schema.UtcTime))
            now = time.time() if is_sqlite(connection) else connection.execute(clock).scalar_one()
            holders = {
                row.plant: row.holder for row in connection.execute(sa.select(leases.plant, leases.holder))
            }
            rows = connection.execute(
                schema.nodes.select().order_by(own.plant, own.node, own.last_seen)
            ).all()
        nodes = []
        for row in rows:
            alive = row.role != "stopped" and now - row.last_seen < row.lease_s
            leading = alive and row.role == "leader" and holders.get(row.plant, row.holder) == row.holder
            nodes.append(
                Node(
                    plant=row.plant,
                    node=row.node,
                    holder=row.holder,
                    role=row.role,
                    leading=leading,
                    alive=alive,
                    last_seen=row.last_seen,
                    note=row.note,
                    summary=row.summary,
                )
            )
        return nodes

    def _rows(self, query: sa.Executable, **parameters: object) -> _Rows:
        self._catch_up()
        with reading(self._engine) as connection:
            return connection.execute(query, parameters).mappings().all()

    def _page(
        self,
        table: sa.Table,
        make: Callable[[Mapping[Any, Any]], _Item],
        filters: Sequence[_Condition],
        *,
        start: float | None,
        end: float | None,
        limit: int,
        cursor: str | None,
        plant: str | None,
        columns: Sequence[sa.ColumnElement[Any]] = (),
    ) -> Page[_Item]:
        own, limit = table.c, max(limit, 1)
        query = sa.select(*(columns or own))
        query = query.where(own.plant == self._name(plant), *(one for one in filters if one is not None))
        if start is not None:
            query = query.where(own.time >= start)
        if end is not None:
            query = query.where(own.time <= end)
        if cursor:
            at, row_id = _read_cursor(cursor)
            query = query.where(own.time <= at, (own.time < at) | (own.id < row_id))
        rows = self._rows(query.order_by(own.time.desc(), own.id.desc()).limit(limit + 1))
        following = f"{rows[limit - 1]['time']:.6f}_{rows[limit - 1]['id']}" if len(rows) > limit else None
        return Page([make(row) for row in rows[:limit]], following)


def _read_cursor(cursor: str) -> tuple[float, int]:
    at, _, row_id = cursor.partition("_")
    try:
        if 0 <= float(at) <= LAST_TIME and 0 <= int(row_id) < 2**63:
            return float(at), int(row_id)
    except ValueError:
        pass
    raise InputError(Problem("cursor", "this is not a cursor", "Use the `next` of the page before, or none."))


def _is(column: sa.ColumnElement[str], value: str | None) -> _Condition:
    return None if value is None else column == clean_text(value)


def _among(column: sa.ColumnElement[str], values: _Choice) -> _Condition:
    """None allows everything, and an empty collection nothing."""
    if values is None:
        return None
    return column.in_([clean_key(value) for value in ([values] if isinstance(values, str) else values)])


def _has(text: str | None, *columns: sa.ColumnElement[str]) -> _Condition:
    if not text:
        return None
    return sa.or_(*(column.icontains(clean_text(text, 1000), autoescape=True) for column in columns))

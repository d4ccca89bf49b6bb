"""Puts spooled records and samples into the database, once. Each function is one transaction's work."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from ...core.scans import BAND, Scans
from .. import schema
from ..cleaning import JsonText
from ..connection import insert_many, upsert
from ..history.packing import columns_of, pack, unpack_from_spool
from ..history.stages import MINUTE, Stage
from ..rows import PRESENT, Row, detail_json
from ..schema import coverage, fresh_samples, layout_tags, layouts, periods, spool_cursors
from .records import Commit
from .samples import Batch, Origin, SpooledBlock

_PRESENT_KEYS = dict(PRESENT.values())
_CURSOR = sa.select(spool_cursors.c.position).where(
    spool_cursors.c.run == sa.bindparam("run"), spool_cursors.c.stream == sa.bindparam("stream")
)
_LAYOUT = sa.select(layouts.c.id).where(
    layouts.c.plant == sa.bindparam("plant"), layouts.c.digest == sa.bindparam("digest")
)
_TERM = sa.select(schema.leases.c.term).where(schema.leases.c.plant == sa.bindparam("plant"))
_GROW_MINUTE = (
    periods.update()
    .where(
        periods.c.plant == sa.bindparam("of_plant"),
        periods.c.stage == Stage.OPEN,
        periods.c.start == sa.bindparam("of_start"),
        periods.c.node == sa.bindparam("of_node"),
        periods.c.layout_id == sa.bindparam("of_layout"),
    )
    .values(scans=periods.c.scans + sa.bindparam("more"), touched=sa.bindparam("now"))
    .returning(periods.c.id, periods.c.scans)
)
_LAST_SPAN = sa.select(sa.func.max(coverage.c.id)).where(coverage.c.run == sa.bindparam("of_run"))
_GROW_SPAN = (
    coverage.update()
    .where(coverage.c.id == _LAST_SPAN.scalar_subquery(), coverage.c.last_scan == sa.bindparam("follows"))
    .values(last_scan=sa.bindparam("last"))
)


@cache
def _replace(dialect: str, name: str) -> sa.Insert:
    """Insert a row or replace the one with its key, unless that one is from a later term."""
    table = schema.metadata.tables[name]
    insert = (sqlite if dialect == "sqlite" else postgresql).insert(table)
    return insert.on_conflict_do_update(
        index_elements=list(table.primary_key),
        set_={column.name: insert.excluded[column.name] for column in table.c if not column.primary_key},
        where=insert.excluded.term >= table.c.term if "term" in table.c else None,
    )


def _advance(connection: sa.Connection, run: str, stream: str, position: int) -> int:
    """Move a cursor and return where it was. It stays locked, so a second sender waits and then skips."""
    key = {"run": run, "stream": stream}
    before = connection.scalar(_CURSOR.with_for_update(), key)
    if before is None:
        connection.execute(upsert(connection, spool_cursors).on_conflict_do_nothing(), {**key, "position": 0})
        before = connection.execute(_CURSOR.with_for_update(), key).scalar_one()
    if position > before:
        connection.execute(_replace(connection.dialect.name, "spool_cursors"), {**key, "position": position})
    return before


def deliver_records(connection: sa.Connection, commits: Sequence[Commit]) -> None:
    done = _advance(connection, commits[0].run, "records", commits[-1].number)
    rows = [
        (commit, *entry) for commit in commits if commit.number > done for entry in json.loads(commit.rows)
    ]
    _insert(connection, rows)


def deliver_sifting(
    connection: sa.Connection, commit: Commit, now: float, blames_data: Callable[[Exception], bool]
) -> int:
    """Deliver a commit that was refused: what is still refused goes to `rejected`. Returns how many did."""
    if _advance(connection, commit.run, "records", commit.number) >= commit.number:
        return 0
    try:
        entries: list[Any] = list(json.loads(commit.rows))
    except (ValueError, TypeError):
        entries = [commit.rows]
    refused = []
    for entry in entries:
        try:
            with connection.begin_nested():
                table, row = entry
                _insert(connection, [(commit, table, row)])
        except Exception as error:
            if not blames_data(error):
                raise
            reason = ascii(getattr(error, "orig", error))[:500]
            refused.append((commit, "rejected", {"time": now, "reason": reason, "record": json.dumps(entry)}))
    _insert(connection, refused)
    return len(refused)


def _insert(connection: sa.Connection, rows: Sequence[tuple[Commit, str, Row]]) -> None:
    logs: dict[str, list[Row]] = defaultdict(list)
    present: dict[str, dict[str, Row]] = defaultdict(dict)
    terms = {
        plant: connection.scalar(_TERM, {"plant": plant}) or 0 for plant in {row[0].plant for row in rows}
    }
    for commit, table, row in rows:
        if table == "verdicts" and isinstance(row["detail"], str):
            # In place, so that a row which is then refused is kept readable.
            row["detail"] = JsonText(detail_json(row["detail"]))
        whole = {**row, "plant": commit.plant, "node": commit.node}
        name = PRESENT[table][0] if table in PRESENT else table
        if table not in _PRESENT_KEYS:
            logs[table].append(whole)
        # A former leader's late results are history. The present is the new leader's to describe.
        if name in _PRESENT_KEYS and commit.term >= terms[commit.plant]:
            present[name][row[_PRESENT_KEYS[name]]] = {**whole, "term": commit.term}
    for name, new in logs.items():
        connection.execute(schema.metadata.tables[name].insert(), new)
    for name, newest in present.items():
        connection.execute(_replace(connection.dialect.name, name), list(newest.values()))


def deliver_samples(connection: sa.Connection, batch: Batch, origin: Origin, digest: str, now: float) -> None:
    done = _advance(connection, batch.run, "samples", batch.frames[-1][0])
    frames = [frame for end, frame in batch.frames if end > done]
    if not frames:
        return
    layout = _layout_id(connection, origin, digest)
    owner = {"plant": origin.plant, "node": origin.node, "layout_id": layout}
    rows = []
    blocks = ((frame.first // MINUTE, unpack_from_spool(frame.data)) for frame in frames)
    for (minute, _), group in groupby(blocks, lambda block: (block[0], block[1].fast_columns)):
        scans = Scans.join([scans for _, scans in group])
        count = len(scans) + (len(scans.between.scans) if scans.between else 0)
        period, first_row = _grow_minute(connection, owner, minute * MINUTE, count, now)
        rows += [(period, place, first_row, pack(band)) for place, band in _bands(scans) if len(band)]
    if rows:
        insert_many(connection, fresh_samples, rows)
    _cover(connection, {**owner, "run": batch.run}, frames)


def _bands(scans: Scans) -> Iterator[tuple[int, Scans]]:
    """Each with its first place. A band has the scans between whole ones if they cover it."""
    width = scans.values.shape[1]
    covered = (
        np.bincount(scans.between.columns // BAND, minlength=width // BAND + 1) if scans.between else None
    )
    for place in range(0, width, BAND):
        end = min(place + BAND, width)
        is_fast = covered is not None and covered[place // BAND] == end - place
        yield place, scans.every_row(np.arange(place, end)) if is_fast else columns_of(scans, place, BAND)


def _layout_id(connection: sa.Connection, origin: Origin, digest: str) -> int:
    # Looked up each time, because a restore may replace the table under a running service.
    key = {"plant": origin.plant, "digest": digest}
    if (layout := connection.scalar(_LAYOUT, key)) is not None:
        return layout
    insert = upsert(connection, layouts).on_conflict_do_nothing().returning(layouts.c.id)
    if (layout := connection.scalar(insert, {**key, "width": len(origin.tags)})) is None:
        return connection.execute(_LAYOUT, key).scalar_one()
    if origin.tags:
        insert_many(
            connection, layout_tags, sorted((tag, layout, place) for place, tag in enumerate(origin.tags))
        )
    return layout


def _grow_minute(
    connection: sa.Connection, owner: dict[str, Any], start: float, scans: int, now: float
) -> tuple[int, int]:
    """The open minute's id, and how many scans it had. Scans for a closed minute open another."""
    which = {"of_plant": owner["plant"], "of_node": owner["node"], "of_layout": owner["layout_id"]}
    if grown := connection.execute(
        _GROW_MINUTE, {**which, "of_start": start, "more": scans, "now": now}
    ).all():
        return grown[0].id, grown[0].scans - scans
    new = {**owner, "seconds": MINUTE, "start": start, "scans": scans, "stage": Stage.OPEN.value}
    insert = periods.insert().returning(periods.c.id)
    return connection.execute(insert, {**new, "done": 0, "touched": now}).scalar_one(), 0


def _cover(connection: sa.Connection, owner: dict[str, Any], frames: Sequence[SpooledBlock]) -> None:
    """A span grows only by the very next scan, so whatever was lost on the way shows as a gap."""
    spans: list[list[float]] = []
    for frame in frames:
        if spans and frame.follows == spans[-1][1]:
            spans[-1][1] = frame.last
        else:
            spans.append([frame.first, frame.last])
    growth = {"of_run": owner["run"], "follows": frames[0].follows, "last": spans[0][1]}
    if not math.isnan(follows := frames[0].follows):
        ends_there = (coverage.c.plant == owner["plant"]) & (coverage.c.last_scan == follows)
        if connection.execute(_GROW_SPAN, growth).rowcount:
            del spans[0]
        elif connection.scalar(sa.select(coverage.c.id).where(ends_there).limit(1)) is not None:
            spans[0][0] = follows  # The tags changed between two scans, which is no gap.
    if spans:
        connection.execute(coverage.insert(), [{**owner, "first_scan": a, "last_scan": b} for a, b in spans])

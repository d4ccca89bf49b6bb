"""The tables as they are today. docs/storage.md describes them; migrations make them."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from ..core.clock import as_datetime

metadata = sa.MetaData()

LAST_TIME = 253_402_214_400.0
"""The last day of the year 9999."""

Id = sa.BigInteger().with_variant(sa.Integer, "sqlite")


class UtcTime(sa.TypeDecorator[float]):
    """Seconds since 1970 in Python, and a readable time in UTC, to the microsecond, in SQL."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: float | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else as_datetime(min(max(value, 0.0), LAST_TIME))

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> float | None:
        if value is None:
            return None
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _key(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True, autoincrement=False) for name in names]


def _log(name: str, *columns: sa.Column[Any] | sa.Index) -> sa.Table:
    """A table of results that only grows."""
    return sa.Table(
        name,
        metadata,
        sa.Column("id", Id, primary_key=True),
        *_required(sa.Text, "plant", "node"),
        *_required(UtcTime, "time"),
        *columns,
        sa.Index(f"{name}_by_time", "plant", "time", "id"),
    )


def _present(name: str, key: str, *columns: sa.Column[Any]) -> sa.Table:
    """A table with one row for each key. `term` keeps an earlier leader's late rows from replacing it."""
    return sa.Table(
        name,
        metadata,
        *_key(sa.Text, "plant", key),
        *_required(sa.Text, "node"),
        *_required(UtcTime, "time"),
        *columns,
        *_required(sa.BigInteger, "term"),
    )


def _verdict_columns() -> list[sa.Column[Any]]:
    return [
        *_required(sa.Text, "verdict_id", "state", "faults", "components", "priority"),
        sa.Column("onset", UtcTime),
        *_required(sa.Text, "explanation", "action", "version"),
        *_required(sa.JSON, "detail"),
    ]


def _alarm_columns() -> list[sa.Column[Any]]:
    texts = ("change", "state", "source", "subject", "priority", "message", "who", "comment")
    return [*_required(sa.Text, *texts), *_required(sa.JSON, "data")]


events = _log(
    "events",
    *_required(sa.Text, "kind", "subject", "message"),
    *_required(sa.JSON, "data"),
    sa.Index("events_by_kind", "plant", "kind", "time"),
)
verdicts = _log(
    "verdicts",
    *_required(sa.Text, "unit"),
    *_verdict_columns(),
    sa.Index("verdicts_by_id", "verdict_id"),
    sa.Index("verdicts_by_unit", "plant", "unit", "time"),
)
closures = _log(
    "closures",
    *_required(sa.Text, "verdict_id", "outcome", "who", "cause", "repair"),
    sa.Column("repaired_at", UtcTime),
    sa.Index("closures_by_verdict", "verdict_id"),
)
alarm_log = _log(
    "alarm_log",
    *_required(sa.Text, "key"),
    *_alarm_columns(),
    sa.Index("alarm_log_by_key", "plant", "key", "time"),
)
audit = _log("audit", *_required(sa.Text, "who", "action", "subject"), *_required(sa.JSON, "data"))
rejected = _log("rejected", *_required(sa.Text, "reason", "record"))

diagnosis = _present("diagnosis", "unit", *_verdict_columns())
alarms = _present("alarms", "key", *_alarm_columns())
memory = _present("memory", "key", *_required(sa.Text, "value"))

layouts = sa.Table(
    "layouts",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    *_required(sa.Text, "plant", "digest"),
    *_required(sa.Integer, "width"),
    sa.Index("layouts_by_digest", "plant", "digest", unique=True),
)
layout_tags = sa.Table(
    "layout_tags",
    metadata,
    *_key(sa.Text, "tag"),
    *_key(sa.Integer, "layout_id"),
    *_required(sa.Integer, "place"),
    sqlite_with_rowid=False,
)
coverage = sa.Table(
    "coverage",
    metadata,
    sa.Column("id", Id, primary_key=True),
    *_required(sa.Text, "plant", "node", "run"),
    *_required(sa.Integer, "layout_id"),
    *_required(UtcTime, "first_scan", "last_scan"),
    sa.Index("coverage_by_time", "plant", "first_scan"),
    sa.Index("coverage_by_run", "run", "id"),
)
periods = sa.Table(
    "periods",
    metadata,
    sa.Column("id", Id, primary_key=True),
    *_required(sa.Text, "plant", "node"),
    *_required(sa.Integer, "layout_id", "seconds"),
    *_required(UtcTime, "start"),
    *_required(sa.Integer, "scans"),
    *_required(sa.Text, "stage"),
    *_required(sa.Integer, "done"),
    *_required(sa.Double, "touched"),
    sa.Index("periods_by_time", "plant", "seconds", "start"),
    sa.Index("periods_by_stage", "plant", "stage", "start"),
)
fresh_samples = sa.Table(
    "fresh_samples",
    metadata,
    *_key(sa.BigInteger, "period_id"),
    *_key(sa.Integer, "first_place", "first_row"),
    *_required(sa.LargeBinary, "data"),
)
packed_samples = sa.Table(
    "packed_samples",
    metadata,
    *_key(sa.BigInteger, "period_id"),
    *_key(sa.Integer, "first_place"),
    *_required(sa.LargeBinary, "data"),
)
# Keyed by time first, so that a minute's rows are appended and expire together however many tags there are.
rollup_values = sa.Table(
    "rollup_values",
    metadata,
    *_key(sa.BigInteger, "period_id"),
    *_key(sa.Integer, "place"),
    *_required(sa.Integer, "good"),
    sa.Column("minimum", sa.Double),
    sa.Column("mean", sa.Double),
    sa.Column("maximum", sa.Double),
    *_required(sa.SmallInteger, "worst"),
    sqlite_with_rowid=False,
)

spool_cursors = sa.Table(
    "spool_cursors",
    metadata,
    *_key(sa.Text, "run", "stream"),
    *_required(sa.BigInteger, "position"),
)
leases = sa.Table(
    "leases",
    metadata,
    *_key(sa.Text, "plant"),
    *_required(sa.Text, "node", "holder", "run"),
    *_required(sa.BigInteger, "term", "beat"),
    *_required(sa.Double, "lease_s"),
    *_required(sa.Text, "claimant", "claimant_node"),
)
nodes = sa.Table(
    "nodes",
    metadata,
    *_key(sa.Text, "plant", "holder"),
    *_required(sa.Text, "node", "role", "note"),
    *_required(UtcTime, "last_seen"),
    *_required(sa.Double, "lease_s"),
    *_required(sa.JSON, "summary"),
)

"""Results, samples, rollups, and what nodes need to share a database."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_TIME = sa.DateTime(timezone=True)

# CROSS JOIN makes SQLite keep this order, in which one tag costs one look-up for each period.
_ROLLUPS = """
CREATE VIEW rollups AS
SELECT p.plant, t.tag, p.start AS time, p.seconds, v.minimum, v.mean, v.maximum, v.good, p.scans, p.node
FROM periods p CROSS JOIN layout_tags t CROSS JOIN rollup_values v
WHERE t.layout_id = p.layout_id AND v.period_id = p.id AND v.place = t.place
"""


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _key(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True, autoincrement=False) for name in names]


def _log(name: str, *columns: sa.Column[Any]) -> None:
    own = [*_required(sa.Text, "plant", "node"), *_required(_TIME, "time")]
    op.create_table(name, sa.Column("id", _ID, primary_key=True), *own, *columns)
    op.create_index(f"{name}_by_time", name, ["plant", "time", "id"])


def _present(name: str, key: str, *columns: sa.Column[Any]) -> None:
    own = [*_key(sa.Text, "plant", key), *_required(sa.Text, "node"), *_required(_TIME, "time")]
    op.create_table(name, *own, *columns, *_required(sa.BigInteger, "term"))


def _verdict_columns() -> list[sa.Column[Any]]:
    return [
        *_required(sa.Text, "verdict_id", "state", "faults", "components", "priority"),
        sa.Column("onset", _TIME),
        *_required(sa.Text, "explanation", "action", "version"),
        *_required(sa.JSON, "detail"),
    ]


def _alarm_columns() -> list[sa.Column[Any]]:
    texts = ("change", "state", "source", "subject", "priority", "message", "who", "comment")
    return [*_required(sa.Text, *texts), *_required(sa.JSON, "data")]


def upgrade() -> None:
    _results()
    _samples()
    _nodes()


def _results() -> None:
    _log("events", *_required(sa.Text, "kind", "subject", "message"), *_required(sa.JSON, "data"))
    op.create_index("events_by_kind", "events", ["plant", "kind", "time"])
    _log("verdicts", *_required(sa.Text, "unit"), *_verdict_columns())
    op.create_index("verdicts_by_id", "verdicts", ["verdict_id"])
    op.create_index("verdicts_by_unit", "verdicts", ["plant", "unit", "time"])
    _log(
        "closures",
        *_required(sa.Text, "verdict_id", "outcome", "who", "cause", "repair"),
        sa.Column("repaired_at", _TIME),
    )
    op.create_index("closures_by_verdict", "closures", ["verdict_id"])
    _log("alarm_log", *_required(sa.Text, "key"), *_alarm_columns())
    op.create_index("alarm_log_by_key", "alarm_log", ["plant", "key", "time"])
    _log("audit", *_required(sa.Text, "who", "action", "subject"), *_required(sa.JSON, "data"))
    _log("rejected", *_required(sa.Text, "reason", "record"))
    _present("diagnosis", "unit", *_verdict_columns())
    _present("alarms", "key", *_alarm_columns())
    _present("memory", "key", *_required(sa.Text, "value"))


def _samples() -> None:
    op.create_table(
        "layouts",
        sa.Column("id", sa.Integer, primary_key=True),
        *_required(sa.Text, "plant", "digest"),
        *_required(sa.Integer, "width"),
    )
    op.create_index("layouts_by_digest", "layouts", ["plant", "digest"], unique=True)
    op.create_table(
        "layout_tags",
        *_key(sa.Text, "tag"),
        *_key(sa.Integer, "layout_id"),
        *_required(sa.Integer, "place"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "coverage",
        sa.Column("id", _ID, primary_key=True),
        *_required(sa.Text, "plant", "node", "run"),
        *_required(sa.Integer, "layout_id"),
        *_required(_TIME, "first_scan", "last_scan"),
    )
    op.create_index("coverage_by_time", "coverage", ["plant", "first_scan"])
    op.create_index("coverage_by_run", "coverage", ["run", "id"])
    op.create_table(
        "periods",
        sa.Column("id", _ID, primary_key=True),
        *_required(sa.Text, "plant", "node"),
        *_required(sa.Integer, "layout_id", "seconds"),
        *_required(_TIME, "start"),
        *_required(sa.Integer, "scans"),
        *_required(sa.Text, "stage"),
        *_required(sa.Integer, "done"),
        *_required(sa.Double, "touched"),
    )
    op.create_index("periods_by_time", "periods", ["plant", "seconds", "start"])
    op.create_index("periods_by_stage", "periods", ["plant", "stage", "start"])
    op.create_table(
        "fresh_samples",
        *_key(sa.BigInteger, "period_id"),
        *_key(sa.Integer, "first_place", "first_row"),
        *_required(sa.LargeBinary, "data"),
    )
    op.create_table(
        "packed_samples",
        *_key(sa.BigInteger, "period_id"),
        *_key(sa.Integer, "first_place"),
        *_required(sa.LargeBinary, "data"),
    )
    op.create_table(
        "rollup_values",
        *_key(sa.BigInteger, "period_id"),
        *_key(sa.Integer, "place"),
        *_required(sa.Integer, "good"),
        sa.Column("minimum", sa.Double),
        sa.Column("mean", sa.Double),
        sa.Column("maximum", sa.Double),
        *_required(sa.SmallInteger, "worst"),
        sqlite_with_rowid=False,
    )
    op.execute(_ROLLUPS)
    if op.get_bind().dialect.name == "postgresql":
        # The server would spend its time trying to compress what is short-lived or compressed already.
        op.execute("ALTER TABLE fresh_samples ALTER COLUMN data SET STORAGE EXTERNAL")
        op.execute("ALTER TABLE packed_samples ALTER COLUMN data SET STORAGE EXTERNAL")


def _nodes() -> None:
    op.create_table("spool_cursors", *_key(sa.Text, "run", "stream"), *_required(sa.BigInteger, "position"))
    op.create_table(
        "leases",
        *_key(sa.Text, "plant"),
        *_required(sa.Text, "node", "holder", "run"),
        *_required(sa.BigInteger, "term", "beat"),
        *_required(sa.Double, "lease_s"),
        *_required(sa.Text, "claimant", "claimant_node"),
    )
    op.create_table(
        "nodes",
        *_key(sa.Text, "plant", "holder"),
        *_required(sa.Text, "node", "role", "note"),
        *_required(_TIME, "last_seen"),
        *_required(sa.Double, "lease_s"),
        *_required(sa.JSON, "summary"),
    )

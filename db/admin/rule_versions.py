"""Every version of a plant's rule tables, and who put it in force. Rows are only ever added."""

import hashlib
import uuid
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import sqlalchemy as sa

from ..cleaning import clean_key, clean_text
from ..connection import reading, upsert, writing
from ..schema import UtcTime, audit, metadata

_ROWS_COPIED_AT_ONCE = 10


def _key(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, primary_key=True) for name in names]


rule_files = sa.Table(
    "rule_files", metadata, *_key("plant", "digest"), sa.Column("content", sa.LargeBinary, nullable=False)
)
rule_versions = sa.Table(
    "rule_versions", metadata, *_key("plant", "version"), sa.Column("files", sa.JSON, nullable=False)
)
rule_changes = sa.Table(
    "rule_changes",
    metadata,
    *_key("plant", "id"),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("time", UtcTime, nullable=False),
    *(
        sa.Column(name, sa.Text, nullable=False)
        for name in ("node", "version", "previous", "author", "comment", "source")
    ),
)
TABLES = {
    rule_files: rule_files.c.digest,
    rule_versions: rule_versions.c.version,
    rule_changes: rule_changes.c.id,
}
"""Each with its key. A row refers only to tables that come before its own."""


@dataclass(frozen=True, slots=True)
class RuleChange:
    """A version coming into force on one node."""

    time: float
    node: str
    version: str
    previous: str
    author: str
    comment: str
    source: str
    """`edit`, `rollback`, `disk`, `start` or `command`."""
    number: int = 0
    """Orders the changes, whatever the clocks did. Two nodes may use the same number."""
    id: str = ""


class RuleVersions:
    """Each method raises DatabaseUnavailable."""

    def __init__(self, engine: sa.Engine, plant: str) -> None:
        self.engine = engine
        self.plant = clean_key(plant)

    def keep(self, version: str, files: Mapping[str, bytes]) -> None:
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        with writing(self.engine) as connection:
            for name, data in files.items():
                self._add(connection, rule_files, digest=digests[name], content=data)
            self._add(connection, rule_versions, version=version, files=digests)

    def files(self, version: str) -> dict[str, bytes] | None:
        with reading(self.engine) as connection:
            found = connection.execute(self._rows(rule_versions, version)).first()
            if found is None:
                return None
            return {
                name: connection.execute(self._rows(rule_files, digest)).one().content
                for name, digest in found.files.items()
            }

    def holds(self, data: bytes) -> bool:
        """Whether some version has a file with this content."""
        query = self._rows(rule_files, hashlib.sha256(data).hexdigest()).with_only_columns(
            rule_files.c.digest
        )
        with reading(self.engine) as connection:
            return connection.execute(query).first() is not None

    def record(self, change: RuleChange) -> RuleChange:
        newest = sa.select(sa.func.max(rule_changes.c.number)).where(rule_changes.c.plant == self.plant)
        with writing(self.engine) as connection:
            change = replace(
                change,
                node=clean_key(change.node),
                author=clean_text(change.author),
                comment=clean_text(change.comment),
                number=(connection.scalar(newest) or 0) + 1,
                id=uuid.uuid4().hex,
            )
            self._add(connection, rule_changes, **asdict(change))
        return change

    def changes(
        self, *, version: str | None = None, node: str | None = None, skip: int = 0, limit: int | None = None
    ) -> list[RuleChange]:
        """Newest first."""
        own = rule_changes.c
        query = sa.select(*(column for column in own if column.name != "plant")).where(
            own.plant == self.plant
        )
        if version is not None:
            query = query.where(own.version == version)
        if node is not None:
            query = query.where(own.node == clean_key(node))
        query = query.order_by(own.number.desc(), own.time.desc(), own.id).offset(skip).limit(limit)
        with reading(self.engine) as connection:
            return [RuleChange(**row) for row in connection.execute(query).mappings()]

    def _add(self, connection: sa.Connection, table: sa.Table, **row: object) -> bool:
        insert = upsert(connection, table).values({**row, "plant": self.plant}).on_conflict_do_nothing()
        # Not RETURNING: a plant on PostgreSQL keeps its folder's copy in whatever SQLite the machine has.
        return connection.execute(insert.execution_options(preserve_rowcount=True)).rowcount > 0

    def _rows(self, table: sa.Table, *keys: str) -> sa.Select:
        return table.select().where(table.c.plant == self.plant, TABLES[table].in_(keys))

    def _keys(self) -> dict[sa.Table, set[str]]:
        with reading(self.engine) as connection:
            return {
                table: set(connection.scalars(sa.select(key).where(table.c.plant == self.plant)))
                for table, key in TABLES.items()
            }

    def exchange(self, shared: "RuleVersions") -> None:
        """Give each what only the other has. No transaction here waits for one there."""
        here, there = self._keys(), shared._keys()
        for source, target, has, had in ((self, shared, here, there), (shared, self, there, here)):
            for table in TABLES:
                missing = sorted(has[table] - had[table])
                for first in range(0, len(missing), _ROWS_COPIED_AT_ONCE):
                    query = source._rows(table, *missing[first : first + _ROWS_COPIED_AT_ONCE])
                    with reading(source.engine) as connection:
                        rows = connection.execute(query).all()
                    with writing(target.engine) as connection:
                        for row in rows:
                            is_new = target._add(connection, table, **row._asdict())
                            if is_new and target is shared and table is rule_changes:
                                _audit_command(connection, row)


def _audit_command(connection: sa.Connection, change: sa.Row) -> None:
    """The service audits its own changes. A command has no spool, so its entry comes with the change."""
    if change.source == "command":
        entry = {"who": change.author, "action": "rules.rollback", "subject": change.version}
        data = {"previous": change.previous, "comment": change.comment}
        place = {"plant": change.plant, "node": change.node, "time": change.time}
        connection.execute(audit.insert().values(**place, **entry, data=data))

"""Backups are SQLite files in plcdiag's own format, whichever database they come from or go to."""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from ...core.files import PRIVATE, new_file
from ...core.problems import Refused
from .. import schema
from ..connection import (
    connect,
    insert_many,
    is_sqlite,
    make_engine,
    reading,
    sqlite_url,
    translated,
    upsert,
    writing,
)
from ..errors import DatabaseFull, DatabaseUnavailable
from ..migrate import known_revisions, migrate, revision_of
from ..rows import PRESENT
from .restored_accounts import LaterAccounts

_LIVE = {"leases", "nodes"}
"""They describe running nodes, and are neither backed up nor restored."""
_PRESENT = {"diagnosis", "alarms", "memory", "spool_cursors"}
"""They describe the plant as it is now, so a restore only adds the rows that they lack."""
_BULK = {"layout_tags", "fresh_samples", "packed_samples", "rollup_values"}
"""Nearly all of the rows. Their values need no conversion between databases."""

Counts = dict[str, int]


def back_up(engine: sa.Engine, path: Path) -> Counts:
    """One consistent snapshot, which does not hold up a running service. Gives each table's rows."""
    with new_file(path) as draft:
        try:
            counts = _snapshot(engine, draft)
        except DatabaseFull:
            raise Refused(f"{path} cannot be written: the disk is full.") from None
        draft.chmod(PRIVATE)  # it holds password hashes
    return counts


def _snapshot(engine: sa.Engine, path: Path) -> Counts:
    """In the format that the database has, so that a backup made before an upgrade suits the old release."""
    with reading(engine) as source:
        revision = revision_of(source)
    if revision is None:
        raise Refused("The database is empty: the plant has never run on it.")
    copy = make_engine(sqlite_url(path))
    try:
        if is_sqlite(engine):
            with translated(engine), engine.connect() as source:
                source.exec_driver_sql("VACUUM INTO ?", (str(path),))
        with translated(copy), copy.connect() as target:
            migrate(target, revision)
            target.exec_driver_sql("PRAGMA journal_mode = DELETE")
        with writing(copy) as target:
            for name in _LIVE:
                target.exec_driver_sql(f"DELETE FROM {name}")
            if not is_sqlite(engine):
                with reading(engine) as source:
                    return _copy(source, target)
            count = sa.select(sa.func.count())
            return {
                table.name: target.execute(count.select_from(table)).scalar_one() for table in _tables(target)
            }
    finally:
        copy.dispose()


def is_empty(engine: sa.Engine) -> bool:
    with reading(engine) as connection:
        tables = [table for table in _tables(connection) if table.name not in _PRESENT]
        return not any(
            connection.scalar(sa.select(sa.literal(1)).select_from(table).limit(1)) for table in tables
        )


def recorded_plants(engine: sa.Engine) -> list[str]:
    with reading(engine) as connection:
        return sorted(connection.scalars(sa.select(schema.layouts.c.plant).distinct()))


def check_backup(path: Path) -> str:
    """Its format. Raises Refused unless it is a whole backup that this release can read."""
    if not path.is_file():
        raise Refused(f"There is no file {path}.")
    remedy = "Give a file that `plcdiag backup` wrote."
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as file:
            (verdict,) = file.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise Refused(f"{path} is damaged, or is not a backup ({verdict.splitlines()[-1]}). {remedy}")
    engine = make_engine(sqlite_url(path))
    try:
        with reading(engine) as connection:
            revision = revision_of(connection)
    finally:
        engine.dispose()
    if revision is None:
        raise Refused(f"{path} is not a backup. {remedy}")
    return revision


def restore(
    engine: sa.Engine,
    path: Path,
    keep: Path | None = None,
    finish: Callable[[sa.Connection], None] = lambda _: None,
) -> Counts:
    """Replace what the database holds, in one transaction. A running service's results wait for it.

    What is replaced is first backed up to `keep`, when nothing more can arrive. Accounts and the audit log
    do not go back in time. `finish` is the transaction's last step.
    """
    with _current(path) as backup, reading(backup) as source, writing(engine) as target:
        names = set(sa.inspect(source).get_table_names())
        tables = [table for table in _tables(target) if table.name in names]
        quoted = [target.dialect.identifier_preparer.quote(table.name) for table in tables]
        if not is_sqlite(target):
            # This transaction is idle for as long as the backup below takes.
            target.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            # The cursors first, as in each of a running service's transactions.
            for name in ("spool_cursors", *quoted):
                target.exec_driver_sql(f"LOCK TABLE {name} IN EXCLUSIVE MODE")
        if keep is not None:
            back_up(engine, keep)
        accounts = LaterAccounts(target)
        for table in reversed(tables):
            if table.name not in _PRESENT:
                target.execute(table.delete())
        terms = _terms(target)
        counts = _copy(source, target)
        if not is_sqlite(target):
            for table in tables:
                _advance_sequence(target, table)
        _lower_terms(target, terms)
        _log_the_present(target)
        accounts.put_back(target)
        finish(target)
        return counts


def _terms(connection: sa.Connection) -> dict[str, int]:
    """The term of each plant that has run on this database."""
    terms = dict.fromkeys(connection.scalars(sa.select(schema.nodes.c.plant)), 0)
    for name in ("leases", *(name for name, _ in PRESENT.values())):
        own = schema.metadata.tables[name].c
        for plant, term in connection.execute(sa.select(own.plant, own.term).distinct()):
            terms[plant] = max(term, terms.get(plant, 0))
    return terms


def _lower_terms(connection: sa.Connection, terms: dict[str, int]) -> None:
    """A leader could never replace a restored row whose term is later than its own."""
    for name, _ in PRESENT.values():
        table = schema.metadata.tables[name]
        for plant, term in terms.items():
            later = (table.c.plant == plant) & (table.c.term > term)
            connection.execute(table.update().where(later).values(term=term))


def _log_the_present(connection: sa.Connection) -> None:
    """A verdict or alarm that stands stays in its log, or an older, healthy one would seem to hold."""
    for log, same in ((schema.verdicts, ["verdict_id"]), (schema.alarm_log, ["key", "time"])):
        present = schema.metadata.tables[PRESENT[log.name][0]]
        logged = sa.exists().where(*(log.c[name] == present.c[name] for name in ("plant", *same)))
        names = [column.name for column in log.c if column.name != "id"]
        connection.execute(log.insert().from_select(names, sa.select(*present.c[*names]).where(~logged)))


@contextmanager
def _current(path: Path) -> Iterator[sa.Engine]:
    """The backup in this release's format. An older one is migrated in a copy, never in place."""
    if check_backup(path) == known_revisions()[0]:
        engine = make_engine(sqlite_url(path))
        try:
            yield engine
        finally:
            engine.dispose()
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            copy = shutil.copyfile(path, Path(folder) / "backup.db")
        except OSError as error:
            raise DatabaseUnavailable(f"The backup cannot be copied to {folder}: {error.strerror}.") from None
        engine = connect(sqlite_url(copy))
        try:
            yield engine
        finally:
            engine.dispose()


def _tables(connection: sa.Connection) -> list[sa.Table]:
    """Read from the database itself, so that no migration's table can be forgotten. Parents come first."""
    found = sa.MetaData()
    found.reflect(connection)
    for column in (column for table in found.tables.values() for column in table.c):
        if isinstance(column.type, sa.JSON):
            column.type.none_as_null = bool(column.nullable)
    return [table for table in found.sorted_tables if table.name not in {*_LIVE, "alembic_version"}]


def _copy(source: sa.Connection, target: sa.Connection) -> Counts:
    sources = {table.name: table for table in _tables(source)}
    counts: Counts = {}
    for table in _tables(target):
        if table.name not in sources:
            continue
        insert = upsert(target, table).on_conflict_do_nothing() if table.name in _PRESENT else table.insert()
        has_blobs = any(isinstance(column.type, sa.LargeBinary) for column in table.c)
        query = sa.select(*(sources[table.name].c[column.name] for column in table.c))
        query = query.execution_options(yield_per=100 if has_blobs else 5000)
        counts[table.name] = 0
        for rows in source.execute(query).partitions():
            if table.name in _BULK:
                insert_many(target, table, [tuple(row) for row in rows])
            else:
                target.execute(insert, [row._asdict() for row in rows])
            counts[table.name] += len(rows)
    return counts


def _advance_sequence(connection: sa.Connection, table: sa.Table) -> None:
    """Never backwards, since a sequence is not rolled back with a restore that is cut off."""
    if (column := table.autoincrement_column) is not None:
        sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
        highest = sa.func.greatest(sa.func.max(column), sa.func.nextval(sequence))
        connection.execute(sa.select(sa.func.setval(sequence, highest)))

"""Backups are SQLite files in plcdiag's own format, whichever database they come from or go to."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from ..core.problems import Refused
from . import schema
from .connection import connect, is_sqlite, make_engine, reading, sqlite_url, translated, upsert, writing
from .disk import sync_folder
from .errors import DatabaseUnavailable
from .migrate import known_revisions, migrate, revision_of

_LIVE = {"leases", "nodes"}
"""They describe running nodes, and are neither backed up nor restored."""
_PRESENT = {"diagnosis", "alarms", "memory", "spool_cursors"}
"""They describe the plant as it is now, so a restore only adds the rows that they lack."""

Counts = dict[str, int]


def back_up(engine: sa.Engine, path: Path) -> Counts:
    """One consistent snapshot, which does not hold up a running service. Gives each table's rows."""
    if path.exists():
        raise Refused(f"{path} exists already. Choose another name, or delete it first.")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".plcdiag-backup-") as folder:
            draft = Path(folder) / "backup.db"
            counts = _snapshot(engine, draft)
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.chmod(0o600)  # it holds password hashes
            draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise Refused(f"{path} cannot be written: {error.strerror}.") from None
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


def restore(engine: sa.Engine, path: Path, keep: Path | None = None) -> Counts:
    """Replace what the database holds, in one transaction. A running service's results wait for it.

    What is replaced is first backed up to `keep`, when nothing more can arrive.
    """
    with _current(path) as backup, reading(backup) as source, writing(engine) as target:
        names = set(sa.inspect(source).get_table_names())
        tables = [table for table in _tables(target) if table.name in names]
        quoted = [target.dialect.identifier_preparer.quote(table.name) for table in tables]
        if not is_sqlite(target):
            # The cursors first, as in each of a running service's transactions.
            for name in ("spool_cursors", *quoted):
                target.exec_driver_sql(f"LOCK TABLE {name} IN EXCLUSIVE MODE")
        if keep is not None:
            back_up(engine, keep)
        for table in reversed(tables):
            if table.name not in _PRESENT:
                target.execute(table.delete())
        counts = _copy(source, target)
        if not is_sqlite(target):
            for table in tables:
                _advance_sequence(target, table)
        return counts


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
        is_bulky = any(isinstance(column.type, sa.LargeBinary) for column in table.c)
        query = sources[table.name].select().execution_options(yield_per=100 if is_bulky else 5000)
        counts[table.name] = 0
        for rows in source.execute(query).mappings().partitions():
            target.execute(insert, [dict(row) for row in rows])
            counts[table.name] += len(rows)
    return counts


def _advance_sequence(connection: sa.Connection, table: sa.Table) -> None:
    if (column := table.autoincrement_column) is not None:
        sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
        connection.execute(
            sa.select(sa.func.setval(sequence, sa.func.coalesce(sa.func.max(column), 0) + 1, False))
        )

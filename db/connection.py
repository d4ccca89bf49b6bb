"""Engines and transactions that behave alike on SQLite and PostgreSQL."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import event, exc
from sqlalchemy.dialects import postgresql, sqlite

from ..core.problems import Refused
from .errors import DatabaseFull, DatabaseUnavailable
from .migrate import migrate

_URL_FORMS = "Use postgresql://user:password@host:5432/database or sqlite:////full/path/to/file.db."


def sqlite_url(path: Path) -> str:
    return sa.URL.create("sqlite", database=str(path.resolve())).render_as_string()


def parse_url(url: str) -> sa.URL:
    """Its errors never quote the URL, which may hold a password."""
    try:
        parsed = sa.make_url(url.strip())
    except (exc.ArgumentError, ValueError):
        raise Refused(f"The database URL cannot be read. {_URL_FORMS}") from None
    if parsed.get_backend_name() == "sqlite":
        if parsed.database in (None, "", ":memory:"):
            raise Refused(f"The database URL names no file. {_URL_FORMS}")
        if not Path(parsed.database or "").is_absolute():
            # It would name another database wherever a command is started.
            raise Refused(f"The database URL has a relative path. {_URL_FORMS}")
        return parsed.set(drivername="sqlite")
    if parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise Refused(f"Only SQLite and PostgreSQL are supported. {_URL_FORMS}")
    if "@" in (parsed.host or "") + (parsed.database or ""):
        raise Refused("The database URL has more than one @. In a password, write @ as %40.")
    if find_spec("psycopg") is None:
        raise Refused('PostgreSQL needs an extra. In the clone, run: pip install ".[postgresql]"')
    return parsed.set(drivername="postgresql+psycopg")


def make_engine(
    url: str, *, patience_s: float = 5.0, name: str = "plcdiag", abandon: threading.Event | None = None
) -> sa.Engine:
    """No call waits much longer than `patience_s` for a silent server, or at all once `abandon` is set."""
    parsed = parse_url(url)
    options: dict[str, Any] = {"hide_parameters": True, "pool_timeout": patience_s, "max_overflow": 15}
    if parsed.get_backend_name() == "sqlite":
        engine = sa.create_engine(parsed, connect_args={"timeout": max(patience_s, 10)}, **options)

        @event.listens_for(engine, "connect")
        def _set_up(connection: sqlite3.Connection, _: object) -> None:
            for pragma in ("synchronous = FULL", "foreign_keys = ON", "secure_delete = FAST"):
                connection.execute(f"PRAGMA {pragma}")
            connection.execute("PRAGMA journal_size_limit = 8388608")

        if os.name == "posix":
            _keep_to_one_file(engine, Path(parsed.database or ""))
        return engine

    from .postgres import ImpatientConnection

    engine = sa.create_engine(parsed, pool_pre_ping=True, **options)

    @event.listens_for(engine, "do_connect")
    def _connect(_dialect: object, _record: object, _args: object, given: dict[str, Any]) -> object:
        return ImpatientConnection.start(
            patience_s, abandon or threading.Event(), **{**given, "application_name": name}
        )

    return engine


def _keep_to_one_file(engine: sa.Engine, path: Path) -> None:
    """SQLite would go on writing to a deleted file, and all of it would vanish at the next start."""
    opened: int | None = None

    def check() -> int | None:
        found = None
        with suppress(OSError):
            found = path.stat().st_ino
        if opened not in (None, found):
            raise sqlite3.OperationalError("its file was moved, replaced or deleted. Restart plcdiag")
        return found

    @event.listens_for(engine, "do_connect")
    def _before_opening(*_: object) -> None:
        check()

    @event.listens_for(engine, "checkout")
    def _before_use(*_: object) -> None:
        nonlocal opened
        opened = check()


def connect(url: str, *, patience_s: float = 30.0) -> sa.Engine:
    """A migrated engine without a spool, for commands that may run beside the service. Raises Refused."""
    engine = make_engine(url, patience_s=patience_s)
    try:
        prepare(engine)
    except (DatabaseUnavailable, Refused) as error:
        engine.dispose()
        raise Refused(str(error)) from None
    return engine


def prepare(engine: sa.Engine) -> None:
    """Migrate. Raises Refused for a database that must not be used."""
    try:
        with translated(engine), engine.connect() as connection:
            migrate(connection)
    except DatabaseUnavailable as error:
        if not is_sqlite(engine) or isinstance(error, DatabaseFull) or "locked" in str(error):
            raise
        raise Refused(
            f"{error} Check the file and its folder, or move it away and restore a backup."
        ) from None


def is_sqlite(bind: sa.Engine | sa.Connection) -> bool:
    return bind.dialect.name == "sqlite"


def describe(engine: sa.Engine) -> str:
    url = engine.url
    if is_sqlite(engine):
        return str(url.database)
    return f"{url.database} on {url.host or 'this machine'}" + (f":{url.port}" if url.port else "")


@contextmanager
def translated(engine: sa.Engine) -> Iterator[None]:
    """Turns the driver's errors into DatabaseUnavailable, except those that blame the data."""
    driver = engine.dialect.loaded_dbapi
    try:
        yield
    except (exc.DBAPIError, exc.TimeoutError, driver.Error) as error:
        cause = getattr(error, "orig", error)
        if isinstance(cause, driver.DataError | driver.IntegrityError):
            raise
        reason = str(cause).strip().partition("\n")[0].rstrip(".")
        if engine.url.password:
            reason = reason.replace(str(engine.url.password), "***")
        is_full = getattr(cause, "sqlstate", "") == "53100" or "disk is full" in reason
        failure = DatabaseFull if is_full else DatabaseUnavailable
        raise failure(f"The database ({describe(engine)}) cannot be used: {reason}.") from None


@contextmanager
def writing(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A transaction that commits at its end. Raises DatabaseUnavailable."""
    with translated(engine), engine.begin() as connection:
        if is_sqlite(engine):
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        yield connection


@contextmanager
def reading(engine: sa.Engine) -> Iterator[sa.Connection]:
    """One snapshot of the whole database. Raises DatabaseUnavailable."""
    with translated(engine), engine.connect() as connection:
        begin = "BEGIN" if is_sqlite(engine) else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
        connection.exec_driver_sql(begin)
        yield connection


def upsert(bind: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes an ON CONFLICT clause."""
    return sqlite.insert(table) if is_sqlite(bind) else postgresql.insert(table)


def insert_many(connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Several times cheaper than SQLAlchemy's insert. Rows are plain values in the table's column order."""
    names = ", ".join(table.columns.keys())
    if is_sqlite(connection):
        marks = ", ".join("?" * len(table.columns))
        connection.exec_driver_sql(f"INSERT INTO {table.name} ({names}) VALUES ({marks})", list(rows))
        return
    types = [column.type.compile(connection.dialect).lower() for column in table.columns]
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(f"COPY {table.name} ({names}) FROM STDIN BINARY") as copy:
        copy.set_types(types)
        for row in rows:
            copy.write_row(row)

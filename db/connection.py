"""Engines and transactions that behave alike on SQLite and PostgreSQL."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import event, exc
from sqlalchemy.dialects import postgresql, sqlite

from ..core.problems import Refused
from .cleaning import decode_json, encode_json
from .errors import DatabaseDamaged, DatabaseFull, DatabaseRefusing, DatabaseUnavailable
from .migrate import migrate, revision_of
from .sqlite import file_of, is_absent, keep_private, lost, require_recent_library, set_up

_URL_FORMS = "Use postgresql://user:password@host:5432/database or sqlite:////full/path/to/file.db."
_FAILURES = (
    (("53100", "SQLITE_FULL"), DatabaseFull),
    (("XX001", "XX002", "SQLITE_CORRUPT", "SQLITE_NOTADB"), DatabaseDamaged),
    (("08", "25P03", "40", "55P03", "57", "SQLITE_BUSY", "SQLITE_LOCKED"), DatabaseUnavailable),
)
"""By the start of PostgreSQL's or SQLite's error code. Any other is a refusal."""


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
    url: str,
    *,
    patience_s: float = 5.0,
    name: str = "plcdiag",
    abandon: threading.Event | None = None,
    create: bool = True,
) -> sa.Engine:
    """No call waits much longer than `patience_s` for a silent server, or at all once `abandon` is set.

    Without `create`, an SQLite file that is missing or empty raises DatabaseLost when it is used.
    """
    parsed = parse_url(url)
    options: dict[str, Any] = {"hide_parameters": True, "pool_timeout": patience_s, "max_overflow": 15}
    options |= {"json_serializer": encode_json, "json_deserializer": decode_json}
    if parsed.get_backend_name() == "sqlite":
        engine = sa.create_engine(parsed, connect_args={"timeout": max(patience_s, 10)}, **options)
        set_up(engine, Path(parsed.database or ""), create=create)
        return engine

    from .postgres import ImpatientConnection

    engine = sa.create_engine(parsed, pool_pre_ping=True, **options)

    @event.listens_for(engine, "do_connect")
    def _connect(_dialect: object, _record: object, _args: object, given: dict[str, Any]) -> object:
        return ImpatientConnection.start(
            patience_s, abandon or threading.Event(), **{**given, "application_name": name}
        )

    return engine


def connect(url: str, *, patience_s: float = 30.0, must_exist: bool = False) -> sa.Engine:
    """A migrated engine without a spool, for commands that may run beside the service. Raises Refused."""
    engine = make_engine(url, patience_s=patience_s, create=not must_exist)
    try:
        prepare(engine, must_exist=must_exist)
    except (DatabaseUnavailable, Refused) as error:
        engine.dispose()
        raise Refused(str(error)) from None
    return engine


def prepare(engine: sa.Engine, *, must_exist: bool = False) -> None:
    """Migrate. Raises Refused for a database that must not be used, and DatabaseLost if it `must_exist`."""
    if (file := file_of(engine)) is not None:
        require_recent_library()
        if not (must_exist and is_absent(file)):
            keep_private(file)
    try:
        with translated(engine), engine.connect() as connection:
            if must_exist and revision_of(connection) is None:
                raise lost(describe(engine.url))
            migrate(connection)
    except DatabaseDamaged as error:
        if must_exist:
            raise
        raise Refused(str(error)) from None
    except DatabaseRefusing as error:
        if file is None:
            raise
        raise Refused(f"{error} Check that the file and its folder may be written to.") from None


def is_sqlite(bind: sa.Engine | sa.Connection) -> bool:
    return bind.dialect.name == "sqlite"


def describe(url: sa.URL) -> str:
    if url.get_backend_name() == "sqlite":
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
        raise failure_of(engine, cause) from None


def failure_of(engine: sa.Engine, cause: BaseException) -> DatabaseUnavailable:
    reason = str(cause).strip().partition("\n")[0].rstrip(".")
    if engine.url.password:
        reason = reason.replace(str(engine.url.password), "***")
    code = getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", "")
    kind = next((kind for codes, kind in _FAILURES if code.startswith(codes)), DatabaseRefusing)
    if not code:  # no server has answered, or one has refused the connection itself
        kind = DatabaseRefusing if "FATAL" in reason and "system is" not in reason else DatabaseUnavailable
    if kind is DatabaseDamaged:
        return damaged(engine, reason)
    return kind(f"The database ({describe(engine.url)}) cannot be used: {reason}.")


def damaged(engine: sa.Engine, sign: str) -> DatabaseDamaged:
    return DatabaseDamaged(
        f"The database ({describe(engine.url)}) is damaged: {sign}. {DatabaseDamaged.remedy}"
    )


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

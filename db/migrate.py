"""Brings a database to this release's format, and refuses one from a newer release."""

import threading
from functools import cache
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory

from ..core.problems import Refused

_MIGRATION_LOCK = 0x706C_6364_6961_67
_alembic_is_global = threading.Lock()


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    return config


@cache
def known_revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def revision_of(connection: sa.Connection) -> str | None:
    """None for a database that plcdiag has not used. Raises Refused for a format that is not known."""
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return known_revision(connection)


def known_revision(connection: sa.Connection) -> str | None:
    """As `revision_of`, in one query, for a database that has been migrated."""
    revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if revision is not None and revision not in known_revisions():
        raise Refused(
            f"The database has format {revision}, and this release knows formats up to "
            f"{known_revisions()[0]}. It was made by a newer release, or by another program, and has not "
            "been changed. Upgrade plcdiag, or use another database."
        )
    return revision


def migrate(connection: sa.Connection, revision: str | None = None) -> None:
    """All or nothing, and safe when several nodes start at once."""
    is_sqlite = connection.dialect.name == "sqlite"
    if revision_of(connection) != (revision or known_revisions()[0]):
        lock = "BEGIN IMMEDIATE" if is_sqlite else f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"
        connection.exec_driver_sql(lock)
        if revision_of(connection) is None and sa.inspect(connection).has_table("events"):
            raise Refused("The database holds another program's tables. Give plcdiag a database of its own.")
        config = _config()
        config.attributes["connection"] = connection
        with _alembic_is_global:
            command.upgrade(config, revision or "head")
    connection.commit()
    if is_sqlite:
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")

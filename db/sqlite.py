"""What only an SQLite database needs: a library that is new enough, and care for its one file."""

import os
import sqlite3
import stat
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy import event

from ..core.files import PRIVATE, give_to_folder_owner
from ..core.problems import Refused
from .errors import DatabaseLost, DatabaseMoved

_OLDEST = (3, 35)
"""The first with RETURNING."""


def require_recent_library() -> None:
    if sqlite3.sqlite_version_info < _OLDEST:
        found, oldest = (".".join(map(str, one)) for one in (sqlite3.sqlite_version_info, _OLDEST))
        raise Refused(
            f"This Python has SQLite {found}, and plcdiag needs {oldest} or later to store in it. "
            "Use a Python with a newer SQLite, or PostgreSQL."
        )


def file_of(engine: sa.Engine) -> Path | None:
    """None for PostgreSQL."""
    return Path(str(engine.url.database)) if engine.dialect.name == "sqlite" else None


def is_absent(path: Path) -> bool:
    """SQLite would take a file of no length for a new database, and delete the log that lies beside it."""
    try:
        return path.stat().st_size == 0
    except (FileNotFoundError, NotADirectoryError):
        return True
    except OSError:
        return False  # opening it will say what is wrong


def lost(place: object) -> DatabaseLost:
    message = f"The database ({place}) is missing or empty, although this plant has stored in it before."
    return DatabaseLost(f"{message} {DatabaseLost.remedy}")


def keep_private(path: Path) -> None:
    """It holds password hashes. Rights that someone gave to a group, and not to everyone, are left alone."""
    with suppress(OSError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL, PRIVATE))
        give_to_folder_owner(path)
    for file in (path, Path(f"{path}-wal"), Path(f"{path}-shm")) if os.name == "posix" else ():
        with suppress(OSError):
            if file.is_file() and file.stat().st_mode & stat.S_IRWXO:
                file.chmod(PRIVATE)


def set_up(engine: sa.Engine, path: Path, *, create: bool) -> None:
    opened: int | None = None

    def same_file() -> int | None:
        """SQLite would go on writing to a deleted file, and all of it would vanish at the next start."""
        found = None
        with suppress(OSError):
            found = path.stat().st_ino if os.name == "posix" else None
        if opened not in (None, found):
            raise DatabaseMoved(
                f"The database ({path}) was moved, replaced or deleted. {DatabaseMoved.remedy}"
            )
        return found

    @event.listens_for(engine, "do_connect")
    def _before_opening(*_: object) -> None:
        same_file()
        if not create and is_absent(path):
            raise lost(path)

    @event.listens_for(engine, "connect")
    def _after_opening(connection: sqlite3.Connection, _: object) -> None:
        for pragma in ("synchronous = FULL", "foreign_keys = ON", "secure_delete = FAST"):
            connection.execute(f"PRAGMA {pragma}")
        connection.execute("PRAGMA journal_size_limit = 8388608")

    @event.listens_for(engine, "checkout")
    def _before_use(*_: object) -> None:
        nonlocal opened
        opened = same_file()

"""How commands reach a plant's database, and `plcdiag database`, which settles what changed about it."""

from __future__ import annotations

import getpass
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.problems import InputError, Problem, Refused
from ...core.records import AuditEntry
from ...core.tags import suggest
from .common import Folder, err, open_site, out, printable

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from ..config.site import Site

_PATIENCE_S = 600.0

commands = typer.Typer(
    help="Keep the history of a renamed plant or tag, or go on with another database.", no_args_is_help=True
)


def register(app: typer.Typer) -> None:
    app.add_typer(commands, name="database")


class NothingStored(Refused):
    pass


def system_user() -> str:
    try:
        return f"cli:{printable(getpass.getuser())}"
    except (ImportError, KeyError, OSError):
        return "cli:"


@contextmanager
def open_database(
    plant: Site, *, migrate: bool, accept_change: bool = False, patience_s: float = _PATIENCE_S
) -> Iterator[Engine]:
    """Without `migrate` the format is left alone, since an older release may be running on it.

    Without `accept_change`, it refuses to make a new database in the place of one that the service used.
    """
    from ...db.connection import describe, make_engine, prepare, reading
    from ...db.errors import DatabaseLost, DatabaseUnavailable
    from ...db.migrate import revision_of
    from ...db.sqlite import lost
    from ..config.last_use import LastUse
    from ..config.lock import is_running
    from ..config.site import DATABASE_URL_VARIABLE
    from ..storage import must_exist, other_database

    url = plant.database_url(accept_change=accept_change and not is_running(plant.folder))
    expected = must_exist(plant, url) and not accept_change
    if warning := other_database(plant, url):
        err.print(printable(warning), style="yellow")
    engine = make_engine(url, patience_s=patience_s, create=migrate and not expected)
    try:
        if migrate:
            prepare(engine, must_exist=expected)
        with reading(engine) as connection:
            if revision_of(connection) is None:
                raise lost(describe(engine.url))
        yield engine
    except DatabaseLost as error:
        hint = f"If the service has {DATABASE_URL_VARIABLE} set, set it here too."
        if not expected:
            place = describe(engine.url)
            raise NothingStored(
                f"Nothing is stored yet: the plant has never run on {place}. {hint}"
            ) from None
        raise Refused(str(error) if LastUse.read(plant.state_dir).database else f"{error}\n{hint}") from None
    except DatabaseUnavailable as error:
        raise Refused(str(error)) from None
    finally:
        engine.dispose()


def remember_database(plant: Site) -> None:
    """After a deliberate change. A running service keeps its own record."""
    from dataclasses import replace

    from ..config.lock import is_running
    from ..storage import present_use

    if plant.state_dir.exists() and not is_running(plant.folder):
        use = present_use(plant, plant.database_url(accept_change=True))
        replace(use, reached=True).write(plant.state_dir)


@commands.command()
def accept(folder: Folder) -> None:
    """Go on with the database as it is now, even if it is new or empty.

    Use it when the old one is gone for good, or when this folder has become another plant.
    """
    from ...db.admin.audit import add_entry
    from ...db.connection import describe, writing
    from ..storage import node_name

    plant = open_site(folder)
    with open_database(plant, migrate=True, accept_change=True) as engine, writing(engine) as connection:
        entry = AuditEntry(time.time(), system_user(), "database.accept", describe(engine.url))
        add_entry(connection, plant.name, node_name(plant), entry)
    remember_database(plant)
    out.print(printable(f"{plant.name} goes on with the database {describe(engine.url)}."))


@commands.command("rename-plant")
def rename_plant(
    folder: Folder,
    old: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="By default, the name that last ran here.")
    ] = None,
) -> None:
    """Move a plant's history and accounts to the name that plant.toml now has. Stop its nodes first."""
    from .. import storage
    from ..config.last_use import LastUse
    from ..config.lock import folder_lock

    plant = open_site(folder)
    old = old or LastUse.read(plant.state_dir).plant
    if old in ("", plant.name):
        raise Refused("Put the new name in plant.toml first, and give the old one with --from.")
    with folder_lock(plant.folder), open_database(plant, migrate=True) as engine:
        storage.rename_plant(plant, engine, old, system_user())
    remember_database(plant)
    out.print(printable(f"The history and accounts of {old!r} now belong to {plant.name!r}."))


@commands.command("rename-tag")
def rename_tag(
    folder: Folder,
    names: Annotated[
        list[str],
        typer.Argument(metavar="OLD NEW ...", help="One or more pairs of names.", show_default=False),
    ],
) -> None:
    """Let a renamed tag keep its history. It works before or after the change in tags.csv."""
    from ...db.admin import renaming
    from ...db.admin.audit import add_entry
    from ...db.connection import writing
    from ...db.reader import Reader
    from ..storage import node_name, stored_name

    if len(names) % 2:
        raise InputError(Problem("OLD NEW", f"'{names[-1]}' has no new name", "Give the names in pairs."))
    plant = open_site(folder)
    with open_database(plant, migrate=True) as engine:
        name = stored_name(plant, engine)
        stored = dict.fromkeys(Reader(engine, name).tags())
        with writing(engine) as connection:
            for old, new in zip(names[::2], names[1::2], strict=True):
                if old not in stored:
                    remedy = suggest(old, stored, "Check the name.")
                    raise InputError(Problem("OLD NEW", f"'{old}' has not been recorded", remedy))
                if not renaming.rename_tag(connection, name, old, new):
                    message = f"'{new}' has a history of its own wherever '{old}' has one"
                    raise InputError(Problem("OLD NEW", message, "Nothing was changed."))
                entry = AuditEntry(time.time(), system_user(), "tag.rename", new, {"before": old})
                add_entry(connection, name, node_name(plant), entry)
    for old, new in zip(names[::2], names[1::2], strict=True):
        out.print(printable(f"The history of {new} now includes that of {old}."))

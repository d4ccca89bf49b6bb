"""`backup`, `restore`, `export` and `release`. All work while the service runs."""

from __future__ import annotations

import csv
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from ...core.clock import earliest_written_as, iso, latest_written_as
from ...core.files import new_file
from ...core.problems import InputError, Problem, Refused
from ...core.records import AuditEntry
from ...core.tags import suggest
from .access import update_saved_accounts
from .common import Folder, err, open_site, out, printable
from .storage import open_database, remember_database, system_user

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from ..config.site import Site

_TIME_HELP = "ISO 8601, such as 2025-03-01T06:00. In UTC unless it has an offset."


class Content(StrEnum):
    SAMPLES = "samples"
    EVENTS = "events"
    VERDICTS = "verdicts"
    CLOSURES = "closures"
    ALARM_LOG = "alarm_log"
    AUDIT = "audit"


def register(app: typer.Typer) -> None:
    for command in (backup, restore, export, release):
        app.command()(command)


def backup(
    folder: Folder, file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")]
) -> None:
    """Copy the whole database into one file. The service may be running."""
    from ...db.admin.backup import back_up
    from ...db.connection import describe

    with open_database(open_site(folder), migrate=False) as engine:
        counts = back_up(engine, file)
    out.print(
        printable(f"Wrote {file}: {sum(counts.values())} rows from the database {describe(engine.url)}.")
    )


def restore(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file that 'backup' wrote.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace what the database holds, after backing that up.")
    ] = False,
) -> None:
    """Fill the database from a backup. It may come from SQLite or from PostgreSQL."""
    from ...db.admin import backup as backups
    from ...db.admin.accounts import Accounts
    from ...db.admin.audit import add_entry
    from ...db.connection import describe
    from ..config.lock import is_running
    from ..storage import must_exist, node_name

    plant = open_site(folder)
    backups.check_backup(file)
    url = plant.database_url(accept_change=not is_running(plant.folder))
    with open_database(plant, migrate=True, accept_change=True) as engine:
        if engine.dialect.name == "sqlite" and file.samefile(str(engine.url.database)):
            raise Refused(f"{file} is the plant's database itself. Give a file that `plcdiag backup` wrote.")
        kept = None
        accounts_note = "Users and tokens are as in the backup. Remove again any that were removed since."
        if not backups.is_empty(engine):
            if not replace:
                raise Refused(
                    "The database is not empty. With --replace, what it holds for every plant is backed up "
                    "and then replaced."
                )
            plant.state_dir.mkdir(mode=0o700, exist_ok=True)
            kept = plant.state_dir / f"before-restore-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.db"
            accounts_note = (
                "Accounts and the audit log did not go back: what was removed since stays removed."
            )
        kept_name = kept.name if kept else None
        entry = AuditEntry(time.time(), system_user(), "database.restore", file.name, {"kept": kept_name})

        def finish(connection: Connection) -> None:
            nonlocal accounts_note
            if kept is None and must_exist(plant, url) and _use_saved_accounts(plant, connection):
                accounts_note = "This plant's users and tokens are as the service last knew them."
            add_entry(connection, plant.name, node_name(plant), entry)

        counts = backups.restore(engine, file, kept, finish)
        recorded = backups.recorded_plants(engine)
        update_saved_accounts(plant, Accounts(engine, plant.name))
    remember_database(plant)
    if kept:
        out.print(f"What the database held is in {kept}.")
    out.print(printable(f"Restored {sum(counts.values())} rows to the database {describe(engine.url)}."))
    out.print(accounts_note)
    if recorded and plant.name not in recorded:
        note = (
            f"The backup holds the history of {', '.join(map(repr, recorded))}, and none of {plant.name!r}. "
            "Set that name in plant.toml, or run: plcdiag database rename-plant DIR --from NAME"
        )
        err.print(printable(note), style="yellow")


def _use_saved_accounts(plant: Site, connection: Connection) -> bool:
    """When a database was lost, the folder's copy of the accounts may be newer than the backup's."""
    from ...db.admin.restored_accounts import last_account_change, set_accounts
    from ..api.auth.saved_accounts import ACCOUNTS_FILE, SavedAccounts

    saved = SavedAccounts.read(file := plant.state_dir / ACCOUNTS_FILE, plant.name)
    if saved is None or file.stat().st_mtime <= last_account_change(connection, plant.name):
        return False
    set_accounts(connection, plant.name, saved.credentials, saved.logins)
    return True


def export(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The CSV file to write, or - to print.")],
    what: Annotated[Content, typer.Option(help="Raw samples, or a table of results.")] = Content.SAMPLES,
    tag: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this tag. May be repeated.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME_HELP)] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME_HELP)] = None,
    quality: Annotated[bool, typer.Option("--quality", help="Add a quality column for each tag.")] = False,
) -> None:
    """Write stored samples or results as CSV. 'replay' and 'learn' read the samples as they are."""
    from ...db.admin.export import result_columns, result_rows, sample_rows
    from ...db.reader import Reader
    from ...db.schema import LAST_TIME
    from ..storage import stored_name

    first, last = read_time("--start", start, 0.0), read_time("--end", end, LAST_TIME)
    if first > last:
        raise InputError(Problem("--start", "this is later than --end", "Swap them."))
    first, last = earliest_written_as(first), latest_written_as(last)
    if what != Content.SAMPLES and (tag or quality):
        raise InputError(Problem("--what", "--tag and --quality are for samples", "Leave them out."))
    plant = open_site(folder)
    with open_database(plant, migrate=False) as engine:
        reader = Reader(engine, stored_as := stored_name(plant, engine))
        if what == Content.SAMPLES:
            tags = _chosen(tag, reader.tags())
            names = [name for one in tags for name in ([one, f"{one}_quality"] if quality else [one])]
            header, rows = ["time", *names], sample_rows(reader, tags, first, last, with_quality=quality)
            for change in reader.tag_changes(tags, first, last):
                err.print(printable(f"{iso(change.time)}: {change.message}"), style="yellow")
        else:
            header, rows = result_columns(what), result_rows(engine, stored_as, what, first, last)
        with _output(file) as stream:
            count = _write(stream, header, rows, has_text=what != Content.SAMPLES)
    err.print(f"Wrote {count} rows." if count else "Nothing is stored for that time.")


def release(folder: Folder) -> None:
    """Let another node write to this plant's PLCs. The old node must be shut down for good first."""
    from ...db.admin.leases import release_claim
    from ..storage import stored_name

    plant = open_site(folder)
    with open_database(plant, migrate=False) as engine:
        node = release_claim(engine, stored_name(plant, engine))
    if node is None:
        out.print("No node has a claim on this plant's PLCs.")
    else:
        out.print(printable(f"Released. Never again start the folder on {node} that had the claim."))


def read_time(option: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    try:
        moment = datetime.fromisoformat(text.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(Problem(option, f"'{text}' is not a time", f"Write it in {_TIME_HELP}")) from None


def _chosen(asked: list[str] | None, stored: list[str]) -> list[str]:
    known = set(stored)
    problems = [
        Problem("--tag", f"'{name}' has not been recorded", suggest(name, stored, "Check the name."))
        for name in asked or ()
        if name not in known
    ]
    if problems:
        raise InputError(problems)
    return list(dict.fromkeys(asked or stored))


@contextmanager
def _output(file: Path) -> Iterator[TextIO]:
    if str(file) == "-":
        yield sys.stdout
        return
    # The byte order mark makes spreadsheets read it as UTF-8.
    with new_file(file) as draft, draft.open("w", encoding="utf-8-sig", newline="") as stream:
        yield stream


def _write(stream: TextIO, header: list[str], rows: Iterable[list[str]], *, has_text: bool) -> int:
    from ...formats.tables.files import safe_cell

    writer = csv.writer(stream, lineterminator="\n" if stream is sys.stdout else "\r\n")
    writer.writerow(map(safe_cell, header))
    count = 0
    for row in rows:
        writer.writerow(map(safe_cell, row) if has_text else row)
        count += 1
    return count

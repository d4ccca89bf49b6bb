"""`backup`, `restore`, `export` and `release`. All work while the service runs."""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from ...core.clock import earliest_written_as, latest_written_as
from ...core.files import new_file
from ...core.problems import InputError, Problem, Refused
from ...core.tags import suggest
from .common import Folder, err, open_site, out, printable

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from ..config.site import Site

_PATIENCE_S = 600.0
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
    out.print(printable(f"Wrote {file}: {sum(counts.values())} rows from the database {describe(engine)}."))


def restore(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file that 'backup' wrote.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace what the database holds, after backing that up.")
    ] = False,
) -> None:
    """Fill the database from a backup. It may come from SQLite or from PostgreSQL."""
    from ...db.admin import backup as backups
    from ...db.connection import describe

    plant = open_site(folder)
    backups.check_backup(file)
    with open_database(plant, migrate=True) as engine:
        if engine.dialect.name == "sqlite" and file.samefile(str(engine.url.database)):
            raise Refused(f"{file} is the plant's database itself. Give a file that `plcdiag backup` wrote.")
        kept = None
        if not backups.is_empty(engine):
            if not replace:
                raise Refused(
                    "The database is not empty. With --replace, what it holds for every plant is backed up "
                    "and then replaced."
                )
            plant.state_dir.mkdir(mode=0o700, exist_ok=True)
            kept = plant.state_dir / f"before-restore-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.db"
        counts = backups.restore(engine, file, kept)
        recorded = backups.recorded_plants(engine)
    if kept:
        out.print(f"What the database held is in {kept}.")
    out.print(printable(f"Restored {sum(counts.values())} rows to the database {describe(engine)}."))
    out.print("Users and tokens are as they were in the backup. Remove again any that were removed since.")
    if recorded and plant.name not in recorded:
        note = (
            f"The backup holds the history of {', '.join(map(repr, recorded))}, and none of {plant.name!r}. "
            "To use its history and accounts here, set that name in plant.toml."
        )
        err.print(printable(note), style="yellow")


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

    first, last = _time("--start", start, 0.0), _time("--end", end, LAST_TIME)
    if first > last:
        raise InputError(Problem("--start", "this is later than --end", "Swap them."))
    first, last = earliest_written_as(first), latest_written_as(last)
    if what != Content.SAMPLES and (tag or quality):
        raise InputError(Problem("--what", "--tag and --quality are for samples", "Leave them out."))
    plant = open_site(folder)
    with open_database(plant, migrate=False) as engine:
        if what == Content.SAMPLES:
            reader = Reader(engine, plant.name)
            tags = _chosen(tag, reader.tags())
            names = [name for one in tags for name in ([one, f"{one}_quality"] if quality else [one])]
            header, rows = ["time", *names], sample_rows(reader, tags, first, last, with_quality=quality)
        else:
            header, rows = result_columns(what), result_rows(engine, plant.name, what, first, last)
        with _output(file) as stream:
            count = _write(stream, header, rows, has_text=what != Content.SAMPLES)
    err.print(f"Wrote {count} rows." if count else "Nothing is stored for that time.")


def release(folder: Folder) -> None:
    """Let another node write to this plant's PLCs. The old node must be shut down for good first."""
    from ...db.admin.leases import release_claim

    plant = open_site(folder)
    with open_database(plant, migrate=False) as engine:
        node = release_claim(engine, plant.name)
    if node is None:
        out.print("No node has a claim on this plant's PLCs.")
    else:
        out.print(printable(f"Released. Never again start the folder on {node} that had the claim."))


class NothingStored(Refused):
    pass


@contextmanager
def open_database(plant: Site, *, migrate: bool) -> Iterator[Engine]:
    """Without `migrate` the format is left alone, since an older release may be running on it."""
    from ...db.connection import connect, is_sqlite, make_engine, reading
    from ...db.errors import DatabaseUnavailable
    from ...db.migrate import revision_of

    engine = (connect if migrate else make_engine)(plant.database_url(), patience_s=_PATIENCE_S)
    unused = "Nothing is stored yet: the plant has never run on this database."
    try:
        if is_sqlite(engine) and not Path(str(engine.url.database)).exists():
            raise NothingStored(unused)
        with reading(engine) as connection:
            if revision_of(connection) is None:
                raise NothingStored(unused)
        yield engine
    except DatabaseUnavailable as error:
        raise Refused(str(error)) from None
    finally:
        engine.dispose()


def _time(option: str, text: str | None, default: float) -> float:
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

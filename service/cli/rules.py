"""`plcdiag rules`: the kept versions of the rule tables. None of it needs the service or valid tables."""

from __future__ import annotations

import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.clock import iso
from ...core.problems import Refused
from .common import Folder, err, open_site, out, printable
from .storage import open_database, system_user

if TYPE_CHECKING:
    from ..config.loader import Plant
    from ..config.site import Site
    from ..workbench.archive import Archive

rules = typer.Typer(help="List, compare and roll back versions of the rule tables.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(rules, name="rules")


def put_in_force(plant: Plant, changes: Mapping[str, bytes], comment: str) -> str:
    """Write rule tables as a new version, which a running service takes up. Returns the version."""
    from ..workbench.offline import write_changes

    with _archive(plant.folder, may_be_empty=True) as archive:
        return write_changes(archive, plant, changes, system_user(), comment)


@contextmanager
def _archive(folder: Path, *, may_be_empty: bool = False) -> Iterator[Archive]:
    from ...db.errors import DatabaseUnavailable
    from ..workbench.archive import Archive

    site = open_site(folder)
    site.state_dir.mkdir(mode=0o700, exist_ok=True)
    archive = Archive(site.state_dir, site.name, site.settings.standby.node or socket.gethostname())
    try:
        archive.prepare()
        if archive.latest() is None and not may_be_empty:
            _fetch(archive, site)
        if archive.latest() is None and not may_be_empty:
            raise Refused("No version is kept yet. The first is kept when the service starts.")
        yield archive
    except DatabaseUnavailable as error:
        raise Refused(str(error)) from None
    finally:
        archive.engine.dispose()


def _fetch(archive: Archive, site: Site) -> None:
    """A new folder, such as after a restore, has its versions in the database alone."""
    from ...db.admin.rule_versions import RuleVersions

    with open_database(site, migrate=True, patience_s=5) as engine:
        archive.exchange(RuleVersions(engine, archive.plant))


@rules.command("list")
def list_versions(
    folder: Folder, limit: Annotated[int, typer.Option(min=1, max=10**6, help="How many to show.")] = 20
) -> None:
    """Show who put which version in force, newest first."""
    with _archive(folder) as archive:
        changes = archive.changes(limit=limit)
    many_nodes = len({change.node for change in changes}) > 1
    rows = [["Version", "Time (UTC)", *["Node"] * many_nodes, "By", "Comment"]]
    rows += [[c.version, iso(round(c.time)), *[c.node] * many_nodes, c.author, c.comment] for c in changes]
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        out.print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@rules.command("diff")
def diff_versions(
    folder: Folder,
    old: Annotated[str | None, typer.Argument(metavar="OLD", help="Default: the last in force.")] = None,
    new: Annotated[str | None, typer.Argument(metavar="NEW", help="Default: the files on disk.")] = None,
) -> None:
    """Show the rows and cells that differ. Compares two versions, or one version and the files."""
    from ..workbench.diff import compare, lines
    from ..workbench.offline import tables_on_disk

    with _archive(folder) as archive:
        before = archive.needed(old or archive.latest_version())
        after = archive.needed(new) if new else tables_on_disk(folder, before)
    for line in list(lines(compare(before, after))) or ["They are the same."]:
        out.print(printable(line))


@rules.command("rollback")
def roll_back(
    folder: Folder,
    version: Annotated[str | None, typer.Argument(metavar="VERSION", show_default=False)] = None,
    comment: Annotated[str, typer.Option(metavar="TEXT", help="Why.")] = "",
) -> None:
    """Write a kept version's tables into the folder. A running service then takes them up.

    Without VERSION it goes one step back: to the last version in force if the files have been edited since,
    and otherwise to the one before it. Edits that were never in force are set aside, not deleted.
    """
    from ..workbench.offline import write_version

    with _archive(folder) as archive:
        written, kept = write_version(archive, folder.resolve(), version, system_user(), comment)
    if kept:
        err.print(printable(f"The edits that were never in force are now in {folder / kept}."))
    out.print(f"The tables in {folder} are version {written}.")

"""`plcdiag calibrate`."""

from __future__ import annotations

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...formats.recordings.options import ReadOptions
from .common import Folder, open_plant, out, printable
from .reading import read_recording, with_read_options

if TYPE_CHECKING:
    from ..config.loader import Plant
    from ..learning.calibration import CalibratedTables, Source

_STORED = "Stored history, in place of a file"


def register(app: typer.Typer) -> None:
    app.command("calibrate")(with_read_options(calibrate))


def calibrate(
    folder: Folder,
    reading: ReadOptions,
    normal: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A recording of the healthy plant. Repeatable.")
    ] = None,
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="More such recordings.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="When the healthy time began, in UTC.", rich_help_panel=_STORED
        ),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="When it ended. Default: now.", rich_help_panel=_STORED),
    ] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="TAG=COLUMN", help="The column of a tag with another name. Repeatable."
        ),
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Calibrate only this unit. Repeatable.")
    ] = None,
    margin: Annotated[
        float, typer.Option(min=1, max=100, help="A band is this many times the healthy extreme.")
    ] = 1.5,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the changes, and write nothing.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the changes as JSON.")] = False,
) -> None:
    """Fit the plant's rule tables to healthy running.

    Nominal values are fitted to the conditions that they follow, and bands, waits and switching limits are
    set from the healthy extremes. What each fault row means stays. The old tables are kept as a version.
    """
    from ..learning.calibration import calibrate_tables
    from .replay import tag_columns
    from .rules import put_in_force

    files = [*(normal or ()), *(more or ())]
    if not (files or since) or (until and not since):
        raise typer.BadParameter(
            "give a healthy recording, or --from for stored history", param_hint="--normal"
        )
    plant = open_plant(folder)
    with ExitStack() as opened:
        sources: list[tuple[str, Source]] = [
            (str(path), opened.enter_context(read_recording(path, reading))) for path in files
        ]
        if since:
            sources.append(_stored(plant, since, until, opened))
        columns = tag_columns(mapping or [])
        result = calibrate_tables(plant, sources, mapping=columns, units=unit or (), margin=margin)
    version = None
    if result.changes and not dry_run:
        comment = f"Calibrated on {', '.join(Path(name).name for name, _ in sources)}"[:400]
        version = put_in_force(plant, result.changes, comment)
    if as_json:
        cells = [cell._asdict() for cell in result.cells]
        notes = {name: getattr(result, name) for name in ("not_fitted", "holds_for", "still_announced")}
        print(json.dumps({"version": version, "changes": cells, **notes}, indent=2))
        return
    _show(result)
    if version:
        out.print(f"\nThe tables are now version {version}. To go back: plcdiag rules rollback {folder}")
    else:
        out.print("\nNothing was written.")


def _stored(plant: Plant, start: str, end: str | None, opened: ExitStack) -> tuple[str, Source]:
    from ...db.reader import Reader
    from ...db.schema import LAST_TIME
    from ..storage import stored_name
    from ..workbench.stored_history import NAME, StoredHistory
    from .database import read_time
    from .storage import open_database

    span = read_time("--from", start, 0.0), read_time("--to", end, LAST_TIME)
    engine = opened.enter_context(open_database(plant, migrate=False))
    reader = Reader(engine, stored_name(plant, engine))
    return NAME, StoredHistory(reader, [tag for tag in reader.tags() if tag in plant.tags], *span)


def _show(result: CalibratedTables) -> None:
    from ..learning.calibration import coverage

    file = ""
    for cell in result.cells:
        if cell.file != file:
            out.print(printable(file := cell.file), style="bold")
        old, name = cell.old or "(empty)", f"  {cell.subject}, {cell.column}:"
        is_long = len(old + cell.new) > 50
        lines = (
            [name, f"      was {old}", f"      now {cell.new}"]
            if is_long
            else [f"{name} {old} -> {cell.new}"]
        )
        for line in lines:
            out.print(printable(line))
    if not result.cells:
        out.print("No cell needs to change.")
    for title, notes in (
        ("Not fitted", result.not_fitted),
        ("Still announced while healthy", result.still_announced),
    ):
        if notes:
            out.print(f"\n{title}:", style="yellow")
        for note in notes:
            out.print(printable(f"  {note}"))
    out.print()
    out.print(printable(f"{coverage(result)} Beyond that, calibrate again."))

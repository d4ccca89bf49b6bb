"""`plcdiag learn`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.problems import Refused
from ...core.verdicts import State
from ...formats.recordings.options import ReadOptions
from .common import Folder, open_site, out, printable
from .reading import read_recording, with_read_options
from .replay import show_section

if TYPE_CHECKING:
    from ...db.reader import Reader

_LONGEST_S = 1e7


def register(app: typer.Typer) -> None:
    app.command("learn")(with_read_options(learn))


def _correction(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Correcting what it found")


def learn(
    folder: Folder,
    *,
    normal: Annotated[
        list[Path], typer.Option(metavar="FILE", help="A recording of the healthy plant. Repeatable.")
    ],
    reading: ReadOptions,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FILE", help="A recording of a known fault. Repeatable.")
    ] = None,
    closures: Annotated[
        bool, typer.Option("--closures", help="Also learn from the stored episodes that operators closed.")
    ] = False,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column that is no input, such as a label. Repeatable."),
    ] = None,
    tag: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Learn from these columns only. Repeatable.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with each law over its data.")
    ] = None,
    draft: Annotated[
        bool, typer.Option("--draft", help="Leave the tables in DIR/drafts for review, and not in force.")
    ] = False,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Replace tables that someone has written or edited. A copy is kept."),
    ] = False,
    condition: Annotated[
        list[str] | None, _correction("COLUMN", "A load, the weather or a setting. Repeatable.")
    ] = None,
    response: Annotated[list[str] | None, _correction("COLUMN", "A tag to be judged. Repeatable.")] = None,
    set_point: Annotated[
        list[str] | None, _correction("VALUE=SETPOINT", "A controlled value and its set point. Repeatable.")
    ] = None,
    running: Annotated[
        str | None, _correction("TEST", "When the plant runs, such as 'speed > 100', or 'always'.")
    ] = None,
    cycle: Annotated[float | None, _correction("SECONDS", "The machine's cycle, or 0 for none.")] = None,
    window: Annotated[float | None, _correction("SECONDS", "The averaging window.")] = None,
) -> None:
    """Write rule tables from recordings.

    DIR is made if need be. The result is ordinary tables, to be read and edited. With --normal alone, they
    say which tag has left its law, and name a sensor that is frozen or that the laws single out.
    """
    from ..learning.folder import LearnedFolder
    from ..learning.job import Hints, LearnOrder, learn_tables
    from ..learning.summary import tag_section

    _check(report, window, cycle)
    hints = Hints(
        conditions=condition or (),
        responses=response or (),
        set_points=_set_points(set_point or []),
        running="" if running and running.strip().casefold() in ("always", "none") else running,
        cycle_s=cycle,
        window_s=window,
    )
    order = LearnOrder(normal, _fault_files(fault or []), reading, ignore or (), tag or (), hints)
    target = LearnedFolder(folder)
    if draft:
        target.refuse_if_new()
    elif not replace:
        target.refuse_if_edited()
    with ExitStack() as stack:
        found = learn_tables(
            target.files, order, read_recording, _reader(folder, stack) if closures else None
        )

    place = target.write_draft(found.changes) if draft else folder
    copies = None if draft else target.write(found.changes)
    for note in found.notes:
        _say(note.text, "yellow" if note.is_warning else None)
    show_section(tag_section(found.learned))
    out.print()
    _say(f"Wrote {', '.join(found.changes)} in {place}.")
    if copies:
        _say(f"The files that these replace are in {copies}.")
    if report:
        report.write_text(found.report(), encoding="utf-8", errors="replace")
        _say(f"Wrote {report}.")
    if draft:
        _say(f"They are not in force. Review them in the workbench, or with replay --draft {place}")
    else:
        _say(f"Try the tables on a recording that they have not seen: plcdiag replay {folder} FILE")


def _check(report: Path | None, window: float | None, cycle: float | None) -> None:
    for option, seconds in (("--window", window), ("--cycle", cycle or None)):
        if seconds is not None and not 0.01 <= seconds <= _LONGEST_S:
            raise typer.BadParameter("give seconds, from 0.01 to 10,000,000", param_hint=option)
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("the name must end in .html", param_hint="--report")
    if report and not report.parent.is_dir():
        raise Refused(f"The report cannot be written: there is no folder {report.parent}.")


def _reader(folder: Path, stack: ExitStack) -> Reader:
    from ...db.reader import Reader
    from .storage import open_database

    site = open_site(folder)
    return Reader(stack.enter_context(open_database(site, migrate=False)), site.name)


def _set_points(given: Sequence[str]) -> dict[str, str]:
    pairs = [[part.strip() for part in text.split("=", 1)] for text in given]
    if not all(len(pair) == 2 and all(pair) and pair[0] != pair[1] for pair in pairs):
        raise typer.BadParameter("write it as VALUE=SETPOINT", param_hint="--set-point")
    return dict(pairs)


def _fault_files(given: Sequence[str]) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for text in given:
        name, _, path = text.partition("=")
        if not name.strip() or not path or not name.isprintable():
            raise typer.BadParameter("write it as NAME=FILE", param_hint="--fault")
        if name.strip().casefold() in set(State):
            raise typer.BadParameter(
                f"'{name}' is a state, so name the fault otherwise", param_hint="--fault"
            )
        files.setdefault(name.strip(), []).append(Path(path).expanduser())
    return files


def _say(text: str, style: str | None = None) -> None:
    out.print(printable(text), style=style)

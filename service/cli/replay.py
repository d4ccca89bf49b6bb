"""`plcdiag replay`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.problems import Problem, Refused
from ...formats.recordings.options import ReadOptions
from .common import Folder, err, open_plant, open_site, out, printable, show_problems
from .reading import progress_bar, read_recording, with_read_options

if TYPE_CHECKING:
    from ...formats.recordings.recording import Recording
    from ..config.loader import Plant
    from ..replay.backtest import Backtest
    from ..replay.job import Job
    from ..replay.labels import Label
    from ..replay.run import ReplayResult
    from ..replay.summary import Section

_MOST_ROWS = 200
_STYLES = {"fault": "bold red", "unknown": "yellow", "no_data": "magenta", "transient": "dim"}
_BACKTEST = "Backtest"


def register(app: typer.Typer) -> None:
    app.command("replay")(with_read_options(replay))


def replay(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording: CSV, xlsx or LabVIEW.")],
    reading: ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print episodes and events as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report that opens in any browser.")
    ] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="TAG=COLUMN", help="The column of a tag with another name. Repeatable."
        ),
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Diagnose only this unit. Repeatable.")
    ] = None,
    draft: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH",
            help="Show what would change with these tables: a folder, a file, or TABLE=FILE. Repeatable.",
            rich_help_panel=_BACKTEST,
        ),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Score against true faults: a table with start, end and fault.",
            rich_help_panel=_BACKTEST,
        ),
    ] = None,
    label_column: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN[=FAULT]",
            help="Score against a column of fault names, or of 0 and 1 with 1 meaning FAULT.",
            rich_help_panel=_BACKTEST,
        ),
    ] = None,
    closures: Annotated[
        bool,
        typer.Option(
            "--closures",
            help="Score against the operators' closures in the plant's database.",
            rich_help_panel=_BACKTEST,
        ),
    ] = False,
) -> None:
    """Diagnose a recording as the live service would have.

    The file needs only the tags that the rules use. Nothing is stored and no device is contacted.
    """
    from ..replay.binding import Scope
    from ..replay.drafts import load_draft
    from ..replay.job import Job
    from ..replay.labels import labels_from_column

    if labels and label_column:
        raise typer.BadParameter("give either this or --label-column", param_hint="--labels")
    if closures and (labels or label_column):
        raise typer.BadParameter("give either this or labels", param_hint="--closures")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("the name must end in .html", param_hint="--report")
    if report and not report.parent.is_dir():
        raise Refused(f"The report cannot be written: there is no folder {report.parent}.")
    scope = Scope(str(file), tag_columns(mapping or []), unit or (), reading.hold)
    plant = open_plant(folder)
    drafted = load_draft(plant, draft) if draft else None
    column, _, flagged = (label_column or "").partition("=")
    with read_recording(file, replace(reading, label_column=column or None), show_notes=False) as recording:
        truth = labels_from_column(recording.labels, flagged or column) if column else None
        if labels:
            truth = _read_labels(labels, reading, recording, [plant, drafted or plant])
        if closures:
            truth = _closed_labels(folder, recording)
        job = Job(plant, recording, scope, drafted, truth)
        with progress_bar("Diagnosing") as progress:
            found = job.run(progress)
        show_problems([*job.file_notes(found), *found.notes])
        if as_json:
            print(json.dumps(found.to_json(), indent=2))
        else:
            _show(job, found)
        if report:
            report.write_text(job.report(found), encoding="utf-8", errors="replace")
            err.print(f"Wrote {report}.")


def tag_columns(given: Sequence[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in given]
    if not all(tag.strip() and column.strip() for tag, _, column in pairs):
        raise typer.BadParameter("write it as TAG=COLUMN", param_hint="--map")
    return {tag.strip(): column.strip() for tag, _, column in pairs}


def _read_labels(
    path: Path, reading: ReadOptions, recording: Recording, plants: Sequence[Plant]
) -> list[Label]:
    from ...formats.tables.files import parse_table
    from ..replay.drafts import read_small
    from ..replay.labels import labels_from_table

    warnings: list[Problem] = []
    labels = labels_from_table(parse_table(str(path), read_small(path)), reading, recording, plants, warnings)
    show_problems(warnings)
    return labels


def _closed_labels(folder: Path, recording: Recording) -> list[Label]:
    from ...db.reader import Reader
    from ..replay.closures import for_scoring, stored_labels
    from .storage import open_database

    site = open_site(folder)
    with open_database(site, migrate=False) as engine:
        labels = stored_labels(Reader(engine, site.name), recording.start, recording.end)
    if not labels:
        raise Refused("No diagnosis in the time of this recording has been closed. Check its time zone.")
    return for_scoring(labels)


def _show(job: Job, found: ReplayResult | Backtest) -> None:
    from ..replay import summary
    from ..replay.backtest import Backtest

    if isinstance(found, Backtest):
        result, sections = found.active, summary.backtest_sections(found)
        findings = [f"Active: {summary.headline(found.active)}", f"Draft: {summary.headline(found.draft)}"]
        findings.append(summary.change_headline(found))
    else:
        result, sections, findings = found, summary.replay_sections(found), [summary.headline(found)]
    out.print(printable(f"{job.plant.name}: {summary.extent(result)}"))
    if renamed := [f"{tag} from '{column}'" for tag, column in job.renamed(found).items()]:
        more = f", and {len(renamed) - 12:,} more" if len(renamed) > 12 else ""
        out.print(printable(f"Read {', '.join(renamed[:12])}{more}."))
    for section in sections:
        show_section(section)
    out.print()
    for finding in findings:
        out.print(printable(finding), style="bold")


def show_section(section: Section) -> None:
    """Plain aligned lines, which stay whole when they are piped or searched."""
    out.print(f"\n{section.title}", style="bold")
    if not section.rows:
        out.print(f"  {section.empty}")
        return
    rows = [[printable(cell) for cell in row] for row in (section.header, *section.rows[:_MOST_ROWS])]
    widths = [max(len(row[place]) for row in rows) for place in range(len(section.header))]
    for number, row in enumerate(rows):
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        style = next((_STYLES[cell] for cell in row if cell in _STYLES), None) if number else "dim"
        out.print(f"  {line}", style=style)
    if (more := len(section.rows) - _MOST_ROWS) > 0:
        out.print(f"  ... and {more:,} more. --json gives them all.")

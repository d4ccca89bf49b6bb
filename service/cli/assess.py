"""`plcdiag assess`."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.problems import Refused
from ...formats.recordings.options import ReadOptions
from .common import err, out, printable, show_problems
from .reading import progress_bar, read_recording, with_read_options
from .replay import show_section

if TYPE_CHECKING:
    from ..loop_health.report import AssessedRecording

_MOST_LOOPS_EXPLAINED = 30


def register(app: typer.Typer) -> None:
    app.command("assess")(with_read_options(assess))


def _loop_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="When the names do not say")


def assess(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A historian's export, or any recording.")],
    reading: ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report that opens in any browser.")
    ] = None,
    pv: Annotated[str | None, _loop_option("COLUMN", "The measurement.")] = None,
    op: Annotated[str | None, _loop_option("COLUMN", "The controller's output.")] = None,
    sp: Annotated[str | None, _loop_option("COLUMN", "The set point, or a number.")] = None,
    mode: Annotated[str | None, _loop_option("COLUMN", "The controller's mode.")] = None,
    auto: Annotated[
        list[str] | None, _loop_option("MODE", "A mode that means automatic. Repeatable. Default: all but 0.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option("--type", metavar="TYPE", help="flow, pressure, level, temperature or another word."),
    ] = None,
    op_range: Annotated[
        tuple[float, float] | None, _loop_option("LOW HIGH", "The output's limits, if not 0 and 100.")
    ] = None,
) -> None:
    """Judge the control loops in a recording, worst first. It needs no plant folder.

    Loops are found by names such as FIC101.PV, FIC101.SP, FIC101.OP and FIC101.MODE.
    """
    from ...rules.loop_health.assess import assess as assess_loop
    from ..loop_health.recorded import Choices, choose_loops, read_loops
    from ..loop_health.report import AssessedRecording, draw

    if op_range and not (op_range[0] < op_range[1] and math.isfinite(op_range[1] - op_range[0])):
        raise typer.BadParameter("give the lower limit first, as in 4 20", param_hint="--op-range")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("the name must end in .html", param_hint="--report")
    if report and not report.parent.is_dir():
        raise Refused(f"The report cannot be written: there is no folder {report.parent}.")
    choices = Choices(pv, op, sp, mode, kind, auto or (), op_range)
    found, charts = [], {}
    with read_recording(file, replace(reading, words=choices.mode_words), show_notes=False) as recording:
        notes = list(recording.notes)
        loops = choose_loops(recording, choices, notes)
        with progress_bar("Assessing") as progress:
            for record in read_loops(recording, loops, choices):
                found.append(assess_loop(record))
                if report:
                    charts[record.name] = draw(record, found[-1])
                if progress:
                    progress(len(found) / len(loops))
    assessed = AssessedRecording(
        file.name, recording.start, recording.end, sorted(found, key=lambda one: one.order), notes
    )
    show_problems(notes)
    if as_json:
        print(json.dumps(assessed.to_json(), indent=2))
    else:
        _show(assessed)
    if report:
        report.write_text(assessed.to_html(charts), encoding="utf-8", errors="replace")
        err.print(f"Wrote {report}.")


def _show(assessed: AssessedRecording) -> None:
    out.print(printable(f"{assessed.source}: {assessed.extent}"))
    show_section(assessed.table)
    told = [loop for loop in assessed.loops if loop.findings or loop.abstentions]
    for loop in told[:_MOST_LOOPS_EXPLAINED]:
        out.print(f"\n{printable(loop.loop)}", style="bold")
        for finding in loop.findings:
            style = "red" if finding.kind.is_urgent else None
            out.print(f"  {finding.kind.title.capitalize()}: {finding.explanation}", style=style)
            out.print(f"    {finding.action}", style="dim")
        for abstention in loop.abstentions:
            out.print(f"  {abstention.explanation}", style="dim")
    if len(told) > _MOST_LOOPS_EXPLAINED:
        out.print(f"\n--report and --json explain the other {len(told) - _MOST_LOOPS_EXPLAINED:,} loops.")
    out.print()
    for line in (*(group.explanation for group in assessed.groups), assessed.headline):
        out.print(printable(line), style="bold")

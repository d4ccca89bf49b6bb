"""`plcdiag dependability`."""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.problems import InputError, Problem, Refused
from .common import err, open_plant, out, printable, show_problems
from .replay import show_section

if TYPE_CHECKING:
    from ...dependability.elements import Rates
    from ...dependability.risk import Risk
    from ...dependability.system import System
    from ..dependability.components import Components
    from ..dependability.history import FailureHistory
    from ..dependability.models import ModelFile


def register(app: typer.Typer) -> None:
    app.command()(dependability)


def dependability(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL.toml|DIR", help="A model to solve, or a plant folder for its failure history."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print everything as JSON.")] = False,
    other: Annotated[
        Path | None, typer.Option("--compare", metavar="OTHER.toml", help="Show what this model would gain.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report with plots.")
    ] = None,
    hours: Annotated[
        float | None, typer.Option(metavar="H", help="In place of the model's mission_h.")
    ] = None,
    failed: Annotated[
        list[str] | None,
        typer.Option(metavar="COMPONENT", help="Show the risk of the next day with this down. Repeatable."),
    ] = None,
    plant: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The plant whose history gives rates. By default, the model's own."),
    ] = None,
) -> None:
    """Work out availability, and which spare is worth buying.

    Solves a model for availability, reliability and cut sets, or sums up a plant's failure history.
    """
    from ...dependability.spec import LEAST_HOURS, MOST_HOURS

    if model.is_dir():
        if other or report or failed or plant or hours is not None:
            raise typer.BadParameter("a plant folder takes no option but --json", param_hint="DIR")
        return _show_history(model, as_json)
    if hours is not None and not LEAST_HOURS <= hours <= MOST_HOURS:
        raise typer.BadParameter(f"give from {LEAST_HOURS:g} to {MOST_HOURS:g}", param_hint="--hours")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("the name must end in .html", param_hint="--report")
    if report and not report.parent.is_dir():
        raise Refused(f"The report cannot be written: there is no folder {report.parent}.")
    _solve([model, other] if other else [model], plant, hours, failed or [], as_json, report)


def _solve(
    paths: Sequence[Path],
    plant: Path | None,
    hours: float | None,
    failed: list[str],
    as_json: bool,
    report: Path | None,
) -> None:
    from ...dependability.solution import compare
    from ..dependability import summary
    from ..dependability.models import ModelFile, read_model

    files = [ModelFile(str(path), read_model(path, str(path))) for path in paths]
    show_problems([warning for file in files for warning in file.warnings])
    plant = plant or next(filter(None, map(_plant_of, paths)), None)
    rates = _rates(files, plant)
    systems = [file.system(rates) for file in files]
    risk = _risk(systems[0], failed) if failed else None
    hours = hours or files[0].model.mission_h
    solutions = [file.solve(system, hours) for file, system in zip(files, systems, strict=True)]
    gain = compare(*solutions).gain if len(solutions) > 1 else None
    findings = [summary.verdict(solutions[0], solutions[1], gain)] if gain else []
    more = [summary.risk_section(risk)] if risk else []
    if as_json:
        document = asdict(solutions[0]) | (
            {"other": asdict(solutions[1]), "gain": asdict(gain)} if gain else {}
        )
        print(json.dumps(document | ({"present": asdict(risk)} if risk else {}), indent=2))
    else:
        for section in [summary.results(solutions), *more, *([] if gain else summary.details(solutions[0]))]:
            show_section(section)
        out.print()
        for one in solutions:
            for note in one.notes:
                out.print(printable(f"{one.name}: {note}" if gain else note), style="yellow")
        for finding in findings:
            out.print(printable(finding), style="bold")
    if report:
        from ..dependability.report import render_report

        report.write_text(render_report(solutions, findings, more), encoding="utf-8", errors="replace")
        err.print(f"Wrote {report}.")


def _rates(files: Sequence[ModelFile], folder: Path | None) -> dict[str, Rates]:
    """Says why history was not used, so that a slip does not pass for too little evidence."""
    from ..dependability.components import Components

    if not any(file.from_history for file in files):
        return {}
    if folder is None:
        err.print("No history was read, since no plant is named. Add --plant DIR.", style="yellow")
        return {}
    components = Components(open_plant(folder))
    show_problems([warning for file in files for warning in file.unwatched(components)])
    history = _read_history(components)
    return history.rates() if history else {}


def _risk(system: System, failed: list[str]) -> Risk:
    from ...core.tags import suggest
    from ...dependability.risk import present_risk

    known = dict.fromkeys(name for element in system.elements for name in element.components)
    remedy = "Name a part that is not a copy, or its component if it has one."
    if wrong := [name for name in failed if name not in known]:
        raise InputError(
            Problem("--failed", f"the model has no '{n}'", suggest(n, known, remedy)) for n in wrong
        )
    return present_risk(system, {name: "down" if name in failed else "up" for name in known})


def _plant_of(model: Path) -> Path | None:
    from ..config.site import SETTINGS_FILE
    from ..dependability.models import MODELS_DIR

    folder = model.absolute().parent
    return folder.parent if folder.name == MODELS_DIR and (folder.parent / SETTINGS_FILE).is_file() else None


def _read_history(components: Components) -> FailureHistory | None:
    """None if the plant has never run."""
    from ...db.reader import Reader
    from ..dependability.history import read_history
    from ..storage import stored_name
    from .storage import NothingStored, open_database

    plant = components.plant
    try:
        with open_database(plant, migrate=False) as engine:
            reader = Reader(engine, stored_name(plant, engine))
            # A demo's clock runs ahead of this machine's.
            now = max([time.time(), *(end for _, end in reader.coverage()[-1:])])
            return read_history(reader, components, now)
    except NothingStored:
        return None


def _show_history(folder: Path, as_json: bool) -> None:
    from ...core.clock import iso
    from ...dependability.estimates import CONFIDENCE
    from ..dependability.components import Components
    from ..dependability.summary import history_section

    history = _read_history(Components(open_plant(folder)))
    if history is None:
        raise Refused(f"{folder} has no history yet. It is recorded by: plcdiag run {folder}")
    estimates = history.estimates()
    if as_json:
        span = {"start": iso(history.start), "end": iso(history.end), "confidence": CONFIDENCE}
        print(json.dumps({"items": [asdict(one) for one in estimates], **span}, indent=2))
    else:
        out.print(f"From {iso(int(history.start))} to {iso(int(history.end))}.")
        show_section(history_section(estimates, CONFIDENCE))

"""`init` and `check`."""

from typing import Annotated

import typer

from ...core.problems import InputError, errors_in
from ..config.templates import Template, write_template
from .common import MOST_PROBLEMS_SHOWN, Folder, open_plant, out, printable, show_problems


def init(
    folder: Folder,
    template: Annotated[
        Template, typer.Option(help="geothermal is a whole example; blank has empty tables.")
    ] = Template.GEOTHERMAL,
) -> None:
    """Write a new plant folder. It only monitors: nothing is written to a PLC."""
    names = write_template(folder, template)
    out.print(f"Wrote {', '.join(names)} in {folder}.")
    if template is Template.BLANK:
        out.print(f"To set the plant up in the browser: plcdiag run {folder}")
        return
    out.print("Set your PLC in plant.toml and its addresses in tags.csv, then:")
    for command in ("check", "probe", "run"):
        out.print(f"  plcdiag {command} {folder}")


def check(
    folder: Folder,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
) -> None:
    """Check a plant folder, without touching a PLC.

    Every problem is listed with its file, row, column and remedy. Warnings tell of weak tables, such as
    faults that cannot be told apart.
    """
    from ...rules.lint import ambiguity_when_lost
    from ..outputs.notifier import check_outputs
    from ..review import review
    from ..storage import check_storage

    plant = open_plant(folder)
    findings = review(plant) + check_outputs(plant) + check_storage(plant)
    if errors_in(findings) or (strict and findings):
        raise InputError(findings)
    show_problems(findings, out)
    lacking = [unit for unit in plant.rules.units if unit.set_aside]
    for unit in lacking[:MOST_PROBLEMS_SHOWN]:
        out.print(printable(f"{unit.name}: {' '.join(unit.set_aside.sentences() if unit.set_aside else ())}"))
    losses = [loss for loss in ambiguity_when_lost(plant.rules) if loss.ambiguous or loss.hidden]
    if losses:
        out.print("When a sensor is lost, these faults become ambiguous:")
        for loss in losses[:MOST_PROBLEMS_SHOWN]:
            out.print(printable(f"  {loss.unit}, {loss}"))
    counts = {
        "device": len(plant.settings.devices),
        "tag": len(plant.tags),
        "unit": len(plant.rules.units),
        "loop": len(plant.settings.loops),
    }
    if plant.watched_loops:
        counts["watched loop"] = len(plant.watched_loops)
    summary = ", ".join(f"{count} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items())
    out.print(f"{plant.name} is valid: {summary}. Rule tables version {plant.version}.")
    writable = [tag.name for tag in plant.tags if tag.writable]
    out.print(f"It may write: {', '.join(writable)}." if writable else "It writes nothing to a PLC.")


def register(app: typer.Typer) -> None:
    app.command()(init)
    app.command()(check)

"""`plcdiag add`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.problems import InputError, Problem, Refused
from .common import open_plant, out, printable, show_problems

if TYPE_CHECKING:
    from ..equipment.catalogue import EquipmentType, Role


def register(app: typer.Typer) -> None:
    app.command()(add)


def add(
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="The plant folder.")] = None,
    type_name: Annotated[str | None, typer.Argument(metavar="TYPE", help="Such as pump.")] = None,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Your name for it, such as P1.")] = None,
    roles: Annotated[
        list[str] | None, typer.Argument(metavar="ROLE=TAG...", help="Such as command=p1_start.")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List every type with its roles.")] = False,
    new_tags: Annotated[
        bool, typer.Option("--new-tags", help="Add names that are not in tags.csv, without addresses.")
    ] = False,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace", help="Add it afresh under the same name. The old tables stay as a version."
        ),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it would do, and write nothing.")
    ] = False,
) -> None:
    """Add a valve, pump, transmitter or other equipment from the library.

    It gets ordinary rule tables of its own, in DIR/equipment/NAME. Without TYPE, the types are listed.
    Without NAME, the roles of that type are listed.
    """
    from ..equipment.adding import add_equipment
    from ..equipment.catalogue import find_type
    from .rules import put_in_force

    if folder is not None and type_name is None and not folder.is_dir():
        folder, type_name = None, str(folder)
    if type_name is None:
        return _show_types(folder, with_roles=listing)
    kind = find_type(folder, type_name)
    if folder is None or name is None or listing:
        return _show_roles(kind)
    if "=" in name:
        raise Refused(f"Give a name before the roles: plcdiag add DIR {kind.name} NAME ROLE=TAG ...")
    plant = open_plant(folder)
    try:
        addition = add_equipment(
            plant, kind, name, _pairs(roles or ()), new_tags=new_tags, replace_existing=replace
        )
    except InputError as error:
        raise InputError(_for_a_command(problem, kind) for problem in error.problems) from None
    if not dry_run:
        put_in_force(plant, addition.changes, f"Added {addition.name} ({kind.name})")
    _say(f"{'Would add' if dry_run else 'Added'} {addition.name}: {', '.join(addition.changes)}.")
    if addition.faults:
        _say("It can name:")
        _show_pairs(addition.faults)
    for note in addition.notes:
        _say(note)
    _say(f"To fit its limits to your plant: plcdiag calibrate {folder} --normal HEALTHY.csv")


def _pairs(given: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given:
        role, _, value = text.partition("=")
        if not role.strip() or not value.strip():
            remedy = 'Write it as ROLE=TAG, in quotation marks if it has spaces: "flow=Feed flow".'
            raise InputError(Problem(text[:80], "this is not a role with its tag", remedy))
        if role in pairs:
            raise InputError(Problem(role[:80], "this role is given twice", "Give it once."))
        pairs[role] = value
    return pairs


def _for_a_command(problem: Problem, kind: EquipmentType) -> Problem:
    if problem.file != kind.name or not problem.column:
        return problem
    remedy = problem.remedy.replace("Add it to tags.csv,", "Add it to tags.csv, use --new-tags,")
    return Problem(f"{kind.name}, role '{problem.column}'", problem.message, remedy)


def _show_types(folder: Path | None, *, with_roles: bool) -> None:
    from ..equipment.catalogue import equipment_types

    problems: list[Problem] = []
    types = equipment_types(folder, problems)
    if with_roles:
        for kind in types:
            _show_roles(kind)
            _say("")
    else:
        _say("The types of equipment:")
        _show_pairs((_title(kind), kind.description) for kind in types)
        _say("For the roles of one: plcdiag add DIR TYPE")
    show_problems(problems)


def _show_roles(kind: EquipmentType) -> None:
    _say(f"{_title(kind)}: {kind.description}")
    _show_pairs(
        (f"{role.name}={_placeholder(role)}", f"{role.description} {_need(role)}") for role in kind.roles
    )


def _title(kind: EquipmentType) -> str:
    return " or ".join((kind.name, *kind.aliases)) + " (this plant's own)" * kind.is_own


def _placeholder(role: Role) -> str:
    return role.kind.upper().replace(" OR ", "|")


def _need(role: Role) -> str:
    if role.default:
        return f"Default: {role.default}."
    if role.required_with:
        return f"Needed with {' or '.join(role.required_with)}."
    if role.required and role.by_unit:
        return "Needed, unless the tags' units tell it."
    return "Needed." * role.required


def _show_pairs(pairs: Iterable[tuple[str, str]]) -> None:
    rows = list(pairs)
    width = max((len(first) for first, _ in rows), default=0)
    for first, second in rows:
        _say(f"  {first:{width}}  {second}".rstrip())


def _say(text: str) -> None:
    out.print(printable(text))

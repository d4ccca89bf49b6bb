"""What the commands share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from ...core.problems import Problem

if TYPE_CHECKING:
    from ..config.loader import Plant
    from ..config.site import Site

MOST_PROBLEMS_SHOWN = 100

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The plant folder.", show_default=False)]

# Markup is off so that brackets in users' names stay text.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def open_plant(folder: Path) -> Plant:
    from ..config.files import PlantFiles
    from ..config.journal import recover
    from ..config.loader import load_plant

    recover(folder)
    return load_plant(PlantFiles.read(folder))


def open_site(folder: Path) -> Site:
    from ..config.files import PlantFiles
    from ..config.site import load_site

    return load_site(PlantFiles.read(folder))


def show_problems(problems: Sequence[Problem], console: Console = err) -> None:
    errors_first = sorted(problems, key=lambda problem: problem.severity != "error")
    for problem in errors_first[:MOST_PROBLEMS_SHOWN]:
        console.print(printable(str(problem)), style="red" if problem.severity == "error" else "yellow")
    if len(problems) > MOST_PROBLEMS_SHOWN:
        console.print(f"... and {len(problems) - MOST_PROBLEMS_SHOWN} more.")


def printable(text: str) -> str:
    """Text from a file, with nothing left in it that a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)

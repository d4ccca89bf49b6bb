"""New plant folders."""

import shutil
from enum import StrEnum
from pathlib import Path

from ...core.problems import Refused
from .files import PlantFiles

_TEMPLATES = Path(__file__).parent.parent / "templates"
_GITIGNORE = "# What the running service writes\n.plcdiag/\nplcdiag.db*\n"


class Template(StrEnum):
    GEOTHERMAL = "geothermal"
    BLANK = "blank"


def template_files(template: Template) -> PlantFiles:
    return PlantFiles.read(_TEMPLATES / template)


def write_template(folder: Path, template: Template) -> list[str]:
    """Returns the names written. Never replaces a file."""
    source = _TEMPLATES / template
    names = sorted(path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file())
    if taken := [name for name in names if (folder / name).exists()]:
        raise Refused(f"{folder} already holds {', '.join(taken)}. Choose a new or empty folder.")
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, folder / name)
    if not (folder / ".gitignore").exists():
        (folder / ".gitignore").write_text(_GITIGNORE, encoding="utf-8")
    return names

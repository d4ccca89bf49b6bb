"""Reports as single HTML files, with no script and nothing loaded from outside."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from ...core.verdicts import State

if TYPE_CHECKING:
    from jinja2 import Environment


@dataclass(frozen=True, slots=True)
class Section:
    """A titled table of text, for the terminal and for a report."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    empty: str = "None."
    caption: str = ""
    is_matrix: bool = False


def render(template: str, **values: Any) -> str:
    """Fill one of `templates`. Every value is escaped unless the template marks it `safe`."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined  # Most commands write no report.

    environment = Environment(
        loader=PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(states=[state.value for state in State])
    return environment

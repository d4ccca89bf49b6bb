"""What is wrong with a user's input, where it is, and what to do about it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Problem:
    file: str
    message: str
    remedy: str = ""
    row: int | None = None
    """Counted from 1, as a spreadsheet or an editor shows it."""
    column: str | None = None
    """A column's name, or a dotted key in a TOML file."""
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        is_toml = self.file.endswith(".toml")
        place = [self.file]
        if self.row is not None:
            place.append(f"{'line' if is_toml else 'row'} {self.row}")
        if self.column:
            place.append(f"{'key' if is_toml else 'column'} '{self.column}'")
        warning = "warning: " if self.severity == "warning" else ""
        return f"{', '.join(place)}: {warning}{self.message.rstrip('.')}. {self.remedy}".rstrip()


class InputError(Exception):
    """Input that is refused. Commands and routes show its problems, never a traceback."""

    def __init__(self, problems: Problem | Iterable[Problem]) -> None:
        self.problems = [problems] if isinstance(problems, Problem) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Refused(Exception):
    """A well-formed request that cannot be carried out now. The message says why."""


def errors_in(problems: Iterable[Problem]) -> list[Problem]:
    return [problem for problem in problems if problem.severity == "error"]

"""A TOML file whose problems name their line and key."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ...core.problems import InputError, Problem
from ...core.tags import suggest
from ...formats.tables.text import decode_text

MAX_TOML_BYTES = 2**20

_Model = TypeVar("_Model", bound=BaseModel)
_KEY_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([\w-]+))\s*""")
_QUOTED_OR_NO_BREAK = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|[\u00a0\u202f]""")
_SYNTAX_REMEDY = 'Text needs straight quotes ("), decimals a point, and each key may stand once.'


class TomlFile:
    def __init__(self, name: str, data: bytes, warnings: list[Problem] | None = None) -> None:
        self.name = name
        if len(data) > MAX_TOML_BYTES:
            raise InputError(Problem(name, "it is larger than 1 MB", "Check that this is the right file."))
        text = plain_spaces(decode_text(name, data, warnings))
        try:
            self.data: dict[str, Any] = tomllib.loads(text)
        except RecursionError:
            raise InputError(Problem(name, "it is nested too deeply", "Flatten it.")) from None
        except ValueError as error:
            line = re.search(r"at line (\d+)", str(error))
            cause = re.sub(r" \(at .*", "", str(error))
            row = int(line[1]) if line else text.rstrip().count("\n") + 1
            raise InputError(Problem(name, f"this is not TOML ({cause})", _SYNTAX_REMEDY, row)) from None
        self._lines = _key_lines(text)

    def problem(self, key: str, message: str, remedy: str) -> Problem:
        return self.placed(Problem(self.name, message, remedy, column=key))

    def placed(self, problem: Problem) -> Problem:
        """The problem with its line filled in: that of its key, or of the section that lacks the key."""
        if problem.file != self.name or problem.row is not None:
            return problem
        key = problem.column or ""
        while key and key not in self._lines:
            key = key.rpartition(".")[0]
        return replace(problem, row=self._lines.get(key, 1))

    def validate(
        self, model: type[_Model], given: object, problems: list[Problem], under: Sequence[str] = ()
    ) -> _Model | None:
        try:
            return model.model_validate(given)
        except ValidationError as error:
            for detail in error.errors():
                key = ".".join(map(str, [*under, *detail["loc"]]))
                problems.append(self.problem(key, *_explain(detail, model)))
            return None


def plain_spaces(text: str) -> str:
    """Text pasted from a page or a mail has no-break spaces, which TOML allows in quotes alone."""
    return _QUOTED_OR_NO_BREAK.sub(lambda found: found[1] or " ", text)


def _explain(detail: ErrorDetails, model: type[BaseModel]) -> tuple[str, str]:
    if detail["type"] == "missing":
        return "this setting is missing", "Add it."
    if detail["type"] == "extra_forbidden":
        known = _keys_at(model, detail["loc"][:-1])
        listed = f"The settings here are: {', '.join(known)}." if known else "Remove it."
        return "this setting is not known", suggest(str(detail["loc"][-1]), known, listed)
    if detail["type"] in ("value_error", "assertion_error"):
        message, _, remedy = detail["msg"].partition(", ")[2].partition(". ")
        return message, f"{remedy.rstrip('.')}." if remedy else "Correct it."
    wanted = re.sub(r" or instance of \w+", "", detail["msg"]).replace("a valid dictionary", "a [section]")
    # Never echo a value that may be a password put in the wrong place.
    shown = repr(detail["input"]) if isinstance(detail["input"], int | float) else "this value"
    return f"{shown} is not allowed", f"{wanted.replace('Input', 'It', 1)}."


def _keys_at(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    for part in path:
        if field := model.model_fields.get(str(part)):
            model = _model_in(field.annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _key_lines(text: str) -> dict[str, int]:
    """The line of each dotted key and section. tomllib keeps no positions."""
    lines: dict[str, int] = {}
    repeats: dict[str, int] = {}
    section: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if line.startswith("["):
            section = path = _key_parts(line.lstrip("["))
            if line.startswith("[["):
                name = ".".join(section)
                repeats[name] = repeats.get(name, -1) + 1
                section.append(str(repeats[name]))
        elif "=" in line:
            path = section + _key_parts(line)
        else:
            continue
        for length in range(1, len(path) + 1):
            lines.setdefault(".".join(path[:length]), number)
    return lines


def _key_parts(text: str) -> list[str]:
    parts: list[str] = []
    position = 0
    while len(parts) < 16 and (match := _KEY_PART.match(text, position)):
        parts.append(match[1] or match[2] or match[3] or "")
        if text[match.end() : match.end() + 1] != ".":
            break
        position = match.end() + 1
    return parts

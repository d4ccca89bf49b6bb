"""What each role of a type stands for in one plant, and a type's cells with the roles replaced."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from string import Template

from ...core.numerals import AmbiguousNumber, parse_number
from ...core.problems import InputError, Problem
from ...core.tags import Tag, Tags, suggest
from ...core.text import listed
from ...rules.symptoms.expression import MAX_LENGTH, Expression, ExpressionError, parse, quote
from ...rules.tag_finder import TagFinder
from .catalogue import EquipmentType, Role, unit_key

_WORD = r"[^\W\d][\w.]*"
_NAMES = re.compile(
    rf"(?i:assume)\(\s*(?P<optional>{_WORD})\s*[,;]\s*(?P<assumed>-?[\d.]+)\s*\)"
    r"|\{(?P<quoted>(?:[^}]|\}\})+)\}"
    rf"|(?P<operator> [*/] )?(?<![\w.])(?P<word>{_WORD})(?![\w.]|\s*\()(?P<power>\s*(?:\^|\*\*))?"
)
_ONE_OPERAND = re.compile(r"[\w.]+|\{(?:[^}]|\}\})+\}")


class Unbound(Exception):
    """A cell reads a role that was not given."""


class Binding:
    """Built from the roles that an engineer gave. Raises InputError, with the role as the column.

    `expression` and `words` then turn the cells of the type's tables into those of this piece of equipment.
    """

    def __init__(
        self, kind: EquipmentType, name: str, given: Mapping[str, str], tags: Tags, *, new_tags: bool = False
    ) -> None:
        self.given: dict[str, str] = {}
        self.assumed: dict[str, str] = {}
        """The numbers that were not given, and have their default."""
        self.new_tags: list[str] = []
        self._kind, self._finder, self._allows_new = kind, TagFinder(tags), new_tags
        self._problems: list[Problem] = []
        self._texts: dict[str, str | None] = {}
        """For each role, and each symptom so far: its expression, or None if it is not bound."""
        self._tags: list[Tag] = []
        self._parts = {"name": name}
        self._read(given)
        for role in sorted((*kind.roles, *kind.formulas), key=lambda role: role.row):
            if role.name not in self.given:
                self._texts[role.name] = self._default(role)
        for role in (role for role in kind.roles if role.above and role.name in self.given):
            self._check_size(role)
        if self._problems:
            raise InputError(self._problems)

    def expression(self, cell: str) -> str:
        """Raises Unbound, or ExpressionError. Arithmetic over numbers alone becomes its result."""
        text = _NAMES.sub(self._replaced, cell)
        if text == cell:
            return cell
        parsed = parse(text)
        if parsed.inputs:
            return text[1:-1] if _is_bracketed(text) else text
        if not math.isfinite(value := parsed.as_assumed()):
            raise ExpressionError(f"'{text}' has no value", "Check the numbers that were given.")
        return f"{value:.6g}"

    def note_symptom(self, name: str, source: str | None) -> None:
        """Later cells may name it. It is written out there, since its own row may be left out."""
        self._texts.setdefault(name.casefold(), source)

    def words(self, cell: str) -> str:
        """$name is the equipment's name, and $role the instrument behind that role's tag."""
        unbound = {role.name: role.name for role in self._kind.roles}
        return Template(cell).safe_substitute(unbound | self._parts)

    def parts(self, cell: str) -> str:
        """The same for names joined by |, without those of roles that are not bound."""
        unbound = {role.name for role in self._kind.roles} - self._parts.keys()
        kept = (
            part.strip() for part in cell.split("|") if unbound.isdisjoint(Template(part).get_identifiers())
        )
        return "|".join(dict.fromkeys(map(self.words, kept)))

    def _replaced(self, found: re.Match[str]) -> str:
        name = (found["optional"] or found["quoted"] or found["word"]).casefold()
        if name not in self._texts:
            return found[0]
        text = self._texts[name] or found["assumed"]
        if text is None:
            raise Unbound(name)
        if text == "1" and found["operator"] and not found["power"]:
            return ""
        if len(text) > MAX_LENGTH:
            raise ExpressionError(f"'{name}' is longer than {MAX_LENGTH} characters", "Simplify it.")
        before, after = found.string[: found.start()].rstrip(), found.string[found.end() :].lstrip()
        stands_alone = found[0].casefold() == name and before[-1:] in "(," and after[:1] in "),"
        is_one_operand = _ONE_OPERAND.fullmatch(text) or _is_bracketed(re.sub(r"^[a-z0-9]+(?=\()", "", text))
        operand = text if stands_alone or is_one_operand else f"({text})"
        return (found["operator"] or "") + operand + (found["power"] or "")

    def _complain(self, role: str, message: str, remedy: str) -> None:
        self._problems.append(Problem(self._kind.name, message, remedy, column=role[:80]))

    def _read(self, given: Mapping[str, str]) -> None:
        roles = {role.name: role for role in self._kind.roles}
        for key, text in given.items():
            name = re.sub(r"[\s-]+", "_", key.strip().casefold())
            if name not in roles:
                remedy = suggest(name, roles, f"The roles are: {', '.join(roles)}.")
                self._complain(key, "there is no such role", remedy)
            elif name in self.given:
                self._complain(name, "this role is given twice", "Give it once.")
            elif text.strip():
                self.given[name] = text.strip()
                self._texts[name] = self._value(roles[name], text.strip())

    def _value(self, role: Role, text: str) -> str | None:
        if role.kind != "number" and self._finder.find("", text):
            return self._over_tags(role, Expression.of_tag(text))
        try:
            number = parse_number(text)
        except AmbiguousNumber as doubt:
            return self._complain(role.name, str(doubt), doubt.remedy)
        if number is not None and role.kind != "tag":
            return f"{number:.10g}"
        if role.kind == "number":
            return self._complain(role.name, f"'{text[:80]}' is not a number", role.description)
        if number is not None:
            return self._complain(role.name, "this must be a tag, not a number", role.description)
        try:
            parsed = parse(text)
        except ExpressionError:
            parsed = None
        # FT-101 is a tag's name, and not a subtraction, unless FT is a tag.
        is_arithmetic = (
            parsed and parsed.inputs and all(self._finder.find("", one.tag) for one in parsed.inputs)
        )
        is_spelt_out = parsed and parsed.inputs and "{" in text
        if parsed and (is_arithmetic or is_spelt_out):
            return self._over_tags(role, parsed)
        return self._over_tags(role, Expression.of_tag(text))

    def _over_tags(self, role: Role, expression: Expression) -> str:
        tags = [self._tag(role, name) for name in dict.fromkeys(one.tag for one in expression.inputs)]
        self._parts[role.name] = (tags[0].component or tags[0].name).replace("|", "/")
        if expression.tag is None:
            return expression.text
        self._tags.append(tags[0])
        return quote(tags[0].name)

    def _tag(self, role: Role, name: str) -> Tag:
        tags = self._finder.tags
        if found := self._finder.find("", name):
            return tags[found]
        if not self._allows_new:
            self._complain(role.name, f"'{name[:200]}' is not a tag", tags.remedy(name))
        elif name not in self.new_tags:
            self.new_tags.append(name)
        return Tag(name)

    def _check_size(self, role: Role) -> None:
        # A value or a limit that cannot be worked out has been complained of already, or is no number.
        with suppress(Unbound, ExpressionError, ValueError):
            value, least = (float(self.expression(cell)) for cell in (role.name, role.above))
            if value <= least:
                self._complain(role.name, f"{value:g} is too small", f"Use a number above {least:g}.")

    def _default(self, role: Role) -> str | None:
        by_unit = {role.by_unit[key] for tag in self._tags if (key := unit_key(tag.unit)) in role.by_unit}
        if len(by_unit) > 1:
            remedy = "Give it, and bind a converted tag, such as: outdoor=oat*1.8+32."
            return self._complain(role.name, "the tags have units that call for different values", remedy)
        try:
            text = self.expression(next(iter(by_unit), role.default)) or None
        except Unbound:
            text = None
        except ExpressionError as error:
            self._problems.append(
                Problem(self._kind.file("roles.csv"), error.message, error.remedy, role.row, "default")
            )
            return None
        causes = [other for other in role.required_with if other in self.given]
        if text is None and (role.required or causes):
            self._complain(
                role.name, f"this is needed{f' with {listed(causes)}' * bool(causes)}", role.description
            )
        elif text is not None and role.kind == "number":
            self.assumed[role.name] = text
        return text


def _is_bracketed(text: str) -> bool:
    """Whether one pair of brackets holds all of it."""
    plain, depth = re.sub(r"\{(?:[^}]|\}\})+\}", "x", text), 0
    for letter in plain[:-1]:
        depth += {"(": 1, ")": -1}.get(letter, 0)
        if depth == 0:
            return False
    return plain.endswith(")")

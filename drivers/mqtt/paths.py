"""The place of a value in a JSON message, such as `values[id=Line.Temp].v`. No I/O."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from ..plugin import TagError

MISSING: Any = object()

_LONGEST = 1000
_MOST_STEPS = 32
_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_CONDITION = rf"""\[\s*({_QUOTED}|[^\[\]="']+)\s*=\s*({_QUOTED}|(?:[^\[\]]|\[[^\[\]]*\])*?)\s*\]"""
_SUBSCRIPT = rf"\[(-?[0-9]{{1,9}}|{_QUOTED})\]"
_BRACKET = rf"(?:{_CONDITION}|{_SUBSCRIPT})(?=[.\[]|$)"
_STEP = re.compile(rf"{_BRACKET}|\.({_QUOTED}(?=[.\[]|$)|(?:(?!{_BRACKET})(?:\\\.|[^.]))+)", re.DOTALL)
_UNCLOSED = re.compile(r"\[[^\]]*=[^\]]*$")
_INDEX = re.compile(r"-?[0-9]{1,9}")


class Step(NamedTuple):
    """A field or list position, or else a condition that picks from a list."""

    text: str
    """As it was typed, with the dot before it."""
    key: str
    wanted: str | None = None
    """For a condition, what the field `key` must hold."""


Path = tuple[Step, ...]


class Match(NamedTuple):
    value: Any
    """MISSING where the message has the value's neighbours, but not the value."""
    parents: tuple[Any, ...]
    """The objects and lists around it, the nearest first."""


def parse_address(text: str) -> tuple[str, Path]:
    """`topic`, or `topic#path` for JSON. No topic can hold #, which is a wildcard."""
    topic, mark, path = text.partition("#")
    if not topic or "+" in topic or not topic.isprintable() or len(topic) > _LONGEST or (mark and not path):
        remedy = "Write one topic without wildcards, such as plant/t1, or plant/tank#level.value for JSON."
        raise TagError("address", f"'{text[:100]}' is not a topic", remedy)
    try:
        return topic, parse_path(path) if mark else ()
    except ValueError as error:
        remedy = 'Write one such as level.value, temps[0], values[id=Line.Temp].v or "a.b".'
        raise TagError("address", str(error), remedy) from None


@lru_cache(maxsize=256)
def parse_path(text: str) -> Path:
    steps: list[Step] = []
    rest = text if re.match(_BRACKET, text[:_LONGEST]) else f".{text}"
    while rest:
        match = _STEP.match(rest) if len(text) <= _LONGEST and len(steps) < _MOST_STEPS else None
        if not match or (match[4] and match[4][0] not in "\"'" and _UNCLOSED.search(match[4])):
            raise ValueError(f"'{text[:100]}' is not a path of fields")
        wanted = None if match[2] is None else _unquoted(match[2])
        steps.append(Step(match[0], _unquoted(match[3] or match[4] or match[1].strip()), wanted))
        rest = rest[match.end() :]
    return tuple(steps)


def _unquoted(text: str) -> str:
    if re.fullmatch(_QUOTED, text):
        return re.sub(r"\\(.)", r"\1", text[1:-1])
    return text.replace("\\.", ".")


def path_text(path: Path) -> str:
    return "".join(step.text for step in path).removeprefix(".")


def as_text(value: Any) -> str:
    """A JSON number, Boolean or string as an engineer would type it."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def parse_json(text: str) -> Any:
    """Raises ValueError or RecursionError. Whole numbers stay exact, since they may be ids."""
    return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 40 else float(digits))


class Document:
    """One message, in which many tags look for their values. Each list is indexed only once."""

    def __init__(self, root: Any) -> None:
        self.root = root
        self._indexes: dict[tuple[int, str], tuple[Any, dict[str, list[Any]]]] = {}
        self._embedded: dict[str, Any] = {}

    def find(self, path: Path) -> list[Match]:
        """More than one if a list holds several samples under the same id."""
        # Nearly every path is plain fields and conditions that lead to one value, so that is tried first.
        node, parents = self.root, ()
        for step in path:
            if step.wanted is None and isinstance(node, dict) and step.key in node:
                child = node[step.key]
            elif step.wanted is not None and isinstance(node, list):
                members = self._index(node, step.key).get(step.wanted, ())
                child = members[0] if len(members) == 1 else MISSING
            else:
                child = MISSING
            if child is MISSING:
                return list(self._walk(self.root, path, ()))
            node, parents = child, (node, *parents)
        return [Match(node, parents)]

    def beside(self, match: Match, path: Path) -> Any:
        """The field nearest to a value: in the same object, or else in one further out."""
        for parent in match.parents:
            if (found := self._first(parent, path)) is not MISSING:
                return found
        return MISSING

    def _first(self, node: Any, path: Path) -> Any:
        if len(path) == 1 and path[0].wanted is None and isinstance(node, dict) and path[0].key in node:
            return node[path[0].key]
        found = (match.value for match in self._walk(node, path, ()) if match.value is not MISSING)
        return next(found, MISSING)

    def _walk(self, node: Any, path: Path, parents: tuple[Any, ...]) -> Iterator[Match]:
        if not path:
            yield Match(node, parents)
            return
        node = self._opened(node)
        if not isinstance(node, dict | list):
            # Null or an error text stands where the value's object should be.
            if parents:
                yield Match(None, parents)
            return
        reached = False
        for child, rest in self._ways(node, path):
            for match in self._walk(child, rest, (node, *parents)):
                reached = True
                yield match
            if reached and path[0].wanted is None:
                return
        if not reached and len(path) == 1 and path[0].wanted is None:
            yield Match(MISSING, (node, *parents))

    def _ways(self, node: Any, path: Path) -> Iterator[tuple[Any, Path]]:
        """Each child that the path can lead to, with what is then left of the path."""
        step = path[0]
        if step.wanted is not None:
            count = next((at for at, each in enumerate(path) if each.wanted is None), len(path))
            members = node
            for condition in path[:count]:
                members = self._index(members, condition.key).get(condition.wanted or "", [])
            yield from ((member, path[count:]) for member in members)
        elif isinstance(node, list):
            if _INDEX.fullmatch(step.key) and -len(node) <= int(step.key) < len(node):
                yield node[int(step.key)], path[1:]
        elif step.key in node:
            yield node[step.key], path[1:]
        if isinstance(node, dict):
            # A name may itself hold dots, brackets or quotes.
            for count in range(1, len(path) + 1):
                if (name := path_text(path[:count])) != step.key and name in node:
                    yield node[name], path[count:]

    def _index(self, members: Any, field: str) -> dict[str, list[Any]]:
        if (id(members), field) not in self._indexes:
            path = tuple(Step(f".{key}", key) for key in field.split("."))
            index: dict[str, list[Any]] = {}
            # Some gateways leave out the list when it has one member.
            for member in members if isinstance(members, list) else [members]:
                if isinstance(name := self._first(member, path), str | int | float):
                    index.setdefault(as_text(name), []).append(member)
            # The list is kept too, so that its id is not used again.
            self._indexes[id(members), field] = members, index
        return self._indexes[id(members), field][1]

    def _opened(self, node: Any) -> Any:
        """Bridges often pass a device's JSON on as a string inside their own."""
        if not (isinstance(node, str) and node.startswith(("{", "["))):
            return node
        if node not in self._embedded:
            try:
                self._embedded[node] = parse_json(node)
            except (ValueError, RecursionError):
                self._embedded[node] = None
        return self._embedded[node]

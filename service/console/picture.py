"""Reads a plant's overview.svg, which is untrusted, into a tree of allowed drawing elements.

The browser builds its elements from that tree and never parses the file, so no markup can slip through.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element
from xml.parsers import expat

from ...core.problems import InputError, Problem
from ...core.tags import Tags
from ..config.files import PICTURE_FILE
from . import svg_rules as rules

MOST_BYTES = 2_000_000
MOST_ELEMENTS = 20_000
MOST_DEPTH = 40
_MOST_PROBLEMS = 50
_SVG = "http://www.w3.org/2000/svg"
_XLINK_HREF = "http://www.w3.org/1999/xlink href"
_ID_PREFIX = "picture-"
_SIMPLIFY = "Simplify the drawing, or leave out its embedded images."
_PIXELS = {"": 1.0, "px": 1.0, "pt": 96 / 72, "mm": 96 / 25.4, "cm": 96 / 2.54, "in": 96.0}


@dataclass(frozen=True, slots=True)
class Shape:
    name: str
    attributes: dict[str, str]
    children: list[Shape | str]


@dataclass(frozen=True, slots=True)
class Picture:
    root: Shape
    themed: bool
    """It uses the console's classes, so it also reads on a dark page."""
    tags: list[str]
    """The plant's tags that it shows."""
    warnings: list[Problem]


def read_picture(data: bytes, tags: Tags) -> Picture:
    """Raises InputError for a file that cannot be shown at all."""
    root, lines = _parse(data)
    cleaner = _Cleaner(root, lines, tags)
    shape = cleaner.clean(root, depth=1, in_definition=False)
    assert shape is not None
    shape.attributes["viewBox"] = _view_box(root)
    for name in ("width", "height", "x", "y", "transform", "overflow"):
        shape.attributes.pop(name, None)
    return Picture(shape, cleaner.themed, sorted(cleaner.bound), list(cleaner.warnings.values()))


def check_picture(data: bytes, tags: Tags) -> list[Problem]:
    """Everything wrong with a picture. A drawing never stops a plant's diagnosis, so all are warnings."""
    try:
        return read_picture(data, tags).warnings
    except InputError as error:
        note = "The generated overview is shown until then."
        return [
            Problem(
                problem.file, problem.message, f"{problem.remedy} {note}", problem.row, severity="warning"
            )
            for problem in error.problems
        ]


def _refuse(message: str, remedy: str, line: int | None = None) -> InputError:
    return InputError(Problem(PICTURE_FILE, message, remedy, line))


def _check_limits(elements: int, depth: int, line: int) -> None:
    if elements > MOST_ELEMENTS:
        raise _refuse(f"it draws more than {MOST_ELEMENTS:,} elements", _SIMPLIFY, line)
    if depth > MOST_DEPTH:
        remedy = "Ungroup some of them, and see that no <use> copies itself."
        raise _refuse(f"its elements are nested more than {MOST_DEPTH} deep", remedy, line)


def _parse(data: bytes) -> tuple[Element, dict[Element, int]]:
    """The file's tree and each element's line. Expat is used directly for the lines and to stop early."""
    if len(data) > MOST_BYTES:
        raise _refuse(f"it is larger than {MOST_BYTES // 1_000_000} MB", _SIMPLIFY)
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    # Defaults from a DTD would be copied to every element.
    parser.specified_attributes = True
    stack = [Element("")]
    lines: dict[Element, int] = {}

    def start(name: str, attributes: dict[str, str]) -> None:
        _check_limits(len(lines) + 1, len(stack), parser.CurrentLineNumber)
        element = Element(name.removeprefix(f"{_SVG} "), attributes)
        lines[element] = parser.CurrentLineNumber
        stack[-1].append(element)
        stack.append(element)

    def text(characters: str) -> None:
        parent = stack[-1]
        if len(parent):
            parent[-1].tail = (parent[-1].tail or "") + characters
        else:
            parent.text = (parent.text or "") + characters

    def entity(*_: object) -> None:
        raise _refuse("it declares XML entities", "Save it as plain SVG.", parser.CurrentLineNumber)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(data.lstrip(b" \t\r\n"), True)
    except expat.ExpatError as error:
        message = f"it is not well-formed XML ({expat.ErrorString(error.code)})"
        raise _refuse(message, "Mend that line, or save it again as plain SVG.", error.lineno) from None
    except (LookupError, ValueError):
        raise _refuse("its encoding is not known", "Save it as UTF-8.", 1) from None
    if stack[0][0].tag != "svg":
        raise _refuse("it is not an SVG drawing", "Save it as plain SVG.", lines[stack[0][0]])
    return stack[0][0], lines


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _pixels(length: str) -> float:
    unit = length.lstrip("+-0123456789.").strip()
    return _number(length.removesuffix(unit)) * _PIXELS.get(unit, math.nan)


def _view_box(root: Element) -> str:
    box = [_number(part) for part in root.get("viewBox", "").replace(",", " ").split()]
    if not box:
        box = [0, 0, _pixels(root.get("width", "").strip()), _pixels(root.get("height", "").strip())]
    if len(box) != 4 or not all(map(math.isfinite, box)) or min(box[2:]) <= 0:
        raise _refuse("it has no size", 'Give the <svg> element a viewBox, such as "0 0 1000 500".')
    return " ".join(f"{number:g}" for number in box)


def _link(element: Element) -> str:
    return element.get("href") or element.get(_XLINK_HREF, "")


@dataclass
class _Cleaner:
    root: Element
    lines: dict[Element, int]
    tags: Tags
    themed: bool = False
    bound: set[str] = field(default_factory=set)
    warnings: dict[str, Problem] = field(default_factory=dict)
    _visited: int = 0
    _characters: int = 0

    def __post_init__(self) -> None:
        self._by_id = {element.get("id", ""): element for element in self.root.iter() if element.get("id")}
        self._styles = rules.class_styles("".join(sheet.text or "" for sheet in self.root.iter("style")))

    def clean(self, element: Element, depth: int, in_definition: bool, name: str = "") -> Shape | None:
        self._count(element, depth)
        name = name or ("g" if element.tag in rules.AS_GROUP else element.tag)
        if name == "use":
            return self._copy(element, depth, in_definition)
        if name not in rules.ELEMENTS:
            # Other namespaces hold a drawing program's own notes.
            if name not in rules.UNDRAWN and " " not in name:
                self._warn(element, f"<{name[:40]}> is left out", "Draw with shapes, paths and text.")
            return None
        in_definition = in_definition or name in rules.DEFINITIONS
        shape = Shape(name, self._attributes(element, name, in_definition), [])
        if name.endswith("Gradient") and not len(element):
            element = self._target(element, default=element)  # Inkscape keeps the stops in a second gradient.
        keeps_text = name in rules.TEXTS
        if keeps_text and element.text:
            shape.children.append(element.text)
        for child in element:
            if (cleaned := self.clean(child, depth + 1, in_definition)) is not None:
                shape.children.append(cleaned)
            if keeps_text and child.tail:
                shape.children.append(child.tail)
        return shape

    def _count(self, element: Element, depth: int) -> None:
        """Copies count too, so that a small file cannot unfold into a huge drawing."""
        self._visited += 1
        _check_limits(self._visited, depth, self.lines[element])
        self._spend(
            element, element.text or "", element.tail or "", *element.attrib, *element.attrib.values()
        )

    def _spend(self, element: Element, *texts: str) -> None:
        self._characters += sum(map(len, texts))
        if self._characters > 2 * MOST_BYTES:
            raise _refuse(
                "its copies and styles unfold into too large a drawing", _SIMPLIFY, self.lines[element]
            )

    def _target(self, element: Element, default: Element) -> Element:
        link = _link(element)
        return self._by_id.get(link[1:], default) if link.startswith("#") else default

    def _copy(self, use: Element, depth: int, in_definition: bool) -> Shape | None:
        """A <use> becomes a group round a copy, which bindings can reach and the limits can count."""
        target = self._target(use, default=use)
        if target is use:
            self._warn(use, "a <use> that points to nothing in this file is left out", "Unlink the clone.")
            return None
        attributes = self._attributes(use, "g", in_definition)
        size = {name: attributes.pop(name) for name in ("width", "height") if name in attributes}
        x, y = (_pixels(attributes.pop(name, "0")) for name in "xy")
        if math.isfinite(x + y) and (x or y):
            attributes["transform"] = f"{attributes.get('transform', '')} translate({x:g} {y:g})".strip()
        copy = self.clean(target, depth + 1, in_definition, "svg" if target.tag == "symbol" else "")
        if copy is not None and copy.name == "svg":
            copy.attributes.update(size)
        return Shape("g", attributes, [] if copy is None else [copy])

    def _attributes(self, element: Element, name: str, in_definition: bool) -> dict[str, str]:
        classes = list(dict.fromkeys(element.get("class", "").split()))
        given = dict(element.attrib)
        for class_name in classes:
            given |= self._styles.get(class_name, {})
        given |= rules.declarations(element.get("style", ""))
        self._spend(element, *(value for key, value in given.items() if value != element.get(key)))
        kept: dict[str, str] = {}
        for key, value in given.items():
            if key in rules.PAINT or key in rules.GEOMETRY:
                if (safe := self._drawing_value(element, key, value.strip(), in_definition)) is not None:
                    kept[key] = safe
            elif key.startswith("data-"):
                if self._is_binding(element, key, value.strip()):
                    kept[key] = value.strip()
            elif key.lower().startswith("on"):
                self._warn(element, "scripts in attributes are left out", "Remove them.")
        if themes := [f"picture-{class_name}" for class_name in classes if class_name in rules.THEME_CLASSES]:
            kept["class"] = " ".join(themes)
            self.themed = True
        if name in rules.DEFINITIONS and re.fullmatch(r"[\w.\-]+", element.get("id", "")):
            kept["id"] = _ID_PREFIX + element.attrib["id"]
        if name == "marker":
            kept |= dict.fromkeys(("marker-start", "marker-mid", "marker-end"), "none")
        return kept

    def _drawing_value(self, element: Element, key: str, value: str, in_definition: bool) -> str | None:
        if (target := rules.referenced_id(value)) is not None:
            # Markers drawn with markers would multiply without bound.
            return None if in_definition or key in rules.GEOMETRY else f"url(#{_ID_PREFIX}{target})"
        if rules.is_plain(value):
            return value
        self._warn(element, f"a value of {key} is left out", "Use plain numbers and colours, and no links.")
        return None

    def _is_binding(self, element: Element, key: str, value: str) -> bool:
        if key in rules.TAG_BINDINGS and value in self.tags:
            self.bound.add(value)
        elif key in rules.TAG_BINDINGS:
            # Kept, so that it shows as having no data instead of the text that was drawn in its place.
            if len(self.warnings) < _MOST_PROBLEMS:
                message = f"{key} names '{value[:80]}', which is not a tag"
                self._warn(element, message, self.tags.remedy(value) if message not in self.warnings else "")
        elif key in rules.NUMBER_BINDINGS and not math.isfinite(_number(value)):
            self._warn(element, f"{key} is '{value[:80]}', which is not a number", "Write a plain number.")
            return False
        return key in rules.TAG_BINDINGS | rules.NUMBER_BINDINGS | rules.NAME_BINDINGS

    def _warn(self, element: Element, message: str, remedy: str) -> None:
        if len(self.warnings) < _MOST_PROBLEMS:
            problem = Problem(PICTURE_FILE, message, remedy, self.lines[element], severity="warning")
            self.warnings.setdefault(message, problem)

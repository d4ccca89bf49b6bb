"""What a process picture may hold. Anything not listed here is left out."""

import re

SHAPES = {"circle", "ellipse", "line", "path", "polygon", "polyline", "rect"}
TEXTS = {"text", "tspan", "title"}
DEFINITIONS = {"clipPath", "linearGradient", "marker", "radialGradient"}
"""The only elements that keep their id, since `url(#id)` may point to them."""
ELEMENTS = SHAPES | TEXTS | DEFINITIONS | {"defs", "g", "stop", "svg"}
AS_GROUP = {"a", "switch"}
UNDRAWN = {"desc", "metadata", "style", "symbol"}

PAINT = set(
    """
    baseline-shift clip-path clip-rule color display dominant-baseline fill fill-opacity fill-rule font-family
    font-size font-style font-weight letter-spacing marker-end marker-mid marker-start opacity overflow
    paint-order stop-color stop-opacity stroke stroke-dasharray stroke-dashoffset stroke-linecap
    stroke-linejoin stroke-miterlimit stroke-opacity stroke-width text-anchor vector-effect visibility
    """.split()  # noqa: SIM905
)
GEOMETRY = set(
    """
    clipPathUnits cx cy d dx dy fx fy gradientTransform gradientUnits height markerHeight markerUnits
    markerWidth offset orient points preserveAspectRatio r refX refY rx ry spreadMethod transform viewBox
    width x x1 x2 y y1 y2
    """.split()  # noqa: SIM905
)
TAG_BINDINGS = {"data-tag", "data-motion", "data-level", "data-in-use"}
NUMBER_BINDINGS = {"data-decimals", "data-min", "data-max"}
NAME_BINDINGS = {"data-component", "data-symptom", "data-unit"}
THEME_CLASSES = {"pipe", "signal", "vessel", "instrument", "solid", "track", "label", "note", "value"}
"""Drawn in the console's own greys, light or dark."""

_PLAIN = re.compile(r"""[\w\s#%.,+\-'"()/]*""")
_FUNCTION = re.compile(r"([\w-]*)\s*\(")
_FUNCTIONS = {"hsl", "hsla", "matrix", "rgb", "rgba", "rotate", "scale", "skewX", "skewY", "translate"}
_REFERENCE = re.compile(r"""url\(\s*['"]?#([\w.\-]+)['"]?\s*\)""")
_CLASS_SELECTOR = re.compile(r"\.[\w-]+")


def is_plain(value: str) -> bool:
    """True for numbers, colours, keywords and transforms; false for anything that could fetch or run."""
    if not _PLAIN.fullmatch(value):
        return False
    calls = [part.rstrip()[-12:] + "(" for part in value.split("(")[:-1]]
    return all((call := _FUNCTION.search(text)) and call[1] in _FUNCTIONS for text in calls)


def referenced_id(value: str) -> str | None:
    """The id in `url(#id)`."""
    match = _REFERENCE.fullmatch(value)
    return match[1] if match else None


def declarations(style: str) -> dict[str, str]:
    """The painting properties in a `style` attribute or a CSS rule."""
    pairs = (part.partition(":") for part in style.split(";"))
    return {name.strip(): value.strip() for name, _, value in pairs if name.strip() in PAINT}


def class_styles(sheet: str) -> dict[str, dict[str, str]]:
    """The rules of a style sheet that select plain classes, which is how drawing programs write them."""
    styles: dict[str, dict[str, str]] = {}
    first, *commented = sheet.split("/*")
    for rule in "".join([first, *(part.partition("*/")[2] for part in commented)]).split("}"):
        selectors, _, body = rule.partition("{")
        found = declarations(body)
        for selector in map(str.strip, selectors.split(",")):
            if _CLASS_SELECTOR.fullmatch(selector):
                styles.setdefault(selector[1:], {}).update(found)
    return styles

"""Where a tag lies in a Modbus device."""

import re
from functools import lru_cache
from typing import NamedTuple

from ...core.tags import Tag
from ..datatypes import order_name, size_of, type_name
from ..plugin import TagError

COIL, DISCRETE, HOLDING, INPUT = 1, 2, 3, 4
"""Each table goes by the function code that reads it."""

TABLE_NAMES = {COIL: "coil", DISCRETE: "discrete", HOLDING: "holding", INPUT: "input"}
ADDRESSES = 65536
HALVES = ("high", "low")

Ranges = tuple[tuple[int, int], ...]
"""First and last addresses."""

_TABLES = {name: table for table, name in TABLE_NAMES.items()}
_TABLE_OF_DIGIT = {"0": COIL, "1": DISCRETE, "3": INPUT, "4": HOLDING}
_PART = r"(?:\.(\d\d?|high|low|hi|lo|h|l))?"
_NAMED = re.compile(rf"(coil|discrete|holding|input) *: *(\d{{1,9}}|0x[0-9a-f]{{1,8}}){_PART}", re.ASCII)
_NUMBERED = re.compile(rf"([0134])(\d{{4,5}}){_PART}", re.ASCII)
_SCALED = re.compile(r"([^*/]+)([*/]) *(10 *\^)?([^*/^(]+)(?:\((\w+)\))?")
_FORMS = "Write holding:N, input:N, coil:N or discrete:N, counted from 0, or 40001 style, counted from 1."


class Point(NamedTuple):
    table: int
    start: int
    size: int
    """In registers, or 1 in a table of bits."""
    kind: str
    order: str
    bit: int | None = None
    """Within a register; 0 is the least significant."""
    half: int | None = None
    """For one byte of a register: its place in HALVES."""
    width: int = 2
    """Bytes in each register."""
    scale: "Scale | None" = None

    def __str__(self) -> str:
        part = self.bit if self.half is None else HALVES[self.half]
        return f"{TABLE_NAMES[self.table]}:{self.start}{'' if part is None else f'.{part}'}{self.scale or ''}"


class Scale(NamedTuple):
    """Another register, by which a value is multiplied or divided."""

    point: Point
    divides: bool
    is_exponent: bool

    def __str__(self) -> str:
        return f"{'/' if self.divides else '*'}{'10^' if self.is_exponent else ''}{self.point}"


def holds_bits(table: int) -> bool:
    return table <= DISCRETE


def point_of(tag: Tag, wide: Ranges = ()) -> Point:
    """`wide` holds the registers of 32 bits."""
    return _scaled_point(tag.address, tag.type, tag.order, wide)


# Identical devices repeat their addresses.
@lru_cache(maxsize=16384)
def _scaled_point(address: str, kind: str, order: str, wide: Ranges) -> Point:
    order = order_name(order)
    if not (match := _SCALED.fullmatch(address.strip())):
        return _point(address, type_name(kind), order, wide)
    point = _point(match[1], type_name(kind), order, wide)
    scale = _point(match[4], type_name(match[5] or ""), order, wide)
    if "bool" in (point.kind, scale.kind):
        raise TagError("address", f"'{address}' scales with a single bit", "Name two registers.")
    if match[3] and not match[5]:
        scale = scale._replace(kind=scale.kind.removeprefix("u"))
    return point._replace(scale=Scale(scale, match[2] == "/", bool(match[3])))


def _point(address: str, kind: str, order: str, wide: Ranges) -> Point:
    table, start, part = _place(address)
    is_wide = not holds_bits(table) and any(first <= start <= last for first, last in wide)
    point = Point(table, start, 1, kind, order, width=4 if is_wide else 2)
    if holds_bits(table) or part.isdigit():
        point = _one_bit(point, address, part)
    elif part:
        point = _one_byte(point, address, part)
    else:
        point = _whole_registers(point, address)
    if start + point.size > ADDRESSES:
        raise TagError("address", f"'{address}' runs past the last address, {ADDRESSES - 1}", _FORMS)
    return point


def _one_bit(point: Point, address: str, part: str) -> Point:
    if part and (holds_bits(point.table) or int(part) >= 8 * point.width):
        remedy = f"Only registers have bits, from 0 to {8 * point.width - 1}."
        raise TagError("address", f"'{address}' has no bit {part}", remedy)
    if point.kind not in ("", "bool"):
        raise TagError("type", f"'{address}' is one bit, not {point.kind}", "Write bool, or leave it empty.")
    return point._replace(kind="bool", bit=int(part) if part else None)


def _one_byte(point: Point, address: str, part: str) -> Point:
    if point.width != 2:
        raise TagError("address", f"'{address}' is a register of 32 bits", "Read it whole, or by its bits.")
    if point.kind == "bool" or size_of(point.kind or "uint8") != 1:
        raise TagError("type", f"'{address}' is one byte, not {point.kind}", "Write uint8, int8 or bcd8.")
    return point._replace(kind=point.kind or "uint8", half=int(part.startswith("l")))


def _whole_registers(point: Point, address: str) -> Point:
    kind = point.kind or f"uint{8 * point.width}"
    if kind == "bool":
        remedy = f"Name its bit, as in {point}.0, or use the type uint16."
        raise TagError("type", f"'{address}' is a whole register, not a bool", remedy)
    size, rest = divmod(size_of(kind), point.width)
    if rest and point.width == 2:
        remedy = f"Name the byte: {point}.high or {point}.low."
        raise TagError("address", f"{kind} is only half of the register '{address}'", remedy)
    if rest:
        remedy = "Use a type such as int32 or float32, or correct the device's registers_32bit."
        raise TagError("type", f"'{address}' is a register of 32 bits, not {kind}", remedy)
    return point._replace(kind=kind, size=size)


def _place(address: str) -> tuple[int, int, str]:
    """The table, the address on the wire, and what follows the dot."""
    text = address.strip().casefold()
    if match := _NAMED.fullmatch(text):
        table, start = _TABLES[match[1]], int(match[2], 16 if "x" in match[2] else 10)
    elif (match := _NUMBERED.fullmatch(text)) and int(match[2]):
        table, start = _TABLE_OF_DIGIT[match[1]], int(match[2]) - 1
        if match[3] == "1":
            name = f"{TABLE_NAMES[table]}:{start}"
            message = f"'{address}' may be bit 10 with its last zero dropped by a spreadsheet"
            raise TagError("address", message, f"Write {name}.1 or {name}.10.")
    else:
        raise TagError("address", f"'{address}' is not a Modbus address", _FORMS)
    return table, start, match[3] or ""

"""Where a tag lies in a Modbus device."""

import re
from functools import lru_cache
from typing import NamedTuple

from ...core.tags import Tag
from ..datatypes import ORDERS, type_name
from ..plugin import TagError

COIL, DISCRETE, HOLDING, INPUT = 1, 2, 3, 4
"""Each table goes by the function code that reads it."""

TABLE_NAMES = {COIL: "coil", DISCRETE: "discrete", HOLDING: "holding", INPUT: "input"}
ADDRESSES = 65536

_TABLES = {name: table for table, name in TABLE_NAMES.items()}
_TABLE_OF_DIGIT = {"0": COIL, "1": DISCRETE, "3": INPUT, "4": HOLDING}
_NAMED = re.compile(r"(coil|discrete|holding|input) *: *(\d{1,9}|0x[0-9a-f]{1,8})(?:\.(\d\d?))?", re.ASCII)
_NUMBERED = re.compile(r"([0134])(\d{4,5})(?:\.(\d\d?))?", re.ASCII)
_REGISTERS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2}
_REGISTERS |= {"int64": 4, "uint64": 4, "float64": 4}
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

    def __str__(self) -> str:
        return f"{TABLE_NAMES[self.table]}:{self.start}{'' if self.bit is None else f'.{self.bit}'}"


def holds_bits(table: int) -> bool:
    return table <= DISCRETE


def point_of(tag: Tag) -> Point:
    return _point(tag.address, tag.type, tag.order)


# Identical devices repeat their addresses.
@lru_cache(maxsize=16384)
def _point(address: str, kind: str, order: str) -> Point:
    table, start, bit = _place(address)
    kind, order = type_name(kind), order.upper() or "ABCD"
    if order not in ORDERS:
        raise TagError("order", f"'{order}' is not a byte order", f"Use one of: {', '.join(ORDERS)}.")
    if bit is not None and (holds_bits(table) or bit > 15):
        raise TagError("address", f"'{address}' has no bit {bit}", "Only registers have bits, from 0 to 15.")
    if holds_bits(table) or bit is not None:
        if kind not in ("", "bool"):
            raise TagError("type", f"'{address}' is one bit, not {kind}", "Write bool, or leave it empty.")
        kind, size = "bool", 1
    elif kind == "bool":
        remedy = f"Name its bit, as in {TABLE_NAMES[table]}:{start}.0, or use the type uint16."
        raise TagError("type", f"'{address}' is a whole register, not a bool", remedy)
    else:
        kind = kind or "uint16"
        if kind not in _REGISTERS:
            raise TagError("type", f"Modbus has no {kind}", f"Use one of: {', '.join(_REGISTERS)}.")
        size = _REGISTERS[kind]
    if start + size > ADDRESSES:
        raise TagError("address", f"'{address}' runs past the last address, {ADDRESSES - 1}", _FORMS)
    return Point(table, start, size, kind, order, bit)


def _place(address: str) -> tuple[int, int, int | None]:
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
    return table, start, None if match[3] is None else int(match[3])

"""Where a tag lies in an S7 controller, from the notations of STEP 7 and TIA Portal."""

import re
from functools import lru_cache
from typing import NamedTuple

from ...core.tags import Tag
from ..datatypes import order_name, size_of, type_name
from ..plugin import TagError

INPUTS, OUTPUTS, MARKERS, DATA_BLOCK = 0x81, 0x82, 0x83, 0x84
"""Each area goes by its code in the protocol."""

STANDARD_ACCESS = (
    'An optimised block has no addresses: untick "Optimized block access" in its attributes and download it'
)

# English and German letters. The V memory of an S7-200 or LOGO! is data block 1.
_AREAS = {"I": INPUTS, "E": INPUTS, "Q": OUTPUTS, "A": OUTPUTS, "M": MARKERS, "V": DATA_BLOCK}
_LETTERS = {INPUTS: "I", OUTPUTS: "Q", MARKERS: "M"}
_SIZES = {"B": 1, "W": 2, "D": 4, "L": 8}
_DEFAULT_TYPES = {"": "bool", "X": "bool", "B": "uint8", "W": "int16"}
_OFFSET = r"(?P<start>\d{1,7})(?:\.(?P<bit>\d\d?))?"
_IN_BLOCK = re.compile(rf"DB(?P<block>\d{{1,5}})\.(?:DB(?P<size>[XBWDL]))?{_OFFSET}", re.ASCII)
_IN_AREA = re.compile(rf"(?P<area>[IEQAMV])(?P<size>[XBWDL])?{_OFFSET}", re.ASCII)
_PERIPHERAL_OR_TIMER = re.compile(r"P[IEQA][BWD]\d+|.*:P|[TCZ]\d+")
_LAST_BLOCK = 65535
_BYTES_IN_AN_AREA = 2**21


class Address(NamedTuple):
    area: int
    block: int
    """0 outside data blocks."""
    start: int
    kind: str
    order: str
    bit: int | None

    @property
    def size(self) -> int:
        return size_of(self.kind)

    def __str__(self) -> str:
        place = f"DB{self.block}.DB" if self.area == DATA_BLOCK else _LETTERS[self.area]
        if self.bit is not None:
            return f"{place}{'X' if self.block else ''}{self.start}.{self.bit}"
        letter = next((letter for letter, size in _SIZES.items() if size == self.size <= 4), "B")
        return f"{place}{letter}{self.start} as {self.kind}"


def address_of(tag: Tag) -> Address:
    return _address(tag.address, tag.type, tag.order)


@lru_cache(maxsize=16384)
def _address(address: str, kind: str, order: str) -> Address:
    text = "".join(address.upper().split()).removeprefix("P#").removeprefix("%")
    match = _IN_BLOCK.fullmatch(text) or _IN_AREA.fullmatch(text)
    if not match:
        raise _not_an_address(address, text)
    parts = match.groupdict("")
    area = _AREAS[parts["area"]] if "area" in parts else DATA_BLOCK
    block = int(parts.get("block", area == DATA_BLOCK))
    kind = type_name(kind) or _default_type(address, parts["size"], parts["bit"])
    _check_size(address, parts["size"], parts["bit"], kind)
    start = int(parts["start"])
    if start + size_of(kind) > _BYTES_IN_AN_AREA or (area == DATA_BLOCK and not 1 <= block <= _LAST_BLOCK):
        raise TagError("address", f"'{address}' is beyond any controller's memory", "Correct its numbers.")
    return Address(area, block, start, kind, order_name(order), int(parts["bit"]) if kind == "bool" else None)


def _not_an_address(address: str, text: str) -> TagError:
    if _PERIPHERAL_OR_TIMER.fullmatch(text):
        message = f"'{address}' is a timer, a counter or direct access to a module, which are not read"
        return TagError("address", message, "Let the program copy the value into a data block.")
    remedy = f"Write one such as DB1.DBD4, DB1.DBX0.3, IW64, Q0.1 or MW10, not a name. {STANDARD_ACCESS}."
    return TagError("address", f"'{address[:100]}' is not an S7 address", remedy)


def _default_type(address: str, letter: str, bit: str) -> str:
    # A bare offset such as DB1.4.0, as TIA Portal lists it, does not say what lies there.
    if letter in _DEFAULT_TYPES and (letter or (bit and not address.upper().lstrip("% ").startswith("DB"))):
        return _DEFAULT_TYPES[letter]
    remedy = "Give its type as the program declares it, such as REAL or DINT."
    raise TagError("type", f"'{address}' could hold several types", remedy)


def _check_size(address: str, letter: str, bit: str, kind: str) -> None:
    if letter in _SIZES and bit:
        raise TagError(
            "address", f"'{address}' names a bit of a number", "Write a bit as DB1.DBX0.3 or M0.3."
        )
    if kind == "bool" and letter not in _SIZES:
        if not bit or int(bit) > 7:
            raise TagError("address", f"'{address}' names no bit", "End it with a bit from .0 to .7.")
        return
    # STEP 7 has no letter for more than four bytes, so any is taken for those.
    fits = size_of(kind) in (_SIZES[letter], 6, 8) if letter in _SIZES else not int(bit or 0)
    if kind == "bool" or not fits:
        remedy = "A bit is BOOL, B has 8 bits, W has 16 and D has 32. Correct the address or the type."
        raise TagError("type", f"'{address}' is not the size of {kind}", remedy)

"""The `type` and `order` columns of tags.csv, and the bytes that each type stands for."""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from .encodings import ENCODINGS, Octets
from .plugin import TagError, WriteError

TYPES = (
    "bool",
    "int8",
    "uint8",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float16",
    "float32",
    "float64",
)
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")

# The names that PLC programming tools use.
_ALIASES = {
    "bit": "bool",
    "boolean": "bool",
    "sint": "int8",
    "usint": "uint8",
    "byte": "uint8",
    "int": "int16",
    "uint": "uint16",
    "word": "uint16",
    "dint": "int32",
    "udint": "uint32",
    "dword": "uint32",
    "lint": "int64",
    "ulint": "uint64",
    "lword": "uint64",
    "real": "float32",
    "float": "float32",
    "lreal": "float64",
    "double": "float64",
    "time": "int32",
    "bcd": "bcd16",
    "lbcd": "bcd32",
}


@lru_cache(maxsize=256)
def type_name(text: str) -> str:
    """One of TYPES or ENCODINGS, or empty for the protocol's default."""
    name = _ALIASES.get(text.casefold(), text.casefold())
    if name and name not in TYPES and name not in ENCODINGS:
        raise TagError("type", f"'{text}' is not a type", f"Use one of: {', '.join([*TYPES, *ENCODINGS])}.")
    return name


def order_name(text: str) -> str:
    """One of ORDERS."""
    order = text.upper() or "ABCD"
    if order not in ORDERS:
        raise TagError("order", f"'{order}' is not a byte order", f"Use one of: {', '.join(ORDERS)}.")
    return order


@cache
def byte_order(order: str, words: int) -> tuple[int, ...]:
    """Where each byte of a value lies on the wire, most significant first. It is its own inverse."""
    places = range(words) if order in ("ABCD", "BADC") else reversed(range(words))
    halves = (0, 1) if order in ("ABCD", "CDAB") else (1, 0)
    return tuple(2 * word + half for word in places for half in halves)


@cache
def size_of(kind: str) -> int:
    """In bytes."""
    return ENCODINGS[kind].size if kind in ENCODINGS else np.dtype(kind).itemsize


def from_bytes(octets: Octets, kind: str) -> NDArray[np.number]:
    """The numbers that lie one after another in `octets`, each with its most significant byte first."""
    if encoding := ENCODINGS.get(kind):
        return encoding.decode(octets.reshape(-1, encoding.size))
    return octets.view(_big_endian(kind))


def to_bytes(raw: float, kind: str, order: str = "ABCD") -> bytes:
    """As they go on the wire. Raises WriteError if `raw` does not fit."""
    data = _to_big_endian(raw, kind)
    return bytes(data[at] for at in byte_order(order, len(data) // 2)) or data


def _to_big_endian(raw: float, kind: str) -> bytes:
    if not (encoding := ENCODINGS.get(kind)):
        return np.array([fitted(raw, kind)], _big_endian(kind)).tobytes()
    try:
        return encoding.encode(round(raw), encoding.size)
    except (OverflowError, ValueError):
        raise WriteError(f"{raw:g} does not fit in {kind}") from None


@cache
def _big_endian(kind: str) -> np.dtype:
    return np.dtype(kind).newbyteorder(">")


def fitted(raw: float, kind: str) -> bool | int | float:
    """`raw` as the device's type holds it. What does not fit is refused, never wrapped or clamped."""
    if kind == "bool":
        if raw not in (0, 1):
            raise WriteError(f"{raw:g} is neither 0 nor 1")
        return bool(raw)
    if kind.startswith("float"):
        if math.isfinite(raw) and abs(raw) <= float(np.finfo(kind).max):
            return float(raw)
    elif math.isfinite(raw) and np.iinfo(kind).min <= round(raw) <= np.iinfo(kind).max:
        return round(raw)
    raise WriteError(f"{raw:g} does not fit in {kind}")

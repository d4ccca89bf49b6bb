"""The `type` and `order` columns of tags.csv."""

import math
from functools import lru_cache

import numpy as np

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
}


@lru_cache(maxsize=256)
def type_name(text: str) -> str:
    """One of TYPES, or empty for the protocol's default."""
    name = _ALIASES.get(text.casefold(), text.casefold())
    if name and name not in TYPES:
        raise TagError("type", f"'{text}' is not a type", f"Use one of: {', '.join(TYPES)}.")
    return name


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

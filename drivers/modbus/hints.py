"""Guesses why a value looks wrong: another byte order, or an address that is off by one. No I/O."""

import math
from collections.abc import Sequence

from ..datatypes import ORDERS
from .decoding import decode_one
from .points import TABLE_NAMES, Point

_SMALLEST, _LARGEST = 1e-4, 1e7
_LARGEST_COUNT = 2**16


def _plausible(value: float, kind: str) -> bool:
    if kind.startswith("float"):
        return math.isfinite(value) and _SMALLEST <= abs(value) <= _LARGEST
    return abs(value) < _LARGEST_COUNT


def looks_wrong(point: Point, data: bytes) -> bool:
    if len(data) == 2 or point.kind == "bool" or not data.strip(b"\0"):
        return False
    return not _plausible(decode_one(data, point.kind, point.order), point.kind)


def hint(point: Point, data: bytes | None, shifted: Sequence[tuple[int, bytes]]) -> str:
    """`data` is None if the tag was refused. `shifted` holds the readable neighbours, by their address."""
    table = TABLE_NAMES[point.table]
    if data is None:
        if not shifted:
            return ""
        return f"Off by one? {table}:{shifted[0][0]} can be read; {table}:N counts from 0"
    guesses = [
        f"order {order} gives {value:.6g}"
        for order in ORDERS
        if _plausible(value := decode_one(data, point.kind, order), point.kind)
    ]
    guesses += [
        f"{table}:{start} (off by one) gives {value:.6g}"
        for start, other in shifted
        if other.strip(b"\0") and _plausible(value := decode_one(other, point.kind, point.order), point.kind)
    ]
    return f"Looks implausible: {'; '.join(guesses)}" if guesses else ""

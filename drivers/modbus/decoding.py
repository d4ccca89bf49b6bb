"""Between the bytes of replies and raw numbers. No I/O."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Floats
from ..datatypes import byte_order, from_bytes, size_of
from .planner import Block
from .points import Point, holds_bits

_LARGEST_EXPONENT = 10
"""As in SunSpec, whose 0x8000 means that there is no scale."""


def decode_one(data: bytes, kind: str, order: str) -> float:
    ordered = np.frombuffer(data, np.uint8).take(byte_order(order, len(data) // 2))
    return float(from_bytes(ordered, kind)[0])


class Decoder:
    """Decodes all of a device's tags from its joined replies, with a few array operations for each type."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._keys = np.array([_key(point.table, point.start, point.start + point.size) for point in points])
        self._starts = np.array([point.start for point in points])
        self._in_bit_table = np.array([holds_bits(point.table) for point in points])
        groups: dict[tuple[str, str, int | None], list[int]] = {}
        for place, point in enumerate(points):
            order = "" if point.kind == "bool" else point.order
            groups.setdefault((point.kind, order, point.half), []).append(place)
        bools = groups.pop(("bool", "", None), [])
        self._bools = np.array(bools, dtype=np.intp)
        self._register_bits = np.array([_bit_on_the_wire(points[place]) for place in bools], dtype=np.intp)
        self._groups = [
            (np.array(places), key[0], np.array(_bytes_of(*key))) for key, places in groups.items()
        ]
        self.block_of: NDArray[np.intp] = np.zeros(0, dtype=np.intp)
        """For each tag, the number of the block that reads it."""

    def arrange(self, blocks: Sequence[Block]) -> None:
        """Expect the replies to `blocks`, in that order. They must hold every tag."""
        keys = np.array([_key(block.table, *span) for block in blocks for span in block.spans])
        owners = np.repeat(np.arange(len(blocks)), [len(block.spans) for block in blocks])
        by_key = np.argsort(keys)
        self.block_of = owners[by_key[np.searchsorted(keys, self._keys, sorter=by_key)]]
        first_byte = np.cumsum([0] + [block.size for block in blocks])[self.block_of]
        within = self._starts - np.array([block.start for block in blocks])[self.block_of]
        offsets = first_byte + np.array([block.width for block in blocks])[self.block_of] * within
        self._gathers = [
            _as_slice((offsets[places, None] + order).ravel()) for places, _, order in self._groups
        ]
        bits = np.where(self._in_bit_table, 8 * first_byte + within, 8 * offsets)[self._bools]
        self._bit_bytes, self._bit_shifts = np.divmod(bits + self._register_bits, 8)

    def decode(self, data: bytes) -> Floats:
        octets = np.frombuffer(data, dtype=np.uint8)
        raw = np.empty(len(self._keys))
        # Widening a signalling NaN would otherwise warn.
        with np.errstate(invalid="ignore"):
            for (places, kind, _), gather in zip(self._groups, self._gathers, strict=True):
                own = octets[gather] if isinstance(gather, slice) else octets.take(gather)
                raw[places if len(places) < len(raw) else ...] = from_bytes(own, kind)
        if self._bools.size:
            raw[self._bools] = (octets.take(self._bit_bytes) >> self._bit_shifts) & 1
        return raw


class Scales:
    """The scales that a device holds in registers of their own. These are read like further tags."""

    def __init__(self, points: Sequence[Point]) -> None:
        scales = {place: point.scale for place, point in enumerate(points) if point.scale}
        self.points = [scale.point for scale in scales.values()]
        self.places = np.array(list(scales), dtype=np.intp)
        """The tag that each of `points` belongs to."""
        self._tag_count = len(points)
        self._divides = np.array([scale.divides for scale in scales.values()])
        self._is_exponent = np.array([scale.is_exponent for scale in scales.values()])

    def factors(self, held: Floats) -> Floats:
        """One for each tag, from the values of `points`. NaN where the device holds no usable scale."""
        exponents = np.where(abs(held) <= _LARGEST_EXPONENT, held, np.nan)
        numbers = np.where(np.isfinite(held) & (held != 0), held, np.nan)
        own = np.where(self._is_exponent, 10.0**exponents, numbers)
        factors = np.ones(self._tag_count)
        factors[self.places] = np.where(self._divides, 1 / own, own)
        return factors


def _as_slice(places: NDArray[np.intp]) -> NDArray[np.intp] | slice:
    """Values that already lie side by side in the right order need no copying."""
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places


def _key(table: int, start: int, end: int) -> int:
    return table << 40 | start << 20 | end


def _bytes_of(kind: str, order: str, half: int | None) -> tuple[int, ...]:
    return byte_order(order, size_of(kind) // 2) if half is None else (byte_order(order, 1)[half],)


def _bit_on_the_wire(point: Point) -> int:
    """Counted from the least significant bit of the register's first byte."""
    if point.bit is None:
        return 0
    return 8 * byte_order(point.order, point.width // 2)[-1 - point.bit // 8] + point.bit % 8

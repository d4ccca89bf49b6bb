"""A Read request that is encoded once, and its replies decoded as arrays. No I/O.

The library makes several objects for each node of each reply, which would hold up the control scan.
"""

import math
import operator
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from numpy.typing import NDArray

from ...core.scans import Floats
from ..plugin import LinkInterrupted

NUMBER_TYPES = {
    1: "bool",
    2: "int8",
    3: "uint8",
    4: "int16",
    5: "uint16",
    6: "int32",
    7: "uint32",
    8: "int64",
    9: "uint64",
    10: "float32",
    11: "float64",
}
"""By OPC UA's number for each built-in type."""

NOT_A_NUMBER = StatusCodes.BadTypeMismatch
NO_ELEMENT = StatusCodes.BadIndexRangeNoData

_DTYPES = {
    number: np.dtype(name if name != "bool" else "u1").newbyteorder("<")
    for number, name in NUMBER_TYPES.items()
}
_SIZES = {0: 0} | {number: dtype.itemsize for number, dtype in _DTYPES.items()}
_HAS_VALUE, _HAS_STATUS, _HAS_SOURCE_TIME = 1, 2, 4
_IS_ARRAY, _HAS_DIMENSIONS, _TYPE_BITS = 0x80, 0x40, 0x3F
_BYTE, _BYTE_STRING = 3, 15
_NOTHING_THERE = -1
_SIZE_AFTER_VALUE = [
    sum(size for bit, size in ((2, 4), (4, 8), (8, 8), (16, 2), (32, 2)) if mask & bit) for mask in range(256)
]
_TICKS_IN_A_SECOND = 1e7
_SECONDS_FROM_1601_TO_1970 = 11_644_473_600


Pick = tuple[int, ...]


class PlcdiagEncoded(bytes):
    """Bytes that go into a request as they are. The library finds a field's packer by its type's name."""

    pack = staticmethod(bytes)


setattr(ua_binary.Primitives, PlcdiagEncoded.__name__, PlcdiagEncoded)


@dataclass
class EncodedRead:
    TypeId: ua.NodeId = field(default_factory=lambda: ua.ReadRequest().TypeId)
    RequestHeader: ua.RequestHeader = field(default_factory=ua.RequestHeader)
    Parameters: PlcdiagEncoded = field(default_factory=PlcdiagEncoded)


class Samples(NamedTuple):
    raw: Floats
    status: NDArray[np.uint32]
    source_time: Floats
    """NaN where the server gave none."""


def encode_node(node: ua.NodeId, index_range: str | None = None) -> bytes:
    return bytes(ua_binary.nodeid_to_binary(node)) + _after_node_id(index_range)


@lru_cache(maxsize=1024)
def _after_node_id(index_range: str | None) -> bytes:
    wanted = ua.ReadValueId(ua.NodeId(), AttributeIds.Value, index_range)  # pyright: ignore[reportArgumentType]
    return ua_binary.struct_to_binary(wanted)[2:]


class Batch:
    def __init__(self, places: Sequence[int], encoded: Sequence[bytes], picks: Sequence[Pick] = ()) -> None:
        """`picks` says for each node which element to take, if it is an array."""
        self.places = np.array(places, dtype=np.intp)
        self._encoded = encoded
        self._picks = picks or [()] * len(encoded)
        head = struct.pack("<dii", 0, ua.TimestampsToReturn.Source, len(encoded))
        self.request = EncodedRead(Parameters=PlcdiagEncoded(head + b"".join(encoded)))
        self._layout: _Layout | None = None

    def halves(self) -> list["Batch"]:
        cut = len(self.places) // 2
        places = self.places.tolist()
        halves = (slice(cut), slice(cut, None))
        return [Batch(places[half], self._encoded[half], self._picks[half]) for half in halves]

    def decode(self, reply: Buffer) -> Samples:
        ua_binary.nodeid_from_binary(reply)
        ua_binary.struct_from_binary(ua.ResponseHeader, reply).ServiceResult.check()
        count = ua_binary.Primitives.Int32.unpack(reply)
        if count != len(self.places):
            raise LinkInterrupted(f"the server gave {count} results for {len(self.places)} nodes")
        return self.decode_values(bytes(reply.read(len(reply))))

    def decode_values(self, data: bytes) -> Samples:
        octets = np.frombuffer(data, dtype=np.uint8)
        if self._layout is None or not self._layout.fits(octets):
            try:
                self._layout = _Layout(data, self._picks)
            except Exception as error:
                raise LinkInterrupted("the server's reply is cut off or damaged") from error
        return self._layout.samples(octets)


class _Layout:
    """Where each DataValue's parts lie. It holds for as long as the bytes that give their shapes repeat."""

    def __init__(self, data: bytes, picks: Sequence[Pick]) -> None:
        self._reusable = True
        self._lengths_at: list[int] = []
        rows = []
        at = 0
        for pick in picks:
            start, kind, number_at = at, 0, 0
            at += 1
            if data[start] & _HAS_VALUE:
                kind, number_at = data[at], at + 1
                if kind in _SIZES:
                    at += 1 + _SIZES[kind]
                    kind = _NOTHING_THERE if pick else kind
                else:
                    kind, number_at, at = self._other_value(data, at, pick)
            rows.append((start, kind, number_at, at))
            at += _SIZE_AFTER_VALUE[data[start]]
        if at > len(data):
            raise ValueError("cut off")
        self._size = at
        self._index(np.frombuffer(data, dtype=np.uint8), *np.array(rows).T)

    def _other_value(self, data: bytes, at: int, pick: Pick) -> tuple[int, int, int]:
        """For a value that is no single number: the picked element's type and place, and the value's end."""
        mask = _BYTE | _IS_ARRAY if data[at] == _BYTE_STRING else data[at]
        kind = mask & _TYPE_BITS
        if not (mask & _IS_ARRAY and kind in _DTYPES):
            rest = Buffer(data, at)
            ua_binary.variant_from_binary(rest)
            self._reusable = False
            return 0, 0, rest.cur_pos
        count, first = self._length(data, at + 1), at + 5
        end, shape = first + count * _SIZES[kind], [count]
        if mask & _HAS_DIMENSIONS:
            rank = self._length(data, end)
            shape = [self._length(data, end + 4 * (1 + axis)) for axis in range(rank)] or shape
            end += 4 * (1 + rank)
        if not pick:
            return 0, 0, end
        if len(pick) != len(shape) or math.prod(shape) != count or any(map(operator.ge, pick, shape)):
            return _NOTHING_THERE, 0, end
        return kind, first + int(np.ravel_multi_index(pick, shape)) * _SIZES[kind], end

    def _length(self, data: bytes, at: int) -> int:
        self._lengths_at += range(at, at + 4)
        return max(struct.unpack_from("<i", data, at)[0], 0)

    def _index(
        self, octets: NDArray[np.uint8], starts: NDArray, types: NDArray, numbers_at: NDArray, tails: NDArray
    ) -> None:
        masks = octets[starts]
        lengths_at = np.array(self._lengths_at, dtype=np.intp)
        self._shape_at = np.concatenate([starts, starts[masks & _HAS_VALUE > 0] + 1, lengths_at])
        self._shape = octets[self._shape_at].tobytes()
        self._numbers = [
            (kind, *_gather(types == kind, numbers_at, _SIZES[kind]))
            for kind in set(types.tolist()) & _DTYPES.keys()
        ]
        self._not_numbers = np.flatnonzero(types <= 0)
        self._why_not = np.where(types[self._not_numbers] == 0, NOT_A_NUMBER, NO_ELEMENT)
        has_status = masks & _HAS_STATUS > 0
        self._statuses = _gather(has_status, tails, 4)
        self._times = _gather(masks & _HAS_SOURCE_TIME > 0, tails + 4 * has_status, 8)
        self._count = len(starts)

    def fits(self, octets: NDArray[np.uint8]) -> bool:
        return (
            self._reusable
            and len(octets) >= self._size
            and octets.take(self._shape_at).tobytes() == self._shape
        )

    def samples(self, octets: NDArray[np.uint8]) -> Samples:
        raw = np.full(self._count, np.nan)
        with np.errstate(invalid="ignore"):
            for kind, which, gather in self._numbers:
                numbers = octets.take(gather).view(_DTYPES[kind])
                raw[which] = numbers != 0 if NUMBER_TYPES[kind] == "bool" else numbers
        status = np.zeros(self._count, dtype=np.uint32)
        status[self._statuses[0]] = octets.take(self._statuses[1]).view("<u4")
        said = status[self._not_numbers]
        status[self._not_numbers] = np.where(said >> 31, said, self._why_not)
        times = np.full(self._count, np.nan)
        ticks = octets.take(self._times[1]).view("<i8")
        times[self._times[0]] = np.where(
            ticks > 0, ticks / _TICKS_IN_A_SECOND - _SECONDS_FROM_1601_TO_1970, np.nan
        )
        return Samples(raw, status, times)


def _gather(chosen: NDArray[np.bool_], offsets: NDArray, size: int) -> tuple[NDArray, NDArray]:
    which = np.flatnonzero(chosen)
    return which, (offsets[which, None] + np.arange(size)).ravel().astype(np.int32)

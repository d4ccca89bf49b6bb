"""A Read request that is encoded once, and its replies decoded as arrays. No I/O.

The library makes several objects for each node of each reply, which would hold up the control scan.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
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

_DTYPES = {
    number: np.dtype(name if name != "bool" else "u1").newbyteorder("<")
    for number, name in NUMBER_TYPES.items()
}
_SIZES = {0: 0} | {number: dtype.itemsize for number, dtype in _DTYPES.items()}
_HAS_VALUE, _HAS_STATUS, _HAS_SOURCE_TIME = 1, 2, 4
_SIZE_AFTER_VALUE = [
    sum(size for bit, size in ((2, 4), (4, 8), (8, 8), (16, 2), (32, 2)) if mask & bit) for mask in range(256)
]
_TICKS_IN_A_SECOND = 1e7
_SECONDS_FROM_1601_TO_1970 = 11_644_473_600
_VALUE_ATTRIBUTE = ua_binary.struct_to_binary(ua.ReadValueId(ua.NodeId(), AttributeIds.Value))[2:]  # pyright: ignore[reportArgumentType]
"""All of a ReadValueId that follows its node id."""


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


def encode_node(node: ua.NodeId) -> bytes:
    return bytes(ua_binary.nodeid_to_binary(node)) + _VALUE_ATTRIBUTE


class Batch:
    def __init__(self, places: Sequence[int], encoded: Sequence[bytes]) -> None:
        self.places = np.array(places, dtype=np.intp)
        self._encoded = encoded
        head = struct.pack("<dii", 0, ua.TimestampsToReturn.Source, len(encoded))
        self.request = EncodedRead(Parameters=PlcdiagEncoded(head + b"".join(encoded)))
        self._layout: _Layout | None = None

    def halves(self) -> list["Batch"]:
        cut = len(self.places) // 2
        places = self.places.tolist()
        return [Batch(places[:cut], self._encoded[:cut]), Batch(places[cut:], self._encoded[cut:])]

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
                self._layout = _Layout(data, len(self.places))
            except Exception as error:
                raise LinkInterrupted("the server's reply is cut off or damaged") from error
        return self._layout.samples(octets)


class _Layout:
    """Where each DataValue's parts lie. It holds for as long as the bytes that give their shapes repeat."""

    def __init__(self, data: bytes, count: int) -> None:
        self._reusable = True
        starts, types, tails = [], [], []
        at = 0
        for _ in range(count):
            starts.append(at)
            mask, kind = data[at], 0
            at += 1
            if mask & _HAS_VALUE:
                kind = data[at]
                if kind in _SIZES:
                    at += 1 + _SIZES[kind]
                else:
                    rest = Buffer(data, at)
                    ua_binary.variant_from_binary(rest)
                    at, self._reusable = rest.cur_pos, False
            types.append(kind)
            tails.append(at)
            at += _SIZE_AFTER_VALUE[mask]
        if at > len(data):
            raise ValueError("cut off")
        self._size = at
        self._index(np.frombuffer(data, dtype=np.uint8), np.array(starts), np.array(types), np.array(tails))

    def _index(self, octets: NDArray[np.uint8], starts: NDArray, types: NDArray, tails: NDArray) -> None:
        masks = octets[starts]
        self._shape_at = np.concatenate([starts, starts[masks & _HAS_VALUE > 0] + 1])
        self._shape = octets[self._shape_at].tobytes()
        self._numbers = [
            (kind, *_gather(types == kind, starts + 2, _SIZES[kind]))
            for kind in set(types.tolist()) & _DTYPES.keys()
        ]
        self._not_numbers = np.flatnonzero((types == 0) | (types > max(_DTYPES)))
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
        status[self._not_numbers[status[self._not_numbers] >> 31 == 0]] = NOT_A_NUMBER
        times = np.full(self._count, np.nan)
        ticks = octets.take(self._times[1]).view("<i8")
        times[self._times[0]] = np.where(
            ticks > 0, ticks / _TICKS_IN_A_SECOND - _SECONDS_FROM_1601_TO_1970, np.nan
        )
        return Samples(raw, status, times)


def _gather(chosen: NDArray[np.bool_], offsets: NDArray, size: int) -> tuple[NDArray, NDArray]:
    which = np.flatnonzero(chosen)
    return which, (offsets[which, None] + np.arange(size)).ravel().astype(np.int32)

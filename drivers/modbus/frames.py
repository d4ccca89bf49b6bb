"""Requests, and strict recognition of their replies. No I/O.

pymodbus's client is not used: it passes short and late replies as good, and unpacks register by register.
"""

import struct
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from ..datatypes import fitted
from ..plugin import LinkInterrupted
from .decoding import byte_order, encode_one
from .points import COIL, Point, holds_bits

Reply = bytes | int
"""The data, or an exception code."""

EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledge",
    6: "device busy",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "gateway target failed to respond",
}
_WRITE_COIL, _WRITE_REGISTER, _WRITE_COILS, _WRITE_REGISTERS, _MASK_REGISTER = 5, 6, 15, 16, 22
_MBAP = struct.Struct(">HHHB")
_LONGEST_PDU = 253
_MOST_NOISE = 4096


class Request(NamedTuple):
    pdu: bytes
    head: bytes
    """How the right reply begins."""
    size: int
    """Bytes of data after `head`."""


def explain(code: int) -> str:
    return f"the device answered with exception {code} ({EXCEPTIONS.get(code, 'unknown')})"


def read_request(table: int, start: int, count: int) -> Request:
    size = (count + 7) // 8 if holds_bits(table) else 2 * count
    return Request(struct.pack(">BHH", table, start, count), bytes([table, size]), size)


def write_request(point: Point, raw: float, *, multiple: bool) -> Request:
    if point.bit is not None:
        # The device changes the one bit itself: reading and writing back could undo the PLC's own changes.
        mask = 1 << (point.bit + 8 * byte_order(point.order, 1)[0]) % 16
        pdu = struct.pack(">BHHH", _MASK_REGISTER, point.start, mask ^ 0xFFFF, mask * fitted(raw, "bool"))
        return Request(pdu, pdu, 0)
    if point.table == COIL and multiple:
        pdu = struct.pack(">BHHBB", _WRITE_COILS, point.start, 1, 1, fitted(raw, "bool"))
    elif point.table == COIL:
        pdu = struct.pack(">BHH", _WRITE_COIL, point.start, 0xFF00 * fitted(raw, "bool"))
    else:
        data = encode_one(raw, point.kind, point.order)
        if multiple or point.size > 1:
            pdu = struct.pack(">BHHB", _WRITE_REGISTERS, point.start, point.size, len(data)) + data
        else:
            pdu = struct.pack(">BH", _WRITE_REGISTER, point.start) + data
    return Request(pdu, pdu[:5], 0)


def marker_request(upcoming: Request, lost: Request) -> Request:
    """A small read whose reply cannot be taken for that of `upcoming` or of `lost`."""
    table, start = upcoming.pdu[0], int.from_bytes(upcoming.pdu[1:3])
    counts = (1, 9, 17) if holds_bits(table) else (1, 2, 3)
    markers = (read_request(table, start, count) for count in counts)
    return next(marker for marker in markers if marker.head not in (upcoming.head, lost.head))


class TcpFraming:
    numbered = True

    def __init__(self) -> None:
        self._transaction = 0

    def frame(self, unit: int, request: Request) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        return _MBAP.pack(self._transaction, 0, len(request.pdu) + 1, unit) + request.pdu

    def take(self, received: bytearray, unit: int, request: Request | None) -> Reply | None:
        """Remove whole frames from `received`, and return the awaited reply if it is among them."""
        while len(received) >= _MBAP.size:
            transaction, protocol, length, sender = _MBAP.unpack_from(received)
            if protocol or not 3 <= length <= _LONGEST_PDU + 1:
                raise LinkInterrupted("the reply is not Modbus TCP; check the protocol and the port")
            if len(received) < 6 + length:
                break
            pdu = bytes(received[7 : 6 + length])
            del received[: 6 + length]
            if request is None or transaction != self._transaction:
                continue
            # 0 and 255 mean "the device itself", which may answer under its own number.
            if sender != unit and unit not in (0, 255):
                raise LinkInterrupted(f"unit {sender} answered a request for unit {unit}")
            if len(pdu) == len(request.head) + request.size and pdu.startswith(request.head):
                return pdu[len(request.head) :]
            if len(pdu) == 2 and pdu[0] == request.pdu[0] | 0x80:
                return pdu[1]
            if request.size and pdu[0] == request.pdu[0] and len(pdu) < 2 + request.size:
                raise LinkInterrupted("the reply is shorter than asked for; try a lower max_registers")
            raise LinkInterrupted("the reply does not match the request")
        return None


class RtuFraming:
    numbered = False

    def __init__(self, *, local_echo: bool = False) -> None:
        self._local_echo = local_echo
        self._echo = b""

    def frame(self, unit: int, request: Request) -> bytes:
        body = bytes([unit]) + request.pdu
        frame = body + FramerRTU.compute_CRC(body).to_bytes(2)
        self._echo = frame if self._local_echo else b""
        return frame

    def take(self, received: bytearray, unit: int, request: Request | None) -> Reply | None:
        """Look for the awaited reply, past noise and past the late replies to other requests."""
        if request is None:
            received.clear()
            return None
        if len(received) > _MOST_NOISE:
            raise LinkInterrupted("the line carries only noise")
        if self._echo:
            if (at := received.find(self._echo)) < 0:
                return None
            del received[: at + len(self._echo)]
            self._echo = b""
        head = bytes([unit]) + request.head
        data_at = received.find(head)
        refusal_at = received.find(bytes([unit, request.pdu[0] | 0x80]), 0, data_at if data_at >= 0 else None)
        if refusal_at >= 0 and _intact(received[refusal_at : refusal_at + 5], 5):
            return received[refusal_at + 2]
        length = len(head) + request.size + 2
        if data_at < 0 or len(received) < data_at + length:
            return None
        frame = received[data_at : data_at + length]
        if not _intact(frame, length):
            raise LinkInterrupted("the reply is damaged (wrong CRC)")
        return bytes(frame[len(head) : -2])


def _intact(frame: bytearray, length: int) -> bool:
    return len(frame) == length and FramerRTU.check_CRC(bytes(frame[:-2]), int.from_bytes(frame[-2:]))

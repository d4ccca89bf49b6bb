"""Requests, built with pymodbus's classes, and what their replies mean. No I/O."""

import struct
from typing import NamedTuple

from pymodbus.framer import FramerBase
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from ..datatypes import byte_order, fitted, to_bytes
from .planner import Block
from .points import COIL, DISCRETE, HOLDING, INPUT, Point, holds_bits

Reply = bytes | int
"""The data, or an exception code, or one of the codes below."""

TOO_SHORT, TOO_LONG, TWICE_AS_LONG, UNANSWERED = range(256, 260)
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS = 1, 2
MASK_WRITE = register_message.MaskWriteRegisterRequest.function_code

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledge: still busy",
    6: "device busy",
    7: "negative acknowledge",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "gateway target failed to respond",
}
_MISFITS = {
    TOO_SHORT: "the reply is shorter than asked for; try a lower max_registers, or check registers_32bit",
    TOO_LONG: "the reply is longer than asked for; check the tag's address and type",
    TWICE_AS_LONG: "the reply has 32 bits for each register, as in Enron Modbus; "
    'name such registers in the device\'s registers_32bit, such as ["7001-7999"]',
}
_READS = {
    COIL: bit_message.ReadCoilsRequest,
    DISCRETE: bit_message.ReadDiscreteInputsRequest,
    HOLDING: register_message.ReadHoldingRegistersRequest,
    INPUT: register_message.ReadInputRegistersRequest,
}
_UNFRAMED = FramerBase(DecodePDU(is_server=False))


class Request(NamedTuple):
    pdu: bytes
    head: bytes
    """How the right reply begins."""
    size: int
    """Bytes of data after `head`."""


class _WriteWideRegistersRequest(register_message.WriteMultipleRegistersRequest):
    """Counts registers of 32 bits."""

    def x_encode(self) -> bytes:
        words = len(self.registers)
        return struct.pack(f">HHB{words}H", self.address, words // 2, 2 * words, *self.registers)


def explain(code: int) -> str:
    known = _MISFITS.get(code)
    return known or f"the device answered with exception {code} ({_EXCEPTIONS.get(code, 'unknown')})"


def read_request(block: Block) -> Request:
    pdu = _UNFRAMED.buildFrame(_READS[block.table](address=block.start, count=block.count))
    return Request(pdu, bytes([block.table, block.size]), block.size)


def write_request(point: Point, raw: float, *, multiple: bool) -> Request:
    pdu = _UNFRAMED.buildFrame(_write(point, raw, multiple))
    return Request(pdu, pdu if pdu[0] == MASK_WRITE else pdu[:5], 0)


def _write(point: Point, raw: float, multiple: bool) -> ModbusPDU:
    if point.table == COIL:
        kind = bit_message.WriteMultipleCoilsRequest if multiple else bit_message.WriteSingleCoilRequest
        return kind(address=point.start, bits=[bool(fitted(raw, "bool"))])
    if point.bit is not None or point.half is not None:
        return _write_part(point, raw)
    data = to_bytes(raw, point.kind, point.order)
    words = struct.unpack(f">{len(data) // 2}H", data)
    if point.width == 4:
        return _WriteWideRegistersRequest(address=point.start, registers=words)
    if multiple or point.size > 1:
        return register_message.WriteMultipleRegistersRequest(address=point.start, registers=words)
    return register_message.WriteSingleRegisterRequest(address=point.start, registers=words)


def _write_part(point: Point, raw: float) -> ModbusPDU:
    """The device changes the bits itself: reading and writing back could undo the PLC's own changes."""
    if point.bit is None:
        lowest, ones, value = 0 if point.half else 8, 0xFF, to_bytes(raw, point.kind)[0]
    else:
        lowest, ones, value = point.bit, 1, int(fitted(raw, "bool"))
    shift = (lowest + 8 * byte_order(point.order, 1)[0]) % 16
    return register_message.MaskWriteRegisterRequest(point.start, ones << shift ^ 0xFFFF, value << shift)


def write_advice(request: Request, *, multiple: bool) -> str:
    """For a device that seems to lack the request's function."""
    function = request.pdu[0]
    if function == MASK_WRITE:
        return "part of a register is written with function 22, which many devices lack; use coils instead"
    if function in (5, 6):
        return f"if the device lacks function {function}, set write_multiple = true"
    return f"if the device lacks function {function}, " + (
        "remove write_multiple" if multiple else "use a 16-bit tag"
    )


def exact_reply(request: Request, pdu: bytes) -> Reply | None:
    """None unless `pdu` is just what the standard prescribes for `request`."""
    if len(pdu) == len(request.head) + request.size and pdu.startswith(request.head):
        return pdu[len(request.head) :]
    if len(pdu) == 2 and pdu[0] == request.pdu[0] | 0x80:
        return pdu[1]
    return None


def irregular_reply(request: Request, pdu: bytes) -> Reply | None:
    """The meaning of a reply that departs from the standard. Safe only if it surely answers `request`."""
    function, declared, data = pdu[0], pdu[1], pdu[2:]
    if function & 0x80:
        return declared
    if function != request.pdu[0]:
        return None
    if not request.size:
        return b"" if pdu.startswith(request.head) else None
    if len(data) < request.size or 0 < declared < request.size:
        return TOO_SHORT
    padded_bits = holds_bits(function) and declared > request.size
    miscounted = len(data) == request.size and declared in (0, request.size + 1)
    # Three bytes for a single register may be a number of another form.
    one_byte_more = declared == len(data) == request.size + 1 > 3
    if declared == request.size or padded_bits or miscounted or one_byte_more:
        return data[: request.size]
    return TWICE_AS_LONG if len(data) == 2 * request.size else TOO_LONG

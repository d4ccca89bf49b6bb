"""Frames requests and picks out their replies, with pymodbus's framers. No I/O.

The framers say where a frame ends and whether it is intact. Whether it is the awaited one is decided here,
since pymodbus's client passes short, late and echoed frames as good.
"""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from ..plugin import LinkInterrupted
from .messages import Reply, Request, exact_reply, explain, irregular_reply

_RESPONSES = DecodePDU(is_server=False)
_MBAP_BYTES = 7
_SHORTEST_TCP_REPLY = _MBAP_BYTES + 2
_LONGEST_TCP_LENGTH = 254
_THE_DEVICE_ITSELF = (0, 255)
_RTU_EXCEPTION_BYTES = 5
_MOST_NOISE = 4096
_NOT_MODBUS_TCP = "the reply is not Modbus TCP; check the port, or try the protocol modbus-rtu-tcp"


class Unit(NamedTuple):
    number: int
    replies_as: int


class Framing(ABC):
    """The frames of one link. `frame` begins an exchange, and `take` is given the bytes as they come."""

    numbered = False
    """True if a reply names its request, so that a late one can never pass for another."""
    survives_damage = True
    """False if the start of the next frame cannot be found after a damaged one."""
    characters_in_a_byte = 1

    def __init__(self, framer: FramerBase) -> None:
        self._framer = framer
        self._passed_over = ""

    @abstractmethod
    def connected(self) -> None:
        """Forget what held only for the last connection."""

    @abstractmethod
    def frame(self, unit: Unit, request: Request) -> bytes: ...

    @abstractmethod
    def take(self, received: bytearray, unit: Unit, request: Request | None) -> Reply | None:
        """The awaited reply, once it is whole. Removes from `received` what it has dealt with."""

    def frame_again(self, unit: Unit, request: Request) -> bytes:
        """The same request once more, so that the reply to either copy is taken."""
        return self.frame(unit, request)

    def heard_instead(self, received: bytearray, unit: Unit, request: Request) -> str:
        """What came in place of the awaited reply, and the setting to try. Empty if nothing came."""
        if self._passed_over or not received:
            return self._passed_over
        return f"{len(received)} bytes came that are not a whole reply; check the protocol and line settings"

    def _pass_over(self, sender: int, pdu: bytes, unit: Unit, request: Request) -> None:
        if sender != unit.replies_as:
            self._passed_over = _other_unit(sender, unit)
        elif len(pdu) >= 2 and isinstance(code := irregular_reply(request, pdu), int):
            self._passed_over = explain(code)
        else:
            self._passed_over = "a reply came that does not match the request"


def _other_unit(sender: int, unit: Unit) -> str:
    return (
        f"unit {sender} answered a request for unit {unit.number}; "
        f"if that is the right device, set reply_unit = {sender}"
    )


class TcpFraming(Framing):
    """The frames of Modbus TCP and UDP."""

    survives_damage = False

    def __init__(self, *, check_transaction_id: bool = True) -> None:
        super().__init__(FramerSocket(_RESPONSES))
        self.numbered = self._checks = check_transaction_id
        self._transaction = 0
        self._unanswered: deque[int] = deque(maxlen=256)

    def connected(self) -> None:
        """The numbers run on, since a gateway may hand a late reply to the next connection."""

    def frame(self, unit: Unit, request: Request) -> bytes:
        self._passed_over = ""
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._unanswered.append(self._transaction)
        return self.frame_again(unit, request)

    def frame_again(self, unit: Unit, request: Request) -> bytes:
        return self._framer.encode(request.pdu, unit.number, self._transaction)

    def take(self, received: bytearray, unit: Unit, request: Request | None) -> Reply | None:
        while len(received) >= _SHORTEST_TCP_REPLY:
            used, sender, transaction, pdu = self._first_frame(bytes(received), request)
            if not used:
                break
            del received[:used]
            if request and (reply := self._match(sender, transaction, pdu, unit, request)) is not None:
                self._unanswered.pop()
                if len(received) < _MBAP_BYTES:
                    received.clear()  # Some gateways leave the serial line's CRC on.
                return reply
        return None

    def _first_frame(self, data: bytes, request: Request | None) -> tuple[int, int, int, bytes]:
        if data[2] or data[3]:
            raise LinkInterrupted(_NOT_MODBUS_TCP)
        found = self._framer.decode(data)
        if found[0] == len(data) and len(found[3]) >= 2:
            return found
        # Some devices miscount the length in the header of a reply that is otherwise exact.
        if request and exact_reply(request, data[_MBAP_BYTES:]) is not None:
            return len(data), data[6], int.from_bytes(data[:2]), data[_MBAP_BYTES:]
        if not 3 <= int.from_bytes(data[4:6]) <= _LONGEST_TCP_LENGTH:
            raise LinkInterrupted(_NOT_MODBUS_TCP)
        return found

    def _match(self, sender: int, transaction: int, pdu: bytes, unit: Unit, request: Request) -> Reply | None:
        reply = exact_reply(request, pdu)
        if self._checks and transaction == self._transaction:
            if sender != unit.replies_as and not {sender, unit.number}.intersection(_THE_DEVICE_ITSELF):
                raise LinkInterrupted(_other_unit(sender, unit))
            if reply is None and (reply := irregular_reply(request, pdu)) is None:
                raise LinkInterrupted("the reply does not match the request")
            return reply
        if self._checks and transaction:
            self._passed_over = self._other_transaction(transaction)
        elif reply is None or sender != unit.replies_as:
            self._pass_over(sender, pdu, unit, request)
        else:
            # No request is numbered 0, so this device does not repeat the numbers.
            self.numbered = False
            return reply
        return None

    def _other_transaction(self, transaction: int) -> str:
        if transaction in self._unanswered:
            return "the reply to an earlier request came late; try a longer timeout_s"
        return (
            f"a reply came with transaction id {transaction} instead of {self._transaction}; "
            "if the device never repeats the id, set check_transaction_id = false"
        )


class _Echo:
    """Notices an RS-485 adapter that hears what it sends, and removes its copy of each request.

    The reply to some requests, such as most writes, looks like the request itself. Those rely on what the
    earlier exchanges have shown. While that is not known, the first copy is never taken for a reply.
    """

    def __init__(self, stated: bool) -> None:
        self._present = stated or None
        self.expect(b"", b"")

    def expect(self, frame: bytes, reply_head: bytes) -> None:
        self._frame = frame
        self._reply_head = reply_head
        self._like_its_reply = frame.startswith(reply_head)
        self.removed = False

    def remove(self, received: bytearray) -> bool:
        """Returns False while `received` may still be the echo, or the echo must come first."""
        if self.removed or (self._like_its_reply and self._present is False):
            return True
        echo_at, reply_at = received.find(self._frame), received.find(self._reply_head)
        if echo_at >= 0 and not 0 <= reply_at < echo_at:
            del received[: echo_at + len(self._frame)]
            self.removed = True
            if not self._like_its_reply:
                self._present = True
            return True
        if not self._like_its_reply:
            return True
        return not self._present and (reply_at < 0 or not self._frame.startswith(received[reply_at:]))

    def replied(self, bytes_before: int) -> None:
        if self.removed:
            self._present = True
        elif self._present is None and bytes_before < len(self._frame) - 2:  # More may be a damaged echo.
            self._present = False


class _LineFraming(Framing):
    """The frames of a serial line, also when a serial server carries them."""

    def __init__(self, framer: FramerBase, local_echo: bool) -> None:
        super().__init__(framer)
        self._local_echo = local_echo
        self.connected()

    def connected(self) -> None:
        self._echo = _Echo(self._local_echo)

    def frame(self, unit: Unit, request: Request) -> bytes:
        self._passed_over = ""
        frame = self._framer.encode(request.pdu, unit.number, 0)
        self._echo.expect(frame, self._reply_head(unit, request))
        return frame

    def take(self, received: bytearray, unit: Unit, request: Request | None) -> Reply | None:
        if request is None:
            received.clear()
            return None
        if len(received) > _MOST_NOISE:
            raise LinkInterrupted("the line carries only noise")
        if not self._echo.remove(received) or (found := self._find(received, unit, request)) is None:
            return None
        self._echo.replied(bytes_before=found[0])
        return found[1]

    def heard_instead(self, received: bytearray, unit: Unit, request: Request) -> str:
        if self._echo.removed and not (received or self._passed_over):
            return "only the echo of the request came"
        return super().heard_instead(received, unit, request)

    @abstractmethod
    def _reply_head(self, unit: Unit, request: Request) -> bytes: ...

    @abstractmethod
    def _find(self, received: bytearray, unit: Unit, request: Request) -> tuple[int, Reply] | None:
        """The awaited reply and where it begins, past noise and past the late replies to other requests."""


class RtuFraming(_LineFraming):
    def __init__(self, *, local_echo: bool = False) -> None:
        super().__init__(FramerRTU(_RESPONSES), local_echo)

    def heard_instead(self, received: bytearray, unit: Unit, request: Request) -> str:
        _, sender, _, pdu = self._framer.decode(bytes(received))
        if pdu:
            self._pass_over(sender, pdu, unit, request)
        return super().heard_instead(received, unit, request)

    def _reply_head(self, unit: Unit, request: Request) -> bytes:
        return bytes([unit.replies_as]) + request.head

    def _find(self, received: bytearray, unit: Unit, request: Request) -> tuple[int, Reply] | None:
        # The framer is given one frame's bytes at a time: after noise it would drop the reply too.
        head = self._reply_head(unit, request)
        data_at = received.find(head)
        refusal = bytes([unit.replies_as, request.pdu[0] | 0x80])
        refusal_at = received.find(refusal, 0, data_at if data_at >= 0 else None)
        if refusal_at >= 0 and (pdu := self._pdu(received, refusal_at, _RTU_EXCEPTION_BYTES)):
            return refusal_at, pdu[1]
        length = len(head) + request.size + 2
        if data_at < 0 or len(received) < data_at + length:
            return None
        if (reply := exact_reply(request, self._pdu(received, data_at, length))) is None:
            raise LinkInterrupted("the reply is damaged (wrong CRC)")
        return data_at, reply

    def _pdu(self, received: bytearray, start: int, length: int) -> bytes:
        """Empty unless a whole, intact frame lies there."""
        return self._framer.decode(bytes(received[start : start + length]))[3]


class AsciiFraming(_LineFraming):
    characters_in_a_byte = 2

    def __init__(self, *, local_echo: bool = False) -> None:
        super().__init__(FramerAscii(_RESPONSES), local_echo)

    def _reply_head(self, unit: Unit, request: Request) -> bytes:
        return FramerAscii.START + (bytes([unit.replies_as]) + request.head).hex().upper().encode()

    def _find(self, received: bytearray, unit: Unit, request: Request) -> tuple[int, Reply] | None:
        at = 0
        while end := received.find(b"\n", at) + 1:
            _, sender, _, pdu = self._framer.decode(bytes(received[at:end]))
            if sender == unit.replies_as and (reply := exact_reply(request, pdu)) is not None:
                return received.rfind(FramerAscii.START, 0, end), reply
            if pdu:
                self._pass_over(sender, pdu, unit, request)
            at = end
        return None

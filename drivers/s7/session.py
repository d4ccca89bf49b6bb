"""One connection to an S7 controller, on python-snap7's transport and request builders.

The library's client is not used: it sends one request for each item, loses them all when one is refused,
writes a bit by rewriting its byte, and always reports RUN.
"""

import asyncio
import contextlib
import struct
from collections.abc import Iterator, Sequence

from snap7.async_client import AsyncISOTCPConnection
from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7ConnectionError, S7Error, S7TimeoutError, get_protocol_error_message
from snap7.s7protocol import S7Protocol

from ..calls import describe
from ..plugin import LinkBusy, LinkError, LinkInterrupted
from ..sockets import drop_unsent_on_close
from .addresses import Address
from .planner import Run

DONE = 0xFF
PUT_GET = (
    'On an S7-1200 or S7-1500, tick "Permit access with PUT/GET communication" under Protection & Security, '
    "and download the hardware configuration"
)

_MESSAGE_SIZES = (960, 480, 240)
_SMALLEST_MESSAGE = 64
_HEADER = struct.Struct(">BBHHHHH")
_ITEM = struct.Struct(">BBH")
_PROTOCOL_ID, _ACKNOWLEDGEMENTS = 0x32, (2, 3)
_READ, _WRITE = 4, 5
_LENGTH_IN_BITS = (4, 5)
_NOT_PERMITTED, _NO_RESOURCES = 0x8104, 0x83
_MODE_LIST, _MODE_AT = 0x0424, 7
_MODES = {
    **dict.fromkeys((1, 2, 3, 4), "STOP"),
    **dict.fromkeys((5, 6, 7), "STARTUP"),
    10: "HOLD",
    13: "DEFECT",
}
_DAMAGED = "the reply is damaged or does not match the request"


class Session:
    """Carries one request at a time. After any failure of the link it is closed, so no reply comes late."""

    def __init__(self, host: str, port: int, tsaps: tuple[int, int], timeout_s: float) -> None:
        self._link = AsyncISOTCPConnection(host, port, *tsaps)
        self._protocol = S7Protocol()
        self._timeout_s = timeout_s
        self._turn = asyncio.Lock()
        self.message_bytes = 0
        """The most that a request or a reply may hold."""

    async def open(self) -> None:
        link = self._link
        try:
            await link.connect(self._timeout_s)
        except S7Error as error:
            place, cause = f"{link.host}:{link.port}", error.__context__
            if isinstance(error, S7TimeoutError):
                raise LinkError(f"no answer from {place} within {self._timeout_s:g} s") from error
            if isinstance(cause, OSError) and not isinstance(cause, ConnectionResetError):
                raise LinkError(f"cannot reach {place}: {describe(cause)}") from error
            advice = "check rack, slot and connection_type; an S7-300 has slot = 2"
            raise LinkError(f"{place} turned the S7 connection down; {advice}") from error
        wanted = next((size for size in _MESSAGE_SIZES if size < link.pdu_size), _MESSAGE_SIZES[-1])
        reply = await self._exchange(self._protocol.build_setup_communication_request(pdu_length=wanted))
        with self._parsing():
            _body(reply)
            self.message_bytes = min(wanted, self._protocol.parse_response(reply)["parameters"]["pdu_length"])
            _require(self.message_bytes >= _SMALLEST_MESSAGE)

    def close(self) -> None:
        """At once and without a goodbye, which a silent controller would hold up."""
        self._link.connected = False
        if writer := self._link._writer:
            writer.transport.abort()

    async def read(self, runs: Sequence[Run]) -> list[bytes | int]:
        """For each run, its bytes or the code with which it was refused."""
        reply = await self._exchange(self._protocol.build_multi_read_request([run[:4] for run in runs]))
        with self._parsing():
            return _items(_body(reply), runs)

    async def write(self, address: Address, data: bytes) -> int:
        """Returns the controller's code. A bit is written as a bit, so its neighbours are left alone."""
        start, unit = address.start, S7WordLen.BYTE
        if address.bit is not None:
            start, unit = 8 * start + address.bit, S7WordLen.BIT
        if writer := self._link._writer:
            drop_unsent_on_close(writer.get_extra_info("socket"))
        request = self._protocol.build_write_request(S7Area(address.area), address.block, start, unit, data)
        reply = await self._exchange(request)
        with self._parsing():
            function, count, code = _body(reply)
            _require((function, count) == (_WRITE, 1))
        return code

    async def halted_mode(self) -> str | None:
        """The mode's name if the program is not running, or empty if it is. None if the CPU does not tell."""
        reply = await self._exchange(self._protocol.build_read_szl_request(_MODE_LIST, 0))
        try:
            found = self._protocol.parse_read_szl_response(self._protocol.parse_response(reply))
            return _MODES.get(found["data"][_MODE_AT] & 15, "") if found["szl_id"] == _MODE_LIST else None
        except (S7Error, LookupError, AttributeError):
            return None

    async def _exchange(self, request: bytes) -> bytes:
        async with self._turn:
            try:
                async with asyncio.timeout(self._timeout_s):
                    await self._link.send_data(request)
                    reply = await self._link.receive_data()
            except (TimeoutError, S7TimeoutError):
                self.close()
                raise LinkInterrupted(f"no answer within {self._timeout_s:g} s") from None
            except S7ConnectionError as error:
                reason = _DAMAGED if self._link.connected else "the device closed the connection"
                self.close()
                raise LinkInterrupted(reason) from error
            except asyncio.CancelledError:
                self.close()
                raise
        with self._parsing():
            _require(reply[0] == _PROTOCOL_ID and reply[4:6] == request[4:6])
        return reply

    @contextlib.contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (S7Error, struct.error, LookupError, TypeError, ValueError) as error:
            self.close()
            raise LinkInterrupted(_DAMAGED) from error


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError(_DAMAGED)


def _body(reply: bytes) -> bytes:
    """What follows the header. Raises if the controller has refused the whole request."""
    _, kind, _, _, parameter_bytes, data_bytes, error = _HEADER.unpack_from(reply)
    _require(kind in _ACKNOWLEDGEMENTS)
    if error == _NOT_PERMITTED:
        raise LinkError(f"the controller does not permit this access. {PUT_GET}")
    if error:
        words = f"the controller answered with error {error:#06x} ({get_protocol_error_message(error)})"
        raise LinkBusy(f"{words}; it is busy") if error >> 8 == _NO_RESOURCES else LinkError(words)
    _require(len(reply) == _HEADER.size + parameter_bytes + data_bytes)
    return reply[_HEADER.size :]


def _items(body: bytes, runs: Sequence[Run]) -> list[bytes | int]:
    _require((body[0], body[1]) == (_READ, len(runs)))
    items: list[bytes | int] = []
    at = 2
    for run in runs:
        code, unit, length = _ITEM.unpack_from(body, at)
        at += _ITEM.size
        if code != DONE:
            items.append(code)
            continue
        _require(length == run.size * (8 if unit in _LENGTH_IN_BITS else 1) and at + run.size <= len(body))
        items.append(body[at : at + run.size])
        at += run.size + run.size % 2
    return items

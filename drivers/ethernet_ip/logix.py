"""One pylogix connection, made safe to rely on. Every method but `interrupt` blocks."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pylogix import PLC
from pylogix.lgx_comm import Connection
from pylogix.lgx_response import Response
from pylogix.utils import bit_of_word, parse_tag_name

from ..calls import describe
from ..datatypes import fitted
from ..plugin import LinkBusy, LinkError, LinkInterrupted, WriteError
from ..sockets import drop_unsent_on_close

_HEADER_BYTES = 24
_SEND_UNIT_DATA = 0x70
_SEQUENCE = slice(44, 46)
_NO_RESOURCES = 0x02
_CONNECTION_GONE = (0x01, 0x07)
_WORD = 0xD2
_BOOL_ARRAY = 0xD3
_TYPES = {
    0xC1: "bool",
    0xC2: "int8",
    0xC3: "int16",
    0xC4: "int32",
    0xC5: "int64",
    0xC6: "uint8",
    0xC7: "uint16",
    0xC8: "uint32",
    0xC9: "uint64",
    0xCA: "float32",
    0xCB: "float64",
    0xD1: "uint8",
    _WORD: "uint16",
    _BOOL_ARRAY: "bool",
}
_GOODBYE_S = 0.5
_NOT_A_NUMBER = "the tag is text, a time or a structure, not a number"


class _StrictConnection(Connection):
    """The library's own reconnects in the middle of a write, and spins for ever on a cut-off reply."""

    def __init__(self, parent: PLC) -> None:
        super().__init__(parent)
        self.msg_socket.close()
        self.opened = False
        self.ended = False
        self.status = 0
        """Of the last reply."""

    def connect(self, connected: bool = True) -> Any:
        if self.ended or (self.opened and not self.SocketConnected):
            raise LinkInterrupted("the connection is closed")
        return super().connect(connected)

    def _get_bytes(self, data: bytes, connected: bool) -> tuple[int, bytes]:
        if self.ended:
            raise LinkInterrupted("the connection is closed")
        self.Socket.sendall(data)
        reply = self.receive_data()
        if reply[0] != _SEND_UNIT_DATA or reply[_SEQUENCE] != data[_SEQUENCE]:
            raise LinkInterrupted("the reply does not match the request")
        self.status = reply[48]
        # The library would report these as a fault of each tag.
        if self.status in _CONNECTION_GONE:
            raise LinkInterrupted("the controller has dropped the connection")
        if self.status == _NO_RESOURCES:
            raise LinkBusy("the controller is busy (resource unavailable)")
        return self.status, reply

    def receive_data(self) -> bytes:
        deadline = time.monotonic() + self.parent.SocketTimeout
        header = self._receive(_HEADER_BYTES, deadline)
        _, length, _, status = struct.unpack_from("<HHII", header)
        if status:
            raise LinkInterrupted(f"the controller refused the request (EtherNet/IP status {status:#x})")
        return header + self._receive(length, deadline)

    def _receive(self, size: int, deadline: float) -> bytes:
        data = b""
        while len(data) < size:
            self.Socket.settimeout(max(deadline - time.monotonic(), 0.001))
            if not (part := self.Socket.recv(size - len(data))):
                raise LinkInterrupted("the device closed the connection")
            data += part
        return data


class _StrictPlc(PLC):
    def _parse_reply(self, tag_name: str, elements: int, data: bytes) -> Any:
        """The library decodes a single tag by the type that it once had."""
        connection: Any = self.conn
        if not connection.status and data[0] != self.KnownTags[parse_tag_name(tag_name)[1]][0]:
            raise LinkInterrupted(f"the type of {tag_name} has changed")
        return super()._parse_reply(tag_name, elements, data)


class Controller:
    """One Logix controller. `connect`, then `read` and `write` tags by name, off the event loop."""

    def __init__(self, host: str, port: int, slot: int, timeout_s: float, micro800: bool) -> None:
        self._plc: Any = _StrictPlc(host, slot, timeout_s, micro800, port)
        self._plc.CIPTypes[_WORD] = (2, "WORD", "<H")  # The library unpacks four bytes.
        self._plc.conn.Socket.close()
        self._plc.conn.msg_socket.close()
        self._plc.conn = self._connection = _StrictConnection(self._plc)
        self._usable: set[str] = set()
        self._unknown: dict[str, str] = {}
        self._busy = False

    def connect(self) -> None:
        with self._exchange():
            # The library takes a name's first address, which may be IPv6, for its IPv4 socket.
            self._plc.IPAddress = socket.gethostbyname(self._plc.IPAddress)
            connected, reason = self._connection.connect()
            if isinstance(reason, OSError):
                raise LinkError(f"cannot reach {self._plc.IPAddress}:{self._plc.Port}: {describe(reason)}")
            if not connected:
                raise LinkError(f"the controller refused the connection ({reason}); check slot and family")
            self._connection.opened = True

    def read(self, names: Sequence[str]) -> list[float | str]:
        """A number for each name, or why there is none."""
        with self._exchange():
            # In a batch, the library reads element 0 in place of any element of an array it does not know.
            for name in names:
                if name not in self._usable and name not in self._unknown:
                    self._learn(name)
            known = [name for name in names if name not in self._unknown]
            responses = self._plc.Read(known) if known else []
            if [response.TagName for response in responses] != known:
                raise LinkInterrupted("the reply does not match the request")
            results = {each.TagName: _number(each) for each in responses}
            return [results[name] if name in results else self._unknown[name] for name in names]

    def retry_one_unknown(self) -> None:
        """Tags can be added to a running controller."""
        if self._unknown:
            self._retry(next(iter(self._unknown)))

    def keep_alive(self, name: str) -> None:
        """One small request, whether or not the controller has this tag."""
        if name in self._unknown:
            self._retry(name)
        else:
            self.read([name])

    def write(self, name: str, raw: float) -> None:
        kind = _TYPES.get(self._type_code(name) or 0)
        if kind is None or name not in self._usable:
            raise WriteError("the controller has no such tag, or it does not hold a number")
        if bit_of_word(name) and kind.startswith("u"):
            raise WriteError("a bit can be written only in a SINT, INT, DINT or LINT")
        value = fitted(raw, "bool" if bit_of_word(name) else kind)
        drop_unsent_on_close(self._connection.Socket)
        with self._exchange():
            status = self._plc.Write(name, value).Status
        if status != "Success":
            raise WriteError(f"the controller answered: {status}")

    def interrupt(self) -> None:
        """Send nothing more, and end any wait for a reply. Safe from another thread."""
        self._connection.ended = True
        if self._busy:
            self._connection.opened = False
            with contextlib.suppress(OSError):
                self._connection.Socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        if self._connection.opened:
            self._plc.SocketTimeout = _GOODBYE_S
            self._plc.Close()
        self._connection.Socket.close()

    def _retry(self, name: str) -> None:
        del self._unknown[name]
        with self._exchange():
            self._learn(name)

    def _type_code(self, name: str) -> int | None:
        known = self._plc.KnownTags.get(parse_tag_name(name)[1])
        return known[0] if known else None

    def _learn(self, name: str) -> None:
        """Asks for the type alone: the library would fail on the value of some, and so lose every tag."""
        base = parse_tag_name(name)[1]
        if self._type_code(name) not in _TYPES:
            self._plc.KnownTags.pop(base, None)
        status = self._plc._initial_read(name, base, None)[2]
        code = self._type_code(name)
        if code is None:
            self._unknown[name] = f"the controller answered: {Response(name, None, status).Status}"
        elif fault := _fault(name, code, self._plc.Micro800):
            self._unknown[name] = fault
        else:
            self._usable.add(name)

    @contextlib.contextmanager
    def _exchange(self) -> Iterator[None]:
        """After any failure the stream may be out of step, so the connection is not used again."""
        self._busy = True
        try:
            yield
        except LinkBusy:
            raise
        except BaseException as error:
            self._connection.ended, self._connection.opened = True, False
            self._connection.Socket.close()  # That withdraws a write that has not left.
            if isinstance(error, struct.error | LookupError | ValueError | TypeError):
                raise LinkInterrupted("the reply is cut off or damaged") from error
            raise
        finally:
            self._busy = False


def _fault(name: str, code: int, micro800: bool) -> str:
    """Why this address cannot be used on a tag of this type. The library would take another bit."""
    if code not in _TYPES:
        return _NOT_A_NUMBER
    if code == _BOOL_ARRAY and micro800:
        return "a DWORD cannot be read; use a UDINT or a DINT"
    if code == _BOOL_ARRAY and not (name.endswith("]") and isinstance(parse_tag_name(name)[2], int)):
        return "the tag is an array of BOOL; name one element, as in Flags[3]"
    if bit_of_word(name):
        kind, bit = _TYPES[code], int(name.rpartition(".")[2])
        if "int" not in kind or bit >= np.iinfo(kind).bits:
            return f"the tag is {kind}, which has no bit {bit}"
    return ""


def _number(response: Any) -> float | str:
    if response.Status != "Success":
        return f"the controller answered: {response.Status}"
    if isinstance(response.Value, int | float):
        return float(response.Value)
    return _NOT_A_NUMBER

"""One pylogix connection, made safe to rely on. Every method but `interrupt` blocks."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from typing import Any

from pylogix import PLC
from pylogix.lgx_comm import Connection
from pylogix.utils import bit_of_word, parse_tag_name

from .calls import describe
from .datatypes import fitted
from .plugin import LinkError, LinkInterrupted, WriteError

_HEADER_BYTES = 24
_SEND_UNIT_DATA = 0x70
_SEQUENCE = slice(44, 46)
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
    _BOOL_ARRAY: "bool",
}
_GOODBYE_S = 0.5


class _StrictConnection(Connection):
    """The library's own reconnects in the middle of a write, and spins for ever on a cut-off reply."""

    def __init__(self, parent: PLC) -> None:
        super().__init__(parent)
        self.msg_socket.close()
        self.opened = False
        self.ended = False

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
        return reply[48], reply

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


class Controller:
    def __init__(self, host: str, port: int, slot: int, timeout_s: float, micro800: bool) -> None:
        self._plc: Any = PLC(host, slot, timeout_s, micro800, port)
        self._plc.conn.Socket.close()
        self._plc.conn.msg_socket.close()
        self._plc.conn = self._connection = _StrictConnection(self._plc)
        self._unknown: dict[str, str] = {}
        self._busy = False

    def connect(self) -> None:
        with self._exchange():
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
                if self._type_code(name) not in _TYPES and name not in self._unknown:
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
            name = next(iter(self._unknown))
            del self._unknown[name]
            with self._exchange():
                self._learn(name)

    def write(self, name: str, raw: float) -> None:
        kind = "bool" if bit_of_word(name) else _TYPES.get(self._type_code(name) or 0)
        if kind is None or name in self._unknown:
            raise WriteError("the controller has no such tag, or it does not hold a number")
        value = fitted(raw, kind)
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

    def _type_code(self, name: str) -> int | None:
        known = self._plc.KnownTags.get(parse_tag_name(name)[1])
        return known[0] if known else None

    def _learn(self, name: str) -> None:
        status = self._plc.Read(name).Status
        code = self._type_code(name)
        if code is None:
            self._unknown[name] = f"the controller answered: {status}"
        elif code not in _TYPES:
            self._unknown[name] = "the tag is text or a structure, not a number"

    @contextlib.contextmanager
    def _exchange(self) -> Iterator[None]:
        """After any failure the stream may be out of step, so the connection is not used again."""
        self._busy = True
        try:
            yield
        except BaseException as error:
            self._connection.ended, self._connection.opened = True, False
            if isinstance(error, struct.error | LookupError | ValueError | TypeError):
                raise LinkInterrupted("the reply is cut off or damaged") from error
            raise
        finally:
            self._busy = False


def _number(response: Any) -> float | str:
    if response.Status != "Success":
        return f"the controller answered: {response.Status}"
    if isinstance(response.Value, int | float):
        return float(response.Value)
    return "the tag is text or a structure, not a number"

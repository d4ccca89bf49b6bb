"""A Modbus device written from the specification, in the test's own loop, that can be given odd habits."""

import asyncio
import contextlib
import os
import struct
import tty


def crc(body):
    value = 0xFFFF
    for byte in body:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class OddDevice:
    """Speaks any of the Modbus protocols on loopback, or on a pseudo-terminal in `folder`.

    `memory` maps an address to its bytes, for every table and unit. `habit(unit, function, start, count)`
    may return an exception code, "silence" or "hang up". `reply(pdu)` and `wire(frame)` change what is sent.
    """

    def __init__(self, protocol="modbus-tcp", folder=None):
        self.protocol = protocol
        self.framing = next((name for name in ("rtu", "ascii") if name in protocol), "tcp")
        self.link = folder and folder / "tty"
        self.memory = {}
        self.habit = lambda unit, function, start, count: None
        self.reply = self.wire = lambda data: data
        self.replies_as = lambda unit: unit
        self.delays = []
        """Seconds before each of the next replies, which keep their order."""
        self.echoes = self.hangs_up = False
        self.requests = []
        self._free_at = 0.0
        self._transports = []
        self._terminal = None

    def put(self, start, words, width=2):
        data = bytes.fromhex(words)
        self.memory |= {start + at // width: data[at : at + width] for at in range(0, len(data), width)}

    def settings(self):
        if self.protocol in ("modbus-rtu", "modbus-ascii"):
            return {"protocol": self.protocol, "port": str(self.link), "parity": "none", "baud": 115200}
        return {"protocol": self.protocol, "host": "127.0.0.1", "port": self.port}

    async def __aenter__(self):
        self._loop = loop = asyncio.get_running_loop()
        if self.protocol in ("modbus-rtu", "modbus-ascii"):
            self.plug_in()
        elif self.protocol.endswith("udp"):
            self._server, _ = await loop.create_datagram_endpoint(lambda: _Client(self), ("127.0.0.1", 0))
            self.port = self._server.get_extra_info("sockname")[1]
        else:
            self._server = await loop.create_server(lambda: _Client(self), "127.0.0.1", 0)
            self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self.unplug() if self._terminal else self._server.close()
        for transport in self._transports:
            transport.abort()

    def plug_in(self):
        self._terminal = ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.link.parent.mkdir(exist_ok=True)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(os.ttyname(theirs))

        def send(data):
            if self._terminal == (ours, theirs):
                os.write(ours, data)

        self._loop.add_reader(ours, lambda: self.receive(os.read(ours, 1024), send, lambda: None))

    def unplug(self):
        self.link.unlink()
        self._loop.remove_reader(self._terminal[0])
        for end in self._terminal:
            os.close(end)
        self._terminal = None

    def receive(self, frame, send, hang_up):
        if self.echoes:
            send(frame)
        if self.framing == "ascii":
            assert frame.startswith(b":") and frame.endswith(b"\r\n")
            body = bytes.fromhex(frame[1:-2].decode())
            assert sum(body) & 255 == 0
            body = body[:-1]
        else:
            body = frame[6:] if self.framing == "tcp" else frame[:-2]
            assert self.framing == "tcp" or crc(body) == frame[-2:]
        self.requests.append(asked := struct.unpack_from(">BBHH", body))
        outcome = self.habit(*asked) or self._serve(body[1:])
        if outcome == "hang up":
            hang_up()
        elif outcome != "silence":
            pdu = bytes([body[1] | 0x80, outcome]) if isinstance(outcome, int) else outcome
            answer = self.wire(self._framed(bytes([self.replies_as(body[0])]) + self.reply(pdu), frame))
            self._free_at = max(self._free_at + 1e-6, self._loop.time()) + (self.delays or [0]).pop(0)
            self._loop.call_at(self._free_at, lambda: (send(answer), self.hangs_up and hang_up()))

    def _framed(self, body, request):
        if self.framing == "ascii":
            return f":{body.hex()}{-sum(body) & 255:02x}\r\n".upper().encode()
        return request[:4] + len(body).to_bytes(2) + body if self.framing == "tcp" else body + crc(body)

    def _serve(self, pdu):
        function, start, count = struct.unpack_from(">BHH", pdu)
        places = range(start, start + (count if function in (1, 2, 3, 4, 16) else 1))
        if not all(at in self.memory for at in places):
            return 2
        if function <= 4:
            data = b"".join(self.memory[at] for at in places)
            if function <= 2:
                bits = sum(any(self.memory[at]) << at - start for at in places)
                data = bits.to_bytes((count + 7) // 8, "little")
            return bytes([function, len(data)]) + data
        if function == 22:
            kept = int.from_bytes(self.memory[start]) & count
            self.memory[start] = (kept | int.from_bytes(pdu[5:]) & ~count).to_bytes(2)
            return pdu
        self.put(start, pdu[6 if function == 16 else 3 :].hex(), len(self.memory[start]))
        return pdu[:5]


class _Client(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(self, device):
        self._device = device

    def connection_made(self, transport):
        self._transport = transport
        self._device._transports.append(transport)

    def data_received(self, data):
        self._device.receive(data, self._send, self._transport.close)

    def datagram_received(self, data, address):
        self._device.receive(data, lambda answer: self._send(answer, address), lambda: None)

    def _send(self, data, address=None):
        if not self._transport.is_closing():
            with contextlib.suppress(OSError):
                self._transport.sendto(data, address) if address else self._transport.write(data)

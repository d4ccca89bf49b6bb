"""Servers that are not built on the drivers' own libraries. Each listens on loopback only.

For the contract suite, each has the tags `a` and `b` (floats), `n` (an int16) and `missing`.
"""

import base64
import functools
import getpass
import hashlib
import json
import os
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

from .needs import PEERS, free_port, installed, npm_package, program, wait_for

HERE = Path(__file__).parent
VALUES = {"a": 61.5, "b": -7.25, "n": 1234}


class Peer:
    """A child process. Use it as a context manager, or call `start` and `kill`."""

    process = None
    writes = True

    def __init__(self, folder):
        self.folder = Path(folder)
        self.port = free_port()
        self.values = dict(VALUES)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        if self.process:
            with self.process as process:
                process.kill()
            self.process = None

    def freeze(self):
        """Go silent with every socket left open."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def _run(self, *command, **options):
        self.process = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **options
        )

    def _tell(self, line):
        self.process.stdin.write(f"{line}\n")
        self.process.stdin.flush()

    def _await_port(self):
        def listening():
            assert self.process.poll() is None, "the peer has exited"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_for(listening, 90, "the peer's port")


@functools.cache
def _modbus_program():
    source = HERE / "modbus_peer.c"
    built = PEERS / f"modbus_peer-{hashlib.sha256(source.read_bytes()).hexdigest()[:12]}"
    installed("libmodbus-dev", Path("/usr/include/modbus/modbus.h").exists())
    if not built.exists():
        PEERS.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=PEERS) as drafts:
            draft = Path(drafts, "peer")
            subprocess.run([program("gcc"), "-O2", "-o", draft, source, "-lmodbus"], check=True)
            draft.replace(built)
    return built


class ModbusPeer(Peer):
    """libmodbus. See modbus_peer.c for the commands.

    For benchmarks: `with ModbusPeer(ports=10, setup=["moving 1"]) as peer`, then `peer.ports`.
    """

    def __init__(self, folder=".", protocol="modbus-tcp", *, ports=1, setup=("hole 900 999 1",)):
        super().__init__(folder)
        self.protocol = protocol
        self.setup = list(setup)
        self.ports = [self.port]
        while len(self.ports) < ports:
            self.ports += {free_port()} - set(self.ports)
        self.addresses = {"a": "holding:0", "b": "holding:300", "n": "holding:600", "missing": "holding:950"}
        self.types = {"a": "float32", "b": "float32", "n": "int16", "missing": "float32"}

    def start(self):
        places = [self.folder / "tty"] if self.protocol == "modbus-rtu" else self.ports
        self._run(_modbus_program(), self.protocol.removeprefix("modbus-"), *places)
        for name, value in self.values.items():
            self.set(name, value)
        for line in [*self.setup, "listen"]:
            self.ask(line)

    def kill(self):
        # The next pty to be made takes this one's number, and may be someone else's.
        if self.protocol == "modbus-rtu":
            (self.folder / "tty").unlink(missing_ok=True)
        super().kill()

    def settings(self):
        if self.protocol == "modbus-rtu":
            return {"protocol": self.protocol, "port": str(self.folder / "tty"), "parity": "none"}
        return {"protocol": self.protocol, "host": "127.0.0.1", "port": self.port}

    def ask(self, line):
        self._tell(line)
        return int(self.process.stdout.readline())

    def put(self, address, words, table="holding"):
        """`words` is hexadecimal, as in "4276 0000", or a list of numbers."""
        numbers = [int(word, 16) for word in words.split()] if isinstance(words, str) else words
        self.ask(f"set {table} {address} {' '.join(map(str, numbers))}")

    def words(self, address, count=1, table="holding"):
        return " ".join(f"{self.ask(f'get {table} {address + at}'):04X}" for at in range(count))

    def set(self, name, value):
        packed = struct.pack(">h", value) if name == "n" else struct.pack(">f", value)
        self.put(self.addresses[name].partition(":")[2], packed.hex(" ", 2))

    def get(self, name):
        words = self.words(int(self.addresses[name].partition(":")[2]), 1 if name == "n" else 2)
        return struct.unpack(">h" if name == "n" else ">f", bytes.fromhex(words))[0]


class OpcUaPeer(Peer):
    """node-opcua. With `bulk`, it also has the floats n0, n1... which hold their own numbers."""

    def __init__(self, folder, *, bulk=0, secure_only=False, max_nodes=1000):
        super().__init__(folder)
        policies = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
        self.options = {
            "pki": str(self.folder / "pki"),
            "modes": ["SignAndEncrypt"] if secure_only else ["None", "Sign", "SignAndEncrypt"],
            "policies": policies if secure_only else ["None", *policies],
            "maxNodesPerRead": max_nodes,
            "bulk": bulk,
            "shift": 0,
        }
        self.addresses = {name: self.address(name) for name in (*VALUES, "missing")}
        self.types = dict.fromkeys(self.addresses, "")

    @staticmethod
    def address(name):
        return f"nsu=urn:peer;s={name}"

    def start(self):
        types = {"a": "Float", "b": "Double", "n": "Int16"}
        values = {name: [types[name], value] for name, value in self.values.items()}
        options = json.dumps({**self.options, "port": self.port, "values": values})
        env = {**os.environ, "NODE_PATH": str(npm_package("node-opcua").parent), "HOME": str(self.folder)}
        self._run(program("node"), HERE / "opcua_peer.js", options, env=env)
        assert self._answer() == "ready"
        self.certificate = base64.b64decode(self.ask("certificate"))
        self.trust = f"sha256:{hashlib.sha256(self.certificate).hexdigest()}"

    def settings(self):
        return {"protocol": "opcua", "url": f"opc.tcp://127.0.0.1:{self.port}", "trust": [self.trust]}

    def ask(self, command, **given):
        self._tell(json.dumps({"command": command, **given}))
        return self._answer()

    def _answer(self):
        for line in iter(self.process.stdout.readline, ""):
            if line.startswith("@"):
                return json.loads(line[1:])
        raise AssertionError("node-opcua has exited")

    def set(self, name, value, **more):
        self.ask("set", name=name, value=value, **more)

    def get(self, name):
        return self.ask("get", name=name)


class LogixPeer(Peer):
    """cpppo's controller simulator."""

    def __init__(self, folder):
        super().__init__(folder)
        self.addresses = {"a": "A", "b": "Temps[3]", "n": "N", "missing": "Missing"}
        self.types = dict.fromkeys(self.addresses, "")

    def start(self):
        pytest.importorskip("cpppo")
        self._run(sys.executable, HERE / "logix_peer.py", self.port, json.dumps(self.values))
        self._await_port()

    def settings(self):
        return {"protocol": "ethernet-ip", "host": "127.0.0.1", "port": self.port}

    def set(self, name, value):
        self._tell(json.dumps([name, value]))
        return json.loads(self.process.stdout.readline())

    def get(self, name):
        return self.set(name, None)


class MqttPeer(Peer):
    """mosquitto. With `chatty`, a sensor publishes the contract's values again and again."""

    writes = False

    def __init__(self, folder, *, config="allow_anonymous true", chatty=False):
        super().__init__(folder)
        self.config = config
        self.chatty = chatty
        self.addresses = {"a": "plant/a", "b": "plant/all#b", "n": "plant/all#more.0", "missing": "plant/no"}
        self.types = dict.fromkeys(self.addresses, "")
        self._sensor = None

    def start(self):
        file = self.folder / "mosquitto.conf"
        head = f"user {getpass.getuser()}\nlog_dest none\nset_tcp_nodelay true"
        file.write_text(f"{head}\nlistener {self.port} 127.0.0.1\n{self.config}\n")
        self._run(program("mosquitto"), "-c", file)
        self._await_port()
        if self.chatty:
            self._silence = threading.Event()
            self._sensor = threading.Thread(target=self._chat, args=(self._connect(),), daemon=True)
            self._sensor.start()

    def kill(self):
        if self._sensor:
            self._silence.set()
            self._sensor.join()
            self._sensor = None
        super().kill()

    def settings(self):
        return {"protocol": "mqtt", "host": "127.0.0.1", "port": self.port}

    def set(self, name, value):
        self.values[name] = value

    def publish(self, topic, payload, *, retain=False):
        """Returns once the broker has taken it."""
        with self._connect() as link:
            link.sendall(_publish(topic, payload, retain) + _packet(0xC0, b""))
            assert link.recv(2) == b"\xd0\x00"

    def _connect(self):
        link = socket.create_connection(("127.0.0.1", self.port), timeout=30)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\x00\x00" + _text("")))
        assert link.recv(4) == b"\x20\x02\x00\x00"
        return link

    def _chat(self, link):
        with link:
            while not self._silence.wait(0.01):
                both = json.dumps({"b": self.values["b"], "more": [self.values["n"]]})
                link.sendall(_publish("plant/a", str(self.values["a"])) + _publish("plant/all", both))


def _text(text):
    return len(text.encode()).to_bytes(2) + text.encode()


def _publish(topic, payload, retain=False):
    return _packet(0x30 | retain, _text(topic) + (payload.encode() if isinstance(payload, str) else payload))


def _packet(kind, body):
    header, length = [kind], len(body)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body

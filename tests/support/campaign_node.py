"""A real `plcdiag run` that can be killed and frozen, behind a relay that notes its writes to the PLC."""

import os
import re
import signal
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import suppress

import httpx

from .service import COMMAND, demo_folder, edit

LEASE_S, HANDBACK_S = 6, 3
_WRITE_FUNCTIONS = {5, 6, 15, 16, 22, 23}


class Relay(socketserver.ThreadingTCPServer):
    """Passes Modbus TCP on to the simulated PLC."""

    daemon_threads = True

    def __init__(self, plc_port, on_write):
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self._plc_port, self._on_write = plc_port, on_write
        self.cut_until = 0.0
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()

    def finish_request(self, request, _address):
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", self._plc_port)) as plc,
            request.makefile("rb") as asked,
            plc.makefile("rb") as answered,
        ):
            while (frame := _frame(asked)) and time.monotonic() > self.cut_until:
                if frame[7] in _WRITE_FUNCTIONS:
                    self._on_write(time.monotonic())
                plc.sendall(frame)
                request.sendall(_frame(answered))


def _frame(stream):
    head = stream.read(6)
    frame = head + stream.read(int.from_bytes(head[4:], "big")) if len(head) == 6 else b""
    return frame if len(frame) > 7 else b""


class Node:
    def __init__(self, name, folder, logs, simulator, writes, url=None):
        """With a PostgreSQL `url`, it is one of a pair."""
        self.name, self.folder = name, folder
        self.environment = {**os.environ, **({"PLCDIAG_DATABASE_URL": url} if url else {})}
        self.relay = Relay(simulator.server.modbus_port, lambda at: writes.append((at, name)))
        self.process = self.url = None
        self._log = logs / f"{name}.log"
        self._log_start = 0
        settings = demo_folder(folder, simulator) / "plant.toml"
        edit(
            settings,
            f"port = {simulator.server.modbus_port}",
            f"port = {self.relay.server_address[1]}\ntimeout_s = 1",
        )
        pair = f"enabled = true\nlease_s = {LEASE_S}\nhandback_s = {HANDBACK_S}\n" if url else ""
        with settings.open("a", encoding="utf-8") as file:
            file.write(f'\n[standby]\nnode = "{name}"\n{pair}')

    def start(self):
        with self._log.open("ab") as log:
            self._log_start, self.url = log.tell(), None
            self.process = subprocess.Popen(
                [*COMMAND, "run", str(self.folder), "--port", "0"],
                stdout=log,
                stderr=log,
                env=self.environment,
                process_group=0,
            )

    def address(self):
        """None until it listens."""
        if self.url is None and (found := re.search(r" is at (http\S+) ", self.output(self._log_start))):
            self.url = found[1]
        return self.url

    def output(self, start=0):
        return self._log.read_bytes()[start:].decode(errors="replace")

    def answers(self, path):
        assert self.process.poll() is None, f"{self.name} ended by itself:\n{self.output(self._log_start)}"
        with suppress(httpx.TransportError):
            return bool(self.address()) and httpx.get(self.url + path, timeout=2, trust_env=False).is_success
        return False

    def signal(self, number, *, scan_process_too):
        with suppress(ProcessLookupError):
            (os.killpg if scan_process_too else os.kill)(self.process.pid, number)

    def kill(self, *, scan_process_too=True):
        self.signal(signal.SIGKILL, scan_process_too=scan_process_too)
        self.process.wait()
        self.url = None

    def stop(self):
        if self.process is not None and self.process.poll() is None:
            self.signal(signal.SIGCONT, scan_process_too=True)
            self.process.terminate()
            try:
                self.process.wait(60)
            except subprocess.TimeoutExpired:
                self.kill()
                raise

    def close(self):
        self.stop()
        self.relay.shutdown()
        self.relay.server_close()

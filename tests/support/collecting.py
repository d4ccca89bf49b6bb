"""A running collector for driver tests, and a wire that can be made to misbehave."""

import asyncio
import contextlib
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from plcdiag.core.clock import Clock
from plcdiag.core.scans import Quality
from plcdiag.core.tags import Tag, Tags
from plcdiag.drivers.collector import Collector
from plcdiag.drivers.registry import check_tags, settings_model

QUICK = {"period_s": 0.02, "timeout_s": 20, "retry_s": 0.02}
"""A long timeout, so that a loaded machine is never taken for a lost device."""


def device(peer_or_settings, **more):
    given = peer_or_settings if isinstance(peer_or_settings, dict) else peer_or_settings.settings()
    return settings_model(given["protocol"]).model_validate({**QUICK, **given, **more})


def tag(name, address, type="", **more):
    return Tag(name, more.pop("device", "plc"), address, type, **more)


def contract_tags(peer, names=("a", "b", "n"), **more):
    return [tag(name, peer.addresses[name], peer.types[name], **more) for name in names]


class SteppedClock(Clock):
    """Runs as usual, and can be moved ahead by hours."""

    def __init__(self):
        self.ahead = 0.0
        super().__init__(
            wall=lambda: time.time() + self.ahead, monotonic=lambda: time.monotonic() + self.ahead
        )


async def until(condition, what="the condition", timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what() if callable(what) else what}"
        await asyncio.sleep(0.003)
    return result


class Watch:
    def __init__(self, devices, tags, folder, clock):
        self.events = []
        self.tags = Tags(tags)
        for name, settings in devices.items():
            assert (
                check_tags(name, settings, [each for each in tags if each.device == name], "tags.csv") == []
            )
        self.collector = Collector(
            devices, self.tags, folder=folder, clock=clock, on_event=self.events.append
        )
        self.write = self.collector.write

    def scan(self):
        """Each tag's value if it is good, and otherwise its quality's name."""
        values, quality = np.zeros(len(self.tags)), np.zeros(len(self.tags), np.uint8)
        self.collector.fill(values, quality)
        assert (np.isnan(values) == (quality >= Quality.BAD)).all()
        self.values = dict(zip(self.tags.names, values.tolist(), strict=True))
        return {
            name: Quality(grade).label if grade else value
            for (name, value), grade in zip(self.values.items(), quality.tolist(), strict=True)
        }

    def status(self, name="plc"):
        return next(each for each in self.collector.status() if each.device == name)

    def kinds(self, name="plc"):
        return [event.kind for event in self.events if event.subject == name]

    async def sees(self, expected=(), **more):
        expected = dict(expected, **more)
        await until(
            lambda: expected.items() <= self.scan().items(),
            lambda: f"{str(expected)[:300]}; have {str(self.scan())[:300]}, {self.collector.status()}",
        )

    async def polls(self, count, name="plc", check=lambda: None):
        """Wait for this many more good polls, calling `check` all the while."""
        for _ in range(count):
            last = self.status(name).last_good
            await until(
                lambda last=last: check() or self.status(name).last_good != last, self.collector.status
            )

    async def failure(self, name="plc"):
        await until(lambda: self.status(name).state == "offline", self.collector.status)
        return self.status(name).last_error


@contextlib.asynccontextmanager
async def collecting(devices, tags, folder=Path(), clock=None):
    watch = Watch(devices if isinstance(devices, dict) else {"plc": devices}, tags, folder, clock or Clock())
    await watch.collector.start()
    try:
        yield watch
    finally:
        await watch.collector.stop()


def in_use():
    """This process's sockets and serial ports, and its threads other than asyncio's own."""
    links = []
    for fd in Path("/proc/self/fd").glob("*"):
        with contextlib.suppress(OSError):
            links.append(str(fd.readlink()))
    ports = sum(link.startswith(("socket:", "/dev/pts/")) for link in links)
    threads = sum(thread.name.startswith(("mqtt", "ethernet-ip")) for thread in threading.enumerate())
    return ports if links else len(psutil.Process().net_connections()), threads, len(asyncio.all_tasks())


class Wire:
    """Forwards to a peer. `tamper(data)` may change what comes back; returning None cuts the connection."""

    def __init__(self, peer):
        self._peer = peer
        self._writers = set()
        self._tasks = set()
        self.tamper = lambda data: data
        self.connected = True
        self.sent = bytearray()
        self.resets = 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks)

    def settings(self):
        settings = self._peer.settings()
        moved = {"url": f"opc.tcp://127.0.0.1:{self.port}"} if "url" in settings else {"port": self.port}
        return settings | moved

    def cut(self):
        self.connected = False
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        ends = {writer}
        self._writers |= ends
        try:
            if self.connected:
                peer_reader, peer_writer = await asyncio.open_connection("127.0.0.1", self._peer.port)
                ends.add(peer_writer)
                self._writers |= ends
                await asyncio.gather(
                    self._pump(reader, peer_writer, lambda data: self.sent.extend(data) or data),
                    self._pump(peer_reader, writer, lambda data: self.tamper(data)),
                )
        finally:
            self.resets += isinstance(reader.exception(), ConnectionResetError)
            for end in ends:
                end.transport.abort()
            self._writers -= ends
            self._tasks.discard(asyncio.current_task())

    @staticmethod
    async def _pump(reader, writer, change):
        with contextlib.suppress(OSError):
            while (data := await reader.read(65536)) and (data := change(data)) is not None:
                writer.write(data)
        writer.close()

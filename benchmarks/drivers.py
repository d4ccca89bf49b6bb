"""The collector alone against bare library loops, in tags for each second of this process's CPU time.

python benchmarks/drivers.py
"""

import argparse
import asyncio
import gc
import statistics
import struct
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from plcdiag.core.clock import Clock
from plcdiag.core.tags import Tag, Tags
from plcdiag.drivers.collector import Collector
from plcdiag.drivers.registry import check_tags, settings_model

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.peers import ModbusPeer, OpcUaPeer

MODBUS_TAGS = 100_000
OPCUA_TAGS = 5000
FLOATS_IN_A_READ = 62


async def bare_modbus(port, seconds):
    client = AsyncModbusTcpClient("127.0.0.1", port=port)
    await client.connect()
    floats, cpu, end = 0, time.process_time(), time.monotonic() + seconds
    while time.monotonic() < end:
        reply = await client.read_holding_registers(0, count=2 * FLOATS_IN_A_READ)
        floats += len(struct.unpack(">62f", struct.pack(">124H", *reply.registers)))
    client.close()
    return floats / (time.process_time() - cpu)


async def bare_opcua(peer, seconds):
    async with Client(peer.settings()["url"], timeout=30, watchdog_intervall=30) as client:
        index = await client.get_namespace_index("urn:peer")
        nodes = [ua.NodeId(f"n{at}", index) for at in range(1000)]
        count, cpu, end = 0, time.process_time(), time.monotonic() + seconds
        while time.monotonic() < end:
            count += len(await client.uaclient.read_attributes(nodes, ua.AttributeIds.Value))
        return count / (time.process_time() - cpu)


class TurnMeter:
    """The most CPU time that one turn of the event loop has taken, which is what can delay a scan."""

    def __init__(self):
        self.longest_s = 0.0
        self._loop = asyncio.get_running_loop()

    def __enter__(self):
        turn = self._loop._run_once

        def timed():
            started = time.thread_time()
            turn()
            self.longest_s = max(self.longest_s, time.thread_time() - started)

        self._loop._run_once = timed
        return self

    def __exit__(self, *_):
        del self._loop._run_once


async def collect(devices, tags, folder, seconds):
    """Polls each second and fills a row each second, as the service does."""
    cpu = time.process_time()
    devices = {
        name: settings_model(given["protocol"])(**given, timeout_s=30) for name, given in devices.items()
    }
    own = {name: [] for name in devices}
    for tag in tags:
        own[tag.device].append(tag)
    assert not any(check_tags(name, device, own[name], "tags.csv") for name, device in devices.items())
    collector = Collector(devices, Tags(tags), folder=folder, clock=Clock(), on_event=print)
    setup_s = time.process_time() - cpu
    gc.collect()
    gc.freeze()
    values, quality = np.zeros(len(tags)), np.ones(len(tags), np.uint8)
    with TurnMeter() as connecting:
        await collector.start()
        while quality.any():
            await asyncio.sleep(0.1)
            collector.fill(values, quality)
    polls = {name: set() for name in devices}
    first = {each.device: each.last_good for each in collector.status()}
    cpu = time.process_time()
    with TurnMeter() as polling:
        for tick in range(1, 4 * seconds + 1):
            await asyncio.sleep(0.25)
            for each in collector.status():
                polls[each.device].add(each.last_good)
            if tick % 4 == 0:
                collector.fill(values, quality)
                assert not quality.any()
    cpu = time.process_time() - cpu
    await collector.stop()
    rate = sum(len(seen - {first[name]}) * len(own[name]) for name, seen in polls.items()) / cpu
    return rate, setup_s, connecting.longest_s, polling.longest_s


def modbus_plant(ports):
    devices = {
        f"d{at}": {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": port}
        for at, port in enumerate(ports)
    }
    each = MODBUS_TAGS // len(ports)
    return devices, [
        Tag(f"{name}_{at}", name, f"holding:{2 * at}", "float32") for name in devices for at in range(each)
    ]


def opcua_plant(peer, security):
    tags = [Tag(f"n{at}", "ua", peer.address(f"n{at}")) for at in range(OPCUA_TAGS)]
    return {"ua": peer.settings() | {"security": security}}, tags


def compare(label, bare, plant, folder, options):
    runs = [
        (asyncio.run(bare()), *asyncio.run(collect(*plant, folder, options.seconds)))
        for _ in range(options.runs)
    ]
    bare_rate, rate, setup_s, _, _ = map(statistics.median, zip(*runs, strict=True))
    _, _, _, connecting_s, polling_s = map(max, zip(*runs, strict=True))
    print(
        f"| {label} | {bare_rate:,.0f} | {rate:,.0f} | {rate / bare_rate:.1f} | {setup_s:.2f} s "
        f"| {1000 * connecting_s:.0f} ms | {1000 * polling_s:.0f} ms |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=5)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    print("| Case | Bare library | Collector | Ratio | Set-up | Longest turn, connecting | Polling |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for count in (10, 100):
            with ModbusPeer(ports=count, setup=["moving 1"]) as peer:
                label = f"Modbus TCP, {MODBUS_TAGS:,} floats in {count} devices"
                bare = lambda peer=peer: bare_modbus(peer.port, options.seconds / 2)  # noqa: E731
                compare(label, bare, modbus_plant(peer.ports), folder, options)
        with OpcUaPeer(folder, bulk=OPCUA_TAGS) as peer:
            for security in ("none", "encrypt"):
                label = f"OPC UA, {OPCUA_TAGS:,} floats, security {security}"
                bare = lambda: bare_opcua(peer, options.seconds / 2)  # noqa: E731
                compare(label, bare, opcua_plant(peer, security), folder, options)


if __name__ == "__main__":
    main()

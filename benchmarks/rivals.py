"""The collectors that throughput.py compares plcdiag with. Each returns tags per CPU-second."""

import asyncio
import json
import re
import struct
import subprocess
import time

import psutil
from asyncua import Client
from pymodbus.client import AsyncModbusTcpClient, ModbusTcpClient

from support.needs import ROOT, free_port, program
from support.service import printed, started

FLOATS = 62
NODE_RED = ROOT / ".cache" / "node-red"
NODE_RED_PACKAGES = ["node-red@4.1", "node-red-contrib-modbus@5.23.3"]


def _decode(registers):
    return struct.unpack(f">{FLOATS}f", struct.pack(f">{2 * FLOATS}H", *registers))


def _turns(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        yield


async def _bare_async(port, seconds):
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
        tags, began = 0, time.process_time()
        for _ in _turns(seconds):
            tags += len(_decode((await client.read_holding_registers(0, count=2 * FLOATS)).registers))
        return tags / (time.process_time() - began)


def bare_pymodbus(port, seconds):
    """Reads of 124 registers, back to back, decoded with struct. Gives the async and the blocking client."""
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        tags, began = 0, time.process_time()
        for _ in _turns(seconds):
            tags += len(_decode(client.read_holding_registers(0, count=2 * FLOATS).registers))
        blocking = tags / (time.process_time() - began)
    return asyncio.run(_bare_async(port, seconds)), blocking


async def bare_asyncua(url, count, seconds):
    """Reads of 1,000 nodes, back to back."""
    async with Client(url, timeout=30) as client:
        namespace = await client.get_namespace_index("urn:peer")
        nodes = [client.get_node(f"ns={namespace};s=n{at}") for at in range(count)]
        tags, began = 0, time.process_time()
        for _ in _turns(seconds):
            for at in range(0, count, 1000):
                tags += len(await client.read_values(nodes[at : at + 1000]))
        return tags / (time.process_time() - began)


_DECODE_AND_ASK_AGAIN = """
if (Array.isArray(msg.payload)) {
  const bytes = msg.responseBuffer.buffer, values = [];
  for (let at = 0; at < bytes.length; at += 4) values.push(bytes.readFloatBE(at));
  const total = (flow.get("total") || 0) + values.length;
  flow.set("total", total);
  if (total % (200 * values.length) === 0) node.log("decoded " + total);
}
return { payload: { fc: 3, unitid: 1, address: 0, quantity: 124 } };
"""


def _flow(port, connections):
    nodes = [{"id": "tab", "type": "tab"}]
    for at in range(connections):
        client = {"clienttype": "tcp", "tcpHost": "127.0.0.1", "tcpPort": port, "tcpType": "DEFAULT"}
        client |= {"unit_id": 1, "commandDelay": 1, "clientTimeout": 5000, "bufferCommands": True}
        start = {"once": True, "onceDelay": 3, "payload": "0", "payloadType": "num"}
        nodes += [
            {"id": f"client{at}", "type": "modbus-client", **client},
            {"id": f"start{at}", "type": "inject", "wires": [[f"decode{at}"]], **start},
            {
                "id": f"decode{at}",
                "type": "function",
                "wires": [[f"read{at}"]],
                "func": _DECODE_AND_ASK_AGAIN,
            },
            {
                "id": f"read{at}",
                "type": "modbus-flex-getter",
                "wires": [[f"decode{at}"], []],
                "server": f"client{at}",
            },
        ]
    return [{"z": "tab", "x": 0, "y": 0, **node} if "wires" in node else node for node in nodes]


def node_red(port, seconds, folder, connections=10):
    """Its Modbus node, back to back on each connection, and a function node that only decodes."""
    modules = NODE_RED / "node_modules"
    if not (modules / "node-red").exists():
        NODE_RED.mkdir(parents=True, exist_ok=True)
        subprocess.run([program("npm"), "install", "--prefix", NODE_RED, *NODE_RED_PACKAGES], check=True)
    folder.mkdir()
    (folder / "node_modules").symlink_to(modules)
    settings = {"uiHost": "127.0.0.1", "uiPort": free_port(), "httpAdminRoot": False, "httpNodeRoot": False}
    settings |= {"flowFile": "flows.json", "telemetry": {"enabled": False, "updateNotification": False}}
    settings |= {"externalModules": {"autoInstall": False, "palette": {"allowInstall": False}}}
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    (folder / "flows.json").write_text(json.dumps(_flow(port, connections)))
    log = folder / "log"
    with started([program("node"), modules / "node-red" / "red.js", "--userDir", folder], log) as process:
        printed(process, log, "decoded")

        def sample(after_s):
            time.sleep(after_s)
            return int(re.findall(r"decoded (\d+)\n", log.read_text())[-1]), cpu_seconds(process.pid)

        (first, cpu_first), (last, cpu_last) = sample(10), sample(seconds)
    return (last - first) / (cpu_last - cpu_first)


def family(pid):
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def cpu_seconds(pid):
    return sum(sum(process.cpu_times()[:2]) for process in family(pid))

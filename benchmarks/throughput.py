"""The whole path (poll, decode, symptoms, fault tables, store) against bare collectors, in one run.

    python benchmarks/throughput.py [--only modbus|opcua] [--tags N ...] [--seconds S]

`plcdiag run` polls an independent server once a second. Each unit has 100 tags, each with a symptom, and
12 fault rows. Over Modbus every value changes in every poll. The CPU of all its processes is counted.
"""

import argparse
import asyncio
import json
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import rivals

from support.needs import wait_for
from support.peers import ModbusPeer, OpcUaPeer
from support.service import service_process

TAGS_IN_A_UNIT = 100
TAGS_IN_A_DEVICE = 2500
OPCUA_TAGS = 20_000


@dataclass
class Result:
    tags_per_cpu_s: float
    cores: float
    start_s: float
    peak_mb: float
    missed: int
    late_ms: float


def write_plant(folder, devices, places, nominal, tolerance):
    """`places` has a (device, address) for each tag."""
    folder.mkdir()
    sections = (
        f"[devices.{name}]\nperiod_s = 1\n"
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for name, keys in devices.items()
    )
    names = [f"t{at}" for at in range(TAGS_IN_A_UNIT)]
    kind = "float32" if places[0][1].startswith("holding") else ""
    tables = {
        "plant.toml": ['name = "Benchmark"', *sections],
        "tags.csv": [
            "tag,device,address,type",
            *(
                f"u{at // TAGS_IN_A_UNIT}_t{at % TAGS_IN_A_UNIT},{device},{address},{kind}"
                for at, (device, address) in enumerate(places)
            ),
        ],
        "units.csv": ["unit,prefix", *(f"u{at},u{at}_" for at in range(len(places) // TAGS_IN_A_UNIT))],
        "symptoms.csv": [
            "symptom,source,kind,nominal,tolerance,window_s",
            *(f"{name},{name},level,{nominal},{tolerance},40" for name in names),
        ],
        "faults.csv": [
            ",".join(["fault", *names]),
            *(
                ",".join([f"F{row}", *("high" if at % 12 == row else "ok" for at in range(TAGS_IN_A_UNIT))])
                for row in range(12)
            ),
        ],
    }
    for name, lines in tables.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return folder


def modbus_plant(folder, peer, count):
    devices = {
        f"plc{at}": {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": peer.ports[at], "unit": at + 1}
        for at in range(-(-count // TAGS_IN_A_DEVICE))
    }
    places = [
        (f"plc{at // TAGS_IN_A_DEVICE}", f"holding:{2 * (at % TAGS_IN_A_DEVICE)}") for at in range(count)
    ]
    return write_plant(folder, devices, places, 50.1, 1)


def measure(folder, count, seconds):
    with service_process(folder) as service:
        pid = service.process.pid
        wait_for(lambda: service.get("health")["scanning"], 120, "the first scan")
        start_s = time.time() - rivals.family(pid)[0].create_time()

        def all_normal():
            return service.get("diagnosis", limit=1)["counts"]["normal"] == count // TAGS_IN_A_UNIT

        wait_for(lambda: time.sleep(2) or all_normal(), 180, "every unit to be normal")
        before, cpu_before, began = service.get("health"), rivals.cpu_seconds(pid), time.monotonic()
        time.sleep(seconds)
        cpu, passed = rivals.cpu_seconds(pid) - cpu_before, time.monotonic() - began
        after = service.get("health")
        peak_kb = sum(_peak_kb(process.pid) for process in rivals.family(pid))

        # The figure counts only if the work was really done.
        scans = after["timing"]["scans"] - before["timing"]["scans"]
        history = service.get(f"tags/u{count // TAGS_IN_A_UNIT - 1}_t99/history")["items"][-scans:]
        assert len(history) == scans and all(item["quality"] == "good" for item in history)
        assert all_normal() and after["status"] == "ok", after
    timing = after["timing"]
    return Result(
        scans * count / cpu,
        cpu / passed,
        start_s,
        peak_kb / 1000,
        timing["missed"],
        1000 * timing["late_max_s"],
    )


def _peak_kb(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def show(count, result):
    print(
        f"  plcdiag, {count:>7,} tags: {result.tags_per_cpu_s:>9,.0f} tags per CPU-second,"
        f" {result.cores:.3f} cores, peak {result.peak_mb:.0f} MB, start {result.start_s:.1f} s,"
        f" {result.missed} scans missed, latest by {result.late_ms:.0f} ms",
        flush=True,
    )


def compare(name, rate, result):
    ratio = result.tags_per_cpu_s / rate
    print(f"  {name:>21}: {rate:>9,.0f} tags per CPU-second; plcdiag does {ratio:.2f} times that")


def modbus(scratch, counts, seconds):
    print("Modbus TCP, from libmodbus")
    with ModbusPeer(ports=-(-max(counts) // TAGS_IN_A_DEVICE), setup=["moving 1"]) as peer:
        for count in counts:
            result = measure(modbus_plant(scratch / f"modbus{count}", peer, count), count, seconds)
            show(count, result)
        asynchronous, blocking = rivals.bare_pymodbus(peer.port, 10)
        node_red = rivals.node_red(peer.port, 20, scratch / "node-red")
    for name, rate in (
        ("pymodbus, async", asynchronous),
        ("pymodbus, blocking", blocking),
        ("Node-RED", node_red),
    ):
        compare(name, rate, result)


def opcua(scratch, seconds):
    print("OPC UA without encryption, from node-opcua")
    with OpcUaPeer(scratch, bulk=OPCUA_TAGS) as peer:
        device = {**peer.settings(), "security": "none"}
        places = [("plc", peer.address(f"n{at}")) for at in range(OPCUA_TAGS)]
        result = measure(
            write_plant(scratch / "opcua", {"plc": device}, places, 0, 2 * OPCUA_TAGS), OPCUA_TAGS, seconds
        )
        show(OPCUA_TAGS, result)
        rate = asyncio.run(rivals.bare_asyncua(device["url"], OPCUA_TAGS, 20))
    compare("asyncua", rate, result)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=["modbus", "opcua"])
    parser.add_argument("--tags", type=int, nargs="+", default=[1_000, 10_000, 100_000])
    parser.add_argument("--seconds", type=float, default=120)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.only != "opcua":
            modbus(Path(scratch), sorted(options.tags), options.seconds)
        if options.only != "modbus":
            opcua(Path(scratch), options.seconds)


if __name__ == "__main__":
    main()

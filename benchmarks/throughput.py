"""The whole path (poll, decode, check, diagnose, alarm, store, show) against bare collectors, in one run.

    python benchmarks/throughput.py [--only CASE ...] [--tags N] [--seconds S] [--node-red]

`plcdiag run` polls an independent server once a second, and the CPU of all its processes is counted. Each
unit has 100 tags, each with a symptom, and 12 fault rows. Over Modbus every value is noisy.

  troubled  A limit on every tag, a pair of sensors and three residuals with memory in every unit, a tenth
            of the units changing state each minute, and five consoles. Then every unit fails at once.
  modbus    The healthy plant: no limits, pairs, residuals, faults or consoles.
  fast      The healthy plant, and then the same with a 100 ms loop beside it.
  opcua     A healthy plant of 20,000 constant tags.
"""

import argparse
import asyncio
import sys
import tempfile
import time
from bisect import bisect_left
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import large_plant
import rivals
from consoles import open_consoles
from large_plant import FAST_PERIOD_S, TAGS_IN_A_DEVICE, TAGS_IN_A_UNIT, Faults, write_plant

from support.needs import wait_for
from support.peers import ModbusPeer, OpcUaPeer
from support.service import service_process

CASES = ("troubled", "modbus", "fast", "opcua")
OPCUA_TAGS = 20_000
CONSOLES = 5
RIVAL_S = 10
ASK_EVERY_S = 0.05


@dataclass
class Cost:
    tags_per_cpu_s: float
    cores: float


@contextmanager
def scanning(folder):
    with service_process(folder) as service:
        wait_for(lambda: service.get("health")["scanning"], 180, "the first scan")
        start_s = time.time() - rivals.family(service.process.pid)[0].create_time()
        print(f"  the first scan came after {start_s:.1f} s", flush=True)
        yield service
        health = service.get("health")
        assert health["status"] == "ok", health
        peak_kb = sum(_peak_kb(process.pid) for process in rivals.family(service.process.pid))
        timing = health["timing"]
        print(
            f"  peak {peak_kb / 1000:.0f} MB, {timing['missed']} of {timing['scans']:,} scans missed,"
            f" the latest by {1000 * timing['late_max_s']:.0f} ms",
            flush=True,
        )


def _peak_kb(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def counts(service):
    return service.get("diagnosis", limit=1, evidence=False)["counts"]


def wait_until(service, state, least):
    wait_for(lambda: time.sleep(1) or counts(service)[state] >= least, 300, f"{least} units to be {state}")


def verdicts(service):
    """Each unit's, with `since` in seconds."""
    found, query = [], {"evidence": False, "limit": 1000}
    while True:
        page = service.get("diagnosis", **query)
        found += [{**one, "since": _seconds(one["since"])} for one in page["items"]]
        if not page["next"]:
            return found
        query["cursor"] = page["next"]


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


def measure(service, count, seconds, periods=None):
    """`periods` are tags, besides the last, whose samples must all be in the history."""
    pid = service.process.pid
    cpu_before, began = rivals.cpu_seconds(pid), time.time()
    time.sleep(seconds)
    cpu, passed = rivals.cpu_seconds(pid) - cpu_before, time.time() - began

    # The figure counts only if the work was really done.
    time.sleep(3)
    for tag, period_s in {large_plant.unit_tags(count)[-1]: 1, **(periods or {})}.items():
        span = {"start": f"{began:.3f}", "end": f"{began + passed:.3f}", "max_points": 10_000}
        history = service.get(f"tags/{tag}/history", **span)["items"]
        assert all(item["quality"] == "good" for item in history), tag
        print(f"  {len(history):,} samples of {tag} were stored in {passed:.1f} s, read every {period_s} s")
    cost = Cost(passed * count / cpu, cpu / passed)
    print(
        f"  {count:,} tags: {cost.tags_per_cpu_s:,.0f} tags per CPU-second, {cost.cores:.3f} cores",
        flush=True,
    )
    return cost


def compare(name, rate, cost):
    ratio = cost.tags_per_cpu_s / rate
    print(f"  {name}: {rate:,.0f} tags per CPU-second; plcdiag does {ratio:.2f} times that", flush=True)


def compare_with_pymodbus(peer, cost):
    """The median of several runs, because one differs from the next by up to a third."""
    asynchronous, blocking = zip(
        *(rivals.bare_pymodbus(peer.port, RIVAL_S / 2) for _ in range(5)), strict=True
    )
    compare("pymodbus, blocking", median(blocking), cost)
    compare("pymodbus, async", median(asynchronous), cost)


def modbus_peer(count):
    """It has a port to spare for the fast device."""
    return ModbusPeer(ports=-(-count // TAGS_IN_A_DEVICE) + 1, setup=["moving 1", "noisy 1"])


def troubled(scratch, count, seconds):
    print("A plant in trouble, over Modbus TCP from libmodbus")
    units = count // TAGS_IN_A_UNIT
    with modbus_peer(count) as peer:
        folder, faults = (
            write_plant(scratch / "troubled", large_plant.troubled_tables(peer, count)),
            Faults(peer, units),
        )
        with scanning(folder) as service, open_consoles(service.api, CONSOLES):
            with faults.coming_and_going():
                wait_until(service, "fault", units // 20)
                cost = measure(service, count, seconds)
                changed = sum(one["since"] > time.time() - 60 for one in verdicts(service))
            print(f"  {changed} units changed state in the last minute; now {counts(service)}")
            faults.mend_all()
            wait_until(service, "normal", units)
            fail_all_at_once(service, faults, units)
        compare_with_pymodbus(peer, cost)


def fail_all_at_once(service, faults, units):
    """How long after the scan that confirms a fault an answer of the API has it."""
    faults.break_all()
    answers, deadline = [(time.time(), 0)], time.time() + 300
    while answers[-1][1] < units:
        assert time.time() < deadline, answers[-1]
        time.sleep(ASK_EVERY_S)
        shown = counts(service)["fault"]
        answers.append((time.time(), shown))
    found = verdicts(service)
    assert all(one["faults"] == [f"F{int(one['unit'][1:]) % large_plant.FAULT_ROWS}"] for one in found)
    confirmed, shown = sorted(one["since"] for one in found), [count for _, count in answers]
    delay_s = max(answers[bisect_left(shown, n)][0] - since for n, since in enumerate(confirmed, 1))
    most = max(Counter(confirmed).values())
    print(f"  all units failed at once, {most:,} in one scan: the last was in the API after {delay_s:.2f} s")
    time.sleep(10)  # Their alarms and their way into the database count towards the peak.


def healthy(folder, count, seconds, periods=None):
    with scanning(folder) as service:
        units = sum(counts(service).values())
        wait_until(service, "normal", units)
        cost = measure(service, count, seconds, periods)
        assert counts(service)["normal"] == units
        assert all(loop["mode"] == "auto" and loop["writing"] for loop in service.get("loops")["items"])
    return cost


def modbus(scratch, count, seconds, *, fast, node_red):
    print("A healthy plant, over Modbus TCP from libmodbus")
    with modbus_peer(count) as peer:
        cost = healthy(
            write_plant(scratch / "healthy", large_plant.modbus_tables(peer, count)), count, seconds
        )
        compare_with_pymodbus(peer, cost)
        if node_red:
            compare("Node-RED", rivals.node_red(peer.port, 2 * RIVAL_S, scratch / "node-red"), cost)
        if fast:
            print("The same plant with a 100 ms loop")
            folder = write_plant(scratch / "fast", large_plant.fast_loop_tables(peer, count))
            both = healthy(folder, count, seconds, {"loop_selected": FAST_PERIOD_S})
            print(f"  that is {both.cores / cost.cores:.2f} times the CPU of the slow tags alone")


def opcua(scratch, seconds):
    print("A healthy plant, over OPC UA without encryption from node-opcua")
    with OpcUaPeer(scratch, bulk=OPCUA_TAGS) as peer:
        device = {**peer.settings(), "security": "none", "period_s": 1}
        places = [("plc", peer.address(f"n{at}")) for at in range(OPCUA_TAGS)]
        tables = large_plant.healthy_tables({"plc": device}, places, 0, 2 * OPCUA_TAGS)
        cost = healthy(write_plant(scratch / "opcua", tables), OPCUA_TAGS, seconds)
        compare("asyncua", asyncio.run(rivals.bare_asyncua(device["url"], OPCUA_TAGS, 2 * RIVAL_S)), cost)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=CASES, nargs="+", default=CASES)
    parser.add_argument("--tags", type=int, default=100_000)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--node-red", action="store_true", help="compare with it too; npm installs it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch, cases = Path(name), options.only
        if "troubled" in cases:
            troubled(scratch, options.tags, options.seconds)
        if "modbus" in cases or "fast" in cases:
            modbus(scratch, options.tags, options.seconds, fast="fast" in cases, node_red=options.node_red)
        if "opcua" in cases:
            opcua(scratch, options.seconds)


if __name__ == "__main__":
    main()

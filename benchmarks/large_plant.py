"""The plants that throughput.py runs: a healthy one, one in trouble, and one with a fast loop."""

import json
import threading
import time
from collections import deque
from contextlib import contextmanager

TAGS_IN_A_UNIT = 100
TAGS_IN_A_DEVICE = 2500
FAULT_ROWS = 12
NOMINAL = 50.125
FAULT_STEP = 20
"""A fault adds this to one tag, which passes both its symptom's band and its limit."""
FAST_PERIOD_S = 0.1

_NAMES = [f"t{at}" for at in range(TAGS_IN_A_UNIT)]
_RESIDUALS = {
    "lagging": "t90 - lag(t91, 10)",
    "balance": "change(t92, 30) - total(t93 - t94, 30) / 30",
    "transport": "selected - delay(t95, 10)",
}


def unit_tags(count):
    return [f"u{at // TAGS_IN_A_UNIT}_t{at % TAGS_IN_A_UNIT}" for at in range(count)]


def healthy_tables(devices, places, nominal, tolerance):
    """Each file's lines. `places` has a (device, address) for each tag."""
    kind = "float32" if places[0][1].startswith("holding") else ""
    return {
        "plant.toml": ['name = "Benchmark"', *(_section(f"devices.{n}", k) for n, k in devices.items())],
        "tags.csv": [
            "tag,device,address,type,writable",
            *(
                f"{tag},{device},{address},{kind},"
                for tag, (device, address) in zip(unit_tags(len(places)), places, strict=True)
            ),
        ],
        "units.csv": ["unit,prefix", *(f"u{at},u{at}_" for at in range(len(places) // TAGS_IN_A_UNIT))],
        "symptoms.csv": [
            "symptom,source,kind,nominal,tolerance,window_s",
            *(f"{name},{name},level,{nominal},{tolerance},40" for name in _NAMES),
        ],
        "faults.csv": [
            ",".join(["fault", *_NAMES]),
            *(
                ",".join([f"F{row}", *("high" if at == row else "ok" for at in range(TAGS_IN_A_UNIT))])
                for row in range(FAULT_ROWS)
            ),
        ],
    }


def modbus_tables(peer, count):
    devices = {f"plc{at}": _modbus_device(peer, at, 1) for at in range(-(-count // TAGS_IN_A_DEVICE))}
    places = [
        (f"plc{at // TAGS_IN_A_DEVICE}", f"holding:{2 * (at % TAGS_IN_A_DEVICE)}") for at in range(count)
    ]
    return healthy_tables(devices, places, NOMINAL, 1)


def troubled_tables(peer, count):
    """A limit on every tag, and in every unit a pair of sensors and three residuals with memory."""
    tables = modbus_tables(peer, count)
    tables["limits.csv"] = ["tag,kind,limit,deadband", *(f"{tag},high,55,0.5" for tag in unit_tags(count))]
    tables["switching.csv"] = [
        "output,main,reserve,witness,disagree,setpoint,witness_nominal,witness_limit",
        *(
            f"u{at}_selected,u{at}_t98,u{at}_t99,u{at}_t97,0.6,{NOMINAL},{NOMINAL},1"
            for at in range(count // TAGS_IN_A_UNIT)
        ),
    ]
    for name, source in _RESIDUALS.items():
        tables["symptoms.csv"].append(f'{name},"{source}",level,0,1,40')
    header, *rows = tables["faults.csv"]
    tables["faults.csv"] = [",".join([header, *_RESIDUALS]), *(row + ",ok" * len(_RESIDUALS) for row in rows)]
    return tables


def fast_loop_tables(peer, count):
    """One more device, read every 100 ms. It has a pair of sensors, a loop in auto, a limit and a unit."""
    tables = modbus_tables(peer, count)
    loop = {"input": "loop_selected", "setpoint": NOMINAL, "setpoint_min": 40, "setpoint_max": 60}
    loop |= {"dead_zone": 0.15, "gain": 1, "lag_s": 47, "start_mode": "auto"}
    loop |= {"output": "loop_command", "heartbeat": "loop_heartbeat"}
    device = _modbus_device(peer, len(peer.ports) - 1, FAST_PERIOD_S)
    tables["plant.toml"] += [_section("devices.fast", device), _section("loops.fast", loop)]
    tables["tags.csv"] += [
        "loop_main,fast,holding:0,float32,",
        "loop_reserve,fast,holding:2,float32,",
        "loop_command,fast,holding:100,int16,yes",
        "loop_heartbeat,fast,holding:101,int16,yes",
    ]
    tables["switching.csv"] = ["output,main,reserve,disagree", "loop_selected,loop_main,loop_reserve,0.6"]
    tables["limits.csv"] = ["tag,kind,limit", "loop_selected,high,55"]
    header, *rows = tables["units.csv"]
    tables["units.csv"] = [
        f"{header},symptoms,faults",
        *(f"{row},symptoms,faults" for row in rows),
        "loop,loop_,loop_symptoms,loop_faults",
    ]
    tables["loop_symptoms.csv"] = ["symptom,source,nominal,tolerance", f"held,selected,{NOMINAL},1"]
    tables["loop_faults.csv"] = ["fault,held", "valve stuck open,high"]
    return tables


def write_plant(folder, tables):
    folder.mkdir()
    for name, lines in tables.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return folder


def _modbus_device(peer, at, period_s):
    place = {"host": "127.0.0.1", "port": peer.ports[at], "unit": at + 1}
    return {"protocol": "modbus-tcp", **place, "period_s": period_s}


def _section(name, keys):
    return f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


class Faults:
    """Breaks and mends units by moving a float in the Modbus server."""

    def __init__(self, peer, units):
        self._peer = peer
        self._well, self._broken = deque(range(units)), deque()

    def break_next(self):
        self._broken.append(unit := self._well.popleft())
        self._shift(unit, FAULT_STEP)

    def mend_oldest(self):
        self._well.append(unit := self._broken.popleft())
        self._shift(unit, 0)

    def break_all(self):
        while self._well:
            self.break_next()

    def mend_all(self):
        while self._broken:
            self.mend_oldest()

    @contextmanager
    def coming_and_going(self):
        """Each minute a twentieth of the units break, and as many are mended after three minutes' fault."""
        each_minute = len(self._well) // 20
        for _ in range(3 * each_minute):
            self.break_next()
        stop, began = threading.Event(), time.monotonic()

        def run():
            turn = 0
            while not stop.wait(began + (turn := turn + 1) * 60 / each_minute - time.monotonic()):
                self.break_next()
                self.mend_oldest()

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _shift(self, unit, amount):
        device, place = divmod(unit * TAGS_IN_A_UNIT + unit % FAULT_ROWS, TAGS_IN_A_DEVICE)
        self._peer.ask(f"shift {device + 1} {2 * place} {amount}")

"""Every fault of the tank demo, on other noise and loads than it was calibrated with; and healthy running."""

import argparse
import statistics
import tempfile
from collections import Counter
from pathlib import Path

from plcdiag.service.cli.common import open_plant
from plcdiag.service.demo.tank import write_tank_folder
from plcdiag.service.replay.run import replay
from plcdiag.sim.server import SimServer
from plcdiag.sim.tank.plant import FAULTS, TAG_NAMES, TankPlant
from plcdiag.sim.tank.record import record

FAULTY_S, HEALTHY_S = 2400, 4 * 3600
VALVES = {"LIC101": "LV101", "FIC102": "FV102", "TIC103": "TV103"}


def findings(result):
    """(time, name, parts) of each announcement and each sticking valve, in order."""
    found = [(one.start, one.name, one.verdict.components) for one in result.episodes if one.is_alarm]
    for event in result.events:
        if event.kind == "loop_finding" and event.data["finding"]["kind"] == "stiction":
            found.append((event.time, "stiction", (VALVES[event.subject],)))
    return sorted(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(100, 100 + parser.parse_args().seeds)
    with tempfile.TemporaryDirectory() as folder:
        write_tank_folder(Path(folder), SimServer(TankPlant(), modbus_port=5020))
        plant = open_plant(Path(folder))
    print("| Fault | Part named first | Median delay | Also announced |\n|---|---|---|---|")
    for name, fault in FAULTS.items():
        delays, others = [], Counter()
        for seed in seeds:
            simulated = TankPlant(seed)
            before = record(simulated, 900 + 137 * (seed % 7))
            simulated.inject(name)
            found = findings(
                replay(
                    plant,
                    TAG_NAMES,
                    [before, record(simulated, FAULTY_S if "sticky" in name else FAULTY_S / 2)],
                )
            )
            if found and fault.component in found[0][2]:
                delays.append(found[0][0] - before.time[-1])
            others.update(
                {f"{what} ({parts[0]})" for _, what, parts in found if fault.component not in parts}
            )
        delay = f"{statistics.median(delays):.0f} s" if delays else ""
        also = ", ".join(f"{what} {count}" for what, count in others.items())
        print(f"| {name} | {len(delays)} of {len(seeds)} | {delay} | {also} |")
    healthy = [replay(plant, TAG_NAMES, [record(TankPlant(seed), HEALTHY_S)]) for seed in seeds]
    said = [one.name for result in healthy for one in result.episodes if one.is_alarm]
    said += [event.message for result in healthy for event in result.events]
    print(f"\n{len(seeds) * HEALTHY_S // 3600} healthy hours: {said or 'no announcement and no finding'}")


if __name__ == "__main__":
    main()

"""How much faster than the geothermal plant's own time `plcdiag replay` runs.

    python benchmarks/replay_speed.py [--days 7]

Four simulated hours with faults and repairs, at 0.5 s a row, are repeated to fill the days. Times are CPU
seconds, so a busy machine matters little. The goal is 20,000 times real time.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from plcdiag.formats.recordings.recording import open_recording
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.replay.binding import Binding, Scope
from plcdiag.service.runtime.pipeline import Pipeline
from plcdiag.sim.record import START, record

GOAL = 20_000
PERIOD_S = 0.5
LAP_S = 4 * 3600
COLUMNS = 12
TEMPLATE = Path(__file__).resolve().parents[1] / "service" / "templates" / "geothermal"


def simulated_lap():
    script = []
    for hour, fault in enumerate(["RB1-FC", "RB3-FON", "RB1-FON", "TT3-N"]):
        script.append((hour * 3600 + 600, lambda plant, fault=fault: plant.inject(fault)))
        script.append((hour * 3600 + 1800, lambda plant: plant.repair()))
    tags, scans = record(LAP_S, seed=1, period_s=PERIOD_S, script=script)
    return tags.names[:COLUMNS], [",".join(f"{value:.4f}" for value in row[:COLUMNS]) for row in scans.values]


def write(path, names, lap, laps):
    with path.open("w") as file:
        file.write(",".join(["time", *names]) + "\n")
        for number in range(laps):
            seconds = START + number * LAP_S + np.arange(len(lap)) * PERIOD_S
            stamps = np.datetime_as_string((seconds * 1000).astype("datetime64[ms]"))
            file.writelines(f"{stamp}Z,{row}\n" for stamp, row in zip(stamps, lap, strict=True))


def stages(path):
    spent = dict.fromkeys(["reading", "redundancy", "diagnosis"], 0.0)

    @contextmanager
    def timed(stage):
        start = time.process_time()
        yield
        spent[stage] += time.process_time() - start

    with timed("reading"):
        recording = open_recording(path)
    binding = Binding(load_plant(PlantFiles.read(TEMPLATE)), recording.tags, Scope())
    engine, blocks = Pipeline(binding.plant), map(binding.scans, recording.blocks())
    while True:
        with timed("reading"):
            scans = next(blocks, None)
        if scans is None:
            return spent
        with timed("redundancy"):
            engine.redundancy.process(scans)
        with timed("diagnosis"):
            engine.diagnoser.process(scans)


def command(path):
    """CPU seconds, wall seconds, peak megabytes and the output of the real command, start-up included."""
    output, peak, cpu, start = path.with_suffix(".json"), 0, 0.0, time.monotonic()
    with output.open("w") as file:
        arguments = [sys.executable, "-m", "plcdiag", "replay", TEMPLATE, path, "--json"]
        process = psutil.Popen(list(map(os.fspath, arguments)), stdout=file)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak, cpu = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            time.sleep(0.02)
    if process.returncode:
        sys.exit("The replay failed.")
    return cpu, time.monotonic() - start, peak / 2**20, json.loads(output.read_text())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--days", type=int, default=7)
    days = parser.parse_args().days
    names, lap = simulated_lap()
    print("| Recording | Rows | CPU s | Wall s | Times real time (CPU) | Peak MB | Fault episodes |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.csv"
        for length in sorted({1, days}):
            write(path, names, lap, length * 6)
            cpu, wall, peak, found = command(path)
            faults = sum(episode["state"] == "fault" for episode in found["episodes"])
            rows, speed = length * 6 * len(lap), length * 86_400 / cpu
            print(
                f"| {length} d, {path.stat().st_size / 2**20:.0f} MB | {rows:,} | {cpu:.1f} | {wall:.1f}"
                f" | {speed:,.0f} | {peak:.0f} | {faults} of {length * 24} |"
            )
        print("\n| Stage | µs a row |\n|---|---|")
        for stage, seconds in stages(path).items():
            print(f"| {stage} | {seconds / rows * 1e6:.1f} |")
    print(f"\nGoal of {GOAL:,} times real time: {'met' if speed >= GOAL else 'NOT met'}")
    return speed < GOAL


if __name__ == "__main__":
    sys.exit(main())

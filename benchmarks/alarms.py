"""How many alarms each of the twelve faults leaves, with the diagnosis and with the same limits alone."""

import argparse
import random
import statistics
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.rules.alarms.limits import Limit, Limits
from plcdiag.rules.alarms.monitor import LimitMonitor
from plcdiag.sim.faults import FAULTS
from support.alarm_rig import SETUPS, fault_trial, geothermal, simulate, watch


def spread(numbers):
    return f"{min(numbers)}" if min(numbers) == max(numbers) else f"{min(numbers)}–{max(numbers)}"


def faults(setup, seeds):
    print(f"\n{setup}\n\n| Fault | Limits alone | With diagnosis | Calls on the way | The alarm |")
    print("|---" * 5 + "|")
    alone, calls, right = [], [], 0
    for name, fault in FAULTS.items():
        sizes = [None, *(random.Random(seed).uniform(*fault.size_range) for seed in range(1, seeds))]
        trials = [fault_trial(name, setup, seed=seed, size=size) for seed, size in enumerate(sizes)]
        left = [night.standing for night, _ in trials]
        right += sum(
            len(alarms) == 1 and fault.component in alarms[0].condition.components for alarms in left
        )
        alone += [len(night.standing) for _, night in trials]
        calls += [len(night.calls) for night, _ in trials]
        keys = ", ".join(sorted({alarm.key.replace("|", "/") for alarms in left for alarm in alarms}))
        counts = spread(alone[-seeds:]), spread([len(alarms) for alarms in left]), spread(calls[-seeds:])
        print(f"| {name} | {' | '.join(counts)} | {keys} |")
    print(
        f"\nOne alarm, on the right part, in {right} of {len(alone)} runs. Limits alone: mean "
        f"{statistics.mean(alone):.1f} ({spread(alone)}). "
        f"Calls on the way: mean {statistics.mean(calls):.1f}."
    )


def healthy(hours):
    night = watch(geothermal(True), *simulate(hours * 3600, []))
    print(f"\n{hours} healthy hours: {len(night.calls)} alarms.")


def limit_cost(width=100_000, rows=100):
    tags = Tags.named(f"t{n}" for n in range(width))
    monitor = LimitMonitor(Limits(Limit(name, "high", 3, 0.5, 5) for name in tags.names), tags)
    scans = Scans.of(np.arange(rows), np.random.default_rng(0).normal(size=(rows, width)))
    started = time.process_time()
    for row in range(rows):
        monitor.process(scans[row : row + 1])
    cost = (time.process_time() - started) / (rows * width)
    print(f"{width:,} limits, one scan at a time: {cost * 1e9:.0f} ns of CPU for each limit and scan.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, default=5, help="runs of each fault; all but the first vary its size"
    )
    parser.add_argument("--healthy-hours", type=int, default=24)
    options = parser.parse_args()
    for setup in SETUPS:
        faults(setup, options.seeds)
    healthy(options.healthy_hours)
    limit_cost()

"""The geothermal template, and tables learned from simulated runs, against the simulator's twelve faults."""

import argparse
import random
import tempfile
from pathlib import Path

import numpy as np
from commands import is_announcement, plcdiag, replay

from plcdiag.control.three_position import Tuning
from plcdiag.sim.plant import FAULTS
from plcdiag.sim.record import START, record

DIAGNOSED = ("theta_ac", "theta_ar", "theta1", "theta3", "u1", "u3")
SETPOINTS = ("theta1_sp", "theta3_sp")
ONSET_S = 200
RUN_S = 1700
SLOW = Tuning(30, 0, 60)
PLANTS = {
    "As shipped": {},
    "Noise 0.05 K": {"noise": 0.05},
    "Slow loops": {"tuning": SLOW},
    "Slow loops, noise 0.05 K": {"tuning": SLOW, "noise": 0.05},
    "Sensor lags 10 s": {"lags_s": dict.fromkeys(("TTe", "TTr", "TT1r", "TT3r"), 10.0)},
    "Rows every 1 s": {"period_s": 1.0},
    "Rows every 2 s": {"period_s": 2.0},
    "Slow loops, rows every 1 s": {"tuning": SLOW, "period_s": 1.0},
}
SETPOINT_STEPS = [(62, 28), (58, 28), (55, 28), (60, 29), (60, 27), (60, 30)]
HEADER = "| Right at the end | Any other announcement | Median delay | Worst delay |"


def simulate(file, duration_s, names=DIAGNOSED, **options):
    tags, scans = record(duration_s, **options)
    rows = np.column_stack([scans.time, scans.values[:, [tags.column(name) for name in names]]])
    np.savetxt(file, rows, fmt="%.3f", delimiter=",", header=",".join(["time", *names]), comments="")
    return file


def fault_run(file, fault, size=None, **options):
    return simulate(file, RUN_S, script=[(ONSET_S, lambda plant: plant.inject(fault, size))], **options)


def score(folder, work, seeds, *, varied=True, **options):
    """The first seed has each fault at its usual size; if `varied`, the others draw a size from its range."""
    sizes = random.Random(0)
    right, wrong, delays = 0, 0, []
    for number, (fault, about) in enumerate(FAULTS.items()):
        for seed in range(seeds):
            size = sizes.uniform(*about.size_range) if varied and seed else None
            file = fault_run(work / "run.csv", fault, size, seed=1000 * (seed + 1) + number, **options)
            episodes = replay(folder, file)
            right += episodes[-1][1] == fault
            wrong += any(is_announcement(verdict) and verdict != fault for _, verdict in episodes)
            delays += [start - START - ONSET_S for start, verdict in episodes if verdict == fault][:1]
    runs = len(FAULTS) * seeds
    return f"| {right} of {runs} | {wrong} | {np.median(delays):.0f} s | {max(delays):.0f} s |"


def announcements(folder, work, duration_s, names=DIAGNOSED, **options):
    episodes = replay(folder, simulate(work / "run.csv", duration_s, names, **options))
    return sum(is_announcement(verdict) for _, verdict in episodes)


def quiet_runs(folder, work, hours, **options):
    starts = sum(announcements(folder, work, 2400, seed=seed, cold=True, **options) for seed in range(3))
    steps = 0
    for seed, step in enumerate(SETPOINT_STEPS):
        script = [
            (200, lambda p, step=step: p.set_setpoints(*step)),
            (1400, lambda p: p.set_setpoints(60, 28)),
        ]
        steps += announcements(folder, work, 2600, DIAGNOSED + SETPOINTS, seed=seed, script=script, **options)
    return f" {starts} | {steps} | {announcements(folder, work, hours * 3600, **options)} in {hours} h |"


def template(work, seeds):
    folder = work / "template"
    plcdiag("init", folder, "--template", "geothermal")
    print(f"| Simulated plant {HEADER} Start-ups | Set points | Healthy |\n{'|---' * 8}|")
    for name, options in PLANTS.items():
        faults = score(folder, work, max(seeds // 3, 1) if options else seeds, **options)
        print(f"| {name} {faults}{quiet_runs(folder, work, 4 if options else 24, **options)}", flush=True)


def learned(work, seeds):
    folder = work / "learned"
    faults = [
        f"--fault={fault}={fault_run(work / f'{fault}.csv', fault, seed=seed)}"
        for seed, fault in enumerate(FAULTS, start=1)
    ]
    plcdiag("learn", folder, "--normal", simulate(work / "normal.csv", 3600), *faults)
    print(f"\n| Learned tables, other seeds {HEADER}\n{'|---' * 5}|")
    print(f"| Sizes as learned {score(folder, work, max(seeds // 2, 1), varied=False)}")
    print(f"| Varied sizes {score(folder, work, max(seeds // 2, 1))}")
    print(f"\nAnnouncements in 24 healthy hours: {announcements(folder, work, 24 * 3600, seed=99)}")


if __name__ == "__main__":
    parts = {"template": template, "learned": learned}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12, help="for each fault on the plant as shipped")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in [options.only] if options.only else parts:
            parts[part](Path(scratch), options.seeds)

"""The geothermal template on simulated plants whose load and weather move: init, calibrate, then replay."""

import argparse
import json
import math
import random
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from commands import is_announcement, plcdiag, replay, seconds

from plcdiag.sim.faults import ALL_FAULTS, FAULTS, Effect
from plcdiag.sim.record import START, record
from plcdiag.sim.sites import SITES

SIX = ("theta_ac", "theta_ar", "theta1", "theta3", "u1", "u3")
NO_POSITIONS = (
    *(*SIX, "theta1_loop", "theta3_loop", "q_co2", "theta4", "theta1_sp", "theta3_sp"),
    *("q_co2_sp", "hot_water_in", "cooling_water_in"),
)
TAG_SETS = {"All": (*NO_POSITIONS, "h1", "h3"), "No positions": NO_POSITIONS, "Six": SIX}
ONSET_S = (900, 2700)
GROUPS = {
    "The twelve": tuple(FAULTS),
    "Second sensors, drifts and frozen sensors": tuple(
        name
        for name, fault in ALL_FAULTS.items()
        if name not in FAULTS and fault.component[:3] in ("TT1", "TT3")
    ),
    "Valves that seize where they stand": ("RB1-seized", "RB3-seized"),
    "TTe and fouling": ("TTe-jump", "TTe-drift", "vaporiser-fouling", "condenser-fouling"),
}


def size_of(name, draw):
    """Over what can happen, whether or not it gives the pattern of a row."""
    fault, sign = ALL_FAULTS[name], draw.choice((-1, 1))
    if fault.effect is Effect.SEIZE:
        return None
    if fault.effect is Effect.FOUL:
        return draw.uniform(0.1, 0.5)
    if fault.effect is Effect.DRIFT:
        return sign * draw.uniform(0.05, 0.5)
    if fault.component.startswith("TT"):
        return (math.copysign(1, fault.size) if name in FAULTS else sign) * draw.uniform(1.2, 6)
    return (
        1.0 if name.endswith("FOC") else draw.uniform(*((0.03, 0.2) if name.endswith("FC") else (0.55, 0.9)))
    )


def write(file, run, names):
    tags, scans = run
    rows = np.column_stack([scans.time, scans.values[:, [tags.column(name) for name in names]]])
    np.savetxt(file, rows, fmt="%.3f", delimiter=",", header=",".join(["time", *names]), comments="")
    return file


def blames(folder, file):
    """Each moment at which something was announced, with the parts blamed: none for `unknown`."""
    found = json.loads(plcdiag("replay", folder, file, "--json"))
    alarms = [episode for episode in found["episodes"] if episode["state"] in ("fault", "unknown")]
    said = [(step["start"], step["components"]) for episode in alarms for step in episode["steps"]]
    said += [(one["time"], [one["component"]]) for one in found["events"] if one["kind"] == "sensor_failed"]
    return sorted((seconds(time) - START, set(parts)) for time, parts in said)


def judge(said, part, onset_s, tag_set):
    """The delay until the part was named, and whether anything healthy was ever blamed."""
    pair = {part[:3], f"{part[:3]}r"} if tag_set == "Six" and part[:3] in ("TT1", "TT3") else {part}
    wrong = any(time < onset_s or (parts and not (part in parts and parts <= pair)) for time, parts in said)
    return next((time - onset_s for time, parts in said if part in parts), None), wrong


def moving(work, options):
    results, quiet = defaultdict(list), defaultdict(int)
    for site in options.site or SITES:
        plant = {"moving": True, "period_s": options.period, **SITES[site]}
        draw = random.Random(f"{options.seed} {site}")
        taught, day = (record(hours * 3600, seed=draw.randrange(10**9), **plant) for hours in (8, 24))
        folders = {tag_set: work / f"{site} {tag_set}" for tag_set in TAG_SETS}
        for tag_set, folder in folders.items():
            plcdiag("init", folder, "--template", "geothermal")
            plcdiag("calibrate", folder, "--normal", write(work / "run.csv", taught, TAG_SETS[tag_set]))
            quiet[tag_set] += len(said := blames(folder, write(work / "run.csv", day, TAG_SETS[tag_set])))
            if said:
                print(f"{site}, {tag_set}, healthy: {said[:4]}")
        for group, names in GROUPS.items():
            for name in names * (options.runs if names == tuple(FAULTS) else max(options.runs // 2, 1)):
                seed, size, onset_s = (
                    draw.randrange(10**9),
                    size_of(name, draw),
                    round(draw.uniform(*ONSET_S)),
                )
                script = [(onset_s, lambda p, name=name, size=size: p.inject(name, size))]
                run = record(onset_s + (1500 if name in FAULTS else 3000), seed=seed, script=script, **plant)
                for tag_set, folder in folders.items():
                    said = blames(folder, write(work / "run.csv", run, TAG_SETS[tag_set]))
                    delay_s, wrong = judge(said, ALL_FAULTS[name].component, onset_s, tag_set)
                    results[group, tag_set].append((delay_s, wrong, bool(said)))
                    if wrong or (delay_s is None and name in FAULTS):
                        print(
                            f"{site}, {tag_set}, {name} {size} at {onset_s} s, seed {seed}: {said[:6]}",
                            flush=True,
                        )
    print("\n| Faults | Tags | Part named | Announced | A healthy part blamed | Median delay | Worst |")
    print("|---" * 7 + "|")
    for (group, tag_set), runs in results.items():
        delays = [delay_s for delay_s, _, _ in runs if delay_s is not None]
        times = f"{np.median(delays):.0f} s | {max(delays):.0f} s" if delays else " | "
        counts = (
            f"{len(delays)} of {len(runs)} | {sum(run[2] for run in runs)} | {sum(run[1] for run in runs)}"
        )
        print(f"| {group} | {tag_set} | {counts} | {times} |")
    print(f"\nAnnouncements in 24 healthy hours of each site: {dict(quiet)}")


def still_run(file, fault, seed, size=None):
    return write(file, record(1700, seed=seed, script=[(200, lambda plant: plant.inject(fault, size))]), SIX)


def exact_names(folder, work, options):
    """On a still plant, at the sizes that give each row's pattern."""
    draw, right, wrong, delays = random.Random(options.seed), 0, 0, []
    for fault in list(FAULTS) * options.runs:
        file = still_run(
            work / "run.csv", fault, draw.randrange(10**9), draw.uniform(*FAULTS[fault].size_range)
        )
        episodes = json.loads(plcdiag("replay", folder, file, "--json"))["episodes"]
        steps = [step for episode in episodes for step in episode["steps"] if step["faults"]]
        right += episodes[-1]["faults"] == [fault]
        wrong += any(not any(name.startswith(fault[:3]) for name in step["faults"]) for step in steps)
        delays += [seconds(step["start"]) - START - 200 for step in steps if step["faults"] == [fault]][:1]
    total = len(FAULTS) * options.runs
    named = f"{right} of {total} end in the exact fault, after a median {np.median(delays):.0f} s"
    return f"{named}; {wrong} blame another part"


def still(work, options):
    plcdiag("init", work / "still", "--template", "geothermal")
    print(f"Six tags of a still plant, not calibrated: {exact_names(work / 'still', work, options)}.")


def learned(work, options):
    folder, healthy = work / "learned", write(work / "normal.csv", record(3600), SIX)
    faults = [
        f"--fault={f}={still_run(work / f'{f}.csv', f, seed)}" for seed, f in enumerate(FAULTS, start=1)
    ]
    plcdiag("learn", folder, "--normal", healthy, *faults)
    day = replay(folder, write(work / "run.csv", record(24 * 3600, seed=99), SIX))
    print(
        f"Tables learned from one still hour and one run of each fault: {exact_names(folder, work, options)}."
    )
    print(f"Announcements in 24 healthy hours: {sum(is_announcement(verdict) for _, verdict in day)}")


if __name__ == "__main__":
    parts = {"moving": moving, "still": still, "learned": learned}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2, help="of each of the twelve faults on each site")
    parser.add_argument("--seed", type=int, default=2027, help="for all seeds, sizes and onsets")
    parser.add_argument("--period", type=float, default=0.5, help="seconds between rows")
    parser.add_argument("--site", choices=SITES, action="append")
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in [given.only] if given.only else parts:
            parts[part](Path(scratch), given)

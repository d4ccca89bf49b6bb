"""Abuses the real service, then accounts for everything that it had reported as stored.

    python benchmarks/fault_campaign.py [--kills 100 | --faults N] [--minutes M] [--seed 0] [--logs DIR]

A single node on SQLite and a pair on PostgreSQL each take half of the kills, side by side. It needs Linux,
PostgreSQL, and root, to mount the small disks that it fills. It exits with 1 if a promise was broken.
"""

import argparse
import itertools
import math
import random
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.campaign import run_campaign
from support.postgres import Postgres

# How many of each come with 50 kills.
SINGLE = {"kill_on_full_disk": 3, "fill_disk": 3, "cut_plc": 4}
PAIR = {
    "kill_until_takeover": 4,
    "kill_without_database": 3,
    "kill_on_full_disk": 1,
    "restart_database": 4,
    "freeze_database": 2,
    "freeze_leader": 4,
    "fill_disk": 1,
    "cut_plc": 2,
}


def plan(others, kills, seed):
    faults = [name for name, count in others.items() for _ in range(max(1, round(count * kills / 50)))]
    faults += ["kill"] * (kills - sum(name.startswith("kill") for name in faults))
    random.Random(seed).shuffle(faults)
    return faults


def spread(seconds, extreme):
    return f"{statistics.median(seconds):.2f}, {extreme(seconds):.2f}" if seconds else "-"


ROWS = {
    "Faults injected": lambda one: one.faults.total(),
    "Kills": lambda one: sum(count for name, count in one.faults.items() if name.startswith("kill")),
    "Database restarts": lambda one: one.faults["restart_database"] + one.faults["kill_without_database"],
    "Frozen database": lambda one: one.faults["freeze_database"],
    "Full disk": lambda one: one.faults["fill_disk"] + one.faults["kill_on_full_disk"],
    "Frozen and resumed leader": lambda one: one.faults["freeze_leader"],
    **{
        f"Reported: {kind}": lambda one, kind=kind: one.reported[kind]
        for kind in ("commands", "audit", "events", "verdicts", "alarms/log", "samples")
    },
    "Lost": lambda one: len(one.lost),
    "Doubled": lambda one: len(one.doubled),
    "Out of order": lambda one: one.out_of_order,
    "Last stored scan to kill, s (median, most)": lambda one: spread(one.crash_costs_s, max),
    "Writes to the PLC": lambda one: one.writes,
    "Handovers": lambda one: len(one.handovers_s),
    "Pause at a handover, s (median, least)": lambda one: spread(one.handovers_s, min),
    "Two writers": lambda one: one.two_writers,
    "Tracebacks in the logs": lambda one: one.tracebacks,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--faults", type=int, help="this many faults in all, kills among them")
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no fault after this long")
    parser.add_argument("--patience", type=float, default=150, help="seconds that a recovery may take")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="a folder in which to keep the nodes' logs")
    options = parser.parse_args()
    kills, seed = options.faults or options.kills, options.seed
    plans = [plan(SINGLE, kills - kills // 2, seed), plan(PAIR, kills // 2, seed)]
    deadline, begun = time.monotonic() + 60 * options.minutes, itertools.count(1)

    def in_time(faults):
        """With --faults, both sides draw on one count, so that neither waits for the other."""
        for name in itertools.cycle(faults) if options.faults else faults:
            if time.monotonic() > deadline or next(begun) > (options.faults or math.inf):
                return
            yield name

    with tempfile.TemporaryDirectory() as temporary, Postgres() as postgres, ThreadPoolExecutor() as pool:
        folder = options.logs or Path(temporary)
        folder.mkdir(exist_ok=True)
        shared = {"seed": seed, "patience_s": options.patience}
        single = pool.submit(run_campaign, folder, in_time(plans[0]), **shared)
        pair = pool.submit(run_campaign, folder, in_time(plans[1]), postgres=postgres, **shared)
        outcomes = [single.result(), pair.result()]
    print("| | One node, SQLite | A pair, PostgreSQL |\n|---|---|---|")
    for name, figure in ROWS.items():
        print(f"| {name} | {' | '.join(str(figure(one)) for one in outcomes)} |")
    for one in outcomes:
        for entry in (*one.lost[:20], *one.doubled[:20]):
            print("Not held once:", entry)
    sys.exit(any(one.lost or one.doubled or one.out_of_order or one.two_writers for one in outcomes))


if __name__ == "__main__":
    main()

"""Loop health on real loops and simulated ones, and its speed.

python benchmarks/loop_health.py real [FOLDER]   # ../shared/data/loops
python benchmarks/loop_health.py simulated [RUNS] [FIRST_SEED] [self-regulating | lag-dominant | level]
python benchmarks/loop_health.py week
python benchmarks/loop_health.py live
python benchmarks/loop_health.py quiet
"""

import csv
import gzip
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from plcdiag.core.scans import Scans  # noqa: E402
from plcdiag.core.tags import Tags  # noqa: E402
from plcdiag.rules.loop_health.assess import assess  # noqa: E402
from plcdiag.rules.loop_health.findings import Kind  # noqa: E402
from plcdiag.rules.loop_health.record import LoopRecord  # noqa: E402
from plcdiag.rules.loop_health.table import WatchedLoop  # noqa: E402
from plcdiag.rules.loop_health.watcher import LoopWatcher  # noqa: E402
from support.pid_loops import HARD, HEALTHY, HISTORIANS, START, STICKING, Loop, ramps, random_run, sine, steps  # noqa: E402


def real(folder=ROOT.parent / "shared/data/loops"):
    """A loop is flagged if half of its records are. Every loop was seen while the method was made."""
    flags, kinds = defaultdict(list), {}
    with open(Path(folder) / "labels.csv") as file:
        labels = list(csv.DictReader(file))
    for label in labels:
        with gzip.open(Path(folder) / label["file"], "rt") as file:
            rows = list(csv.DictReader(file))
        times = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rows])
        given = {
            k: np.array([float(row[k] or "nan") for row in rows]) for k in ("pv", "op", "sp") if k in rows[0]
        }
        record = LoopRecord(
            label["loop"], times, float(np.median(np.diff(times))), type=label["type"], **given
        )
        flags[label["loop"]].append(assess(record).finding(Kind.STICTION) is not None)
        kinds[label["loop"]] = label["label"], label["type"] == "level"
    for truth in ("stiction", "no_stiction"):
        loops = sorted(
            (loop for loop in flags if kinds[loop][0] == truth), key=lambda loop: (kinds[loop], loop)
        )
        flagged = sum(np.mean(flags[loop]) >= 0.5 for loop in loops)
        each = ", ".join(f"{loop} {sum(flags[loop])}/{len(flags[loop])}" for loop in loops)
        print(f"{truth}: {flagged} of {len(loops)} flagged ({each})")


def simulated(runs=10, first_seed=1000, process="self-regulating"):
    for case in (*HEALTHY, *STICKING, *HARD):
        for historians in (HISTORIANS[:1], HISTORIANS[1:]):
            counts = Counter()
            for seed in range(int(first_seed), int(first_seed) + int(runs)):
                run = random_run(case, seed, historians[seed % len(historians)], process)
                step_s = run.time[1] - run.time[0]
                found = assess(LoopRecord("", run.time, step_s, run.pv, run.op, run.sp, type=process))
                counts.update(finding.kind.value for finding in found.findings)
            recorded = "exact" if len(historians) == 1 else "compressed"
            print(f"{case:26} {recorded:10} {runs} runs: {dict(counts) or 'no finding'}")


def _busy_runs(seconds, every_s):
    """None of them is calm, since a calm loop is quicker to judge."""
    loops = (
        Loop(wander=1),
        Loop(band=3, slip=2, wander=0.2),
        Loop(load=sine(2, 600)),
        Loop(wander=0.5, lag_s=40),
    )
    return [loop.run(seconds, every_s, seed) for seed, loop in enumerate(loops)]


def week(count=100):
    runs = _busy_runs(7 * 86_400, 10)
    columns = [runs[0].time]
    for number in range(count):
        columns += [np.roll(signal, 97 * number) for signal in runs[number % len(runs)][1:]]
    names = [f"FIC{number}.{role}" for number in range(count) for role in ("PV", "OP", "SP", "MODE")]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "week.csv"
        np.savetxt(
            path, np.column_stack(columns), "%.4f", ",", header=",".join(["time", *names]), comments=""
        )
        command = [
            sys.executable,
            "-m",
            "plcdiag",
            "assess",
            path,
            "--json",
            "--report",
            path.with_suffix(".html"),
        ]
        began = time.perf_counter()
        found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        took, used = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
        size = path.stat().st_size / 1e6
    print(
        f"{count} loops, {size:.0f} MB: {took:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of CPU,", end=" "
    )
    print(f"{used.ru_maxrss / 1024:.0f} MB of memory")
    print(Counter(finding["kind"] for loop in found["loops"] for finding in loop["findings"]))


def live(count=1000, seconds=500):
    """A scan each second, after the buffers have been filled. Every loop is busy, and a quarter stick."""
    count, seconds, lead_in = int(count), int(seconds), 45_000
    runs = _busy_runs(lead_in + seconds + count, 1)
    signals = np.array([run[1:] for run in runs])
    places = np.arange(count)
    tags = Tags.named(f"{number}.{role}" for number in places for role in ("pv", "op", "sp", "mode"))
    loops = [WatchedLoop(f"FIC{number}", *tags.names[4 * number : 4 * number + 4]) for number in places]

    def scan(second):
        return Scans.of([START + second], [signals[places % len(runs), :, second + places].ravel()])

    watcher = LoopWatcher(loops, tags)
    for buffer in watcher._buffers:
        for second in range(lead_in - int(750 * buffer.spacing_s), lead_in, int(buffer.spacing_s)):
            buffer.add(START + second, START + second, scan(second).values.reshape(-1, 4).T)
    used = []
    for second in range(lead_in, lead_in + seconds):
        scans, began = scan(second), time.process_time()
        watcher.process(scans)
        used.append(time.process_time() - began)
    print(f"{count} loops: {np.mean(used):.1%} of a core; longest scan {max(used) * 1000:.0f} ms of CPU")


def quiet(hours=24):
    """Healthy loops under live watching, which judges far more windows than a file has."""
    seconds = int(hours) * 3600
    loops = [
        Loop(),
        Loop(wander=1),
        Loop(wander=0.5, lag_s=60, delay_s=15, response_s=120),
        Loop(wander=0.3, setpoint=steps(2500, 50, 56, 47, 52, 44)),
        Loop(load=sine(4, 20_000), setpoint=steps(7000, 50, 55, 48)),
        Loop(wander=0.3, setpoint=ramps(3000, 40, 65, 50)),
        Loop(load=steps(4000, 0, 25, -10), wander=0.2),
        Loop(load=sine(2, 500), wander=0.2),
    ]
    runs = [loop.run(seconds, 2, seed) for seed, loop in enumerate(loops)]
    tags = Tags.named(f"{number}.{role}" for number in range(len(runs)) for role in ("pv", "op", "sp"))
    rows = [WatchedLoop(str(number), *tags.names[3 * number : 3 * number + 3]) for number in range(len(runs))]
    scans = Scans.of(runs[0].time, np.column_stack([signal for run in runs for signal in run[1:4]]))
    events = LoopWatcher(rows, tags).process(scans).events
    print(f"{len(loops)} loops, of which only number 7 cycles, for {hours} h:")
    print(Counter((one.subject, one.data["finding"]["kind"]) for one in events if one.kind == "loop_finding"))


if __name__ == "__main__":
    {"real": real, "simulated": simulated, "week": week, "live": live, "quiet": quiet}[sys.argv[1]](
        *sys.argv[2:]
    )

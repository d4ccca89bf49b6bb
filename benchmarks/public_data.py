"""`learn` and `replay`, with the same defaults for all, on public data sets and a simulated tank."""

import argparse
import csv
import gzip
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from commands import is_announcement, plcdiag, replay, seconds, verdicts_at

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.tank import FAULTS, TANKS  # noqa: E402

TEP_HEALTHY_ROWS = 160
SKAB_TRAINING_ROWS = 400
OCCUPIED_MINUTES_ALARMED = 60
WEEK_ROWS = 168
TURBINE_OFFSETS = {"GTEP": (1.05, 0), "TEY": (1.05, 0), "CDP": (1.05, 0), "TIT": (1, 15), "TAT": (1, 15)}
SOUND = {"cooler": "100", "valve": "100", "pump": "0"}
JUDGED_CYCLES_S = 300


@dataclass
class Data:
    """A recording as arrays, so that it can be cut and changed."""

    names: list
    times: np.ndarray
    values: np.ndarray

    @classmethod
    def read(cls, file, separator=",", time_of=seconds):
        with (gzip.open if file.suffix == ".gz" else open)(file, "rt") as text:
            header, *rows = csv.reader(text, delimiter=separator)
        values = [[number_in(cell) for cell in row[1:]] for row in rows]
        return cls(
            [name.strip() for name in header[1:]],
            np.array([time_of(row[0]) for row in rows]),
            np.array(values),
        )

    def __getitem__(self, rows):
        return Data(self.names, self.times[rows], self.values[rows].copy())

    def column(self, name):
        return self.values[:, self.names.index(name)]

    def write(self, file, without=()):
        kept = [number for number, name in enumerate(self.names) if name not in without]
        lines = [",".join(["time", *(self.names[number] for number in kept)])]
        lines += [
            ",".join(map(repr, row)) for row in np.column_stack([self.times, self.values[:, kept]]).tolist()
        ]
        file.write_text("\n".join(lines).replace(",nan", ","))
        return file

    def verdicts(self, folder, without=()):
        """For each row."""
        return verdicts_at(replay(folder, self.write(folder.with_name("replayed.csv"), without)), self.times)


def number_in(cell):
    try:
        return float(cell)
    except ValueError:
        return np.nan


def announced(verdicts):
    return np.array([is_announcement(verdict) for verdict in verdicts])


def usual(verdicts):
    return Counter(verdicts).most_common(1)[0][0]


def tennessee_eastman(data, work):
    faults = [f"--fault={file.stem[6:]}={file}" for file in sorted(data.glob("train-idv*.csv"))]
    plcdiag("learn", work / "plant", "--normal", data / "train-normal.csv", *faults)
    right, samples, alarms = [], [], []
    for file in sorted(data.glob("test-idv*.csv")):
        name, verdicts = file.stem[5:], verdicts_at(replay(work / "plant", file), Data.read(file).times)
        healthy, faulty = verdicts[:TEP_HEALTHY_ROWS], verdicts[TEP_HEALTHY_ROWS:]
        right.append(usual(faulty) == name)
        samples.append((faulty == name).mean())
        alarms.append(announced(healthy).mean())
        print(f"  {name}: mostly {usual(faulty)}, {samples[-1]:.0%} right, {alarms[-1]:.1%} false alarms")
    shares = f"{np.mean(samples):.1%} of samples, {np.mean(alarms):.2%} false alarms"
    return f"{sum(right)} of {len(right)} runs right, {shares}"


def skab(data, work):
    counts, labels = Counter(), ("anomaly", "changepoint")
    files = [file for group in ("valve1", "valve2", "other") for file in sorted((data / group).glob("*.csv"))]
    for number, file in enumerate(files):
        run, folder = Data.read(file, ";"), work / str(number)
        plcdiag("learn", folder, "--normal", run[:SKAB_TRAINING_ROWS].write(work / "normal.csv", labels))
        found = announced(run.verdicts(folder, labels))[SKAB_TRAINING_ROWS:]
        counts.update(
            zip((run.column("anomaly")[SKAB_TRAINING_ROWS:] > 0).tolist(), found.tolist(), strict=True)
        )
    hits, misses, false, quiet = (counts[a, b] for a in (True, False) for b in (True, False))
    return (
        f"{len(files)} files, F1 {hits / (hits + (misses + false) / 2):.3f}, "
        f"{false / (false + quiet):.1%} false alarms, {misses / (hits + misses):.1%} missed"
    )


def air_handlers(data, work):
    days, counts = list(csv.DictReader((data / "days.csv").read_text().splitlines())), Counter()
    label = ("Fault Detection Ground Truth",)
    for unit in dict.fromkeys(day["file"] for day in days):
        whole = Data.read(data / f"{unit}.csv.gz", time_of=american_time)
        own = [
            (day, whole[(whole.times - seconds(day["day"] + "T00:00")) // 86_400 == 0])
            for day in days
            if day["file"] == unit
        ]
        taught = {day["day"]: run for day, run in own if day["use"] == "teach" and not day["fault"]}
        plcdiag(
            "learn",
            work / unit,
            *(f"--normal={run.write(work / f'{d}.csv', label)}" for d, run in taught.items()),
        )
        for day, run in (each for each in own if each[0]["day"] not in taught):
            verdicts = run.verdicts(work / unit, label)[run.column("Occupancy Mode Indicator") > 0]
            minutes = int(announced(verdicts).sum())
            counts[bool(day["fault"]), minutes >= OCCUPIED_MINUTES_ALARMED] += 1
            print(f"  {unit} {day['day']} {day['fault'] or 'healthy'}: {minutes} minutes alarmed")
    found, missed, false, quiet = (counts[a, b] for a in (True, False) for b in (True, False))
    return f"{found} of {found + missed} fault days alarmed, and {false} of {false + quiet} healthy days"


def american_time(text):
    return datetime.strptime(text, "%m/%d/%Y %H:%M").replace(tzinfo=UTC).timestamp()


def gas_turbine(data, work):
    """Each tag is offset in four weeks of each later year, one tag at a time."""
    first, *later = sorted(data.glob("*.csv.gz"))
    plcdiag("learn", work / "plant", "--normal", first)
    false, found, named, misnamed = [], [], 0, 0
    for year in map(Data.read, later):
        false.extend(announced(year.verdicts(work / "plant")))
        for number, (tag, (factor, offset)) in enumerate(TURBINE_OFFSETS.items()):
            weeks = [slice(start, start + WEEK_ROWS) for start in range(700 + 200 * number, 7000, 1750)]
            changed = year[:]
            for week in weeks:
                changed.column(tag)[week] = year.column(tag)[week] * factor + offset
            verdicts = changed.verdicts(work / "plant")
            found += [announced(verdicts[week]).mean() >= 0.5 for week in weeks]
            names = [{v for v in verdicts[week] if is_announcement(v) and v != "unknown"} for week in weeks]
            named += sum(f"{tag}-reads-high" in each for each in names)
            misnamed += sum(bool(each - {f"{tag}-reads-high"}) for each in names)
            print(f"  {tag}: {sum(found[-len(weeks) :])} of {len(weeks)} weeks")
    return (
        f"{sum(found)} of {len(found)} offsets found, {np.mean(false):.2%} false time; "
        f"the sensor named in {named}, and a wrong one in {misnamed}"
    )


def oil_wells(data, work):
    right, false = [], []
    for number, file in enumerate(sorted(data.glob("*.csv.gz"))):
        run, folder = Data.read(file), work / str(number)
        healthy = np.flatnonzero(run.column("class") == 0)
        taught = int(0.6 * len(healthy))
        plcdiag("learn", folder, "--normal", run[healthy[:taught]].write(work / "normal.csv", ["class"]))
        alarms = announced(run.verdicts(folder, ["class"]))
        false.extend(alarms[healthy[taught:]])
        right.append(alarms[run.column("class") > 0].any() and not alarms[healthy[taught:]].any())
    return f"{sum(right)} of {len(right)} runs right, {np.mean(false):.2%} false time"


def hydraulic_rig(data, work):
    """Each grade's blocks are split in two by chance. Each half is judged by what the other taught."""
    whole, results = Data.read(data / "blocks.csv.gz"), []
    grades = list(csv.DictReader((data / "grades.csv").read_text().splitlines()))
    blocks = [
        whole[(whole.times >= seconds(one["start"])) & (whole.times < seconds(one["end"]))] for one in grades
    ]
    files = [block.write(work / f"{number}.csv") for number, block in enumerate(blocks)]
    for part, sound in SOUND.items():
        names = ["" if one[part] == sound else f"{part}-{one[part]}" for one in grades]
        order = sorted(np.random.default_rng(2).permutation(len(blocks)).tolist(), key=names.__getitem__)
        right, alarmed = [], []
        for half in (0, 1):
            given = [
                f"--fault={names[n]}={files[n]}" if names[n] else f"--normal={files[n]}"
                for n in sorted(order[half::2])
            ]
            plcdiag("learn", work / f"{part}{half}", *given)
            for n in order[1 - half :: 2]:
                verdicts = verdicts_at(replay(work / f"{part}{half}", files[n]), blocks[n].times)[
                    -JUDGED_CYCLES_S:
                ]
                if names[n]:
                    right.append(usual(verdicts) == names[n])
                else:
                    alarmed.append(announced(verdicts).any())
        results.append(
            f"{part} {sum(right)} of {len(right)}, {sum(alarmed)} of {len(alarmed)} healthy blocks alarmed"
        )
    return "; ".join(results)


def tank(_data, work):
    """Learned from four hours. A fault begins after one hour of a run of two."""
    totals = Counter()
    for number, (title, plant) in enumerate(TANKS.items()):

        def data(scans, plant=plant):
            return Data(list(plant.names), scans.time, scans.values)

        false, delays = 0, {fault: [] for fault in FAULTS}
        for seed in (100, 200):
            folder = work / f"{number}-{seed}"
            plcdiag("learn", folder, "--normal", data(plant.run(seed)).write(work / "normal.csv"))
            verdicts = data(plant.run(seed + 1, hours=12, stops=4)).verdicts(folder)
            false += int((np.diff(announced(verdicts).astype(int)) > 0).sum())
            totals.update(hours=12, normal=12 * np.mean(verdicts == "normal"))
            for fault in FAULTS:
                run = data(plant.run(seed + 2, hours=2, stops=0, fault=fault))
                alarms = run.times[announced(run.verdicts(folder))] - run.times[0] - 3600
                delays[fault].append(f"{alarms[alarms >= 0][0]:.0f} s" if (alarms >= 0).any() else "missed")
                totals.update(faults=1, found=delays[fault][-1] != "missed")
        totals.update(false=false)
        print(
            f"  {title}: {false} false alarms; "
            + "; ".join(f"{f} {' and '.join(d)}" for f, d in delays.items())
        )
    return (
        f"{totals['found']} of {totals['faults']} faults alarmed; {totals['false']} false alarms in "
        f"{totals['hours']} healthy hours, of which {totals['normal'] / totals['hours']:.0%} read normal"
    )


def pump_rig(data, _work):
    delays, early, other = [], 0, 0
    files = sorted((data / "valve1").glob("*.csv"))
    for file in files:
        run = Data.read(file, ";")
        closed = run.times[run.column("anomaly") > 0]
        episodes = [each for each in replay(ROOT / "examples" / "pump-rig", file) if is_announcement(each[1])]
        named = [start - closed[0] for start, name in episodes if name == "valve-closed"]
        delays += [delay for delay in named if 0 <= delay <= closed[-1] - closed[0]][:1]
        early += any(start < closed[0] for start, _ in episodes)
        other += any(name != "valve-closed" for _, name in episodes)
    return (
        f"the closed valve is named in {len(delays)} of {len(files)} files, a median "
        f"{np.median(delays):.0f} s after its label starts; an announcement before the label in {early}; "
        f"any other announcement in {other}"
    )


PARTS = {
    "tank": (tank, None),
    "air-handlers": (air_handlers, "air-handlers"),
    "gas-turbine": (gas_turbine, "gas-turbine"),
    "oil-wells": (oil_wells, "oil-wells"),
    "hydraulic-rig": (hydraulic_rig, "hydraulic-rig"),
    "tep": (tennessee_eastman, "tep"),
    "skab": (skab, "skab"),
    "pump-rig": (pump_rig, "skab"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", help="holds the folder data")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the learned plants")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.only or PARTS:
            score, folder = PARTS[part]
            data, work, began = (
                options.shared / "data" / (folder or ""),
                Path(options.keep or scratch) / part,
                time.process_time(),
            )
            if folder and not data.is_dir():
                raise SystemExit(f"{data} is missing. Name its place with --shared.")
            work.mkdir(parents=True)
            print(f"{part}: {score(data, work)} ({time.process_time() - began:.0f} s of CPU)", flush=True)

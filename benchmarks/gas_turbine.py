"""The short table of examples/gas-turbine, calibrated on 2011, on 2012 with and without offsets of 5%."""

import argparse
import csv
import gzip
import shutil
import tempfile
from pathlib import Path

import numpy as np
from commands import is_announcement, plcdiag, replay, seconds, verdicts_at

ROOT = Path(__file__).resolve().parents[1]
WEEK = 168
STARTS = range(500, 7400, 1300)


def verdicts(folder, file, header, times, values):
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows(
            [header, *([time, *row] for time, row in zip(times, values, strict=True))]
        )
    return verdicts_at(replay(folder, file), [seconds(time.removesuffix("+00:00")) for time in times])


def main(data, work):
    folder = shutil.copytree(ROOT / "examples" / "gas-turbine", work / "plant")
    plcdiag("calibrate", folder, "--normal", data / "2011.csv.gz")
    with gzip.open(data / "2012.csv.gz", "rt") as stream:
        header, *rows = csv.reader(stream)
    times, values = [row[0] for row in rows], np.array([row[1:] for row in rows], dtype=float)
    healthy = verdicts(folder, work / "run.csv", header, times, values)
    print(f"2012 as it is: {np.mean(list(map(is_announcement, healthy))):.2%} of the time under an alarm")
    print(f"| Sensor | Weeks found | Sensor named | Another named |\n{'|---' * 4}|")
    for tag in ("CDP", "TEY", "GTEP"):
        weeks = []
        for factor in (1.05, 0.95):
            changed = values.copy()
            for start in STARTS:
                changed[start : start + WEEK, header.index(tag) - 1] *= factor
            said = verdicts(folder, work / "run.csv", header, times, changed)
            weeks += [said[start : start + WEEK] for start in STARTS]
        found = sum(np.mean(list(map(is_announcement, week))) >= 0.5 for week in weeks)
        named = sum(tag in week for week in weeks)
        wrong = sum(
            any(is_announcement(one) and one not in (tag, "unknown") for one in week) for week in weeks
        )
        print(f"| {tag} | {found} of {len(weeks)} | {named} | {wrong} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data" / "gas-turbine")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().data, Path(scratch))

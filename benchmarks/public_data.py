"""`learn` and `replay`, with their defaults, on Tennessee Eastman and SKAB; and the pump-rig example."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from commands import is_announcement, plcdiag, replay, seconds, verdicts_at

ROOT = Path(__file__).resolve().parents[1]
TEP_HEALTHY_ROWS = 160
SKAB_TRAINING_ROWS = 400


def read(file, separator):
    """The file's lines, each row's time, and its cells by column."""
    lines = file.read_text().splitlines()
    header, *rows = (line.split(separator) for line in lines)
    return lines, [seconds(row[0]) for row in rows], dict(zip(header, zip(*rows, strict=True), strict=True))


def announced(verdicts):
    return np.array([is_announcement(verdict) for verdict in verdicts])


def tennessee_eastman(data, work):
    faults = [f"--fault={file.stem[6:]}={file}" for file in sorted(data.glob("train-idv*.csv"))]
    print(plcdiag("learn", work, "--normal", data / "train-normal.csv", *faults))
    print("| Test run | Most frequent verdict | Samples right | False alarms |\n|---|---|---|---|")
    right, samples, alarms = [], [], []
    for file in sorted(data.glob("test-idv*.csv")):
        name = file.stem[5:]
        verdicts = verdicts_at(replay(work, file), read(file, ",")[1])
        healthy, faulty = verdicts[:TEP_HEALTHY_ROWS], verdicts[TEP_HEALTHY_ROWS:]
        usual = Counter(faulty).most_common(1)[0][0]
        right.append(usual == name)
        samples.append((faulty == name).mean())
        alarms.append(announced(healthy).mean())
        print(f"| {name} | {usual} | {samples[-1]:.0%} | {alarms[-1]:.1%} |")
    print(
        f"\nTennessee Eastman: {sum(right)} of {len(right)} runs right, {np.mean(samples):.1%} of samples, "
        f"{np.mean(alarms):.2%} false alarms\n"
    )


def skab(data, work):
    counts = Counter()
    files = [file for group in ("valve1", "valve2", "other") for file in sorted((data / group).glob("*.csv"))]
    work.mkdir()
    for number, file in enumerate(files):
        lines, times, columns = read(file, ";")
        training, folder = work / f"{number}.csv", work / str(number)
        training.write_text("\n".join(lines[: SKAB_TRAINING_ROWS + 1]))
        plcdiag("learn", folder, "--normal", training, "--ignore", "anomaly", "--ignore", "changepoint")
        found = announced(verdicts_at(replay(folder, file), times))[SKAB_TRAINING_ROWS:]
        truth = np.array(columns["anomaly"], dtype=float)[SKAB_TRAINING_ROWS:] > 0
        counts.update(zip(truth.tolist(), found.tolist(), strict=True))
    hits, misses, false, quiet = (counts[a, b] for a in (True, False) for b in (True, False))
    print(
        f"SKAB, {len(files)} files: F1 {hits / (hits + (misses + false) / 2):.3f}, "
        f"{false / (false + quiet):.1%} false alarms, {misses / (hits + misses):.1%} missed\n"
    )


def pump_rig(data, _work):
    delays, early, other = [], 0, 0
    files = sorted((data / "valve1").glob("*.csv"))
    for file in files:
        _, times, columns = read(file, ";")
        closed = np.array(times)[np.array(columns["anomaly"], dtype=float) > 0]
        episodes = [each for each in replay(ROOT / "examples" / "pump-rig", file) if is_announcement(each[1])]
        named = [start - closed[0] for start, name in episodes if name == "valve-closed"]
        delays += [delay for delay in named if 0 <= delay <= closed[-1] - closed[0]][:1]
        early += any(start < closed[0] for start, _ in episodes)
        other += any(name != "valve-closed" for _, name in episodes)
    print(
        f"Pump rig: the closed valve is named in {len(delays)} of {len(files)} files, a median "
        f"{np.median(delays):.0f} s after its label starts; an announcement before the label in {early}; "
        f"any other announcement in {other}"
    )


if __name__ == "__main__":
    parts = {"tep": (tennessee_eastman, "tep"), "skab": (skab, "skab"), "pump-rig": (pump_rig, "skab")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--shared", type=Path, default=ROOT.parent / "shared", help="holds data/tep and data/skab"
    )
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in [options.only] if options.only else parts:
            run, folder = parts[part]
            if not (data := options.shared / "data" / folder).is_dir():
                raise SystemExit(f"{data} is missing. Name its place with --shared.")
            run(data, Path(scratch) / part)

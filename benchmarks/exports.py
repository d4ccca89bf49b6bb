"""Checks that real and vendor-shaped exports are read rightly.

    python benchmarks/exports.py [--data ../shared/data]

Every sample of the real files is compared with a plain reading written for that one file.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from plcdiag.core.clock import iso
from plcdiag.core.problems import InputError
from plcdiag.core.scans import Quality
from plcdiag.formats.recordings.names import match_columns
from plcdiag.formats.recordings.recording import ReadOptions, open_recording
from plcdiag.formats.tables.files import parse_table


def samples(recording, tag):
    """(time of day, value or quality) for each scan."""
    scans = recording.read()
    place = recording.tags.index(match_columns("", recording.tags, [tag])[tag])
    rows = zip(scans.time, scans.values[:, place].tolist(), scans.quality[:, place], strict=True)
    return [(iso(t)[11:19], value if q == Quality.GOOD else Quality(q).label) for t, value, q in rows]


def values(recording, tag):
    return [value for _, value in samples(recording, tag)]


def cells(path, separator, encoding="latin-1"):
    return [line.split(separator) for line in path.read_text(encoding).splitlines() if line.strip()]


def numbers(rows, columns):
    return np.array([[float(row[place].replace(",", ".") or "nan") for place in columns] for row in rows])


def wincc(path):
    recording = open_recording(path)
    theta1 = samples(recording, "theta1")
    assert recording.tags == ["theta1", "theta_ac"]
    assert iso(recording.start) == "2026-02-13T09:00:00Z"
    assert [value for _, value in theta1 if value != "stale"] == [60.02, "bad", 59.97]
    assert ("09:00:12", "stale") in theta1
    assert values(recording, "theta_ac")[-1] == "stale"


def pi(path):
    recording = open_recording(path)
    assert iso(recording.start) == "2026-02-13T09:00:00Z"
    assert values(recording, "theta1") == [60.02, "bad", "bad", 59.97]
    assert values(recording, "theta_ac") == [62.71, 62.74, "bad", 62.69]


def ignition(path):
    recording = open_recording(path)
    assert samples(recording, "theta1") == [("09:00:00", 60.02), ("09:00:10", 60.02), ("09:00:20", 59.97)]
    assert values(recording, "theta_ac") == [62.71, 62.74, 62.74]


def clock_goes_back(path):
    found = samples(open_recording(path, ReadOptions(timezone="Europe/Bucharest")), "theta1")
    assert [time[:5] for time, _ in found] == ["00:40", "00:55", "01:10", "01:55", "02:10"]
    assert [value for _, value in found] == [60.1, 60.2, 60.3, 60.4, 60.5]


def sampled(recording):
    """Without the scans that stand for gaps."""
    scans = recording.read()
    kept = (scans.quality != Quality.STALE).any(axis=1)
    return scans.time[kept], scans.values[kept]


def loop_log(path):
    recording, rows = open_recording(path), cells(path, ",", "utf-8-sig")[:0:-1]
    times, found = sampled(recording)
    assert recording.tags == ["FT_211", "FV_211"]
    assert [iso(time) for time in times] == [f"{row[1]}T{row[2]}Z" for row in rows]
    np.testing.assert_array_equal(found, numbers(rows, [3, 4]))


def lab_rig(path):
    recording, (header, units, *rows) = open_recording(path), cells(path, "\t")
    times, found = sampled(recording)
    assert recording.units == dict(zip(header[1:], units[1:], strict=True))
    assert [iso(time)[11:19] for time in times] == [row[0].strip() for row in rows]
    np.testing.assert_array_equal(found, numbers(rows, range(1, len(header))))


def labview(path):
    recording, lines = open_recording(path), cells(path, "\t")
    first = next(number for number, line in enumerate(lines) if line[0] == "X_Value")
    fields, rows = {line[0]: line[1:] for line in lines[:first]}, lines[first + 1 :]
    channels = [place for place, name in enumerate(lines[first]) if name not in ("X_Value", "Comment")]
    step = float(fields["Delta_X"][0].replace(",", "."))
    elapsed = numbers(rows, [0])[:, 0] if rows[0][0] else np.arange(len(rows)) * step
    times, found = sampled(recording)
    assert iso(times[0])[:19] == f"{fields['Date'][0].replace('/', '-')}T{fields['Time'][0][:8]}"
    np.testing.assert_allclose(times - times[0], elapsed, atol=1e-6)
    np.testing.assert_array_equal(found, numbers(rows, channels))


SIX_TAGS = ["theta_ac", "theta_ar", "theta1", "theta3", "u1", "u3"]


def plain_reference(path, tags):
    header, *rows = cells(path.with_name("reference.csv"), ",")
    return [row[0].replace(" ", "T") + "Z" for row in rows], numbers(
        rows, [header.index(tag) for tag in tags]
    )


def reference(path, step=1, day="2026-03-15"):
    """The made-up files' common content."""
    recording, (times, expected) = open_recording(path), plain_reference(path, SIX_TAGS)
    scans = recording.read()
    places = [recording.tags.index(tag) for tag in SIX_TAGS]
    assert [iso(time) for time in scans.time] == [day + time[10:] for time in times[::step]]
    assert not scans.quality.any()
    np.testing.assert_array_equal(scans.values[:, places], expected[::step])
    return recording


def two_sensors(path):
    recording, (_, expected) = open_recording(path), plain_reference(path, SIX_TAGS[:2])
    assert len(recording.tags) == 2
    # The sensors take turns, so each value stands for two scans.
    assert values(recording, "theta_ac")[::2] == expected[:60, 0].tolist()
    assert values(recording, "theta_ar")[1::2] == expected[:60, 1].tolist()


def niagara(path):
    recording, expected = open_recording(path), plain_reference(path, ["theta1"])[1][:60, 0].tolist()
    expected[5:7] = ["bad", "bad"]
    assert (len(recording.tags), values(recording, "theta1")) == (1, expected)


def toa5(path):
    assert set(values(reference(path), "Quality")) == {1}


def grafana(path):
    assert reference(path).units == dict.fromkeys(SIX_TAGS[:4], "°C")


def guarded_name(path):
    assert open_recording(path).tags == ["=P1-TT1"]


def limits(path):
    table = parse_table("limits.csv", path.read_bytes())
    assert table.columns == ("tag", "kind", "limit", "action")
    assert [len(row[3].splitlines()) for row in table.cells] == [4, 1]


CHECKS = {
    **dict.fromkeys(("reference", "rec", "rec.csv", "wonderware", "twincat-scope"), reference),
    "influx-tables": lambda path: reference(path, step=2),
    "influx-two-sensors": two_sensors,
    "niagara": niagara,
    "toa5-gps-quality": toa5,
    "grafana": grafana,
    "wincc-time-ms": lambda path: reference(path, day="2026-11-01"),
    "export-guarded-name": guarded_name,
    "limits-multiline-semicolons": limits,
    "wincc": wincc,
    "pi": pi,
    "ignition": ignition,
    "clock-goes-back": clock_goes_back,
    "loop-log": loop_log,
    "lab-rig": lab_rig,
    "labview": labview,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    folder = parser.parse_args().data / "exports"
    paths = [path for path in sorted(folder.glob("*/*")) if path.name != "LICENSE"]
    if not paths:
        return f"There are no exports in {folder}. Name their parent folder with --data."
    right = 0
    print("| File | Reading |\n|---|---|")
    for path in paths:
        try:
            (CHECKS.get(path.stem) or CHECKS[path.parent.name])(path)
            result = "right"
        except (AssertionError, InputError, KeyError, ValueError) as error:
            result = f"WRONG: {error!r}"
        right += result == "right"
        print(f"| {path.relative_to(folder).as_posix()} | {result} |")
    print(f"\n{right} of {len(paths)} read rightly.")
    return right != len(paths)


if __name__ == "__main__":
    sys.exit(main())

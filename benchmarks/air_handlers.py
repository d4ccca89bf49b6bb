"""The library's air handler on recorded days, through `add`, `calibrate` and `replay`.

Each unit is calibrated on its healthy `teach` days, and then its whole file is replayed. A day is alarmed if
60 occupied minutes are in state fault or unknown. It is named rightly if it is alarmed and the most frequent
of those verdicts is its fault alone.
"""

import argparse
import csv
import gzip
import tempfile
from collections import Counter, defaultdict
from datetime import UTC, datetime
from pathlib import Path

from commands import is_announcement, plcdiag, replay, verdicts_at

ALARMED_MINUTES = 60
OCCUPIED = "Occupancy Mode Indicator"
ROLES = {
    "supply": "AHU: Supply Air Temperature",
    "mixed": "AHU: Mixed Air Temperature",
    "outdoor": "AHU: Outdoor Air Temperature",
    "return": "AHU: Return Air Temperature",
    "cooling": "AHU: Cooling Coil Valve Control Signal",
    "heating": "AHU: Heating Coil Valve Control Signal",
    "damper": "AHU: Outdoor Air Damper Control Signal",
    "set_point": "AHU: Supply Air Temperature Set Point",
    "running": OCCUPIED,
}


def verdicts_by_day(file, healthy_days, work, *, roles, calibrate):
    """For each day, how many occupied minutes had each announcement."""
    with gzip.open(file, "rt") as text:
        header, *rows = csv.reader(text)
    header = [name.strip() for name in header]
    moments = [datetime.strptime(row[0], "%m/%d/%Y %H:%M").replace(tzinfo=UTC) for row in rows]
    days = [moment.date().isoformat() for moment in moments]

    def write(name, wanted):
        """With ISO times, and without the column of labels."""
        with (work / name).open("w", newline="") as out:
            writer = csv.writer(out)
            writer.writerow(header[:-1])
            for moment, day, row in zip(moments, days, rows, strict=True):
                if day in wanted:
                    writer.writerow([moment.isoformat(), *row[1:-1]])
        return work / name

    folder = work / file.name.partition(".")[0]
    bound = [f"{role}={column}" for role, column in roles.items() if column in header]
    plcdiag("init", folder, "--template", "blank")
    plcdiag("add", folder, "air-handler", "AHU", *bound, "full=1", "kelvin=1.8", "--new-tags")
    if calibrate:
        plcdiag("calibrate", folder, "--normal", write("healthy.csv", healthy_days))
    episodes = replay(folder, write("all.csv", set(days)))
    verdicts = verdicts_at(episodes, [moment.timestamp() for moment in moments])
    counts = defaultdict(Counter)
    for day, row, verdict in zip(days, rows, verdicts, strict=True):
        if float(row[header.index(OCCUPIED)]) and is_announcement(verdict):
            counts[day][str(verdict)] += 1
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data/air-handlers")
    parser.add_argument("--use", choices=("teach", "test"), help="show only these days")
    parser.add_argument("--without", action="append", default=[], choices=ROLES, help="leave a role out")
    parser.add_argument(
        "--by-fan", action="store_true", help="it runs while its fan is on, not while occupied"
    )
    parser.add_argument("--uncalibrated", action="store_true")
    parser.add_argument("--keep", type=Path, help="write the plant folders here")
    options = parser.parse_args()
    with (options.data / "days.csv").open() as text:
        listed = list(csv.DictReader(text))
    roles = ROLES | ({"running": "AHU: Supply Air Fan Status"} if options.by_fan else {})
    totals = defaultdict(Counter)
    print("| Unit | Day | Use | Fault | Occupied minutes announced | Outcome |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        for unit in dict.fromkeys(day["file"] for day in listed):
            days = [day for day in listed if day["file"] == unit]
            counts = verdicts_by_day(
                options.data / f"{unit}.csv.gz",
                {day["day"] for day in days if day["use"] == "teach" and not day["fault"]},
                options.keep or Path(work),
                roles={role: column for role, column in roles.items() if role not in options.without},
                calibrate=not options.uncalibrated,
            )
            for day in (day for day in days if options.use in (None, day["use"])):
                minutes = counts[day["day"]]
                if minutes.total() < ALARMED_MINUTES:
                    outcome = "missed" if day["fault"] else "healthy and quiet"
                elif not day["fault"]:
                    outcome = "healthy and alarmed"
                else:
                    outcome = (
                        "named rightly" if minutes.most_common(1)[0][0] == day["fault"] else "other name"
                    )
                totals[day["use"]][outcome] += 1
                said = ", ".join(f"{name} {count}" for name, count in minutes.most_common())
                fault = f"{day['fault']} {day['detail']}".strip()
                print(f"| {unit} | {day['day']} | {day['use']} | {fault} | {said} | {outcome} |")
    for use, outcomes in sorted(totals.items()):
        print(
            f"\n{use} days:", ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items()))
        )


if __name__ == "__main__":
    main()

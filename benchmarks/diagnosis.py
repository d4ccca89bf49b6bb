"""CPU time and memory of the diagnosis alone: a large plant live, a small one live, and a replay."""

import time
import tracemalloc

import numpy as np

from plcdiag.core.scans import Scans
from plcdiag.core.table import Table
from plcdiag.core.tags import Tags
from plcdiag.rules.diagnosis.diagnoser import Diagnoser
from plcdiag.rules.ruleset import load_rules


def plant(units, symptoms):
    names = [f"s{number}" for number in range(symptoms)]
    rows = [[f"f{at}", *("high" if name == at else "ok" for name in names)] for at in names[:12]]
    tables = {
        "symptoms": Table.of("symptoms.csv", ["symptom", "nominal", "tolerance"], [[n, 0, 1] for n in names]),
        "faults": Table.of("faults.csv", ["fault", *names], rows),
        "units": Table.of("units.csv", ["unit", "prefix"], [[unit, f"u{unit}_"] for unit in range(units)]),
    }
    tags = Tags.named(f"u{unit}_{name}" for unit in range(units) for name in names)
    return tags, tables


def feed(diagnoser, units, symptoms, blocks, rows, period_s):
    """CPU seconds for each block. One unit in a hundred has a fault."""
    values = np.random.default_rng(0).normal(0, 0.1, (rows, units * symptoms))
    values[:, :: 100 * symptoms] += 3
    spent = []
    for block in range(blocks):
        scans = Scans.of((block * rows + np.arange(rows)) * period_s, values)
        began = time.process_time()
        diagnoser.process(scans)
        spent.append(time.process_time() - began)
    assert diagnoser.current("0")[0].faults == ("fs0",)
    return np.array(spent)


if __name__ == "__main__":
    print(
        "| Symptoms | Units | Rows at a time | CPU for a row | Slowest call | Peak memory |\n"
        + "|---" * 6
        + "|"
    )
    for units, symptoms, *pace in ((1000, 100, 200, 1, 1.0), (1, 6, 3000, 1, 0.1), (1, 6, 20, 16384, 0.5)):
        tags, tables = plant(units, symptoms)
        spent = feed(Diagnoser(load_rules(tables.get, tags, []), tags), units, symptoms, *pace)
        tracemalloc.start()
        feed(Diagnoser(load_rules(tables.get, tags, []), tags), units, symptoms, *pace)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        steady = spent[len(spent) // 2 :].mean() / pace[1]
        print(
            f"| {units * symptoms:,} | {units:,} | {pace[1]:,} | {steady * 1e3:.3g} ms "
            f"| {spent.max() * 1e3:.0f} ms | {peak / 1e6:.0f} MB |"
        )

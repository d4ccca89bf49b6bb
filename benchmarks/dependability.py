"""How long large models take to solve or refuse, and how often the confidence intervals hold the truth.

python benchmarks/dependability.py [--histories N]
"""

import argparse
import math
import os
import sys
import time
from pathlib import Path
from random import Random

# Idle threads of the linear algebra library would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from plcdiag.core.problems import InputError
from plcdiag.core.verdicts import State, Verdict
from plcdiag.dependability.history import Log, Watch, tally
from support.dependability import interval_coverage, model_text, solved


def models():
    random = Random(0)
    parts = {f"p{n}": (10 ** random.uniform(-6, -4), random.uniform(0.01, 0.2)) for n in range(500)}
    names = list(parts)

    def plant(blocks, need="all"):
        return model_text("plant", parts, {**blocks, "plant": (need, list(blocks))})

    yield "500 parts in series", model_text("all", parts, {"all": ("all", names)})
    yield "250 redundant pairs", plant({f"b{n}": (1, names[n : n + 2]) for n in range(0, 500, 2)})
    yield (
        "498 votes of 2 out of 3, sharing 500 parts",
        plant({f"b{n}": (2, names[n : n + 3]) for n in range(498)}),
    )
    trains = {f"b{n}": ("all", [*names[n : n + 5], names[n // 50]]) for n in range(10, 500, 5)}
    yield "90 of 98 trains on 10 shared supplies", plant(trains, 90)
    yield "250 out of 500", model_text("vote", parts, {"vote": (250, names)})
    chain = model_text("s", {"p": (1e-3, 0.1)}, {}) + '\n[standby]\ns = { of = "p", mode = "hot", %s }'
    yield "A chain of 500 states", chain % "need = 480, spares = 19"
    yield "A chain of a million states", chain % "spares = 999998"
    yield "500 parts and a cycle", plant({"loop": (1, [*names, "plant"])})
    yield (
        "500 parts and a negative rate",
        plant({"all": (1, names)}).replace("repair_rate = ", "repair_rate = -", 1),
    )
    yield (
        "500 parts shared at random by 400 blocks",
        plant({f"b{n}": (2, random.sample(names, 3)) for n in range(400)}),
    )


def counting_time(units=1000, faults=50):
    """The CPU time to count a large plant's failures, once its verdicts have been read."""
    watches = {f"u{unit}.part{n}": Watch(units={f"u{unit}"}) for unit in range(units) for n in range(5)}
    verdicts = [
        Verdict(f"u{unit}", state, 1e5 * number + delay, names, names)
        for number in range(faults)
        for unit in range(units)
        for state, delay, names in ((State.NORMAL, 0, ()), (State.FAULT, 9e4, (f"u{unit}.part{number % 5}",)))
    ]
    began = time.process_time()
    tally(Log(0, 1e5 * faults, [(0, 1e5 * faults)], verdicts), watches)
    took = time.process_time() - began
    return f"Counting {len(verdicts):,} verdicts on {len(watches):,} components: {took:.2f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=2000, help="for each length of history")
    histories = parser.parse_args().histories
    print("| Model | CPU time | Outcome |\n|---|---|---|")
    for name, text in models():
        began = time.process_time()
        try:
            solution = solved(text)
            count = solution.cut_set_count
            sets = (
                "no" if count is None else f"{count:,}" if count < 1e9 else f"about 1e{math.log10(count):.0f}"
            )
            outcome = f"Cut sets: {sets}. MTTF {'exact' if solution.reliability_exact else 'approximate'}"
        except InputError as error:
            outcome = f"Refused: {error.problems[0].message}"
        print(f"| {name} | {time.process_time() - began:.2f} s | {outcome} |", flush=True)
    print(f"\n{counting_time()}")
    print("\n| Failures in a history | MTBF | Mean downtime | Availability |\n|---|---|---|---|")
    for failures in (5, 20, 100):
        shares = interval_coverage(Random(failures), histories, failures)
        print(f"| About {failures} | {' | '.join(f'{share:.1%}' for share in shares.values())} |", flush=True)


if __name__ == "__main__":
    main()

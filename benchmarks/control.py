"""Sensor faults, start-up, stability and the watchdog, on the simulated plant with the template's settings.

    python benchmarks/control.py [--seeds 10] [--plots docs/images] [--no-kill]

Everything but the last two tables is in plant time, and is the same on every machine.
"""

import argparse
import itertools
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.sim.plant import FAULTS, SENSOR_TAGS
from plcdiag.sim.record import record
from plcdiag.sim.sites import SITES
from support.control_rig import failures, redundancy_for, run_loops, table_for_recording, tables, widened

ONSET_S = 100.0
PRINTED = {"gain": "printed_gain", "lead_s": "printed_lead", "lag_s": 1.0}
BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#777777"


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def sensor_trial(kind, sensor, size, seed, duration_s):
    """The onset moves through the scan period from seed to seed."""
    onset_s = ONSET_S + 0.05 * (seed % 10)
    trial = run_loops(duration_s, [(onset_s, lambda plant, _: getattr(plant, kind)(sensor, size))], seed=seed)
    blamed = failures(trial.events)
    right = [event.subject for event in blamed] == [SENSOR_TAGS[sensor]]
    return trial, right, blamed[0].time - onset_s if blamed else np.inf


def sensor_faults(seeds):
    for kind, size, unit, duration_s in [("jump", 2, "K", 300), ("drift", 0.2, "K/min", 800)]:
        for sensor in ("TT1", "TT1r"):
            runs = [sensor_trial(kind, sensor, s * size, n, duration_s) for s in (1, -1) for n in seeds]
            trials, right, delays = zip(*runs, strict=True)
            worst = max(np.abs(trial.theta1 - 60).max() for trial in trials)
            reached = size if kind == "jump" else size * max(delays) / 60
            yield (
                f"{sensor} {kind}s ±{size} {unit}",
                f"{sum(right)} of {len(runs)}",
                f"{statistics.median(delays):.1f} s",
                f"{max(delays):.1f} s",
                f"{reached:.2f} K",
                f"{worst:.2f} K",
            )


def plc_switch(seeds):
    """The PLC keeps the loop. The fault comes once the site has settled, at any point of a scan."""
    for name, options in SITES.items():
        for kind, size, duration_s in [("jump", 2, 900), ("drift", 0.2, 1400)]:
            worst = 0.0
            for seed, sign in itertools.product(seeds, (1, -1)):
                fault = (
                    600 + seed / 20,
                    lambda plant, _, k=kind, by=sign * size: getattr(plant, k)("TT1", by),
                )
                trial = run_loops(duration_s, [fault], seed=seed, mode="shadow", **options)
                worst = max(worst, np.abs(trial.theta1[trial.clock >= 600] - 60).max())
            yield name, f"TT1 {kind}s", f"{worst:.2f} K"


def false_blame(seeds):
    def stick(name):
        return lambda plant, _: plant.inject(name)

    cases = {
        "Start-up": [({"cold": True}, lambda *_: None)],
        "Load steps to 45, 52 and 68 kg/s": [({}, lambda p, _, q=q: p.set_load(q)) for q in (45, 52, 68)],
        "The six stuck valves": [({}, stick(name)) for name in FAULTS if name.startswith("RB")],
        "The three TT3 faults": [({}, stick(name)) for name in FAULTS if name.startswith("TT3")],
    }
    for name, variants in cases.items():
        runs = [
            run_loops(700, [(ONSET_S, act)], seed=n, **options) for options, act in variants for n in seeds
        ]
        yield name, len(runs), sum(len(failures(trial.events)) for trial in runs)


def voting_trial():
    clock = np.arange(2000) * 0.5
    values = np.random.default_rng(0).normal(60, 0.02, (len(clock), 4))
    for sensor, (onset_s, size) in {0: (200, 3), 3: (500, 2), 2: (800, -3)}.items():
        values[clock >= onset_s, sensor] += size
    source = tables(voting="output,sensors,spares,need\nvoted,s1|s2|s3,s4,2")
    engine, tags = redundancy_for(source, Tags.named(["s1", "s2", "s3", "s4"]))
    scans = widened(Scans.of(clock, values), tags)
    rows = []
    for row in range(len(scans)):
        for event in failures(engine.process(scans[row : row + 1])):
            [scheme] = engine.schemes()
            quality = "bad" if scans.quality[row, -1] else "good"
            rows.append((f"{event.time:g} s", event.subject, ", ".join(scheme.in_use), scheme.state, quality))
    return rows


def start_up_row(name, trials):
    def worst(measure):
        return max(map(measure, trials))

    end_s = trials[0].clock[-1]
    settled_s, rest_s = worst(lambda t: t.settled_at()), worst(lambda t: t.starts[-1])
    overshoot = max(0.0, worst(lambda t: t.theta1.max()) - 60)
    return (
        name,
        f"{overshoot:.2f} K ({overshoot / 26.5:.1%})",
        f"{settled_s:.0f} s" if settled_s < end_s - 300 else "never",
        worst(lambda t: len(t.starts)),
        f"{rest_s:.0f} s" if rest_s < end_s - 300 else "never",
        f"{worst(lambda t: np.abs(t.theta1[t.clock > end_s - 600] - 60).max()):.2f} K",
        f"{worst(lambda t: t['q_co2'][t.clock > end_s - 600].mean()):.0f} kg/s",
    )


def start_up(seeds, theta1=None):
    return [run_loops(1800, cold=True, seed=seed, wander=0, theta1=theta1) for seed in seeds]


def hot_start(seeds):
    """Only the CO2 is cold: the water is hot and the valve already a third open."""

    def chill(plant, _):
        plant.process.theta1 = plant.sensors["TT1"].lagged = plant.sensors["TT1r"].lagged = 33.5

    return [run_loops(1800, [(0, chill)], seed=seed, wander=0) for seed in seeds]


def stability():
    for load in (45, 50, 55, 60, 65, 68):
        cells = []
        for theta3 in (26, 28, 31):

            def move(plant, _, load=load, theta3=theta3):
                plant.set_load(load)
                plant.set_setpoints(theta3=theta3)

            trial = run_loops(2400, [(0, move)])
            late = trial.clock >= 1800
            cell = f"{np.abs(trial.theta1[late] - 60).max():.2f} K, {(trial.starts >= 1800).sum()} starts"
            reached = trial["q_co2"][late].mean()
            cells.append(cell if abs(reached - load) < 1 else f"out of reach: the pump holds {reached:.0f}")
        yield load, *cells


def cost():
    tags, recorded = record(20_000)
    for rows, count in ((4096, len(recorded)), (1, 5000)):
        engine, wide = redundancy_for(table_for_recording, tags)
        scans = widened(recorded, wide)
        began = time.process_time()
        for row in range(0, count, rows):
            engine.process(scans[row : row + rows])
        yield rows, f"{(time.process_time() - began) / count * 1e6:.1f} µs"


def kills():
    from support.control_kill import BLOWS, seconds_until_released

    for name, blow in BLOWS.items():
        with tempfile.TemporaryDirectory() as folder:
            yield name, f"{seconds_until_released(Path(folder), blow):.2f} s"


def plot(folder, own, printed):
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    pyplot.rcParams |= {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
    figure, (above, below) = pyplot.subplots(2, sharex=True, figsize=(8, 4.2), layout="constrained")
    for trial, colour, label in (
        (printed, ORANGE, "Printed tuning, u10 = 100"),
        (own, BLUE, "Template's tuning"),
    ):
        above.plot(trial.clock, trial.theta1, colour, label=label)
        below.plot(trial.clock, trial.opening * 100, colour)
    above.set(ylabel="True θ1, °C", title="Start-up from 33.5 to 60 °C")
    above.legend(frameon=False, loc="lower right")
    below.set(ylabel="RB1 opening, %", xlabel="Seconds", xlim=(0, 900))
    figure.savefig(folder / "control-start-up.png", dpi=90)

    figure, axes = pyplot.subplots(2, 2, sharey=True, figsize=(8, 4.6), layout="constrained")
    for pair, (kind, size, words, span_s) in zip(
        axes,
        [("jump", -2, "jumps by −2 K", (90, 120)), ("drift", -0.2, "drifts by −0.2 K/min", (0, 800))],
        strict=True,
    ):
        for axis, sensor in zip(pair, ("TT1", "TT1r"), strict=True):
            trial, *_ = sensor_trial(kind, sensor, size, 0, span_s[1])
            axis.plot(trial.clock, trial["theta1_loop"], BLUE, linewidth=0.9, label="TT1")
            axis.plot(trial.clock, trial["theta1"], ORANGE, linewidth=0.9, label="TT1r")
            axis.plot(trial.clock, trial.theta1, "black", linewidth=1.1, label="True θ1")
            axis.axvline(failures(trial.events)[0].time, color=GREY, linestyle=":", label="Sensor taken out")
            axis.set(title=f"{sensor} {words}", xlim=span_s, xlabel="Seconds")
        pair[0].set(ylabel="°C")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(folder / "control-sensor-faults.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--plots", type=Path, help="write the two plots into this folder")
    parser.add_argument(
        "--no-kill", action="store_true", help="leave out the trials that start a real service"
    )
    options = parser.parse_args()
    seeds = range(options.seeds)

    header = ["Fault", "Right sensor", "Median delay", "Worst delay", "Error by then", "Worst true θ1 error"]
    table("Sensor faults", header, sensor_faults(seeds))
    table("The PLC controls, and is switched", ["Site", "Fault", "Worst true θ1 error"], plc_switch(seeds))
    table("Healthy θ1 sensors", ["Case", "Runs", "Sensors blamed"], false_blame(seeds))
    table("The 2-3-1 trial", ["Time", "Retired", "Voting", "State", "Output"], voting_trial())

    own = start_up(seeds)
    printed = {level: start_up(seeds[:3], {**PRINTED, "relay_level": level}) for level in (1, 24, 100, 230)}
    rows = [start_up_row("Template", own), start_up_row("Template, hot start", hot_start(seeds[:3]))]
    rows += [start_up_row(f"Printed, u10 = {level}", trials) for level, trials in printed.items()]
    header = ["Tuning", "Overshoot", "Within 0.3 K from", "Motor starts", "Last start", "Error, last 10 min"]
    table("Start-up, 30 minutes, worst seed", [*header, "CO2 flow then"], rows)
    header = ["q_co2, kg/s", "θ4 = 28.5 °C", "θ4 = 30.5 °C", "θ4 = 33.5 °C"]
    table("Worst θ1 error and motor starts, 30 to 40 minutes after the step", header, stability())
    if options.plots:
        plot(options.plots, own[0], printed[100][0])

    table("CPU time of the template's redundancy", ["Rows in a block", "For each row"], cost())
    if not options.no_kill:
        table("The service ends with the valve moving", ["How", "Its command ends after"], kills())


if __name__ == "__main__":
    main()

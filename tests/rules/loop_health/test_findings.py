"""Each finding on an obvious case, a borderline one and missing data."""

from dataclasses import replace

import numpy as np
import pytest

from plcdiag.rules.loop_health.assess import assess
from plcdiag.rules.loop_health.findings import Kind
from plcdiag.rules.loop_health.oscillation import group_cycles
from plcdiag.rules.loop_health.record import Grid, LoopRecord
from support.pid_loops import (
    HEALTHY,
    HISTORIANS,
    START,
    Loop,
    after,
    held,
    interpolated,
    ramps,
    random_run,
    sine,
    steps,
)

HALF = 3600


def record(run, name="FIC1", **changes):
    step_s = float(run.time[1] - run.time[0])
    return replace(LoopRecord(name, run.time, step_s, run.pv, run.op, run.sp, run.auto), **changes)


def kinds(one):
    return [finding.kind.value for finding in assess(one).findings]


def reasons(one):
    return [abstention.reason for abstention in assess(one).abstentions]


def sticking(band):
    return Loop(band=band, slip=band * 0.6, noise=0.03, setpoint=lambda _: 50 + band / 4).run()


def tank(**changes):
    """So long a lag is an integrator. Its load is in units of PV, so 500 is 1% of the valve's travel."""
    return Loop(gain=500, lag_s=25_000, kp=1, reset_s=150, noise=0.02, **changes).run()


def offset_by(error):
    run = Loop().run()
    return run._replace(pv=run.pv - error)


def noisier(times):
    run = Loop().run()
    extra = np.random.default_rng(1).normal(size=len(run.pv)) * 0.1 * times
    return run._replace(pv=run.pv + extra * (run.time >= START + HALF))


def jammed(step):
    return Loop(jammed=after(HALF), setpoint=steps(HALF, 50, 50 + step)).run()


# For each kind: an obvious case, one just inside the border, and one just outside it.
CASES = {
    "oscillating": lambda: [Loop(load=sine(size, 300)).run() for size in (5, 0.35, 0.05)],
    "stiction": lambda: [sticking(band) for band in (4, 0.4, 0.03)],
    "not_responding": lambda: [jammed(step) for step in (5, 0.6, 0.05)],
    "saturated": lambda: [
        Loop(load=lambda now, end=end: -60 * (1800 < now < end)).run() for end in (7200, 3000, 2400)
    ],
    "offset": lambda: [offset_by(error) for error in (3, 0.35, 0.15)],
    "frozen": lambda: [Loop(frozen=after(HALF, HALF + seconds)).run() for seconds in (HALF, 250, 120)],
    "noisy": lambda: [noisier(times) for times in (30, 6, 2)],
    "manual": lambda: [Loop(manual=after(HALF, HALF + seconds)).run() for seconds in (HALF, 1900, 1500)],
}


@pytest.mark.parametrize("kind", CASES)
def test_obvious_and_borderline_cases(kind):
    obvious, inside, outside = (kinds(record(run)) for run in CASES[kind]())
    assert obvious == ([kind, "oscillating"] if kind == "stiction" else [kind])
    assert kind in inside
    assert outside == []


@pytest.mark.parametrize("kind", CASES)
def test_missing_data(kind):
    run = CASES[kind]()[0]
    lost = np.random.default_rng(0).random(len(run.pv))
    assert kind in kinds(record(run, pv=np.where(lost < 0.03, np.nan, run.pv)))
    for signal in ("pv", "op", "sp", "auto"):
        for share in (0.7, 1):
            one = record(run, **{signal: np.where(lost < share, np.nan, getattr(run, signal))})
            assert assess(one).state != "healthy"
            assert "no_data" in reasons(one)


def test_sizes_and_times():
    cycle = assess(record(Loop(load=sine(5, 300)).run())).findings[0]
    assert cycle.sizes["period_s"] == pytest.approx(300, rel=0.03)
    assert cycle.sizes["amplitude"] == pytest.approx(
        np.ptp(Loop(load=sine(5, 300), noise=0).run().pv[60:]) / 2, rel=0.1
    )
    assert assess(record(sticking(4))).findings[0].sizes["band"] == pytest.approx(4, rel=0.25)
    for run in (jammed(5), Loop(frozen=after(HALF)).run(), Loop(manual=after(HALF)).run()):
        finding = assess(record(run)).findings[0]
        assert (finding.start, finding.end) == pytest.approx((START + HALF, START + 7200), abs=90)


@pytest.mark.parametrize("seed", range(6))
def test_a_calm_loop_is_healthy(seed):
    run = random_run("calm", seed)
    assert assess(record(run)).state == assess(record(run, sp=None, auto=None)).state == "healthy"


@pytest.mark.parametrize("case", HEALTHY)
def test_healthy_loops_are_never_called_sticking_or_urgent(case):
    for seed, historian in enumerate(HISTORIANS):
        assert not {"stiction", "frozen", "not_responding"} & {
            *kinds(record(random_run(case, seed, historian)))
        }


@pytest.mark.parametrize("noise", [0.03, 0.2])
def test_a_triangular_load_is_not_a_sticking_valve(noise):
    """It gives the same square PV and triangular OP."""
    load = Loop(noise=noise, load=lambda now: 12 * abs(now / 900 % 1 - 0.5) - 6)
    assert kinds(record(load.run())) == ["oscillating"]


@pytest.mark.parametrize(
    ("process", "seed"), [("self-regulating", 217), ("lag-dominant", 203), ("level", 233)]
)
def test_a_load_that_a_timer_switches_is_not_a_sticking_valve(process, seed, monkeypatch):
    """These runs pass every other test of a valve."""
    monkeypatch.setattr("support.pid_loops.sine", lambda size, period_s: steps(period_s / 2, size, -size))
    assert "stiction" not in kinds(record(random_run("cycling load", seed, process=process)))


def test_the_valve_of_a_level_loop_is_not_judged():
    sticking = record(tank(band=4, slip=2, setpoint=lambda _: 51), type="level")
    assert (kinds(sticking), reasons(sticking)) == (["oscillating"], ["level_loop"])
    calm = record(tank(), type="level")
    assert (assess(calm).state, reasons(calm)) == ("healthy", ["level_loop"])


@pytest.mark.parametrize(
    ("case", "seed", "historian", "process"),
    [
        ("sawtooth load", 104, "exact", "self-regulating"),
        ("sawtooth load", 117, "exact", "lag-dominant"),
        ("uneven switching load", 103, "exact", "self-regulating"),
        ("switching load", 109, "swinging door", "lag-dominant"),
        ("drift and a step", 109, "swinging door", "lag-dominant"),
        ("cycling set point", 105, "deadband", "self-regulating"),
    ],
)
def test_a_healthy_loop_that_a_valve_predicts_well_is_not_called_sticking(case, seed, historian, process):
    assert "stiction" not in kinds(record(random_run(case, seed, historian, process)))


def test_steps_of_a_set_point_that_was_not_recorded_are_not_a_sticking_valve():
    run = random_run("set-point steps", 508, process="lag-dominant")
    assert "stiction" not in kinds(record(run, sp=None))


@pytest.mark.parametrize("seed", [109, 116, 126])
def test_a_wandering_load_does_not_hide_a_valve_that_sticks_again_and_again(seed):
    assert "stiction" in kinds(record(random_run("sticking, wandering load", seed, process="lag-dominant")))


def test_a_schedule_of_set_points_is_no_trouble():
    for setpoint in (steps(600, 45, 55), ramps(600, 40, 60)):
        assert kinds(record(Loop(setpoint=setpoint).run())) == []


def test_a_load_that_ramps_the_output_to_its_limit_is_not_a_dead_valve():
    assert kinds(record(Loop(load=lambda now: -now / 90).run()))[0] == "saturated"


def test_a_shut_flow_that_reads_zero_is_not_frozen():
    run = Loop(manual=after(HALF)).run()
    assert kinds(record(run, pv=run.pv * run.auto, op=run.op * run.auto)) == ["manual"]


def test_a_sensor_that_was_frozen_from_the_start():
    assert kinds(record(Loop(frozen=after(1), setpoint=lambda _: 52).run())) == ["frozen"]
    assert assess(record(Loop(noise=0).run())).state == "undetermined"


def test_bad_samples_do_not_hide_a_frozen_sensor():
    run = Loop(frozen=after(HALF)).run()
    assert kinds(record(run, pv=np.where(np.arange(720) % 12, run.pv, np.nan))) == ["frozen"]


def test_a_rounded_reading_can_freeze():
    run = Loop(frozen=after(HALF)).run(seed=3)
    assert kinds(record(run, pv=np.round(run.pv, 1))) == ["frozen"]


def test_signals_given_as_deviations():
    run = Loop().run()
    assert kinds(record(run, pv=run.pv - 50, op=run.op - 50, sp=None)) == []


def test_without_a_mode_or_set_point():
    assert kinds(record(Loop(manual=after(1800), wander=1.5).run(), auto=None)) == ["manual"]
    assert kinds(record(jammed(5), sp=None, auto=None)) == ["not_responding"]
    assert "stiction" in kinds(record(sticking(4), sp=None, auto=None))


def test_other_scales_and_a_reverse_acting_loop():
    run = sticking(4)
    found = assess(record(run, pv=run.pv * 1e5, sp=run.sp * 1e5, op=1 - run.op / 100))
    assert found.findings[0].sizes["band"] == pytest.approx(0.04, rel=0.25)
    run = CASES["saturated"]()[0]
    for op in (run.op / 100, 4 + 0.16 * run.op, np.minimum(run.op, 80)):
        assert kinds(record(run, op=op)) == ["saturated"]


def test_it_abstains_and_says_why():
    run = sticking(4)
    doubts = {
        "level_loop": record(tank(load=sine(1500, 600)), type="level"),
        "too_coarse": record(run, pv=held(run.pv, 0.8)),
        "compressed": record(run, pv=interpolated(run.pv, 0.8)),
        "too_slow": record(Loop(band=4, slip=2.4, setpoint=lambda _: 51).run(40_000, 90), type="flow"),
        "too_short": record(Loop(band=4, slip=2.4).run(600)),
    }
    for reason, one in doubts.items():
        assert reason in reasons(one)
        assert "stiction" not in kinds(one)
        assert assess(one).state != "healthy"
    assert "cause is undetermined" in assess(doubts["level_loop"]).findings[0].explanation


def test_sticking_is_found_in_a_part_of_a_long_record_and_in_a_fast_one():
    calm, stuck = Loop(wander=0.3).run(60_000), Loop(band=4, slip=2, setpoint=lambda _: 51).run(20_000)
    both = type(calm)(*(np.concatenate(pair) for pair in zip(calm, stuck, strict=True)))
    found = assess(record(both, time=START + 10.0 * np.arange(8000))).finding(Kind.STICTION)
    assert found.start == pytest.approx(START + 60_000, abs=8000)
    slow = Loop(band=4, slip=2, lag_s=100, response_s=200, setpoint=lambda _: 51)
    assert "stiction" in kinds(record(slow.run(20_000, 1)))


def test_a_value_renewed_every_few_rows_reads_as_at_its_own_pace():
    run = sticking(4)
    repeated = type(run)(START + np.arange(3600) * 2.0, *(np.repeat(signal, 5) for signal in run[1:]))
    assert kinds(record(repeated)) == kinds(record(run))


def test_loops_that_cycle_together_are_grouped():
    stuck = assess(record(sticking(4), "A"))
    period_s = stuck.finding(Kind.OSCILLATING).sizes["period_s"]
    others = [
        assess(record(Loop(load=sine(2, period_s * times)).run(), name))
        for name, times in (("B", 1), ("C", 2))
    ]
    (group,) = group_cycles([stuck, *others])
    assert (group.loops, group.suspects) == (("A", "B"), ("A",))


def test_figures():
    time = START + np.arange(361) * 10.0
    swing = (-1.0) ** np.arange(361)
    figures = assess(
        LoopRecord("", time, 10, 51 + swing, 30 + swing, np.full(361, 50.0), np.ones(361))
    ).figures
    expected = {"mean_abs_error": 1, "op_travel_per_h": 720, "op_reversals_per_h": 359, "auto_share": 1}
    assert {name: figures[name] for name in expected} == pytest.approx(expected, rel=0.01)


def test_a_long_gap_takes_few_rows():
    grid = Grid(np.array([0, 10.1, 19.9, 30, 50, 60, 1e8, 1e8 + 10]))
    assert len(grid.rows) < 1100
    assert np.all(np.diff(grid.time) > 0)


def test_odd_data_never_breaks_it():
    random = np.random.default_rng(0)

    def odd(count):
        values = random.choice([0, 1e-300, 1, 1, 1e25]) * random.normal(size=count).cumsum()
        values = np.round(values / 3) if random.random() < 0.4 else values
        start = random.integers(count)
        values[start : start + random.integers(count)] = random.choice([np.nan, 0, 100, 3e38])
        return values

    for count in [1, 2, 19, 25, 130, 400] * 40:
        sp = odd(count) if random.random() < 0.5 else None
        found = assess(LoopRecord("", START + np.arange(count), 10.0, odd(count), odd(count), sp))
        assert "nan" not in str(found.to_json()).lower()

"""Each kind of symptom, on normal, obvious, borderline and missing data."""

import numpy as np
import pytest

from plcdiag.core.scans import Scans
from plcdiag.rules.symptoms.kinds.oscillation import Cycles
from plcdiag.rules.symptoms.ticks import RowClock
from support.rules import diagnoser, steps, story

HEADER = "symptom,source,kind,nominal,tolerance,min,max,window_s\n"
T = np.arange(400.0)


def reading(cells, values, time=T):
    engine = diagnoser("x", symptoms=f"{HEADER}s,x,{cells}")
    engine.process(Scans.of(time, np.broadcast_to(values, time.shape)[:, None]))
    return engine.current()[0].evidence.symptoms[0]


@pytest.mark.parametrize(
    ("cells", "values", "level", "value"),
    [
        ("level,10,1,5,15,40", 10.99, "ok", 10.99),
        ("level,10,1,5,15,40", 11.01, "high", 11.01),
        ("level,10,1,5,15,40", 15.01, ">max", 15.01),
        ("level,10,1,5,15,40", 8.99, "low", 8.99),
        ("level,10,1,5,15,40", 4.99, "<min", 4.99),
        ("duty,0,0.04,,,40", 230 * (T % 10 == 0), "positive", 0.1),
        ("duty,0,0.04,,,40", -0.001 * (T % 20 == 0), "negative", -0.05),
        ("duty,0,0.04,,,40", 1.0 * (T % 40 == 0), "ok", 0.025),
        ("duty,0,0.04,,,40", np.where(T % 2, 100, -1), "ok", 0),
        ("spread,0,1,,,40", 2700 + 0.9 * (-1) ** T, "ok", 0.9),
        ("spread,0,1,,,40", 2700 + 1.1 * (-1) ** T, "high", 1.1),
        ("spread,2,1,,,40", 7, "low", 0),
        ("trend,0,1,,,40", T / 30, "rising", 2),
        ("trend,0,1,,,40", -T / 30, "falling", -2),
        ("trend,0,1,,,40", 1000 + T / 61, "ok", 60 / 61),
        ("frozen,,,,,40", 61.3, "frozen", 0),
        ("frozen,,,,,40", 61.3 + 1e-6 * (T % 2), "ok", 1e-6),
        ("frozen,,0.1,,,40", 61.3 + 0.05 * (T % 2), "frozen", 0.05),
        ("oscillation,,1,,,100", 50 + 2 * np.sin(T * np.pi / 10), "oscillating", 5),
        ("oscillation,,1,,,100", 50 + 0.9 * np.sin(T * np.pi / 10), "ok", 0),
        ("oscillation,,1,,,100", 50.0 * (T > 350), "ok", 0),
    ],
)
def test_level_and_value(cells, values, level, value):
    found = reading(cells, values)
    assert (found.level, found.value) == (level, pytest.approx(value, abs=1e-6))


@pytest.mark.parametrize("kind", ["level", "duty", "spread", "trend", "frozen", "oscillation"])
def test_missing_data_has_no_level(kind):
    found = reading(f"{kind},0,0.5,,,40", np.where(T < 390, np.sin(T), np.nan))
    assert (found.level, found.value) == (None, None)


def oscillation_counts(values, window_s):
    ticks = RowClock().advance(Scans.of(np.arange(len(values)), values))[1]
    with np.errstate(all="ignore"):
        return Cycles(window_s, np.ones(values.shape[1])).push(ticks, values)[window_s + 40 :]


@pytest.mark.parametrize("window_s", [20, 60, 300])
def test_white_noise_is_no_oscillation(window_s):
    time = np.arange(3000)[:, None]
    noise = np.random.default_rng(window_s).normal(size=(3000, 3)) * (1, 3, 100)
    for values in (noise, noise * (time > 1500), noise + 30 * (time > 1500), noise + time / 20):
        assert oscillation_counts(values, window_s).max() < 2.75


@pytest.mark.parametrize(("noise", "window_s"), [(0, 100), (0.2, 100), (0.5, 100), (1, 300)])
def test_real_oscillations_are_found_in_noise(noise, window_s):
    waves = np.sin(2 * np.pi * np.arange(1000)[:, None] / (2.5, 4, 5.5, 9, 17, 30) + 0.7)
    values = 2 * np.hstack([waves, np.sign(waves)]) + noise * np.random.default_rng(1).normal(size=(1000, 12))
    assert (oscillation_counts(values, window_s) >= 2.75).mean(axis=0).min() > 0.8


def test_a_short_burst_of_cycles_is_found():
    assert reading("oscillation,,1,,,300", 2 * np.sin(T * np.pi / 6) * (T > 350)).level == "oscillating"


def test_hysteresis_holds_a_level_near_its_edge():
    assert reading("level,10,1,,,10", np.where(T < 100, 11.5, 10.9)).level == "high"
    assert reading("level,10,1,,,10", np.where(T < 100, 11.5, 10.7)).level == "ok"


def test_a_log_of_changes_is_weighted_by_time():
    time = np.sort(np.concatenate([np.arange(0, 400, 10.0), np.arange(1, 400, 10.0)]))
    assert reading("duty,0,0.04,,,100", 1.0 * (time % 10 == 0), time).value == pytest.approx(0.1, abs=0.02)


def test_rows_further_apart_than_the_window_are_not_frozen():
    assert reading("frozen,,,,,40", T % 2, T * 180).level == "ok"


def test_a_wild_value_leaves_no_trace():
    assert reading("level,10,1,,,40", np.where(T == 100, 1e308, 10.1)).value == pytest.approx(10.1, abs=1e-12)
    assert reading("spread,0,1,,,40", np.where(T == 100, -1e308, 10.0)).value == 0


def test_ten_years_leave_no_drift():
    time = np.arange(88_000) * 3600.0
    values = np.random.default_rng(0).normal(0, 1e9, len(time))
    values[-100:] = 0.1
    assert reading("level,0,1e10,,,86400", values, time).value == pytest.approx(0.1, abs=1e-14)


def test_the_nominal_value_follows_the_load():
    engine = diagnoser(["t", "load"], symptoms=HEADER + "s,t,level,20 + load / 2,1,,load,10")
    assert story(engine.process(steps((60, 45, 50), (60, 70, 100)))) == ["transient", "normal"]
    found = engine.current()[0].evidence.symptoms[0]
    assert (found.low, found.high, found.max, found.tags) == (69, 71, 100, ("t", "load"))


def test_an_assumed_tag_is_needed_once_it_has_been_good():
    engine = diagnoser(["t", "sp"], symptoms=HEADER + "s,t,level,assume(sp; 60),1,,,10")
    verdicts = engine.process(steps((60, 60, np.nan), (60, 65, 65), (60, 60, np.nan)))
    assert story(verdicts) == ["transient", "normal", "no_data"]
    assert verdicts[-1].lost == ("sp",)

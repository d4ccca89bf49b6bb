import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcdiag.core.scans import Quality, Scans
from plcdiag.core.verdicts import Difference, State
from plcdiag.rules.diagnosis.state_machine import diagram
from support.rules import ROOT, announced, diagnoser, steps, story

BAD = np.nan
TABLES = {
    "symptoms": "symptom,nominal,tolerance,max,window_s\na,0,1,10,20\nb,0,1,,20",
    "faults": """fault,component,a,b,priority,description,action
                 A,pump,high,ok,high,The pump is worn,Replace it
                 AA,pump,>max,ok,critical,,
                 B,valve,ok,low,low,,
                 AB,pipe,high,high,low,,""",
}


def diagnose(scans, previous=(), **tables):
    return diagnoser("ab", previous, **TABLES | tables).process(scans)


def test_a_fault_comes_with_its_evidence_and_goes_after_repair():
    verdicts = diagnose(steps((100, 0, 0), (200, 4, 0), (200, 0, 0)))
    assert story(verdicts) == ["transient", "normal", "transient", "A", "normal"]
    moving, fault = verdicts[2:4]
    assert moving.candidates == ("A",)
    assert (fault.onset, fault.components, fault.priority) == (moving.since, ("pump",), "high")
    assert (fault.explanation, fault.action, fault.version) == (
        "The pump is worn. a is 4, above the expected -1 to 1.",
        "Replace it",
        "v1",
    )
    assert 150 < fault.since < 175
    a = fault.evidence.symptoms[0]
    assert (a.value, a.level, a.low, a.high, a.max, a.steady) == (4, "high", -1, 1, 10, True)
    assert fault.evidence.nearest[0].differences == (Difference("a", ">max", "high"),)
    assert verdicts[-1].onset is None


def test_a_pattern_outside_the_table_is_unknown():
    verdict = diagnose(steps((100, 0, 0), (300, -4, 0)))[-1]
    assert (verdict.state, verdict.faults) == (State.UNKNOWN, ())
    assert [row.fault for row in verdict.evidence.nearest] == ["A", "AA", "B"]


def test_rows_that_both_fit_are_both_named():
    verdict = diagnose(steps((200, 4, 0)), faults="fault,a,b,priority\nX,high,*,low\nY,high,ok,high")[-1]
    assert (verdict.faults, verdict.priority) == (("X", "Y"), "high")


def test_cells_may_differ_only_from_a_row_that_explains_something():
    tables = {"faults": "fault,a,b\nA,high,ok", "units": "unit,may_differ\nmain,2"}
    assert announced(diagnose(steps((300, 4, 4)), **tables)) == ["A"]
    assert announced(diagnose(steps((300, 0, 4)), **tables)) == ["unknown"]


def test_a_brief_upset_announces_nothing():
    assert announced(diagnose(steps((100, 0, 0), (25, 4, 0), (200, 0, 0)))) == []


def test_a_slow_approach_does_not_name_the_milder_fault():
    time = np.arange(3000.0)
    scans = Scans.of(time, np.column_stack([12 * (1 - np.exp(-time / 250)), 0 * time]))
    assert announced(diagnose(scans)) == ["AA"]
    assert announced(diagnose(scans, units="unit,look_ahead\nmain,0")) == ["A", "AA"]


def test_the_gate_can_be_switched_off():
    time = np.arange(600.0)
    scans = Scans.of(time, np.column_stack([5 + 3 * np.sin(time / 15), 0 * time]))
    assert announced(diagnose(scans)) == []
    assert announced(diagnose(scans, units="unit,steady\nmain,off")) == ["A"]


def test_a_plant_that_never_settles_does_not_stay_transient():
    time = np.arange(2500.0)
    verdicts = diagnose(Scans.of(time, np.column_stack([8 * np.sin(time / 20), 0 * time])))
    assert announced(verdicts) == ["unknown"]
    assert "does not settle" in verdicts[-1].explanation


@pytest.mark.parametrize(("offset", "name", "within_s"), [(4, "A", 100), (-4, "unknown", 170)])
def test_noise_is_not_taken_for_movement(offset, name, within_s):
    for seed in range(5):
        scans = steps((100, 0, 0), (within_s, offset, 0))
        scans.values[:] += np.random.default_rng(seed).normal(0, 0.8, scans.values.shape)
        assert announced(diagnose(scans)) == [name]


def test_a_value_on_its_edge_does_not_flap():
    values = np.random.default_rng(1).normal([1, 0], 0.1, (7200, 2))
    assert story(diagnose(Scans.of(np.arange(7200.0), values)))[-2:] == ["transient", "A"]


@pytest.mark.parametrize("quality", [Quality.UNCERTAIN, Quality.BAD, Quality.STALE])
def test_one_sample_that_is_not_good_is_never_normal(quality):
    scans = steps((200, 0, 0))
    scans.quality[100, 1] = quality
    verdicts = diagnose(scans)[2:]
    assert [(each.state, each.since, each.lost) for each in verdicts] == [
        ("no_data", 100, ("b",)),
        ("normal", 101, ()),
    ]


def test_a_standing_fault_rides_through_a_bad_sample():
    assert story(diagnose(steps((200, 4, 0), (1, BAD, 0), (100, 4, 0)))) == ["transient", "A"]


def test_a_fault_returns_with_its_onset_after_an_outage():
    verdicts = diagnose(steps((200, 4, 0), (120, 4, BAD), (100, 4, 0)))
    assert story(verdicts) == ["transient", "A", "no_data", "transient", "A"]
    assert (verdicts[2].since, verdicts[2].candidates) == (205, ("A", "AB"))
    assert verdicts[4].since <= 340
    assert verdicts[4].onset == verdicts[1].onset


def test_a_chattering_input_gives_one_episode_and_hides_no_fault():
    scans = steps((600, 0, 0), (300, 4, 0))
    scans.quality[100::7, 1] = Quality.BAD
    assert story(diagnose(scans)) == ["transient", "normal", "no_data", "normal", "no_data", "A"]


@pytest.mark.parametrize("value", [0, 4])
def test_a_gap_is_no_data(value):
    verdicts = diagnose(Scans.join([steps((200, value, 0)), steps((200, value, 0), start=5000)]))
    assert story(verdicts)[2:] == ["no_data", "transient", story(verdicts)[1]]
    assert (verdicts[2].since, verdicts[2].lost, verdicts[3].since) == (202, ("a", "b"), 5000)


@pytest.mark.parametrize("period", [0.1, 1, 7, 180])
def test_any_rate_of_rows(period):
    verdicts = diagnose(steps((900, 0, 0), (900, 4, 0), period=period, start=1.8e9))
    assert story(verdicts) == ["transient", "normal", "transient", "A"]
    assert verdicts[-1].since - 1.8e9 - 900 <= 70 + 2 * period


def test_irregular_rows_are_no_gaps():
    time = np.cumsum(np.random.default_rng(0).choice([0, 0.2, 1, 3, 12], 1000))
    assert story(diagnose(Scans.of(time, np.zeros((1000, 2))))) == ["transient", "normal"]


def test_a_value_that_cannot_be_calculated_is_no_data_unless_stopped():
    tables = {"symptoms": "symptom,source,nominal,tolerance\nratio,a / b,2,1", "faults": "fault,ratio"}
    scans = steps((100, 2, 1), (100, 2, 0), (100, 2, 1))
    lost = diagnose(scans, **tables)[2]
    assert (lost.state, "ratio cannot be calculated" in lost.explanation) == ("no_data", True)
    verdicts = diagnose(scans, **tables, units="unit,running\nmain,b > 0.5")
    assert [(each.state, each.since) for each in verdicts[2:]] == [("transient", 100), ("normal", 239)]
    assert "not running" in verdicts[2].explanation


def test_a_stopped_unit_with_a_bad_tag_is_no_data():
    assert story(diagnose(steps((50, BAD, 0)), units="unit,running\nmain,b > 0.5")) == ["no_data"]


def test_a_restart_keeps_the_onset_of_the_same_fault_only():
    before = diagnose(steps((100, 0, 0), (200, 4, 0)))[-1]
    assert diagnose(steps((200, 4, 0), start=1000), [before])[-1].onset == before.onset
    assert diagnose(steps((200, 0, -4), start=1000), [before])[-1].onset > 1000


def test_before_any_scan_there_is_no_data():
    engine = diagnoser("ab", **TABLES)
    assert (story(engine.current()), engine.current("other")) == (["no_data"], [])


def test_units_are_independent():
    tags = [f"{unit}.{tag}" for unit in "PQR" for tag in "ab"]
    engine = diagnoser(tags, **TABLES, units="unit,prefix\nP,P.\nQ,Q.\nR,R.")
    verdicts = engine.process(steps((200, 0, 0, 0, -4, BAD, 0)))
    assert [verdict.unit for verdict in verdicts[:3]] == ["P", "Q", "R"]
    assert story(engine.current(evidence=False)) == ["normal", "B", "no_data"]
    assert engine.current("R")[0].lost == ("R.a",)


EVERY_KIND = {
    "symptoms": """symptom,source,kind,nominal,tolerance,max,window_s
                   a,a,level,assume(b;0) / 9,1,3,20
                   d,b,duty,0,0.6,,7.3
                   s,a - b,spread,0,2,,20
                   t,a,trend,0,9,,31
                   f,b,frozen,,,,9
                   o,a,oscillation,,0.2,,40""",
    "faults": "fault,a,d,s,t,f,o\nA,high,*,*,*,*,*\nB,*,negative,*,*,ok,*\nC,>max,positive,ok,*,*,*",
    "units": "unit,confirm_s,running,may_differ,steady\nU,4,,0,2\nV,0,b < 3,1,off",
}
SPANS = st.tuples(
    st.integers(1, 60),
    st.sampled_from([0, 0.1, 1, 1, 2.5, 40]),
    *[st.sampled_from([0, 0, 2, -2, 5, BAD])] * 2,
    st.sampled_from([0, 0.1, 1]),
)


@settings(max_examples=40)
@given(st.lists(SPANS, min_size=1, max_size=8), st.lists(st.integers(0, 480), max_size=12), st.booleans())
def test_results_do_not_depend_on_where_rows_are_cut(spans, cuts, row_by_row):
    random = np.random.default_rng(0)
    time = 1.7e9 + np.cumsum([step for count, step, *_ in spans for _ in range(count)])
    values = np.concatenate([random.normal([a, b], noise, (count, 2)) for count, _, a, b, noise in spans])
    scans = Scans.of(time, values)
    whole, parts = diagnoser("ab", **EVERY_KIND), diagnoser("ab", **EVERY_KIND)
    edges = range(len(scans) + 1) if row_by_row else [0, *sorted(cuts), 480]
    expected = whole.process(scans)
    assert [each for start, end in pairwise(edges) for each in parts.process(scans[start:end])] == expected
    assert parts.current() == whole.current()
    assert [each.since for each in expected] == sorted(each.since for each in expected)
    if scans.quality[-1].any():
        assert State.NORMAL not in [each.state for each in whole.current()]


def test_memory_does_not_grow():
    engine = diagnoser("ab", **EVERY_KIND)
    held = []
    tracemalloc.start()
    for block in range(30):
        engine.process(steps((500, 0, 0), period=0.5, start=500 * block))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[9] < 50_000


def test_the_manual_shows_the_transitions_in_force():
    assert diagram() in (ROOT / "docs" / "rules.md").read_text(encoding="utf-8")


TWINS = {
    "symptoms": "symptom,kind,nominal,tolerance,window_s\na,level,0,1,20\nb,duty,0,0.04,80",
    "faults": "fault,a,b\nsensor,high,ok\nvalve,high,positive",
}


def pulsing(*spans):
    """A high `a` from 100 s on. Each span is its seconds, and the seconds between pulses of `b`."""
    pulses = [np.arange(seconds) % every == every - 1 for seconds, every in spans]
    b = np.concatenate([np.zeros(100), *pulses])
    return Scans.of(np.arange(len(b)), np.column_stack([4.0 * (np.arange(len(b)) >= 100), b]))


def test_a_lull_in_the_pulses_does_not_turn_a_fault_into_its_twin():
    assert announced(diagnose(pulsing(*[(300, 15), (200, 45)] * 3), **TWINS)) == ["valve"]


def test_the_twin_is_named_once_the_pulses_have_ended():
    verdicts = diagnose(pulsing((300, 15), (500, 9999)), **TWINS)
    assert announced(verdicts) == ["valve", "sensor"]


def test_a_duty_just_inside_its_band_delays_the_verdict_but_does_not_prevent_it():
    time = np.arange(0, 1500, 0.1)
    scans = Scans.of(time, np.column_stack([4.0 * (time >= 400), np.arange(len(time)) % 30 == 29]))
    verdicts = diagnose(scans, **TWINS)
    assert announced(verdicts) == ["sensor"]
    assert verdicts[-1].since > 1300


def test_a_duty_that_flickers_across_its_edge_is_named_in_the_end():
    tables = TWINS | {"symptoms": TWINS["symptoms"].replace(",80", ",40")}
    assert announced(diagnose(pulsing((2500, 25)), **tables)) == ["valve"]

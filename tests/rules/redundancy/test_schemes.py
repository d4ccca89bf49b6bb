import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.scans import Quality, Scans
from plcdiag.core.tags import Tag, Tags
from plcdiag.rules.redundancy.plan import load_redundancy
from support.control_rig import failures, redundancy_for, tables, widened

NAN = math.nan


def run(source, memory=None, period_s=1.0, **columns):
    """Returns the events, the values and qualities of the last tag, and the engine."""
    values = np.array(list(columns.values()), dtype=float).T
    engine, tags = redundancy_for(source, Tags.named(columns), memory)
    scans = widened(Scans.of(np.arange(len(values)) * period_s, values), tags)
    return engine.process(scans), scans.values[:, -1], scans.quality[:, -1], engine


def blamed(events):
    return [(event.subject, event.data["rule"], event.time) for event in failures(events)]


def test_the_2_3_1_trial():
    time = np.arange(1000)
    noise = np.random.default_rng(0).normal(60, 0.02, (4, 1000))
    a, b, c, d = (
        noise[0] + 3 * (time >= 200),
        noise[1],
        noise[2] - 3 * (time >= 800),
        noise[3] + 3 * (time >= 500),
    )
    source = tables(voting="output,sensors,spares,need\nt,a|b|c,d,2")
    events, values, quality, engine = run(source, a=a, b=b, c=c, d=d)
    assert blamed(events) == [("a", "outvoted", 201), ("d", "outvoted", 501), ("c", "outvoted", 801)]
    switches = [
        (event.data["to"], event.data["state"]) for event in events if event.kind == "sensor_switched"
    ]
    assert switches == [(["b", "c", "d"], "normal"), (["b", "c"], "degraded")]
    assert np.abs(values[:800] - 60).max() < 0.1
    assert set(quality[800:]) == {Quality.BAD} and np.isnan(values[800:]).all()
    assert (engine.schemes()[0].state, engine.schemes()[0].health) == ("failed", "failed")


def test_the_output_is_the_mean_of_those_nearest_the_groups_mean():
    _, values, *_ = run(tables(voting="output,sensors\nt,a|b|c"), a=[100], b=[100.1], c=[100.8])
    assert values[0] == pytest.approx(100.05)


def test_a_plain_median_outvotes_nobody():
    source = tables(voting="output,sensors,method\nt,a|b|c,median")
    events, values, *_ = run(source, a=[1] * 5, b=[2] * 5, c=[90] * 5)
    assert not events and set(values) == {2}


def test_near_zero_the_absolute_tolerance_decides():
    source = tables(voting="output,sensors,tolerance,tolerance_percent\nt,a|b|c,0.1,1")
    events, _, quality, _ = run(source, a=[0.01] * 5, b=[-0.02] * 5, c=[0.04] * 5)
    assert not events and not quality.any()


def test_one_wild_sample_retires_nobody():
    events, values, *_ = run(tables(voting="output,sensors\nt,a|b|c"), a=[9, 99, 9], b=[9] * 3, c=[9] * 3)
    assert not events and set(values) == {9}


def test_with_no_majority_and_no_past_there_is_a_warning_and_no_value():
    events, _, quality, _ = run(
        tables(voting="output,sensors\nt,a|b|c"), a=[1] * 4, b=[2] * 4, c=[3, 3, 3, 2]
    )
    assert [event.kind for event in events] == ["sensor_warning", "sensor_warning_cleared"]
    assert quality.tolist() == [Quality.BAD] * 3 + [Quality.GOOD]


@pytest.mark.parametrize("drifting", ["a", "b"])
def test_of_two_that_drift_apart_the_one_that_moved_is_retired(drifting):
    columns = {"a": [60.0] * 200, "b": [60.0] * 200, drifting: 60 + np.arange(200) * 0.01}
    events, values, *_ = run(tables(voting="output,sensors,need\nt,a|b,1"), **columns)
    assert [found[0] for found in blamed(events)] == [drifting]
    assert values[-1] == 60


def test_a_spare_stands_in_for_a_bad_value_and_nobody_is_retired():
    source = tables(voting="output,sensors,spares,need\nt,a|b,d,2")
    events, _, quality, _ = run(source, a=[5, NAN, NAN, NAN, 5], b=[5] * 5, d=[5] * 5)
    assert [event.data["to"] for event in events] == [["b", "d"], ["a", "b"]]
    assert not quality.any()


@pytest.mark.parametrize("b", [[60, 60, 65, 66, 67, 68, 70, 70], [60, *[NAN] * 5, 70, 70]])
def test_a_frozen_sensor_alone_does_not_outvote_the_others(b):
    events, values, *_ = run(tables(voting="output,sensors\nt,a|b|c"), a=[60] * 8, b=b, c=[60] * 2 + [70] * 6)
    assert blamed(events) == [("a", "outvoted", 7)]
    assert np.isnan(values[2:6]).all() and set(values[6:]) == {70}


def test_a_spare_settles_a_vote_when_two_fail_at_once():
    source = tables(voting="output,sensors,spares\nt,a|b|c,d")
    events, values, *_ = run(source, a=[60] * 4, b=[60, 50, 50, 50], c=[60, 70, 70, 70], d=[60] * 4)
    assert blamed(events) == [("b", "outvoted", 2), ("c", "outvoted", 2)] and values[-1] == 60


def test_dropouts_of_the_reserve_neither_hide_a_gap_nor_bring_back_the_main_sensor():
    source = tables(switching="output,main,reserve,disagree,warn_s\nt,a,b,0.6,30")
    events, values, *_ = run(source, a=[NAN] + [65] * 59, b=([60] * 9 + [NAN] + [60] * 10) * 3)
    assert "sensor_warning" in [event.kind for event in events]
    assert values.tolist() == ([60] * 9 + [65] + [60] * 10) * 3


def test_a_coarse_reading_that_flickers_and_then_rests_is_not_frozen():
    main = [60, 60.1] * 100 + [60] * 200
    reserve = np.random.default_rng(0).normal(60, 0.02, 400) + 2 * (np.arange(400) >= 390)
    events, *_ = run(tables(switching="output,main,reserve,disagree\nt,a,b,0.6"), a=main, b=reserve)
    assert blamed(events) == [("b", "jump", 391)]


def test_a_spike_is_bridged_without_a_bump_although_the_pair_differ():
    source = tables(switching="output,main,reserve,disagree\nt,a,b,0.6")
    events, values, *_ = run(source, a=[60, 60, 65, 60], b=[60.5] * 4)
    assert not events and set(values) == {60}


REFERENCE = tables(reference="output,base,reference,step,every,confirm_scans\nt,base,ref,2,5,3")


def test_the_reference_corrects_the_base_at_every_kth_scan():
    events, values, *_ = run(REFERENCE, base=[98] * 11, ref=[100] * 3 + [101] * 8)
    assert not events
    assert values == pytest.approx([100] * 5 + [101] * 6)


def test_a_short_step_is_bridged_with_the_last_good_value():
    events, values, *_ = run(REFERENCE, base=[50, 50, 70, 70, 50.5, 50.5], ref=[50] * 5 + [50.5])
    assert not events
    assert values == pytest.approx([50, 50, 50, 50, 50.5, 50.5])


def test_a_spike_on_a_ramp_is_bridged_and_a_slow_reference_condemns_nothing():
    ramp = 600 + 1.2 * np.arange(12)
    events, values, *_ = run(REFERENCE, base=ramp + 20 * (np.arange(12) == 3), ref=ramp)
    assert not events and np.abs(values - ramp).max() < 1.3
    events, values, *_ = run(REFERENCE, base=[600] + [605] * 4, ref=[600, 600.9, 601.6, 602.2, 602.7])
    assert not events and values[-1] == 605


def test_safe_mode_and_then_stop():
    events, values, quality, engine = run(REFERENCE, base=[50] * 2 + [70] * 12, ref=[50] * 8 + [20] * 6)
    assert blamed(events) == [("base", "jump", 4), ("ref", "jump", 10)]
    assert [event.data["state"] for event in events if event.kind == "sensor_switched"] == ["safe_mode"]
    assert set(values[:10]) == {50} and set(quality[10:]) == {Quality.BAD}
    assert engine.schemes()[0].state == "failed"


def test_a_base_that_drifts_out_of_ratio_fails():
    events, values, *_ = run(REFERENCE, base=100 + np.arange(100) * 0.1, ref=[100] * 100)
    assert blamed(events) == [("base", "ratio", 57)]
    assert np.abs(values - 100).max() < 0.7


def test_a_jump_of_the_reference_is_not_blamed_on_the_base():
    events, values, _, engine = run(REFERENCE, base=[49] * 20, ref=[50] * 5 + [70] * 15)
    assert blamed(events) == [("ref", "jump", 7)]
    assert values == pytest.approx([50] * 20) and engine.schemes()[0].state == "uncorrected"


def test_a_step_of_the_process_itself_and_a_zero_fail_nothing():
    events, values, *_ = run(REFERENCE, base=[50] * 3 + [0] * 9, ref=[50] * 3 + [0] * 9)
    assert not events and values[3] == 0


DRIFT = tables(drift="tag,reference,low,high,warn_s\na,b,-2,2,300")


def test_a_drift_warning_gives_the_time_left_and_clears():
    time = np.arange(2400)
    process = 60 + 5 * np.sin(time / 100)
    drift = np.where(time < 1000, np.maximum(time - 400, 0) * 0.2 / 60, 0)
    noise = np.random.default_rng(1).normal(0, 0.03, 2400)
    (warning, cleared), *_ = run(DRIFT, a=process + drift + noise, b=process)
    assert (warning.kind, warning.subject, cleared.kind) == ("sensor_warning", "a", "sensor_warning_cleared")
    assert warning.data["time_left_s"] == pytest.approx(1000 - warning.time, abs=30)
    assert 650 < warning.time < 750


def test_a_warning_from_before_a_restart_is_cleared_after_it():
    events, *_, engine = run(DRIFT, a=[63] * 300, b=[60] * 300)
    assert "has passed 2" in events[0].message
    for source in (DRIFT, tables()):
        events, *_ = run(source, engine.memory(), a=[60] * 300, b=[60] * 300)
        assert [event.kind for event in events] == ["sensor_warning_cleared"]


def test_out_of_range_is_never_good_and_fails_when_it_lasts():
    events, _, quality, _ = run(tables(checks="tag,min,max\na,0,100"), a=[5, 101, 5, -1, -1, -1, 5])
    assert blamed(events) == [("a", "range", 5)]
    assert quality.tolist() == [0, 1, 0, 1, 1, 1, 1]


def test_rate_of_change():
    source = tables(checks="tag,rate_per_s,sample_s\na,1,\nb,1,2")
    events, *_ = run(source, a=[0, 0.9, NAN, 50, 51.5], b=[0, 0, 1.9, 1.9, 3.8])
    assert blamed(events) == [("a", "rate", 4)]


def test_frozen_counts_only_time_with_good_samples():
    events, *_ = run(tables(checks="tag,frozen_s\na,4"), a=[1, 1, 1, NAN, NAN, 1, 1, 2, 2, 2, 2, 2])
    assert blamed(events) == [("a", "frozen", 11)]


def test_a_check_takes_a_sensor_out_of_its_scheme():
    source = tables(checks="tag,frozen_s\na,4", switching="output,main,reserve,disagree\nt,a,b,1")
    events, values, _, engine = run(source, a=[1] * 8, b=1 + np.arange(8) / 100)
    assert [(event.kind, event.data["output"]) for event in events] == [
        ("sensor_failed", "t"),
        ("sensor_switched", "t"),
    ]
    assert values[4] == 1.04 and engine.schemes()[0].state == "reserve_only"


EVERYTHING = tables(
    switching="output,main,reserve,disagree,witness,setpoint,witness_nominal,witness_limit,group,"
    "reserve_wait_s,main_wait_s,warn_s,settle_s\ns,a,b,0.6,v,50,50,1,2,4,2,9,5",
    voting="output,sensors,spares,need\nv,c|d,e,1",
    reference="output,base,reference,step,every\nr,f,g,2,3",
    checks="tag,min,max,rate_per_s,frozen_s\na,45,55,9,\nc,47,53,,\ne,,,,8\nf,40,54,,12",
    drift="tag,reference,high,window_s,warn_s\na,b,2,6,20\nd,,52,6,20",
)


@given(st.integers(0, 10_000), st.lists(st.integers(1, 199), max_size=12))
def test_no_result_depends_on_where_blocks_are_cut(seed, cuts):
    random = np.random.default_rng(seed)
    steps = random.choice([0, 0.8, 3], (200, 7), p=[0.98, 0.014, 0.006]) * random.choice([-1, 1], (200, 7))
    values = np.round(50 + steps.cumsum(axis=0) + random.normal(0, 0.04, (200, 7)), 1)
    values[random.random((200, 7)) < 0.01] = NAN
    raw = Scans.of(random.choice([0.5, 1, 40], 200, p=[0.6, 0.39, 0.01]).cumsum(), values)

    def outcome(edges):
        engine, tags = redundancy_for(EVERYTHING, Tags.named("abcdefg"))
        scans = widened(raw, tags)
        events = [
            e
            for start, end in zip([0, *edges], [*edges, 200], strict=True)
            for e in engine.process(scans[start:end])
        ]
        assert np.isfinite(scans.values[scans.quality == Quality.GOOD]).all()
        json.dumps([engine.memory(), *(event.to_json() for event in events)], allow_nan=False)
        return events, scans.values.tobytes(), scans.quality.tobytes(), engine.status(), engine.schemes()

    assert outcome([]) == outcome(sorted(cuts)) == outcome(list(range(1, 200)))


@pytest.mark.parametrize(
    ("texts", "row", "column", "words"),
    [
        ({"switching": "output,main,reserve,disagree\nt,a,bb,1"}, 2, "reserve", "not a tag"),
        ({"switching": "output,main,reserve,disagree\nt,a,a,1"}, 2, "reserve", "already in"),
        ({"switching": "output,main,reserve\nt,a,b"}, 1, "disagree", "missing"),
        ({"switching": "output,main,reserve,disagree\nc,a,b,1"}, 2, "output", "read from the device"),
        ({"switching": "output,main,reserve,disagree\n=x,a,b,1"}, 2, "output", "cannot be the name"),
        ({"switching": "output,main,reserve,disagree,witness\nt,a,b,1,c"}, 2, "witness_limit", "empty"),
        (
            {
                "switching": "output,main,reserve,disagree,witness,setpoint,witness_nominal,witness_limit\n"
                "t,a,b,1,t,1,1,1"
            },
            2,
            "witness",
            "circle",
        ),
        ({"voting": "output,sensors\nt,a"}, 2, "sensors", "cannot vote"),
        ({"voting": "output,sensors,need\nt,a|b,3"}, 2, "need", "only 2"),
        ({"voting": "output,sensors\nt,a|b\nt,c|d"}, 3, "output", "already the output"),
        ({"voting": "output,sensors\nt,a|b\nu,t|c"}, 3, "sensors", "computed"),
        ({"voting": "output,sensors,tolerance\nt,a|b,0"}, 2, "tolerance", "exactly equal"),
        ({"reference": "output,base,reference,step,ratio_max\nt,a,b,1,0.5"}, 2, "ratio_max", "not above"),
        ({"drift": "tag,low\na,"}, 2, "high", "no limit"),
        ({"checks": "tag,min\na,1\na,2"}, 3, "tag", "already in"),
        ({"checks": "tag,frozen_s\na,soon"}, 2, "frozen_s", "not a number"),
    ],
)
def test_a_wrong_table_is_refused_with_its_place(texts, row, column, words):
    problems = []
    plan = load_redundancy(tables(**texts), Tags(Tag(name, "plc") for name in "abcd"), problems)
    assert (problems[0].row, problems[0].column) == (row, column)
    assert words in problems[0].message and problems[0].remedy
    assert pickle.loads(pickle.dumps(plan)).outputs == plan.outputs

import json
import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from plcdiag.control.loop import RELEASE
from plcdiag.control.modes import MODES
from plcdiag.control.softplc import SoftPlc
from plcdiag.core.problems import Problem, Refused
from plcdiag.core.table import Table
from support.control_bench import BITS, PERIOD_S, TAGS, load, plan_of, scan
from support.control_rig import tables

NAN = math.nan


class Bench:
    def __init__(self, memory=None, **keys):
        self.plc = SoftPlc(plan_of(**keys), TAGS, json.loads(json.dumps(memory)))
        self.loop = self.plc.loop("L")
        self.time = 0.0

    def step(self, overrun=False, permitted=True, switched=(), **inputs):
        self.time += PERIOD_S
        self.scan = scan(self.time, **inputs)
        return self.plc.step(self.scan, overrun=overrun, permitted=permitted, switched=switched).get("L")

    def commands(self, scans, **inputs):
        return [getattr(self.step(**inputs), "command", None) for _ in range(scans)]

    def ask(self, mode=None, setpoint=None, output=None):
        self.loop.command(self.time, mode, setpoint, output)

    def faults(self):
        return [
            (event.kind, event.data["cause"]) for event in self.plc.take_events() if "fault" in event.kind
        ]


def opening(**keys):
    bench = Bench(**keys)
    bench.ask("auto")
    assert bench.commands(6, t=30)[-1] == 1
    return bench


def test_shadow_computes_and_records_but_asks_for_no_write():
    bench = Bench(record_as="computed", plc_output="sp")
    assert bench.commands(4, t=30, sp=-1) == [None] * 4
    assert bench.scan.values[0, -1] == 1 and bench.scan.quality[0, -1] == 0
    [event] = bench.plc.take_events()
    assert [event.data[key] for key in ("output", "plc_output", "written")] == [1, -1, False]


@pytest.mark.parametrize(
    "keys", [{"locked": ["cmd"]}, {"locked": ["beat"]}, {"heartbeat": None}, {"output": None}]
)
def test_a_loop_that_an_engineer_has_not_enabled_cannot_write(keys):
    for mode in ("manual", "auto"):
        with pytest.raises(Refused, match="cannot go to"):
            Bench(**keys).ask(mode)
        assert load(start_mode=mode, **keys)[1][0].column == "loops.L.start_mode"


def test_going_to_auto_or_changing_sensor_gives_no_kick():
    """A PI controller's answer to a step of 3 K would be 10 s of travel; its integral part is 18% duty."""
    kicked = Bench(start_mode="auto")
    kicked.commands(4)
    assert sum(kicked.commands(20, t=57)) >= 18
    assert sum(Bench(start_mode="auto").commands(20, t=57)) <= 4
    switched = Bench(start_mode="auto")
    switched.commands(4)
    switched.step(t=57, switched={"t"})
    assert sum(switched.commands(20, t=57)) <= 4


def test_a_refused_command_changes_nothing():
    bench = Bench()
    for request in [
        ("auto", 71),
        ("auto", NAN),
        ("auto", 55, 1),
        ("manual", None, 0.5),
        ("turbo",),
        (None, 49),
    ]:
        with pytest.raises(Refused):
            bench.ask(*request)
    assert (bench.loop.mode, bench.loop.status().setpoint) == ("shadow", 60)


def test_a_set_point_from_a_tag_is_limited_and_needed():
    bench = opening(setpoint="sp", locked=["sp"])
    bench.step(t=30, sp=500)
    assert bench.loop.status().setpoint == 70
    assert bench.step(t=30, sp=NAN).command == 0
    with pytest.raises(Refused, match="follows"):
        bench.ask(setpoint=60)


def test_an_operators_set_point_is_written_until_the_plc_shows_it():
    bench = Bench(setpoint="sp")
    with pytest.raises(Refused, match="manual or auto"):
        bench.ask(setpoint=58)
    bench.ask("auto", setpoint=58)
    assert [bench.step(sp=shown).setpoint for shown in (60, 60, 58, 61)] == [58, 58, None, None]
    assert bench.loop.status().setpoint == 61


@pytest.mark.parametrize(("error", "tries"), [("", 10), ("the link is down", 0)])
def test_a_set_point_that_the_plc_does_not_take_is_given_up(error, tries):
    bench = opening(setpoint="sp", start_mode="auto")
    bench.ask(setpoint=58)
    bench.loop.written(bench.time, error)
    assert [bench.step().setpoint for _ in range(20)].count(58) == tries
    assert bench.loop.status().setpoint == 60
    assert [e.data["setpoint"] for e in bench.plc.take_events() if e.kind == "loop_setpoint"] == [58, 60]


def test_a_warning_about_a_schedule_does_not_drop_the_loop():
    class Doubtful(Table):
        def rows(self, problems, *columns):
            problems.append(Problem(self.file, "its code page is a guess", severity="warning"))
            return super().rows(problems, *columns)

    plan, [warning] = load(gain="g", source=lambda _: Doubtful.of("g.csv", ["t", "value"], [[1, 16]]))
    assert plan.loops[0].parameters["gain"](0) == 16 and warning.severity == "warning"


def test_a_manual_move_ends_by_itself():
    bench = Bench(jog_s=3)
    bench.ask("manual", output=-1)
    assert sum(bench.commands(20)) == -3 / PERIOD_S


def test_bad_input_stops_the_valve_with_one_fault():
    bench = opening()
    assert bench.commands(20, t=NAN) == [0] * 20
    assert 1 in bench.commands(4, t=30)
    assert bench.faults() == [("loop_fault", "input"), ("loop_fault_cleared", "input")]


def test_a_bad_schedule_input_is_bad_input():
    bench = opening(gain="g", lag_s="l", source=tables(g="sp,value\n0,16", l="gain,value\n16,47"))
    assert bench.step(t=30, sp=NAN).command == 0
    assert bench.loop.status().held == "sp has no good value"


def test_in_manual_bad_input_stops_the_valve_but_the_operator_may_go_on():
    bench = Bench()
    bench.ask("manual", output=1)
    assert bench.commands(4)[-1] == 1
    assert bench.commands(4, t=NAN) == [0] * 4
    bench.ask(output=1)
    assert bench.commands(4, t=NAN)[-1] == 1


def test_a_loop_is_not_taken_from_the_plc_without_an_input():
    bench = Bench(start_mode="auto")
    assert bench.commands(4, t=NAN) == [None] * 4 and not bench.faults()
    assert bench.commands(20, t=NAN) == [None] * 20 and bench.faults() == [("loop_fault", "input")]


def test_overruns_stop_the_valve_and_raise_one_fault():
    bench = opening()
    for _ in range(3):
        assert bench.step(t=30, overrun=True).command == 0
        assert 1 in bench.commands(10, t=30)
    bench.commands(60)
    assert bench.faults() == [("loop_fault", "overrun"), ("loop_fault_cleared", "overrun")]


def test_after_a_long_write_failure_an_operator_must_hand_the_loop_over_again():
    bench = opening()
    bench.loop.written(bench.time, "the link is down")
    assert set(bench.commands(30, t=30)) == {0, None}
    assert bench.step(t=30) is None and bench.loop.mode == "shadow"
    assert bench.faults() == [("loop_fault", "write")]
    bench.ask("auto")
    assert 1 in bench.commands(6, t=30) and bench.faults() == [("loop_fault_cleared", "write")]


def test_a_loop_configured_for_auto_goes_on_once_writes_work():
    bench = opening(start_mode="auto")
    bench.loop.written(bench.time, "the link is down")
    assert set(bench.commands(30, t=30)) == {0}
    bench.loop.written(bench.time)
    assert 1 in bench.commands(6, t=30)


def test_after_a_failed_write_the_motor_rests_since_the_plc_may_have_run_it():
    bench = opening(reversal_s=2)
    bench.loop.written(bench.time, "the link is down")
    bench.commands(6, t=30)
    bench.loop.written(bench.time)
    assert bench.commands(4, t=30) == [0, 0, 0, 1]


@pytest.mark.parametrize(("start_mode", "mode"), [("shadow", "shadow"), ("auto", "auto")])
def test_a_loop_does_not_take_the_valve_again_after_a_hang_or_a_lost_permit(start_mode, mode):
    hung, forbidden = opening(start_mode=start_mode), opening(start_mode=start_mode)
    hung.time += 10
    assert hung.step(t=30, overrun=True).command == 0
    forbidden.commands(20, t=30, permitted=False)
    for bench in (hung, forbidden):
        assert (1 in bench.commands(80, t=30), bench.loop.mode) == (mode == "auto", mode)
    assert hung.loop.status().faults == (("overrun",) if mode == "shadow" else ())
    hung.ask("auto")
    assert 1 in hung.commands(6, t=30) and not hung.loop.status().faults


def test_a_plc_that_keeps_the_loop_is_noticed():
    bench = opening()
    demands = [bench.step(t=30, remote=0) for _ in range(20)]
    assert demands.count(RELEASE) == 1 and demands[-1] is None
    assert bench.loop.mode == "shadow" and bench.faults() == [("loop_fault", "remote")]


@pytest.mark.parametrize(
    ("start_mode", "chosen", "expected"),
    [
        ("shadow", "auto", "shadow"),
        ("shadow", "manual", "shadow"),
        ("shadow", "off", "off"),
        ("off", "auto", "shadow"),
        ("manual", "auto", "shadow"),
        ("auto", "auto", "auto"),
        ("auto", "shadow", "shadow"),
        ("auto", None, "auto"),
    ],
)
def test_the_mode_after_a_restart(start_mode, chosen, expected):
    before = Bench(start_mode=start_mode)
    before.ask(chosen, setpoint=58)
    after = Bench(before.plc.memory(), start_mode=start_mode)
    after.step(t=58)
    assert (after.loop.mode, after.loop.status().setpoint) == (expected, 58)
    assert len(after.plc.take_events()) == (expected != before.loop.mode)


def test_edits_to_plant_toml_outrank_what_is_remembered():
    before = Bench()
    before.ask(setpoint=68)
    assert Bench(before.plc.memory(), setpoint=55).loop.status().setpoint == 55
    assert Bench(before.plc.memory(), setpoint_max=65).loop.status().setpoint == 65
    assert Bench(before.plc.memory(), start_mode="auto").loop.mode == "auto"


def test_time_spent_at_an_end_stop_does_not_delay_leaving_it():
    def scans_until_it_closes(scans_at_stop):
        bench = Bench(start_mode="auto")
        assert set(bench.commands(scans_at_stop, t=57, h=1)) == {0}
        return next(n for n in range(200) if bench.step(t=57 + n * 0.1, h=1).command == -1)

    assert scans_until_it_closes(4000) == pytest.approx(scans_until_it_closes(40), abs=2)
    assert scans_until_it_closes(4000) < 10


HAPPENINGS = st.one_of(
    st.tuples(st.just("mode"), st.sampled_from([*MODES, "auto", "manual"])),
    st.tuples(st.just("output"), st.sampled_from([-1, 0, 1])),
    st.tuples(st.just("setpoint"), st.floats(40, 80)),
    st.tuples(st.just("t"), st.sampled_from([NAN, math.inf, 20, 59.7, 60, 60.3, 100])),
    st.tuples(st.just("h"), st.sampled_from([NAN, 0, 0.5, 0.5, 1])),
    st.tuples(st.just("remote"), st.sampled_from([0, 1, 1])),
    st.tuples(st.sampled_from(["overrun", "forbidden", "failing", "switched"]), st.sampled_from([0, 0, 1])),
)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(HAPPENINGS, st.integers(0, 6)), min_size=15, max_size=50),
    st.sampled_from(MODES),
    st.sampled_from([0, 1.5]),
    st.sampled_from([0, 0.5, 2]),
)
def test_the_output_rules_hold_in_any_order(happenings, start_mode, min_pulse_s, reversal_s):
    bench = Bench(start_mode=start_mode, min_pulse_s=min_pulse_s, reversal_s=reversal_s)
    now = {"t": 20, "h": 0.5, "remote": 1, "overrun": 0, "forbidden": 0, "failing": 0, "switched": 0}
    previous, last_direction, changed_at, last_beat = 0, 0, -math.inf, 0
    failed = operator_stopped = False
    for (what, value), scans in happenings:
        if what in now:
            now[what] = value
        else:
            try:
                bench.ask(**{what: value})
                operator_stopped |= what == "mode" or value == 0
            except Refused:
                pass
        for _ in range(scans):
            inputs = {tag: now[tag] for tag in ("t", "h", "remote")}
            demand = bench.step(now["overrun"], not now["forbidden"], "t" * now["switched"], **inputs)
            command, status = demand.command if demand else 0, bench.loop.status()
            bad_input = not math.isfinite(now["t"])
            at_stop = {1: 1, 0: -1}.get(now["h"])

            assert command in (-1, 0, 1) and command != at_stop
            assert 50 <= status.setpoint <= 70
            if now["forbidden"]:
                assert demand is None
            if status.mode in ("off", "shadow"):
                assert demand in (None, RELEASE)
            if (
                now["overrun"]
                or (failed and "write" in status.faults)
                or (bad_input and status.mode == "auto")
            ):
                assert command == 0
            if demand and demand != RELEASE:
                assert 0 < demand.heartbeat != last_beat
                last_beat = demand.heartbeat
            if command != previous:
                assert 0 in (command, previous)
                if command == -last_direction != 0:
                    assert bench.time - changed_at >= reversal_s
                must_stop = operator_stopped or status.held or previous == at_stop or status.mode == "shadow"
                if previous and not must_stop:
                    assert bench.time - changed_at >= min_pulse_s
                previous, last_direction, changed_at = command, command or last_direction, bench.time
            operator_stopped = False
            if demand:
                failed = now["failing"]
                bench.loop.written(bench.time, "no" if failed else "")
    json.dumps([bench.plc.memory(), *(event.to_json() for event in bench.plc.take_events())], allow_nan=False)


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"input": "tt"}, "input", "not a tag"),
        ({"gain": "nowhere"}, "gain", "no table"),
        ({"lag_s": 0}, "lag_s", "too small"),
        ({"gain": "g", "source": tables(g="t,value\n1,-1")}, "gain", "too small"),
        ({"output": "up"}, "output", "cannot hold"),
        ({"cells": {"cmd": {"address": "holding:100"}}}, "output", "cannot hold"),
        ({"cells": {"cmd": {"address": "40101", "type": "word"}}}, "output", "cannot hold"),
        ({"cells": {"cmd": {"scale": 10}}}, "output", "whole number"),
        ({"cells": {"beat": {"address": "00001"}}}, "heartbeat", "cannot count"),
        ({"cells": {"beat": {"address": "holding:3.2"}}}, "heartbeat", "cannot count"),
        ({"cells": {"beat": {"type": "sint"}}}, "heartbeat", "cannot count"),
        ({"cells": {"beat": {"scale": 0.1}}}, "heartbeat", "scaled"),
        ({"setpoint": "cmd"}, "output", "also reads"),
        ({"heartbeat": "up"}, "heartbeat", "cannot count"),
        ({"heartbeat": "cmd"}, "heartbeat", "already written"),
        ({**BITS, "lower_output": "up"}, "lower_output", "already written"),
        ({"output": "computed"}, "output", "no device"),
        ({"record_as": "t"}, "record_as", "values of its own"),
    ],
)
def test_a_wrong_loop_is_refused_with_its_key(keys, key, words):
    plan, [problem] = load(**keys)
    assert not plan.loops and problem.column == f"loops.L.{key}"
    assert words in problem.message and problem.remedy


@pytest.mark.parametrize(
    "keys", [{"setpoint": 80}, {"raise_output": "up"}, {**BITS, "output": "cmd"}, {"gian": 1}]
)
def test_settings_that_contradict_each_other_are_refused(keys):
    with pytest.raises(ValidationError):
        load(**keys)


def test_a_plan_can_be_sent_to_the_scan_process():
    plan = plan_of(gain="g", source=tables(g="t,value\n1,1"))
    assert pickle.loads(pickle.dumps(plan)) == plan

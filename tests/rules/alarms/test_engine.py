"""Sources and gathering, on a small plant with scripted verdicts."""

import math
from dataclasses import replace

import pytest

from plcdiag.core.problems import Refused
from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tag, Tags
from plcdiag.core.verdicts import State, Verdict
from plcdiag.db.cleaning import clean_key
from plcdiag.rules.alarms.engine import AlarmEngine
from plcdiag.rules.alarms.evaluator import AlarmPlan, Link, LoopFault, PlantStatus
from plcdiag.rules.alarms.limits import load_limits
from plcdiag.rules.alarms.states import Change, calls_operator
from plcdiag.rules.redundancy.engine import SchemeStatus, SensorStatus
from plcdiag.rules.redundancy.plan import RedundancyPlan
from plcdiag.rules.redundancy.plc_switch import PlcSwitchStatus
from plcdiag.rules.ruleset import load_rules
from plcdiag.service.config.alarm_settings import Priorities
from support.control_rig import tables

BAD = math.nan
PARTS = {"flow": "", "heat": "", "probe": "FT", "spare": "", "noise": ""}
TAGS = Tags(Tag(unit + name, f"plc_{unit}", component=part) for unit in "AB" for name, part in PARTS.items())
TABLES = {
    "units": "unit,prefix\nA,A\nB,B",
    "symptoms": "symptom,nominal,tolerance,window_s\nflow,0,1,10\nheat,0,1,10",
    "faults": "fault,component,flow,heat\nblocked,V,low,ok\nworse,V,low,high\nbiased,FT,high,ok",
    "limits": """tag,kind,limit,priority,explained_by
        Aflow,low,-2,low,
        Aflow,low_low,-8,critical,
        Aflow,high,2,low,
        Aheat,high,2,low,
        Anoise,high,2,high,V
        Aspare,high,2,low,
        Bflow,low,-2,low,none
        Bflow,high,2,low,""",
}
BLOCKED = "diagnosis:A:fault:blocked"
PROBE = "sensor:Aprobe:failed"
A_IS_DARK = {f"A{name}": BAD for name in PARTS}


def plan(**changes):
    source, problems = tables(**TABLES | changes), []
    rules, limits = load_rules(source, TAGS, problems), load_limits(source, TAGS, problems)
    assert not problems
    return AlarmPlan(TAGS, rules, RedundancyPlan(), limits, Priorities().model_dump(), 5, 300)


class Shift:
    def __init__(self):
        self.engine, self.log, self.time = AlarmEngine(plan()), [], 1000.0
        self.values, self.news = dict.fromkeys(TAGS.names, 0.0), []
        self.status = PlantStatus(devices={"plc_A": Link("online"), "plc_B": Link("online")})

    def run(self, seconds=1, **values):
        self.values |= values
        for _ in range(seconds):
            self.time += 1
            news, self.news = self.news, []
            self.log += self.engine.process(
                Scans.of([self.time], [list(self.values.values())]), news, self.status
            )

    def say(self, state, *faults, unit="A", **more):
        components = tuple({"FT" if fault == "biased" else "V" for fault in faults})
        more = {"onset": self.time - 30, "priority": "medium", **more}
        self.news.append(Verdict(unit, State(state), self.time + 1, faults, components, **more))
        self.run()

    def set(self, **status):
        self.status = replace(self.status, **status)

    def link(self, state, error=""):
        self.set(devices={**self.status.devices, "plc_A": Link(state, error)})

    def fail_probe(self, tag="Aprobe"):
        self.set(
            sensors=[SensorStatus(tag, TAGS[tag].component, "failed", since=self.time, reason="it jumped")]
        )

    def act(self, change, key, duration_s=None):
        self.log += self.engine.act(Change(change), [key], self.time, "ana", "why", duration_s)

    def restart(self, **changes):
        self.engine = AlarmEngine(plan(**changes), self.log)

    @property
    def standing(self):
        return {key for key, alarm in self.engine.registry.open.items() if alarm.standing}

    @property
    def calls(self):
        return [one.key for one in self.log if calls_operator(one.change, one.state)]

    def __getitem__(self, key):
        return self.engine.registry.get(key)


@pytest.fixture
def shift():
    return Shift()


def test_a_fault_gathers_limits_from_before_and_after(shift):
    shift.run(Aflow=-3)
    shift.say("fault", "blocked")
    assert shift.standing == {BLOCKED}
    shift.run(Aflow=0)
    shift.run(Aflow=-3)
    assert (shift["limit:Aflow:low"].gathered_by, shift.calls) == (BLOCKED, ["limit:Aflow:low", BLOCKED])


def test_it_leaves_what_it_does_not_explain(shift):
    shift.run(Aflow=-9, Aheat=3, Aspare=3, Bflow=3)
    shift.say("fault", "blocked")
    others = {"limit:Aflow:low_low", "limit:Aheat:high", "limit:Aspare:high", "limit:Bflow:high"}
    assert shift.standing == {BLOCKED, *others}


def test_a_gathered_limit_that_turns_the_other_way_calls_at_once(shift):
    shift.run(Aflow=3)
    shift.run(Aflow=-3)
    shift.say("fault", "blocked")
    assert shift.standing == {BLOCKED}
    shift.run(Aflow=3)
    assert shift.standing == {BLOCKED, "limit:Aflow:high"}


def test_an_older_excursion_is_not_put_down_to_the_fault(shift):
    shift.run(Aflow=-3)
    shift.run(200, Aflow=0)
    shift.say("fault", "blocked")
    assert shift.standing == {BLOCKED, "limit:Aflow:low"}


def test_explained_by_adds_and_forbids(shift):
    shift.run(Anoise=3, Bflow=-3)
    shift.say("fault", "blocked", unit="B")
    assert shift.standing == {"diagnosis:B:fault:blocked", "limit:Bflow:low", "limit:Anoise:high"}
    shift.say("fault", "blocked")
    assert (shift["limit:Anoise:high"].gathered_by, shift[BLOCKED].priority) == (BLOCKED, "high")


def test_an_unknown_pattern_explains_nothing_and_gives_way_to_a_name(shift):
    shift.run(Aflow=-3)
    shift.say("unknown")
    assert shift.standing == {"diagnosis:A:unknown", "limit:Aflow:low"}
    shift.say("fault", "blocked")
    shift.say("fault", "worse")
    assert shift.standing == {"diagnosis:A:fault:worse"}


def test_another_fault_is_another_alarm_even_if_the_first_is_shelved(shift):
    shift.say("fault", "blocked")
    shift.act("shelved", BLOCKED, 600)
    shift.say("fault", "biased")
    assert shift.standing == {"diagnosis:A:fault:biased"}


def test_a_cause_that_is_set_aside_swallows_no_news(shift):
    shift.run(Aflow=-3)
    shift.say("fault", "blocked")
    shift.act("shelved", BLOCKED, 600)
    shift.run(10, Anoise=3)
    assert shift.standing == {"limit:Anoise:high"}
    shift.act("out_of_service", BLOCKED)
    shift.run(10)
    assert shift.standing == {"limit:Anoise:high", "limit:Aflow:low"}


@pytest.mark.parametrize("changes", [{}, {"faults": "fault,flow,heat\nrenamed,high,high"}])
def test_only_a_healthy_verdict_ends_a_diagnosis_alarm(shift, changes):
    shift.say("fault", "blocked")
    shift.act("acknowledged", BLOCKED)
    shift.restart(**changes)
    shift.run(60)
    for state in ("transient", "no_data", "transient", "unknown"):
        shift.say(state)
        shift.run(60)
        assert (shift[BLOCKED].state, shift[BLOCKED].active) == ("acknowledged", True)
    shift.say("normal")
    assert shift[BLOCKED].state == "normal"


def test_a_restart_neither_doubles_nor_clears(shift):
    shift.fail_probe()
    shift.run(Aflow=-3, Aheat=3)
    shift.say("fault", "blocked", id="first")
    before, lines, status = dict(shift.engine.registry.open), len(shift.log), shift.status
    shift.restart()
    shift.status = PlantStatus(scanning=False)
    shift.run(20, **A_IS_DARK)
    shift.status = status
    shift.link("connecting")
    shift.say("no_data", lost=("Aflow", "Aheat"))
    shift.run(30)
    shift.link("online")
    shift.values |= dict.fromkeys(A_IS_DARK, 0) | {"Aflow": -3, "Aheat": 3}
    shift.say("transient")
    shift.run(60)
    assert (shift.engine.registry.open, len(shift.log)) == (before, lines)
    shift.say("fault", "blocked", id="second")
    assert [(one.change, one.data["verdict_id"]) for one in shift.log[lines:]] == [("updated", "second")]


def test_a_long_key_is_stored_as_it_is(shift):
    shift.say("fault", *(f"fault number {n}" for n in range(50)))
    assert [clean_key(key) for key in shift.calls] == shift.calls != []


def test_an_alarm_whose_row_is_gone_does_not_stand_for_ever(shift):
    shift.run(Aflow=-3)
    shift.say("fault", "blocked", unit="B")
    shift.restart(limits="tag,kind,limit", units="unit,prefix\nA,A")
    shift.run()
    assert {alarm.state for alarm in shift.engine.registry.open.values()} == {"returned_unacknowledged"}


def test_a_fault_gathers_its_own_sensor_and_hands_back_to_it(shift):
    shift.say("fault", "biased", unit="B")
    shift.run(Aflow=3)
    shift.say("fault", "biased")
    shift.fail_probe()
    shift.run()
    assert shift[PROBE].gathered_by == "diagnosis:A:fault:biased"
    shift.run(Aflow=0)
    shift.say("normal")
    assert shift.standing == {PROBE, "diagnosis:B:fault:biased"}


def test_a_failed_sensor_explains_an_upset_only_while_the_loop_recovers(shift):
    shift.set(schemes=[SchemeStatus("out", "switching", "main", "degraded", ("Aprobe", "Aspare"), (), True)])
    shift.run(20, Aflow=3)
    assert shift.standing == {"sensor:out:disagreement", "limit:Aflow:high"}
    shift.set(schemes=[])
    shift.fail_probe()
    shift.run(290)
    assert shift.standing == {PROBE}
    shift.run(20)
    assert shift.standing == {PROBE, "limit:Aflow:high"}


def test_a_drift_warning_gives_way_to_the_failure(shift):
    shift.set(sensors=[SensorStatus("Aprobe", "FT", "in_use", warning=True)])
    shift.run()
    assert shift.standing == {"sensor:Aprobe:drift"}
    shift.fail_probe()
    shift.run()
    assert shift.standing == {PROBE}


def test_restoring_a_sensor_raises_nothing_unless_it_stays_without_a_good_value(shift):
    shift.fail_probe("Aspare")
    shift.run(120, Aspare=BAD)
    shift.set(sensors=[])
    shift.run()
    assert shift.calls == ["sensor:Aspare:failed"]
    shift.run(60)
    assert shift.calls[1:] == ["device:plc_A:bad_tags"]


def test_alarms_say_when_the_plc_is_left_on_a_failed_sensor(shift):
    shift.fail_probe()
    shift.set(advice={"Aprobe": "Switch the PLC."})
    shift.say("fault", "biased")
    shift.say("fault", "biased", unit="B")
    keys = (PROBE, "diagnosis:A:fault:biased", "diagnosis:B:fault:biased")
    assert [shift[key].condition.action.startswith("Switch the PLC.") for key in keys] == [True, True, False]

    plc = PlcSwitchStatus("Aprobe", True, "the write failed")
    shift.set(
        schemes=[SchemeStatus("out", "switching", "", "degraded", ("Aprobe", "Aspare"), ("Aspare",), plc=plc)]
    )
    shift.run()
    assert "sensor:out:plc_switch" in shift.standing and shift["sensor:out:plc_switch"].priority == "high"


def test_a_failed_sensor_gathers_the_blindness_that_it_causes(shift):
    shift.fail_probe("Aflow")
    shift.values["Aflow"] = BAD
    shift.say("no_data", lost=("Aflow",))
    shift.run(60)
    assert shift.calls == ["sensor:Aflow:failed"]
    shift.run(10, Aheat=BAD)
    assert shift.standing == {"sensor:Aflow:failed", "diagnosis:A:no_data"}


def lose_device(shift):
    shift.values |= A_IS_DARK
    shift.set(loops=[LoopFault("flow", "input", ("Aflow",)), LoopFault("flow", "write", ("Aspare",))])
    shift.say("no_data", lost=("Aflow", "Aheat"))
    shift.run(2)
    for attempt in range(60):
        shift.link("offline", f"attempt {attempt} failed")
        shift.run()


def test_a_lost_device_is_one_alarm(shift):
    shift.run(Aspare=3)
    lose_device(shift)
    assert shift.calls == ["limit:Aspare:high", "device:plc_A:lost"]
    assert (shift["limit:Aspare:high"].active, len(shift.log)) == (True, 5)
    shift.restart()
    shift.link("connecting")
    shift.run(20)
    shift.link("online")
    shift.set(loops=[])
    # After repeated dropouts the diagnosis stays blind for another minute.
    shift.run(70, **dict.fromkeys(A_IS_DARK, 0))
    shift.say("transient")
    assert shift.calls == ["limit:Aspare:high", "device:plc_A:lost"]
    assert shift["device:plc_A:lost"].state == "returned_unacknowledged"


def test_what_is_still_wrong_after_the_device_is_back_calls(shift):
    lose_device(shift)
    shift.link("online")
    shift.set(loops=[LoopFault("flow", "write", ("Aspare",))])
    shift.run(10, **dict.fromkeys(A_IS_DARK, 0) | {"Aheat": BAD})
    assert sorted(shift.calls) == ["device:plc_A:lost", "diagnosis:A:no_data", "loop:flow:write"]


def test_a_failed_write_is_explained_in_the_drivers_words(shift):
    shift.set(loops=[LoopFault("flow", "write", ("Aspare",), "the device lacks function 22")])
    shift.run(10)
    assert shift["loop:flow:write"].condition.message.endswith("its valve: the device lacks function 22")


def test_a_device_can_be_taken_out_of_service_ahead_of_work(shift):
    shift.run()
    shift.act("out_of_service", "device:plc_A:lost")
    shift.act("shelved", "limit:Bflow:low", 600)
    shift.values["Bflow"] = -3
    lose_device(shift)
    assert shift.calls == []
    with pytest.raises(Refused, match="no alarm"):
        shift.act("out_of_service", "device:other:lost")


def test_a_limit_without_data_does_not_look_healthy(shift):
    key = "device:plc_A:bad_tags"
    shift.run(30, Aspare=BAD)
    shift.act("acknowledged", key)
    shift.restart()
    shift.run(30)
    assert (shift[key].state, shift.calls) == ("acknowledged", [key])
    shift.run(30, Anoise=BAD)
    assert (shift[key].condition.tags, shift.calls) == (("Aspare", "Anoise"), [key, key])
    shift.run(Aspare=0, Anoise=0)
    assert not shift[key].active


def test_a_unit_that_stays_blind_calls_even_if_its_tags_look_good(shift):
    shift.say("no_data", lost=("Aflow",))
    shift.run(130)
    assert shift.calls == ["diagnosis:A:no_data"]


def test_a_silent_scan_raises_and_clears_nothing_else(shift):
    shift.link("offline")
    shift.set(loops=[LoopFault("flow", "overrun")])
    shift.run()
    shift.status = PlantStatus(scanning=False)
    shift.values = dict.fromkeys(TAGS.names, BAD)
    shift.say("no_data", unit="B", lost=("Bflow",))
    shift.run(200)
    assert [(one.key, one.change) for one in shift.log] == [
        ("device:plc_A:lost", "raised"),
        ("loop:flow:overrun", "raised"),
    ]


def test_a_device_that_is_still_connecting_excuses_only_its_own_tags(shift):
    shift.link("connecting")
    shift.values |= A_IS_DARK | {"Bheat": BAD}
    shift.say("no_data", lost=("Aflow",))
    shift.say("no_data", unit="B", lost=("Bheat",))
    shift.run(30)
    assert shift.calls == ["diagnosis:B:no_data"]

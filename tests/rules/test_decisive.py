"""Decisive rows: naming a part early, consequences, optional rules, and what carries across a reload."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tag, Tags
from plcdiag.core.verdicts import State
from plcdiag.rules.alarms.engine import AlarmEngine
from plcdiag.rules.alarms.evaluator import AlarmPlan, PlantStatus
from plcdiag.rules.alarms.limits import Limits
from plcdiag.rules.alarms.states import Change, calls_operator
from plcdiag.rules.diagnosis import diagnoser as diagnoser_module
from plcdiag.rules.diagnosis.unit_watch import UnitWatch
from plcdiag.rules.lint import lint
from plcdiag.rules.redundancy.engine import SensorStatus
from plcdiag.rules.redundancy.plan import load_redundancy
from plcdiag.rules.symptoms.evaluator import SymptomEvaluator
from plcdiag.service.config.alarm_settings import Priorities
from plcdiag.service.replay.episodes import episodes_of
from support.rules import announced, diagnoser, load, steps, story

BAD = np.nan
TAGS = ["flow", "slip", "moves", "level", "current"]
TABLES = {
    "symptoms": """symptom,nominal,tolerance,window_s,optional
                   flow,0,1,20,
                   slip,0,1,2,yes
                   moves,0,1,2,yes
                   level,0,1,2,
                   current,0,1,2,yes""",
    "faults": "fault,component,flow,description\nV-shut,V,low,V is stuck shut\nV-open,V,high,",
    "decisive": """component,when,wait_s,until,consequence_of,rules_out,priority,description,action
                   V,slip is not ok,5,slip is ok and moves is low or high,,yes,high,V is stuck,Free it
                   T,level is low|high,20,,V,,medium,T leaks,
                   M,current is high,5,,,,low,M is overloaded,""",
}
HEALTHY = (100, 0, 0, 0, 0, 0)


def diagnose(*spans, previous=(), tags=TAGS, **tables):
    return diagnoser(tags, previous, **TABLES | tables).process(steps(*spans))


class Alarms:
    """The diagnosis and its alarms, with an operator who acknowledges whatever comes."""

    def __init__(self, tags=TAGS, **tables):
        self.diagnoser = diagnoser(tags, **tables)
        rules = self.diagnoser._rules
        redundancy = load_redundancy(lambda _: None, rules.finder.tags, [])
        plan = AlarmPlan(rules.finder.tags, rules, redundancy, Limits(), Priorities().model_dump(), 5, 600)
        self.engine, self.calls = AlarmEngine(plan), []

    def run(self, scans):
        for first in range(0, len(scans), 10):
            rows = scans[first : first + 10]
            changes = self.engine.process(rows, self.diagnoser.process(rows), PlantStatus())
            calls = [one for one in changes if calls_operator(one.change, one.state)]
            self.calls += calls
            self.engine.act(Change.ACKNOWLEDGED, [one.key for one in calls], float(rows.time[-1]), "ana")
        return [(one.key.removeprefix("diagnosis:main:"), one.priority) for one in self.calls]


def test_the_part_is_named_at_once_and_its_exact_fault_later_in_one_episode_with_one_alarm():
    spans = HEALTHY, (20, 0, 5, 0, 0, 0), (200, -4, 0, 0, 0, 0)
    verdicts = diagnose(*spans)
    assert story(verdicts) == ["transient", "normal", "transient", "V", "V-shut"]
    part, exact = verdicts[-2:]
    assert (part.since, part.components, part.priority, part.action) == (105, ("V",), "high", "Free it")
    assert part.explanation == "V is stuck. slip is 5, above the expected -1 to 1."
    assert (exact.components, exact.onset, exact.episode) == (("V",), 100, part.episode)
    assert [(e.start, e.name) for e in episodes_of(verdicts, 320) if e.is_alarm] == [(105, "V-shut")]
    assert Alarms(**TABLES).run(steps(*spans)) == [("fault:V", "high")]


def test_a_part_stays_named_until_it_has_shown_that_it_works_also_across_a_restart():
    before = diagnose(HEALTHY, (20, 0, 5, 0, 0, 0), (900, 0, 0, 0, 0, 0))
    assert story(before)[-1] == "V"
    after = diagnose((300, 0, 0, 0, 0, 0), (100, 0, 0, 5, 0, 0), previous=before[-1:])
    assert story(after) == ["V", "normal"]
    assert (after[0].onset, after[1].since) == (100, 330)


def test_an_upset_is_a_consequence_and_an_independent_fault_is_named_too():
    spans = HEALTHY, (50, 0, 5, 0, 0, 0), (100, 0, 5, 0, 3, 0), (100, 0, 5, 0, 3, 2)
    last = diagnose(*spans)[-1]
    assert last.components == ("V", "M")
    assert last.findings[0].consequences == ("level is 3, above the expected -1 to 1.",)
    assert Alarms(**TABLES).run(steps(*spans)) == [("fault:V", "high"), ("fault:M", "low")]
    assert announced(diagnose(HEALTHY, (100, 0, 0, 0, 3, 0))) == ["T"]


def test_the_first_cause_wins_even_if_its_wait_is_longer():
    slow = TABLES["decisive"].replace("not ok,5", "not ok,60")
    verdicts = diagnose(HEALTHY, (10, 0, 5, 0, 0, 0), (100, 0, 5, 0, 3, 0), decisive=slow)
    assert set(announced(verdicts)) == {"V"}


def test_an_upset_that_outlasts_its_cause_for_a_while_is_not_named():
    verdicts = diagnose(HEALTHY, (100, 0, 5, 0, 3, 0), (100, 0, 0, 5, 3, 0), (200, 0, 0, 0, 0, 0))
    assert (set(announced(verdicts)), story(verdicts)[-1]) == ({"V"}, "normal")


def test_the_fault_table_cannot_name_a_part_that_better_evidence_rules_out():
    [verdict] = [one for one in diagnose(HEALTHY, (300, -4, 0, 0, 0, 0)) if one.state == "unknown"]
    assert verdict.candidates == ("V-shut",)
    without_slip = diagnose((100, 0, 0), (300, -4, 0), tags=["flow", "level"])
    assert announced(without_slip) == ["V-shut"]


def test_a_row_without_a_part_gives_unknown_with_its_description():
    table = "when,wait_s,description\nslip is high,10,Something slips"
    last = diagnose(HEALTHY, (50, 0, 5, 0, 0, 0), decisive=table)[-1]
    assert (last.state, last.faults, last.explanation[:16]) == ("unknown", (), "Something slips.")


def test_what_is_set_aside_is_said_and_a_fallback_takes_its_place():
    table = TABLES["decisive"] + "\nV,flow is low and slip is absent,5,,,,,,"
    rules, problems = load(["flow", "level"], **TABLES | {"decisive": table})
    assert problems == lint(rules) == []
    assert rules.units[0].set_aside.sentences() == (
        "Without slip, moves and current, these symptoms are set aside: slip, moves and current.",
        "M cannot be named.",
        "There is less evidence for V.",
    )
    verdicts = diagnose((100, 0, 0), (20, -4, 0), tags=["flow", "level"], decisive=table)
    assert (story(verdicts)[-1], len(verdicts[1].set_aside)) == ("V", 3)
    assert announced(diagnose(HEALTHY, (20, -4, 0, 0, 0, 0), decisive=table)) == []


def test_an_optional_tag_that_goes_bad_never_looks_healthy_and_hides_no_other_part():
    spans = HEALTHY, (100, 0, BAD, 0, 0, 0), (100, 0, BAD, 0, 0, 2)
    verdicts = diagnose(*spans)
    assert story(verdicts)[2:] == ["no_data", "M"]
    assert verdicts[2].lost == verdicts[3].lost == ("slip",)
    assert "other faults may go unnoticed" in verdicts[3].explanation
    assert ("no_data", "medium") in Alarms(**TABLES).run(steps(HEALTHY, (20, 0, 0, 0, 0, 2), spans[2]))
    assert "normal" not in story(diagnose((300, 0, BAD, 0, 0, 0)))


def test_evidence_with_memory_is_not_trusted_after_a_loss_of_data():
    symptoms = 'symptom,source,nominal,tolerance,window_s\nslip,"change(h, 100) - total(u, 100)",0,5,1'
    tables = {"symptoms": symptoms, "decisive": "component,when,wait_s\nV,slip is not ok,2"}
    scans = steps((150, 0, 0), (20, 0, BAD), (200, 20, 0))
    verdicts = diagnoser("hu", **tables).process(scans)
    assert story(verdicts) == ["transient", "normal", "no_data", "transient", "normal"]


def test_outside_its_conditions_a_unit_says_so_and_only_rows_marked_for_that_count():
    tables = {
        "units": "unit,valid,running\nmain,moves < 3,moves < 7",
        "decisive": "component,when,always\nT,level is high,\nM,current is high,running\nV,slip is high,yes",
        "symptoms": TABLES["symptoms"].replace("moves,0,1", "moves,0,99"),
    }
    assert "outside the conditions" in diagnose(HEALTHY, (100, 0, 0, 5, 3, 0), **tables)[-1].explanation
    assert diagnose(HEALTHY, (100, 0, 3, 5, 3, 3), **tables)[-1].components == ("M", "V")
    assert diagnose(HEALTHY, (100, 0, 3, 9, 3, 3), **tables)[-1].components == ("V",)


def test_a_sensor_that_a_check_took_out_is_the_units_fault_until_it_is_restored():
    engine = diagnoser(TAGS, **TABLES)
    failed = SensorStatus("level", "T", "failed", since=100.0, reason="it jumped")
    verdicts = engine.process(steps(HEALTHY, (100, 0, 0, 0, BAD, 0)), [failed])
    assert (story(verdicts)[2:], verdicts[-1].since, verdicts[-1].lost) == (["T"], 100, ())
    assert verdicts[-1].explanation == "T has failed. It was taken out of use because it jumped."
    assert story(engine.process(steps(HEALTHY, start=200), [])) == ["transient", "normal"]


LEAK = {
    "symptoms": "symptom,nominal,tolerance,max,window_s\na,0,1,10,20\nb,0,1,,20",
    "faults": "fault,a,b,priority\nleak,high,ok,low\nleak,>max,ok,critical",
}


def test_a_leak_that_keeps_growing_escalates_and_calls_again():
    time = np.arange(1000.0)
    scans = Scans.of(time, np.column_stack([np.clip((time - 300) / 10, 4, 99), 0 * time]))
    alarms = Alarms("ab", **LEAK)
    assert alarms.run(scans) == [("fault:leak", "low"), ("fault:leak", "critical")]
    assert alarms.calls[-1].time < 450


@pytest.mark.parametrize("priority", ["low", "medium", "critical"])
def test_a_standing_fault_does_not_hide_a_later_one_whose_row_overlaps(priority):
    alarms = Alarms(
        "ab", **LEAK | {"faults": f"fault,a,b,priority\nwear,high,*,\nseizure,high,high,{priority}"}
    )
    calls = alarms.run(steps((300, 4, 0), (300, 4, 4)))
    assert [key for key, _ in calls] == ["fault:wear", "fault:wear|seizure"]


@pytest.mark.parametrize(("owner", "method"), [(SymptomEvaluator, "read"), (UnitWatch, "step")])
def test_an_error_in_the_diagnosis_is_no_data_with_an_alarm_that_says_why(monkeypatch, owner, method):
    alarms = Alarms("ab", **LEAK)
    alarms.run(steps((100, 0, 0)))
    with monkeypatch.context() as patch:
        patch.setattr(owner, method, lambda *_: 1 / 0)
        assert alarms.run(steps((50, 4, 0), start=100)) == [("no_data", "medium")]
    assert "ZeroDivisionError" in alarms.calls[0].message
    assert story(alarms.diagnoser.current()) == ["no_data"]
    assert alarms.run(steps((diagnoser_module.RETRY_S + 200, 4, 0), start=150))[-1] == ("fault:leak", "low")


def test_a_plants_first_rules_and_a_rescaled_tag_inherit_nothing():
    table = 'symptom,source,nominal,tolerance,window_s\nslow,"lag(a, 3)",{},0.5,4\n'
    blank, ones, tens = diagnoser("a"), steps((300, 1)), steps((300, 10))
    blank.process(ones[:100])
    first = diagnoser("a", symptoms=table.format(1))
    rescaled = diagnoser(Tags([Tag("a", scale=10)]), symptoms=table.format(10))
    for old, new, scans, at in ((blank, first, ones, 100), (first, rescaled, tens, 200)):
        new.expect(old)
        new.process(scans[at - 90 : at])
        new.inherit(old)
        new.process(scans[at : at + 1])
        assert new.current()[0].evidence.symptoms[0].value == pytest.approx(scans.values[0, 0])
        new.process(scans[at + 1 : at + 100])
        assert story(new.current()) == ["normal"]


def test_memory_and_state_carry_across_a_reload_however_few_rows_are_at_hand():
    slow = 'symptom,source,nominal,tolerance,window_s\nslow,"total(a, 500) + lag(a, 100)",0,{},100\n'
    old, unbroken = (diagnoser("ab", symptoms=slow.format(600)) for _ in range(2))
    scans = Scans.of(np.arange(1200.0), np.random.default_rng(0).normal(1, 1, (1200, 2)))
    old.process(scans[:1000])
    unbroken.process(scans)
    for first, text in ((1000, slow.format(600)), (1100, slow.format(700) + 'new,"lag(b, 1)",1,9,2')):
        new = diagnoser("ab", old.current(), symptoms=text)
        new.expect(old)
        new.process(scans[first - 5 : first])
        new.inherit(old)
        if first == 1000:
            assert story(new.current()) == ["normal"]
        new.process(scans[first : first + 100])
        old = new
    [verdict], [expected] = old.current(), unbroken.current()
    assert verdict.state == "normal"
    assert verdict.evidence.symptoms[0].value == expected.evidence.symptoms[0].value


SPANS = st.tuples(st.sampled_from([1, 4, 9, 40, 130]), *[st.sampled_from([0, 0, 0, 3, -3, BAD])] * 5)


@settings(max_examples=25)
@given(st.lists(SPANS, min_size=1, max_size=7), st.lists(st.integers(0, 600), max_size=25))
def test_results_do_not_depend_on_where_rows_are_cut(spans, cuts):
    scans = steps((30, 0, 0, 0, 0, 0), *spans)
    whole, parts = diagnoser(TAGS, **TABLES), diagnoser(TAGS, **TABLES)
    expected = whole.process(scans)
    edges = [0, *sorted(cuts), len(scans) + 600]
    assert [each for start, end in pairwise(edges) for each in parts.process(scans[start:end])] == expected
    assert not any("itself failed" in verdict.explanation for verdict in expected)
    assert not scans.quality[-1].any() or whole.current()[0].state is not State.NORMAL


@pytest.mark.parametrize(
    ("when", "cause"),
    [
        ("slipp is high", "there is no symptom 'slipp'"),
        ("slip is big", "'big' is not a level of slip"),
        ("flow is absent", "'absent' is not a level of flow"),
        ("slip > 3", "'slip > 3' cannot be read"),
    ],
)
def test_a_wrong_condition_is_refused_with_its_place(when, cause):
    _, [problem] = load(TAGS, **TABLES | {"decisive": f"component,when\nV,{when}"})
    assert (problem.file, problem.row, problem.column, problem.message) == ("decisive.csv", 2, "when", cause)

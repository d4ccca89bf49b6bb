from dataclasses import replace

import numpy as np
import pytest

from plcdiag.core.problems import Refused
from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.rules.diagnosis.diagnoser import Diagnoser
from plcdiag.rules.learning.draft import draft_row
from plcdiag.rules.learning.learned_rules import learn as learn_rules
from plcdiag.rules.ruleset import RuleSet, TagFinder
from plcdiag.sim.plant import FAULTS
from plcdiag.sim.record import record
from support.rules import announced, load, steps, story

TAGS = Tags.named(["load", "power", "level"])


def rig(seed, power=0.0, level=0.0, noise=1.0, rows=900):
    """Power follows a load that swings widely."""
    random = np.random.default_rng(seed)
    time = np.arange(float(rows))
    swing = 50 + 20 * np.sin(time / 23 + seed) + random.normal(0, 3, rows)
    columns = [swing, 2 * swing + power + random.normal(0, 0.5, rows), level + random.normal(0, noise, rows)]
    return Scans.of(time, np.column_stack(columns))


def learn(tags, healthy, faults):
    return learn_rules(tags, healthy, {frozenset(name.split("+")): runs for name, runs in faults.items()})


def diagnose(unit, scans, tags=TAGS):
    return Diagnoser(RuleSet([unit], TagFinder(tags)), tags).process(scans)


def test_health_alone_makes_anything_abnormal_unknown():
    unit = learn(TAGS, [rig(0)], {}).unit
    assert announced(diagnose(unit, rig(1, rows=5000))) == []
    assert announced(diagnose(unit, rig(2, level=3))) == ["unknown"]


def test_faults_that_show_only_in_a_residual_or_a_spread():
    faults = {"drag": {"power": 3}, "slosh": {"noise": 3}, "leak": {"level": -4}}
    unit = learn(TAGS, [rig(0)], {name: [rig(1, **how)] for name, how in faults.items()}).unit
    assert unit.table_width <= 8
    for name, how in faults.items():
        assert announced(diagnose(unit, rig(5, **how))) == [name]
    assert announced(diagnose(unit, rig(6))) == []


def test_it_tells_what_it_cannot_see_or_separate():
    faults = {
        "ghost": [rig(1)],
        "leak": [rig(2, level=-4)],
        "twin": [rig(3, level=-4)],
        "drag": [rig(4, power=3)],
    }
    learned = learn(TAGS, [rig(0)], faults)
    outcomes = {name: learned.outcomes[frozenset([name])] for name in faults}
    assert learned.unseen == [{"ghost"}]
    assert [outcomes[name].taken_for for name in ("leak", "twin", "drag")] == [("twin",), ("leak",), ()]


def test_a_fault_that_was_not_taught_is_unknown():
    unit = learn(TAGS, [rig(0)], {"drag": [rig(1, power=3)]}).unit
    assert announced(diagnose(unit, rig(2, level=5))) == ["unknown"]


def test_a_fault_late_in_a_long_recording_gets_its_row():
    day = rig(1, rows=3000)
    day.values[-300:, 2] -= 4
    assert announced(diagnose(learn(TAGS, [rig(0)], {"leak": [day]}).unit, rig(2, level=-4))) == ["leak"]


def test_an_hour_meter_is_left_out_whatever_the_order_of_recordings():
    runs = [rig(0), rig(1)]
    for scans, hours in zip(runs, (900, 700), strict=True):
        scans.values[:, 2] = hours + scans.time // 300
    assert list(learn(TAGS, runs, {}).skipped) == ["level"]


def test_a_drifting_tag_gets_room_to_drift_on():
    scans, later = rig(0), rig(1)
    scans.values[:, 2] = 70 + scans.values[:, 2] / 20 + scans.time / 900
    later.values[:, 2] = 71 + later.values[:, 2] / 20 + later.time / 600
    learned = learn(TAGS, [scans], {})
    assert [check.tag for check in learned.checks if check.drifts] == ["level"]
    assert announced(diagnose(learned.unit, later)) == []


def test_counters_and_dead_columns_are_left_out_and_constants_kept():
    tags = Tags.named(["count", "dead", "constant", "zero", "fault"])
    values = np.column_stack(
        [np.arange(900), *[np.full(900, each) for each in (np.nan, 5, 0)], rig(0).values[:, 2]]
    )
    values[100:110] = np.nan
    scans = Scans.of(np.arange(900.0), values)
    learned = learn(tags, [scans], {})
    assert list(learned.skipped) == ["count", "dead"]
    assert [symptom.name for symptom in learned.tables.symptoms] == ["constant", "zero", "fault_2"]
    assert announced(diagnose(learned.unit, scans, tags)) == []


@pytest.mark.parametrize(("healthy", "faulty"), [(1, 900), (20, 900), (900, 1), (900, 8)])
def test_too_little_data_is_refused(healthy, faulty):
    with pytest.raises(Refused, match="recording"):
        learn(TAGS, [rig(0, rows=healthy)], {"leak": [rig(1, level=4, rows=faulty)]})


def test_learned_tables_name_the_twelve_geothermal_faults_on_other_seeds():
    tags = Tags.named(["theta_ac", "theta_ar", "theta1", "theta3", "u1", "u3"])

    def run(seed, fault=None):
        script = [(150, lambda plant: plant.inject(fault))] if fault else []
        known, scans = record(1200 if fault else 3600, seed=seed, script=script)
        return Scans.of(scans.time, scans.values[:, [known.column(name) for name in tags.names]])

    unit = learn(tags, [run(0)], {fault: [run(1, fault)] for fault in FAULTS}).unit
    assert {symptom.name for symptom in unit.symptoms if symptom.kind == "duty"} == {"u1", "u3"}
    for seed in (2, 3):
        assert [story(diagnose(unit, run(seed, fault), tags))[-1] for fault in FAULTS] == list(FAULTS)
    assert announced(diagnose(unit, run(4), tags)) == []


def test_an_unknown_episode_becomes_a_row_that_names_it():
    rules, _ = load("ab", symptoms="symptom,nominal,tolerance\na,0,1\nb,0,1")
    [unit], tags, scans = rules.units, rules.finder.tags, steps((100, 0, 0), (300, -4, 0))
    *_, normal, _, unknown = diagnose(unit, scans, tags)
    row = draft_row(unknown, unit, "leak", "tank")
    assert (row.cells, row.component) == ({"a": "low", "b": "ok"}, "tank")
    assert announced(diagnose(replace(unit, faults=(row,)), scans, tags)) == ["leak"]
    with pytest.raises(Refused, match="Only an unknown"):
        draft_row(normal, unit, "leak")
    with pytest.raises(Refused, match="no row can describe"):
        draft_row(unknown, replace(unit, symptoms=unit.symptoms[1:]), "leak")


def resting(seed, *offsets, creep=0.0):
    """A quiet plant that stays where it came to rest, but for a creep of its first tag."""
    time = np.arange(1200.0)
    values = np.random.default_rng(seed).normal(offsets, 0.02, (len(time), 3))
    values[:, 0] += creep * time / time[-1]
    return Scans.of(time, values)


def test_a_loop_that_rests_elsewhere_in_its_dead_zone_is_no_evidence():
    faults = {"A": (4, 0.15, 0), "B": (4, -0.15, 3), "C": (0, 3, 0), "D": (4, 3, 0)}
    unit = learn(TAGS, [resting(0, 0, 0, 0)], {name: [resting(1, *at)] for name, at in faults.items()}).unit
    assert announced(diagnose(unit, resting(2, 0.15, -0.15, 0.15))) == []
    assert announced(diagnose(unit, resting(3, 4, -0.15, 0))) == ["A"]
    assert min(symptom.tolerance for symptom in unit.symptoms[: unit.table_width]) > 0.25


def test_a_huge_fault_does_not_hide_a_small_one():
    faults = {"broken": (-100, 0, 0), "biased": (1, 0, 0)}
    unit = learn(TAGS, [resting(0, 0, 0, 0)], {name: [resting(1, *at)] for name, at in faults.items()}).unit
    assert [announced(diagnose(unit, resting(2, *at))) for at in faults.values()] == [["broken"], ["biased"]]


def test_a_slight_creep_does_not_switch_the_gate_off():
    faults = {"A": [resting(1, 8, 0, 0)], "B": [resting(2, -0.8, 3, 0, creep=1.6)]}
    assert learn(TAGS, [resting(0, 0, 0, 0)], faults).unit.settings.steady is not None


def test_two_faults_that_were_taught_singly_are_both_named_at_once():
    faults = {"A": (4, 0, 0), "B": (0, 3, 0), "C": (-4, 0, 2)}
    unit = learn(TAGS, [resting(0, 0, 0, 0)], {name: [resting(1, *at)] for name, at in faults.items()}).unit
    assert set(diagnose(unit, resting(2, 4, 3, 0))[-1].faults) == {"A", "B"}
    assert announced(diagnose(unit, resting(3, 4, 0, 0))) == ["A"]


def test_a_tag_that_stands_still_in_a_recorded_fault_names_that_fault():
    stuck, again = rig(1), rig(2)
    stuck.values[:, 2] = again.values[:, 2] = 0.1
    unit = learn(TAGS, [rig(0)], {"stuck": [stuck], "leak": [rig(3, level=-4)]}).unit
    assert announced(diagnose(unit, again)) == ["stuck"]

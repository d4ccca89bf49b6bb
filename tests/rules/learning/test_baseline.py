"""Learning from health alone, on plants whose load moves."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from plcdiag.core.problems import Refused
from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.rules.diagnosis.diagnoser import Diagnoser
from plcdiag.rules.learning.isolation import smallest_offset
from plcdiag.rules.learning.learned_rules import learn
from plcdiag.rules.learning.roles import Hints, Role
from plcdiag.rules.learning.screening import unusable
from support.rules import announced
from support.tank import FAULTS, START, TANKS

TIME = np.arange(0.0, 8000, 2)
LATER = TIME > 4000


def diagnose(learned, scans):
    return Diagnoser(learned.rules, learned.rules.finder.tags).process(scans)


@cache
def learned_tank(title):
    return learn(TANKS[title].tags, [TANKS[title].run(1)], {})


@pytest.mark.parametrize("title", ["no flow meters", "names that say nothing"])
def test_a_tank_is_quiet_through_other_steps_and_stops_and_alarms_for_faults(title):
    tank, learned = TANKS[title], learned_tank(title)
    level, point, valve, pump = tank.names[:4]
    assert learned.baseline.roles.set_points == {level: point}
    assert [learned.baseline.roles.of[name] for name in (valve, pump)] == [Role.COMMAND, Role.RUNNING]
    assert announced(diagnose(learned, tank.run(2, hours=6, stops=2))) == []
    for fault in FAULTS:
        verdicts = diagnose(learned, tank.run(3, hours=2, stops=0, fault=fault))
        alarms = [verdict for verdict in verdicts if verdict.state in ("fault", "unknown")]
        assert alarms[0].since > START + 3600
        names = {name for verdict in alarms for name in verdict.faults}
        assert names == ({f"{level}-frozen"} if fault == "frozen transmitter" else set())


def test_a_set_point_outside_the_learned_range_is_no_fault_and_hides_none():
    tank, learned = TANKS["no flow meters"], learned_tank("no flow meters")
    verdicts = diagnose(learned, tank.run(4, hours=2, stops=0, points=(78, 82)))
    assert (announced(verdicts), verdicts[-1].state) == ([], "transient")
    assert "outside" in verdicts[-1].explanation
    assert (
        diagnose(learned, tank.run(4, 2, 0, "stuck valve", fault_at_s=0, points=(78, 82)))[-1].state
        == "unknown"
    )


def test_a_leak_stays_announced_when_the_set_point_leaves_the_learned_range():
    tank, learned = TANKS["no flow meters"], learned_tank("no flow meters")
    assert diagnose(learned, tank.run(4, 2, 0, "leak", points=(78, 82)))[-1].state == "unknown"


def machine(seed, extra_load=0.0):
    """Columns: a load, three tags that follow it, of which one lags and one bends, and one that does not."""
    random = np.random.default_rng(seed)
    load = 50 + 10 * np.sin(TIME / 170 + seed) + 5 * np.sin(TIME / 61) + extra_load * LATER
    heat = 50 + lfilter([0.05], [1, -0.95], load - 50)
    columns = [load, 2 * load, 20 + 0.8 * heat, np.minimum(load**2 / 40, 130), np.full(len(TIME), 6.0)]
    return Scans.of(TIME, np.column_stack(columns) + random.normal(0, 0.05, (len(TIME), 5)))


@cache
def learned_machine(load="load"):
    return learn(Tags.named([load, "power", "heat", "drag", "oil"]), [machine(0)], {})


@pytest.mark.parametrize("load", ["load", "x17"])
def test_a_load_outside_the_learned_range_is_no_fault_and_hides_none(load):
    learned, scans = learned_machine(load), machine(1, extra_load=50)
    assert announced(diagnose(learned, machine(2))) == []
    verdicts = diagnose(learned, scans)
    assert (announced(verdicts), verdicts[-1].state) == ([], "transient")
    scans.values[TIME > 6000, 4] -= 1
    assert diagnose(learned, scans)[-1].state == "unknown"


def test_a_tag_that_leaves_its_law_is_shown_with_what_was_expected():
    scans = machine(1)
    scans.values[LATER, 4] += 1
    assert "oil is 6." in diagnose(learned_machine(), scans)[-1].explanation


@pytest.mark.parametrize(
    ("column", "offset", "name"), [(1, 12, "power-reads-high"), (0, -4, "load-reads-low")]
)
def test_a_sensor_that_the_laws_single_out_is_named(column, offset, name):
    scans = machine(1)
    scans.values[LATER, column] += offset
    assert {fault for verdict in diagnose(learned_machine(), scans) for fault in verdict.faults} == {name}


def test_the_smallest_offset_is_noticed_and_a_quarter_of_it_is_not():
    learned = learned_machine()
    for column, name in enumerate(["power", "heat", "drag", "oil"], start=1):
        for share in (1, 0.25):
            scans = machine(3)
            scans.values[LATER, column] += share * smallest_offset(name, learned.checks)
            assert bool(announced(diagnose(learned, scans))) == (share == 1), name


def test_a_frozen_sensor_is_named_even_at_its_usual_value():
    scans = machine(1)
    scans.values[LATER, 4] = 6.0
    verdict = diagnose(learned_machine(), scans)[-1]
    assert (verdict.faults, verdict.components) == (("oil-frozen",), ("oil",))
    assert verdict.since < 4000 + 120


def test_a_historians_straight_lines_are_not_taken_for_frozen():
    kept = np.random.default_rng(0).normal(50, 0.1, 11)
    lines = np.interp(TIME, np.linspace(0, 8000, 11), kept).round(5)
    learned = learn(Tags.named(["a"]), [Scans.of(TIME, lines[:, None])], {})
    assert announced(diagnose(learned, Scans.of(TIME, np.where(TIME < 800, 50, lines)[:, None]))) == []


def test_however_widely_a_level_swings_an_empty_tank_is_not_normal():
    level = 51 + 30 * np.sin(TIME / 500) + np.random.default_rng(0).normal(0, 0.1, len(TIME))
    learned = learn(Tags.named(["level"]), [Scans.of(TIME, level[:, None])], {})
    assert announced(diagnose(learned, Scans.of(TIME, (level / 100)[:, None]))) == ["unknown"]


def test_the_engineer_can_correct_the_roles():
    hints = Hints(conditions=["oil"], responses=["load"], running="power > 5", cycle_s=100)
    baseline = learn(Tags.named(["load", "power", "heat", "drag", "oil"]), [machine(0)], {}, hints).baseline
    assert [baseline.roles.of[name] for name in ("oil", "load")] == [Role.CONDITION, Role.RESPONSE]
    assert (baseline.running, baseline.window_s) == ("power > 5", 100)


def test_only_counters_are_left_out_of_the_columns_that_never_fall():
    columns = {
        "raised": 40 + 5 * (TIME // 1500),
        "winding": np.minimum(45 + TIME / 90, 100),
        "unsaturated": 45 + TIME / 300,
        "meter": 88_000 + TIME * 0.37,
        "run time": 12.5 + TIME / 3600,
        "starts": 7 + TIME // 1500,
    }
    scans = Scans.of(TIME, np.column_stack(list(columns.values())))
    assert list(unusable(Tags.named(columns), [scans], [], kept=())) == ["meter", "run time", "starts"]


def test_rows_a_month_apart_are_refused():
    with pytest.raises(Refused, match="closer together"):
        learn(Tags.named(["a"]), [Scans.of(TIME[:100] * 15 * 86_400, np.sin(TIME[:100, None]))], {})

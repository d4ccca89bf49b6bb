from functools import cache
from itertools import product

import numpy as np
import pytest

from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.rules.diagnosis.diagnoser import Diagnoser
from plcdiag.rules.learning.learned_rules import learn

TAGS = Tags.named(["pressure", "flow", "power", "oil"])
TIME = np.arange(400.0)


def block(seed, pump=0, valve=0):
    """A machine with a cycle of 25 s. The oil's temperature moves every tag by more than any wear does."""
    random = np.random.default_rng([seed, pump, valve])
    stroke, oil = np.where(TIME % 25 < 8, 30.0, 0.0), random.uniform(-10, 10)
    columns = [150 + stroke - oil - pump, 40 - stroke / 2 + oil - pump - valve, 90 + stroke + oil + valve]
    return Scans.of(
        TIME, np.column_stack([*columns, 45 + oil + 0 * TIME]) + random.normal(0, 0.2, (len(TIME), 4))
    )


def faults_of(pump, valve):
    return frozenset([f"pump-{pump}"] * bool(pump) + ["valve"] * valve)


def named(learned, scans):
    verdict = Diagnoser(learned.rules, TAGS).process(scans)[-1]
    return set(verdict.faults) if verdict.state in ("fault", "normal") else verdict.state


@cache
def both_parts():
    """The worst pump was never recorded together with the worn valve."""
    states = [state for state in product((0, 1, 2), (0, 1)) if state != (2, 1)]
    recorded = {faults_of(*state): [block(seed, *state) for seed in range(4)] for state in states}
    return learn(TAGS, recorded.pop(frozenset()), recorded)


@pytest.mark.parametrize("state", list(product((0, 1, 2), (0, 1))))
def test_each_part_is_graded_whatever_the_state_of_the_other(state):
    assert both_parts().baseline.operation.cycle_s == 25
    assert named(both_parts(), block(9, *state)) == faults_of(*state)


def test_a_broken_sensor_is_not_taken_for_wear():
    scans = block(9)
    scans.values[:, 0] -= 25
    assert named(both_parts(), scans) == "unknown"


def test_grades_are_found_although_their_names_do_not_say_so():
    grades = {"grim": 2, "poor": 1}
    healthy, *worn = ([block(seed, pump, seed % 2) for seed in range(6)] for pump in (0, *grades.values()))
    learned = learn(TAGS, healthy, {frozenset([name]): runs for name, runs in zip(grades, worn, strict=True)})
    assert [named(learned, block(9, pump, 1)) for pump in (0, 1, 2)] == [set(), {"poor"}, {"grim"}]

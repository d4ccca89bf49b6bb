"""The template against the simulator, which tells the diagnosis nothing but its readings."""

import random
import statistics

import pytest

from plcdiag.control.three_position import Tuning
from plcdiag.core.scans import Quality
from plcdiag.sim.plant import FAULTS
from plcdiag.sim.record import START, record
from support.rules import announced, diagnoser, story, template_tables

ONSET_S = 150


def diagnose(duration_s, *script, **options):
    tags, scans = record(duration_s, script=script, **options)
    return diagnoser(tags, **template_tables()).process(scans)


def inject(fault, size=None, at=ONSET_S):
    return at, lambda plant: plant.inject(fault, size)


def test_twelve_faults_on_ten_seeds_are_named_in_time_and_never_wrongly():
    sizes, delays = random.Random(7), []
    for fault, about in FAULTS.items():
        for seed in range(10):
            size = sizes.uniform(*about.size_range)
            verdicts = diagnose(950, inject(fault, size), seed=seed)
            assert (announced(verdicts), story(verdicts)[-1]) == ([fault], fault), (seed, size)
            delays.append(verdicts[-1].since - START - ONSET_S)
    assert statistics.median(delays) <= 300


@pytest.mark.parametrize("fault", FAULTS)
def test_slow_loops_and_more_noise(fault):
    assert announced(diagnose(1700, inject(fault), tuning=Tuning(30, 0, 60), noise=0.05)) == [fault]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_repair_announces_nothing_new(fault):
    verdicts = diagnose(2000, inject(fault), (1000, lambda plant: plant.repair()))
    assert (announced(verdicts), story(verdicts)[-1]) == ([fault], "normal")


def test_a_start_up_and_a_healthy_day_are_quiet():
    assert story(diagnose(86_400, cold=True)) == ["transient", "normal"]


@pytest.mark.parametrize("setpoints", [(62, 28), (57, 28), (60, 27), (60, 30)])
def test_a_change_of_set_point_is_quiet(setpoints):
    verdicts = diagnose(1500, (200, lambda plant: plant.set_setpoints(*setpoints)))
    assert (announced(verdicts), story(verdicts)[-1]) == ([], "normal")


def test_a_failed_second_sensor_is_outside_the_table():
    assert announced(diagnose(600, (ONSET_S, lambda plant: plant.jump("TT1r", 2)))) == ["unknown"]


def test_without_theta1_the_table_says_so():
    tags, scans = record(900, script=[inject("RB1-FC")])
    scans.quality[1200:, tags.column("theta1")] = Quality.UNCERTAIN
    verdict = diagnoser(tags, **template_tables()).process(scans)[-1]
    assert (verdict.state, verdict.lost, verdict.candidates) == ("no_data", ("theta1",), ("RB1-FC",))


@pytest.mark.parametrize(
    "pair", [("RB1-FC", "TT3-N"), ("TT1-P", "RB3-FC"), ("RB1-FON", "TT3-PS"), ("TT1-NS", "RB1-FC")]
)
@pytest.mark.parametrize("order", [1, -1])
def test_after_one_of_two_faults_is_repaired_the_other_is_named(pair, order):
    repaired, left = pair[::order]
    verdicts = diagnose(2200, inject(repaired), inject(left), (1100, lambda plant: plant.repair(repaired)))
    assert story(verdicts)[-1] == left

"""The template against the simulator, which tells the diagnosis nothing but its readings."""

import pytest

from plcdiag.control.three_position import Tuning
from plcdiag.core.scans import Quality, Scans
from plcdiag.sim.faults import ALL_FAULTS, FAULTS
from plcdiag.sim.record import START, record
from support.rules import announced, diagnoser, story, template_tables

ONSET_S = 300
SIX = ("theta_ac", "theta_ar", "theta1", "theta3", "u1", "u3")
LOOP_PARTS = {"TT1", "TT1r", "TT3", "TT3r", "RB1", "RB3"}


def verdicts_of(tags, scans, only=None, without=()):
    names = [name for name in only or tags.names if name not in without]
    columns = [tags.column(name) for name in names]
    kept = Scans(scans.time, scans.clock, scans.values[:, columns], scans.quality[:, columns])
    return diagnoser(names, **template_tables()).process(kept)


def diagnose(duration_s, *script, only=None, without=(), **options):
    return verdicts_of(*record(duration_s, script=script, **options), only, without)


def inject(fault, size=None, at=ONSET_S):
    return at, lambda plant: plant.inject(fault, size)


def blamed(verdicts):
    return {part for verdict in verdicts for part in verdict.components}


def delay_s(verdicts):
    return next(verdict.since for verdict in verdicts if verdict.components) - START - ONSET_S


@pytest.mark.parametrize("fault", FAULTS)
def test_on_a_moving_plant_the_part_is_named_in_seconds_and_no_other(fault):
    part = FAULTS[fault].component
    run = record(1200, script=[inject(fault)], moving=True, seed=list(FAULTS).index(fault))
    for without, within_s in (((), 15), (("h1", "h3"), 120)):
        verdicts = verdicts_of(*run, without=without)
        assert (blamed(verdicts), verdicts[-1].components) == ({part}, (part,))
        assert 0 < delay_s(verdicts) <= within_s


@pytest.mark.parametrize("options", [{}, {"tuning": Tuning(30, 0, 60), "noise": 0.05}], ids=["quick", "slow"])
@pytest.mark.parametrize("fault", FAULTS)
def test_six_tags_of_a_still_plant_end_in_the_exact_fault(fault, options):
    verdicts = diagnose(1700 if options else 1100, inject(fault), only=SIX, **options)
    part = FAULTS[fault].component
    assert story(verdicts)[-1] == fault
    assert blamed(verdicts) <= {part, f"{part}r"}
    assert len({verdict.episode for verdict in verdicts if verdict.faults}) == 1


@pytest.mark.parametrize("fault", [name for name in ALL_FAULTS if name not in FAULTS])
def test_faults_outside_the_table_name_their_own_part(fault):
    script = inject(fault, 0.4 if "fouling" in fault else None), (400, lambda plant: plant.set_load(56))
    run = record(1500, script=script, period_s=1)
    part = ALL_FAULTS[fault].component
    assert blamed(verdicts_of(*run)) == {part}
    if part not in LOOP_PARTS:
        assert blamed(verdicts_of(*run, without=("h1", "h3"))) | blamed(verdicts_of(*run, only=SIX)) == set()


def test_a_hunting_valve_is_not_blamed_when_the_rows_catch_its_pulses_of_one_direction_only():
    fault = inject("TT1-P", 4.383920409569422, at=2429)
    assert blamed(diagnose(3200, fault, seed=279842960, moving=True, period_s=1)) == {"TT1"}


@pytest.mark.parametrize("size", [-5, 5])
def test_a_size_that_fits_no_row_still_names_the_part(size):
    verdicts = diagnose(1500, inject("TT3-N", size))
    assert (blamed(verdicts), verdicts[-1].components) == ({"TT3"}, ("TT3",))


@pytest.mark.parametrize("without", [(), ("h1", "h3")], ids=["positions", "no positions"])
@pytest.mark.parametrize("fault", ["RB1-FC", "RB3-FOC", "TT1-NL", "TT3-N"])
def test_a_repair_announces_nothing_new(fault, without):
    verdicts = diagnose(2400, inject(fault), (1000, lambda plant: plant.repair()), without=without)
    assert (blamed(verdicts), story(verdicts)[-1]) == ({FAULTS[fault].component}, "normal")
    assert "unknown" not in story(verdicts)


def test_a_start_up_and_healthy_hours_under_moving_load_are_quiet():
    run = record(4 * 3600, cold=True, moving=True)
    assert announced(verdicts_of(*run)) == announced(verdicts_of(*run, without=("h1", "h3"))) == []


@pytest.mark.parametrize("setpoints", [(62, 28), (57, 28), (60, 27), (60, 30)])
def test_a_change_of_set_point_is_quiet(setpoints):
    run = record(1500, script=[(ONSET_S, lambda plant: plant.set_setpoints(*setpoints))])
    for only in (None, (*SIX, "theta1_sp", "theta3_sp")):
        verdicts = verdicts_of(*run, only)
        assert (announced(verdicts), story(verdicts)[-1]) == ([], "normal")


def test_without_theta1_a_named_valve_stands_and_the_loss_is_told():
    tags, scans = record(900, script=[inject("RB1-FC")])
    scans.quality[1400:, tags.column("theta1")] = Quality.UNCERTAIN
    verdict = verdicts_of(tags, scans)[-1]
    assert (verdict.components, verdict.lost) == (("RB1",), ("theta1",))


def test_the_upset_of_the_other_loop_is_a_consequence():
    verdicts = diagnose(700, inject("RB1-FOC"))
    told = " ".join(
        sentence for one in verdicts for sentence in one.findings and one.findings[0].consequences
    )
    assert (blamed(verdicts), "CO2 leaving the condenser" in told) == ({"RB1"}, True), told


@pytest.mark.parametrize("without", [(), ("h1", "h3")], ids=["positions", "no positions"])
@pytest.mark.parametrize("pair", [("RB1-FC", "TT3-N"), ("TT1-P", "RB3-FC"), ("RB3-FC", "RB1-FON")])
def test_a_second_fault_is_named_too_and_outlasts_the_repair_of_the_first(pair, without):
    first, second = (FAULTS[name].component for name in pair)
    script = inject(pair[0]), inject(pair[1], at=700), (1200, lambda plant: plant.repair(pair[0]))
    verdicts = diagnose(2200, *script, without=without)
    assert (first, second) in [verdict.components for verdict in verdicts]
    assert (blamed(verdicts), verdicts[-1].components) == ({first, second}, (second,))

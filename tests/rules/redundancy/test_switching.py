"""The geothermal template's TT1/TT1r scheme, on recordings in which the PLC goes on controlling on TT1."""

import math

import numpy as np
import pytest

from plcdiag.control.three_position import Tuning
from plcdiag.core.problems import Refused
from plcdiag.core.scans import Quality, Scans
from plcdiag.core.table import Table
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.runtime.pipeline import Pipeline
from plcdiag.sim.plant import FAULTS, SENSOR_TAGS
from plcdiag.sim.record import START, record
from support.control_rig import TEMPLATE, failures, redundancy_for, table_for_recording, widened

SLOW_PLC = Tuning(30, 0, 60)
PLANTS = {
    "default": {},
    "2 s rows": {"noise": 0.05, "period_s": 2, "tuning": SLOW_PLC},
    "slow reserve": {"noise": 0.05, "period_s": 0.1, "lags_s": {"TT1": 1, "TT1r": 8, "TTe": 20}},
    "slow main": {
        "noise": 0.05,
        "period_s": 1,
        "lags_s": {"TT1": 10, "TT1r": 2, "TTe": 30},
        "tuning": SLOW_PLC,
    },
}
plants = pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
sensors = pytest.mark.parametrize("sensor", ["TT1", "TT1r"])


class Run:
    def __init__(self, duration_s, *script, source=table_for_recording, **options):
        tags, scans = record(duration_s, script=script, **options)
        self.engine, self.tags = redundancy_for(source, tags)
        self.scans = widened(scans, self.tags)

    def lose(self, tags, start=0, end=math.inf, quality=Quality.STALE):
        rows = (self.scans.clock >= start) & (self.scans.clock < end)
        for tag in tags:
            self.scans.values[rows, self.tags.column(tag)] = np.nan
            self.scans.quality[rows, self.tags.column(tag)] = quality
        return self

    def events(self, start=0, end=math.inf):
        return self.engine.process(self.scans[slice(*np.searchsorted(self.scans.clock, [start, end]))])

    def blamed(self):
        return [(event.subject, event.data["rule"], event.time - START) for event in failures(self.events())]

    def values(self, tag):
        return self.scans.values[:, self.tags.column(tag)]

    def quality(self, tag):
        return self.scans.quality[:, self.tags.column(tag)]


@plants
@sensors
@pytest.mark.parametrize("size", [2, -2])
def test_a_jump_is_pinned_on_the_sensor_that_jumped(plant, sensor, size):
    run = Run(200, (59.99, lambda p: p.jump(sensor, size)), **plant)
    [(tag, rule, time)] = run.blamed()
    assert (tag, rule) == (SENSOR_TAGS[sensor], "jump")
    assert time - 60 <= 2
    assert run.quality(tag)[-1] == Quality.UNCERTAIN
    assert not run.quality("theta1_selected").any()
    assert np.abs(run.values("theta1_selected")[run.scans.clock < 65] - 60).max() < 0.3


@sensors
def test_a_jump_during_start_up(sensor):
    run = Run(200, (50, lambda p: p.jump(sensor, -2)), cold=True)
    assert [found[:2] for found in run.blamed()] == [(SENSOR_TAGS[sensor], "jump")]


@sensors
@pytest.mark.parametrize(("size", "lag_s"), [(2, 3), (-1.35, 5), (3.6, 20)])
def test_a_fault_that_comes_through_the_sensors_lag(sensor, size, lag_s):
    def offset(after_s):
        return lambda p: setattr(p.sensors[sensor], "offset", size * (1 - math.exp(-after_s / lag_s)))

    run = Run(300, *((60 + step / 2, offset(step / 2)) for step in range(200)))
    assert [found[0] for found in run.blamed()] == [SENSOR_TAGS[sensor]]


@plants
@sensors
@pytest.mark.parametrize("rate", [0.2, -0.2])
def test_a_drift_is_blamed_rightly_before_two_kelvin(plant, sensor, rate):
    [(tag, rule, time)] = Run(660, (60, lambda p: p.drift(sensor, rate)), **plant).blamed()
    assert (tag, rule) == (SENSOR_TAGS[sensor], "R1_2" if sensor == "TT1" else "R1_1")
    assert (time - 60) / 60 * abs(rate) < 2


@sensors
@pytest.mark.parametrize("rate", [0.2, -0.2])
@pytest.mark.parametrize(
    "before",
    [
        lambda p: p.set_load(54),
        lambda p: p.set_setpoints(57),
        lambda p: p.inject("RB1-FC"),
        lambda p: p.inject("TT3-N"),
    ],
    ids=["load", "set point", "stuck valve", "TT3"],
)
def test_a_drift_away_from_the_nominal_point(sensor, rate, before):
    run = Run(1400, (0, before), (800, lambda p: p.drift(sensor, rate))).lose(["q_co2"])
    assert [found[0] for found in run.blamed()] == [SENSOR_TAGS[sensor]]


@pytest.mark.parametrize("load", [56, 64])
@pytest.mark.parametrize("rate", [0.2, -0.2])
def test_a_load_step_during_a_drift_is_not_taken_for_testimony(load, rate):
    run = Run(1200, (0, lambda p: p.drift("TT1r", rate)), (270, lambda p: p.set_load(load)))
    assert [found[0] for found in run.blamed()] == ["theta1"]


@plants
def test_healthy_sensors_are_never_blamed(plant):
    upsets = [lambda p, name=name: p.inject(name) for name in FAULTS if not name.startswith("TT1")]
    upsets += [lambda p: p.set_load(45), lambda p: p.set_load(68), lambda p: p.set_setpoints(55)]
    for upset in upsets:
        assert Run(300, (20, upset), **plant).events() == []
    assert Run(400, cold=True, **plant).events() == []


def test_a_recording_that_starts_with_the_fault_uses_the_nominal_values():
    run = Run(800, (0, lambda p: p.inject("TT1-NS")))
    assert [(e.subject, e.data["rule"]) for e in failures(run.events(600))] == [("theta1_loop", "R1_2")]


@sensors
def test_a_spike_condemns_nobody_and_never_reaches_the_loop(sensor):
    run = Run(100, (50, lambda p: p.jump(sensor, 5)), (50.5, lambda p: p.jump(sensor, -5)))
    assert run.events() == []
    assert np.abs(run.values("theta1_selected") - 60).max() < 0.2


@pytest.mark.parametrize("absent", [["theta1_loop"], ["theta1"], ["theta1", "theta1_loop"]])
def test_tags_absent_from_a_recording_condemn_nothing(absent):
    run = Run(600, (20, lambda p: p.inject("TT1-P"))).lose(absent)
    assert run.events() == []
    assert set(run.quality("theta1_selected")) == {Quality.STALE if len(absent) == 2 else Quality.GOOD}


def test_a_lost_link_condemns_nothing_even_if_the_plant_moves_meanwhile():
    run = Run(500, (100, lambda p: p.inject("RB1-FC")))
    assert run.lose(run.tags.names, 90, 200).events() == []


def test_a_jump_hidden_by_an_outage_is_not_pinned_on_the_sensor_that_seems_to_have_moved():
    run = Run(600, (100, lambda p: p.inject("TT1-P")))
    assert [found[:2] for found in run.lose(run.tags.names, 90, 400).blamed()] == [("theta1_loop", "R1_2")]


def test_without_its_witness_a_slow_disagreement_is_only_a_warning():
    run = Run(900, (0, lambda p: p.drift("TT1", 0.2)), (700, lambda p: p.repair())).lose(["theta_ac"])
    assert [event.kind for event in run.events()] == ["sensor_warning", "sensor_warning_cleared"]


def test_the_reserve_stands_in_while_the_main_sensor_is_bad():
    events = Run(100).lose(["theta1_loop"], 20, 40, Quality.BAD).events()
    assert [(event.kind, event.data["to"]) for event in events] == [
        ("sensor_switched", ["theta1"]),
        ("sensor_switched", ["theta1_loop"]),
    ]


def test_a_failed_sensor_stays_out_across_a_restart_until_it_is_restored():
    run = Run(900, (20, lambda p: p.inject("TT1-P")), (100, lambda p: p.repair()))
    assert [event.kind for event in run.events(0, 300)] == ["sensor_failed", "sensor_switched"]
    run.engine, _ = redundancy_for(table_for_recording, record(1)[0], run.engine.memory())
    assert run.events(300, 600) == []
    assert [(sensor.state, sensor.rule) for sensor in run.engine.status()] == [
        ("failed", "jump"),
        ("in_use", ""),
    ]
    assert run.engine.schemes()[0].health == "degraded"
    assert [event.kind for event in run.engine.restore("theta1_loop", 0)] == ["sensor_restored"]
    assert [event.data["to"] for event in run.events(600)] == [["theta1_loop"]]
    assert run.engine.schemes()[0].health == "normal"
    with pytest.raises(Refused, match="has not failed"):
        run.engine.restore("theta1_loop", 0)


@sensors
def test_a_sensor_restored_without_a_repair_fails_again(sensor):
    run = Run(900, (20, lambda p: p.jump(sensor, 2)))
    run.events(0, 600)
    run.engine.restore(SENSOR_TAGS[sensor], 0)
    warning, *later = run.events(600)
    assert (warning.kind, warning.time - run.scans.time[0] < 605) == ("sensor_warning", True)
    assert [(event.kind, event.subject) for event in later] == [
        ("sensor_failed", SENSOR_TAGS[sensor]),
        ("sensor_warning_cleared", "theta1_selected"),
    ]


def test_a_repair_is_not_a_jump():
    run = Run(700, (0, lambda p: p.inject("TT1-P")), (400, lambda p: p.repair()))
    assert run.events(395) == []


def test_when_disabled_it_follows_the_main_sensor_and_condemns_nothing():
    table = table_for_recording("switching")
    off = Table.of(table.file, table.columns, [["no" if cell == "yes" else cell for cell in table.cells[0]]])
    run = Run(400, (20, lambda p: p.inject("TT1-P")), source={"switching": off}.get)
    assert run.events() == []
    assert np.array_equal(run.values("theta1_selected"), run.values("theta1_loop"))


def test_the_diagnosis_names_a_failed_reserve():
    plant = load_plant(PlantFiles.read(TEMPLATE))
    tags, recorded = record(300, script=[(200, lambda p: p.jump("TT1r", 2))])
    scans = Scans.stale(recorded.time, recorded.clock, len(plant.tags))
    for tag in (*SENSOR_TAGS.values(), "u1", "u3"):
        scans.values[:, plant.tags.column(tag)] = recorded.values[:, tags.column(tag)]
        scans.quality[:, plant.tags.column(tag)] = Quality.GOOD
    [event], verdicts, _ = Pipeline(plant).process(scans)
    assert (event.kind, event.data["tag"], event.data["component"]) == ("sensor_failed", "theta1", "TT1r")
    assert (verdicts[-1].state, verdicts[-1].components) == ("fault", ("TT1r",))


@sensors
def test_a_frozen_sensor_does_not_pass_for_the_one_that_stayed_put(sensor):
    run = Run(400, (100, lambda plant: plant.freeze(sensor)), (200, lambda plant: plant.set_load(45)))
    assert [found[:2] for found in run.blamed()] == [(SENSOR_TAGS[sensor], "frozen")]

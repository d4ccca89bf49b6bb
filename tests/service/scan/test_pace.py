import pickle
from dataclasses import replace

import numpy as np
import pytest

from plcdiag.core.scans import Quality, Scans
from plcdiag.db.connection import sqlite_url
from plcdiag.rules.alarms.evaluator import PlantStatus
from plcdiag.rules.redundancy.engine import SensorStatus
from plcdiag.service.cli.common import open_plant
from plcdiag.service.runtime.pipeline import Pipeline
from plcdiag.service.scan.messages import Status, StatusChanges
from plcdiag.service.scan.pace import Gatherer, Pace, pace_of
from support.stores import T0, open_store, put, sql, stored

SLOW = 6200
FLOW = SLOW
"""The column of the one fast tag."""


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    device = '[devices.{}]\nprotocol = "modbus-tcp"\nhost = "127.0.0.1"\nunit = {}\nperiod_s = {}\n'
    slow = "".join(f"s{n},slow,holding:{n}\n" for n in range(SLOW))
    files = {
        "plant.toml": 'name = "Large"\n' + device.format("slow", 1, 1) + device.format("fast", 2, 0.1),
        "tags.csv": f"tag,device,address\n{slow}flow,fast,holding:0\n",
        "units.csv": "unit,symptoms,faults,confirm_s\ntank,tank,tank_faults,5\npump,pump,pump_faults,5\n",
        "tank.csv": "symptom,source,nominal,tolerance,window_s\nlevel,s1,0,1,5\n",
        "tank_faults.csv": "fault,level\nfull,high\n",
        "pump.csv": "symptom,source,kind,nominal,tolerance,window_s\nripple,flow - s2,spread,0,0.2,5\n",
        "pump_faults.csv": "fault,ripple\ncavitation,high\n",
        "limits.csv": "tag,kind,limit\nflow,high,10\ns3,high,10\n",
    }
    folder = tmp_path_factory.mktemp("large")
    for name, text in files.items():
        (folder / name).write_text(text)
    return open_plant(folder)


def scans_of(seconds, start_s=0.0):
    time = T0 + start_s + np.arange(10 * seconds) / 10
    return Scans.of(time, np.zeros((len(time), SLOW + 1)))


def gathered(plant, scans):
    gatherer = Gatherer(pace_of(plant, 0.1))
    sent = [*(gatherer.add(scans[row : row + 1]) for row in range(len(scans))), gatherer.rest()]
    return [pickle.loads(pickle.dumps(one)) for one in sent if one is not None]


def paced_pipeline(plant):
    return Pipeline(plant, gap_s=3, fast_tags=pace_of(plant, 0.1).fast_tags)


def test_only_what_goes_with_a_fast_tag_is_sent_in_every_scan(plant):
    assert pace_of(plant, 0.1) == Pace(10, frozenset({"flow"}), (2, *range(6144, SLOW + 1)))
    assert pace_of(plant, 1.0) == Pace()


@pytest.mark.parametrize("at_once", [1, 3])
def test_a_unit_with_a_fast_tag_sees_every_sample(plant, at_once):
    scans = scans_of(40)
    scans.values[105::10, FLOW] = 3  # Never in a whole scan.
    scans.values[100:, 1] = 5
    scans.quality[355:357, 2] = Quality.STALE
    pipeline, sent = paced_pipeline(plant), gathered(plant, scans)
    blocks = [Scans.join(sent[first : first + at_once]) for first in range(0, len(sent), at_once)]
    found = [verdict for block in blocks for verdict in pipeline.diagnose(block)]
    every_scan = Pipeline(plant, gap_s=3).diagnose(scans)
    assert [v for v in found if v.unit == "pump"] == [v for v in every_scan if v.unit == "pump"]
    assert [(v.unit, v.faults) for v in pipeline.current(evidence=False)] == [
        ("tank", ("full",)),
        ("pump", ("cavitation",)),
    ]


def test_a_limit_that_is_passed_between_whole_scans_is_raised_at_its_own_time(plant):
    scans = scans_of(4)
    scans.values[13:16, FLOW] = scans.values[20:, 3] = 11
    pipeline = paced_pipeline(plant)
    changes = [c for one in gathered(plant, scans) for c in pipeline.raise_alarms(one, [], PlantStatus())]
    assert [(one.subject, one.change, round(one.time - T0, 1)) for one in changes] == [
        ("flow", "raised", 1.3),
        ("flow", "returned", 1.6),
        ("s3", "raised", 2.0),
    ]


def test_history_has_every_fast_sample_and_the_slow_ones_hold_beside_them(plant, tmp_path):
    scans = scans_of(8, start_s=55.5)
    scans.values[:, FLOW] = scans.values[:, 0] = np.arange(80)
    scans.quality[25:35, 0] = Quality.UNCERTAIN
    whole = [0, 10, 20, 30, 40, 45, 55, 65, 75, 79]
    held = np.array(whole)[np.searchsorted(whole, np.arange(80), side="right") - 1]
    store = open_store(sqlite_url(tmp_path / "db"), tmp_path, tags=plant.tags.names)
    try:
        put(store, *gathered(plant, scans))
        both = stored(store, ["s0", "flow"])
        assert np.array_equal(both.time, scans.time)
        assert np.array_equal(both.values, np.column_stack([held, np.arange(80)]))
        assert np.array_equal(both.quality[:, 0], scans.quality[held, 0])
        assert stored(store, ["s0"]).values[:, 0].tolist() == whole
        assert len(store.reader.coverage()) == 1
        counts = "SELECT tag, good, scans FROM rollups WHERE tag IN ('flow', 's0', 's1') ORDER BY tag"
        assert sql(store, counts) == [("flow", 45, 45), ("s0", 36, 45), ("s1", 45, 45)]
    finally:
        store.close()


def test_statuses_arrive_whole_though_only_changes_are_sent():
    sender, receiver = StatusChanges(), StatusChanges()
    one, two = SensorStatus("a", "", "in_use"), SensorStatus("b", "", "standby")
    for sensors in [(one, two), (one, two), (one, replace(two, state="failed")), (two,), ()]:
        sent = pickle.dumps(sender.shorten(Status(sensors=sensors)))
        assert receiver.restore(pickle.loads(sent)) == Status(sensors=sensors)

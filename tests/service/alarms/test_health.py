from dataclasses import replace

from plcdiag.core.records import Event
from plcdiag.db.store import StoreHealth
from plcdiag.service.alarms.health import HealthWatch
from plcdiag.service.outputs.notice_queue import TargetStatus

WELL = StoreHealth(database_ok=True, disk_ok=True, shedding=False, spool_bytes=0, backlog=0)


def see(watch, now, scanning=True, events=(), targets=(), note="", **store):
    """Each trouble's key, and whether it is old enough to be raised."""
    found = watch.conditions(now, scanning, replace(WELL, **store), events, targets, note)
    return {key.removeprefix("service:"): condition is not None for key, condition in found.items()}


def test_the_first_scan_is_given_time_and_later_ones_are_not():
    watch = HealthWatch("high")
    assert [see(watch, now, scanning=False) for now in (0, 31)] == [{"scan": False}, {"scan": True}]
    assert see(watch, 32) == {}
    assert see(watch, 33, scanning=False) == {"scan": True}


def test_a_hiccup_of_the_database_is_no_alarm():
    watch = HealthWatch("high")
    states = [see(watch, now, database_ok=ok) for now, ok in ((0, False), (1, True), (5, False), (9, False))]
    assert states == [{"database": False}, {}, {"database": False}, {"database": True}]


def test_a_full_disk_is_one_alarm():
    watch = HealthWatch("high")
    assert see(watch, 0, disk_ok=False, shedding=True) == {"disk": True}
    assert see(watch, 1, shedding=True, note="No lease.") == {"history": False, "lease": False}
    assert see(watch, 9, shedding=True, note="No lease.") == {"history": True, "lease": True}


def test_a_clock_step_and_a_lost_result_are_told_once():
    watch = HealthWatch("high")
    step = Event(0, "clock_step", "service", "The system clock was set back by 60 s.")
    assert see(watch, 0, events=[step], lost=2) == {"clock": True, "results": True}
    assert see(watch, 1, lost=2) == {}


def test_a_target_is_well_only_once_a_notice_has_got_through():
    def target(sent, failures):
        return see(HealthWatch("high"), 0, targets=[TargetStatus("mqtt.bus", 1, sent, failures, None, "no")])

    assert [target(0, 0), target(0, 3), target(1, 0)] == [
        {"notify.mqtt.bus": False},
        {"notify.mqtt.bus": True},
        {},
    ]

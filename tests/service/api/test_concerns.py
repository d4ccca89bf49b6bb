"""What the service states about a plant, and in which order. The plant's state is given, not simulated."""

import numpy as np
import pytest

from plcdiag.control.loop import LoopStatus
from plcdiag.core.scans import Scans
from plcdiag.core.verdicts import Finding, State, Verdict
from plcdiag.drivers.collector import DeviceStatus
from plcdiag.rules.alarms.alarm import Alarm, Condition
from plcdiag.rules.alarms.states import AlarmState
from plcdiag.rules.redundancy.engine import SchemeStatus, SensorStatus
from plcdiag.rules.redundancy.plc_switch import PlcSwitchStatus
from plcdiag.service.api.alarm_index import AlarmIndex
from plcdiag.service.api.concerns import Situation
from plcdiag.service.api.first_evidence import FirstEvidence
from plcdiag.service.api.horn import horn
from plcdiag.service.api.part_index import Parts
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.runtime.live import Live
from plcdiag.service.scan.timing import ScanTiming

FILES = {
    "plant.toml": 'name = "P"\n[loops.heat]\ninput = "t"\nposition = "h"\nsetpoint = 5\nsetpoint_min = 0\n'
    "setpoint_max = 9\ndead_zone = 1\ngain = 1\nlag_s = 1",
    "tags.csv": "tag,component\na,TA\nb,TB\nh,V1\nflow,",
    "switching.csv": "output,main,reserve,disagree\nt,a,b,1",
    "symptoms.csv": "symptom,source,nominal,tolerance\nheat,b,5,1",
    "faults.csv": "fault,component,heat,priority,description,action\n"
    "TA-high,TA,low,high,TA reads too high,Calibrate TA\nV1-open,V1,high,high,V1 is stuck open,Free V1",
}
NORMAL = Verdict("main", State.NORMAL, 1.0, explanation="Every symptom is ok.")
FAILED = SensorStatus("a", "TA", "failed", "t", 5.0, "jump", "it jumped")


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    return Parts(load_plant(PlantFiles.read(folder)))


def fault(*names, **more):
    findings = tuple(
        Finding(name, (name,), (name[:2],), "high", f"It is {name}", "It shows.", "Mend it") for name in names
    )
    parts = tuple(name[:2] for name in names)
    return Verdict("main", State.FAULT, 9.0, names, parts, priority="high", findings=findings, **more)


def alarm(source, subject, kind, priority, state="unacknowledged", under="", **facts):
    key = ":".join((source, subject, kind, *facts.get("faults", ())))
    condition = Condition(key, source, kind, subject, priority, f"{subject} {kind}", **facts)
    return Alarm(condition, priority, AlarmState(state), True, raised_at=5.0, gathered_by=under)


def situation(parts, verdict=NORMAL, alarms=(), *, sensors=(FAILED,), writing=False, plc=None, devices=()):
    loop = LoopStatus("heat", "auto" if writing else "shadow", 5, 0, 9, "t", 5, 0, None, writing, "", "", ())
    in_use = tuple(tag for tag in "ab" if tag not in [sensor.tag for sensor in sensors])[:1]
    live = Live(
        plant=parts.plant,
        scan=Scans.of(np.zeros(1), np.zeros((1, len(parts.plant.tags)))),
        devices=tuple(devices),
        loops=(loop,),
        sensors=tuple(sensors),
        schemes=(SchemeStatus("t", "switching", "", "degraded", ("a", "b"), in_use, plc=plc),),
        timing=ScanTiming(),
        scanning=True,
        leading=True,
    )
    return Situation(parts, live, [verdict], AlarmIndex(alarms), FirstEvidence())


def stated(*given, **options):
    return situation(*given, **options).concerns(None, 50).items


@pytest.mark.parametrize(
    ("options", "control", "must_act"),
    [
        ({"writing": True}, "plcdiag controls loop heat on TB.", False),
        ({}, "the PLC controls loop heat and has not been told. Assume that it still uses TA.", True),
        ({"plc": PlcSwitchStatus("a", False)}, "The PLC still controls loop heat on TA", True),
        ({"plc": PlcSwitchStatus("b", False)}, "The PLC controls loop heat on TB.", False),
        ({"plc": PlcSwitchStatus("a", True)}, "The PLC is being switched to TB.", False),
        ({"plc": PlcSwitchStatus("", True, "the write failed")}, "may still use TA: the write failed.", True),
    ],
)
def test_a_failed_sensor_says_who_controls_on_what(parts, options, control, must_act):
    [concern] = stated(parts, **options)
    assert control in concern.control and concern.loops == ["heat"]
    assert concern.action.startswith("At the PLC, switch to TB or put loop heat in manual.") == must_act


def test_a_loop_that_is_left_without_a_good_sensor_or_on_a_blamed_one_needs_the_operator(parts):
    both = (FAILED, SensorStatus("b", "TB", "failed", "t", 6.0, "range", "it is out of range"))
    for concern in stated(parts, sensors=both, writing=True):
        assert concern.action.startswith("Put loop heat in manual")
    [concern] = stated(parts, fault("TA-high"), sensors=(), writing=True)
    assert concern.control == "plcdiag still controls loop heat on TA."
    [concern] = stated(parts, sensors=both[1:])
    assert (concern.control, concern.action) == (
        "plcdiag uses TA.",
        "Have TB repaired or replaced, and then restore it.",
    )


def test_a_failed_sensor_and_its_fault_are_one_concern_with_one_priority(parts):
    of_sensor = alarm("sensor", "a", "failed", "medium")
    of_fault = alarm(
        "diagnosis", "main", "fault", "high", "acknowledged", components=("TA",), faults=("TA-high",)
    )
    limit = alarm("limit", "b", "low", "low", "suppressed", under=of_fault.key)
    for verdict in (fault("TA-high"), Verdict("main", State.TRANSIENT, 9.0)):
        now = situation(parts, verdict, [of_sensor, of_fault, limit])
        [concern] = now.concerns(None, 50).items
        assert (concern.tone, concern.failed_sensors, concern.consequences) == ("high", ["a"], ["b low."])
        assert concern.alarm.key == of_sensor.key, "the one that still needs acknowledging"
        assert now.marks(1)[0].tone == "high"


@pytest.mark.parametrize("state", ["unacknowledged", "shelved", "out_of_service"])
def test_a_unit_is_never_said_to_run_normally_beside_its_failed_sensor(parts, state):
    alarms = [alarm("sensor", "a", "failed", "medium", state)]
    for concerns in (
        stated(parts, NORMAL, alarms),
        situation(parts, NORMAL, alarms).concerns_of("main", None).items,
    ):
        assert [(one.title, one.link.text) for one in concerns] == [("TA has failed", "See why")]
    assert [one.title for one in stated(parts, sensors=())] == ["Running normally"]


def test_causes_come_worst_first_and_missing_data_after_them_but_before_warnings(parts):
    alarms = [alarm("limit", "flow", "low", "low"), alarm("limit", "flow", "high_high", "critical")]
    lost = DeviceStatus("plc", "modbus-tcp", "offline", None, 1, "no answer", None, None)
    blind = Verdict("main", State.NO_DATA, 9.0)
    assert [one.title for one in stated(parts, blind, alarms, devices=[lost])] == [
        *(
            "flow high_high",
            "No contact with plc",
            "TA has failed",
            "No diagnosis: data is missing",
            "flow low",
        )
    ]
    valve, sensor = stated(parts, fault("V1-open"))
    assert (valve.title, valve.loops, valve.control, sensor.title) == (
        "It is V1-open",
        ["heat"],
        "",
        "TA has failed",
    )


def test_independent_faults_are_stated_apart_and_data_that_is_lost_meanwhile_is_too(parts):
    now = situation(parts, fault("V1-open", "TA-high", lost=("flow",)))
    assert [(one.title, one.failed_sensors) for one in now.concerns(None, 50).items] == [
        ("It is V1-open", []),
        ("It is TA-high", ["a"]),
        ("Other faults may go unseen: no good value from flow", []),
    ]
    assert {mark.label for mark in now.marks(9)} == {"Failed"}


def test_in_a_flood_the_worst_are_stated_and_all_are_counted(parts):
    alarms = [alarm("limit", f"tag{n}", "high", "low" if n else "critical") for n in range(500)]
    concerns = situation(parts, fault("V1-open"), alarms).concerns(None, 3)
    assert [one.title for one in concerns.items] == ["tag0 high", "It is V1-open", "TA has failed"]
    assert concerns.troubles == 502
    behind = situation(parts, fault("V1-open"), alarms[1:]).concerns(None, 4)
    assert [one.title for one in behind.items] == ["It is V1-open", "TA has failed", "tag1 high", "tag2 high"]
    assert behind.troubles == 501


def test_in_a_flood_the_horn_still_knows_the_highest_priority_and_the_newest_call():
    calls = [(alarm("limit", f"tag{n}", "high", "low" if n else "critical"), float(n)) for n in range(500)]
    heard = horn(calls)
    assert list(heard.last_called.items()) == [("critical", 0), ("low", 499)]
    assert len(heard.calls) == 20 and heard.calls[0].time == 499

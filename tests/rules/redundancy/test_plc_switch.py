"""A scheme tells the PLC which sensor to use: the real writing shell, and a PLC whose flaws the test sets."""

import asyncio

import numpy as np
import pytest

from plcdiag.control.plan import ControlPlan
from plcdiag.core.problems import InputError
from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tag, Tags
from plcdiag.drivers.plugin import WriteError
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.scan.outputs import Outputs
from support.control_rig import redundancy_for, tables

PAIR = {"switching": "output,main,reserve,disagree,plc_select,plc_sensor\nt,a,b,0.6,select,used"}
THREE = {"voting": "output,sensors,tolerance,plc_select\nt,a|b|c,0.5,select"}


class Plc:
    def __init__(self, table=PAIR, *, writable=True, memory=None):
        self.values = {"a": 60.0, "b": 60.0, "c": 60.0, "select": 0, "used": 0}
        declared = Tags(
            Tag(name, "plc", name, writable=writable and name == "select") for name in self.values
        )
        self.redundancy, self.tags = redundancy_for(tables(**table), declared, memory)
        self.written, self.events = [], []
        self.permitted, self.obeys, self.error, self.time = True, True, None, 0.0
        self.outputs = Outputs(
            ControlPlan(), self.tags, self, may_write=lambda: self.permitted, on_event=self.events.append
        )

    async def write(self, tag, value):
        if self.error:
            raise self.error
        self.written.append(value)
        self.values[tag] = value
        if self.obeys:
            self.values["used"] = value

    async def run(self, seconds, **values):
        self.values |= values
        for _ in range(2 * seconds):
            self.time += 0.5
            scan = Scans.stale(np.array([self.time]), np.array([self.time]), len(self.tags))
            for column, value in enumerate(self.values.values()):
                if value is not None:
                    scan.values[0, column], scan.quality[0, column] = value, 0
            self.redundancy.process(scan)
            self.outputs.select_sensors(scan, self.redundancy.plc_switches.values(), 5.0)
            await asyncio.sleep(0)
        return self.redundancy.schemes()[0].plc


async def test_a_healthy_pair_writes_nothing_and_a_failure_and_its_repair_one_number_each():
    plc = Plc()
    assert (await plc.run(30)).in_use == "a" and plc.written == []
    status = await plc.run(30, a=62.0)
    assert (status.in_use, status.fault, plc.written) == ("b", "", [1])

    plc.redundancy.restore("a", plc.time)
    assert (await plc.run(30)).in_use == "b", "restored without a repair"
    assert (await plc.run(30, a=60.0)).in_use == "a" and plc.written == [1, 0]
    assert [event.kind for event in plc.events] == ["plc_switch_sent", "plc_switched"] * 2


async def test_nothing_is_written_to_a_tag_that_is_not_writable_or_without_the_permit_or_at_shutdown():
    locked, standby, stopped = Plc(writable=False), Plc(), Plc()
    standby.permitted = False
    await stopped.outputs.stop()
    for plc in (locked, standby, stopped):
        await plc.run(10)
        assert (await plc.run(30, a=62.0)).in_use == "a" and plc.written == []
    assert not (await locked.run(1)).enabled
    assert (await standby.run(1)).fault == "this node may not write"
    standby.permitted = True
    assert (await standby.run(2)).fault == "" and standby.written == [1]


@pytest.mark.parametrize(
    ("flaw", "values", "fault"),
    [
        ({"obeys": False}, {}, "used still shows a"),
        ({"obeys": False}, {"used": None}, "used does not show a sensor's number"),
        ({"obeys": False}, {"used": 7}, "used does not show a sensor's number"),
        ({"error": WriteError("Refused.")}, {}, "the write failed (Refused)"),
    ],
)
async def test_a_switch_that_is_not_read_back_is_a_fault_until_it_is(flaw, values, fault):
    plc = Plc()
    vars(plc).update(flaw)
    assert (await plc.run(10, **values)).fault == ""
    assert (await plc.run(4, a=62.0)).fault == ""
    assert (await plc.run(30)).fault == fault
    assert [event.kind for event in plc.events].count("plc_switch_failed") == 1
    plc.error = None
    assert (await plc.run(3, used=1)).fault == ""


async def test_a_restart_of_either_side_leaves_the_plc_on_the_reserve():
    plc = Plc()
    await plc.run(10)
    await plc.run(10, a=62.0)
    assert (await plc.run(2, select=0, used=0)).in_use == "b" and plc.written == [1, 1]

    restarted = Plc(memory=plc.redundancy.memory())
    assert (await restarted.run(30, a=62.0, select=1, used=1)).in_use == "b" and restarted.written == []


async def test_the_plc_is_left_alone_with_no_sensor_to_trust_and_on_a_reserve_chosen_there():
    plc = Plc()
    assert (await plc.run(30, used=1)).fault == ""
    await plc.run(30, a=None, b=None, used=0)
    assert plc.written == []


async def test_a_vote_moves_the_plc_only_off_a_sensor_that_is_out():
    plc = Plc(THREE)
    await plc.run(10)
    assert (await plc.run(10, a=70.0)).in_use == "b"
    plc.redundancy.restore("a", plc.time)
    assert (await plc.run(30, a=60.0)).in_use == "b" and plc.written == [1]


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("sp", "sp is already used by loops.L.setpoint"),
        ("a", "a is already used by the scheme t"),
        ("scaled", "scaled is scaled"),
        ("t", "t is not a tag of a PLC"),
        ("misspelt", "'misspelt' is not a tag"),
    ],
)
def test_a_sensor_s_number_is_never_sent_to_a_tag_that_has_another_use(tmp_path, select, message):
    files = {
        "plant.toml": 'name = "P"\n[devices.plc]\nprotocol = "modbus-tcp"\nhost = "127.0.0.1"\n[loops.L]\n'
        'input = "t"\nsetpoint = "sp"\nsetpoint_min = 0\nsetpoint_max = 9\n'
        "dead_zone = 1\ngain = 1\nlag_s = 1",
        "tags.csv": "tag,device,address,writable,scale\na,plc,holding:0,yes,\nb,plc,holding:1,,\n"
        "sp,plc,holding:2,yes,\nscaled,plc,holding:3,yes,0.1",
        "switching.csv": f"output,main,reserve,disagree,plc_select\nt,a,b,1,{select}",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        load_plant(PlantFiles.read(tmp_path))
    [problem] = refusal.value.problems
    assert (problem.file, problem.row, problem.column) == ("switching.csv", 2, "plc_select")
    assert message in problem.message

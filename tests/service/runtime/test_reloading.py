"""Devices, tags and sensor pairs change while the simulated plant's loops are in auto."""

import base64
from contextlib import contextmanager

import numpy as np
import pytest

from plcdiag.service.cli.common import open_plant
from plcdiag.service.workbench import disk_watch
from support.api import error, snapshot
from support.needs import free_port, wait_for
from support.service import edit, running_service, simulated_plc
from support.workbench import (
    API,
    activate,
    grid,
    roll_back,
    wait_for_files,
    with_cell,
    with_rows,
    without_row,
)

SPARE = {"tag": "spare", "device": "plc", "address": "holding:0", "type": "float32"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(disk_watch, "SETTLE_S", 0.3)
        patch.setattr(disk_watch, "_LOOK_EVERY_S", 0.05)
        patch.setattr(disk_watch, "_RETRY_S", 0.3)
        with running_service(tmp_path_factory.mktemp("plant"), speed=5) as running:
            running.first = running.get("workbench")["change"]["id"]
            yield running


@pytest.fixture
def running(service):
    roll_back(service, change=service.first, set_aside=True).raise_for_status()
    set_mode(service, "auto")
    return service


def set_mode(running, mode):
    for name in running.runtime.plant.settings.loops:
        running.runtime.command_loop(name, mode=mode)
    wait_for(lambda: all(loop.writing == (mode == "auto") for loop in running.runtime.live().loops))


def value(running, tag):
    return running.get("tags", tag=tag)["items"][0]["value"]


def more_scans(running, count=3):
    wanted = running.runtime.live().timing.scans + count
    wait_for(lambda: running.runtime.live().timing.scans >= wanted)


@contextmanager
def undisturbed(running):
    """The loops stay in auto, and theta1 is good in every scan, all of which are stored without a gap."""
    runtime, heard = running.runtime, []
    runtime.listen(heard.append)
    start = runtime.clock.now()
    more_scans(running)
    yield
    more_scans(running)
    updates = heard.copy()
    assert runtime.store.flush()
    times = np.concatenate([update.scans.time for update in updates])
    stored = list(runtime.store.reader.blocks(["theta1_selected"], times[0], times[-1]))
    assert np.concatenate([block.time for block in stored]).tolist() == sorted(set(times.tolist()))
    assert not any(block.quality.any() for block in stored)
    assert all(55 < block.values.min() <= block.values.max() < 65 for block in stored)
    assert len(runtime.store.reader.coverage(start, times[-1])) == 1
    kinds = {event.kind for update in updates for event in update.events if event.subject != "absent"}
    assert not kinds & {"loop_mode", "loop_fault", "device_lost", "sensor_switched", "sensor_failed"}
    assert all(loop.writing and not loop.held for update in updates for loop in update.live.loops)
    assert runtime._supervisor.starts == 1


def test_tags_come_and_go_on_the_device_that_a_loop_writes_to(running):
    with undisturbed(running):
        tags = with_rows(grid(running, "tags"), SPARE)
        tags["rows"].insert(0, tags["rows"].pop())  # Every other tag moves to another column.
        activate(running, tables={"tags": tags}).raise_for_status()
        assert wait_for(lambda: value(running, "spare")) == pytest.approx(value(running, "theta_ac"), abs=2)
        assert snapshot(running.api)["tags"]["items"][0]["tag"] == "spare"
        activate(running, tables={"tags": without_row(tags, "spare")}).raise_for_status()
        error(running.api.get("/api/v1/tags", params={"tag": "spare"}), 404)
    assert running.get("tags/spare/history")["items"][0]["quality"] == "good"


def test_devices_a_pair_and_a_picture_are_added_and_rolled_back(running):
    before = (running.folder / "plant.toml").read_bytes()
    picture = (
        b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 9"><text data-tag="both">x</text></svg>'
    )
    with simulated_plc(speed=5) as other, undisturbed(running):
        link = {"protocol": "modbus-tcp", "host": "127.0.0.1", "period_s": 0.25}
        devices = {
            "other": {**link, "port": other.server.modbus_port},
            "absent": {**link, "port": free_port()},
        }
        rows = [{**SPARE, "tag": "there", "device": "other"}, {**SPARE, "tag": "lost", "device": "absent"}]
        tables = {
            "tags": with_rows(grid(running, "tags"), SPARE, *rows),
            "voting": {"columns": ["output", "sensors", "tolerance"], "rows": [["both", "spare|there", "9"]]},
        }
        settings = {"devices": devices, "title": "Two PLCs"}
        done = activate(running, tables=tables, settings=settings, picture=base64.b64encode(picture).decode())
        assert done.raise_for_status().json()["revision"] == open_plant(running.folder).revision
        wait_for(lambda: value(running, "both"))
        assert (running.get("picture")["tags"], running.get("plant")["title"]) == (["both"], "Two PLCs")
        wait_for(lambda: any("absent" in alarm["key"] for alarm in running.get("alarms")["items"]))
        diff = running.get(f"workbench/changes/{done.json()['change']['id']}")["diff"]
        assert {table["file"] for table in diff} == {"plant.toml", "tags.csv", "voting.csv", "overview.svg"}

        roll_back(running, change=running.first).raise_for_status()
        assert [device["device"] for device in running.get("devices")["items"]] == ["plc"]
        wait_for(
            lambda: (
                not any("absent" in one["key"] and one["active"] for one in running.get("alarms")["items"])
            )
        )
    assert (running.folder / "plant.toml").read_bytes().split() == before.split()


@pytest.mark.parametrize(
    ("table", "row", "column", "text", "cause"),
    [
        ("tags", "theta1", "offset", "2", "theta1, whose address or scaling changes"),
        ("tags", "u1_cmd", "address", "holding:120", "u1_cmd, whose address or scaling changes"),
        ("checks", "theta_ac", "tag", "q_co2", "q_co2 would have no good value"),
    ],
)
def test_a_change_that_would_disturb_a_loop_is_refused(running, table, row, column, text, cause):
    tables = {table: with_cell(grid(running, table), row, column, text)}
    if table == "checks":
        tables[table] = with_cell(tables[table], text, "max", "20")
    before = running.get("workbench")["revision"]
    with undisturbed(running):
        message = error(activate(running, tables=tables, writable=["u1_cmd"]), 409)["message"]
    assert "the loop theta1, which is in auto" in message and cause in message
    assert running.get("workbench")["revision"] == open_plant(running.folder).revision == before


def test_an_edit_on_disk_waits_until_its_loop_is_in_shadow(running):
    with undisturbed(running):
        edit(running.folder / "plant.toml", "unit = 1", "unit = 1\nmax_gap = 4")
        assert "its device plc change" in wait_for_files(running, "blocked")["problems"][0]["message"]
        edit(running.folder / "faults.csv", "TT1-P", "TT1-PLUS")
        wait_for(lambda: "TT1-PLUS" in [row["fault"] for row in running.get("rules/main")["faults"]])
    set_mode(running, "shadow")
    wait_for_files(running, "in_force")
    assert running.runtime.plant.settings.devices["plc"].max_gap == 4
    wait_for(lambda: value(running, "theta1"))
    assert {loop["mode"] for loop in running.get("loops")["items"]} == {"shadow"}


def test_a_tag_becomes_writable_only_when_that_is_confirmed(running):
    tables = {
        "tags": with_rows(grid(running, "tags"), {**SPARE, "address": "holding:150", "writable": "yes"})
    }
    check = running.api.post(f"{API}/check", json={"tables": tables}).json()
    assert check["writable"] == [{"name": "spare", "device": "plc", "address": "holding:150"}]
    assert error(activate(running, tables=tables), 422)["problems"][0]["column"] == "writable"
    activate(running, tables=tables, writable=["spare"]).raise_for_status()
    assert running.get("audit", action="tag.writable")["items"][0]["subject"] == "spare"

    edit(running.folder / "tags.csv", "holding:150", "holding:152")
    assert wait_for_files(running, "needs_restart")["writable"][0]["address"] == "holding:152"
    assert running.runtime.plant.tags["spare"].address == "holding:150"
    body = {"base": running.get("workbench")["revision"]}
    error(running.api.post(f"{API}/confirm", json=body), 422)
    running.api.post(f"{API}/confirm", json={**body, "writable": ["spare"]}).raise_for_status()
    assert running.runtime.plant.tags["spare"].address == "holding:152"


def test_other_settings_wait_for_a_restart_and_outlast_an_edit_of_the_devices(running):
    path, base = running.folder / "plant.toml", running.get("workbench")["revision"]
    path.write_text(path.read_text() + "\n# Asked for by Ana\n[history]\nraw_days = 3\n")
    wait_for(lambda: running.get("workbench")["awaiting_restart"] == ["plant.toml"])
    activate(running, base=base, settings={"title": "Renamed"}).raise_for_status()
    error(activate(running, base=base, settings={"title": "Too late"}), 409)
    assert (
        "# Asked for by Ana" in path.read_text() and open_plant(running.folder).settings.history.raw_days == 3
    )
    assert running.runtime.plant.settings.history.raw_days != 3

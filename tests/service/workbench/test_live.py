"""The simulated plant with a stuck valve, which the tables at first have no row for."""

import gzip
import json

import numpy as np
import pytest
from playwright.sync_api import expect

from plcdiag.core.clock import iso
from plcdiag.sim.record import record
from support.api import error
from support.needs import wait_for
from support.service import edit, running_service, use_released_tables
from support.workbench import API, activate, backtest, grid, roll_back, version, with_cell, without_row

FAULT = "RB1-FC"
PASTE = """(cell, text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true, cancelable: true }));
}"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(
        tmp_path_factory.mktemp("plant"), speed=50, control=False, prepare=use_released_tables
    ) as running:
        running.start, running.first = running.get("plant")["time"], version(running)
        running.wait_for_state("normal")
        running.simulator.plant.inject(FAULT)
        running.wait_for_state("fault")
        yield running


@pytest.fixture
def running(service):
    roll_back(service, version=service.first, set_aside=True).raise_for_status()
    service.wait_for_state("fault")
    return service


@pytest.fixture(scope="module")
def recording():
    tags, scans = record(1500, seed=3, period_s=1, script=[(500, lambda plant: plant.inject(FAULT))])
    rows = np.column_stack([scans.time - scans.time[0] + 1.75e9, scans.values])
    lines = [f"{iso(row[0])}," + ",".join(f"{value:.3f}" for value in row[1:]) for row in rows]
    return "\n".join([",".join(["time", *tags.names]), *lines]).encode()


def forget_the_fault(running):
    activate(running, tables={"faults": without_row(grid(running, "faults"), FAULT)}).raise_for_status()
    return running.wait_for_state("unknown")


def test_a_standing_fault_and_its_alarm_outlast_an_activation(running):
    def alarm():
        return next((one for one in running.get("alarms")["items"] if ":fault:" in one["key"]), None)

    before, key = running.verdict(), wait_for(alarm)["key"]
    tables = {
        "faults": with_cell(grid(running, "faults"), FAULT, "action", "Ring Ana"),
        "switching": with_cell(grid(running, "switching"), "theta1_selected", "description", "In use"),
    }
    new = activate(running, tables=tables).raise_for_status().json()["version"]
    [first] = [one for one in running.get("diagnosis/history")["items"] if one["version"] == new][-1:]
    assert (first["faults"], first["action"], first["onset"]) == ([FAULT], "Ring Ana", before["onset"])
    assert running.verdict()["since"] == first["since"]
    wait_for(lambda: alarm()["action"] == "Ring Ana")
    steps = [one["change"] for one in running.get("alarms/log", key=key)["items"]]
    assert "returned" not in steps and steps.count("raised") == 1


def test_a_recording_is_backtested_with_labels_one_at_a_time(running, recording):
    draft = {"draft": json.dumps({"tables": {"faults": without_row(grid(running, "faults"), FAULT)}})}
    upload = ("shift.csv", recording)
    first = running.api.post(f"{API}/backtests", files={"recording": upload}).json()
    assert (
        first["id"]
        in error(running.api.post(f"{API}/backtests", data={"start": running.start}), 409)["message"]
    )
    assert running.api.delete(f"{API}/backtests/{first['id']}").json()["state"] == "cancelled"
    error(running.api.get(f"{API}/backtests/{first['id']}/result"), 409)

    run = backtest(running, draft, recording=upload, labels=("labels.csv", f"start,fault\n500,{FAULT}\n"))
    assert run["state"] == "done", run
    result = running.get(f"workbench/backtests/{run['id']}/result")
    assert [side["score"]["labels"][0]["result"] for side in (result, result["draft"])] == [
        "right",
        "detected",
    ]
    assert (result["changes"][-1]["active"]["faults"], result["changes"][-1]["draft"]["state"]) == (
        [FAULT],
        "unknown",
    )
    assert "Confusion matrix, draft" in [section["title"] for section in run["summary"]["sections"]]
    assert "Backtest of shift.csv" in running.api.get(f"{API}/backtests/{run['id']}/report").text
    assert version(running) == running.first


def test_labels_are_read_in_the_zone_that_the_recordings_header_states(running, recording):
    local = recording.replace(b"time,", b"time (UTC+02:00),", 1).replace(b"Z,", b",")
    labels = f"start,fault\n{iso(1.75e9 + 500).removesuffix('Z')},{FAULT}\n"
    run = backtest(running, recording=("shift.csv.gz", gzip.compress(local)), labels=("labels.csv", labels))
    score = running.get(f"workbench/backtests/{run['id']}/result")["score"]
    assert [label["result"] for label in score["labels"]] == ["right"]


def test_a_backtest_that_cannot_run_says_why(running):
    error(running.api.post(f"{API}/backtests"), 422)
    broken = {"table": ("faults.csv", b"fault,nothing\nX,low\n")}
    refusal = error(running.api.post(f"{API}/backtests", data={"start": running.start}, files=broken), 422)
    assert "no such symptom" in refusal["message"]
    run = backtest(running, {"start": "2001-01-01T00:00Z", "end": "2001-01-02T00:00Z"})
    assert (run["state"], "no raw samples" in run["problems"][0]["message"]) == ("failed", True)


def test_an_unknown_episode_becomes_a_row_that_is_backtested_and_activated(running, open_console):
    error(running.api.get(f"{API}/draft-row", params={"verdict": running.verdict()["id"]}), 409)
    forget_the_fault(running)
    console = open_console(running.url, running.token("engineer"))
    page = console.page
    console.go("diagnosis")
    page.get_by_role("link", name="Draft a row for it").click()
    name = page.get_by_label("fault, row 13", exact=True)
    expect(name).to_be_focused()
    expect(page.get_by_label("u1, row 13", exact=True)).to_have_value("positive")
    page.keyboard.type("<b>Stuck")
    page.keyboard.press("Tab")
    page.keyboard.type("RB1")
    expect(page.get_by_role("region", name="Changes")).to_contain_text("component: RB1")
    console.check_access()

    page.get_by_role("link", name="Backtest", exact=True).click()
    console.button("Run the backtest").click()
    expect(page.get_by_role("group", name="What would change")).to_contain_text("<b>Stuck", timeout=150_000)
    console.check_access()
    console.button("Activate…").click()
    console.confirm("Activate", comment="Seen on Sunday")
    assert running.verdict()["faults"] == ["<b>Stuck"]

    page.get_by_role("link", name="Versions", exact=True).click()
    page.get_by_role("link", name="Seen on Sunday").click()
    expect(page.get_by_role("region", name="Changes")).to_contain_text("<b>Stuck")
    console.button("Roll back…").click()
    console.confirm("Roll back")
    assert running.verdict()["state"] == "unknown"


def test_the_grid_by_keyboard_with_an_error_a_clash_and_a_broken_file(running, open_console):
    console = open_console(running.url, running.token("engineer"), viewport={"width": 800, "height": 900})
    page, keys = console.page, console.page.keyboard
    console.go("workbench?table=symptoms.csv")
    page.get_by_label("tolerance, row 2", exact=True).focus()
    keys.press("ArrowDown")
    keys.type("wide")
    cell = page.get_by_label("tolerance, row 3", exact=True)
    expect(cell).to_have_attribute("aria-invalid", "true")
    expect(console.button("Activate…")).to_be_disabled()
    console.check_access()
    page.reload()
    page.get_by_role("button", name="'wide' is not a number").press("Enter")
    expect(cell).to_be_focused()
    cell.evaluate(PASTE, "0.81\r\n0.91\r\n")
    expect(page.get_by_label("tolerance, row 4", exact=True)).to_have_value("0.91")

    theirs = with_cell(grid(running, "faults"), FAULT, "action", "Theirs")
    activate(running, tables={"faults": theirs}, comment="Meanwhile").raise_for_status()
    expect(page.get_by_text("changed the tables after you began")).to_be_visible()
    expect(console.button("Activate…")).to_be_disabled()
    console.button("Keep my draft…").click()
    console.confirm("Keep my draft")
    # Unlike a click, a key press does not wait for its button.
    expect(console.button("Activate…")).to_be_enabled()
    console.button("Activate…").press("Enter")
    expect(page.get_by_label("What changes, and why")).to_be_focused()
    keys.type("Wider")
    keys.press("Enter")
    wait_for(lambda: [row[4] for row in grid(running, "symptoms")["rows"][1:3]] == ["0.81", "0.91"])
    assert grid(running, "faults") == theirs

    edit(running.folder / "faults.csv", "TT1,>max", "TT1,>most")
    expect(page.get_by_text("'>most' is not a level")).to_be_visible()
    console.button("Set the edits aside…").click()
    console.confirm("Set aside")
    expect(page.get_by_role("dialog")).to_contain_text(".plcdiag/set-aside/")
    assert ">most" not in (running.folder / "faults.csv").read_text(encoding="utf-8-sig")

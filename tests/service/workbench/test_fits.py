"""Learning and calibrating in the workbench, on a pump whose head falls with the square of its flow."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from plcdiag.core.clock import Clock, iso
from plcdiag.core.scans import Scans
from plcdiag.db.store import Store
from plcdiag.service.cli.common import open_plant
from support.api import error, idle_plant
from support.service import serving
from support.workbench import API, activate, backtest, grid, job, roll_back

START = time.time() - 20_000
HEALTHY_S, WORN_S = 3600, 900


def pump(seconds, *, start=START, wear=0.0):
    """Rows of time, flow and head."""
    random, clock = np.random.default_rng(seconds), np.arange(seconds, dtype=float)
    flow = 40 + 12 * np.sin(clock / 130)
    head = 6 - flow**2 / 900 - wear * (clock > 120)
    return np.column_stack(
        [start + clock, flow + random.normal(0, 0.1, seconds), head + random.normal(0, 0.01, seconds)]
    )


def upload(name, rows):
    lines = ["time,flow,head", *(f"{iso(row[0])},{row[1]:.3f},{row[2]:.3f}" for row in rows)]
    return {"name": name, "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Its history holds a healthy hour, and then a worn impeller."""
    folder = idle_plant(tmp_path_factory.mktemp("plant"))
    (folder / "tags.csv").write_text("tag,device,address\nflow,plc,holding:0\nhead,plc,holding:1\n")
    (folder / "symptoms.csv").write_text("symptom,nominal,tolerance\n")
    plant = open_plant(folder)
    place = {"plant": plant.name, "node": "earlier", "state_dir": plant.state_dir}
    store = Store.open(
        plant.database_url(), tags=plant.tags, settings=plant.settings.history, clock=Clock(), **place
    )
    for rows in (pump(HEALTHY_S), pump(WORN_S, start=START + 5000, wear=0.5)):
        store.add_scans(Scans.of(rows[:, 0], rows[:, 1:]))
    assert store.flush()
    store.close()
    with serving(folder) as running:
        running.first = running.get("workbench")["change"]["id"]
        yield running


@pytest.fixture
def running(service):
    roll_back(service, change=service.first).raise_for_status()
    return service


def test_rules_learned_from_stored_history_name_the_fault_in_it(running):
    healthy = {"start": iso(START), "end": iso(START + HEALTHY_S)}
    worn = {"start": iso(START + 5000), "end": iso(START + 5000 + WORN_S)}
    error(running.api.post(f"{API}/fits", data={**healthy, "fault": "Worn"}), 422)
    run = job(
        running, "fits", {**healthy, "fault": "Worn", **{f"fault_{end}": at for end, at in worn.items()}}
    )
    assert run["state"] == "done", run["problems"]
    assert "<svg" in running.api.get(f"{API}/fits/{run['id']}/report").text
    assert running.get("plant")["units"] == []
    activate(running, tables=run["summary"]["tables"]).raise_for_status()
    [lane, _] = backtest(running, worn)["summary"]["timeline"]
    assert ["Worn"] in [episode["faults"] for episode in lane["episodes"]]


def test_a_table_is_calibrated_on_an_upload_in_the_browser(running, open_console):
    columns = ["symptom", "nominal", "tolerance", "follows", "window_s"]
    tables = {"symptoms": {"columns": columns, "rows": [["head", "1", "9", "flow^2", "10"]]}}
    activate(running, tables=tables).raise_for_status()
    console = open_console(running.url, running.token("engineer"))
    page = console.page
    console.go("workbench?view=fit")
    console.button("Learn new rules").click()
    console.button("Add a known fault").click()
    console.look("learn")
    console.button("Calibrate the rules").click()
    console.button("A recording").click()
    page.get_by_label("Recording (").set_input_files(upload("monday.csv", pump(HEALTHY_S)))
    console.button("Calibrate").click()
    expect(page.get_by_role("group", name="Old against new")).to_contain_text("flow", timeout=150_000)
    console.look("calibrated")
    console.button("Take it into my draft").click()
    expect(page.get_by_role("region", name="Changes")).to_contain_text("tolerance: 9")
    console.button("Activate…").click()
    console.confirm("Activate", comment="Fitted to Monday")
    [[_, nominal, tolerance, *_]] = grid(running, "symptoms")["rows"]
    assert "flow" in nominal and float(tolerance) < 0.3

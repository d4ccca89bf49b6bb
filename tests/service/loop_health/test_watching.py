"""Watched loops in the running service, in its console, and in a replay."""

import numpy as np
from playwright.sync_api import expect

from plcdiag.core.scans import Scans
from plcdiag.service.cli.common import open_plant
from plcdiag.service.replay.run import replay
from plcdiag.service.runtime.pipeline import Pipeline
from support.needs import wait_for
from support.pid_loops import Loop, after
from support.service import demo_folder, serving, simulated_plc
from support.workbench import activate

NAME = "TIC/1 <b>"
TABLE = {
    "columns": ["loop", "pv", "sp", "op", "op_max", "description"],
    "rows": [
        ["TIC3", "theta3", "theta3_sp", "h3", "", "Condenser"],
        [NAME, "theta1_loop", "theta1_sp", "h1", "", "Vaporiser"],
    ],
}


def health(running):
    return [
        (one["loop"], [each["kind"] for each in one["findings"]])
        for one in running.get("loop-health")["items"]
    ]


def loop_alarms(running):
    return [one for one in running.get("alarms")["items"] if one["subject"] == NAME and one["active"]]


def test_a_frozen_sensor_from_the_table_to_the_console_and_across_a_restart(tmp_path, open_console):
    with simulated_plc(speed=20) as plc:
        folder = demo_folder(tmp_path, plc, control=False, switching=False)
        with serving(folder, plc, demo=True) as running:
            console = open_console(running.url, running.token())
            console.expect_error("ERR_CONNECTION|ERR_INCOMPLETE|ERR_EMPTY")
            console.go("loop-health")
            expect(console.page.locator("main")).to_contain_text("No loop is watched yet")
            answer = activate(running, tables={"watched_loops.csv": TABLE})
            assert answer.status_code == 200, answer.text
            wait_for(lambda: running.get("diagnosis", unit=NAME, state="normal")["items"], 60, "a verdict")

            running.api.post("/api/v1/demo/faults/TT1-frozen").raise_for_status()
            (alarm,) = wait_for(lambda: loop_alarms(running), 60, "the alarm")
            assert alarm["priority"] == "high" and "has stopped changing" in alarm["message"]
            assert health(running) == [(NAME, ["frozen"]), ("TIC3", [])]
            assert running.get("diagnosis", unit=NAME)["items"][0]["faults"] == ["frozen"]
            assert running.get("loop-health", search="conden")["items"][0]["tags"]["op"] == "h3"
            (change,) = wait_for(
                lambda: running.get("loop-health/history", loop=NAME)["items"], 30, "history"
            )
            assert (change["change"], change["finding"]["kind"]) == ("began", "frozen")

            console.go("loop-health")
            expect(console.page.locator("tbody tr").first).to_contain_text("Frozen sensor")
            console.look("loop-health")
            console.page.get_by_role("link", name=NAME, exact=True).first.click()
            expect(console.page.locator("main")).to_contain_text("What to do: Put the loop in manual")
            expect(console.page.get_by_role("group", name="Findings over time")).to_contain_text("Found")
            console.look("loop-health-one")
            console.page.locator("main").get_by_role("link", name="Diagnosis").first.click()
            expect(console.page.locator("main")).to_contain_text("PV read exactly")
            console.look("loop-health-diagnosis")
            console.go("overview")
            console.look("loop-health-overview")

            assert activate(
                running, tables={"watched_loops.csv": {**TABLE, "rows": TABLE["rows"][1:]}}
            ).is_success
            assert health(running) == [(NAME, ["frozen"])]

        with serving(folder, plc, demo=True) as running:
            assert health(running) == [(NAME, ["frozen"])]
            assert loop_alarms(running)
            running.api.delete("/api/v1/demo/faults/TT1-frozen").raise_for_status()
            wait_for(lambda: not loop_alarms(running), 60, "the alarm's end")
            wait_for(lambda: len(running.get("loop-health/history", loop=NAME)["items"]) >= 2, 30, "history")


def test_a_replay_of_a_plant_with_nothing_but_loops(tmp_path):
    (tmp_path / "plant.toml").write_text('name = "mill"\n')
    (tmp_path / "tags.csv").write_text("tag,component\npv,FT1\nop,FV1\nsp,\nb,\nc,\n")
    (tmp_path / "watched_loops.csv").write_text("loop,pv,sp,op\nFIC1,pv,sp,op\nFIC2,b,,c\n")
    run = Loop(jammed=after(600), setpoint=lambda now: 50 + 5 * (now > 600)).run(1800, 5)
    plant, scans = open_plant(tmp_path), Scans.of(run.time, np.column_stack(run[1:4]))
    result = replay(plant, ["pv", "op", "sp"], [scans])
    assert [episode.verdict.components for episode in result.episodes if episode.is_alarm] == [("FV1",)]
    assert ([event.kind for event in result.events], result.left_out) == (["loop_finding"], ["FIC2"])

    wide = Scans.of(run.time, np.column_stack([*run[1:4], run.pv, run.op]))
    raised = [change for change in Pipeline(plant).process(wide).alarms if change.subject == "FIC1"]
    assert [change.message for change in raised] == [
        "FIC1: not_responding: pv does not follow the controller's output"
    ]

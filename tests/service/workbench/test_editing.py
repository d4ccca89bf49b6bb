"""One service, whose PLC is away. Each test leaves valid tables in force."""

import os
import threading

import pytest

from plcdiag.core.problems import Refused
from plcdiag.db.admin.rule_versions import RuleVersions
from plcdiag.db.errors import DatabaseUnavailable
from plcdiag.formats.tables.files import render_table
from plcdiag.service.cli.common import open_plant
from plcdiag.service.workbench import disk_watch
from support.api import error, idle_plant
from support.needs import wait_for
from support.service import edit, serving
from support.workbench import (
    API,
    activate,
    grid,
    roll_back,
    table_files,
    version,
    wait_for_files,
    with_cell,
)

ALARM = "service:rules.files"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = idle_plant(tmp_path_factory.mktemp("plant"))
    (folder / "faults.csv").write_text("fault,t0\nHOT,high\nCOLD,low\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(disk_watch, "SETTLE_S", 0.3)
        patch.setattr(disk_watch, "_LOOK_EVERY_S", 0.05)
        with serving(folder) as running:
            running.first = version(running)
            yield running


@pytest.fixture
def running(service):
    roll_back(service, version=service.first, set_aside=True).raise_for_status()
    return service


def tolerance(running, text):
    return {"symptoms": with_cell(grid(running, "symptoms"), "t0", "tolerance", text)}


def is_alarmed(running):
    return any(alarm["key"] == ALARM and alarm["active"] for alarm in running.get("alarms")["items"])


def test_an_activation_is_written_kept_audited_and_rolled_back(running):
    before, first = table_files(running.folder), version(running)
    (running.folder / "symptoms.csv").chmod(0o664)
    limits = {"columns": ["tag", "kind", "limit"], "rows": [["t1", "high", "5"]]}
    tables = {**tolerance(running, "2"), "limits": limits}
    done = activate(running, running.client("engineer"), tables=tables, comment=" Wider ").json()
    new = done["version"]
    assert new == open_plant(running.folder).version == running.verdict()["version"] != first
    assert running.get("rules/main")["symptoms"][0]["tolerance"] == 2
    assert os.name != "posix" or (running.folder / "symptoms.csv").stat().st_mode & 0o777 == 0o664
    kept = running.get(f"workbench/versions/{running.verdict()['version']}")
    assert kept["changes"] == [done["change"]] and (kept["against"], kept["in_force"]) == (first, True)
    assert done["change"]["comment"] == "Wider" and done["change"]["author"].startswith("token:")
    assert [(table["file"], table["change"]) for table in kept["diff"]] == [
        ("limits.csv", "added"),
        ("symptoms.csv", "changed"),
    ]
    assert kept["diff"][1]["rows"][0]["cells"] == [{"column": "tolerance", "before": "1", "after": "2"}]
    entry = running.get("audit", action="rules.activate")["items"][0]
    assert (entry["who"], entry["subject"]) == (done["change"]["author"], new)

    assert roll_back(running).json()["version"] == first
    assert table_files(running.folder) == before
    assert running.get("audit", action="rules.rollback")["items"][0]["subject"] == first
    assert grid(running, "limits", version=new) == limits
    page = running.get("workbench/versions", limit=1)
    assert running.get("workbench/versions", limit=1, cursor=page["next"])["items"] == [done["change"]]
    shared = RuleVersions(running.runtime.store.engine, "Idle")
    wait_for(lambda: shared.changes(version=new) and shared.files(new))


def test_only_an_engineer_changes_anything(running):
    operator = running.client("operator")
    error(activate(running, operator, tables=tolerance(running, "2")), 403)
    assert operator.get(f"{API}/tables/faults").json()["row_numbers"] == [2, 3]


def test_of_editors_who_start_from_one_version_one_wins(running):
    base, answers = version(running), {}
    drafts = {text: tolerance(running, text) for text in "234"}

    def send(text):
        answers[text] = activate(running, tables=drafts[text], base=base, comment=f"Try {text}")

    threads = [threading.Thread(target=send, args=(text,)) for text in drafts]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    [winner] = [text for text, answer in answers.items() if answer.is_success]
    for text in set(drafts) - {winner}:
        assert f"Try {winner}" in error(answers[text], 409)["message"]
    assert f"t0,0,{winner}" in (running.folder / "symptoms.csv").read_text()
    error(roll_back(running, base=base), 409)


def test_a_broken_draft_is_checked_and_never_activated(running):
    before = table_files(running.folder)
    tables = {**tolerance(running, "2"), "faults": with_cell(grid(running, "faults"), "COLD", "t0", "lwo")}
    check = running.api.post(f"{API}/check", json={"tables": tables}).json()
    [problem] = check["problems"]
    assert not check["valid"] and (problem["file"], problem["row"], problem["column"]) == (
        "faults.csv",
        3,
        "t0",
    )
    assert error(activate(running, tables=tables), 422)["problems"] == [problem]
    assert table_files(running.folder) == before and version(running) == running.first

    tables["faults"] = with_cell(tables["faults"], "COLD", "t0", "high")
    check = running.api.post(f"{API}/check", json={"tables": tables}).json()
    assert check["valid"] and "cannot be told apart" in check["problems"][0]["message"]
    assert check["losses"][0]["hidden"] == ["HOT", "COLD"]
    assert activate(running, tables=tables).json()["version"] == check["version"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("overview.svg", "not a rule table"),
        ("plant.toml", "not a rule table"),
        ("../faults", "cannot be"),
        (".plcdiag/faults", "cannot be"),
        ("", "cannot be"),
        ("fautls", "no unit uses"),
    ],
)
def test_nothing_but_a_table_in_use_can_be_written(running, name, message):
    before = table_files(running.folder)
    assert message in error(activate(running, tables={name: grid(running, "faults")}), 422)["message"]
    assert table_files(running.folder) == before


def test_a_workbook_replaces_the_csv_and_a_grid_keeps_it_a_workbook(running):
    data = render_table("faults.xlsx", ["fault", "t0", "Notes"], [["HOT", "high", "Ask Ana"]])
    query = {"base": version(running), "comment": "From Excel"}
    running.api.put(f"{API}/files/faults.xlsx", params=query, content=data).raise_for_status()
    assert running.api.get(f"{API}/files/faults").content == data
    read = running.api.post(f"{API}/read", files={"file": ("faults.xlsx", data)}).json()
    assert read["rows"] == grid(running, "faults")["rows"] == [["HOT", "high", "Ask Ana"]]
    activate(
        running, tables={"faults": with_cell(grid(running, "faults"), "HOT", "t0", "low")}
    ).raise_for_status()
    assert set(table_files(running.folder)) == {"faults.xlsx", "symptoms.csv", "tags.csv"}
    assert open_plant(running.folder).rules.units[0].faults[0].cells == {"t0": "low"}


def test_a_file_saved_on_disk_comes_into_force(running):
    stale = tolerance(running, "3")
    (running.folder / "units.csv").write_text("unit,faults\nmain,own\n")
    assert "no table 'own'" in wait_for_files(running, "broken")["problems"][0]["message"]
    (running.folder / "Own.csv").write_text("fault,t0\nWARM,high\n")
    wait_for(lambda: running.get("rules/main")["faults"][0]["fault"] == "WARM")
    change = wait_for(lambda: running.get("workbench")["change"])
    assert (change["author"], change["source"], change["previous"]) == ("disk", "disk", running.first)
    assert "disk" in error(activate(running, tables=stale, base=running.first), 409)["message"]


def test_a_table_that_fell_out_of_use_is_in_the_way_only_once_it_is_edited(running):
    own = {"columns": ["fault", "t0"], "rows": [["WARM", "high"]]}
    units = {"columns": ["unit", "faults"], "rows": [["main", "tables/pump"]]}
    activate(running, tables={"units": units, "tables/pump": own}).raise_for_status()
    roll_back(running).raise_for_status()
    tables = {"units": units, "tables/pump": with_cell(own, "WARM", "t0", "low")}
    activate(running, tables=tables).raise_for_status()
    edit(running.folder / "faults.csv", "HOT", "HOTTER")
    assert "faults.csv" in error(roll_back(running), 409)["message"]


def test_a_broken_file_is_announced_and_never_destroyed(running, caplog):
    path = running.folder / "faults.csv"
    edit(path, "COLD,low", "COLD,lwo\nNEW,>max")
    broken = path.read_bytes()
    assert "faults.csv" in error(activate(running, tables=tolerance(running, "2")), 409)["message"]
    files = wait_for_files(running, "broken")
    assert (files["changed"], files["problems"][0]["row"]) == (["faults.csv"], 3)
    wait_for(lambda: is_alarmed(running))
    assert any("not in force" in problem for problem in running.get("health")["problems"])
    assert "'lwo' is not a level" in caplog.text
    error(roll_back(running, version=running.first), 409)
    assert version(running) == running.first and path.read_bytes() == broken

    done = roll_back(running, version=running.first, set_aside=True).json()
    assert (running.folder / done["set_aside"] / "faults.csv").read_bytes() == broken
    assert open_plant(running.folder).version == running.first and done["change"] is None
    assert running.get("audit", action="rules.set_aside")["items"][0]["data"]["folder"] == done["set_aside"]
    wait_for(lambda: not is_alarmed(running))


@pytest.mark.parametrize("step", ["activate", "record"])
def test_a_step_that_fails_leaves_files_and_service_as_they_were(running, monkeypatch, step):
    def fail(*_):
        raise Refused("No answer.") if step == "activate" else DatabaseUnavailable("The disk is full.")

    before = table_files(running.folder)
    owner = running.runtime.reloader if step == "activate" else running.service.app.state.workbench.archive
    with monkeypatch.context() as patch:
        patch.setattr(owner, step, fail)
        error(activate(running, tables={**tolerance(running, "7"), "faults": None}), 409)
    assert table_files(running.folder) == before and running.verdict()["version"] == running.first

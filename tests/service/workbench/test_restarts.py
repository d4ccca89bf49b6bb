"""Kills, starts with broken tables, a database that is down, and a second node."""

import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import Refused
from plcdiag.db.admin.rule_versions import RuleVersions
from plcdiag.service.cli.common import open_plant
from plcdiag.service.cli.main import app
from plcdiag.service.config import journal
from support.api import idle_plant
from support.needs import wait_for
from support.postgres import Postgres
from support.service import edit, plcdiag, serving
from support.workbench import activate, grid, roll_back, table_files, version, with_cell

KILLED = """
import os, sys
from pathlib import Path
from plcdiag.service.config import journal

folder, steps, replace = Path(sys.argv[1]), int(sys.argv[2]), Path.replace

def dying(self, target):
    global steps
    if (steps := steps - 1) < 0:
        os._exit(9)
    return replace(self, target)

Path.replace = dying
symptoms = b"symptom,nominal,tolerance\\nt1,0,1\\n"
new = {"symptoms.csv": symptoms, "limits.csv": None, "faults.csv": b"fault,t1\\n"}
old = {name: (folder / name).read_bytes() if (folder / name).exists() else None for name in new}
with journal.tables_lock(folder), journal.replacing(folder, old, new):
    os._exit(9)
"""


@pytest.fixture
def folder(tmp_path):
    folder = idle_plant(tmp_path / "plant")
    (folder / "limits.csv").write_text("tag,kind,limit\nt0,high,5\n")
    (folder / ".plcdiag").mkdir()
    return folder


def kill(folder, steps):
    assert subprocess.run([sys.executable, "-c", KILLED, folder, str(steps)], check=False).returncode == 9


def rules(*arguments):
    result = CliRunner().invoke(app, ["rules", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def widen(running, text, **body):
    tables = {"symptoms": with_cell(grid(running, "symptoms"), "t0", "tolerance", text)}
    return activate(running, tables=tables, **body).raise_for_status().json()["version"]


@pytest.mark.parametrize("steps", range(4))
def test_a_kill_at_any_step_leaves_the_old_set(folder, steps):
    before, old = table_files(folder), open_plant(folder).version
    kill(folder, steps)
    assert (table_files(folder) != before) == (steps > 1)
    assert open_plant(folder).version == old
    assert table_files(folder) == before and len(list(folder.iterdir())) == len(before) + 2


def test_an_edit_made_after_the_kill_is_not_undone(folder):
    kill(folder, 3)
    edit(folder / "symptoms.csv", "t1,0,1", "t1,0,8")
    assert open_plant(folder).rules.units[0].symptoms[0].tolerance == 8


def test_a_save_that_comes_during_an_activation_wins(folder):
    old = table_files(folder)
    edit(folder / "symptoms.csv", "t0,0,1", "t0,0,8")
    saved = table_files(folder)
    with (
        pytest.raises(Refused, match="just been changed"),
        journal.replacing(folder, old, dict.fromkeys(sorted(old), b"x")),
    ):
        pass
    assert table_files(folder) == saved


def test_broken_tables_stop_a_start_and_the_command_goes_back(folder):
    with serving(folder) as running:
        first, second = version(running), widen(running, "2", comment="Wider")
    edit(folder / "symptoms.csv", "t0,0,2", "t0,0,wide")
    refused = plcdiag("run", folder, "--port", 0)
    assert (
        refused.returncode == 1 and "symptoms.csv, row 2" in refused.stderr and "rules diff" in refused.stderr
    )
    assert "tolerance '2' -> 'wide'" in rules("diff", folder)
    assert "tolerance '1' -> '2'" in rules("diff", folder, first, second)
    assert second in rules("rollback", folder) and open_plant(folder).version == second
    [kept] = (folder / ".plcdiag" / "set-aside").glob("*/symptoms.csv")
    assert "wide" in kept.read_text()
    assert first in rules("rollback", folder, "--comment", "Too wide")
    listed = rules("list", folder).splitlines()[1:]
    assert [line.split()[0] for line in listed] == [first, second, first] and "Too wide" in listed[0]
    with pytest.raises(Refused, match="no version"):
        rules("rollback", folder, "nothing")

    with serving(folder) as running:
        assert running.get("workbench")["change"]["source"] == "command"
        [entry] = wait_for(lambda: running.get("audit", action="rules.rollback")["items"])
        assert entry["who"].startswith("cli:")
        rules("rollback", folder)
        wait_for(lambda: version(running) == second)
        assert len(running.get("workbench/versions")["items"]) == 4
    shutil.rmtree(folder / ".plcdiag")
    assert "Too wide" in rules("list", folder)


def test_a_pair_shares_versions_also_those_made_while_the_database_was_down(tmp_path):
    one, two = (idle_plant(tmp_path / node, f'[standby]\nenabled = true\nnode = "{node}"') for node in "ab")
    with Postgres() as postgres, serving(one, database_url=(url := postgres.new_database())) as leader:
        first = version(leader)
        with postgres.down():
            second = widen(leader, "2")
            assert roll_back(leader).json()["version"] == first
            assert roll_back(leader).json()["version"] == second
        shared = RuleVersions(leader.runtime.store.engine, "Idle")
        wait_for(lambda: len(shared.changes()) == 4)
        with serving(two, database_url=url) as standby:
            wait_for(lambda: standby.get("workbench")["partners"] == {"a": second})
            wait_for(lambda: "run different rule tables" in " ".join(leader.get("health")["problems"]))
            roll_back(standby, version=second).raise_for_status()
            assert table_files(two) == table_files(one)
            wait_for(lambda: "rule tables" not in " ".join(leader.get("health")["problems"]))

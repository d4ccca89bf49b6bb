import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import InputError, Refused
from plcdiag.core.records import Closure
from plcdiag.core.scans import Scans
from plcdiag.core.verdicts import State, Verdict
from plcdiag.formats.tables.files import render_table
from plcdiag.rules.learning.learned_rules import learn as learn_unit
from plcdiag.service.cli.common import open_plant
from plcdiag.service.cli.main import app
from support.rules import ROOT
from support.stores import open_store, put


def plcdiag(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def last_episode(folder, file):
    episode = json.loads(plcdiag("replay", folder, file, "--json"))["episodes"][-1]
    return episode["faults"] or episode["state"]


def write(path, columns, means, seed=0, noise=0.1):
    values = np.random.default_rng(seed).normal(means, noise, (400, len(columns)))
    rows = [[1_767_225_600 + row, *(f"{value:.4f}" for value in cells)] for row, cells in enumerate(values)]
    path.write_bytes(render_table(path.name, ["time", *columns], rows))
    return path


@pytest.fixture
def files(tmp_path):
    columns = ["Flow rate", "dp+1", "state", "anomaly"]
    means = {"normal": [30, 2, 0, 0], "leak": [27, 2, 1, 1], "clog": [27, 4, 2, 1], "ghost": [30, 2, 3, 1]}
    return {
        name: write(tmp_path / f"{name}.csv", columns, means[name], seed) for seed, name in enumerate(means)
    }


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "new" / "plant"


def learn(folder, files, *more, faults=("leak", "clog")):
    named = [f"--fault={name}={files[name]}" for name in faults]
    return plcdiag("learn", folder, "--normal", files["normal"], "--ignore", "State", *named, *more)


def test_a_new_folder_checks_and_replays(folder, files):
    said = learn(folder, files, faults=("leak", "clog", "ghost"))
    assert "ghost: cannot be seen" in said
    assert "Left out anomaly" in said
    assert open_plant(folder).tags.names == ["Flow rate", "dp+1"]
    assert "plant is valid" in plcdiag("check", folder, "--strict")
    assert [last_episode(folder, files[name]) for name in files] == ["normal", ["leak"], ["clog"], "normal"]


def test_health_alone(folder, files):
    learn(folder, files, faults=())
    assert [last_episode(folder, files[name]) for name in ("normal", "leak")] == ["normal", "unknown"]


def test_only_the_chosen_tags(folder, files):
    assert "cannot be separated" in learn(folder, files, "--tag", "flow_rate")
    assert open_plant(folder).rules.units[0].tags == ("Flow rate",)


def test_a_misspelt_label_is_refused_and_nothing_is_written(folder, files):
    with pytest.raises(InputError, match="Did you mean 'state'"):
        plcdiag("learn", folder, "--normal", files["normal"], "--ignore", "stat")
    assert not folder.exists()


def test_a_fault_recording_must_have_the_tags(folder, files):
    write(files["leak"], ["Flow rate"], [27])
    with pytest.raises(InputError, match="no column for dp"):
        learn(folder, files)


def test_an_engineers_tables_are_kept(folder, files):
    learn(folder, files, faults=())
    learn(folder, files)
    edited = (folder / "faults.csv").read_text().replace("medium,,", "critical,,Shut V1", 1)
    (folder / "faults.csv").write_text(edited)
    with pytest.raises(Refused, match=r"already has faults\.csv"):
        learn(folder, files)
    assert (folder / "faults.csv").read_text() == edited
    assert "before-learn" in learn(folder, files, "--replace", faults=("leak",))
    assert (folder / "before-learn" / "2" / "faults.csv").read_text() == edited
    [row] = open_plant(folder).rules.units[0].faults
    assert (row.fault, row.priority, row.action) == ("leak", "critical", "Shut V1")


def test_other_units_stay_and_what_goes_is_said(folder, files):
    learn(folder, files)
    for name in ("symptoms", "faults"):
        (folder / f"{name}2.csv").write_bytes((folder / f"{name}.csv").read_bytes())
    (folder / "units.csv").write_text(
        "unit,symptoms,faults,running\nmain,,,{dp+1} > 1\ntwin,,,\nown,symptoms2,faults2,\n"
    )
    (folder / "symptoms.csv").write_text('"broken')
    said = learn(folder, files, "--replace", faults=("leak",))
    assert "No longer in the tables: the fault clog and the unit twin." in said
    assert [(u.name, bool(u.running)) for u in open_plant(folder).rules.units] == [
        ("main", True),
        ("own", False),
    ]


def test_a_table_saved_while_learning_is_not_overwritten(folder, files, monkeypatch):
    def save_and_learn(*arguments):
        (folder / "faults.csv").write_text("mine")
        return learn_unit(*arguments)

    plcdiag("init", folder, "--template", "blank")
    before = (folder / "symptoms.csv").read_bytes()
    monkeypatch.setattr("plcdiag.service.learning.job.learn", save_and_learn)
    with pytest.raises(Refused, match=r"faults\.csv has just been changed"):
        learn(folder, files, faults=())
    assert ((folder / "faults.csv").read_text(), (folder / "symptoms.csv").read_bytes()) == ("mine", before)


def test_bad_healthy_samples_do_not_blind_the_tables(folder, files):
    header, *rows = (line.split(",") for line in files["normal"].read_text().splitlines())
    rows[100][1] = "-9999"
    for row in rows[300:]:
        row[2] = "NaN"
    files["normal"].write_bytes(render_table("normal.csv", header, rows))
    said = learn(folder, files, faults=())
    assert "Flow rate: left out 1 sample far from the rest, such as -9999" in said
    assert "no data in 25% of rows" in said
    assert last_episode(folder, files["leak"]) == "unknown"


def test_addresses_are_untouched_and_unwired_columns_unused(folder, files):
    plcdiag("init", folder, "--template", "blank")
    settings = 'name = "Mine"\n[devices.plc]\nprotocol = "modbus-tcp"\nhost = "127.0.0.1"\n'
    tags = "tag;device;address\nflow_rate;plc;holding:4\n"
    (folder / "plant.toml").write_text(settings)
    (folder / "tags.csv").write_text(tags)
    assert "Left out dp+1" in learn(folder, files, faults=("leak",))
    assert ((folder / "plant.toml").read_text(), (folder / "tags.csv").read_text()) == (settings, tags)
    assert last_episode(folder, files["leak"]) == ["leak"]


def test_a_workbook_stays_a_workbook(folder, files):
    folder.mkdir(parents=True)
    (folder / "symptoms.xlsx").write_bytes(render_table("symptoms.xlsx", ["symptom", "source"], []))
    learn(folder, files)
    assert open_plant(folder).rules.units[0].symptoms_file == "symptoms.xlsx"


def test_the_pump_rig_example(tmp_path):
    example, columns = ROOT / "examples" / "pump-rig", ["Accelerometer1RMS", "Current", "Volume Flow RateRMS"]
    plcdiag("check", example, "--strict")
    for flow, verdict in ((32.2, "normal"), (29, ["valve-closed"])):
        file = write(tmp_path / "rig.csv", columns, [0.027, 1, flow], noise=[0.0003, 0.3, 0.4])
        assert last_episode(example, file) == verdict


def test_a_column_that_gives_the_label_away_is_left_out_whatever_its_name(folder, tmp_path):
    columns, noise = ["flow", "Spalte 7"], [0.1, 0]
    normal, leak = (write(tmp_path / f"{n}.csv", columns, [30 - 3 * n, n], n, noise) for n in (0, 1))
    command = ["learn", folder, "--normal", normal, f"--fault=leak={leak}"]
    assert "Left out Spalte 7: it tells the recordings of faults from the healthy" in plcdiag(*command)
    assert open_plant(folder).rules.units[0].tags == ("flow",)
    plcdiag(*command, "--response", "spalte 7")
    assert "Spalte 7" in open_plant(folder).rules.units[0].tags


def test_a_draft_changes_nothing_in_force_and_can_be_backtested(folder, files):
    with pytest.raises(Refused, match="holds no plant yet"):
        learn(folder, files, "--draft")
    learn(folder, files, faults=())
    (folder / "faults.csv").write_text("fault,Flow rate\nmine,high\n")
    before = {file: file.read_bytes() for file in folder.glob("*.*") if file.is_file()}
    assert "drafts/learned." in learn(folder, files, "--draft")
    assert "drafts/learned-2." in learn(folder, files, "--draft")
    assert {file: file.read_bytes() for file in before} == before
    found = json.loads(
        plcdiag("replay", folder, files["leak"], "--json", "--draft", folder / "drafts/learned")
    )
    assert (found["episodes"][-1]["state"], found["draft"]["episodes"][-1]["faults"]) == ("unknown", ["leak"])


def test_a_file_given_under_two_names_shows_both_faults(folder, tmp_path):
    means = {"normal": [30, 2], "leak": [27, 2], "clog": [30, 4], "both": [27, 4]}
    files = {
        name: write(tmp_path / f"{name}.csv", ["flow", "dp"], at, len(name)) for name, at in means.items()
    }
    singles = [f"--fault={name}={files[name]}" for name in ("leak", "clog")]
    for both in (["leak+clog"], ["leak", "clog"]):
        said = plcdiag(
            "learn",
            folder,
            "--normal",
            files["normal"],
            *singles,
            *(f"--fault={n}={files['both']}" for n in both),
        )
        assert "clog + leak: named in" in said
        assert sorted(last_episode(folder, files["both"])) == ["clog", "leak"]
    assert last_episode(folder, files["leak"]) == ["leak"]


def test_closed_episodes_teach_their_causes(folder, files):
    learn(folder, files, faults=())
    plant, random = open_plant(folder), np.random.default_rng(0)
    store = open_store(plant.database_url(), folder / ".plcdiag", plant.tags.names, plant.name)
    records = []
    for number, (means, cause) in enumerate((([27, 2], "Leak"), ([27, 4], ""), ([30, 2], "false alarm"))):
        start = 1_767_225_600.0 + 600 * number
        put(store, Scans.of(start + np.arange(300), random.normal(means, 0.1, (300, 2))))
        records += [
            Verdict("main", State.UNKNOWN, start + 20, onset=start, id=str(number)),
            Verdict("main", State.NORMAL, start + 300),
            Closure(start + 400, str(number), "confirmed", "ana", cause),
        ]
    store.commit(records)
    assert store.flush(60)
    store.close()
    said = learn(folder, files, "--closures", faults=())
    assert "Learned from 2 closed episodes.\nLeft out 1 closed episode: no single cause" in said
    assert [last_episode(folder, files[name]) for name in ("normal", "leak")] == ["normal", ["Leak"]]


@pytest.mark.parametrize(
    ("option", "error"),
    [
        (["--condition", "flw rate"], "Did you mean 'Flow rate'"),
        (["--set-point", "dp+1=nothing"], "--set-point names 'nothing'"),
        (["--running", "{dp+1} >"], "ends too soon"),
        (["--running", "{dp+1} > 50"], "never runs"),
        (["--condition", "dp+1", "--response", "dp+1"], "contradict"),
        (["--condition", "dp+1", "--condition", "Flow rate"], "nothing is left to watch"),
    ],
)
def test_a_wrong_correction_is_refused(folder, files, option, error):
    with pytest.raises((InputError, Refused), match=error):
        learn(folder, files, *option, faults=())
    assert not folder.exists()


def test_the_report_draws_each_law_and_says_what_cannot_be_seen(folder, tmp_path):
    time, hostile = np.arange(1500), "<b>power"
    noise = np.random.default_rng(0).normal(0, 0.1, (3, len(time)))
    load = 50 + 20 * np.sin(time / 60) + noise[0]
    rows = zip(
        1_767_225_600 + time, load, 2 * load + noise[1], 50 + 40 * np.sin(time / 37) + noise[2], strict=True
    )
    file = tmp_path / "normal.csv"
    file.write_bytes(
        render_table(file.name, ["time", "load", hostile, "level"], [list(map(str, r)) for r in rows])
    )
    said = plcdiag("learn", folder, "--normal", file, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "level is all but unwatched" in said and "level is all but unwatched" in page
    assert "power is all but" not in said
    assert page.count("<figure>") == 2 and hostile not in page
    assert re.search(r"&lt;b&gt;power = [\d.]+ \+ [\d.]+ \* \(load - 50\) ± 1", page)


def test_it_says_that_a_long_window_takes_time_to_fill(folder, tmp_path):
    file = write(tmp_path / "normal.csv", ["flow", "dp"], [30, 2])
    assert "to fill" not in plcdiag("learn", folder, "--normal", file)
    rows = np.column_stack([1_767_225_600 + 60 * np.arange(400), np.random.default_rng(0).normal(30, 1, 400)])
    np.savetxt(file, rows, "%.3f", ",", header="time,flow", comments="")
    assert "its windows take up to" in plcdiag("learn", tmp_path / "slow", "--normal", file, "--window", 600)

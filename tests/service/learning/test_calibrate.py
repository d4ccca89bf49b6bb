"""`plcdiag calibrate`, on a small heater and on the geothermal template at another site."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import InputError
from plcdiag.rules.learning.calibration_series import Thinned
from plcdiag.rules.learning.fitting import fit_law
from plcdiag.service.cli.main import app
from plcdiag.sim.record import record
from plcdiag.sim.sites import SITES

NINE = 1_770_973_200
SYMPTOMS = (
    "# The heater\n"
    "symptom;source;kind;nominal;tolerance;max;window_s;follows;calibrate;optional\n"
    "outlet;t_out;level;20 + 0.1 * load + 2 * assume(boost, 0);0,1;26;60;load|t_in;;\n"
    "still;t_in;frozen;;;;30;;;\n"
    "shake;vibration;level;1;0,5;;60;;;yes\n"
    "busy;load;level;0;50;;10;;no;\n"
)
HEATER = {
    "plant.toml": 'name = "Heater"',
    "tags.csv": "tag\nt_out\nt_in\nload\nboost\nvibration",
    "symptoms.csv": SYMPTOMS,
    "faults.csv": "fault,outlet\nscaled,low",
    "decisive.csv": "component,when,wait_s\nT_in,still is frozen,5\npump,shake is high,5\n,busy is high,60",
}


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def write(file, **columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(file, rows, fmt="%.3f", delimiter=",", header=",".join(columns), comments="")
    return file


def heater(file, seed, scale_from=None):
    """The outlet follows the load with a lag of 60 s. The inlet is read in coarse steps."""
    random, time = np.random.default_rng(seed), np.arange(0, 6 * 3600, 5.0)
    load = np.repeat(np.resize([20, 60, 10, 45, 30], 36) + random.uniform(0, 4, 36), 120)
    t_in = np.round(10 + 3 * np.sin(time / 900 + seed), 1)
    lagged, value = np.empty_like(load), load[0]
    for row, target in enumerate(load):
        lagged[row] = value = value + (target - value) * (1 - np.exp(-5 / 60))
    t_out = 5 + t_in + 0.5 * lagged + random.normal(0, 0.2, len(time)) - 2 * (time >= (scale_from or np.inf))
    return write(file, time=NINE + time, t_out=t_out, t_in=t_in, load=load)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "plant").mkdir()
    for name, text in HEATER.items():
        (folder / name).write_text(text)
    return folder


def announced(folder, file):
    found = json.loads(run("replay", folder, file, "--json"))
    said = [one["faults"] or "unknown" for one in found["episodes"] if one["state"] in ("fault", "unknown")]
    return said + [event["component"] for event in found["events"] if event["kind"] == "sensor_failed"]


def test_a_table_that_is_right_in_kind_gets_its_numbers_from_healthy_running(folder, tmp_path):
    fresh = heater(tmp_path / "fresh.csv", 2)
    assert announced(folder, fresh)
    found = json.loads(run("calibrate", folder, "--normal", heater(tmp_path / "healthy.csv", 1), "--json"))
    new = {(one["subject"], one["column"]): one["new"] for one in found["changes"]}
    nominal = new["outlet", "nominal"]
    assert (
        "0.5 * (lag(load, 60)" in nominal and "t_in" in nominal and nominal.endswith("+ 2 * assume(boost, 0)")
    )
    assert 0.1 < float(new["outlet", "tolerance"]) < 0.6
    assert float(new["still", "window_s"]) > 200 and float(new["", "wait_s"]) >= 1200
    assert not any(subject in ("busy", "shake") for subject, _ in new)
    assert found["not_fitted"] == ["shake: the recordings lack vibration."]
    assert found["holds_for"][0].startswith("load from 1") and found["still_announced"] == []
    assert announced(folder, fresh) == []
    assert announced(folder, heater(tmp_path / "scaled.csv", 3, scale_from=20_000)) == [["scaled"]]
    text = (folder / "symptoms.csv").read_text()
    assert text.startswith("# The heater\nsymptom;") and "busy;load;level;0;50;;10;;no;" in text
    assert (folder / "faults.csv").read_text() == HEATER["faults.csv"]


def test_it_shows_old_against_new_keeps_a_version_and_can_be_undone(folder, tmp_path):
    healthy = heater(tmp_path / "healthy.csv", 1)
    shown = run("calibrate", folder, "--normal", healthy, "--dry-run")
    assert "was 20 + 0.1 * load" in shown and "Nothing was written" in shown
    assert (folder / "symptoms.csv").read_text() == SYMPTOMS
    run("calibrate", folder, "--normal", healthy)
    assert "Calibrated on healthy.csv" in run("rules", "list", folder)
    assert "No cell needs to change" in run("calibrate", folder, "--normal", healthy)
    run("rules", "rollback", folder)
    assert (folder / "symptoms.csv").read_text() == SYMPTOMS


def test_a_recording_too_short_for_a_band_changes_none(folder, tmp_path):
    time = np.arange(100.0)
    short = write(tmp_path / "short.csv", time=NINE + time, t_out=30 + 0 * time, t_in=time, load=0 * time)
    found = json.loads(run("calibrate", folder, "--normal", short, "--json"))
    assert found["changes"] == [] and any(
        note.startswith("outlet and still: the recordings hold under") for note in found["not_fitted"]
    )


def test_a_recording_of_another_plant_is_refused(folder, tmp_path):
    other = write(tmp_path / "other.csv", time=NINE + np.arange(100.0), speed=np.arange(100.0) % 7)
    with pytest.raises(InputError, match="no column for"):
        run("calibrate", folder, "--normal", other)


def test_the_template_at_another_site_with_an_offset_between_its_sensors(tmp_path):
    def recorded(name, duration_s, seed, *script):
        script = [(0, lambda plant: plant.jump("TT1r", 0.55)), *script]
        tags, scans = record(duration_s, seed=seed, period_s=1, moving=True, script=script, **SITES["heavy"])
        columns = dict(zip(tags.names[:17], scans.values[60:].T, strict=False))
        return write(tmp_path / name, time=scans.time[60:], **columns)

    run("init", folder := tmp_path / "plant")
    faults = (folder / "faults.csv").read_bytes()
    found = json.loads(run("calibrate", folder, "--normal", recorded("a.csv", 4 * 3600, 1), "--json"))
    switching = {
        one["column"]: float(one["new"]) for one in found["changes"] if one["file"] == "switching.csv"
    }
    assert switching["disagree"] > 1 and switching["witness_nominal"] < 60
    assert (folder / "faults.csv").read_bytes() == faults
    stuck = recorded("b.csv", 5400, 2, (5000, lambda plant: plant.inject("RB3-FON")))
    [[fault]] = announced(folder, stuck)
    assert fault.startswith("RB3")


def test_thinning_keeps_the_extremes_within_a_bounded_size():
    thinned, rows = Thinned(np.fmax), np.random.default_rng(0).normal(size=(100_001, 2))
    for block in np.array_split(rows, 37):
        thinned.add(block)
    assert len(thinned.rows()) < 17_000 and (thinned.rows().max(axis=0) == rows.max(axis=0)).all()


def test_conditions_that_repeat_each_other_give_one_term():
    random = np.random.default_rng(0)
    load = random.normal(size=500)
    conditions = {"a": {"a": load}, "b": {"b": 2 * load}}
    law = fit_law(load + random.normal(0, 0.1, 500), conditions, most_terms=2, worth=np.inf)
    assert law.conditions == ("a",)


def test_a_still_recording_leaves_a_formula_that_fits_as_it_is(tmp_path):
    tags, scans = record(2400)
    still = write(
        tmp_path / "still.csv", time=scans.time, **dict(zip(tags.names, scans.values.T, strict=True))
    )
    run("init", tmp_path / "plant")
    found = json.loads(run("calibrate", tmp_path / "plant", "--normal", still, "--json"))
    assert [one for one in found["changes"] if one["file"] == "symptoms.csv"] == []

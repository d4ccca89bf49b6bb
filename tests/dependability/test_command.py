import json
import re
from dataclasses import replace

import pytest
from pytest import approx
from typer.testing import CliRunner

from plcdiag.core.problems import InputError, Refused
from plcdiag.core.records import Closure
from plcdiag.core.verdicts import State, Verdict
from plcdiag.service.cli.common import open_plant
from plcdiag.service.cli.main import app
from plcdiag.service.config.templates import Template, write_template
from plcdiag.service.dependability import history
from plcdiag.service.dependability.components import Components
from plcdiag.service.review import review
from support.dependability import EXAMPLES, example
from support.service import edit, plcdiag
from support.stores import T0, open_store, put, ramp


def run(*arguments):
    result = CliRunner().invoke(app, ["dependability", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


@pytest.fixture
def folder(tmp_path):
    write_template(tmp_path, Template.GEOTHERMAL)
    return tmp_path


@pytest.fixture
def with_history(folder):
    """In an hour RB1 is diagnosed six times, for 100 s in every 600 s, and the last time wrongly."""
    store = open_store(open_plant(folder).database_url(), folder / ".plcdiag")
    put(store, ramp(0, 3601, 2))
    records = [Verdict("main", State.NORMAL, T0)]
    for number in range(6):
        onset = T0 + 600 * number + 400
        fault = Verdict("main", State.FAULT, onset + 30, ("RB1-FC",), ("RB1",), onset=onset, id=str(number))
        records += [fault, Verdict("main", State.NORMAL, onset + 100)]
    store.commit([*records, Closure(T0 + 3600, "5", "wrong", "ana", "A hand valve")])
    assert store.flush(60)
    store.close()
    return folder


def test_the_command_prints_json_or_a_cause(tmp_path):
    done = plcdiag("dependability", EXAMPLES / "theta1-loop.toml", "--json")
    assert round(json.loads(done.stdout)["availability"], 6) == 0.958766
    (tmp_path / "m.toml").write_text(example("sensor").replace("0.000077", "-0.000077"), encoding="utf-8")
    refused = plcdiag("dependability", tmp_path / "m.toml")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert re.search("m.toml, line .*cannot be negative", refused.stderr)


def test_two_models_are_compared_with_plots_and_names_stay_text(tmp_path):
    other, report = tmp_path / "other.toml", tmp_path / "report.html"
    other.write_text(example("theta1-loop-redundant").replace("θ1 loop,", "<script>"), encoding="utf-8")
    printed = run(EXAMPLES / "theta1-loop.toml", "--compare", other, "--report", report)
    assert "0.958766  0.972941" in printed
    assert "+1.42 points" in printed
    html = report.read_text(encoding="utf-8")
    assert (html.count("<svg"), html.count("stroke-dasharray"), html.count("<script")) == (3, 3, 0)
    both = run(EXAMPLES / "theta1-loop.toml", "--compare", other, "--json", "--hours", 100)
    assert both["gain"]["availability"] == approx(both["other"]["availability"] - both["availability"])
    assert both["other"]["curves"]["time_h"][-1] == 100


def test_every_example_is_printed():
    assert "16 branches" in "".join(run(path) for path in EXAMPLES.glob("*.toml"))


def test_what_if_a_part_has_failed(folder):
    present = run(folder / "dependability/theta1.toml", "--failed", "TT1", "--json")["present"]
    assert (present["state"], present["single_points"]) == ("degraded", ["RB1", "TT1r"])
    with pytest.raises(InputError, match="Did you mean 'TT1'"):
        run(folder / "dependability/theta1.toml", "--failed", "tt1")
    with pytest.raises(Refused, match="no history yet"):
        run(folder)
    assert not (folder / "plcdiag.db").exists()


def test_it_says_why_no_history_was_used(folder):
    model = folder / "loose.toml"
    model.write_text('top = "rb1"\nparts.rb1 = { mtbf_h = 99, mean_downtime_h = 1, from_history = true }')
    for options, hint in (([], "Add --plant"), (["--plant", str(folder)], "Did you mean 'RB1'")):
        said = CliRunner().invoke(app, ["dependability", str(model), *options]).stderr
        assert hint in " ".join(said.split())


def test_rates_come_from_the_plants_database(with_history):
    first = run(with_history, "--json")["items"][0]
    assert (first["component"], first["failures"], first["wrong"], first["evidence"]) == (
        "RB1",
        5,
        1,
        "enough",
    )
    assert (first["up_h"] * 3600, first["down_h"] * 3600) == approx((3000, 500), abs=3)
    assert re.search(r"TT1 .* over [\d.]+ .* too little", run(with_history))
    parts = {
        part["name"]: part for part in run(with_history / "dependability/theta1.toml", "--json")["parts"]
    }
    assert (parts["RB1"]["source"], parts["RB1"]["failure_rate"], parts["RB1"]["repair_rate"]) == (
        "history",
        6,
        36,
    )
    assert parts["TT1"]["source"] == "typed_for_now"


def test_time_whose_records_are_gone_or_unread_is_not_counted(with_history, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(history, "MOST_RECORDS", 5)
        assert run(with_history, "--json")["start"].startswith("2025-01-01T00:38:20")
    with (with_history / "plant.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n[history]\nevent_days = {1 / 48}\n")
    first = run(with_history, "--json")["items"][0]
    assert (first["failures"], first["up_h"] * 3600) == (2, approx(1500, abs=3))


def test_check_reads_the_plants_models(folder):
    def findings():
        return [str(one) for one in review(open_plant(folder)) if one.file.startswith("dependability")]

    assert findings() == []
    edit(folder / "dependability/theta1.toml", "TT1r", "TT1rr")
    edit(folder / "dependability/theta3.toml", '"RB3", "TT3"', '"RB3", "loop"')
    unwatched, cycle = findings()
    assert re.match(
        "dependability/theta1.toml, line 10, .*warning: nothing watches 'TT1rr'. Did you mean", unwatched
    )
    assert re.match("dependability/theta3.toml, line 11, .*cycle", cycle)


def test_units_that_share_a_table_do_not_share_components(folder):
    (folder / "units.csv").write_text("unit,symptoms,faults\neast,symptoms,faults\nwest,symptoms,faults\n")
    components = Components(open_plant(folder))
    assert components.watches["east.RB1"].units == {"east"}
    fault = Verdict("west", State.FAULT, 0, ("RB1-FC",), ("RB1",))
    assert components.qualified(fault).components == ("west.RB1",)
    assert components.qualified(replace(fault, components=())).components == ("west.RB1-FC",)

"""`plcdiag add`: binding roles, what it writes and refuses, and a plant's own types."""

import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import InputError, Refused
from plcdiag.formats.tables.files import render_table
from plcdiag.service.cli.common import open_plant
from plcdiag.service.cli.main import app
from plcdiag.service.config.templates import Template, write_template

TAGS = """tag,unit,component
start,,
runs,,K1
FT-101,m3/h,
Supply air,°F,
Mixed air,deg F,
outside,°C,
valve,%,
=P1+run,,
"""
PUMP = ("pump", "P1", "command=start", "feedback=runs")


def plcdiag(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def tables(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.csv")}


def sources(folder, unit):
    return {one.name: one.source.text for one in open_plant(folder).rules.unit(unit).symptoms}


@pytest.fixture
def folder(tmp_path):
    write_template(tmp_path, Template.BLANK)
    (tmp_path / "tags.csv").write_text(TAGS, "utf-8")
    return tmp_path


def test_types_and_roles_are_listed_with_or_without_a_folder(folder):
    assert "pump or fan" in plcdiag("add") == plcdiag("add", folder)
    assert "Needed with flow" in plcdiag("add", "fan") == plcdiag("add", folder, "Pump")
    assert "hot_in=TAG" in plcdiag("add", "--list")


def test_it_writes_commented_tables_over_the_plants_own_tags_and_says_what_they_can_name(folder):
    said = plcdiag("add", folder, *PUMP, "flow=ft-101", "rated-flow=12,5")
    assert "P1 is told to run and does not" in said and "Assumed start_s=20" in said
    assert "It cannot name tripped" in said
    assert sources(folder, "P1")["no_flow"] == "max(10 - 100 * ({FT-101} / 12.5), 0)"
    assert ("feedback-fault", "K1") in open_plant(folder).rules.unit("P1").named_faults
    assert "# One signal alone may be lying" in (folder / "equipment/P1/decisive.csv").read_text()
    assert "is valid" in plcdiag("check", folder, "--strict")


def test_a_role_takes_arithmetic_and_odd_tag_names_and_the_tags_units_give_the_scales(folder):
    plcdiag("add", folder, "fan", "Fan 1/2", "command==P1+run", "feedback=not runs")
    assert sources(folder, "Fan 1/2")["run_feedback"] == "not runs"
    roles = ("supply=Supply air", "mixed=Mixed air", "heating=valve", "running=runs")
    said = plcdiag("add", folder, "ahu", "AHU1", *roles)
    assert "Assumed full=100" in said and "Assumed kelvin=1.8" in said
    with pytest.raises(InputError, match="units that call for different values"):
        plcdiag("add", folder, "ahu", "AHU2", *roles, "outdoor=outside")


def test_the_plants_other_units_stay_and_so_does_the_layout_of_its_table(tmp_path):
    write_template(tmp_path, Template.GEOTHERMAL)
    (tmp_path / "units.csv").write_bytes(b"# Ours\r\nUnit;confirm_s\r\nmain;12,5\r\n")
    before = open_plant(tmp_path).rules.unit("main")
    plcdiag("add", tmp_path, "motor-valve", "V1", "command=u1", "position=h1", "full=1")
    rules = open_plant(tmp_path).rules
    assert [unit.name for unit in rules.units] == ["main", "V1"] and rules.units[0].has_rules_of(before)
    assert (tmp_path / "units.csv").read_bytes().startswith(b"# Ours\r\nUnit;confirm_s;")
    plcdiag("rules", "rollback", tmp_path)
    assert [unit.name for unit in open_plant(tmp_path).rules.units] == ["main"]


def test_it_can_be_tried_replaced_and_given_new_tags(folder):
    before = tables(folder)
    assert "Would add P1" in plcdiag("add", folder, *PUMP, "--dry-run")
    assert tables(folder) == before
    plcdiag("add", folder, *PUMP)
    with pytest.raises(InputError, match="--replace"):
        plcdiag("add", folder, *PUMP)
    plcdiag("add", folder, *PUMP, "tripped=P1 trip", "--replace", "--new-tags")
    assert sources(folder, "P1")["trip"] == "{P1 trip}"
    assert [path.name for path in (folder / "equipment").iterdir()] == ["P1"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("pmup P1 command=start", "Did you mean 'pump'"),
        ("valve V1 command=start", "control-valve, motor-valve, on-off-valve"),
        ("pump command=start", "Give a name before the roles"),
        ("pump ../P1 command=start", "cannot be a name"),
        ("pump main command=start feedback=runs", "already has a unit"),
        ("pump P1 feedback=runs", "role 'command': this is needed"),
        ("pump P1 command=start", "nothing can be diagnosed with these roles alone"),
        ("pump P1 command=start feedbak=runs", "Did you mean 'feedback'"),
        ("pump P1 command=strat", "'strat' is not a tag. Did you mean 'start'"),
        ("pump P1 command=start command=runs", "given twice"),
        ("pump P1 command", "not a role with its tag"),
        ("pump P1 command=1", "must be a tag"),
        ("pump P1 command=start flow=FT-101", "role 'rated_flow': this is needed with flow"),
        ("pump P1 command=start flow=FT-101 rated_flow=big", "'big' is not a number"),
        ("pump P1 command=start flow=FT-101 rated_flow=0", "role 'rated_flow': 0 is too small"),
        ("pump P1 command=start feedback=runs start_s=-5", "role 'start_s': -5 is too small"),
        ("transmitter T1 value=outside low=50 high=10", "role 'high': 10 is too small"),
        ("ahu A supply=outside running=runs", "role 'full': this is needed"),
    ],
)
def test_a_wrong_command_is_refused_with_its_cause_and_changes_nothing(folder, arguments, cause):
    before = tables(folder)
    with pytest.raises((InputError, Refused)) as refusal:
        plcdiag("add", folder, *arguments.split())
    assert cause in str(refusal.value)
    assert tables(folder) == before


@pytest.fixture
def own_type(folder):
    own = folder / "library" / "filter"
    own.mkdir(parents=True)
    roles = [["drop", "", "yes", ""], ["flow", "", "", ""], ["limit", "number", "", "0.8"]]
    (own / "roles.xlsx").write_bytes(
        render_table("roles.xlsx", ["role", "kind", "required", "default"], roles)
    )
    (own / "symptoms.csv").write_text(
        "symptom;source;nominal;tolerance\n# Clean, it drops little\ndrop;;0;limit\n"
        "flow;;10;2,5\nboth;drop * flow;0;100\nagain;both + 1;0;100\n"
    )
    (own / "faults.csv").write_text(
        "fault,component,drop,flow,action\nblocked,$name,high,low|absent,Change $name\ntorn,$name,ok,high,\n"
    )
    return own


def test_a_plants_own_type_may_have_a_fault_table_and_roles_that_are_left_out(folder, own_type):
    assert "filter (this plant's own)" in plcdiag("add", folder)
    plcdiag("add", folder, "filter", "F1", "drop=valve")
    plcdiag("add", folder, "filter", "F2", "drop=valve", "flow=FT-101", "limit=2")
    first, second = open_plant(folder).rules.units
    assert [(row.fault, row.action, dict(row.cells)) for row in first.faults] == [
        ("blocked", "Change F1", {"drop": "high"})
    ]
    assert [row.fault for row in second.faults] == ["blocked", "torn"]
    assert [one.tolerance for one in second.symptoms[:2]] == [2, 2.5]
    assert second.symptoms[3].source.text == "(valve * {FT-101}) + 1"


def test_a_mistake_in_a_plants_own_type_is_told_at_its_own_file_and_row(folder, own_type):
    symptoms = own_type / "symptoms.csv"
    symptoms.write_text(symptoms.read_text().replace("drop * flow", "drop * flwo"))
    with pytest.raises(InputError, match=r"library/filter/symptoms\.csv, row 5, column 'source': 'flwo'"):
        plcdiag("add", folder, "filter", "F1", "drop=valve")
    (own_type / "roles.xlsx").unlink()
    said = plcdiag("add", folder)
    assert "pump or fan" in said and "library/filter/roles.csv: this file is missing" in said

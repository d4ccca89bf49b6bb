import pytest

from plcdiag.core.problems import InputError, Refused
from plcdiag.formats.tables.files import parse_table, render_table
from plcdiag.service.cli.common import open_plant
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.templates import Template, write_template
from plcdiag.service.review import review
from support.service import edit, plcdiag


@pytest.fixture
def folder(tmp_path):
    write_template(tmp_path, Template.GEOTHERMAL)
    return tmp_path


def problems_in(folder):
    with pytest.raises(InputError) as refusal:
        open_plant(folder)
    return [problem for problem in refusal.value.problems if problem.severity == "error"]


@pytest.mark.parametrize("template", list(Template))
def test_a_new_folder_is_valid_and_writes_nothing(tmp_path, template):
    assert plcdiag("init", tmp_path / "plant", "--template", template).returncode == 0
    checked = plcdiag("check", tmp_path / "plant")
    assert checked.returncode == 0, checked.stderr
    assert "It writes nothing to a PLC." in checked.stdout


def test_init_replaces_nothing(folder):
    (folder / "faults.csv").write_text("mine")
    with pytest.raises(Refused, match="already holds"):
        write_template(folder, Template.GEOTHERMAL)
    assert (folder / "faults.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("file", "old", "new", "column", "remedy"),
    [
        ("plant.toml", "port = 5020", "port = 99999", "devices.plc.port", "65535"),
        ("plant.toml", "port = 5020", 'port = "many"', "devices.plc.port", "integer"),
        ("plant.toml", "period_s = 0.5", "perod_s = 0.5", "devices.plc.perod_s", "period_s"),
        ("plant.toml", '"modbus-tcp"', '"profibus"', "devices.plc.protocol", "modbus-tcp"),
        ("plant.toml", "unit = 1", "unit = ", None, "quotes"),
        ("plant.toml", 'input = "theta3_loop"', 'input = "theta3_lop"', "loops.theta3.input", "theta3_loop"),
        (
            "plant.toml",
            'name = "Oradea"',
            'database.url = "postgresql://a:hunter2@b/c"\nname = "O"',
            "database.url",
            "env",
        ),
        ("tags.csv", "theta4,plc", "theta4,pcl", "device", "plc"),
        ("tags.csv", "holding:18", "holdin:18", "address", "holding"),
        ("tags.csv", "holding:18,float32", "holding:18,flaot", "type", "float32"),
        ("tags.csv", "holding:18,float32,ABCD,1", "holding:18,float32,ABCD,one", "scale", "number"),
        ("tags.csv", "h3,plc,holding:22", "h3,plc,", "address", "address"),
        ("symptoms.csv", ",0.7,,70.7", ",12,,70.7", "max", "74.6"),
        ("symptoms.csv", "u3,u3,duty", "u3,u33,duty", "source", "u3"),
        ("faults.csv", "RB3-FOC,RB3,high", "RB3-FOC,RB3,hgih", "theta_ac", "high"),
    ],
)
def test_one_mistake_is_reported_once_with_its_place_and_remedy(folder, file, old, new, column, remedy):
    text = (folder / file).read_text(encoding="utf-8-sig")
    edit(folder / file, old, new)
    [problem] = problems_in(folder)
    assert (problem.file, problem.row, problem.column) == (
        file,
        text[: text.index(old)].count("\n") + 1,
        column,
    )
    assert remedy in problem.remedy
    assert "hunter2" not in str(problem)


def test_check_lists_the_problems_of_every_file_without_a_traceback(folder):
    edit(folder / "plant.toml", "port = 5020", "port = -1")
    edit(folder / "tags.csv", "h3,plc,holding:22,float32,ABCD,1", "h3,plc,holding:22,float32,ABCD,x")
    edit(folder / "symptoms.csv", "u3,u3,duty", "u3,u3,dooty")
    checked = plcdiag("check", folder)
    assert checked.returncode == 1
    assert {line.split(",")[0] for line in checked.stderr.splitlines()} >= {
        "plant.toml",
        "tags.csv",
        "symptoms.csv",
    }


@pytest.mark.parametrize("missing", ["plant.toml", "tags.csv"])
def test_a_missing_file_is_named(folder, missing):
    (folder / missing).unlink()
    assert [problem.file for problem in problems_in(folder)] == [missing]


@pytest.mark.parametrize(
    ("name", "remedy"), [("plant.toml", "Name the folder"), ("plnt", "Check the path, or make one")]
)
def test_a_path_that_is_no_folder_gets_a_remedy_that_works(folder, name, remedy):
    [problem] = problems_in(folder / name)
    assert problem.remedy.startswith(remedy)


@pytest.mark.parametrize("name", ["Limit.csv", "limtis.xlsx", "limits.xls", "limits.csv.txt"])
def test_a_misnamed_table_is_not_left_out_unnoticed(folder, name):
    for other in (name, "march.csv", "unit1.csv", "faults-old.csv"):
        (folder / other).write_text("anything")
    assert review(open_plant(folder)) == []
    (folder / "limits.csv").unlink()
    [finding] = review(open_plant(folder))
    assert (finding.file, finding.severity) == (name, "warning")
    assert "limits.csv" in finding.remedy


def test_an_unreadable_table_is_not_also_called_missing(folder):
    (folder / "symptoms.xlsx").write_bytes(b"")
    assert [problem.file for problem in problems_in(folder)] == ["symptoms.csv"]


def test_files_saved_on_windows_read_the_same(folder):
    clean = open_plant(folder)
    text = (folder / "plant.toml").read_text(encoding="utf-8")
    (folder / "plant.toml").write_bytes(
        text.replace("\n", "\r\n").replace(" = ", " =\u00a0").encode("utf-16")
    )
    table = parse_table("tags.csv", (folder / "tags.csv").read_bytes())
    (folder / "Tags.XLSX").write_bytes(render_table("tags.xlsx", table.columns, table.cells))
    assert "same table" in problems_in(folder)[0].message
    (folder / "tags.csv").unlink()
    saved = open_plant(folder)
    assert (saved.settings, list(saved.tags)) == (clean.settings, list(clean.tags))


def test_the_version_follows_the_rule_tables_alone(folder):
    first = open_plant(folder).version
    edit(folder / "plant.toml", "port = 5020", "port = 502")
    assert open_plant(folder).version == first
    edit(folder / "faults.csv", "RB1-FC,", "RB1-STUCK,")
    assert open_plant(folder).version != first


@pytest.mark.parametrize("name", ["../other.csv", "/tables/other.csv", "C:\\other.csv"])
def test_a_table_outside_the_folder_is_refused(folder, name):
    with pytest.raises(InputError, match="outside the plant folder"):
        PlantFiles.read(folder).table(name)


def test_deep_nesting_is_refused(folder):
    (folder / "plant.toml").write_text("name = " + "[" * 5000 + "]" * 5000)
    assert "nested" in problems_in(folder)[0].message


def test_a_standby_must_leave_time_for_a_last_write(folder):
    edit(folder / "tags.csv", ",no,Command from", ",yes,Command from")
    edit(folder / "tags.csv", ",no,Heartbeat", ",yes,Heartbeat")
    edit(folder / "plant.toml", "period_s = 0.5", "period_s = 0.5\ntimeout_s = 9\n[standby]\nenabled = true")
    assert [problem.column for problem in problems_in(folder)] == ["standby.handback_s"]


def test_template_rows_for_tags_that_a_plant_lacks_say_that_they_may_go(folder):
    tags = folder / "tags.csv"
    rows = tags.read_text(encoding="utf-8").splitlines()
    tags.write_text("\n".join(row for row in rows if not row.startswith("q_co2,")), encoding="utf-8")
    files = {problem.file for problem in problems_in(folder) if "delete the row" in problem.remedy}
    assert files == {"switching.csv", "limits.csv"}

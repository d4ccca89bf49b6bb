"""`plcdiag assess`, on files as historians write them."""

import json
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import InputError
from plcdiag.service.cli.main import app
from support.pid_loops import Loop, after, sine

RUNS = {
    "TIC3": Loop().run(),
    "FIC2": Loop(manual=after(3600)).run(),
    "<b>FIC1": Loop(band=4, slip=2, setpoint=lambda _: 51).run(),
    "LIC4": Loop(load=sine(3, 600)).run(),
    "PIC5": Loop(load=sine(3, 600)).run(seed=1),
    "PIC6": Loop(frozen=after(3600)).run(),
}
EXPECTED = [
    ("PIC6", ["frozen"]),
    ("<b>FIC1", ["stiction", "oscillating"]),
    ("LIC4", ["oscillating"]),
    ("PIC5", ["oscillating"]),
    ("FIC2", ["manual"]),
    ("TIC3", []),
]


def stamp(seconds, spelling="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(seconds, UTC).strftime(spelling)


def columns(modes=("MAN", "Auto")):
    found = {}
    for name, run in RUNS.items():
        for role, values in (("PV", run.pv), ("SP", run.sp), ("OP", run.op)):
            found[f"{name}.{role}"] = [f"{value:.4f}" for value in values]
        found[f"{name}.MODE"] = [modes[int(auto)] for auto in run.auto]
    return found


def wide(path, cells):
    rows = zip(map(stamp, RUNS["TIC3"].time), *cells.values(), strict=True)
    path.write_text("\n".join(",".join(row) for row in [("time", *cells), *rows]))
    return path


def run(*arguments):
    return CliRunner().invoke(app, ["assess", *map(str, arguments)], catch_exceptions=False)


def ranking(*arguments):
    loops = json.loads(run(*arguments, "--json").stdout)["loops"]
    return [(loop["loop"], [finding["kind"] for finding in loop["findings"]]) for loop in loops]


def test_loops_are_found_ranked_grouped_and_reported(tmp_path):
    path, report = wide(tmp_path / "export.csv", columns()), tmp_path / "report.html"
    assert ranking(path) == EXPECTED
    found = json.loads(run(path, "--json").stdout)
    assert [group["loops"] for group in found["groups"]] == [["LIC4", "PIC5"]]
    assert found["loops"][0]["findings"][0]["end"] == "2026-01-01T01:59:50Z"
    assert "6 loops: 5 with findings, 1 healthy." in run(path, "--report", report).stdout
    html = report.read_text()
    assert html.count('aria-label="PV against OP"') == 6
    assert "&lt;b&gt;FIC1: sticking valve" in html and "<b>" not in html


def test_a_row_for_each_sample_with_decimal_commas(tmp_path):
    lines = [
        f"{name};{stamp(time, '%d.%m.%Y %H:%M:%S')};{cell.replace('.', ',')}"
        for name, cells in columns().items()
        for time, cell in zip(RUNS["TIC3"].time, cells, strict=True)
    ]
    (path := tmp_path / "long.csv").write_text("\n".join(["Tag;Time;Value", *lines]))
    assert ranking(path) == EXPECTED


def test_a_mode_and_set_point_that_are_logged_only_when_they_change(tmp_path):
    cells = columns()
    for name in [name for name in cells if name.endswith(("MODE", "SP"))]:
        cells[name] = [
            now if now != before else "" for now, before in zip(cells[name], ["", *cells[name]], strict=False)
        ]
    assert ranking(wide(tmp_path / "export.csv", cells)) == EXPECTED


@pytest.mark.parametrize(
    ("modes", "options"), [("01", []), ("43", ["--auto", 3]), (("Hand", "Regel"), ["--auto", "regel"])]
)
def test_other_modes(tmp_path, modes, options):
    assert ranking(wide(tmp_path / "export.csv", columns(modes)), *options) == EXPECTED


def test_columns_named_by_options(tmp_path):
    cells = columns()
    path = wide(tmp_path / "rig.csv", {"flow": cells["<b>FIC1.PV"], "valve": cells["<b>FIC1.OP"]})
    named = (path, "--pv", "Flow", "--op", "valve")
    assert ranking(*named, "--type", "consistency", "--sp", 51) == [("flow", ["stiction", "oscillating"])]
    assert ranking(*named, "--type", "Level") == [("flow", ["oscillating"])]
    with pytest.raises(InputError, match=r"no loop was found.*flow, valve"):
        run(path)
    with pytest.raises(InputError, match="Did you mean 'valve'"):
        run(path, "--pv", "flow", "--op", "valv")
    with pytest.raises(InputError, match="another for OP"):
        run(path, "--pv", "flow")


def test_a_loop_without_good_samples_is_not_healthy(tmp_path):
    cells = columns()
    cells["TIC3.PV"] = ["Manual", "I/O Timeout"] * 360
    result = run(wide(tmp_path / "export.csv", cells), "--report", tmp_path / "report.html")
    assert "Only 0% of the time has good samples" in result.stdout and "0 healthy" in result.stdout

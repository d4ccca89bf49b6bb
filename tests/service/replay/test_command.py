import json
import re

import pytest
import typer
from typer.testing import CliRunner

from plcdiag.core.problems import InputError
from plcdiag.service.cli.replay import register
from support.recordings import TANK, steps, tank, write_csv
from support.service import plcdiag

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tank(tmp_path / "plant")
    scans = steps((200, 10, 2, 0), (200, 5, 2, 1), (200, 10, 2, 0))
    write_csv(tmp_path / "log.csv", ["Plant/Flow", "Level [cm]", "anomaly"], scans)
    return tmp_path


def run(*arguments, file="log.csv"):
    app = typer.Typer()
    register(app)
    return CliRunner().invoke(app, ["plant", file, *arguments], catch_exceptions=False)


def test_json_is_alone_on_standard_output(here):
    done = plcdiag("replay", "plant", "log.csv", "--json")
    found = json.loads(done.stdout)
    [fault] = [episode for episode in found["episodes"] if episode["state"] == "fault"]
    assert (fault["faults"], fault["unit"], found["events"]) == (["blocked"], "main", [])
    assert "2026-02-13T09:03:20Z" < fault["start"] < fault["end"]
    assert "the file gives cm, and the plant's tag level is in m" in done.stderr
    assert sorted(path.name for path in (here / "plant").iterdir()) == sorted(TANK)


def test_a_refusal_has_its_place_and_no_traceback(here):
    (here / "log.csv").write_text("time,flow,level\n01/02/2026 09:00,1,2\n")
    done = plcdiag("replay", "plant", "log.csv", "--json")
    assert (done.returncode, done.stdout) == (1, "")
    assert re.fullmatch(r"log.csv, row 2, column 'time': .*--date-order mdy.\n", done.stderr)


def test_the_readable_form(here):
    text = run("--label-column", "anomaly=blocked").stdout
    assert "flow from 'Plant/Flow'" in text
    assert re.search(r"fault +blocked", text)
    assert re.search(r"Named rightly +1 of 1", text)
    assert text.endswith("Faults: blocked.\n")


def test_options_reach_the_reader(here):
    (here / "odd.csv").write_text("when:F:level\n01/02/2026 09.00:1,250:2\n", encoding="utf-16-be")
    options = "--separator : --decimal comma --date-order dmy --timezone +02:00 --map flow=F --json"
    assert json.loads(run(*options.split(), file="odd.csv").stdout)["start"] == "2026-02-01T07:00:00Z"


@pytest.mark.parametrize(
    "wrong", ["--map flow", "--start noon", "--decimal x", "--report log.csv", "--labels a --label-column b"]
)
def test_a_wrong_option_is_a_usage_error(here, wrong):
    assert run(*wrong.split()).exit_code == 2


@pytest.mark.parametrize("draft", ["new", "new/faults.csv", "faults=try 2.csv", "whole"])
def test_ways_to_name_a_draft(here, draft):
    faults = TANK["faults.csv"].replace("blocked", "clogged")
    (here / "new").mkdir()
    for name in ("new/faults.csv", "try 2.csv"):
        (here / name).write_text(faults)
    tank(here / "whole", faults=faults)
    [change] = json.loads(run("--draft", draft, "--json").stdout)["changes"]
    assert change["draft"]["faults"] == ["clogged"]
    assert (here / "plant" / "faults.csv").read_text() == TANK["faults.csv"]


def test_a_draft_that_is_broken_or_would_be_ignored_is_refused(here):
    (here / "try.csv").write_text("fault,flow,level\nx,sideways,ok\n")
    with pytest.raises(InputError, match="--draft faults=FILE"):
        run("--draft", "try.csv")
    with pytest.raises(InputError, match=r"draft faults\.csv, row 2, column 'flow'"):
        run("--draft", "faults=try.csv")


def test_the_report_stands_alone_and_keeps_users_text_as_text(here, browser):
    (here / "faults.csv").write_text(TANK["faults.csv"].replace("blocked", HOSTILE))
    (here / "labels.csv").write_text(f"start,end,fault\n200,400,{HOSTILE}\n")
    run("--draft", "faults.csv", "--labels", "labels.csv", "--report", "report.html")
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((here / "report.html").as_uri())
    assert len(requests) == 1
    assert page.locator("img, script, link").count() == 0
    assert HOSTILE in page.locator(".matrix").last.inner_text()
    assert {"What would change", "Delays, draft"} <= set(page.locator("h2").all_inner_texts())
    assert [page.locator(f"svg .{kind}").count() for kind in ("fault", "change", "truth", "band")] == [
        2,
        1,
        1,
        2,
    ]
    page.close()

"""The routes and the console's page, on the demo."""

import os
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from plcdiag.core.scans import Quality
from plcdiag.core.verdicts import Finding, State, Verdict
from plcdiag.db.errors import DatabaseUnavailable
from plcdiag.service.dependability.components import Components
from support.browser import browser, open_console  # noqa: F401
from support.dependability import EXAMPLES
from support.needs import wait_for
from support.service import running_service


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("plant"), speed=40, control=False) as running:
        running.wait_for_state("normal")
        yield running


def present(running, name="theta1"):
    return next(one for one in running.get("dependability/models")["items"] if one["name"] == name)["present"]


def test_models_solve_while_the_database_is_down(running, monkeypatch):
    def fail(*_, **__):
        raise DatabaseUnavailable("It is down.")

    monkeypatch.setattr(running.runtime.store.reader, "coverage", fail)
    assert "database did not answer" in running.get("dependability/models/theta1")["notes"][0]
    assert present(running)["usual_risk"] == pytest.approx(0.0101, abs=1e-4)
    assert running.api.get("/api/v1/dependability/history").status_code == 503
    monkeypatch.undo()
    assert running.get("dependability/history")["total"] == 10
    assert "database" not in running.get("dependability/models/theta1")["notes"][0]


def test_another_plants_figures_are_refused_and_not_answered_with_these(running):
    assert running.api.get("/api/v1/dependability/history?plant=Arad").status_code == 409


def test_a_file_counts_as_soon_as_it_is_saved_and_a_broken_one_harms_no_other(running):
    path = running.folder / "dependability" / "new.toml"
    assert running.api.get("/api/v1/dependability/models/new").status_code == 404
    path.write_text('top = "x"\nparts.x = { failure_rate = -1, repair_rate = 1 }')
    refusal = running.api.get("/api/v1/dependability/models/new")
    assert (refusal.status_code, refusal.json()["error"]["problems"][0]["row"]) == (422, 2)
    assert present(running, "new") is None
    assert present(running) is not None
    shutil.copyfile(EXAMPLES / "sensor.toml", path)
    assert present(running, "new")["state"] == "unknown", "nothing in it is watched"
    both = running.get("dependability/models/new/compare/theta1", hours=50)
    assert (round(both["first"]["availability"], 6), both["other"]["mission_h"]) == (0.909947, 50)
    path.unlink()


def test_missing_data_never_looks_like_a_working_part(running):
    live = wait_for(
        lambda: (now := running.runtime.live()).scanning and not now.scan.quality[0, :6].any() and now, 60
    )
    components = Components(running.runtime.plant)

    def unknown(live, state, *named):
        conditions = components.conditions(live, [Verdict("main", state, 0, named, named)])
        return {name for name, condition in conditions.items() if condition == "unknown"}

    assert unknown(live, State.NORMAL) == set()
    # TT1 and TT1r vouch for each other. Only the diagnosis watches the rest.
    diagnosed = {"RB1", "RB3", "TT3", "TT3r", "TTe", "TTr", "vaporiser", "condenser"}
    assert unknown(live, State.FAULT, "RB1", "TT1") == diagnosed | {"TT1"}
    assert unknown(live, State.FAULT, "RB1") == diagnosed - {"RB1"}
    findings = (Finding("RB1", ("RB1-FC",), ("RB1",)), Finding("other", ("RB3", "TT3"), ("RB3", "TT3")))
    both = Verdict("main", State.FAULT, 0, ("RB1-FC", "RB3", "TT3"), ("RB1", "RB3", "TT3"), findings=findings)
    found = components.conditions(live, [both])
    assert [found[name] for name in ("RB1", "RB3", "TT3")] == ["down", "unknown", "unknown"]
    assert unknown(live, State.UNKNOWN) == unknown(live, State.NO_DATA) == diagnosed
    assert unknown(replace(live, scanning=False), State.NORMAL) == set(components.watches)
    scan = replace(live.scan, quality=live.scan.quality.copy())
    scan.quality[:] = Quality.STALE
    assert unknown(replace(live, scan=scan), State.NO_DATA) == set(components.watches)


def test_the_page_follows_a_failure_and_compares_models(running, open_console):  # noqa: F811
    """Set PLCDIAG_SCREENSHOTS to a folder to see it."""
    console = open_console(running.url, running.token("viewer"))
    page = console.page

    def look(name):
        if folder := os.environ.get("PLCDIAG_SCREENSHOTS"):
            for width in (420, 1440):
                page.set_viewport_size({"width": width, "height": 1500})
                page.wait_for_timeout(700)
                page.screenshot(path=f"{folder}/dependability-{name}-{width}.png", full_page=True)

    console.go("dependability")
    row = page.locator("tr[data-key=theta1]")
    expect(row).to_contain_text("Normal")
    page.locator("select[name=other]").select_option("theta1-second-valve")
    expect(page.get_by_text("θ1 loop with a second valve is down 74.4 h less a year.")).to_be_visible()
    expect(page.locator("main canvas")).to_have_count(2)
    look("normal")

    running.api.post("/api/v1/demo/faults/TT1-P").raise_for_status()
    expect(row).to_contain_text("Failed: TT1")
    wait_for(lambda: any(sensor["state"] == "failed" for sensor in running.get("sensors")["items"]), 90)
    # The sensor stays out of service until an operator puts it back.
    running.api.delete("/api/v1/demo/faults/TT1-P").raise_for_status()
    assert wait_for(lambda: (now := present(running))["state"] == "degraded" and now, 90)[
        "single_points"
    ] == ["RB1", "TT1r"]
    running.api.post("/api/v1/demo/faults/RB3-FC").raise_for_status()
    expect(page.locator("tr[data-key=theta3]")).to_contain_text("Down", timeout=120_000)
    look("fault")
    console.check_access()

    console.go("dependability?view=components")
    expect(page.locator("tr[data-key=TT1] td").nth(2)).to_have_text("1")
    expect(page.locator("tr[data-key=TT1]")).to_contain_text("Too little")
    look("history")

    shutil.copy(EXAMPLES / "reserve-transfer.toml", running.folder / "dependability")
    console.go("dependability?model=reserve-transfer")
    expect(page.get_by_role("group", name="Branches").locator("tbody tr")).to_have_count(16)
    console.expect_error("ERR_|Failed to load")
    running.service.server.should_exit = True
    expect(page.locator(".stale main .live")).to_be_visible()
    look("lost")

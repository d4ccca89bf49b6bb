"""The Setup view's and the grid's other ways, in the browser, on one small plant whose PLC is away."""

import pytest
from playwright.sync_api import expect

from plcdiag.rules.redundancy.tables import LAYOUTS
from plcdiag.service.config.tag_table import TAG_COLUMNS
from plcdiag.service.workbench.column_help import COLUMNS
from plcdiag.service.workbench.table_sets import FIRST_COLUMNS
from support.api import idle_plant
from support.needs import wait_for
from support.service import serving, simulated_plc
from support.workbench import grid, roll_back

SYMPTOMS = "symptom,source,nominal,tolerance\ngap,t0 - t1,0,1\ngap2,t1,0,1\nsize,abs(gap) + gap2,0,5\n"
DECISIVE = "component,when,until\nV1,gap is low|high and gap2 is ok,gap is ok\n"
PICTURE = (
    b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 90 20"><text y="15">Drawn by Ana</text></svg>'
)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = idle_plant(tmp_path_factory.mktemp("plant"))
    (folder / "symptoms.csv").write_text(SYMPTOMS)
    (folder / "faults.csv").write_text("fault,gap,size\nAPART,high,*\n")
    (folder / "decisive.csv").write_text(DECISIVE)
    with serving(folder) as running:
        running.first = running.get("workbench")["change"]["id"]
        yield running


@pytest.fixture
def console(service, open_console):
    roll_back(service, change=service.first).raise_for_status()
    return open_console(service.url, service.token("engineer"))


def activate(console):
    console.button("Activate…").click()
    console.confirm("Activate", comment="A test")


def test_each_column_that_a_table_starts_with_or_a_scheme_takes_is_explained():
    taken = {name: (*layout.required, *layout.optional) for name, layout in LAYOUTS.items()}
    for kind, columns in {**FIRST_COLUMNS, **taken, "tags": TAG_COLUMNS}.items():
        assert set(columns) <= set(COLUMNS[kind]), kind


def test_a_renamed_symptom_is_carried_everywhere_and_a_condition_is_put_together(service, console):
    page = console.page
    console.go("workbench?table=symptoms.csv")
    for name in ("", "spread out"):
        page.get_by_label("symptom, ").first.fill(name)
        page.keyboard.press("Enter")
    expect(page.get_by_label("source, row 4", exact=True)).to_have_value("abs({spread out}) + gap2")
    page.get_by_role("link", name="decisive.csv").click()
    page.get_by_label("until, row 2", exact=True).focus()
    page.keyboard.press("Alt+ArrowDown")
    expect(console.button("low")).to_be_visible()
    expect(page.get_by_role("group", name="Choices for until").get_by_role("button").first).to_be_focused()
    for choice in ("and…", "size", "ok"):
        console.button(choice).click()
    console.look("decisive")
    activate(console)
    assert grid(service, "faults")["columns"] == ["fault", "spread out", "size"]
    assert grid(service, "decisive")["rows"] == [
        ["V1", "spread out is low|high and gap2 is ok", "spread out is ok and size is ok"]
    ]


def test_a_server_is_browsed_and_a_tag_is_made_writable_by_a_tick(service, console):
    page = console.page
    console.go("workbench?view=setup")
    with simulated_plc(protocol="opcua") as plc:
        console.button("Add a device…").click()
        page.get_by_label("Protocol").select_option("opcua")
        page.get_by_label("url").fill(plc.server.opcua_url)
        page.get_by_text("More settings").click()
        page.get_by_label("security").select_option("none")
        console.look("device-opcua")
        console.confirm("Add to the draft", name="line")
        console.button("Browse line").click()
        page.get_by_label("Show those with").fill("theta1_sp")
        expect(page.get_by_role("row").filter(has_text="theta1_sp")).to_contain_text("60")
        page.get_by_role("checkbox").check()
        console.look("browse")
        console.confirm("Add to the draft")
        with page.expect_file_chooser() as chooser:
            console.button("Upload an SVG…").click()
        chooser.value.set_files({"name": "mine.svg", "mimeType": "image/svg+xml", "buffer": PICTURE})
        expect(page.get_by_text("The draft has a new picture")).to_be_visible()

        page.get_by_role("link", name="Edit in the grid").click()
        console.button("Columns…").click()
        console.confirm("Change the columns", added="writable")
        page.get_by_label("writable, row 4", exact=True).focus()
        console.button("yes").click()
        console.button("Activate…").click()
        page.get_by_label("What changes, and why").fill("A set point")
        console.button("Activate").click()
        console.look("writable")
        assert service.get("plant")["tag_count"] == 2
        page.get_by_label("plcdiag may write").check()
        console.confirm("Activate")
        wait_for(lambda: service.get("tags", device="line")["items"][0]["value"] == 60)
    console.go("overview")
    expect(page.get_by_text("Drawn by Ana")).to_be_visible()
    console.go("workbench")
    console.button("Roll back…").click()
    expect(page.get_by_role("dialog")).to_contain_text("devices.line")
    console.confirm("Roll back")
    assert list(service.get("setup")["devices"]) == ["plc"] and not (service.folder / "overview.svg").exists()


def test_a_loop_is_watched_from_its_form(service, console):
    console.go("workbench?view=setup")
    console.button("Watch a loop…").click()
    console.look("loop")
    console.confirm("Add to the draft", loop="FIC101", pv="t0", op="t1", sp="40")
    activate(console)
    wait_for(lambda: "FIC101" in [verdict["unit"] for verdict in service.get("diagnosis")["items"]])


def test_a_draft_left_in_the_folder_is_reviewed_and_then_put_away(service, console):
    left = service.folder / "drafts" / "learned" / "symptoms.csv"
    left.parent.mkdir(parents=True)
    left.write_text(SYMPTOMS.replace("0,5", "0,7"))
    console.go("workbench")
    console.button("Take it into my draft").click()
    expect(console.page.get_by_role("region", name="Changes")).to_contain_text("tolerance: 5 → 7")
    console.look("left-draft")
    activate(console)
    assert grid(service, "symptoms")["rows"][2][3] == "7"
    assert not left.exists() and list(service.folder.glob(".plcdiag/set-aside/*/drafts/learned/symptoms.csv"))

"""An operator's shift on the demo plant, in a real browser.

A test that changes the plant has one of its own. The others share `demo`.
"""

import csv
import io
import re

import pytest
from playwright.sync_api import expect

from plcdiag.service.api.auth.roles import Role
from plcdiag.service.config.templates import Template, write_template
from support.browser import banner, inject
from support.needs import wait_for
from support.relay import relay_to
from support.service import edit, running_service, serving, use_released_tables

STUCK = "RB3 is stuck below its normal opening"
PASSWORD = "a long enough password"


def in_shadow(folder):
    """The PLC controls, since on a busy machine loops in auto would raise alarms for their late scans."""
    edit(folder / "plant.toml", 'start_mode = "auto"', 'start_mode = "shadow"')


def with_released_tables(folder):
    """Plants go on running these, in which a failed sensor leaves its unit `normal`."""
    in_shadow(folder)
    use_released_tables(folder)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("shift") / "plant", speed=10, prepare=in_shadow) as running:
        yield running


@pytest.fixture
def calm(tmp_path, browser):
    with running_service(tmp_path / "plant", speed=40, prepare=with_released_tables) as running:
        yield running


def set_mode(demo, loop, mode):
    demo.api.post(f"/api/v1/loops/{loop}", json={"mode": mode}).raise_for_status()


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def add_user(demo, name, role):
    demo.api.post("/api/v1/users", json={"name": name, "role": role, "password": PASSWORD}).raise_for_status()


def test_a_fault_is_injected_explained_acknowledged_repaired_closed_and_exported(calm, open_console):
    add_user(calm, "ana", "operator")
    console = open_console(calm.url)
    page = console.page
    page.goto(calm.url)
    page.get_by_label("Name").fill("ana")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(banner(console, "Running normally")).to_be_visible()
    expect(page.locator("[data-tag=theta3]")).to_have_text(re.compile(r"2[78]\.\d\s°C"))
    expect(page.locator(".picture-mark")).to_have_count(0)

    inject(console, "RB3-FC")
    fault = banner(console, STUCK).filter(has_text="Fault RB3-FC")
    expect(fault).to_contain_text("What to do: Check the motor and the stem of RB3")
    expect(page.locator("[data-component][data-state=marked]")).to_have_attribute("data-component", "RB3")
    expect(page.locator(".picture-mark")).to_contain_text("Failed")
    expect(page.locator("[data-motion=u3]")).to_contain_text("opening")
    expect(page).to_have_title(re.compile(STUCK))
    console.check_access()

    fault.get_by_role("link", name="See why").click()
    expect(fault).to_contain_text(re.compile(r"TT3r\) is [\d.]+ °C, above the expected"))
    symptom = page.get_by_role("group", name="Symptoms").get_by_role("row").filter(has_text="TT3r · theta3")
    expect(symptom).to_contain_text(re.compile(r"▲ high.*27\.\d+ to 28\.\d+\s°C"))
    expect(page.locator(".fault-table [aria-current]")).to_contain_text("RB3-FC")
    expect(page.get_by_role("group", name="Nearest rows")).to_contain_text("u3 would be ok, but is positive")
    expect(page.get_by_role("img", name=re.compile(r"Trend of theta3: 2[78]\.\d+ to (29|3)"))).to_be_visible()
    console.button("Acknowledge").click()
    expect(fault).to_contain_text("acknowledged by ana")
    console.check_access()

    console.go("overview")
    console.button("Repair RB3-FC").click()
    expect(fault).to_have_count(0)
    console.go("diagnosis")
    console.button("Close as confirmed…").click()
    console.confirm("Close as confirmed", repair="=Freed the stem")
    expect(page.locator(".facts")).to_contain_text("=Freed the stem")

    console.go("history")
    page.get_by_label("Find").fill("stuck below")
    page.keyboard.press("Enter")
    episode = page.get_by_role("row").filter(has_text="Confirmed")
    expect(episode).to_contain_text(re.compile("RB3-FC.*Back to normal"))
    console.check_access()
    [closed] = [row for row in rows_of(console.download()) if row["outcome"]]
    assert (closed["faults"], closed["outcome"], closed["repair"]) == (
        "RB3-FC",
        "confirmed",
        "'=Freed the stem",
    )
    assert {entry["action"] for entry in calm.get("audit", who="ana")["items"]} >= {"alarm.acknowledge"}


def test_a_failed_sensor_leads_the_overview_even_when_its_alarm_is_shelved(calm, open_console):
    set_mode(calm, "theta1", "auto")
    console = open_console(calm.url, calm.token("engineer"), color_scheme="dark")
    page = console.page
    expect(page.locator("[data-in-use=theta1_loop]")).to_be_visible()
    inject(console, "TT1-NL")
    failed = banner(console, "TT1 has failed")
    expect(failed).to_contain_text("plcdiag controls loop theta1 on TT1r.")
    expect(page.locator("[data-in-use=theta1]")).to_be_visible()
    expect(page.locator("[data-in-use=theta1_loop]")).to_be_hidden()
    expect(page.locator("[data-tag=theta1_loop]")).to_contain_text("?")

    failed.get_by_role("link", name="See why").click()
    expect(
        page.get_by_role("img", name=re.compile("Trend of theta1_loop: .*over it theta1: "))
    ).to_be_visible()
    console.check_access()

    console.go("alarms")
    page.get_by_label("Find").fill("has failed")
    row = page.get_by_role("row").filter(has_text="has failed")

    def act(action, confirm=None, **fields):
        row.get_by_role("button", name="More about").click()
        expect(page.get_by_role("dialog")).to_be_visible()
        console.button(action).click()
        if confirm:
            console.confirm(confirm, **fields)
        expect(page.get_by_role("dialog")).to_have_count(0)

    act("Comment…", "Add comment", comment="<b>Cable</b> is loose")
    expect(row).to_contain_text("<b>Cable</b> is loose")
    act("Take out of service…", "Take out of service", reason="Rewiring")
    console.button("Out of service (1)").click()
    expect(row).to_contain_text("Rewiring")
    act("Return to service")
    page.get_by_role("button", name="Standing").click()
    expect(row).to_contain_text("Unacknowledged")
    act("Shelve…", "Shelve", reason="Fitter called", length="28800")
    console.button("Shelved (1)").click()
    expect(row).to_contain_text("Fitter called")
    console.check_access()

    calm.wait_for_state("normal")
    for address in ("diagnosis", "overview"):
        console.go(address)
        expect(failed).to_be_visible()
        expect(banner(console, "Running normally")).to_have_count(0)
    console.check_access()
    console.button("Repair TT1-NL").click()
    console.button("Restore TT1").click()

    def agree():
        main, reserve = calm.get("tags", tag=["theta1_loop", "theta1"])["items"]
        return None not in (main["value"], reserve["value"]) and abs(main["value"] - reserve["value"]) < 0.1

    wait_for(agree, what="the repaired sensor to settle")
    console.confirm("Restore sensor")
    expect(failed).to_have_count(0)
    page.get_by_role("switch", name="Sensor switching").click()
    expect(page.get_by_role("switch", name="Sensor switching")).not_to_be_checked()
    assert calm.get("demo")["switching"] is False


def test_a_stalled_network_is_announced_within_five_seconds_and_nothing_looks_healthy(calm, open_console):
    with relay_to(calm.url) as relay:
        console = open_console(relay.url)
        page = console.page
        page.clock.install()
        console.sign_in(calm.token("operator"))
        expect(page.locator("[data-tag=theta3]")).to_contain_text("°C")
        expect(banner(console, "Running normally")).to_be_visible()
        alert = page.get_by_role("alert").filter(has_text="No connection")

        # The page's own clock is stepped, so that the machine's speed plays no part.
        page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 2)
        relay.flowing.clear()
        wait_for(lambda: page.clock.run_for(250) or alert.count(), what="the warning")
        silence = page.evaluate(
            "import('./console/lib/live.js').then(({ live }) => Date.now() - live.heardAt)"
        )
        page.clock.resume()
        assert silence <= 5000
        expect(page.locator(".banner h2").first).to_have_text("The plant's state is not known")
        expect(page.locator("[data-tag=theta3]")).to_have_css("text-decoration-line", "line-through")
        console.check_access()
        page.get_by_role("link", name="Loops").click()
        expect(console.button("Off").first).to_be_disabled()

        relay.flowing.set()
        expect(alert).to_have_count(0)
        expect(console.button("Off").first).to_be_enabled()
        console.expect_error("ERR_")


def test_a_loop_changes_only_when_confirmed_and_updates_leave_the_keyboard_alone(calm, open_console):
    set_mode(calm, "theta3", "auto")
    console = open_console(calm.url, calm.token("operator"))
    page = console.page
    console.go("loops")
    plate = page.locator(".card").filter(has=page.get_by_role("heading", name="theta3"))

    def loop():
        return next(loop for loop in calm.get("loops")["items"] if loop["loop"] == "theta3")

    def after_an_update():
        clock = page.locator(".link-state")
        expect(clock).not_to_have_text(clock.inner_text())

    manual = plate.get_by_role("button", name="Manual")
    manual.focus()
    after_an_update()
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("Put theta3 from auto to manual?")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(manual).to_be_focused()
    assert loop()["mode"] == "auto"

    plate.get_by_role("button", name="Set point…").press("Enter")
    page.keyboard.type("28.")
    after_an_update()
    page.keyboard.type("1")
    assert loop()["setpoint"] == 28
    page.keyboard.press("Enter")
    expect(plate).to_contain_text(re.compile(r"Set point28\.10"))

    manual.click()
    console.confirm("Put to manual")
    plate.get_by_role("button", name="Open…").click()
    console.confirm("Open one step")
    plate.get_by_role("button", name="Shadow").click()
    console.confirm("Put to shadow")
    expect(plate).to_contain_text("Only an engineer can start manual or auto.")
    expect(manual).to_be_disabled()
    assert loop()["mode"] == "shadow"


def test_trends_zoom_show_a_gap_and_export_what_is_shown(calm, open_console):
    console = open_console(calm.url, calm.token("viewer"))
    page = console.page
    calm.simulator.unplug()
    try:
        expect(banner(console, "No contact with plc")).to_be_visible()
        expect(page.locator("[data-tag=theta3]")).to_have_text(re.compile(r"\? (Stale|Bad)"))
        expect(console.button("Inject RB1-FC")).to_be_disabled()
        expect(console.button("Acknowledge")).to_have_count(0)
    finally:
        calm.simulator.plug_in()
    console.go("trends?tag=theta3&span=3600")
    page.get_by_label("Tag to add").fill("CO2 flow")
    page.keyboard.press("Enter")
    chart = page.get_by_role("img", name=re.compile("Trend of q_co2: .*, with gaps"))
    expect(chart).to_be_visible()
    expect(page.get_by_role("group", name="What happened")).to_contain_text("Device lost")

    box = chart.locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.72, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.97, box["y"] + 20, steps=3)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"tag=theta3&tag=q_co2&span=(89|90)\d&end="))
    console.button("Zoom out").click()
    expect(page).to_have_url(re.compile(r"span=(17|18)\d\d"))
    exported = console.download()
    assert "q_co2" in exported and "theta3" in exported and "theta_ac" not in exported


def test_an_admin_signs_in_by_link_once_and_manages_users_and_tokens(demo, open_console):
    link = f"{demo.url}/#login={demo.service.app.state.authenticator.sign_in_code('demo', Role.ADMIN)}"
    console = open_console(demo.url, viewport={"width": 800, "height": 1100})
    page = console.page
    page.goto(link)
    expect(page).to_have_url(f"{demo.url}/#/overview")
    page.get_by_role("link", name="Access").click()
    console.expect_error("status of 409")
    for _ in range(2):
        console.button("Add a user…").click()
        page.get_by_label("Name").fill("mihai")
        page.get_by_role("dialog").get_by_label("Password").fill(PASSWORD)
        console.button("Add user").click()
        expect(page.get_by_role("cell", name="mihai", exact=True)).to_be_attached()
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("mihai")
    expect(page.get_by_label("Name")).to_have_value("mihai")
    console.button("Cancel").click()
    console.button("Role… mihai").click()
    console.confirm("Change role", role="engineer")
    expect(page.get_by_role("row").filter(has_text="mihai")).to_contain_text("Engineer")

    console.button("Create a token…").click()
    console.confirm("Create token", name="wall")
    token = page.locator(".secret").inner_text()
    console.button("Close").click()
    wall = open_console(demo.url)
    wall.expect_error("status of 401")
    wall.page.goto(link)
    expect(wall.page.get_by_role("alert")).to_be_visible()
    wall.sign_in(token)
    expect(wall.page.get_by_role("link", name="Access")).to_have_count(0)
    console.button("Revoke… wall").click()
    console.confirm("Revoke token")
    expect(wall.page.get_by_role("heading", name="Sign in to plcdiag")).to_be_visible()

    console.go("access?view=audit")
    expect(page.get_by_role("row").filter(has_text="token.revoke")).to_contain_text("demo")
    console.button("Account of demo").click()
    console.button("Sign out").click()
    expect(page.get_by_role("heading", name="Sign in to plcdiag")).to_be_visible()


def test_the_other_pages_fit_a_tablet_and_have_no_serious_finding(demo, open_console):
    console = open_console(demo.url, demo.token(), viewport={"width": 768, "height": 1024})
    shown = {
        "alarms?view=log": "Export CSV",
        "alarms?view=report": "The ten most frequent",
        "history?view=events": "Export CSV",
        "health": "modbus-tcp",
        "health?view=tags": "CO2 flow",
        "health?view=nodes": "(this one)",
        "access": "Tokens",
    }
    for address, text in shown.items():
        console.go(address)
        expect(console.page.locator("main")).to_contain_text(text)
        expect(console.page.locator(".failure")).to_have_count(0)
        assert console.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), address
        console.check_access()


def test_a_blank_plant_claims_no_health_and_shows_its_neighbour(demo, open_console, tmp_path, monkeypatch):
    monkeypatch.setenv("PLCDIAG_DATABASE_URL", demo.runtime.store.url)
    write_template(tmp_path / "blank", Template.BLANK)
    with serving(tmp_path / "blank") as blank:
        console = open_console(blank.url, blank.token("viewer"))
        page = console.page
        expect(page.locator(".banner").first).to_be_visible()
        expect(page.locator(".banner.tone-normal")).to_have_count(0)
        for address, text in {"diagnosis": "nothing is diagnosed", "loops": "has no loops"}.items():
            console.go(address)
            expect(page.locator("main")).to_contain_text(text)
        console.go("health?view=nodes")
        page.get_by_role("link", name="History of Oradea demo").click()
        page.get_by_role("link", name="Every verdict").click()
        page.get_by_label("State").select_option("all")
        page.get_by_role("group", name="Diagnoses").get_by_role("link").last.click()
        expect(page.get_by_role("heading", name="Diagnosis of Oradea demo, main at")).to_be_visible()
        expect(page.get_by_role("img", name=re.compile(r"Trend of theta3: \d"))).to_be_visible()
        console.expect_error("ERR_")


def test_focus_and_typed_text_stay_with_their_item_when_a_live_list_is_reordered(demo, open_console):
    page = open_console(demo.url).page
    page.goto(demo.url)
    expect(page.get_by_label("Name")).to_be_focused()
    page.evaluate("""async () => {
        const { h, render } = await import("./console/lib/dom.js");
        const list = document.querySelector("main").appendChild(h("ul"));
        const item = (key) => h("li", { key }, key, h("input", { "aria-label": key }));
        window.show = (keys) => render(list, [...keys].map(item));
        show("abc");
    }""")
    page.get_by_label("b", exact=True).fill("typed")
    for order in ("cba", "bdac", "eacb", "b"):
        page.evaluate("(order) => show(order)", order)
        assert page.get_by_role("listitem").all_inner_texts() == list(order)
        expect(page.get_by_label("b", exact=True)).to_be_focused()
        expect(page.get_by_label("b", exact=True)).to_have_value("typed")


def test_the_files_are_open_to_all_and_the_picture_is_not(demo):
    stranger = demo.client(None)
    script = stranger.get("/console/vendor/uplot.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert stranger.get(script.url, headers={"If-None-Match": script.headers["etag"]}).status_code == 304
    assert stranger.get("/console/%2e%2e/mount.py").status_code == 404
    assert stranger.get("/api/v1/picture").status_code == 401

"""The horn, notifications, overlaid trends and the shift report, on a small plant that only has limits."""

import re

import pytest
from playwright.sync_api import expect

from support.service import serving, simulated_plc

FILES = {
    "tags.csv": "tag,device,address,type,unit,description\n"
    "theta1,plc,holding:4,float32,°C,Outlet\nh1,plc,holding:20,float32,,Opening\n"
    "sp1,plc,holding:24,float32,°C,First set point\nsp3,plc,holding:26,float32,°C,Second set point",
    "limits.csv": "tag,kind,limit,priority,action\n"
    "sp3,high,28.5,low,Look\nsp3,high_high,29.5,medium,Walk\nsp1,high,60.5,critical,Run",
    "symptoms.csv": "symptom,source,nominal,tolerance,window_s\n"
    "heat,theta1,sp1 + 0.5,20,2\ngap,sp1 - sp3,32,20,2",
    "faults.csv": "fault,heat,gap",
}
# What the browser is asked to play and to show, since a test can neither hear nor see that.
SPY = """
window.sounding = new Set();
const { start, stop } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function () { sounding.add(this); start.call(this); };
AudioBufferSourceNode.prototype.stop = function () { sounding.delete(this); stop.call(this); };
window.noticed = [];
window.Notification = class {
  static permission = "granted";
  static requestPermission = async () => "granted";
  constructor(title, { body }) {
    noticed.push(Object.assign(this, { text: `${title}: ${body}`, open: true }));
  }
  close() { this.open = false; }
};
"""
REPEATS_S = {None: 0, "critical": 0.9, "high": 2, "medium": 5, "low": 15, "lost": 4}


@pytest.fixture
def plant(tmp_path, browser):
    with simulated_plc(speed=5) as simulator:
        link = f'protocol = "modbus-tcp"\nhost = "127.0.0.1"\nport = {simulator.server.modbus_port}'
        settings = f'name = "Small"\n[devices.plc]\n{link}\nperiod_s = 0.5\nstale_after_s = 60\n'
        for name, text in {**FILES, "plant.toml": settings}.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        with serving(tmp_path, simulator) as running:
            yield running


def test_the_horn_follows_the_highest_priority_until_it_is_silenced_or_acknowledged(plant, open_console):
    console = open_console(plant.url)
    page, set_to = console.page, plant.simulator.plant.set_setpoints
    page.add_init_script(SPY)
    console.sign_in(plant.token("operator"))

    def hears(tone):
        script = "(length) => [...sounding].reduce((sum, one) => sum + one.buffer.duration, 0) === length"
        page.wait_for_function(script, arg=REPEATS_S[tone])

    console.button("Horn: on").click()
    console.button("High").click()
    hears("high")
    console.check_access()
    console.confirm("Save", notices="medium")
    hears(None)

    set_to(theta3=29)
    hears("low")
    set_to(theta1=61)
    hears("critical")
    console.check_access()
    console.button("Silence").click()
    hears(None)
    assert page.evaluate("noticed.map((one) => one.text)") == [
        "Small: critical alarm: sp1 is above 60.5 °C: First set point\nRun"
    ]
    assert plant.get("alarms")["summary"]["unacknowledged"] == 2, "silence acknowledges nothing"

    plant.api.post("/api/v1/alarms/comment", json={"keys": ["limit:sp1:high"], "comment": "<On> my way"})
    set_to(theta3=30)
    hears("medium")
    page.locator(".banner.tone-medium").get_by_role("button", name="Acknowledge").click()
    hears(None)
    assert page.evaluate("noticed.map((one) => one.open)") == [True, False]

    console.go("history?view=shift")
    console.check_access()
    with page.expect_popup() as opened:
        console.button("Open the report").click()
    report = opened.value
    expect(report.get_by_role("heading", name="Shift report for Small")).to_be_visible()
    expect(report.locator(".finding")).to_contain_text("1 critical, 1 medium, 1 low")
    expect(report.get_by_role("row").filter(has_text="Commented")).to_contain_text("<On> my way")
    console.check_access(report)
    report.close()

    console.expect_error("ERR_")
    page.clock.install()
    plant.service.server.should_exit = True
    expect(page.get_by_role("alert").filter(has_text="No connection")).to_be_visible()
    page.clock.fast_forward(11_000)
    hears("lost")


def test_tags_are_drawn_over_each_other_and_the_set_is_kept_for_other_screens(plant, open_console):
    console = open_console(plant.url, plant.token("operator"))
    page = console.page
    held = []
    page.route("**/tags/theta1/history?*", lambda route: held.append(route))
    page.goto(f"{plant.url}/#/trends?tag=theta1&symptom=gap&span=60")
    expect(page.locator(".chart-readout").first).to_have_text("not loaded yet")
    expect(page.locator("main")).not_to_contain_text("no data")
    page.unroute_all()

    for tag in ("sp1", "h1"):
        page.get_by_label("Tag to add").fill(tag)
        page.get_by_label("Where to draw it").select_option(label="over theta1")
        console.button("Add tag").click()
        expect(console.button(f"Remove {tag}")).to_be_visible()
    overlaid = re.compile(r"Trend of theta1: [\d.]+ .*°C; over it sp1: 60\s°C; over it h1: 0\.")
    chart = page.get_by_role("img", name=overlaid)
    expect(page.locator(".chart-legend").first).to_contain_text("h1 (right axis)")
    expect(page).to_have_url(re.compile("tag=theta1&with=sp1&with=h1&symptom=gap"))
    chart.hover()
    expect(page.locator(".chart-readout").first).to_contain_text("°C")
    console.button("Keep…").click()
    console.confirm("Keep set", name="Heat / night")

    other = open_console(plant.url, plant.token("viewer"))
    other.go("trends")
    other.page.get_by_label("Set", exact=True).select_option(label="Heat / night")
    expect(other.page.get_by_role("img", name=overlaid)).to_be_visible()
    expect(other.page.get_by_role("img", name=re.compile("Trend of gap: 32"))).to_be_visible()
    expect(other.button("Keep…")).to_have_count(0)
    assert plant.api.delete("/api/v1/trend-sets/Heat%20%2F%20night").status_code == 204
    assert plant.get("trend-sets")["items"] == []

    [heat] = plant.get(
        "symptoms/history", unit="main", symptom="heat", start=f"{plant.runtime.clock.now() - 3600:.0f}"
    )["symptoms"]
    assert (heat["expected"][0], heat["value"][0]) == (None, None), "nothing was recorded then"
    [heat] = plant.get(
        "symptoms/history", unit="main", symptom="heat", start=f"{plant.runtime.clock.now() - 20:.0f}"
    )["symptoms"]
    assert (60.5, 40.5, 80.5) in zip(heat["expected"], heat["low"], heat["high"], strict=True)

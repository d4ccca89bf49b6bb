"""A new engineer takes a pump from an empty folder to a named fault, in the browser alone."""

import os
import pty
import re
import subprocess

import pytest
from playwright.sync_api import expect

from plcdiag.service.cli.common import open_plant
from support.needs import wait_for
from support.peers import ModbusPeer
from support.service import COMMAND, plcdiag

TAG_LIST = """Name;Address;Data Type;Factor;Unit;Comment
flow;holding:10;INT;0,1;m³/h;Flow after the pump
head;holding:11;INT;0,01;bar;Pressure after the pump
run;holding:13;INT;;;Told to run
trip;holding:14;INT;;;Overload relay
"""
HEALTHY, BLOCKED = [420, 310, 85, 1, 0], [150, 390, 60, 1, 0]


@pytest.fixture
def pump(tmp_path):
    with ModbusPeer(tmp_path) as peer:
        peer.put(10, HEALTHY)
        yield peer


@pytest.fixture
def link(tmp_path):
    """The only two commands. In a terminal, `run` prints the link that signs the first user in."""
    assert plcdiag("init", tmp_path / "plant", "--template", "blank").returncode == 0
    screen, terminal = pty.openpty()
    command = [*COMMAND, "run", tmp_path / "plant", "--port", "0"]
    with (
        open(screen, errors="replace") as output,
        (tmp_path / "log").open("wb") as log,
        subprocess.Popen(command, stdout=terminal, stderr=log, env={**os.environ, "NO_COLOR": "1"}) as run,
    ):
        os.close(terminal)
        try:
            yield next(found[0] for line in output if (found := re.search(r"http\S+#login=[\w-]+", line)))
        finally:
            run.terminate()


def get(console, route):
    return console.page.request.get(f"{console.url}/api/v1/{route}").json()


def type_row(page, *cells):
    page.get_by_role("button", name="Add a row").click()
    for text in cells:
        page.keyboard.type(text)
        page.keyboard.press("Tab")


def activate(console, comment):
    console.button("Activate…").click()
    console.confirm("Activate", comment=comment)
    expect(console.page.get_by_text("No draft", exact=True)).to_be_visible()


def test_from_a_blank_folder_to_a_named_fault(tmp_path, pump, link, open_console):
    console = open_console(link.partition("#")[0])
    page = console.page
    page.goto(link)
    expect(page.get_by_text("This plant has no tags yet")).to_be_visible()
    console.look("empty-overview")
    page.get_by_role("link", name="Set the plant up").click()
    expect(page.get_by_text("Name the plant, and add the device")).to_be_visible()
    console.look("empty-setup")
    console.button("Rename…").click()
    console.confirm("Change the draft", title="Pump house")

    console.button("Add a device…").click()
    page.get_by_label("host").fill("127.0.0.1")
    page.get_by_label("port").first.fill(str(pump.port))
    page.get_by_label("period_s").fill("0,1")
    console.button("Test the connection").click()
    expect(page.get_by_text("It answers")).to_be_visible()
    console.look("device")
    console.confirm("Add to the draft")

    with page.expect_file_chooser() as chooser:
        console.button("Import a list…").click()
    chooser.value.set_files({"name": "plc.csv", "mimeType": "text/csv", "buffer": TAG_LIST.encode("cp1252")})
    expect(page.get_by_role("dialog")).to_contain_text("Import 4 tags")
    console.look("import")
    console.confirm("Add to the draft")
    console.button("Add a tag…").click()
    console.look("tag")
    console.confirm("Add to the draft", tag="current", address="holding:12", scale="0.1", unit="A")
    console.button("Test plc").click()
    expect(page.get_by_role("row").filter(has_text="flow").last).to_contain_text("42")
    expect(page.get_by_role("dialog")).to_contain_text("5 of 5 tags gave a good value")
    console.look("test")
    console.button("Close").click()
    activate(console, "The pump's PLC")
    expect(page.get_by_role("row").filter(has_text="current")).to_contain_text("8.50")
    expect(page.locator(".brand")).to_have_text("Pump house")
    console.look("setup")

    console.go("workbench?table=symptoms.csv")
    type_row(page, "flow", "", "", "42", "3", "", "", "1")
    type_row(page, "p")
    page.get_by_role("group", name="Choices for source").get_by_role("button", name="head").click()
    page.keyboard.press("Tab")
    for text in ("", "3.1", "0.2", "", "", "1"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    expect(page.get_by_text("p was inside its band")).to_be_visible()
    console.look("symptoms")

    console.go("workbench?table=faults.csv")
    console.button("Add the missing columns").click()
    type_row(page, "Outlet blocked", "Pump", "high")
    expect(page.get_by_label("p, row 2", exact=True)).to_have_value("*")
    for column, level in (("flow", "low"), ("p", "high")):
        page.get_by_label(f"{column}, row 2", exact=True).focus()
        console.button(level).click()
    console.look("faults")

    console.go("workbench?table=symptoms.csv")
    page.get_by_label("symptom, row 2", exact=True).fill("delivery")
    page.keyboard.press("Enter")
    expect(page.get_by_label("source, row 2", exact=True)).to_have_value("flow")
    expect(page.get_by_role("region", name="Changes")).to_contain_text("delivery: low")
    console.button("Add a table…").click()
    console.confirm("Add", kind="units")
    page.get_by_label("unit, new row").fill("Pump")
    page.get_by_label("confirm_s, ").fill("1")

    page.get_by_role("link", name="Setup", exact=True).click()
    console.button("Add equipment…").click()
    page.get_by_label("Type").select_option("pump")
    console.look("equipment")
    console.confirm("Add to the draft", name="P-101", role_command="run", role_tripped="trip")
    expect(page.get_by_role("dialog")).to_contain_text("tripped")
    console.look("equipment-added")
    console.button("Close").click()

    page.get_by_role("link", name="Backtest", exact=True).click()
    console.button("Run the backtest").click()
    expect(page.get_by_text("Result on stored history")).to_be_visible(timeout=150_000)
    activate(console, "Rules for the pump")

    wait_for(lambda: get(console, "diagnosis?unit=Pump")["items"][0]["state"] == "normal")
    pump.put(10, BLOCKED)
    console.go("overview")
    expect(page.locator(".banners")).to_contain_text("Outlet blocked")
    pump.put(14, [1])
    expect(page.locator(".banners")).to_contain_text("P-101 has tripped")
    assert len(get(console, "events?kind=service_started")["items"]) == 1
    console.go("workbench?view=versions")
    page.get_by_role("link", name="The pump's PLC").click()
    expect(page.get_by_role("region", name="Changes")).to_contain_text("devices.plc")
    console.look("change")
    assert open_plant(tmp_path / "plant").revision == get(console, "workbench")["revision"]

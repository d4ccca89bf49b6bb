"""Two faults at once on the moving demo plant, whose PLC keeps the loops. It takes the manual's pictures."""

import os
import re

from playwright.sync_api import expect

from plcdiag.sim.plant import GeothermalPlant
from support.browser import banner, inject
from support.service import demo_folder, serving, simulated_plc

FOR_THE_MANUAL = "PLCDIAG_PICTURES" in os.environ


def add_a_rule_without_its_tag(symptoms):
    header = symptoms.read_text(encoding="utf-8").partition("\n")[0].split(",")
    cells = {"symptom": "noise", "source": "no_such_tag", "nominal": "0", "tolerance": "1", "optional": "yes"}
    with symptoms.open("a", encoding="utf-8") as file:
        print(",".join(cells.get(column, "") for column in header), file=file)


def test_two_failed_parts_are_named_apart_and_the_plc_s_sensor_is_told_truly(tmp_path, open_console):
    with simulated_plc(
        speed=10 if FOR_THE_MANUAL else 20, plant=GeothermalPlant(0, moving=True)
    ) as simulator:
        demo_folder(tmp_path, simulator, control=False)
        if not FOR_THE_MANUAL:
            add_a_rule_without_its_tag(tmp_path / "symptoms.csv")
        with serving(tmp_path, simulator, demo=True) as plant:
            console = open_console(plant.url, plant.token("operator"))
            plant.wait_for_state("normal")
            break_two_parts(console)
            look_at_the_loop(console)
            console.expect_error("ERR_")


def break_two_parts(console):
    page = console.page
    expect(page.locator("main")).to_contain_text("Its load and weather move")
    inject(console, "RB1-FC")
    valve = banner(console, "RB1").filter(has_text="Fault RB1")
    expect(valve).to_contain_text("Consequences:")
    expect(valve).to_contain_text(re.compile("When it was named: .*RB1"))
    console.picture("overview")

    inject(console, "TT1-P")
    sensor = banner(console, "TT1").filter(has_text="Fault TT1")
    expect(sensor).to_contain_text("The PLC still controls loop theta1 on TT1")
    expect(sensor).to_contain_text("What to do: At the PLC, switch to TT1r")
    expect(page.locator("[data-in-use=theta1_loop]")).to_be_visible()
    expect(valve).to_be_visible()
    console.check_access()
    console.picture("console-failed-sensor", sensor)

    valve.get_by_role("link", name="See why").click()
    expect(page.get_by_role("group", name="Symptoms").get_by_role("row").nth(1)).to_contain_text(
        "Evidence for"
    )
    if not FOR_THE_MANUAL:
        expect(page.locator("main")).to_contain_text("Some rules are set aside. Without no_such_tag")
    console.check_access()


def look_at_the_loop(console):
    page = console.page
    console.go("loops")
    plate = page.locator(".card").filter(has=page.get_by_role("heading", name="theta1"))
    expect(plate.locator(".notice").filter(has_text="RB1")).to_be_visible()
    expect(plate).to_contain_text(re.compile(r"Position of RB122\s%.*The PLC, on TT1"))
    console.check_access()
    page.set_viewport_size({"width": 900, "height": 900})
    console.go("trends?tag=theta1&with=theta1_sp&with=h1&span=360")
    expect(page.get_by_role("img", name=re.compile("over it h1: 0"))).to_be_visible()
    console.picture("console-trends", page.locator(".chart"))

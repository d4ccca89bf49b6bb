"""Plants unlike the demo: without a picture, with a thousand units, and with markup in every name."""

import csv
import re

from playwright.sync_api import expect

from support.service import edit, running_service

MARKUP = "<img src=x onerror=alert(1)></td>"
PICTURE = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 200 50" onload="alert(1)">
  <script>alert(1)</script><image href="photo.png" width="9" height="9"/>
  <a href="javascript:alert(1)"><text y="12" data-tag="theta1"><tspan x="4">00.0</tspan></text></a>
  <text y="28" data-tag="misspelt">12.3</text><text y="44" font-size="8">&lt;img src=x&gt;</text>
</svg>"""


def write(path, *rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


def write_rules(folder, prefix, nominal, fault, source="theta1"):
    """θ1 is at 60 °C, so a nominal value of 50 gives the fault at once."""
    write(
        folder / f"{prefix}symptoms.csv",
        ["symptom", "source", "nominal", "tolerance", "window_s", "description"],
        ["heat", source, nominal, 5, 5, MARKUP],
    )
    write(
        folder / f"{prefix}faults.csv",
        ["fault", "component", "heat", "priority", "description", "action"],
        [fault, "TT1r", "high", "critical", f"Too hot {MARKUP}", f"Cool it {MARKUP}"],
    )
    for name in ("limits.csv", "decisive.csv"):
        (folder / name).unlink(missing_ok=True)


def test_markup_stays_text_on_every_page_of_a_generated_overview(tmp_path, open_console):
    def prepare(folder):
        write_rules(folder, "", 50, MARKUP)
        (folder / "overview.svg").write_text("<svg>", encoding="utf-8")
        edit(folder / "plant.toml", "Oradea demo", MARKUP)
        edit(folder / "plant.toml", "CO2 leaving the vaporiser,", MARKUP)
        edit(folder / "tags.csv", "CO2 flow", MARKUP)
        with (folder / "tags.csv").open("a", encoding="utf-8") as tags:
            tags.write(f"sp {MARKUP},plc,holding:26,float32\n")
        write(folder / "limits.csv", ["tag", "kind", "limit"], [f"sp {MARKUP}", "high", 20])

    with running_service(tmp_path / "plant", control=False, demo=False, prepare=prepare) as plant:
        console = open_console(plant.url, plant.token())
        page = console.page
        expect(page.locator(".banner.tone-critical")).to_contain_text(f"What to do: Cool it {MARKUP}")
        expect(page.get_by_role("group", name="Symptoms")).to_contain_text("▲ high")
        expect(page.locator(".tile.lit")).to_contain_text(["TT1r: Failed", "High limit"])
        expect(page.locator("main")).to_contain_text("overview.svg, row 1: it is not well-formed XML")
        console.check_access()
        page.locator(".tile").filter(has_text=f"sp {MARKUP}").click()
        expect(page.get_by_role("img", name=f"Trend of sp {MARKUP}: 28")).to_be_visible()
        for address in ("diagnosis", "alarms", "history", "loops", "health?view=tags", "health?view=nodes"):
            console.go(address)
            expect(page.locator("main")).to_contain_text(MARKUP)
            expect(page.locator("main img")).to_have_count(0)

        console.go("diagnosis")
        console.button("Close as wrong…").click()
        console.confirm("Close as wrong", cause=MARKUP)
        expect(page.locator(".facts")).to_contain_text(f"Cause{MARKUP}")

        plant.simulator.unplug()
        console.go("overview")
        expect(page.locator(".banner.tone-critical")).to_contain_text("Confirmed earlier")
        lit = page.locator(".tile.lit").filter(has_not_text="High limit")
        expect(lit).to_contain_text("TT1r: Failed earlier")
        console.expect_error("ERR_")
    expect(page.get_by_role("alert").filter(has_text="No connection")).to_be_visible()
    expect(page.locator(".banner").first).to_contain_text("Stale, last known")


def test_among_a_thousand_units_the_faulty_one_comes_first_and_the_picture_only_draws(tmp_path, open_console):
    def prepare(folder):
        write_rules(folder, "", 60, "HOT")
        write_rules(folder, "hot_", 50, "HOT", source="AC")
        units = [[f"Pump {number}", "symptoms", "faults", ""] for number in range(1, 1000)]
        write(
            folder / "units.csv",
            ["unit", "symptoms", "faults", "prefix"],
            *units,
            ["Z/9", "hot_symptoms", "hot_faults", "theta_"],
        )
        (folder / "overview.svg").write_text(PICTURE, encoding="utf-8")

    with running_service(tmp_path / "plant", speed=10, control=False, demo=False, prepare=prepare) as plant:
        console = open_console(plant.url, plant.token("viewer"))
        page = console.page
        expect(page.locator(".banner h2").first).to_contain_text("Z/9: Too hot")
        expect(page.locator(".tally")).to_have_text("Fault: 1Normal: 999")
        expect(page.locator(".tile").first).to_contain_text("Z/9")

        picture = page.locator(".picture")
        expect(picture.locator("[data-tag=theta1] tspan")).to_have_text(re.compile(r"(59|60)[.\d]*\s°C"))
        expect(picture.locator("[data-tag=misspelt]")).to_have_text("? No data")
        expect(picture).to_contain_text("<img src=x>")
        expect(picture.locator("script, image, a, img, [onload]")).to_have_count(0)

        page.get_by_label("Find a unit").fill("pump 987")
        expect(page.locator(".tile")).to_have_count(1)
        console.check_access()
        page.locator(".tile").click()
        expect(page.locator(".banner h2")).to_have_text("Pump 987: Running normally")
        expect(page.get_by_role("group", name="Symptoms")).to_contain_text("55 to 65")
        page.locator(".strip").click()
        page.get_by_role("link", name="See why").click()
        expect(page.locator(".fault-table [aria-current]")).to_contain_text("HOT")
        expect(page.get_by_role("group", name="Symptoms")).to_contain_text("45 to 55\u00a0°C")
        expect(page.get_by_role("img", name="Trend of theta_ac: 6")).to_be_visible()
        console.expect_error("ERR_")

"""The geothermal template, pointed at the simulator and with control turned on."""

import re
from collections.abc import Callable
from pathlib import Path

from ...core.problems import Refused
from ...core.table import Table, column_key
from ...formats.tables.files import render_table
from ...sim.server import SimServer
from ..config.files import PlantFiles
from ..config.lock import STATE_DIR
from ..config.templates import Template, template_files, write_template

DEMO_NAME = "Oradea demo"
_MARK = Path(STATE_DIR, "demo")
_WRITTEN = re.compile(r"u\d_(cmd|heartbeat)|theta\d_sp")
_DEVICE = re.compile(r"^\[devices\.plc\]\n(?:.+\n)+", re.MULTILINE)


def write_demo_folder(
    folder: Path,
    plc: SimServer,
    *,
    control: bool = True,
    switching: bool = True,
    plc_switch: bool | None = None,
) -> None:
    """A folder from an earlier demo keeps its rule tables and history. Any other must be empty.

    `plc_switch` lets plcdiag switch the PLC's sensor. By default it may if it has `control`.
    """
    if not is_from_earlier_demo(folder):
        write_template(folder, Template.GEOTHERMAL)
        mark_as_demo(folder)
    template = template_files(Template.GEOTHERMAL)

    def point(row: dict[str, str]) -> None:
        selects = row["tag"] == "theta1_select" and (control if plc_switch is None else plc_switch)
        if selects or (control and _WRITTEN.fullmatch(row["tag"])):
            row["writable"] = "yes"
        if plc.opcua_port and row["device"]:
            row |= {"address": f"nsu=urn:plcdiag:sim;s={row['tag']}", "type": "", "order": ""}

    files = PlantFiles.read(folder)
    settings = _settings((template.get("plant.toml") or b"").decode(), plc, control)
    changes = {"plant.toml": settings.encode(), **_edited(template.table("tags"), point)}
    for name, data in (changes | switching_table(files, switching)).items():
        files.path(name).write_bytes(data)


def is_from_earlier_demo(folder: Path, plant: str = "") -> bool:
    """Refuses a folder that holds anything else. `plant` is empty for the geothermal one."""
    if (folder / _MARK).exists():
        if (folder / _MARK).read_text("utf-8", "replace") != plant:
            raise Refused(f"{folder} is from a demo of the other plant. Choose a new or empty folder.")
        return True
    if folder.exists() and any(folder.iterdir()):
        raise Refused(f"{folder} is not empty and is no demo's folder. Choose a new or empty one.")
    return False


def mark_as_demo(folder: Path, plant: str = "") -> None:
    (folder / _MARK).parent.mkdir(mode=0o700, exist_ok=True)
    (folder / _MARK).write_text(plant, "utf-8")


def device_settings(plc: SimServer) -> str:
    """The simulated PLC, as plant.toml describes it."""
    if plc.opcua_port:
        link = f'protocol = "opcua"\nurl = "{plc.opcua_url}"\nsecurity = "none"'
    else:
        link = f'protocol = "modbus-tcp"\nhost = "{plc.host}"\nport = {plc.modbus_port}\nunit = 1'
    # Patience is in plant seconds. Unscaled, a hiccup of this machine would pass for an outage.
    speed = max(plc.speed, 1)
    patience = f"stale_after_s = {2 * speed:g}\n" if speed > 1 else ""
    return f"[devices.plc]\n{link}\nperiod_s = 0.5\n{patience}"


def _settings(text: str, plc: SimServer, control: bool) -> str:
    device, speed = device_settings(plc), max(plc.speed, 1)
    text = _DEVICE.sub(device, text.replace("\r\n", "\n")).replace('name = "Oradea"', f'name = "{DEMO_NAME}"')
    in_auto = f'start_mode = "auto"\ngrace_s = {5 * speed:g}\njog_s = 10'
    return text.replace('start_mode = "shadow"', in_auto) if control else text


def is_switching(files: PlantFiles) -> bool:
    table = files.table("switching")
    return table is not None and any(row.flag("enabled", True) for row in table.rows([]))


def switching_table(files: PlantFiles, on: bool) -> dict[str, bytes]:
    """The changed file, if turning switching on or off changes it."""
    if is_switching(files) == on:
        return {}
    return _edited(files.table("switching"), lambda row: row.update(enabled="yes" if on else "no"))


def _edited(table: Table | None, edit: Callable[[dict[str, str]], None]) -> dict[str, bytes]:
    if table is None or not table.cells:
        return {}
    rows = [dict(zip(map(column_key, table.columns), cells, strict=True)) for cells in table.cells]
    for row in rows:
        edit(row)
    return {table.file: render_table(table.file, list(rows[0]), [list(row.values()) for row in rows])}

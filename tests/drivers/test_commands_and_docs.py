"""`probe` as a user runs it, and the manual's examples."""

import json
import re

import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import Refused
from plcdiag.drivers.poller import TRANSITIONS
from plcdiag.drivers.registry import settings_model
from plcdiag.service.cli.common import open_plant
from plcdiag.service.cli.main import app
from support.needs import ROOT, free_port
from support.peers import ModbusPeer

PAGES = {
    "modbus": ("modbus-tcp", "modbus-udp", "modbus-ascii", "modbus-rtu-tcp"),
    "s7": ("s7",),
    "opcua": ("opcua",),
    "ethernet-ip": ("ethernet-ip",),
    "mqtt": ("mqtt",),
    "sparkplug": ("sparkplug",),
}
TAGS = """tag,device,address,type,scale,unit
supply,plc,40001,float32,,°C
return,plc,holding:600,int16,0.05,°C
flow,plc,holding:10,float32,,kg/s
level,plc,holding:900,,,m
"""


def page(name):
    return (ROOT / "docs" / "drivers" / f"{name}.md").read_text(encoding="utf-8")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def write_plant(folder, tags, **ports):
    devices = [
        f'[devices.{name}]\nprotocol = "modbus-tcp"\nhost = "127.0.0.1"\nport = {port}\ntimeout_s = 30\n'
        for name, port in ports.items()
    ]
    (folder / "plant.toml").write_text("".join(['name = "P"\n', *devices]))
    (folder / "tags.csv").write_text(tags, encoding="utf-8")


def test_probe_prints_what_the_manual_shows_and_writes_nothing(tmp_path):
    with ModbusPeer() as peer:
        peer.put(10, "0000 4270")
        write_plant(tmp_path, TAGS, plc=peer.port)
        result = run("probe", tmp_path)
        assert peer.ask("writes") == 0
    assert result.exit_code == 1
    assert re.sub(r"in \d+ ms", "in 4 ms", result.stdout).strip() in page("commissioning")


def test_probe_reports_a_dead_device_beside_a_good_one(tmp_path):
    with ModbusPeer() as peer:
        tags = "tag,device,address,type\nx,plc,holding:0,real\ny,gone,holding:0,\n"
        write_plant(tmp_path, tags, plc=peer.port, gone=free_port())
        both = run("probe", tmp_path, "--json")
        assert run("probe", tmp_path, "--device", "plc").exit_code == 0
    good, gone = json.loads(both.stdout)["devices"]
    assert both.exit_code == 1
    assert (good["error"], good["tags"][0]["value"]) == ("", 61.5)
    assert "connection refused" in gone["error"]
    assert (gone["tags"][0]["value"], gone["tags"][0]["quality"]) == (None, "stale")


def test_commands_refuse_in_words(tmp_path):
    write_plant(tmp_path, "tag\n", plc=free_port())
    for arguments, words in (
        (("probe", tmp_path), "nothing to read"),
        (("probe", tmp_path, "--device", "plcc"), "Did you mean 'plc'"),
        (("browse", tmp_path), 'protocol = "opcua"'),
        (("browse", "http://127.0.0.1"), "opc.tcp://"),
        (("browse", "127.0.0.1:4840"), "opc.tcp://"),
        (("browse", f"opc.tcp://127.0.0.1:{free_port()}"), "connection was refused"),
        (("browse", f"opc.tcp://127.0.0.1:{free_port()}", "--root", "Tank"), "not a node id"),
    ):
        refusal = run(*arguments).exception
        assert isinstance(refusal, Refused) and words in str(refusal)


@pytest.mark.parametrize("name", PAGES)
def test_each_protocols_example_loads_and_every_key_is_documented(tmp_path, name):
    text = page(name)
    for file, language in (("plant.toml", "toml"), ("tags.csv", "csv")):
        (tmp_path / file).write_text(
            re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1], encoding="utf-8"
        )
    assert len(open_plant(tmp_path).tags) >= 2
    assert "no hardware was tried" in text
    text += page("mqtt") if name == "sparkplug" else ""
    for protocol in PAGES[name]:
        assert [
            key for key in settings_model(protocol).model_fields if f"`{key}`" not in text + page("README")
        ] == []


def test_the_diagram_is_the_state_table():
    arrows = [
        f"    {state} --> {following}: {trigger}{f' / {event}' if event else ''}\n"
        for (state, trigger), (following, event) in TRANSITIONS.items()
    ]
    assert f"stateDiagram-v2\n    [*] --> connecting\n{''.join(arrows)}```" in page("README")

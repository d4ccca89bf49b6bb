"""Trying devices, and what a user of the API may and may not set on one. Every server is on loopback."""

import socket
import stat
import sys

import pytest

from plcdiag.core.secrets import Secret
from plcdiag.drivers.plugin import DeviceSettings
from plcdiag.service.config import device_access
from plcdiag.service.config.live_settings import live_part, with_live_part
from support.api import error
from support.needs import free_port
from support.service import serving, simulated_plc
from support.workbench import API, activate, roll_back

SECRET = "only the service may know this"
OPCUA = {"protocol": "opcua", "url": "opc.tcp://127.0.0.1:1", "security": "none"}
SIGNED_IN = {**OPCUA, "username": "ana", "password": {"file": "secret.txt"}, "allow_plain_password": True}
MQTT = {"protocol": "mqtt", "host": "127.0.0.1", "tls": True}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    (folder / "secret.txt").write_text(SECRET)
    (folder / "tags.csv").write_text("tag,device,address\n")
    (folder / "plant.toml").write_bytes(
        with_live_part(b'name = "Guarded"\n', {"devices": {"known": SIGNED_IN}})
    )
    with serving(folder) as running:
        yield running


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server


def post(running, route, name, settings, **more):
    return running.api.post(f"/api/v1/setup/{route}", json={"name": name, "settings": settings, **more})


def assert_refused_everywhere(running, name, settings, key):
    before = (running.folder / "plant.toml").read_bytes()
    for answer in (
        post(running, "test", name, settings),
        post(running, "browse", name, settings),
        activate(running, settings={"devices": {name: settings}}),
    ):
        assert f"devices.{name}.{key}" in [problem["column"] for problem in error(answer, 422)["problems"]]
        assert SECRET not in answer.text
    assert (running.folder / "plant.toml").read_bytes() == before


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (SIGNED_IN, "password"),
        ({**SIGNED_IN, "password": {"env": "HOME"}}, "password"),
        ({**SIGNED_IN, "password": {"file": ".plcdiag/passwords/../../secret.txt"}}, "password"),
        ({**OPCUA, "trust": ["secret.txt"]}, "trust"),
        ({**OPCUA, "certificate": "secret.txt", "private_key": "secret.txt"}, "private_key"),
        ({**MQTT, "ca_file": "secret.txt"}, "ca_file"),
        ({**MQTT, "key_password": {"file": "secret.txt"}}, "key_password"),
        ({"protocol": "modbus-rtu", "port": "secret.txt"}, "port"),
        ({"protocol": "modbus-rtu", "port": "/dev/serial/by-id/../secret.txt"}, "port"),
        ({"protocol": " Modbus-RTU", "port": "spy://loop?file=secret.txt"}, "port"),
    ],
)
def test_a_new_device_cannot_name_a_file_or_a_secret(running, settings, key):
    assert_refused_everywhere(running, "new", settings, key)


@pytest.mark.parametrize("change", ["url", "username", "security"])
def test_a_secret_is_not_sent_anywhere_else(running, listener, change):
    elsewhere = f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"
    value = {"url": elsewhere, "username": "bob", "security": "auto"}[change]
    assert_refused_everywhere(running, "known", {**SIGNED_IN, change: value}, "password")
    with pytest.raises(BlockingIOError):
        listener.accept()


def test_the_timing_of_a_device_with_a_secret_can_change(running):
    activate(running, settings={"devices": {"known": {**SIGNED_IN, "period_s": 5}}}).raise_for_status()
    assert running.get("setup")["devices"]["known"] == {**SIGNED_IN, "period_s": 5}
    error(running.api.put(f"{API}/files/plant.toml?base=x&comment=x", content=b""), 409)
    error(running.api.get(f"{API}/files/plant.toml"), 404)
    error(running.client("operator").get(f"{API}/tables/tags"), 403)


def test_a_typed_password_serves_only_the_address_that_it_was_typed_for(running):
    device = {key: value for key, value in SIGNED_IN.items() if key != "password"}
    body = {"settings": device, "password": "typed in the form"}
    kept = running.api.post("/api/v1/setup/passwords", json=body).raise_for_status().json()
    first = activate(running, settings={"devices": {"typed": {**device, "password": kept}}}).json()["change"]
    assert running.runtime.plant.settings.devices["typed"].password.reveal(running.folder) == body["password"]
    assert sys.platform == "win32" or stat.S_IMODE((running.folder / kept["file"]).stat().st_mode) == 0o600
    moved = {**device, "url": "opc.tcp://127.0.0.1:2", "password": kept}
    assert_refused_everywhere(running, "typed", moved, "password")
    activate(running, settings={"devices": {"typed": None}}).raise_for_status()
    roll_back(running, change=first["id"]).raise_for_status()
    for route in ("setup", "audit", f"workbench/changes/{first['id']}"):
        assert body["password"] not in running.api.get(f"/api/v1/{route}").raise_for_status().text


def test_a_plug_ins_text_settings_are_kept_from_the_api(monkeypatch):
    class Settings(DeviceSettings):
        channel: int = 1
        log: str = ""
        token: Secret | None = None

    monkeypatch.setattr(device_access, "settings_model", lambda _: Settings)
    given = {"protocol": "own", "channel": 2, "log": "secret.txt", "token": {"env": "HOME"}}
    refused = [problem.column for problem in device_access.access_problems("own", None, given)]
    assert refused == ["devices.own.log", "devices.own.token"]


def test_a_device_is_tested_and_browsed_before_it_is_in_force(running):
    with simulated_plc(protocol="opcua") as plc:
        modbus = {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": plc.server.modbus_port}
        assert post(running, "test", "new", modbus).json()["error"] == ""
        tags = {"columns": ["tag", "address", "type"], "rows": [["hot", "holding:0", "float32"]]}
        [reading] = post(running, "test", "new", modbus, tags=tags).json()["tags"]
        assert (reading["quality"], round(reading["value"] / 10)) == ("good", 6)
        tags["rows"][0][1] = "nowhere"
        assert (
            error(post(running, "test", "new", modbus, tags=tags), 422)["problems"][0]["column"] == "address"
        )
        assert "cannot be browsed" in error(post(running, "browse", "new", modbus), 409)["message"]

        opcua = {**OPCUA, "url": plc.server.opcua_url}
        assert post(running, "test", "new", opcua).json()["error"] == ""
        found = post(running, "browse", "new", opcua).raise_for_status().json()["variables"]
        assert [round(one["value"]) for one in found if one["address"].endswith("s=theta1_sp")] == [60]
    assert "cannot reach" in post(running, "test", "new", {**modbus, "port": free_port()}).json()["error"]
    assert running.get("audit", action="device.browse")["items"][0]["data"]["address"] == opcua["url"]


@pytest.mark.parametrize(
    "text",
    [
        'name = "A"  # keep\n\n[devices.plc]\nhost = "a" # keep\n[server]\nport = 1\n[devices.old]\nx = 1',
        'name = "A"  # keep\r\ndevices = { plc = { host = "a" }, old = { x = 1 } }  # keep\r\n',
        '\ufeffname = "Ä"  # keep\ndevices.plc.host = "a"\ndevices.old.x = 1\n[server]\nport = 1  # keep',
    ],
)
def test_plant_toml_keeps_its_comments_however_it_is_written(text):
    devices = {"plc": {"host": "b", "password": {"file": "x"}}, "line 2": {"trust": ['a"\n[server]']}}
    wanted = {"title": "Kühlung", "devices": devices}
    written = with_live_part(text.encode(), wanted)
    assert live_part(written) == wanted and written.count(b"# keep") == 2
    assert (b"\r\n" in written) == ("\r\n" in text)

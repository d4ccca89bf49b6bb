import asyncio
import shutil
import socket
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from pydantic import ValidationError

from plcdiag.core.problems import Refused
from plcdiag.core.verdicts import State, Verdict
from plcdiag.drivers.opcua.certificates import own_identity
from plcdiag.rules.alarms.alarm import AlarmSummary
from plcdiag.service.config.alarm_settings import OpcUaServerSettings
from plcdiag.service.outputs.opcua_server import NAMESPACE, VerdictServer
from support.needs import free_port
from support.service import running_service


class Plant:
    """Stands in for the runtime and the desk, so that a test can set each state."""

    def __init__(self, folder, **settings):
        self.verdict = Verdict("main", State.FAULT, 1.8e9, ("RB1-FC", "TT1-P"), ("RB1", "TT1"))
        self.scanning = self.leading = self.current = True
        self.opcua_server = OpcUaServerSettings(**{"enabled": True, "port": free_port(), **settings})
        self.url = f"opc.tcp://127.0.0.1:{self.opcua_server.port}/"
        rules = SimpleNamespace(units=[SimpleNamespace(name="main")])
        self.plant = SimpleNamespace(name="Oradea", folder=folder, settings=self, diagnosed=rules)

    def live(self):
        return self

    def diagnosis(self, evidence):
        return [self.verdict]

    def is_current(self):
        return self.current

    def summary(self):
        return AlarmSummary(2, 1, 0, 0, 0, "high", {})


@contextmanager
def served(folder, **settings):
    plant = Plant(folder, **settings)
    server = VerdictServer(plant, plant)
    try:
        yield plant
    finally:
        server.stop()


async def node(client, path):
    return client.get_node(f"ns={await client.get_namespace_index(NAMESPACE)};s={path}")


async def expect(client, path, value, status="Good"):
    deadline = time.monotonic() + 60
    while True:
        sample = await (await node(client, path)).read_data_value(raise_on_bad_status=False)
        if (found := (sample.Value.Value, sample.StatusCode.name)) == (value, status):
            return
        assert time.monotonic() < deadline, found
        await asyncio.sleep(0.05)


async def test_verdicts_can_be_read_and_never_look_healthy_without_data(tmp_path):
    with served(tmp_path) as plant:
        async with Client(plant.url, timeout=30) as client:
            await expect(client, "Units/main/Faults", "RB1-FC|TT1-P")
            await expect(client, "Units/main/StateCode", 3)
            await expect(client, "Alarms/HighestPriority", 3)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await (await node(client, "Units/main/State")).write_value("normal")
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await client.nodes.objects.add_folder(2, "Mine")

            plant.verdict = Verdict("main", State.TRANSIENT, 1.8e9)
            await expect(client, "Units/main/Faults", "", "Uncertain")
            plant.verdict = Verdict("main", State.NO_DATA, 1.8e9)
            await expect(client, "Units/main/State", None, "BadNoCommunication")
            plant.verdict = Verdict("main", State.NORMAL, 1.8e9)
            await expect(client, "Units/main/State", "normal")
            plant.scanning = False
            await expect(client, "Units/main/Faults", None, "BadNoCommunication")
            plant.leading = False
            await expect(client, "Alarms/Standing", None, "BadOutOfService")


async def test_with_certificates_only_a_trusted_client_reads(tmp_path):
    server, known, stranger = (own_identity(tmp_path / name) for name in ("server", "known", "stranger"))
    (tmp_path / "trusted").mkdir()
    shutil.copy(known.path, tmp_path / "trusted")
    files = {"certificate": str(server.path), "private_key": str(server.path.with_name("client-key.pem"))}

    async def client_of(identity):
        client = Client(plant.url, timeout=30)
        client.application_uri = identity.uri
        key = identity.path.with_name("client-key.pem")
        await client.set_security(SecurityPolicyBasic256Sha256, identity.path, key, None, server.path)
        return client

    with served(tmp_path, trusted_clients="trusted", **files) as plant:
        async with await client_of(known) as client:
            await expect(client, "Units/main/State", "fault")
        for refused in (await client_of(stranger), Client(plant.url, timeout=30)):
            with pytest.raises((ua.UaError, ConnectionError)):
                await refused.connect()


def test_a_busy_port_is_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        plant = Plant(tmp_path, port=taken.getsockname()[1])
        with pytest.raises(Refused, match="cannot listen on 127"):
            VerdictServer(plant, plant)


def test_it_is_off_by_default_and_not_opened_to_the_network_by_accident():
    assert (OpcUaServerSettings().enabled, OpcUaServerSettings().host) == (False, "127.0.0.1")
    with pytest.raises(ValidationError, match="anyone on the network"):
        OpcUaServerSettings(enabled=True, host="0.0.0.0")


async def test_the_service_serves_its_verdicts(tmp_path):
    port = free_port()

    def enable(folder):
        with (folder / "plant.toml").open("a", encoding="utf-8") as settings:
            settings.write(f"\n[opcua_server]\nenabled = true\nport = {port}\n")

    with running_service(tmp_path, control=False, prepare=enable) as service:
        async with Client(f"opc.tcp://127.0.0.1:{port}/", timeout=30) as client:
            await expect(client, "Units/main/State", "normal")
            service.simulator.unplug()
            await expect(client, "Units/main/State", None, "BadNoCommunication")
            await expect(client, "Alarms/HighestPriority", 3)
            service.simulator.plug_in()

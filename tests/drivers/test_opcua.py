"""OPC UA against node-opcua: field cases, security and browsing."""

import asyncio
import base64
import csv
import io
import time
from datetime import UTC, datetime

import pytest
from asyncua import ua
from typer.testing import CliRunner

from plcdiag.core.problems import Refused
from plcdiag.core.tags import Tags
from plcdiag.drivers.collector import WriteError
from plcdiag.drivers.opcua.certificates import OWN_CERTIFICATE, own_identity
from plcdiag.drivers.opcua.session import Session
from plcdiag.drivers.probe import probe
from plcdiag.service.cli.main import app
from support.collecting import SteppedClock, Wire, collecting, contract_tags, device, tag, until
from support.peers import VALUES, OpcUaPeer

pytestmark = pytest.mark.usefixtures("no_leaks")
both_modes = pytest.mark.parametrize("mode", ["poll", "subscribe"])

ANA = {"username": "ana", "password": {"env": "PEER_PASSWORD"}}


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    with OpcUaPeer(tmp_path_factory.mktemp("opcua"), bulk=2500) as running:
        yield running


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PEER_PASSWORD", "pärola")


def node(peer, name, **more):
    return tag(name, peer.address(name), **more)


async def first_error(peer, folder=None, via=None, **more):
    (result,) = await probe(
        {"plc": device(via or peer, **more)}, Tags(contract_tags(peer)), folder or peer.folder
    )
    assert result.good == (not result.error)
    return result.error


async def test_case_12_a_restart_with_other_namespace_indexes(peer):
    modes = ("poll", "subscribe")
    tags = [tag(mode, peer.address("a"), device=mode) for mode in modes]
    async with collecting({mode: device(peer, mode=mode) for mode in modes}, tags, peer.folder) as watch:
        await watch.sees(poll=61.5, subscribe=61.5)
        peer.kill()
        await watch.sees(poll="stale", subscribe="stale")
        peer.options["shift"] = 2
        await asyncio.to_thread(peer.start)
        await until(lambda: "stale" not in watch.scan().values())
        assert watch.scan() == {"poll": 61.5, "subscribe": 61.5}
        peer.set("a", 3.5)
        await watch.sees(poll=3.5, subscribe=3.5)
        peer.set("a", 61.5)
        assert watch.kinds("poll") == watch.kinds("subscribe") == ["device_lost", "device_restored"]


@both_modes
async def test_case_13_more_nodes_than_the_server_reads_at_once(peer, mode):
    tags = [node(peer, f"n{at}") for at in range(2500)]
    tags[1200:1200] = [node(peer, "unknown"), tag("elsewhere", "nsu=urn:nowhere;s=a")]
    async with collecting(device(peer, mode=mode, max_nodes=5000, period_s=0.3), tags, peer.folder) as watch:
        await watch.sees({f"n{at}": at for at in range(2500)}, unknown="bad", elsewhere="bad")
        assert watch.status().errors == 0


@both_modes
async def test_case_14_wrong_timestamps_lose_nothing_and_are_reported(peer, mode):
    year_2000 = datetime(2000, 1, 1, tzinfo=UTC)
    peer.set("clocked", 1, type="Double")
    async with collecting(device(peer, mode=mode), [node(peer, "clocked")], peer.folder) as watch:
        await watch.sees(clocked=1)
        assert abs(watch.status().skew_s) < 60
        for value in (2, 3, 4):
            peer.set("clocked", value, time=year_2000.isoformat())
            await watch.sees(clocked=value)
        assert watch.status().skew_s == pytest.approx(year_2000.timestamp() - time.time(), abs=60)
        assert watch.status().last_good == pytest.approx(time.time(), abs=60)
        peer.set("clocked", 5)
        await watch.sees(clocked=5)
        assert abs(watch.status().skew_s) < 60


async def test_case_15_a_constant_subscribed_value_stays_good(peer):
    clock = SteppedClock()
    peer.set("constant", 8, type="Int32", time="2020-01-01T00:00:00Z")
    async with collecting(
        device(peer, mode="subscribe"), [node(peer, "constant")], peer.folder, clock
    ) as watch:
        await watch.sees(constant=8)
        clock.ahead = 3600
        await watch.polls(20)
        assert watch.scan() == {"constant": 8}
        assert abs(watch.status().skew_s) < 60


@both_modes
async def test_status_codes_and_types_become_quality(peer, mode):
    cases = {
        "failed": ("Double", 20.0, "BadSensorFailure", "bad"),
        "doubtful": ("Double", 21.0, "UncertainLastUsableValue", "uncertain"),
        "overridden": ("Double", 22.0, "GoodLocalOverride", "uncertain"),
        "text": ("String", "12", "Good", "bad"),
        "array": ("Double", [1, 2], "Good", "bad"),
        "nan": ("Float", "NaN", "Good", "bad"),
        "flag": ("Boolean", True, "Good", 1),
        "byte": ("SByte", -5, "Good", -5),
        "count": ("UInt32", 4_000_000_000, "Good", 4e9),
    }
    for name, (kind, value, status, _) in cases.items():
        peer.set(name, value, type=kind, status=status)
    async with collecting(
        device(peer, mode=mode), [node(peer, name) for name in cases], peer.folder
    ) as watch:
        await watch.sees({name: case[3] for name, case in cases.items()})
        assert watch.values["doubtful"] == 21
        peer.set("failed", 23.0)
        peer.set("flag", False, status="BadCommunicationError")
        await watch.sees(failed=23, flag="bad", count=4e9)


async def test_a_server_that_is_not_running_is_not_healthy(peer):
    async with collecting(device(peer), contract_tags(peer), peer.folder) as watch:
        await watch.sees(VALUES)
        peer.ask("state", name="Failed")
        try:
            await watch.failure()
            assert watch.scan()["a"] == "stale"
        finally:
            peer.ask("state", name="Running")


async def test_a_subscription_that_never_catches_up_is_not_healthy(peer, monkeypatch):
    call = Session.call

    async def always_behind(session, request, kind, timeout_s=None):
        response = await call(session, request, kind, timeout_s and 60)
        if kind is ua.PublishResponse:
            response.Parameters.MoreNotifications = True
        return response

    monkeypatch.setattr(Session, "call", always_behind)
    async with collecting(
        device(peer, mode="subscribe", timeout_s=1), contract_tags(peer), peer.folder
    ) as watch:
        await until(lambda: "faster than they are delivered" in watch.status().last_error)


async def test_a_refused_write_says_why(peer):
    peer.set("locked", 1, type="Double", readOnly=True)
    tags = [node(peer, "locked", writable=True), node(peer, "unknown", writable=True)]
    async with collecting(device(peer), tags, peer.folder) as watch:
        await watch.sees(locked=1)
        with pytest.raises(WriteError, match="BadNotWritable"):
            await watch.write("locked", 2)
        with pytest.raises(WriteError, match="no such node"):
            await watch.write("unknown", 2)


async def test_the_secure_channel_is_renewed(peer, monkeypatch):
    renewals = []
    opened = Session.open

    async def open_briefly(session):
        await opened(session)
        session.client.secure_channel_timeout = 100
        renewals.append(session.client)

    monkeypatch.setattr(Session, "open", open_briefly)
    async with collecting(device(peer), contract_tags(peer), peer.folder) as watch:
        await watch.sees(VALUES)
        await until(lambda: renewals[0].secure_channel_timeout != 100)
        await watch.polls(5)
        assert (watch.status().errors, len(renewals)) == (0, 1)


@pytest.mark.parametrize(
    ("settings", "mode", "policy", "user"),
    [
        ({}, "SignAndEncrypt", "Aes256_Sha256_RsaPss", "Anonymous"),
        ({"policy": "Aes128Sha256RsaOaep", **ANA}, "SignAndEncrypt", "Aes128_Sha256_RsaOaep", "UserName"),
        ({"security": "sign", "policy": "Basic256Sha256"}, "Sign", "Basic256Sha256", "Anonymous"),
        ({"security": "none", **ANA}, "None", "None", "UserName"),
        (
            {"user_certificate": "client.der", "user_private_key": "client-key.pem"},
            "SignAndEncrypt",
            None,
            "X509",
        ),
    ],
)
async def test_the_server_sees_the_security_that_was_set(peer, settings, mode, policy, user):
    user_folder = own_identity(peer.folder / "user").path.parent
    settings = {
        key: str(user_folder / each) if key.startswith("user_") else each for key, each in settings.items()
    }
    async with (
        Wire(peer) as wire,
        collecting(device(wire, **settings), contract_tags(peer), peer.folder) as watch,
    ):
        await watch.sees(VALUES)
        session = peer.ask("sessions")[-1]
        assert (session["mode"], session["user"]) == (mode, f"{user}IdentityToken")
        assert policy in (None, session["policy"])
        assert "pärola".encode() not in wire.sent


async def test_an_untrusted_server_is_refused_with_the_line_that_trusts_it(peer, tmp_path):
    for trust in ([], [f"sha256:{'0' * 64}"]):
        assert f'trust = ["{peer.trust}"]' in await first_error(peer, trust=trust)
    (tmp_path / "server.der").write_bytes(peer.certificate)
    assert await first_error(peer, trust=[str(tmp_path / "server.der")]) == ""
    assert "cannot be read" in await first_error(peer, trust=["absent.der"])


async def test_a_password_is_not_encrypted_for_an_untrusted_server(peer):
    assert "is not trusted" in await first_error(peer, security="none", trust=[], **ANA)
    assert await first_error(peer, security="none", trust=[], allow_plain_password=True, **ANA) == ""


async def test_a_password_does_not_go_in_the_clear_unless_allowed(peer):
    def without_token_encryption(data):
        for name in (b"Basic256Sha256", b"Aes128_Sha256_RsaOaep", b"Aes256_Sha256_RsaPss"):
            uri = b"http://opcfoundation.org/UA/SecurityPolicy#"
            data = data.replace(field(uri + name), field(uri + b"None"))
        return data[:4] + len(data).to_bytes(4, "little") + data[8:]

    def field(text):
        return len(text).to_bytes(4, "little") + text

    async with Wire(peer) as wire:
        wire.tamper = without_token_encryption
        assert "in the clear" in await first_error(peer, via=wire, security="none", **ANA)
        assert "pärola".encode() not in wire.sent
        assert "does not offer" in await first_error(peer, via=wire), "auto must not fall back"
        await first_error(peer, via=wire, security="none", allow_plain_password=True, **ANA)
        assert "pärola".encode() in wire.sent


async def test_a_wrong_or_missing_password_is_explained(peer, monkeypatch):
    monkeypatch.setenv("PEER_PASSWORD", "wrong")
    assert "refused to sign in ana" in await first_error(peer, **ANA)
    monkeypatch.delenv("PEER_PASSWORD")
    assert "PEER_PASSWORD is not set" in await first_error(peer, **ANA)


async def test_a_server_that_does_not_trust_this_client_is_explained(peer, tmp_path):
    peer.ask("acceptClients", on=False)
    try:
        assert f"Add {tmp_path / OWN_CERTIFICATE} to the server's" in await first_error(peer, tmp_path)
        peer.ask("trust", der=base64.b64encode((tmp_path / OWN_CERTIFICATE).read_bytes()).decode())
        assert await first_error(peer, tmp_path) == ""
    finally:
        peer.ask("acceptClients", on=True)


def test_browse_gives_rows_that_probe_can_read(peer, tmp_path):
    peer.set("Tank level", 2.5, type="Double", unit="degree_celsius", description="=Level, in\nthe tank")
    peer.set("label", "x", type="String")
    url = peer.settings()["url"]
    (tmp_path / "plant.toml").write_text(
        f'name = "P"\n[devices.s7]\nprotocol = "opcua"\nurl = "{url}"\n'
        f'trust = "{peer.trust}"\ntimeout_s = 60\n'
    )
    (tmp_path / "tags.csv").write_text("tag\n")
    listed = CliRunner().invoke(app, ["browse", str(tmp_path)])
    rows = {row["tag"]: row for row in csv.DictReader(io.StringIO(listed.stdout.lstrip("\ufeff")))}
    assert rows["Plant_Tank_level"] == {
        "tag": "Plant_Tank_level",
        "device": "s7",
        "address": "nsu=urn:peer;s=Tank level",
        "type": "float64",
        "unit": "°C",
        "description": "'=Level, in the tank",
    }
    assert sum(name.startswith("Bulk_") for name in rows) == 2500
    assert not any("label" in name or "Server" in name for name in rows)
    (tmp_path / "tags.csv").write_bytes(listed.stdout_bytes)
    assert "2.5 °C" in CliRunner().invoke(app, ["probe", str(tmp_path)]).stdout


def test_browse_takes_a_url_a_root_and_a_limit(peer):
    url = peer.settings()["url"]
    listed = CliRunner().invoke(app, ["browse", url, "--root", peer.address("Bulk"), "--limit", "3"])
    assert [line.split(",")[:2] for line in listed.stdout.splitlines()[1:]] == [
        [f"n{at}", "plc"] for at in range(3)
    ]
    assert "Stopped after 3 nodes" in listed.stderr
    refusal = CliRunner().invoke(app, ["browse", url, "--root", "ns=1;s=none"]).exception
    assert isinstance(refusal, Refused) and "no node ns=1;s=none" in str(refusal)

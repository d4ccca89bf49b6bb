"""OPC UA against a node-opcua that is made small, slow or odd."""

import asyncio
import base64
import textwrap
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.serialization import Encoding

from plcdiag.core.tags import Tags
from plcdiag.drivers.browse import browse
from plcdiag.drivers.collector import WriteError
from plcdiag.drivers.opcua import client
from plcdiag.drivers.opcua.certificates import ServerCertificate, own_identity
from plcdiag.drivers.plugin import LinkRejected
from plcdiag.drivers.probe import probe
from support.collecting import Wire, collecting, contract_tags, device, tag, until
from support.peers import VALUES, OpcUaPeer

pytestmark = pytest.mark.usefixtures("no_leaks")
both_modes = pytest.mark.parametrize("mode", ["poll", "subscribe"])
BULK = {f"n{at}": at for at in range(1000)}


def careless_identity(folder):
    """A certificate that spells out `critical = FALSE`, which DER forbids since it is the default."""
    identity = own_identity(folder)
    certificate, critical = identity.certificate, bytes.fromhex("551d13 0101")
    signed = certificate.tbs_certificate_bytes.replace(critical + b"\xff", critical + b"\x00")
    der = certificate.public_bytes(Encoding.DER).replace(certificate.tbs_certificate_bytes, signed)
    der = der.replace(certificate.signature, identity.key.sign(signed, padding.PKCS1v15(), hashes.SHA256()))
    lines = textwrap.fill(base64.b64encode(der).decode(), 64)
    (folder / "odd.pem").write_text(f"-----BEGIN CERTIFICATE-----\n{lines}\n-----END CERTIFICATE-----\n")
    return {
        "certificateFile": str(folder / "odd.pem"),
        "privateKeyFile": str(identity.path.with_name("client-key.pem")),
        "serverInfo": {"applicationUri": identity.uri},
    }


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    running = OpcUaPeer(tmp_path_factory.mktemp("opcua"), bulk=len(BULK), max_nodes=0)
    running.options["identity"] = careless_identity(running.folder / "server")
    with running:
        yield running


@pytest.fixture
def peer(server):
    server.ask("quirks")
    return server


def nodes(peer, *names, **more):
    return [tag(name, peer.address(name), **more) for name in names]


async def probed(peer, tags, **more):
    (result,) = await probe({"plc": device(peer, **more)}, Tags(tags), peer.folder)
    return result


@both_modes
async def test_case_27_a_forced_value_is_uncertain_and_each_mark_is_named(peer, mode):
    cases = {
        "forced": ("GoodLocalOverride", 0, "uncertain", "forced (GoodLocalOverride)"),
        "edited": ("GoodEdited", 0, "uncertain", "GoodEdited"),
        "clamped": ("GoodClamped", 0, "good", "GoodClamped"),
        "low": ("Good", 0x500, "good", "at its low limit"),
        "high": ("UncertainEngineeringUnitsExceeded", 0x600, "uncertain", "Exceeded, at its high limit"),
        "held": ("Good", 0x700, "uncertain", "limited to a constant"),
    }
    for name, (status, bits, _, _) in cases.items():
        peer.set(name, 5, type="Double", status=status, bits=bits)
    tags = nodes(peer, *cases, "a")
    rows = (await probed(peer, tags, mode=mode)).tags
    async with collecting(device(peer, mode=mode), tags, peer.folder) as watch:
        await watch.sees(forced="uncertain", clamped=5, a=61.5)
        assert watch.status().notes == {row.tag: row.note for row in rows[:-1]}
    for row, (_, _, quality, words) in zip(rows, cases.values(), strict=False):
        assert (row.value, row.quality) == (5, quality) and words in row.note


@both_modes
async def test_max_age_makes_a_value_with_an_old_source_stamp_stale(peer, mode):
    peer.set("cached", 5, type="Double", time=(datetime.now(UTC) - timedelta(hours=1)).isoformat())
    settings = device(peer, mode=mode, max_age_s=600)
    async with collecting(settings, nodes(peer, "cached"), peer.folder) as watch:
        await watch.polls(2)
        assert watch.scan() == {"cached": "stale"} and "max_age_s" in watch.status().notes["cached"]
        peer.set("cached", 5)
        await watch.sees(cached=5)


async def test_case_28_a_slowed_subscription_is_stale_and_reported(peer, caplog):
    peer.ask("quirks", publishing=10_000)
    settings = device(peer, mode="subscribe", period_s=0.05, stale_after_s=0.5, timeout_s=1.5)
    async with collecting(settings, contract_tags(peer), peer.folder) as watch:
        await until(lambda: watch.status().warning)
        assert "revised the subscription from 0.05 s to 10 s" in watch.status().warning in caplog.text
        await asyncio.sleep(0.5)
        await watch.polls(3)
        assert set(watch.scan().values()) == {"stale"}


async def test_case_28_a_node_that_is_sampled_too_slowly_is_stale_alone(peer):
    peer.set("slow", 5, type="Double", sampling=10_000)
    settings = device(peer, mode="subscribe", stale_after_s=1)
    async with collecting(settings, nodes(peer, "slow", "a"), peer.folder) as watch:
        await watch.sees(a=61.5, slow="stale")
        assert "to 10 s" in watch.status().notes["slow"] and "1 of its tags" in watch.status().warning


SMALL_SERVERS = {
    "message": {"buffer": 16384, "maxMessageSize": 32768},
    "chunks": {"buffer": 8192, "maxChunkCount": 4},
    "buffers": {"buffer": 8192, "sendBuffer": 65535},
    "operations": {"operations": 30},
    "hangs up": {"operations": 50, "hangsUp": True},
}


@pytest.mark.parametrize("quirks", SMALL_SERVERS.values(), ids=SMALL_SERVERS)
async def test_case_29_a_small_server_is_polled_whole(peer, quirks):
    peer.ask("quirks", **quirks)
    tags = nodes(peer, *BULK, "x" * 4000)
    result = await probed(peer, tags[-1:] * 4 + tags[:-1], security="none")
    assert {row.tag: row.value for row in result.tags[4:]} == BULK, result.error


@pytest.mark.parametrize(
    "quirks",
    [SMALL_SERVERS["chunks"], {"operations": 50}, {"items": 100}, {"noSubscriptions": True}],
    ids=str,
)
async def test_case_29_a_small_server_is_subscribed_to_whole(peer, quirks):
    peer.ask("quirks", **quirks)
    names = list(BULK)[:300]
    async with collecting(
        device(peer, mode="subscribe", period_s=0.1), nodes(peer, *names), peer.folder
    ) as watch:
        await watch.sees({name: BULK[name] for name in names})
        peer.set("n299", -1)
        try:
            await watch.sees(n299=-1)
        finally:
            peer.set("n299", 299)
        assert watch.status().errors == 0
        assert ("they are polled" in watch.status().warning) == bool(
            {"items", "noSubscriptions"} & set(quirks)
        )


@pytest.mark.parametrize("name", ["chunks", "operations", "hangs up"])
async def test_case_29_a_small_server_is_browsed_whole(peer, name):
    count = 1000 if name == "chunks" else 120
    peer.ask("quirks", **SMALL_SERVERS[name])
    listing = await browse(device(peer, security="none"), peer.folder, peer.address("Bulk"), count)
    assert [each.name for each in listing.variables] == list(BULK)[:count]
    assert listing.complete == (count == 1000) and not listing.notes


@both_modes
@pytest.mark.parametrize("ignores_ranges", [False, True])
async def test_case_30_an_element_of_an_array_is_read(peer, mode, ignores_ranges):
    peer.ask("quirks", ignoresRanges=ignores_ranges)
    peer.set("row", [10, 11, 12], type="Double")
    peer.set("row[1]", 99, type="Double")
    peer.set("one", [7], type="Int16")
    peer.set("grid", [0, 1, 2, 3, 4, 5], type="Float", dimensions=[2, 3])
    expected = {"row[0]": 10, "row[1]": 99, "row[2]": 12, "one[0]": 7, "grid[1,0]": 3, "grid[0][2]": 2}
    expected |= dict.fromkeys(("row", "row[3]", "one[1]", "a[0]", "grid[2,0]", "nothing[0]"), "bad")
    async with collecting(device(peer, mode=mode), nodes(peer, *expected), peer.folder) as watch:
        await watch.sees(expected)
        peer.set("row", [20, 21])
        await watch.sees({"row[0]": 20, "row[2]": "bad"})


@pytest.mark.parametrize("ignores_ranges", [False, True])
async def test_case_30_writing_an_element_leaves_the_others(peer, ignores_ranges):
    peer.ask("quirks", ignoresRanges=ignores_ranges)
    peer.set("outputs", [1, 2, 3], type="Int16")
    async with collecting(device(peer), nodes(peer, "outputs[1]", writable=True), peer.folder) as watch:
        await watch.sees({"outputs[1]": 2})
        if ignores_ranges:
            with pytest.raises(WriteError, match="would overwrite the rest"):
                await watch.write("outputs[1]", 9)
        else:
            await watch.write("outputs[1]", 9)
    assert peer.get("outputs") == [1, 2 if ignores_ranges else 9, 3]


async def test_case_30_an_array_that_comes_late_is_found_and_browse_lists_its_elements(peer, monkeypatch):
    monkeypatch.setattr(client, "_LOOK_AGAIN_S", 0.05)
    async with collecting(device(peer), nodes(peer, "late[1]"), peer.folder) as watch:
        await watch.sees({"late[1]": "bad"})
        peer.set("late", [1, 2], type="Double")
        await watch.sees({"late[1]": 2})
    listing = await browse(device(peer), peer.folder, limit=200)
    assert ("Plant_late_1", peer.address("late[1]")) in [
        (each.name, each.address) for each in listing.variables
    ]


async def test_case_31_a_certificate_that_is_not_strict_der_can_be_trusted(peer, monkeypatch):
    with pytest.raises(ValueError, match="EncodedDefault"):
        _ = x509.load_der_x509_certificate(peer.certificate).extensions
    monkeypatch.setenv("PEER_PASSWORD", "pärola")
    account = {"username": "ana", "password": {"env": "PEER_PASSWORD"}}
    for more in (account, {"security": "none", **account}, {"trust": "server/odd.pem"}):
        assert (await probed(peer, contract_tags(peer), **more)).good
    assert f'trust = ["{peer.trust}"]' in (await probed(peer, contract_tags(peer), trust=[])).error
    with pytest.raises(LinkRejected, match="the server's certificate cannot be read"):
        ServerCertificate(peer.certificate[:300])


@pytest.mark.parametrize("more", [{"security": "none"}, {"mode": "subscribe", "username": "ana"}], ids=str)
async def test_case_32_a_cut_link_leaves_no_session_behind(peer, monkeypatch, more):
    monkeypatch.setenv("PEER_PASSWORD", "pärola")
    more = more | ({"password": {"env": "PEER_PASSWORD"}} if "username" in more else {})
    others = peer.ask("sessionCount")
    peer.ask("quirks", sessions=others + 2)
    async with (
        Wire(peer) as wire,
        collecting(device(wire, **more), contract_tags(peer), peer.folder) as watch,
    ):
        for _ in range(4):
            await watch.sees(VALUES)
            assert peer.ask("sessionCount") <= others + 1
            wire.cut()
            await watch.failure()
            wire.connected = True
    assert "session" not in watch.status().last_error

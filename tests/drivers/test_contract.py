"""What every driver must do, each against a peer that is built on another library."""

import asyncio
import os
import random
from types import SimpleNamespace

import pytest

from plcdiag.drivers.collector import WriteError
from support.collecting import Wire, collecting, contract_tags, device, in_use, until
from support.peers import VALUES, LogixPeer, ModbusPeer, MqttPeer, OpcUaPeer
from support.s7_peer import S7Peer
from support.sparkplug import SparkplugPeer

PEERS = {
    "modbus-tcp": (lambda folder: ModbusPeer(folder), {}),
    "modbus-rtu": (lambda folder: ModbusPeer(folder, "modbus-rtu"), {"baud": 115200}),
    "modbus-rtu-tcp": (lambda folder: ModbusPeer(folder, "modbus-rtu-tcp"), {}),
    "opcua-poll": (lambda folder: OpcUaPeer(folder, secure_only=True), {}),
    "opcua-subscribe": (lambda folder: OpcUaPeer(folder, secure_only=True), {"mode": "subscribe"}),
    "ethernet-ip": (LogixPeer, {}),
    "s7": (S7Peer, {}),
    "mqtt": (lambda folder: MqttPeer(folder, chatty=True), {}),
    "sparkplug": (lambda folder: SparkplugPeer(folder, chatty=True), {}),
}
STALE = dict.fromkeys(VALUES, "stale")

pytestmark = pytest.mark.usefixtures("no_leaks")


@pytest.fixture(scope="module", params=PEERS)
def running(request, tmp_path_factory):
    make, more = PEERS[request.param]
    folder = tmp_path_factory.mktemp("peer")
    with make(folder) as peer:
        yield SimpleNamespace(name=request.param, peer=peer, more=more, folder=folder)


@pytest.fixture
def rig(running):
    peer = running.peer
    peer.values = dict(VALUES)
    if peer.process is None:
        peer.start()
    peer.thaw()
    for name, value in VALUES.items():
        peer.set(name, value)

    def collect(tags=None, via=peer, **more):
        return collecting(device(via, **running.more, **more), tags or contract_tags(peer), running.folder)

    return SimpleNamespace(**vars(running), collect=collect)


async def test_values_arrive_scaled_and_follow_changes(rig):
    tags = contract_tags(rig.peer, "ab") + contract_tags(rig.peer, "n", scale=0.5, offset=-17)
    async with rig.collect(tags) as watch:
        assert watch.scan() == STALE
        await watch.sees(a=61.5, b=-7.25, n=600)
        rig.peer.set("a", 62.5)
        await watch.sees(a=62.5, b=-7.25)
        status = watch.status()
        assert (status.state, status.errors, status.last_error) == ("online", 0, "")
        assert status.latency_s > 0
        assert status.last_good > 1e9
        assert watch.events == []


async def test_a_missing_tag_and_a_sentinel_spoil_only_themselves(rig):
    tags = contract_tags(rig.peer, ["a", "missing", "b"]) + contract_tags(rig.peer, "n", sentinel="1234")
    async with rig.collect(tags) as watch:
        await watch.sees(a=61.5, b=-7.25, n="bad", missing="stale" if rig.name == "mqtt" else "bad")
        assert watch.status().state == "online"


async def test_only_a_writable_tag_is_written(rig):
    peer = rig.peer
    tags = contract_tags(peer, "a") + contract_tags(peer, "bn", writable=peer.writes, scale=0.5)
    async with rig.collect(tags) as watch:
        await watch.sees(a=61.5)
        for name in ("a", "nowhere"):
            with pytest.raises(WriteError, match="not marked writable"):
                await watch.write(name, 1)
        if peer.writes:
            await asyncio.gather(watch.write("b", 1.25), watch.write("n", -3))
            for value, reason in ((20_000, "does not fit in int16"), (float("nan"), "not a number")):
                with pytest.raises(WriteError, match=reason):
                    await watch.write("n", value)
            assert [peer.get(name) for name in "abn"] == [61.5, 2.5, -6]
            await watch.sees(b=1.25, n=-3)


async def test_case_7_a_silent_device_goes_stale_and_comes_back(rig):
    async with rig.collect(timeout_s=0.5) as watch:
        await watch.sees(VALUES)
        rig.peer.freeze()
        await watch.sees(STALE)
        await watch.failure()
        rig.peer.thaw()
        await watch.sees(VALUES)
        assert watch.kinds()[-2:] == ["device_lost", "device_restored"]


async def test_case_7_a_reboot_is_reported_once_and_no_write_waits_for_it(rig, caplog):
    peer = rig.peer
    async with rig.collect(contract_tags(peer, writable=peer.writes)) as watch:
        await watch.sees(VALUES)
        peer.kill()
        await watch.sees(STALE)
        await until(lambda: watch.status().errors > 4)
        with pytest.raises(WriteError):
            await watch.write("n", 99)
        peer.values["a"] = 30.0
        await asyncio.to_thread(peer.start)
        await watch.sees(VALUES, a=30.0)
        await watch.polls(2)
        assert watch.scan()["n"] == 1234
        assert watch.kinds() == ["device_lost", "device_restored"]
        assert watch.events[0].data == {"device": "plc"}
        assert len([record for record in caplog.records if record.levelname != "INFO"]) == 1


async def test_a_write_that_timed_out_is_withdrawn_from_the_systems_buffer(rig):
    """A reset shows that the socket was closed at once, and without the system trying to send on."""
    if rig.name in ("modbus-rtu", "mqtt", "sparkplug", "opcua-subscribe"):
        return
    tags = contract_tags(rig.peer, writable=True)
    async with Wire(rig.peer) as wire, rig.collect(tags, via=wire, timeout_s=0.5, period_s=600) as watch:
        await watch.sees(VALUES)
        wire.tamper, wire.resets = lambda data: b"", 0
        with pytest.raises(WriteError, match="no answer"):
            await watch.write("n", 1234)
        await until(lambda: wire.resets, "a reset", timeout=10)


async def test_garbage_and_cut_off_replies_never_give_a_wrong_value(rig):
    chance = random.Random(4)
    damages = [
        lambda data: chance.randbytes(len(data)),
        lambda data: data[: len(data) // 2],
        lambda data: bytes(len(data)),
        lambda data: b"HTTP/1.1 400 Bad Request\r\n\r\n",
        lambda data: None,
    ]
    if rig.name == "modbus-rtu":
        # The framing is that of RTU over TCP; here the line itself is the one that talks back.
        async with rig.collect(timeout_s=0.3) as watch:
            await watch.sees(VALUES)
            rig.peer.ask("local_echo 1")
            await watch.polls(5, check=lambda: assert_right_or_stale(watch, VALUES))
            rig.peer.ask("local_echo 0")
        return
    async with Wire(rig.peer) as wire, rig.collect(via=wire, timeout_s=0.3) as watch:
        for damage in damages:
            await watch.sees(VALUES)
            wire.tamper = damage
            await until(lambda: assert_right_or_stale(watch, VALUES) == STALE)
            wire.tamper = lambda data: data
        await watch.sees(VALUES)


@pytest.mark.timeout(1800)
async def test_fifty_outages_leave_no_wrong_value_and_no_leak(rig):
    """node-opcua and cpppo are slow to start, so without PLCDIAG_SOAK their link is cut 8 times instead."""
    peer = rig.peer
    kills = bool(os.environ.get("PLCDIAG_SOAK")) or isinstance(peer, ModbusPeer | MqttPeer)
    outages = 50 if kills else 8
    chance = random.Random(50)
    async with Wire(peer) as wire, rig.collect(via=peer if kills else wire, period_s=0.01) as watch:
        await watch.sees(VALUES)
        held = in_use()
        values = VALUES
        for turn in range(1, outages + 1):
            await asyncio.sleep(chance.uniform(0, 0.01))
            peer.kill() if kills else wire.cut()
            await until(
                lambda old=values: (
                    assert_right_or_stale(watch, old) == STALE and watch.kinds()[-1:] == ["device_lost"]
                )
            )
            values = {name: value + turn for name, value in VALUES.items()}
            if kills:
                peer.values = dict(values)
                await asyncio.to_thread(peer.start)
            else:
                for name, value in values.items():
                    peer.set(name, value)
                wire.connected = True
            await until(lambda new=values: assert_right_or_stale(watch, new) == new)
        assert watch.kinds() == ["device_lost", "device_restored"] * outages
        await until(lambda: all(now <= then for now, then in zip(in_use(), held, strict=True)), in_use)


def assert_right_or_stale(watch, values):
    scan = watch.scan()
    assert all(scan[name] in (value, "stale") for name, value in values.items()), scan
    return scan

"""MQTT against mosquitto."""

import asyncio
import json
import subprocess
import time

import pytest

from plcdiag.core.tags import Tags
from plcdiag.drivers.probe import probe
from support.certificates import issue
from support.collecting import SteppedClock, Wire, collecting, device, tag, until
from support.needs import program
from support.peers import MqttPeer


@pytest.fixture
def peer(tmp_path):
    with MqttPeer(tmp_path) as running:
        yield running


async def test_case_16_a_silent_topic_goes_stale_alone(peer, no_leaks):
    clock = SteppedClock()
    tags = [tag("x", "t/x"), tag("y", "t/y")]
    async with collecting(device(peer, max_age_s=100, timeout_s=300), tags, clock=clock) as watch:
        await watch.polls(1)
        peer.publish("t/x", "1.5")
        await watch.sees(x=1.5, y="stale")
        clock.ahead = 60
        peer.publish("t/y", "2")
        await watch.sees(x=1.5, y=2)
        clock.ahead = 101
        await watch.sees(x="stale", y=2)
        peer.publish("t/x", "1.5")
        await watch.sees(x=1.5)
        assert watch.events == []


async def test_case_16_a_retained_message_is_never_taken_for_a_fresh_one(peer, no_leaks):
    clock = SteppedClock()
    peer.publish("t/undated", '{"v": 1}', retain=True)
    peer.publish("t/old", json.dumps({"v": 2, "at": time.time() - 500}), retain=True)
    peer.publish("t/fresh", json.dumps({"v": 3, "at": 1000 * time.time()}), retain=True)
    tags = [tag(name, f"t/{name}#v") for name in ("undated", "old", "fresh")]
    more = {"max_age_s": 100, "timeout_s": 300, "time_field": "at"}
    async with Wire(peer) as wire, collecting(device(wire, **more), tags, clock=clock) as watch:
        await watch.sees(undated="uncertain", old="stale", fresh=3)
        clock.ahead = 101
        await watch.sees(undated="stale", fresh="stale")
        wire.cut()
        await watch.failure()
        wire.connected = True
        await watch.polls(3)
        assert set(watch.scan().values()) == {"stale"}


async def test_tls_with_a_password_and_a_client_certificate(tmp_path, monkeypatch, no_leaks):
    authority = issue(tmp_path / "ca")
    issue(tmp_path / "stranger")
    issue(tmp_path / "broker", authority, host="127.0.0.1")
    issue(tmp_path / "client", authority)
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "ana", "secret"], check=True)
    files = {"cafile": "ca.pem", "certfile": "broker.pem", "keyfile": "broker.key", "password_file": "users"}
    config = "".join(f"{key} {tmp_path / name}\n" for key, name in files.items()) + "require_certificate true"
    good = {"tls": True, "ca_file": "ca.pem", "certificate": "client.pem", "private_key": "client.key"}
    good |= {"username": "ana", "password": {"env": "RIGHT"}}
    monkeypatch.setenv("RIGHT", "secret")
    monkeypatch.setenv("WRONG", "guess")
    with MqttPeer(tmp_path, config=config) as peer:
        async with collecting(device(peer, **good), [tag("up", "$SYS/broker/uptime")], tmp_path) as watch:
            await watch.polls(2)
            assert watch.status().errors == 0
        for change, reason in (
            ({"ca_file": "stranger.pem"}, "certificate is not trusted"),
            ({"ca_file": "absent.pem"}, "there is no file"),
            ({"password": {"env": "WRONG"}}, "refused to sign in"),
        ):
            async with collecting(device(peer, **good | change), [tag("x", "x")], tmp_path) as watch:
                assert reason in await watch.failure()


async def test_case_33_members_are_picked_by_id_with_their_quality(peer, no_leaks):
    def publish(*members, retain=False):
        values = [dict(zip(("id", "v", "q"), member, strict=True)) for member in members]
        peer.publish("gw", json.dumps({"values": values}), retain=retain)

    tags = [tag("t", "gw#values[id=Line.Temp].v"), tag("p", "gw#values[id=Line.Pressure].v")]
    async with collecting(device(peer, quality_field="q"), tags) as watch:
        await watch.polls(1)
        publish(("Line.Temp", 61.5, True), ("Line.Pressure", 2.5, True))
        await watch.sees(t=61.5, p=2.5)
        publish(("Line.Pressure", 2.75, True))
        await watch.sees(t=61.5, p=2.75)
        publish(("Line.Temp", 0, False), retain=True)
        await watch.sees(t="bad", p=2.75)
        assert watch.status().notes == {"t": "its quality is marked as false"}
    (result,) = await probe({"plc": device(peer)}, Tags([tag("t", "gw#values.0.v")]), peer.folder)
    assert "write #values[id=Line.Temp].v" in result.tags[0].note


async def test_a_retained_value_that_still_holds_is_back_after_a_cut(peer, no_leaks):
    async with Wire(peer) as wire, collecting(device(wire), [tag("x", "x"), tag("y", "y")]) as watch:
        await watch.polls(1)
        peer.publish("x", "1", retain=True)
        peer.publish("y", "2")
        await watch.sees(x=1, y=2)
        wire.cut()
        await watch.failure()
        wire.connected = True
        await watch.sees(x=1, y="stale")


async def test_case_34_both_nodes_of_a_pair_read_under_one_client_id(tmp_path, no_leaks):
    with MqttPeer(tmp_path, chatty=True) as peer:
        settings, tags = device(peer, client_id="plant", period_s=0.05), [tag("a", "plant/a")]
        async with collecting(settings, tags) as one, collecting(settings, tags) as other:
            await until(lambda: "same client_id" in one.status().warning + other.status().warning)
            await asyncio.gather(one.polls(4), other.polls(4))
            errors = one.status().errors, other.status().errors
            await asyncio.gather(one.polls(10), other.polls(10))
            assert one.scan() == other.scan() == {"a": 61.5}
            assert (one.status().errors, other.status().errors) == errors


async def test_case_34_repeated_interruptions_are_reported(peer, no_leaks):
    async with Wire(peer) as wire, collecting(device(wire), [tag("x", "x")]) as watch:
        for _ in range(3):
            await watch.polls(2)
            wire.cut()
            wire.connected = True
        assert "interrupted again and again" in await watch.failure()
        peer.publish("x", "1", retain=True)
        await until(lambda: watch.status().state == "online")
        assert "interrupted again and again" in watch.status().warning

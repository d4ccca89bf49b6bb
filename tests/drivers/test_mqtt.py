"""MQTT against mosquitto, and its payloads."""

import json
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.clock import Clock
from plcdiag.core.scans import Quality
from plcdiag.drivers.mqtt.payloads import MOST_PAYLOAD_BYTES, Inbox
from support.certificates import issue
from support.collecting import SteppedClock, Wire, collecting, device, tag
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


def received(address, *payloads):
    inbox = Inbox([address], 60, "at", Clock())
    for payload in payloads:
        inbox.receive("t", payload.encode() if isinstance(payload, str) else payload, retained=False)
    reading = inbox.reading()
    return reading.raw[0] if reading.quality[0] == Quality.GOOD else Quality(reading.quality[0]).label


@pytest.mark.parametrize(
    ("address", "payloads", "expected"),
    [
        ("t", [" 61.5\r\n"], 61.5),
        ("t", [b"\xef\xbb\xbf-1e3\0"], -1000),
        ("t", ["ON"], 1),
        ("t", ["false"], 0),
        ("t", ['"7"'], 7),
        ("t", ["1", "offline"], "bad"),
        ("t", ["1", ""], "bad"),
        ("t", ["1,5"], "bad"),
        ("t", ["nan"], "bad"),
        ("t", ["1e999"], "bad"),
        ("t#a.1.b", ['{"a": [0, {"b": "2.5"}]}'], 2.5),
        ("t#a", ['{"a": true}'], 1),
        ("t#a", ['{"a": 1}', '{"a": null}'], "bad"),
        ("t#a", ['{"a": 1}', '{"b": 2}'], 1),
        ("t#a", ['{"b": 2}'], "stale"),
        ("t#a", ['{"a": 1}', '{"a": 2'], "bad"),
        ("t#a", ['{"a": 1, "at": "2000-01-01T00:00:00Z"}'], 1),
        ("t#a", ['{"a": %s}' % ("9" * 5000)], "bad"),
        ("t#a", ["[" * 100_000], "bad"),
        ("t", ["1" + " " * MOST_PAYLOAD_BYTES], "bad"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_payloads(address, payloads, expected):
    assert received(address, *payloads) == expected


documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["a", "at", "0"]), inner),
    max_leaves=6,
)


@given(st.sampled_from(["t", "t#a", "t#a.0"]), st.binary() | documents.map(json.dumps))
def test_any_payload_gives_a_finite_number_or_no_good_sample(address, payload):
    result = received(address, payload)
    assert result in ("bad", "stale") or abs(result) < float("inf")

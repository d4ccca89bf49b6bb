"""Sparkplug B, encoded by Eclipse Tahu's JavaScript library."""

import csv
import gzip
import io
import json
import struct
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from plcdiag.core.scans import Quality
from plcdiag.drivers.plugin import TagError
from plcdiag.drivers.sparkplug.addresses import parse_address
from plcdiag.drivers.sparkplug.inbox import Inbox
from plcdiag.service.cli.main import app
from support.collecting import SteppedClock, Wire, collecting, device, tag, until
from support.sparkplug import SparkplugPeer, metric

BORN = (metric("bdSeq", 7, "Int64"), metric("a", 1, alias=1), metric("b", 2, alias=2))


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    with SparkplugPeer(tmp_path_factory.mktemp("sparkplug")) as running:
        yield running


class Node:
    """The edge node G/N, heard with no broker in between."""

    def __init__(self, peer, *addresses, **settings):
        self.tahu, self.clock, self.seq = peer.tahu, SteppedClock(), 0
        self.inbox = Inbox([f"G/N{each}" for each in addresses], device(peer, **settings), self.clock)

    def send(self, kind, *metrics, to="", retained=False, **payload):
        self.seq = payload.pop("seq", 0 if kind == "NBIRTH" else (self.seq + 1) % 256)
        payload = {"timestamp": round(1000 * self.clock.now()), "seq": self.seq, **payload}
        topic = f"spBv1.0/G/{kind}/N{to and '/'}{to}"
        self.inbox.receive(topic, self.tahu.encode(*metrics, **payload), retained=retained)
        return self.values

    @property
    def values(self):
        reading = self.inbox.reading()
        return [Quality(q).label if q else raw for raw, q in zip(reading.raw, reading.quality, strict=True)]


@pytest.fixture
def node(peer):
    born = Node(peer, "#a", "#b", allow_rebirth=True)
    assert born.send("NBIRTH", *BORN) == [1, 2]
    return born


def ms_ago(seconds):
    return round(1000 * (time.time() - seconds))


def test_every_type_of_number_is_read_by_alias_without_its_type(peer):
    values = {"Int8": -5, "Int16": -300, "Int32": -70_000, "Int64": -(2**40), "UInt8": 200, "UInt16": 60_000}
    values |= {"UInt32": 4_000_000_000, "UInt64": 2**50, "Float": 61.5, "Double": -0.1, "Boolean": True}
    node = Node(peer, *(f"#{kind}" for kind in values), "#text", "#absent")
    born = [metric(kind, 0, kind, alias=at) for at, kind in enumerate(values)]
    node.send("NBIRTH", *born, metric("text", "12", "String"))
    data = [metric(at, value, kind, datatype=None) for at, (kind, value) in enumerate(values.items())]
    assert node.send("NDATA", *data) == [*values.values(), "bad", "bad"]
    assert node.send("NDATA", metric(1, 0xFFFE, "Int16"))[1] == -2


def test_templates_arrays_and_odd_names_are_addressable(peer):
    def motor(*members, **more):
        return metric("M1", {"metrics": members, "templateRef": "Motor"}, "Template", **more)

    node = Node(peer, "#M1/speed", "#M1/amps", "#row[1]", "#row[2]", "#bits[1]", "#Tank #1/°C [2]")
    row = metric("row", list(struct.pack("<2f", 1, 2.5)), "Bytes", datatype=30)
    bits = metric("bits", [3, 0, 0, 0, 0b01000000], "Bytes", datatype=32)
    born = motor(metric("speed", 5, alias=9), metric("amps", 6)), row, bits, metric("Tank #1/°C [2]", 7)
    assert node.send("NBIRTH", *born) == [5, 6, 2.5, "bad", 1, 7]
    assert node.send("NDATA", motor(metric(9, 8)))[:2] == [8, 6]
    assert node.send("NDATA", motor(quality=0))[:2] == ["bad", "bad"]


def test_a_value_holds_while_its_node_lives_unless_it_has_a_maximum_age(peer, node):
    limited = Node(peer, "#a", max_age_s=100)
    limited.send("NBIRTH", *BORN)
    node.clock.ahead = limited.clock.ahead = 3600
    assert (node.values, limited.values) == ([1, 2], ["stale"])


def test_quality_and_null(node):
    for quality, expected in (
        (0, "bad"),
        (500, "stale"),
        (216, "uncertain"),
        (192, 5),
        (0, "bad"),
        (None, 5),
    ):
        assert node.send("NDATA", metric(1, 5, quality=quality)) == [expected, 2]
    assert node.send("NDATA", metric(1, None)) == ["bad", 2]


def test_historical_and_old_values_are_never_the_present_one(node):
    assert node.send("NDATA", metric(1, 90, isHistorical=True)) == [1, 2]
    assert node.send("NDATA", metric(1, 91, timestamp=ms_ago(3600))) == [1, 2]
    assert node.inbox.requests() == []
    assert node.send("NDATA", metric(1, 92), timestamp=ms_ago(3600)) == ["stale", 2]
    assert node.send("NBIRTH", metric("a", 3, timestamp=ms_ago(9e6)), metric("b", 4, isHistorical=True)) == [
        3,
        "stale",
    ]


def test_a_node_with_a_wrong_clock_is_read_and_its_skew_is_told(node):
    node.send("NBIRTH", *BORN, timestamp=ms_ago(1e8))
    assert node.send("NDATA", metric(1, 5), timestamp=ms_ago(1e8)) == [5, 2]
    assert node.inbox.reading().skew_s == pytest.approx(-1e8, abs=60)


def test_deaths(peer):
    node = Node(peer, "#a", "/D#x", "/E#x")
    node.send("NBIRTH", *BORN)
    node.send("DBIRTH", metric("x", 3, alias=3), to="D")
    assert node.send("DBIRTH", metric("x", 4, alias=4), to="E") == [1, 3, 4]
    node.send("DDEATH", to="D")
    assert node.send("DDATA", metric(3, 9), to="D") == [1, "stale", 4]
    assert node.send("NDEATH", metric("bdSeq", 6, "Int64")) == [1, "stale", 4], "an old connection's will"
    node.send("NDEATH", metric("bdSeq", 7, "Int64"))
    assert node.send("NDATA", metric("a", 9)) == ["stale"] * 3
    assert node.send("NBIRTH", *BORN) == [1, "stale", "stale"]


def test_a_new_birth_may_swap_the_aliases(node):
    node.send("NBIRTH", metric("a", 1, alias=2), metric("b", 2, alias=1))
    assert node.send("NDATA", metric(1, 9)) == [1, 9]


def test_a_missed_message_makes_stale_what_it_may_have_changed(node):
    for _ in range(260):
        node.send("DDATA", to="another")
    assert (node.values, node.inbox.requests()) == ([1, 2], [])
    assert node.send("NDATA", metric(1, 5), seq=node.seq + 2) == [5, "stale"]
    assert [topic for topic, _ in node.inbox.requests() + node.inbox.requests()] == ["spBv1.0/G/NCMD/N"]
    assert node.send("NDATA", metric(2, 6)) == [5, 6]


def test_swapped_messages_lose_nothing(node):
    assert node.send("NDATA", metric(1, 6), seq=2) == [6, "stale"]
    assert node.send("NDATA", metric(1, 5), seq=1) == [6, 2]
    assert node.send("NDATA", metric(2, 7), seq=3) == [6, 7]


def test_after_an_outage_only_an_unbroken_sequence_vouches_for_values_and_aliases(node):
    node.inbox.interrupt()
    assert node.values == ["stale", "stale"]
    assert node.send("NDATA", metric(1, 5)) == [5, 2]
    node.inbox.interrupt()
    assert node.send("NDATA", metric(1, 6), seq=40) == ["uncertain", "stale"]
    assert node.send("NDATA", metric("b", 7)) == ["uncertain", 7]


def test_without_a_live_birth_only_named_values_are_read(peer):
    node = Node(peer, "#a", "#b")
    assert node.send("NDATA", metric(1, 5), metric("b", 6)) == ["stale", 6]
    assert "allow_rebirth" in node.inbox.reading().reasons[0] and node.inbox.requests() == []
    node = Node(peer, "#a", "#b")
    assert node.send("NBIRTH", *BORN, retained=True) == ["stale", "stale"]
    assert node.send("NDATA", metric(1, 5)) == [5, "stale"]


def test_a_compressed_payload_is_read_and_a_damaged_one_is_not(node):
    body = list(gzip.compress(node.tahu.encode(metric(1, 5), seq=1)))
    assert node.send("NDATA", uuid="SPBV1.0_COMPRESSED", body=body) == [5, 2]
    assert node.send("NDATA", uuid="SPBV1.0_COMPRESSED", body=body[:-9]) == ["stale", "stale"]


@given(st.sampled_from(["NBIRTH", "NDATA", "NDEATH"]), st.integers(0, 80), st.binary(min_size=1, max_size=3))
def test_a_damaged_payload_raises_nothing(peer, kind, at, damage):
    node, data = Node(peer, "#a", "#a[0]"), peer.tahu.encode(*BORN, seq=0)
    node.inbox.receive(f"spBv1.0/G/{kind}/N", data[:at] + damage + data[at + len(damage) :], retained=False)
    assert all(isinstance(value, str) or abs(value) < float("inf") for value in node.values)


def test_addresses():
    assert parse_address("G/N/D#a/b") == parse_address("spBv1.0/G/DDATA/N/D#a/b") == (("G", "N", "D"), "a/b")
    for text in ("G#a", "G/N", "G/+#a", "G/N/D/E#a", "G//D#a"):
        with pytest.raises(TagError, match="not a Sparkplug metric"):
            parse_address(text)


@pytest.mark.parametrize("allowed", [False, True])
async def test_a_rebirth_is_asked_for_only_if_that_is_enabled(peer, allowed, no_leaks):
    settings = {"allow_rebirth": True} if allowed else {}
    async with Wire(peer) as wire, collecting(device(wire, **settings), [tag("a", "G/N#a")]) as watch:
        await watch.polls(3)
        before, command, rest = bytes(wire.sent).partition(b"spBv1.0/G/NCMD/N")
        assert bool(command) == allowed and b"NCMD" not in rest
        if allowed:
            (asked,) = peer.tahu.decode(rest[: before[-3] - len(command) - 2])["metrics"]
            assert (asked["name"], asked["type"], asked["value"]) == ("Node Control/Rebirth", "Boolean", True)
        peer.send("G/NBIRTH/N", *BORN, seq=0)
        await watch.sees(a=1)
        peer.send("G/NDEATH/N", BORN[0])
        assert await watch.failure() == "the edge node G/N is offline"
        peer.send("G/NBIRTH/N", *BORN, seq=0)
        await until(lambda: watch.kinds() == ["device_lost", "device_restored"])


def test_browse_gives_rows_that_probe_can_read(peer, tmp_path):
    unit = {"engUnit": {"type": "String", "value": "°C"}}
    done = threading.Event()

    def announce():
        while not done.wait(0.05):
            peer.send("G/NBIRTH/N", BORN[0], metric("Node Control/Rebirth", False, "Boolean"), seq=0)
            born = metric("Tank/Temp", 61.5, "Float", properties=unit), metric("text", "x", "String")
            peer.send("G/DBIRTH/N/D", *born, seq=1)
            peer.send("G/NDATA/quiet", metric(4, 1), seq=9)

    settings = "".join(f"{key} = {json.dumps(value)}\n" for key, value in peer.settings().items())
    (tmp_path / "plant.toml").write_text(f'name = "P"\n[devices.plc]\n{settings}timeout_s = 30\n')
    announcer = threading.Thread(target=announce)
    announcer.start()
    try:
        listed = CliRunner().invoke(app, ["browse", f"mqtt://127.0.0.1:{peer.port}", "--wait", "1.5"])
        (tmp_path / "tags.csv").write_bytes(listed.stdout_bytes)
        probed = CliRunner().invoke(app, ["probe", str(tmp_path), "--wait", "30"])
    finally:
        done.set()
        announcer.join()
    rows = list(csv.reader(io.StringIO(listed.stdout)))[1:]
    assert rows == [["N_D_Tank_Temp", "plc", "G/N/D#Tank/Temp", "float32", "°C", ""]]
    assert "Left out: 1" in listed.stderr and "No birth came from G/quiet" in listed.stderr
    assert probed.exit_code == 0 and "61.5 °C" in probed.stdout

"""EtherNet/IP against cpppo, beyond the contract."""

from itertools import product

import pytest

from plcdiag.drivers.collector import WriteError
from plcdiag.drivers.ethernet_ip.driver import LogixDriver
from support.collecting import SteppedClock, Wire, collecting, contract_tags, device, tag, until
from support.peers import VALUES, LogixPeer

pytestmark = pytest.mark.usefixtures("no_leaks")


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    with LogixPeer(tmp_path_factory.mktemp("logix")) as running:
        yield running


@pytest.mark.parametrize(("family", "last"), [("logix", 70), ("micro800", 8)])
async def test_elements_bits_and_unusable_tags_each_get_their_own_result(peer, family, last):
    stored = {"Program:Main.Starts": 7, "Tank.Level": 2.5, "Word": 40000}
    for name, value in {**stored, "Status": 0b100000, "flags32": 0b100000, "Name": "20°C"}.items():
        peer.set(name, value)
    expected = {f"Temps[{at}]": 1000 + at for at in range(5, last)}
    expected |= {
        "Status.5": 1,
        "Status.4": 0,
        "Running": 0,
        "Temps[900]": "bad",
        "No[2]": "bad",
        "Name": "bad",
    }
    expected |= stored | dict.fromkeys(("Status.37", "Tank.Level.3", "Flags", "Flags[1].5"), "bad")
    expected |= {"Flags[37]": 1, "Flags[5]": 0} if family == "logix" else {"Flags[1]": "bad"}
    async with collecting(device(peer, family=family), [tag(name, name) for name in expected]) as watch:
        await watch.sees(expected)
        await watch.polls(2)
        assert watch.scan() == expected
        assert watch.status().errors == 0


async def test_tags_of_each_scope_are_written_and_unusable_ones_are_not(peer):
    written = ("Running", "Program:Main.Starts", "Tank.Level")
    refused = {
        "Running": "neither 0 nor 1",
        "No": "no such tag",
        "Status.37": "no such tag",
        "Word.1": "DINT",
    }
    tags = [tag(name, name, writable=True) for name in {*written, *refused}]
    async with collecting(device(peer), tags) as watch:
        await watch.polls(1)
        for name, value in product(written, (1, 0)):
            await watch.write(name, value)
            assert peer.get(name) == value
        for name, reason in refused.items():
            with pytest.raises(WriteError, match=reason):
                await watch.write(name, 2)


async def test_a_write_does_not_reconnect_by_itself(peer):
    async with (
        Wire(peer) as wire,
        collecting(device(wire, period_s=600), contract_tags(peer, writable=True)) as watch,
    ):
        await watch.sees(VALUES)
        wire.cut()
        wire.connected = True
        for _ in range(2):
            with pytest.raises(WriteError):
                await watch.write("n", 5)
        assert peer.get("n") == 1234


async def test_a_tag_whose_type_has_changed_is_not_decoded_by_the_old_one(peer):
    async with Wire(peer) as wire, collecting(device(wire), [tag("a", "A")]) as watch:
        await watch.sees(a=61.5)
        wire.tamper = lambda data: data.replace(b"\xca\x00\x00\x00\x76\x42", b"\xc4\x00\x07\x00\x00\x00")
        while watch.scan()["a"] in (61.5, "stale"):
            await watch.polls(1)
        assert watch.scan()["a"] == 7


async def test_case_36_the_connection_is_used_between_rare_polls(peer, monkeypatch):
    assert LogixDriver.keep_alive_s < 67 / 2
    monkeypatch.setattr(LogixDriver, "keep_alive_s", 0.02)
    tags = contract_tags(peer, ["missing", "a"])
    async with Wire(peer) as wire, collecting(device(wire, period_s=600), tags) as watch:
        await watch.sees(a=61.5)
        polled = watch.status().last_good
        wire.sent.clear()
        await until(lambda: wire.sent.count(b"Missing") >= 3)
        assert (watch.status().last_good, watch.status().errors) == (polled, 0)


@pytest.mark.parametrize(("status", "words"), [(1, "dropped the connection"), (2, "busy")])
async def test_a_trouble_of_the_whole_controller_passes_quietly_or_is_an_outage(peer, status, words):
    def refuse(data):
        return data[:48] + bytes([status]) + data[49:] if data[0] == 0x70 else data

    def refuse_once(data):
        wire.tamper = lambda data: data
        return refuse(data)

    clock = SteppedClock()
    async with Wire(peer) as wire, collecting(device(wire), contract_tags(peer, "ab"), clock=clock) as watch:
        await watch.sees(a=61.5)
        wire.tamper = refuse_once
        await watch.polls(3, check=lambda: watch.scan()["a"] != 61.5 and pytest.fail("blind"))
        assert watch.events == [] and words in watch.status().last_error
        wire.tamper = refuse
        await until(lambda: watch.status().errors > 1)
        clock.ahead = 100
        assert words in await watch.failure()

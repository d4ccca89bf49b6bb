"""Modbus against libmodbus: the cases that users of other collectors report, and every kind of write."""

import asyncio
import struct
import subprocess
import time
from pathlib import Path

import pytest

from plcdiag.core.tags import Tags
from plcdiag.drivers.collector import WriteError
from plcdiag.drivers.probe import probe
from support.collecting import SteppedClock, Wire, collecting, contract_tags, device, tag, until
from support.needs import program
from support.peers import VALUES, ModbusPeer

pytestmark = pytest.mark.usefixtures("no_leaks")
every_framing = pytest.mark.parametrize("peer", ["modbus-tcp", "modbus-rtu", "modbus-rtu-tcp"], indirect=True)

SIXTY_ONE_AND_A_HALF = {"ABCD": "4276 0000", "CDAB": "0000 4276", "BADC": "7642 0000", "DCBA": "0000 7642"}


@pytest.fixture
def peer(request, tmp_path):
    with ModbusPeer(tmp_path, getattr(request, "param", "modbus-tcp")) as running:
        yield running


async def probed(peer, *tags, **more):
    (result,) = await probe({"plc": device(peer, **more)}, Tags(tags), Path(), wait_s=0.3)
    return {row.tag: row for row in result.tags}


def numbered(peer, addresses):
    """Tags for registers that hold their own address."""
    peer.put(0, list(range(max(addresses) + 1)))
    return [tag(f"r{at}", f"holding:{at}") for at in addresses], {f"r{at}": at for at in addresses}


@pytest.mark.parametrize("order", SIXTY_ONE_AND_A_HALF)
async def test_case_1_each_byte_order_and_the_hint_for_a_wrong_one(peer, order):
    peer.put(10, SIXTY_ONE_AND_A_HALF[order])
    rows = await probed(
        peer, *(tag(each, "holding:10", "float32", order=each) for each in SIXTY_ONE_AND_A_HALF)
    )
    right = rows.pop(order)
    assert (right.value, right.quality, right.note) == (61.5, "good", "")
    assert all(f"order {order} gives 61.5" in row.note for row in rows.values())


async def test_probe_hints_at_an_address_that_is_off_by_one(peer):
    peer.put(10, struct.pack(">3f", 61.7, 28.3, 60.1).hex(" ", 2))
    rows = await probed(peer, tag("late", "holding:11", "float32"), tag("past", "holding:900"))
    assert "holding:10 (off by one) gives 61.7" in rows["late"].note
    assert "illegal data address" in rows["past"].note
    assert "Off by one? holding:899" in rows["past"].note


async def test_case_2_word_swapped_neighbours_keep_their_own_values(peer):
    peer.put(10, "0000 4276 0000 41E4")
    tags = [tag(name, f"holding:{at}", "float32", order="CDAB") for name, at in (("x", 10), ("y", 12))]
    async with collecting(device(peer), tags) as watch:
        await watch.sees(x=61.5, y=28.5)


async def test_case_3_both_address_styles_reach_the_same_register(peer):
    rows = await probed(peer, *(tag(each, each, "float32") for each in ("40001", "400001", "holding:0")))
    assert {(row.value, row.wire_address) for row in rows.values()} == {(61.5, "unit 1 holding:0")}


async def test_case_4_a_hole_is_found_remembered_and_spoils_only_its_own_tag(peer):
    peer.ask("hole 10 19 1")
    tags, values = numbered(peer, [*range(10), *range(20, 30)])
    async with collecting(device(peer), tags) as watch:
        await watch.sees(values)
        refusals = peer.ask("refusals")
        await watch.polls(5)
        assert peer.ask("refusals") == refusals > 0
    async with collecting(device(peer), [*tags, tag("inside", "holding:15")]) as watch:
        await watch.sees(values, inside="bad")
        peer.ask("hole 10 19 0")
        await watch.sees(values, inside=15)
        assert watch.events == []


@pytest.mark.parametrize(("limit", "stated", "most"), [(125, 125, 5), (40, 40, 15), (40, 125, 20)])
async def test_case_5_many_tags_take_few_requests_within_the_limit(peer, limit, stated, most):
    tags, values = numbered(peer, range(0, 600, 3))
    peer.ask(f"max_count {limit}")
    async with Wire(peer) as wire, collecting(device(wire, max_registers=stated), tags) as watch:
        await watch.sees(values)
        wire.sent.clear()
        await watch.polls(3)
        requests = {bytes(wire.sent[at + 7 : at + 12]) for at in range(0, len(wire.sent), 12)}
    assert len(requests) <= most
    assert max(int.from_bytes(request[3:]) for request in requests) <= limit


@every_framing
@pytest.mark.parametrize("late_ms", [300, 700])
async def test_case_6_a_late_reply_never_becomes_another_tags_value(peer, late_ms):
    """`a` and `b` have replies of one length, which RTU cannot tell apart."""

    def check():
        scan = watch.scan()
        assert scan["a"] in (61.5, "stale") and scan["b"] in (-7.25, "stale")

    async with collecting(device(peer, timeout_s=0.2), contract_tags(peer, "ab")) as watch:
        await watch.sees(a=61.5)
        peer.ask("delay_at 300")
        peer.ask(f"delay_ms {late_ms}")
        await until(lambda: check() or watch.status().errors)
        await watch.polls(5, check=check)


async def test_case_6_a_short_reply_is_not_good(peer):
    def shorten(frame):
        return frame[:5] + bytes([frame[5] - 2]) + frame[6:8] + bytes([frame[8] - 2]) + frame[9:-2]

    tags, _ = numbered(peer, range(4))
    async with Wire(peer) as wire, collecting(device(wire), tags) as watch:
        wire.tamper = shorten
        assert "shorter than asked for" in await watch.failure()
        assert set(watch.scan().values()) == {"stale"}


async def test_case_7_samples_expire_after_one_timeout_without_any_failure_seen(peer):
    clock = SteppedClock()
    async with collecting(device(peer, timeout_s=100), contract_tags(peer), clock=clock) as watch:
        await watch.sees(VALUES)
        clock.ahead = 90
        assert watch.scan() == VALUES
        clock.ahead = 101
        assert set(watch.scan().values()) == {"stale"}


async def test_case_8_a_gateway_that_closes_idle_connections_raises_no_alarm(peer):
    peer.ask("idle_ms 60")
    async with collecting(device(peer, period_s=0.15), contract_tags(peer)) as watch:
        await watch.sees(VALUES)
        await watch.polls(3)
        assert peer.ask("connections") > 1
        assert watch.events == []


async def test_case_9_a_pause_after_connecting(peer):
    peer.ask("warm_up_ms 60000")
    async with collecting(device(peer), contract_tags(peer)) as watch:
        assert "closed the connection" in await watch.failure()
    peer.ask("warm_up_ms 100")
    async with collecting(device(peer, connect_pause_s=0.4), contract_tags(peer)) as watch:
        await watch.sees(VALUES)


async def test_case_9_a_device_that_takes_one_client(peer):
    peer.ask("one_client 1")
    tags = contract_tags(peer, "a", device="one") + contract_tags(peer, "b", device="two")
    async with collecting({"one": device(peer), "two": device(peer, unit=2)}, tags) as watch:
        await watch.sees(a=61.5, b=-7.25)
        assert peer.ask("connections") == 1
    async with collecting(device(peer, keep_open=False, period_s=600), contract_tags(peer)) as watch:
        await watch.sees(VALUES)
        assert (await probed(peer, *contract_tags(peer)))["a"].value == 61.5


async def test_case_10_non_numbers_and_sentinels_are_bad_before_scaling(peer):
    peer.put(10, "7FC0 0000 7F80 0000 FF80 0000 7F80 0001 8000 FFFF 0064")
    floats = [tag(f"f{at}", f"holding:{at}", "float32") for at in (10, 12, 14, 16)]
    words = [
        tag("signed", "holding:18", "int16", sentinel="0x8000", scale=0.1),
        tag("unsigned", "holding:19", "uint16", sentinel="0|FFFF", scale=0.1),
        tag("scaled_to_it", "holding:20", "int16", sentinel="50", scale=0.5),
    ]
    async with collecting(device(peer), floats + words) as watch:
        await watch.sees({each.name: "bad" for each in floats + words}, scaled_to_it=50)


@pytest.mark.parametrize(
    ("peer", "exception"),
    [("modbus-tcp", 0), ("modbus-tcp", 11), ("modbus-rtu", 0), ("modbus-rtu-tcp", 0)],
    indirect=["peer"],
)
async def test_case_11_a_dead_unit_is_only_probed_now_and_then(peer, exception):
    devices = {f"unit{unit}": device(peer, unit=unit, timeout_s=0.2) for unit in (1, 2, 3)}
    tags = [tag(name, "holding:0", "float32", device=name) for name in devices]
    async with collecting(devices, tags) as watch:
        await watch.sees(unit1=61.5, unit2=61.5, unit3=61.5)
        peer.ask(f"dead_reply {exception}")
        peer.ask("dead 2 1")
        await watch.failure("unit2")
        probes, since = watch.status("unit2").errors, time.monotonic()
        await watch.polls(30, "unit1")
        assert watch.status("unit2").errors - probes <= 2 + (time.monotonic() - since) / (5 * 0.2)
        await watch.sees(unit1=61.5, unit2="stale", unit3=61.5)
        peer.ask("dead 2 0")
        await watch.sees(unit2=61.5)


async def test_case_17_a_stopped_heartbeat_makes_the_whole_device_stale(peer):
    clock = SteppedClock()
    settings = device(peer, heartbeat_tag="n", heartbeat_timeout_s=100, timeout_s=300)
    async with collecting(settings, contract_tags(peer), clock=clock) as watch:
        await until(lambda: watch.status().latency_s)
        assert watch.scan()["a"] == "stale", "a PLC may be in STOP from the start"
        peer.set("n", 1)
        await watch.sees(a=61.5)
        clock.ahead = 101
        assert "STOP" in await watch.failure()
        assert set(watch.scan().values()) == {"stale"}
        peer.set("n", 2)
        await watch.sees(a=61.5)
        assert watch.kinds() == ["device_lost", "device_restored"]


async def test_case_18_a_broken_current_loop_is_not_a_temperature(peer):
    expected = {
        3600: "bad",
        3700: "uncertain",
        4000: 0,
        12_000: 50,
        20_700: "uncertain",
        21_000: "bad",
        0: "bad",
    }
    peer.put(10, list(expected))
    scaling = {"signal": "4-20mA:4000..20000", "scale": 1 / 160, "offset": -25}
    tags = [tag(f"ua{raw}", f"holding:{at}", **scaling) for at, raw in enumerate(expected, 10)]
    async with collecting(device(peer), tags) as watch:
        await watch.sees({f"ua{raw}": value for raw, value in expected.items()})


@every_framing
async def test_all_four_tables(peer):
    peer.put(3, [1, 0, 0, 0, 0, 0, 0, 0, 0, 1], "coil")
    peer.put(7, [0, 1], "discrete")
    peer.put(5, "FFFE 0102", "input")
    expected = {"coil:3": 1, "00005": 0, "coil:12": 1, "10008": 0, "discrete:8": 1, "30006": 65534}
    expected |= {"input:6.1": 1, "input:6.8": 1, "input:6.0": 0, "input:6.9": 0}
    async with collecting(device(peer), [tag(address, address) for address in expected]) as watch:
        await watch.sees(expected)


@pytest.mark.parametrize(
    ("address", "kind", "order", "value", "words", "functions"),
    [
        ("holding:10", "int16", "ABCD", -2, "FFFE", (6, 16)),
        ("holding:10", "uint16", "DCBA", 0x1234, "3412", (6, 16)),
        ("holding:10", "int32", "CDAB", -2, "FFFE FFFF", (16, 16)),
        ("holding:10", "float32", "BADC", 61.5, "7642 0000", (16, 16)),
        ("holding:10", "uint64", "CDAB", 0x0001_0002_0003_0004, "0004 0003 0002 0001", (16, 16)),
        ("holding:10", "float64", "ABCD", 61.5, "404E C000 0000 0000", (16, 16)),
        ("holding:10.9", "bool", "ABCD", 1, "0205", (22, 22)),
        ("holding:10.2", "bool", "ABCD", 0, "0001", (22, 22)),
        ("holding:10.1", "bool", "BADC", 1, "0205", (22, 22)),
        ("coil:10", "bool", "ABCD", 1, "0001", (5, 15)),
    ],
)
@pytest.mark.parametrize("peer", ["modbus-tcp", "modbus-rtu-tcp"], indirect=True)
async def test_writes(peer, address, kind, order, value, words, functions):
    table = address.partition(":")[0]
    for multiple, function in zip((False, True), functions, strict=True):
        peer.put(10, "0005 0000 0000 0000")
        peer.put(10, "0", "coil")
        tags = [tag("x", address, kind, order=order, writable=True)]
        async with collecting(device(peer, write_multiple=multiple), tags) as watch:
            await watch.polls(1)
            await watch.write("x", value)
            assert peer.words(10, len(words.split()), table) == words
            assert peer.ask("last_function") == function
            await watch.sees(x=value)


async def test_mbpoll_reads_what_was_written(peer):
    async with collecting(device(peer), [tag("x", "40011", "float32", order="CDAB", writable=True)]) as watch:
        await watch.polls(1)
        await watch.write("x", 28.25)
    command = [program("mbpoll"), "-1", "-t", "4:float", "-r", "11", "-p", str(peer.port), "127.0.0.1"]
    assert "28.25" in subprocess.run(command, capture_output=True, text=True).stdout


async def test_a_write_goes_ahead_of_queued_reads(peer):
    tags = [tag(f"r{at}", f"holding:{at}", writable=True) for at in range(1000, 11_000, 200)]
    async with Wire(peer) as wire, collecting(device(wire), tags) as watch:
        await watch.polls(1)
        peer.freeze()
        await asyncio.sleep(0.1)
        wire.sent.clear()
        writing = asyncio.create_task(watch.write("r1000", 7))
        await asyncio.sleep(0)
        peer.thaw()
        await writing
        assert 6 in wire.sent[7::12][:2]


async def test_a_write_is_never_sent_late_or_twice(peer):
    async with Wire(peer) as wire, collecting(device(wire), contract_tags(peer, writable=True)) as watch:
        await watch.sees(VALUES)
        swallowed = []
        wire.tamper = lambda data: swallowed.append(data) or b""
        await until(lambda: swallowed)
        queued, withdrawn = (asyncio.create_task(watch.write("n", value)) for value in (7, 8))
        await asyncio.sleep(0)
        withdrawn.cancel()
        wire.cut()
        with pytest.raises(WriteError, match="closed"):
            await queued
        wire.tamper, wire.connected = (lambda data: data), True
        await watch.polls(3)
        assert peer.ask("writes") == 0


async def test_a_refused_write_says_why(peer):
    async with collecting(device(peer), contract_tags(peer, ["a", "missing"], writable=True)) as watch:
        await watch.sees(a=61.5)
        with pytest.raises(WriteError, match=r"Cannot write missing: .* \(illegal data address\)"):
            await watch.write("missing", 1)


@pytest.mark.parametrize("peer", ["modbus-rtu"], indirect=True)
async def test_an_adapter_that_echoes_does_not_confirm_its_own_write(peer):
    peer.ask("local_echo 1")
    tags = [*contract_tags(peer), tag("x", "holding:950", writable=True)]
    async with collecting(device(peer, local_echo=True), tags) as watch:
        await watch.sees(VALUES)
        with pytest.raises(WriteError, match="illegal data address"):
            await watch.write("x", 1)


@pytest.mark.parametrize("peer", ["modbus-rtu"], indirect=True)
async def test_devices_on_one_serial_port_must_agree_on_the_line(peer):
    devices = {"plc": device(peer), "other": device(peer, baud=9600, unit=2)}
    async with collecting(
        devices, contract_tags(peer, "a") + contract_tags(peer, "b", device="other")
    ) as watch:
        assert "device other uses" in await watch.failure()

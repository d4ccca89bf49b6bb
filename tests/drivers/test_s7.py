"""Siemens S7 against the C++ Snap7 server, beyond the contract."""

import struct
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.tags import Tags
from plcdiag.drivers.collector import WriteError
from plcdiag.drivers.probe import probe
from plcdiag.drivers.registry import check_tags
from support.collecting import Wire, collecting, contract_tags, device, tag
from support.s7_peer import S7Peer

S7 = {"protocol": "s7", "host": "127.0.0.1"}
USER_DATA = 7


@pytest.fixture(scope="module")
def peer():
    with S7Peer() as running:
        yield running


async def probed(via, *tags, **more):
    (result,) = await probe({"plc": device(via, **more)}, Tags(tags), Path(), wait_s=0)
    return result


async def test_each_area_and_type_in_the_notations_that_engineers_type(peer):
    peer.ask("put", "DB1", 100, "4276 0000 FFFE 0801 404E C000 0000 0000 2127 1234")
    for area, digits in (("I", "02 00 6C00"), ("Q", "80 00 0007"), ("M", "01 FF 0000 03E8")):
        peer.ask("put", area, 20, digits)
    expected = {
        ("DB1.DBD100", "REAL"): 61.5,
        ("%db1.dbd 100", "DINT"): 0x42760000,
        ("DB1.100.0", "Real"): 61.5,
        ("VD100", "real"): 61.5,
        ("DB1.DBW104", ""): -2,
        ("DB1.DBW104", "WORD"): 65534,
        ("DB1.DBB105", ""): 254,
        ("DB1.DBB105", "SINT"): -2,
        ("DB1.DBX106.3", ""): 1,
        ("DB1.106.0", "bool"): 0,
        ("P#DB1.DBX108.0", "LREAL"): 61.5,
        ("DB1.DBW116", "S5TIME"): 127_000,
        ("DB1.DBW118", "bcd16"): 1234,
        ("I20.1", ""): 1,
        ("E 20.0", ""): 0,
        ("%IW22", ""): 27648,
        ("Q20.7", ""): 1,
        ("AW22", ""): 7,
        ("M20.0", ""): 1,
        ("MB21", ""): 255,
        ("MD22", "TIME"): 1000,
    }
    tags = [tag(str(place), *place) for place in expected]
    result = await probed(peer, *tags)
    assert [row.value for row in result.tags] == list(expected.values())
    assert [row.wire_address for row in result.tags[3:5]] == ["DB1.DBD100 as float32", "DB1.DBW104 as int16"]


@pytest.mark.parametrize("message_bytes", [240, 960])
async def test_many_tags_take_few_requests_within_the_controllers_message_size(peer, message_bytes):
    def limit(data):
        return data[:-2] + message_bytes.to_bytes(2) if len(data) == 27 and data[19] == 0xF0 else data

    peer.ask("put", "DB1", 4000, struct.pack(">500f", *range(500)).hex())
    peer.ask("put", "DB1", 6000, (bytes([7]) * 2000).hex())
    tags = [tag(f"f{at}", f"DB1.DBD{4000 + 4 * at}", "real") for at in range(500)]
    tags += [tag(f"b{at}", f"DB1.DBB{6100 + 41 * at}") for at in range(40)]
    sizes = []
    async with Wire(peer) as wire:
        wire.tamper = lambda data: sizes.append(len(data) - 7) or limit(data)
        result = await probed(wire, *tags, check_mode=False)
    assert [row.value for row in result.tags] == [*range(500), *[7] * 40]
    assert max(sizes) <= message_bytes
    assert len(sizes) - 2 <= (12 if message_bytes == 240 else 5)


async def test_a_missing_or_short_block_spoils_only_its_own_tags_and_explains_optimised_blocks(peer):
    peer.ask("put", "DB2", 6, "0006 0008")
    result = await probed(
        peer, *(tag(each, each) for each in ("DB2.DBW6", "DB2.DBW8", "DB2.DBW10", "DB9.DBW0"))
    )
    assert [row.value for row in result.tags] == [6, 8, None, None]
    assert "DB2 ends before" in result.tags[2].note and "DB9 does not exist" in result.tags[3].note
    assert all("Optimized block access" in row.note for row in result.tags[2:])
    async with collecting(device(peer), [tag("x", "DB9.DBW0")]) as watch:
        assert "optimised" in await watch.failure()


async def test_a_controller_that_forbids_put_get_says_how_to_allow_it(peer):
    def forbid(data):
        is_read = len(data) > 19 and data[5] == 0xF0 and data[19] == 4
        return b"\3\0\0\x13" + data[4:8] + b"\2" + data[9:13] + bytes(4) + b"\x81\x04" if is_read else data

    async with Wire(peer) as wire:
        wire.tamper = forbid
        assert "Permit access with PUT/GET" in (await probed(wire, *contract_tags(peer))).error


async def test_the_rack_slot_and_connection_type_are_sent_and_a_refusal_names_them(peer):
    async with Wire(peer) as wire:
        wire.tamper = lambda data: None
        assert "check rack, slot" in (await probed(wire, *contract_tags(peer), rack=1, slot=2)).error
        await probed(wire, *contract_tags(peer), connection_type="op")
        await probed(wire, *contract_tags(peer), local_tsap=0x1000, remote_tsap=0x2000)
    for parameters in ("c102 0100 c202 0322", "c102 0100 c202 0201", "c102 1000 c202 2000"):
        assert bytes.fromhex(parameters) in wire.sent


async def test_a_cpu_in_stop_is_offline_although_it_answers(peer):
    async with collecting(device(peer), contract_tags(peer, "a")) as watch:
        await watch.sees(a=61.5)
        peer.ask("mode", 4)
        try:
            assert "in STOP" in await watch.failure()
            assert watch.scan() == {"a": "stale"}
        finally:
            peer.ask("mode", 8)
        await watch.sees(a=61.5)


async def test_a_controller_that_hangs_up_when_asked_for_its_mode_is_still_read(peer):
    async with Wire(peer) as wire, collecting(device(wire), contract_tags(peer, "a")) as watch:
        wire.tamper = lambda data: None if data[5] == 0xF0 and data[8] == USER_DATA else data
        await watch.polls(4)
        assert (watch.scan(), watch.events) == ({"a": 61.5}, [])


@pytest.mark.parametrize(
    ("address", "kind", "value", "held"),
    [
        ("DB1.DBX201.3", "", 1, "555d5555"),
        ("DB1.DBX201.0", "", 0, "55545555"),
        ("DB1.DBB201", "sint", -2, "55fe5555"),
        ("DB1.DBW200", "s5time", 127_000, "21275555"),
        ("DB1.DBD200", "real", 61.5, "42760000"),
    ],
)
async def test_a_write_changes_only_its_own_bits(peer, address, kind, value, held):
    peer.ask("put", "DB1", 200, "55555555")
    tags = [tag("x", address, kind, writable=True), tag("no", "DB9.DBW0", writable=True)]
    async with collecting(device(peer), tags) as watch:
        await watch.polls(1)
        await watch.write("x", value)
        with pytest.raises(WriteError, match="DB9 does not exist"):
            await watch.write("no", 1)
        assert peer.ask("get", "DB1", 200, 4) == held


@pytest.mark.parametrize(
    ("address", "cells", "words"),
    [
        ('"Boiler".Temp', {}, "Optimized block access"),
        ("DB1.DBD4", {}, "REAL or DINT"),
        ("DB1.4.0", {}, "several types"),
        ("DB1.DBW4", {"type": "real"}, "not the size"),
        ("M4.1", {"type": "int"}, "not the size"),
        ("MW4", {"type": "bool"}, "not the size"),
        ("DB1.DBX4.8", {}, ".0 to .7"),
        ("DB1.DBW4.1", {}, "bit of a number"),
        ("DB0.DBW4", {}, "beyond"),
        ("PIW256", {}, "copy the value"),
        ("IW64", {"writable": True}, "cannot be written"),
    ],
)
def test_a_wrong_cell_is_named_with_its_remedy(address, cells, words):
    (problem,) = check_tags("plc", device(S7), [tag("x", address, **cells)], "tags.csv")
    assert words in str(problem)


@given(
    st.sampled_from(["", "DB1.", "DB1.DB", "%M"]),
    st.text("DBXWLMI0123456789. ²", max_size=8),
    st.sampled_from(["", "bool", "int", "lreal"]),
)
def test_no_cell_gives_a_traceback(prefix, rest, kind):
    tags = [tag("x", prefix + rest, kind, writable=True)]
    assert all(problem.remedy for problem in check_tags("plc", device(S7), tags, "tags.csv"))

"""Devices that depart from the standard, passing troubles, and the framings that libmodbus lacks."""

import asyncio
import itertools
from pathlib import Path

import pytest
from pymodbus.transport.serialtransport import SerialTransport

from plcdiag.core.tags import Tags
from plcdiag.drivers.collector import WriteError
from plcdiag.drivers.probe import probe
from support.collecting import collecting, device, tag, until
from support.odd_modbus import OddDevice

pytestmark = pytest.mark.usefixtures("no_leaks")

PROTOCOLS = ("tcp", "udp", "rtu", "rtu-tcp", "rtu-udp", "ascii", "ascii-tcp")
FLOATS = [tag("a", "holding:0", "float32"), tag("b", "holding:100", "float32")]
VALUES = {"a": 61.5, "b": -7.25}
SHORT = {"timeout_s": 0.15, "stale_after_s": 30}


def on(*protocols):
    return pytest.mark.parametrize("odd", protocols, indirect=True)


@pytest.fixture
async def odd(request, tmp_path):
    async with OddDevice(f"modbus-{getattr(request, 'param', 'tcp')}", tmp_path) as running:
        running.put(0, "4276 0000")
        running.put(100, "C0E8 0000")
        yield running


async def probed(odd, tags, **more):
    (result,) = await probe({"plc": device(odd, **more)}, Tags(tags), Path(), wait_s=0)
    return result


def values_of(result):
    return {row.tag: row.quality if row.value is None else row.value for row in result.tags}


def once(outcome, otherwise=lambda *asked: None):
    left = [outcome]
    return lambda *asked: left.pop() if left else otherwise(*asked)


def never_wrong(watch):
    scan = watch.scan()
    assert all(scan[name] in (value, "stale", "bad") for name, value in VALUES.items()), scan


@on(*PROTOCOLS)
async def test_each_protocol_reads_writes_and_gets_past_a_lost_reply(odd):
    odd.put(7, "0000")
    tags = [*FLOATS, tag("n", "holding:7", "int16", writable=True), tag("no", "holding:900", writable=True)]
    async with collecting(device(odd, **SHORT), tags) as watch:
        await watch.sees(VALUES, n=0, no="bad")
        await watch.write("n", -2)
        with pytest.raises(WriteError, match="illegal data address"):
            await watch.write("no", 1)
        odd.habit = once("silence")
        await watch.polls(3, check=lambda: never_wrong(watch))
        assert watch.scan() == VALUES | {"n": -2, "no": "bad"}
        assert watch.events == []
        odd.habit = lambda *asked: "silence"
        assert "no answer" in await watch.failure()
        odd.habit = lambda *asked: None
        await watch.sees(VALUES)


@on("udp", "rtu")
async def test_a_lost_reply_is_asked_for_again_before_its_timeout(odd):
    async with collecting(device(odd, timeout_s=1), FLOATS) as watch:
        await watch.polls(3)
        odd.habit = once("silence")
        await until(lambda: watch.status().errors)
        assert "asked for again" in watch.status().last_error
        assert (watch.scan(), watch.events) == (VALUES, [])


@on("tcp", "rtu", "ascii-tcp")
@pytest.mark.parametrize("delays", [[0.1, 0.03], [0.25], [0.4, 0.2, 0.2]])
async def test_late_replies_never_become_another_tags_value(odd, delays):
    async with collecting(device(odd, **SHORT), FLOATS) as watch:
        await watch.sees(VALUES)
        odd.delays = list(delays)
        await until(lambda: never_wrong(watch) or not odd.delays)
        await watch.polls(4, check=lambda: never_wrong(watch))
        assert watch.scan() == VALUES


@on("rtu", "rtu-tcp")
@pytest.mark.parametrize("counts", [(2,), (2, 4, 6)])
async def test_case_19_a_meter_that_ignores_other_reads_is_back_after_a_lost_reply(odd, counts):
    def picky(unit, function, start, count):
        return None if count in counts and start % 2 == 0 else "silence"

    odd.habit = picky
    async with collecting(device(odd, **SHORT), FLOATS) as watch:
        await watch.sees(VALUES)
        odd.habit = once("silence", picky)
        odd.put(0, "4278 0000")
        await watch.polls(2)
        assert watch.scan() == VALUES | {"a": 62}
        assert len([asked for asked in odd.requests if picky(*asked)]) <= 1


@on("rtu", "rtu-tcp", "ascii")
async def test_case_20_an_echo_is_noticed_and_confirms_no_write(odd):
    odd.echoes = True
    odd.put(1024, "4276 0000")
    odd.put(2000, "0000 0000 0000")
    written = {"word": ("holding:2000", ""), "bit": ("holding:2001.3", ""), "coil": ("coil:2002", "")}
    tags = [tag("a", "holding:1024", "float32", writable=True)]
    tags += [tag(name, *place, writable=True) for name, place in written.items()]
    assert values_of(await probed(odd, tags[:1])) == {"a": 61.5}
    async with collecting(device(odd), tags) as watch:
        await watch.sees(a=61.5)
        odd.habit = lambda unit, function, start, count: function > 4 and 4
        for each in tags:
            with pytest.raises(WriteError, match="device failure"):
                await watch.write(each.name, 1)
        odd.habit = lambda *asked: None
        for each in tags:
            await watch.write(each.name, 1)
        await watch.sees({each.name: 1 for each in tags})
        assert watch.status().errors == len(tags), "only the refused writes"


@on("rtu-tcp")
async def test_a_true_reply_that_looks_like_an_echo_is_read(odd):
    """The request for these registers ends in 02 C5 3B, and so does this value with its CRC."""
    odd.put(1024, "0000 02C5")
    async with collecting(device(odd, **SHORT), [tag("x", "holding:1024", "uint32")]) as watch:
        await watch.sees(x=709)


@on("tcp", "rtu")
@pytest.mark.parametrize("code", [4, 5, 6])
async def test_case_21_a_passing_exception_blinds_nothing_and_a_lasting_one_is_offline(odd, code):
    words = "failure" if code == 4 else "busy"
    async with collecting(device(odd, stale_after_s=30), FLOATS) as watch:
        await watch.sees(VALUES)
        turns = itertools.count()
        odd.habit = lambda *asked: next(turns) % 5 == 0 and code
        await watch.polls(8, check=lambda: watch.scan() != VALUES and pytest.fail(str(watch.scan())))
        assert (watch.status().state, watch.events) == ("online", [])
        assert words in watch.status().last_error
    async with collecting(device(odd, stale_after_s=0.4), FLOATS) as watch:
        await watch.sees(VALUES)
        odd.habit = lambda *asked: code
        await until(lambda: watch.status().state == "offline" and words in watch.status().last_error)
        assert set(watch.scan().values()) == {"stale"}
        odd.habit = lambda *asked: None
        await watch.sees(VALUES)


@pytest.mark.parametrize(("code", "words"), [(1, "check the table"), (2, "address"), (6, "busy")])
async def test_a_device_that_refuses_everything_from_the_start_is_never_online(odd, code, words):
    odd.habit = lambda *asked: code
    async with collecting(device(odd), FLOATS) as watch:
        assert words in await watch.failure()
        odd.habit = lambda *asked: None
        await watch.sees(VALUES)
        assert watch.kinds() == ["device_lost", "device_restored"]


async def test_a_part_that_stays_busy_is_bad_alone(odd):
    async with collecting(device(odd), FLOATS) as watch:
        await watch.sees(VALUES)
        odd.habit = lambda unit, function, start, count: start == 100 and 6
        await watch.sees(a=61.5, b="bad")
        odd.habit = lambda *asked: None
        await watch.sees(VALUES)
        assert watch.events == []


@on("tcp", "rtu-tcp")
@pytest.mark.parametrize("refusal", [1, 4, 11, "silence", "hang up"])
async def test_case_22_a_gap_is_found_however_the_device_refuses_it(odd, refusal):
    odd.put(0, "0000 0001")
    odd.put(5, "0005 0006")
    odd.habit = lambda unit, function, start, count: {*range(start, start + count)} - {0, 1, 5, 6} and refusal
    values = {f"r{at}": at for at in (0, 1, 5, 6)}
    tags = [tag(name, f"holding:{at}") for name, at in values.items()]
    assert values_of(await probed(odd, tags, **SHORT)) == values
    async with collecting(device(odd, **SHORT), [*tags, tag("inside", "holding:3")]) as watch:
        await watch.sees(values, inside="bad")
        odd.put(2, "0002 0003 0004")
        odd.habit = lambda *asked: None
        await watch.sees(values, inside=3)


async def test_a_gap_that_turns_silent_later_is_found_too(odd):
    odd.put(2, "0000 0003")
    async with collecting(device(odd, **SHORT), [*FLOATS, tag("n", "holding:3")]) as watch:
        await watch.sees(VALUES, n=3)
        odd.habit = lambda unit, function, start, count: start <= 2 < start + count and "silence"
        odd.put(3, "0004")
        await watch.sees(VALUES, n=4)


HARMLESS = {
    "transaction id 0": lambda frame: bytes(2) + frame[2:],
    "unit 0": lambda frame: frame[:6] + b"\0" + frame[7:],
    "unit 255": lambda frame: frame[:6] + b"\xff" + frame[7:],
    "length too small": lambda frame: frame[:5] + bytes([frame[5] - 1]) + frame[6:],
    "length too large": lambda frame: frame[:5] + bytes([frame[5] + 6]) + frame[6:],
    "padding": lambda frame: frame[:5] + bytes([frame[5] + 3]) + frame[6:] + bytes(3),
    "a CRC left on": lambda frame: frame + b"\x12\x34",
    "no byte count": lambda frame: frame[:8] + b"\0" + frame[9:],
    "byte count too large": lambda frame: frame[:8] + bytes([frame[8] + 1]) + frame[9:],
    "one byte more": lambda frame: frame[:5] + b"\x08" + frame[6:8] + b"\x05" + frame[9:] + b"\x5f",
    "sent twice": lambda frame: frame * 2,
}


@pytest.mark.parametrize("habit", [*HARMLESS, "hangs up after each reply"])
async def test_case_23_harmless_departures_need_no_setting(odd, habit):
    odd.wire, odd.hangs_up = HARMLESS.get(habit, odd.wire), habit not in HARMLESS
    async with collecting(device(odd), FLOATS) as watch:
        await watch.polls(3)
        assert (watch.scan(), watch.status().errors) == (VALUES, 0)


async def test_coils_padded_to_a_whole_register_are_read(odd):
    odd.reply = lambda pdu: bytes([pdu[0], 2, pdu[2], 0])
    assert values_of(await probed(odd, [tag("on", "coil:0"), tag("off", "coil:1")])) == {"on": 1, "off": 0}


async def test_a_device_that_cuts_long_replies_short_is_asked_for_less(odd):
    odd.put(2, "0002 0003")
    odd.reply = lambda pdu: bytes([pdu[0], min(pdu[1], 4)]) + pdu[2:6]
    assert values_of(await probed(odd, [*FLOATS, tag("n", "holding:3")])) == VALUES | {"n": 3}


@on("udp")
async def test_case_23_without_transaction_ids_a_late_reply_is_still_never_taken(odd):
    odd.wire = HARMLESS["transaction id 0"]
    devices = {"plc": device(odd, **SHORT), "other": device(odd, unit=2, period_s=600)}
    async with collecting(devices, [*FLOATS, tag("c", "holding:0", device="other")]) as watch:
        await watch.sees(VALUES)
        odd.delays = [0.25]
        await watch.polls(5, check=lambda: never_wrong(watch))


async def test_case_23_a_wrong_transaction_id_is_named_and_read_by_a_setting(odd):
    odd.wire = lambda frame: frame[1::-1] + frame[2:]
    assert "set check_transaction_id = false" in (await probed(odd, FLOATS, **SHORT)).error
    assert values_of(await probed(odd, FLOATS, check_transaction_id=False)) == VALUES


@on("tcp", "rtu-tcp", "ascii-tcp")
async def test_case_23_another_unit_id_is_named_and_read_by_a_setting(odd):
    odd.replies_as = lambda unit: 7
    assert "set reply_unit = 7" in (await probed(odd, FLOATS, **SHORT)).error
    assert values_of(await probed(odd, FLOATS, reply_unit=7)) == VALUES


@on("tcp", "rtu-tcp")
async def test_case_24_enron_registers_are_named_and_read_by_a_setting(odd):
    odd.put(5001, "0001 86A0", width=4)
    odd.put(7001, "4276 0000 C0E8 0000", width=4)
    tags = [tag(name, f"holding:{at}", "float32", writable=True) for name, at in (("a", 7001), ("b", 7002))]
    if odd.protocol == "modbus-tcp":
        assert "registers_32bit" in (await probed(odd, tags[1:])).tags[0].note
    unaware = await probed(odd, [tag("a", "holding:7001", "float32")], **SHORT)
    assert "registers_32bit" in unaware.error and values_of(unaware) == {"a": "stale"}
    tags += [tag("n", "holding:5001"), tag("bit", "holding:5001.16"), tag("word", "holding:0")]
    async with collecting(device(odd, registers_32bit=["5001-5999", "7001-7999"]), tags) as watch:
        await watch.sees(VALUES, n=100_000, bit=1, word=0x4276)
        await watch.write("a", 1.5)
        await watch.sees(VALUES, a=1.5)


@pytest.mark.parametrize(
    ("address", "kind", "order", "words", "value"),
    [
        ("holding:10", "bcd16", "ABCD", "1234", 1234),
        ("holding:10", "bcd32", "CDAB", "5678 1234", 12_345_678),
        ("holding:10", "bcd16", "ABCD", "12A4", "bad"),
        ("holding:10", "signmag16", "ABCD", "8267", -615),
        ("holding:10", "signmag32", "ABCD", "8001 0000", -65536),
        ("holding:10", "mod10k32", "ABCD", "04D2 162E", 12_345_678),
        ("holding:10", "mod10k32", "ABCD", "FB2E E9D2", -12_345_678),
        ("holding:10", "mod10k48", "CDAB", "0003 0002 0001", 100_020_003),
        ("holding:10", "umod10k32", "ABCD", "9C40 0001", 400_000_001),
        ("holding:10", "mod10k32", "ABCD", "0001 2710", "bad"),
        ("holding:10", "int48", "ABCD", "FFFF FFFF FFFE", -2),
        ("holding:10", "float16", "ABCD", "53B0", 61.5),
        ("holding:10.high", "", "ABCD", "FE00", 254),
        ("40011.low", "int8", "ABCD", "00FE", -2),
        ("holding:10.low", "bcd8", "BADC", "5900", 59),
    ],
)
async def test_case_24_other_forms_of_numbers_are_read_and_written(odd, address, kind, order, words, value):
    odd.put(10, words)
    async with collecting(device(odd), [tag("x", address, kind, order=order, writable=True)]) as watch:
        await watch.sees(x=value)
        if value != "bad":
            held = dict(odd.memory)
            await watch.write("x", 0)
            await watch.sees(x=0)
            await watch.write("x", value)
            assert odd.memory == held
            with pytest.raises(WriteError, match="does not fit"):
                await watch.write("x", 1e20)


async def test_a_sentinel_of_minus_zero_spares_a_true_zero(odd):
    odd.put(10, "8000 0000")
    tags = [tag(f"r{at}", f"holding:{at}", "signmag16", sentinel="0x8000") for at in (10, 11)]
    assert values_of(await probed(odd, tags)) == {"r10": "bad", "r11": 0}


async def test_case_24_a_scale_held_in_another_register(odd):
    odd.put(10, "0267 FFFF 0002 8000 0000")
    expected = {
        "holding:10*10^holding:11": 61.5,
        "40011 / 10^40013": 6.15,
        "holding:10*holding:12": 1230,
        "holding:12*holding:0(float32)": 123,
        "holding:10*10^holding:13": "bad",
        "holding:10/holding:14": "bad",
        "holding:10*holding:900": "bad",
        "holding:13*10^holding:11": "bad",
    }
    tags = [tag(address, address, "int16", sentinel="0x8000") for address in expected]
    assert values_of(await probed(odd, tags)) == pytest.approx(expected)


@pytest.mark.parametrize(("value_at", "scale_at"), [(200, 300), (300, 200)])
async def test_a_value_is_never_joined_with_the_scale_of_another_moment(odd, value_at, scale_at):
    turns = itertools.count()

    def change_range(*asked):
        value, exponent = ("0064", "0000") if next(turns) // 7 % 2 else ("000A", "0001")
        odd.put(value_at, value)
        odd.put(scale_at, exponent)

    odd.habit = change_range
    async with collecting(device(odd), [tag("x", f"holding:{value_at}*10^holding:{scale_at}")]) as watch:
        await watch.sees(x=100)
        await watch.polls(15, check=lambda: watch.scan()["x"] not in (100, "bad") and pytest.fail("torn"))


@pytest.mark.parametrize("refusal", [1, "silence"])
@pytest.mark.parametrize(
    ("address", "words"), [("holding:0.3", "function 22.*coils"), ("holding:0", "write_multiple = true")]
)
async def test_case_25_a_missing_write_function_is_named(odd, refusal, address, words):
    odd.habit = lambda unit, function, start, count: function > 4 and refusal
    async with collecting(device(odd, **SHORT), [tag("x", address, writable=True)]) as watch:
        await watch.polls(1)
        with pytest.raises(WriteError, match=words):
            await watch.write("x", 1)


@on("rtu")
@pytest.mark.parametrize("old_port", ["fails", "stays silent"])
async def test_case_26_a_replugged_adapter_is_reopened_on_the_polling_path(odd, monkeypatch, old_port):
    monkeypatch.setattr(SerialTransport, "force_poll", True)
    devices = {f"unit{unit}": device(odd, unit=unit, **SHORT) for unit in range(1, 5)}
    tags = [tag(name, "holding:0", "float32", device=name) for name in devices]
    async with collecting(devices, tags) as watch, OddDevice("modbus-rtu", odd.link.parent / "new") as new:
        await watch.sees(dict.fromkeys(devices, 61.5))
        new.put(0, "4278 0000")
        if old_port == "fails":
            odd.unplug()
            await watch.sees(dict.fromkeys(devices, "stale"))
            odd.plug_in()
        odd.habit = lambda *asked: "silence"
        odd.link.unlink()
        odd.link.symlink_to(new.link)
        await watch.sees(dict.fromkeys(devices, 62))


@on("udp")
async def test_a_closed_udp_port_is_named(odd):
    await odd.__aexit__()
    await asyncio.sleep(0)
    assert "refused" in (await probed(odd, FLOATS)).error

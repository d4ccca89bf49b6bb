"""What is refused in plant.toml and tags.csv, and how raw numbers become samples."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from plcdiag.core.problems import Refused
from plcdiag.core.scans import Quality
from plcdiag.drivers import registry
from plcdiag.drivers.conditioning import Conditioner
from plcdiag.drivers.plugin import Reading
from support.collecting import device, tag
from support.needs import ROOT

MODBUS = {"protocol": "modbus-tcp", "host": "127.0.0.1"}
OPCUA = {"protocol": "opcua", "url": "opc.tcp://127.0.0.1"}
LOGIX = {"protocol": "ethernet-ip", "host": "127.0.0.1"}
MQTT = {"protocol": "mqtt", "host": "127.0.0.1"}


@pytest.mark.parametrize(
    ("settings", "address", "cells", "column", "words"),
    [
        (MODBUS, "holding", {}, "address", "counted from 0"),
        (MODBUS, "40000", {}, "address", "not a Modbus address"),
        (MODBUS, "1", {}, "address", "not a Modbus address"),
        (MODBUS, "40001.1", {}, "address", "holding:0.10"),
        (MODBUS, "holding:65535", {"type": "real"}, "address", "past the last"),
        (MODBUS, "holding:1.16", {}, "address", "no bit 16"),
        (MODBUS, "holding:1", {"type": "bool"}, "type", "holding:1.0"),
        (MODBUS, "coil:1", {"type": "float32"}, "type", "one bit"),
        (MODBUS, "holding:1", {"type": "string"}, "type", "float32"),
        (MODBUS, "holding:1", {"order": "ACBD"}, "order", "CDAB"),
        (MODBUS, "input:1", {"writable": True}, "writable", "cannot be written"),
        (MODBUS | {"keep_open": False}, "coil:1", {"writable": True}, "writable", "keep_open"),
        (MODBUS | {"max_registers": 2}, "input:1", {"type": "float64"}, "type", "max_registers"),
        (MODBUS, "holding:1", {"sentinel": "8000"}, "sentinel", "0x8000"),
        (MODBUS, "holding:1", {"sentinel": "none"}, "sentinel", "not a number"),
        (MODBUS, "holding:1", {"sentinel": "FFFF", "type": "float32"}, "sentinel", "8 digits"),
        (MODBUS, "holding:1", {"signal": "0-10V"}, "signal", "4-20mA"),
        (MODBUS, "holding:1", {"type": "int8"}, "address", "holding:1.high"),
        (MODBUS, "holding:1.low", {"type": "int16"}, "type", "one byte"),
        (MODBUS, "holding:1*coil:2", {}, "address", "two registers"),
        (MODBUS, "holding:1*holding:2", {"writable": True}, "writable", "plain register"),
        (MODBUS | {"registers_32bit": ["1-9"]}, "holding:1", {"type": "int16"}, "type", "32 bits"),
        (LOGIX, "Count", {"type": "bcd16"}, "type", "Convert the value"),
        (OPCUA, "Tank.Level", {}, "address", "browse"),
        (OPCUA, "ns=2;i=-1", {}, "address", "not a node id"),
        (OPCUA, "ns=70000;s=x", {}, "address", "not a node id"),
        (LOGIX, "N7:0", {}, "address", "SLC 500"),
        (LOGIX, "Tank Level", {}, "address", "not a controller tag"),
        (MQTT, "plant/#", {}, "address", "wildcards"),
        (MQTT, "plant/+/t", {}, "address", "wildcards"),
        (MQTT, "plant/t", {"writable": True}, "writable", "only reads"),
    ],
)
def test_a_wrong_cell_is_named_with_its_remedy(settings, address, cells, column, words):
    (problem,) = registry.check_tags("plc", device(settings), [tag("x", address, row=7, **cells)], "tags.csv")
    assert (problem.file, problem.row, problem.column) == ("tags.csv", 7, column)
    assert problem.remedy and words in str(problem)


cells = st.text("0123456789xXfF.:|-+e;=#[]*/^() hlnsigb²٣", max_size=12) | st.text(max_size=12)


@given(
    st.sampled_from([MODBUS, OPCUA, LOGIX, MQTT]),
    st.sampled_from(["", "holding:", "ns=1;", "A"]),
    cells,
    cells,
)
def test_no_cell_gives_a_traceback(settings, prefix, rest, other):
    tags = [
        tag("x", prefix + rest),
        tag("y", "holding:1", sentinel=other),
        tag("z", "holding:1", signal=other),
    ]
    assert all(problem.remedy for problem in registry.check_tags("plc", device(settings), tags, "tags.csv"))


def test_a_heartbeat_must_be_one_of_the_devices_tags():
    settings = device(MODBUS, heartbeat_tag="beats")
    (problem,) = registry.check_tags("plc", settings, [tag("beat", "holding:1")], "tags.csv")
    assert (problem.column, problem.remedy) == ("devices.plc.heartbeat_tag", "Did you mean 'beat'?")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (MODBUS | {"host": "127.0.0.1:502"}, "alone"),
        (MODBUS | {"host": "127.0.0"}, "alone"),
        (MODBUS | {"registers_32bit": ["7999-7001"]}, "5001-5999"),
        (MODBUS | {"protocol": "modbus-rtu-tcp", "unit": 0}, "greater than"),
        (OPCUA | {"url": "http://127.0.0.1"}, "opc.tcp://"),
        (OPCUA | {"url": "opc.tcp://ana:secret@127.0.0.1"}, "out of the URL"),
        (OPCUA | {"username": "ana", "password": "secret"}, "env ="),
        (OPCUA | {"username": "ana"}, "both username and password"),
        (OPCUA | {"trust": "sha256:12"}, "64 hexadecimal"),
        (MQTT | {"username": "ana", "password": {"env": "X"}}, "in the clear"),
        (MQTT | {"ca_file": "ca.pem"}, "tls = true"),
    ],
)
def test_wrong_settings(settings, words):
    with pytest.raises(ValidationError, match=words):
        device(settings)


def test_an_unknown_protocol_gets_a_suggestion():
    with pytest.raises(Refused, match="Did you mean 'modbus-tcp'"):
        registry.settings_model("modbus_tcp")


@pytest.mark.parametrize(
    ("protocol", "library", "extra"),
    [
        ("mqtt", "aiomqtt", "mqtt"),
        ("sparkplug", "google.protobuf", "sparkplug"),
        ("ethernet-ip", "pylogix", "ethernet-ip"),
        ("modbus-rtu", "serial", "serial"),
        ("s7", "snap7", "s7"),
    ],
)
def test_a_missing_extra_names_its_install_command(monkeypatch, protocol, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    registry.driver_class.cache_clear()
    with pytest.raises(Refused, match=rf'pip install "\.\[{extra}\]"'):
        registry.settings_model(protocol)


@pytest.mark.parametrize("protocol", registry.OLDEST_RELEASES)
def test_a_library_that_is_too_old_is_refused_before_it_can_crash(monkeypatch, protocol):
    package, oldest = registry.OLDEST_RELEASES[protocol]
    assert f'"{package}>={oldest},<' in (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    monkeypatch.setattr(registry, "version", lambda package: "1.1.5")
    registry.driver_class.cache_clear()
    with pytest.raises(Refused, match=rf"needs {package} {oldest} or later, not 1\.1\.5"):
        registry.settings_model(protocol)


def test_checking_settings_imports_no_heavy_library():
    code = (
        "import sys; from plcdiag.drivers.registry import settings_model\n"
        "for name in ('opcua', 'mqtt', 'ethernet-ip'): settings_model(name)\n"
        "print({'asyncua', 'cryptography', 'aiomqtt', 'pylogix'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("cells", "raw", "quality"),
    [
        ({"type": "int16", "sentinel": "65535"}, -1, "bad"),
        ({"type": "uint16", "sentinel": "-32768"}, 32768, "bad"),
        ({"type": "int32", "sentinel": "0xFFFF"}, -1, "good"),
        ({"type": "int32", "sentinel": "16#80000000"}, -(2**31), "bad"),
        ({"type": "float32", "sentinel": "-999,9"}, np.float32(-999.9), "bad"),
        ({"type": "float32", "sentinel": "7F7FFFFF"}, np.finfo("f4").max, "bad"),
        ({"sentinel": "8000.0"}, 8000, "bad"),
        ({"signal": "4-20 mA"}, np.float32(3.6), "bad"),
        ({"signal": "4-20 mA"}, np.float32(3.8), "good"),
        ({"signal": "4-20 mA"}, 20.5, "good"),
        ({"signal": "4-20mA:0..27648"}, 29376, "bad"),
        ({"signal": "4-20mA:100..0"}, 102.5, "bad"),
        ({"scale": 1e300}, 1e300, "bad"),
    ],
)
def test_sentinels_and_signal_limits(cells, raw, quality):
    _, (grade,) = Conditioner([tag("x", "", **cells)]).apply(Reading([raw]))
    assert Quality(grade).label == quality


@given(
    st.lists(st.tuples(st.floats(), st.sampled_from(Quality)), min_size=1), st.sampled_from(["", "4-20mA"])
)
def test_conditioning_never_improves_a_sample(samples, signal):
    raw, given_quality = zip(*samples, strict=True)
    conditioner = Conditioner([tag("x", "", scale=3, sentinel="0", signal=signal)] * len(raw))
    values, quality = conditioner.apply(Reading(raw, given_quality))
    assert (quality >= given_quality).all()
    assert (np.isfinite(values) == (quality < Quality.BAD)).all()


@pytest.mark.parametrize(
    ("first", "second", "overlap"),
    [
        (("holding:100", "float32"), ("holding:101", "int16"), True),
        (("40101", ""), ("holding:100.3", ""), True),
        (("holding:100.2", ""), ("holding:100.3", ""), False),
        (("holding:0", ""), ("coil:0", ""), False),
    ],
)
def test_writable_tags_may_not_overlap(first, second, overlap):
    tags = [tag("read", *first), tag("x", *first, writable=True), tag("y", *second, writable=True)]
    problems = registry.check_tags("plc", device(MODBUS), tags, "tags.csv")
    assert ["writing y would also change x" in each.message for each in problems] == [True] * overlap

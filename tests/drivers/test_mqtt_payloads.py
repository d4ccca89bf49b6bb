"""MQTT payloads: addresses, quality marks and time stamps."""

import json
import time
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.clock import Clock
from plcdiag.core.scans import Quality
from plcdiag.drivers.mqtt.paths import parse_address
from plcdiag.drivers.mqtt.payloads import MOST_PAYLOAD_BYTES, Inbox
from plcdiag.drivers.plugin import TagError
from support.collecting import device


def received(address, *payloads, **settings):
    settings = device({"protocol": "mqtt", "host": "127.0.0.1", "time_field": "at", **settings})
    inbox = Inbox([address], settings, Clock())
    for payload in payloads:
        payload = payload if isinstance(payload, str | bytes) else json.dumps(payload)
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
        ("t#a", ['{"a": 1, "at": "2000-01-01T00:00:00Z"}'], "stale"),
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


@given(
    st.sampled_from(["t", "t#a", "t#a.0", "t#a[a=0].0", "t#[0=a]"]), st.binary() | documents.map(json.dumps)
)
def test_any_payload_gives_a_finite_number_or_no_good_sample(address, payload):
    result = received(address, payload, quality_field="0")
    assert result in ("bad", "stale", "uncertain") or abs(result) < float("inf")


@pytest.mark.parametrize(
    ("path", "document"),
    [
        ("values[id=Line.Temp].v", {"values": [{"id": "P", "v": 1}, {"id": "Line.Temp", "v": 5}]}),
        ("values[id=Line.Temp].v", {"values": {"id": "Line.Temp", "v": 5}}),
        ("values[id=A[3].x].v", {"values": [{"id": "A[3].x", "v": 5}]}),
        ("values[id=ns=2;s=T #1].v", {"values": [{"id": "ns=2;s=T #1", "v": 5}]}),
        ('values[id="a]b"].v', {"values": [3, None, {"id": "a]b", "v": 5}]}),
        ("[n=9007199254740993].v", [{"n": 9007199254740993, "v": 5}, {"n": 9007199254740992, "v": 1}]),
        (
            "[dev=a][ch=2].v",
            [{"dev": "a", "ch": 2, "v": 5}, {"dev": "a", "ch": 1, "v": 1}, {"ch": 2, "v": 1}],
        ),
        ("d[id=a].tags[meta.name=t].v", {"d": [{"id": "a", "tags": [{"meta": {"name": "t"}, "v": 5}]}]}),
        ("[0=Temp].1", [["Flow", 1], ["Temp", 5]]),
        ("a[1][0]", {"a": [[1], [5]]}),
        ("a[-1]", {"a": [1, 5]}),
        ("a[0]", {"a[0]": 5}),
        ("Line.Temp", {"Line.Temp": 5}),
        ("d.PM2.5.v", {"d": {"PM2": {"v": 1}, "PM2.5": {"v": 5}}}),
        ('"a.b"', {"a": {"b": 1}, "a.b": 5}),
        ('x["a.b"]', {"x": {"a": {"b": 1}, "a.b": 5}}),
        (r"a\.b", {"a": {"b": 1}, "a.b": 5}),
        ('""', {"": 5}),
        ("Temp [°C]", {"Temp [°C]": 5}),
        ('Pipe 2" #1+/x', {'Pipe 2" #1+/x': 5}),
        ("payload.v", {"payload": '{"v": 5}'}),
    ],
)
def test_every_field_can_be_addressed(path, document):
    assert received(f"t#{path}", document) == 5


@pytest.mark.parametrize("path", ["a..b", "a.", "values[id=Line.Temp.v", "a." * 40 + "a", "[" * 5000])
def test_a_mistyped_path_is_refused(path):
    with pytest.raises(TagError, match="not a path"):
        parse_address(f"t#{path}")


@given(st.lists(st.text(), min_size=1, max_size=3))
def test_any_name_can_be_quoted(names):
    document = 5
    for name in reversed(names):
        document = {name: document}
    quoted = ['"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"' for name in names]
    assert received("t#" + ".".join(quoted), document, time_field=None) == 5


@pytest.mark.parametrize(
    ("expected", "marks"),
    [
        (5, [True, 1, 192, "192", "0xC0", "Good", "OK", "Good_Clamped"]),
        ("uncertain", ["Uncertain", "GoodLocalOverride", "forced", 216, 64, 0x40900000, "purple", 150, {}]),
        ("bad", [False, 0, None, 24, "BadCommFailure", "invalid", "not ok", 0x808C0000, -2147483136]),
        ("stale", ["stale", 500]),
    ],
)
def test_quality_marks(expected, marks):
    found = [received("t#v", {"v": 5, "s": mark}, quality_field="s") for mark in marks]
    assert found == [expected] * len(marks)


def test_where_a_quality_mark_counts():
    good, more = {"a": {"v": 5, "q": True}}, {"quality_field": "q"}
    assert received("t#a.v", good, {"a": {"q": False}}, **more) == "bad"
    assert received("t#a.v", good, {"a": {"v": 6}, "q": False}, **more) == "bad"
    assert received("t#a.v", good, {"a": None}, **more) == "bad"
    assert received("t#a.v", good, {"b": {"v": 1, "q": False}}, **more) == 5
    assert [received("t#v", {"v": 5, "q": q}, good_quality=0, **more) for q in (0, 1)] == [5, "bad"]
    assert received("t#value", {"value": 5, "Quality": "Bad"}) == "bad"
    assert received("t#v", {"v": 5, "q": 0}) == received("t#pm", {"pm": 5, "quality": "bad"}) == 5


@pytest.mark.parametrize(
    "written",
    [
        lambda moment: moment.timestamp(),
        lambda moment: round(moment.timestamp() * 1e3),
        lambda moment: str(round(moment.timestamp() * 1e6)),
        lambda moment: round(moment.timestamp() * 1e9),
        lambda moment: moment.astimezone(timezone(timedelta(hours=-5))).isoformat(),
        lambda moment: f"{moment + timedelta(hours=9):%Y-%m-%d %H:%M:%S}",
    ],
)
def test_a_live_message_that_is_stamped_as_old_is_not_good(written):
    for age_s, expected in ((2, 5), (600, "stale")):
        stamp = written(datetime.now(UTC) - timedelta(seconds=age_s))
        assert received("t#v", {"v": 5, "at": stamp}, time_zone="Asia/Tokyo") == expected


def test_a_backlog_never_replaces_the_present_value():
    def sample(value, age_s):
        return {"id": "T", "v": value, "at": time.time() - age_s}

    assert received("t#[id=T].v", [sample(5, 1)], [sample(1, 30)], [sample(2, 3600)]) == 5
    assert received("t#[id=T].v", [sample(1, 20), sample(5, 1), sample(2, 10)]) == 5
    assert received("t#[id=T].v", [sample(1, -3600)], [sample(5, 0)]) == 5
    assert received("t#a[id=T].v", {"at": time.time(), "a": [sample(1, 3600)]}) == "stale"

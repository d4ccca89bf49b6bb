"""Properties of the planner, the decoder and the framings."""

import math
import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.drivers.datatypes import to_bytes
from plcdiag.drivers.modbus.decoding import Decoder
from plcdiag.drivers.modbus.frames import AsciiFraming, RtuFraming, TcpFraming, Unit
from plcdiag.drivers.modbus.messages import read_request
from plcdiag.drivers.modbus.planner import Block, explore, markers, plan
from plcdiag.drivers.modbus.points import COIL, DISCRETE, HOLDING, INPUT, Point
from plcdiag.drivers.plugin import LinkError


def one_bit(table, start, order, bit):
    return Point(table, start, 1, "bool", order, bit)


FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
FORMATS |= {"float32": "f", "float64": "d"}
orders = st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"])
starts = st.integers(0, 400)
register_tables = st.sampled_from([HOLDING, INPUT])
numbers = st.builds(
    lambda table, start, kind, order: Point(
        table, start, struct.calcsize(f">{FORMATS[kind]}") // 2, kind, order
    ),
    register_tables,
    starts,
    st.sampled_from(list(FORMATS)),
    orders,
)
bits = st.builds(one_bit, register_tables, starts, orders, st.integers(0, 15))
coils = st.builds(one_bit, st.sampled_from([COIL, DISCRETE]), starts, orders, st.none())
tag_lists = st.lists(numbers | bits | coils, min_size=1, max_size=60)
limits = st.fixed_dictionaries(
    {"max_registers": st.integers(4, 125), "max_bits": st.integers(1, 2000), "max_gap": st.integers(0, 123)}
)


def by_hand(point, memory):
    """The value by the definitions of the byte orders, without the product's tables."""
    if point.table <= DISCRETE:
        return memory[point.table][point.start] & 1
    words = [word.to_bytes(2) for word in memory[point.table][point.start : point.start + point.size]]
    if point.order in ("CDAB", "DCBA"):
        words.reverse()
    data = b"".join(word[::-1] if point.order in ("BADC", "DCBA") else word for word in words)
    if point.bit is not None:
        return int.from_bytes(data) >> point.bit & 1
    return float(struct.unpack(f">{FORMATS[point.kind]}", data)[0])


def reply_to(block, memory):
    words = memory[block.table][block.start : block.start + block.count]
    if block.table <= DISCRETE:
        return sum((word & 1) << at for at, word in enumerate(words)).to_bytes(block.size, "little")
    return struct.pack(f">{block.count}H", *words)


@given(tag_lists, limits, st.integers(0, 2**32))
def test_every_tag_decodes_to_its_own_value_under_any_plan(points, limit, seed):
    chance = np.random.default_rng(seed)
    memory = {table: chance.integers(0, 2**16, 410).tolist() for table in range(1, 5)}
    blocks = plan(points, **limit)
    chance.shuffle(blocks)
    decoder = Decoder(points)
    decoder.arrange(blocks)
    raw = decoder.decode(b"".join(reply_to(block, memory) for block in blocks))
    np.testing.assert_array_equal(raw, [by_hand(point, memory) for point in points])


@given(numbers, st.data())
def test_what_is_written_reads_back(point, data):
    if "float" in point.kind:
        value = data.draw(st.floats(allow_nan=False, allow_infinity=False, width=16 * point.size))
    else:
        info = np.iinfo(point.kind)
        value = data.draw(st.integers(max(info.min, -(2**53)), min(info.max, 2**53)))
    words = struct.unpack(f">{point.size}H", to_bytes(float(value), point.kind, point.order))
    assert by_hand(point, {point.table: [0] * point.start + list(words)}) == value


@given(tag_lists, limits)
def test_a_plan_holds_each_tag_whole_within_the_limits_and_wastes_no_request(points, limit):
    blocks = plan(points, **limit)
    wanted = {(point.table, point.start, point.start + point.size) for point in points}
    assert sorted((block.table, *span) for block in blocks for span in block.spans) == sorted(wanted)
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        in_bits = block.table <= DISCRETE
        most = limit["max_bits"] if in_bits else limit["max_registers"]
        gap = limit["max_gap"] * (16 if in_bits else 1)
        end = block.start + block.count
        assert block.count <= most
        assert all(block.start <= first and last <= end for first, last in block.spans)
        used = sorted({at for span in block.spans for at in range(*span)})
        assert (used[0], used[-1] + 1) == (block.start, end)
        assert max(np.diff(used), default=1) - 1 <= gap
        if following and following.table == block.table:
            assert following.start - end > gap or following.spans[0][1] - block.start > most


@given(
    st.sets(st.tuples(st.integers(0, 120), st.sampled_from([1, 2, 4])), min_size=1),
    st.sets(st.integers(0, 124), max_size=8),
    st.integers(4, 125),
)
def test_exploring_refuses_exactly_the_tags_in_holes(places, holes, most):
    def readable(start, count):
        return count <= most and holes.isdisjoint(range(start, start + count))

    points = [Point(HOLDING, start, size, "", "") for start, size in places]
    (block,) = plan(points, max_registers=125, max_bits=1, max_gap=123)
    search, tries = explore(block), 0
    try:
        part = next(search)
        while True:
            tries += 1
            part = search.send(readable(part.start, part.count))
    except StopIteration as finished:
        good, refused = finished.value
    assert all(readable(each.start, each.count) for each in good)
    assert sorted(span for each in good + refused for span in each.spans) == list(block.spans)
    assert {each.spans[0] for each in refused} == {(at, at + n) for at, n in places if not readable(at, n)}
    assert tries <= 3 * len(places)
    if not holes:
        assert len(good) <= 2 * math.ceil(block.count / max(most - 3, 1))


def with_crc(body):
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


def framed(kind, data):
    body = bytes([1, 3, len(data)]) + data
    if kind is AsciiFraming:
        return f":{body.hex()}{-sum(body) & 255:02x}\r\n".upper().encode()
    return struct.pack(">HHH", 1, 0, len(body)) + body if kind is TcpFraming else with_crc(body)


def feed(kind, count, pieces, start=0, echo=False):
    framing, request = kind(), read_request(Block.of(HOLDING, [(start, start + count)]))
    sent = framing.frame(Unit(1, 1), request)
    pieces = [*(bytes([byte]) for byte in sent if echo), *pieces]
    received = bytearray()
    try:
        for piece in pieces:
            received += piece
            if (reply := framing.take(received, Unit(1, 1), request)) is not None:
                return reply
    except LinkError:
        return None
    return None


framings = st.sampled_from([TcpFraming, RtuFraming, AsciiFraming])
payloads = st.integers(1, 20).flatmap(lambda count: st.binary(min_size=2 * count, max_size=2 * count))


@given(framings, payloads, st.data())
def test_a_reply_counts_only_when_whole_however_it_arrives(kind, payload, data):
    frame, count = framed(kind, payload), len(payload) // 2
    cut = data.draw(st.integers(0, len(frame) - 1))
    assert feed(kind, count, [frame[:cut], frame[cut:]]) == payload
    assert feed(kind, count, [frame[:cut]]) is None
    assert not isinstance(feed(kind, count + 1, [frame, frame]), bytes)


@given(framings, st.lists(st.binary(max_size=300), max_size=5))
def test_garbage_is_never_a_reply(kind, pieces):
    assert feed(kind, 2, pieces) is None


@given(payloads, st.data())
def test_rtu_skips_noise_and_refuses_any_flipped_bit(payload, data):
    frame, count = bytearray(framed(RtuFraming, payload)), len(payload) // 2
    assert feed(RtuFraming, count, [b"\0\xff", frame]) == payload
    bit = data.draw(st.integers(0, 8 * len(frame) - 1))
    frame[bit // 8] ^= 1 << bit % 8
    assert feed(RtuFraming, count, [frame]) is None


@given(st.sampled_from([RtuFraming, AsciiFraming]), payloads, st.integers(0, 255), st.booleans())
def test_case_20_an_echo_is_never_a_reply_even_where_it_begins_like_one(kind, payload, low, noise):
    count, start = len(payload) // 2, len(payload) << 8 | low
    assert feed(kind, count, [b"\0" * noise, framed(kind, payload)], start, echo=True) == payload
    assert feed(kind, count, [b"\0" * noise], start, echo=True) is None


@given(tag_lists, limits)
def test_markers_all_have_replies_of_different_lengths(points, limit):
    heads = [read_request(block).head for block in markers(plan(points, **limit))]
    assert len(set(heads)) == len(heads) >= 3

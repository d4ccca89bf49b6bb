"""The parts of the OPC UA driver that need no server."""

import os
import uuid
from datetime import UTC, datetime

import numpy as np
import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.drivers.opcua.addresses import Address, parse_address, parse_tag_address
from plcdiag.drivers.opcua.batches import NO_ELEMENT, NOT_A_NUMBER, NUMBER_TYPES, Batch, encode_node
from plcdiag.drivers.opcua.certificates import ServerCertificate, check_trusted, load_identity, own_identity
from plcdiag.drivers.plugin import LinkError, LinkRejected
from support.certificates import issue

MOMENT = datetime(2024, 5, 6, 7, 8, 9, tzinfo=UTC)


def variants_of(number):
    name = NUMBER_TYPES[number]
    if name == "bool":
        values = st.booleans()
    elif "float" in name:
        values = st.floats(width=int(name[5:]))
    else:
        values = st.integers(np.iinfo(name).min, np.iinfo(name).max)
    return values.map(lambda value: ua.Variant(value, ua.VariantType(number)))


variants = st.sampled_from(list(NUMBER_TYPES)).flatmap(variants_of) | st.sampled_from(
    [ua.Variant(), ua.Variant("text"), ua.Variant([1.0, 2.0]), ua.Variant(MOMENT)]
)
statuses = st.none() | st.sampled_from([0, 0x40900000, 0x808C0000]).map(ua.StatusCode)
moments = st.sampled_from([None, MOMENT])
results = st.builds(ua.DataValue, variants, statuses, moments, moments)


def batch_of(count):
    return Batch(range(count), [b""] * count)


@given(st.integers(1, 5).flatmap(lambda n: st.lists(st.lists(results, min_size=n, max_size=n), min_size=1)))
def test_replies_decode_as_the_library_encodes_them_even_when_their_shape_changes(replies):
    batch = batch_of(len(replies[0]))
    for reply in [*replies, replies[-1]]:
        samples = batch.decode_values(b"".join(map(struct_to_binary, reply)) + b"\xff" * 4)
        for result, raw, status, time in zip(reply, *samples, strict=True):
            code = result.StatusCode.value if result.StatusCode else 0
            if isinstance(result.Value.Value, int | float):
                np.testing.assert_equal((raw, status), (float(result.Value.Value), code))
            else:
                assert np.isnan(raw) and status == (code if code >> 31 else NOT_A_NUMBER)
            np.testing.assert_allclose(time, MOMENT.timestamp() if result.SourceTimestamp else np.nan, 1e-12)


@given(st.lists(results, min_size=1, max_size=5), st.data())
def test_a_cut_off_reply_is_refused(reply, data):
    batch, whole = batch_of(len(reply)), b"".join(map(struct_to_binary, reply))
    batch.decode_values(whole)
    with pytest.raises(LinkError):
        batch.decode_values(whole[: data.draw(st.integers(0, len(whole) - 1))])


@given(st.lists(st.lists(st.integers(-99, 99), max_size=4), min_size=1, max_size=4), st.integers(0, 3))
def test_an_element_is_picked_from_an_array_whose_length_changes(arrays, index):
    batch = Batch(range(2), [b""] * 2, [(index,), ()])
    for array in arrays:
        reply = [ua.DataValue(ua.Variant(array, ua.VariantType.Int16)), ua.DataValue(ua.Variant(7.0))]
        raw, status, _ = batch.decode_values(b"".join(map(struct_to_binary, reply)) + b"\xff" * 8)
        expected = (array[index], 0) if index < len(array) else (np.nan, NO_ELEMENT)
        np.testing.assert_equal((raw[0], status[0], raw[1]), (*expected, 7))


@pytest.mark.parametrize(
    ("text", "node", "array", "index"),
    [
        ("ns=2;s=A[3]", "A[3]", "A", (3,)),
        ("ns=2;s=A[1].B[1][2]", "A[1].B[1][2]", "A[1].B", (1, 2)),
        ("ns=2;i=7[1, 2]", None, 7, (1, 2)),
        ("ns=2;s=[PLC]Tag", "[PLC]Tag", None, ()),
        ("ns=2;s=[3]", "[3]", None, ()),
    ],
)
def test_an_address_may_end_in_an_element(text, node, array, index):
    assert parse_tag_address(text) == (node and (2, node), array and (2, array), index)


def test_the_encoded_request_is_the_librarys_own():
    nodes = [ua.NodeId("Tank.Level", 3), ua.NodeId(70_000, 2), ua.NodeId(uuid.uuid4(), 1)]
    encoded = Batch(range(3), [encode_node(node) for node in nodes]).request
    plain = ua.ReadRequest(RequestHeader=encoded.RequestHeader)
    plain.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Source
    plain.Parameters.NodesToRead = [ua.ReadValueId(node, ua.AttributeIds.Value) for node in nodes]
    assert struct_to_binary(encoded) == struct_to_binary(plain)


names = st.text(st.characters(exclude_categories=["C", "Zl", "Zp"]), min_size=1)


@given(st.integers(0, 65535) | names, st.integers(0, 2**32 - 1) | names | st.uuids() | st.binary(min_size=1))
def test_an_address_reads_back_as_it_is_written(namespace, identifier):
    assert parse_address(str(Address(namespace, identifier))) == (namespace, identifier)


def test_the_generated_certificate_is_kept_and_its_key_is_private(tmp_path):
    first = own_identity(tmp_path)
    assert own_identity(tmp_path).certificate == first.certificate
    assert first.uri.startswith("urn:plcdiag:client:")
    assert os.name == "nt" or first.path.with_name("client-key.pem").stat().st_mode & 0o077 == 0
    issue(tmp_path / "other")
    with pytest.raises(LinkRejected, match="is not the RSA key of"):
        load_identity(first.path, tmp_path / "other.key")
    with pytest.raises(LinkRejected, match="is not a private key"):
        load_identity(first.path, first.path)


def as_sent(issued):
    return ServerCertificate(issued[0].public_bytes(Encoding.DER))


def test_an_issuer_vouches_only_for_its_own_valid_certificates_of_that_host(tmp_path):
    authority = issue(tmp_path / "ca")
    server = issue(tmp_path / "server", authority, host="127.0.0.1")
    check_trusted(as_sent(server), ["ca.pem"], tmp_path, "127.0.0.1")
    (tmp_path / "forged").mkdir()
    for certificate, trust, reason in (
        (issue(tmp_path / "a", authority, host="127.0.0.2"), "ca.pem", "not made out to 127.0.0.1"),
        (issue(tmp_path / "b", authority, host="127.0.0.1", days=-1), "ca.pem", "has expired"),
        (issue(tmp_path / "c", issue(tmp_path / "forged" / "ca"), host="127.0.0.1"), "ca.pem", "not trusted"),
        (issue(tmp_path / "d", server, host="127.0.0.1"), "server.pem", "not trusted"),
    ):
        with pytest.raises(LinkRejected, match=reason):
            check_trusted(as_sent(certificate), [trust], tmp_path, "127.0.0.1")

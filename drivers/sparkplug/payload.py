"""Sparkplug B's protobuf payload. No I/O.

The schema is built at import, with only the fields that are used, so that no generated code ties the
project to one release of protobuf.
"""

import math
import zlib
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

MOST_PAYLOAD_BYTES = 8 * 1024 * 1024

_SCALARS = "int_value:uint32 long_value:uint64 float_value:float double_value:double boolean_value:bool"
_VALUES = (*_SCALARS.split(), "string_value:bytes")
# Names are taken as bytes, since small devices do not always send them as UTF-8.
_SCHEMA: dict[str, dict[int, str]] = {
    "Payload": {
        1: "timestamp:uint64",
        2: "metrics:*Metric",
        3: "seq:uint64",
        4: "uuid:bytes",
        5: "body:bytes",
    },
    "Metric": {
        1: "name:bytes",
        2: "alias:uint64",
        3: "timestamp:uint64",
        4: "datatype:uint32",
        5: "is_historical:bool",
        7: "is_null:bool",
        9: "properties:PropertySet",
        **dict(enumerate(_VALUES, 10)),
        16: "bytes_value:bytes",
        18: "template_value:Template",
    },
    "Template": {2: "metrics:*Metric", 5: "is_definition:bool"},
    "PropertySet": {1: "keys:*bytes", 2: "values:*PropertyValue"},
    "PropertyValue": {2: "is_null:bool", **dict(enumerate(_VALUES, 3))},
}
_VALUE_FIELDS = [each.partition(":")[0] for each in _VALUES]

_WHOLE = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
_NUMBERS = (*_WHOLE, "float32", "float64")
_BOOLEAN = 11
NUMBER_TYPES = dict(enumerate((*_NUMBERS, "bool"), 1))
ARRAY_TYPES = dict(enumerate((*_NUMBERS, "bool"), 22))
"""Both by Sparkplug's number for the type."""
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UINT32 = 7
TEMPLATE = 19
_COMPRESSED = b"SPBV1.0_COMPRESSED"


def _payload_class() -> Any:
    field_class: Any = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for number, text in fields.items():
            name, _, kind = text.replace("*", "").partition(":")
            field = message.field.add(name=name, number=number)
            field.label = field_class.LABEL_REPEATED if "*" in text else field_class.LABEL_OPTIONAL
            if kind in _SCHEMA:
                field.type, field.type_name = field_class.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(field_class, f"TYPE_{kind.upper()}")
    pool: Any = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


_Payload = _payload_class()


def decode(data: bytes) -> Any:
    """None for what is not a payload."""
    try:
        payload = _Payload.FromString(data) if len(data) <= MOST_PAYLOAD_BYTES else None
        if payload is not None and payload.uuid == _COMPRESSED:
            # Tahu's convention: the body is the real payload, in the form of either gzip or zlib.
            unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
            data = unpacker.decompress(payload.body, MOST_PAYLOAD_BYTES)
            payload = _Payload.FromString(data) if unpacker.eof else None
    except (DecodeError, RecursionError, zlib.error):
        return None
    return payload


def rebirth_request(now: float) -> bytes:
    payload = _Payload(timestamp=round(1000 * now))
    payload.metrics.add(
        name=b"Node Control/Rebirth", timestamp=payload.timestamp, datatype=_BOOLEAN, boolean_value=True
    )
    return payload.SerializeToString()


def text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def session_number(payload: Any) -> int | None:
    """The `bdSeq` by which a death names its birth."""
    value = next((held_value(each) for each in payload.metrics if each.name == b"bdSeq"), None)
    return value if isinstance(value, int) else None


def held_value(holder: Any) -> Any:
    """The value of a metric or a property as it was sent, or None."""
    for field in _VALUE_FIELDS:
        if holder.HasField(field):
            return text(holder.string_value) if field == "string_value" else getattr(holder, field)
    return None


def property_of(metric: Any, *names: bytes) -> Any:
    """The first property that has one of these lower-case names, or None."""
    if metric.HasField("properties"):
        for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
            if key.lower() in names and not value.is_null:
                return held_value(value)
    return None


def number(value: Any, datatype: int) -> float:
    """NaN for text, and for a whole number that may be a negative one of unknown width."""
    if not isinstance(value, int | float) or (datatype and datatype not in NUMBER_TYPES):
        return math.nan
    if isinstance(value, bool | float):
        return float(value)
    if bits := _SIGNED_BITS.get(datatype):
        # Encoders differ in how far they extend the sign.
        half = 1 << (bits - 1)
        return float((value + half) % (2 * half) - half)
    if datatype == _UINT32:
        return float(value % 2**32)
    return float(value) if datatype or value < 128 else math.nan


def elements(data: bytes, datatype: int) -> Any:
    """The numbers of an array. Empty if they are cut off."""
    kind = ARRAY_TYPES[datatype]
    if kind == "bool":
        bits, count = np.unpackbits(np.frombuffer(data[4:], np.uint8)), int.from_bytes(data[:4], "little")
        return bits[:count] if count <= len(bits) else ()
    dtype = np.dtype(kind).newbyteorder("<")
    return () if len(data) % dtype.itemsize else np.frombuffer(data, dtype)

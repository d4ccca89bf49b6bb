"""What the console's form for a device offers, for each protocol that is installed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from ...core.problems import Refused
from ...drivers.browse import can_browse
from ...drivers.registry import protocols, settings_model
from ..config.device_access import may_set, takes_password

Kind = Literal["text", "number", "switch", "choice", "list"]

_USUAL = ("host", "url", "port", "unit", "rack", "slot", "baud", "parity", "period_s", "trust", "username")
"""They are shown at once, in this order, and the others on request."""
_HELP = {
    "host": "The name or IP address of the PLC, gateway or broker",
    "url": "Such as opc.tcp://192.168.0.10:4840",
    "port": "The network port",
    "unit": "The Modbus unit (slave) number",
    "period_s": "Seconds between polls",
    "timeout_s": "How long to wait for each reply",
    "retry_s": "The longest pause between attempts to reach it",
    "stale_after_s": "The age at which a value is stale",
    "heartbeat_tag": "A tag that the PLC keeps changing while it runs",
    "trust": "The server's fingerprint, which a test shows, as sha256:...",
    "allow_rebirth": "Lets plcdiag ask the nodes to announce their metrics, which is a write",
    "allow_plain_password": "Send the password without encryption",
}
_ADDRESSES = {
    "modbus": ("holding:0", "holding:0, input:3, coil:5, discrete:2, or 40001"),
    "opcua": ("i=2259", "ns=2;s=Line.Temp"),
    "s7": ("MB0", "DB1.DBD0, MW10 or I0.1"),
    "ethernet-ip": ("plcdiag_test", "Tank.Level or Flow[3]"),
    "mqtt": ("plcdiag/test", "plant/line1#temp"),
    "sparkplug": ("plcdiag/test#test", "group/node/device#Metric"),
}
"""By the start of a protocol's name: an address with which to try a device that has no tags, and examples."""


@dataclass(frozen=True, slots=True)
class Setting:
    key: str
    kind: Kind
    required: bool
    default: str
    options: list[str | int]
    help: str
    usual: bool


@dataclass(frozen=True, slots=True)
class DeviceForm:
    protocol: str
    settings: list[Setting]
    takes_password: bool
    can_browse: bool
    address_examples: str


def device_forms() -> Iterator[DeviceForm]:
    for protocol in protocols():
        try:
            model = settings_model(protocol)
        except Refused:
            continue  # Its library is not installed.
        keys = [key for key in (*_USUAL, *model.model_fields) if key != "protocol" and may_set(model, key)]
        settings = [_setting(key, model.model_fields[key]) for key in dict.fromkeys(keys)]
        offers_tags = can_browse(model.model_construct())
        yield DeviceForm(protocol, settings, takes_password(model), offers_tags, _addresses(protocol)[1])


def trial_address(protocol: str) -> str:
    return _addresses(protocol)[0]


def _addresses(protocol: str) -> tuple[str, str]:
    return next((both for start, both in _ADDRESSES.items() if protocol.startswith(start)), ("", ""))


def _setting(key: str, field: FieldInfo) -> Setting:
    parts = list(_parts(field.annotation))
    options = [option for part in parts if get_origin(part) is Literal for option in get_args(part)]
    kind: Kind = "text"
    if options:
        kind = "choice"
    elif any(get_origin(part) is tuple for part in parts):
        kind = "list"
    elif str not in parts:
        kind = "switch" if bool in parts else "number"
    is_unset = field.is_required() or field.default in (None, ())
    default = "" if is_unset else str(field.default).lower() if kind == "switch" else str(field.default)
    explained = "Such as COM3 or /dev/ttyUSB0" if (key, kind) == ("port", "text") else _HELP.get(key, "")
    return Setting(
        key, kind, field.is_required(), default, options, explained, key in _USUAL or field.is_required()
    )


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for inner in get_args(annotation):
            yield from _parts(inner)

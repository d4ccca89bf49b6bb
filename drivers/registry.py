"""Finds the driver for a protocol, built in or from another package's entry point."""

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points, version
from importlib.util import find_spec
from typing import Any

from ..core.problems import Problem, Refused
from ..core.tags import Tag, suggest
from .conditioning import check_conditioning
from .datatypes import type_name
from .encodings import ENCODINGS
from .plugin import DeviceSettings, Driver, TagError

__all__ = ["DeviceSettings", "check_tags", "driver_class", "protocols", "settings_model"]

ENTRY_POINT_GROUP = "plcdiag.drivers"

_BUILT_IN = {
    "modbus-tcp": (".modbus.driver", "TcpDriver"),
    "modbus-rtu": (".modbus.driver", "SerialDriver"),
    "modbus-rtu-tcp": (".modbus.driver", "RtuOverTcpDriver"),
    "modbus-rtu-udp": (".modbus.driver", "RtuOverUdpDriver"),
    "modbus-udp": (".modbus.driver", "UdpDriver"),
    "modbus-ascii": (".modbus.driver", "AsciiDriver"),
    "modbus-ascii-tcp": (".modbus.driver", "AsciiOverTcpDriver"),
    "s7": (".s7.driver", "S7Driver"),
    "opcua": (".opcua.driver", "OpcUaDriver"),
    "ethernet-ip": (".ethernet_ip.driver", "LogixDriver"),
    "mqtt": (".mqtt.driver", "MqttDriver"),
    "sparkplug": (".sparkplug.driver", "SparkplugDriver"),
}
_LIBRARY_AND_EXTRA = {
    "modbus-rtu": ("serial", "serial"),
    "modbus-ascii": ("serial", "serial"),
    "s7": ("snap7", "s7"),
    "ethernet-ip": ("pylogix", "ethernet-ip"),
    "mqtt": ("aiomqtt", "mqtt"),
    "sparkplug": ("aiomqtt google.protobuf", "sparkplug"),
}
OLDEST_RELEASES = {
    "s7": ("python-snap7", "3.3"),
    "ethernet-ip": ("pylogix", "1.1.6"),
}
"""An older one that was installed apart from the extra would pass `check`, and then fail."""


def protocols() -> list[str]:
    return [*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - _BUILT_IN.keys())]


@cache
def driver_class(protocol: str) -> type[Driver[Any]]:
    if protocol not in _BUILT_IN:
        return _plug_in(protocol)
    library, extra = _LIBRARY_AND_EXTRA.get(protocol, ("", ""))
    if not all(map(_is_installed, library.split())):
        raise Refused(
            f'The {protocol} driver is not installed. In a clone of plcdiag, run: pip install ".[{extra}]"'
        )
    if protocol in OLDEST_RELEASES:
        package, oldest = OLDEST_RELEASES[protocol]
        if _numbers(found := version(package)) < _numbers(oldest):
            raise Refused(
                f"The {protocol} driver needs {package} {oldest} or later, not {found}. "
                f'In a clone of plcdiag, run: pip install ".[{extra}]"'
            )
    module, name = _BUILT_IN[protocol]
    return getattr(import_module(module, __package__), name)


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)]


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:
        # Its parent package is missing.
        return False


def _plug_in(protocol: str) -> type[Driver[Any]]:
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=protocol):
        try:
            found = entry.load()
        except Exception as error:
            raise Refused(f"The {protocol} driver ({entry.value}) cannot be loaded: {error}.") from error
        if not (isinstance(found, type) and issubclass(found, Driver)):
            raise Refused(f"The {protocol} driver ({entry.value}) is not a plcdiag.drivers.plugin.Driver.")
        return found
    known = protocols()
    remedy = suggest(protocol, known, f"Use one of: {', '.join(known)}.")
    raise Refused(f"'{protocol}' is not a known protocol. {remedy}")


def settings_model(protocol: str) -> type[DeviceSettings]:
    return driver_class(protocol).settings_model


def check_tags(name: str, device: DeviceSettings, tags: Sequence[Tag], file: str) -> list[Problem]:
    """Every problem with the tags of one device."""
    driver = driver_class(device.protocol)
    problems: list[Problem] = []
    written: dict[Hashable, Tag] = {}
    for tag in tags:
        try:
            if not tag.address:
                raise TagError("address", "this cell is empty", f"Give the tag's address in '{name}'.")
            driver.check_tag(device, tag)
            check_conditioning(tag)
            if not driver.decodes_bytes and type_name(tag.type) in ENCODINGS:
                message = (
                    f"the {device.protocol} driver takes numbers as the device gives them, not as {tag.type}"
                )
                raise TagError("type", message, "Convert the value in the device, and leave this cell empty.")
            if tag.writable and driver.write is Driver.write:
                raise TagError("writable", f"the {device.protocol} driver only reads", "Write no.")
            if tag.writable:
                _claim(written, driver.footprint_on(device, tag), tag)
        except TagError as error:
            problems.append(Problem(file, error.message, error.remedy, tag.row, error.column))
    if device.heartbeat_tag is not None and all(tag.name != device.heartbeat_tag for tag in tags):
        remedy = suggest(device.heartbeat_tag, (tag.name for tag in tags), f"Add it to {file}.")
        message = f"'{device.heartbeat_tag}' is not a tag of this device"
        problems.append(Problem("plant.toml", message, remedy, column=f"devices.{name}.heartbeat_tag"))
    return problems


def _claim(written: dict[Hashable, Tag], parts: Iterable[Hashable], tag: Tag) -> None:
    for part in parts:
        if (other := written.setdefault(part, tag)) is not tag:
            message = f"writing {tag.name} would also change {other.name}, at {other.address}"
            raise TagError("address", message, "Correct the address or type of one of them.")

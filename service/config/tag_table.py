"""tags.csv."""

import sys
from collections import defaultdict
from collections.abc import Mapping

from ...core.problems import Problem
from ...core.table import Row, Table
from ...core.tags import Tag, suggest
from ...drivers.registry import DeviceSettings, check_tags

MAX_NAME_LENGTH = 200
TAG_COLUMNS = (
    *("tag", "device", "address", "type", "order", "scale", "offset", "unit", "description"),
    *("component", "writable", "sentinel", "signal"),
)


def read_tags(
    table: Table, devices: Mapping[str, DeviceSettings] | None, problems: list[Problem]
) -> list[Tag]:
    """`devices` is None when plant.toml is broken. Addresses then go unchecked."""
    tags: dict[str, Tag] = {}
    by_device: dict[str, list[Tag]] = defaultdict(list)
    for row in table.rows(problems, TAG_COLUMNS[:1], TAG_COLUMNS[1:]):
        tag = _tag(row, devices)
        if tag.name in tags:
            row.complain("tag", f"'{tag.name}' is in row {tags[tag.name].row} too", "Rename or remove one.")
        elif tag.name:
            # A faulty row still declares its name, so that one mistake is reported once.
            tags[tag.name] = tag
            if row.ok:
                by_device[tag.device].append(tag)
    for name, device in (devices or {}).items():
        problems += check_tags(name, device, by_device[name], table.file)
    return list(tags.values())


def _tag(row: Row, devices: Mapping[str, DeviceSettings] | None) -> Tag:
    name = row.text("tag", required=True)
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        remedy = f"Use one line of at most {MAX_NAME_LENGTH} characters."
        row.complain("tag", "this name is too long or has control characters", remedy)
    address = row.text("address")
    device = _device(row, address, devices)
    scale = row.number("scale", 1.0)
    if scale == 0:
        row.complain("scale", "a scale of 0 would give one value for ever", "Use 1 for no scaling.")
    writable = row.flag("writable", False)
    if writable and not device:
        row.complain("writable", "a tag without a device cannot be written", "Give it a device and address.")
    return Tag(
        name=name,
        device=sys.intern(device),
        address=address,
        type=sys.intern(row.text("type").lower()),
        order=sys.intern(row.text("order", "ABCD").upper()),
        scale=scale,
        offset=row.number("offset", 0.0),
        unit=sys.intern(row.text("unit")),
        description=row.text("description"),
        component=row.text("component"),
        writable=writable,
        sentinel=row.text("sentinel"),
        signal=row.text("signal"),
        row=row.row,
    )


def _device(row: Row, address: str, devices: Mapping[str, DeviceSettings] | None) -> str:
    device = row.text("device")
    if not devices:
        # A folder without devices can still replay and learn, whatever its tags say.
        return device if devices is None else ""
    if not device and address:
        if len(devices) == 1:
            return next(iter(devices))
        row.complain("device", "this tag has an address but no device", f"Use one of: {', '.join(devices)}.")
    elif device and device not in devices:
        if spelt := [name for name in devices if name.casefold() == device.casefold()]:
            device = spelt[0]
        else:
            remedy = suggest(device, devices, f"Use one of {', '.join(devices)}, or add it to plant.toml.")
            row.complain("device", f"'{device}' is not a device in plant.toml", remedy)
    if device and not address:
        row.complain("address", "this cell is empty", "Give the address, or leave the device empty too.")
    return device

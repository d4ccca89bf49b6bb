"""The changes that take more than an engineer's role: writable tags, and a device's files and secrets."""

from collections.abc import Collection

from ...core.problems import Problem
from ...core.tags import Tag
from ..config.device_access import access_problems, is_same_target
from ..config.live_settings import live_part
from ..config.loader import Plant
from ..config.site import SETTINGS_FILE


def newly_writable(active: Plant, plant: Plant) -> list[Tag]:
    """Those that become writable, and the writable ones whose writes would go to another place."""

    def was_so(tag: Tag) -> bool:
        if tag.name not in active.tags:
            return False
        if not active.tags[tag.name].writable or active.tags[tag.name].source != tag.source:
            return False
        return is_same_target(active.settings.devices.get(tag.device), plant.settings.devices[tag.device])

    return [tag for tag in plant.tags if tag.writable and not was_so(tag)]


def unconfirmed(active: Plant, plant: Plant, confirmed: Collection[str], remedy: str) -> list[Problem]:
    return [
        Problem(
            plant.tags_file,
            f"this lets plcdiag write {tag.name} to {tag.address} of the device {tag.device}",
            remedy,
            tag.row,
            "writable",
        )
        for tag in newly_writable(active, plant)
        if tag.name not in confirmed
    ]


def out_of_bounds(active: Plant, toml: bytes) -> list[Problem]:
    """What a user of the console may not put in plant.toml."""
    old, new = (live_part(data).get("devices", {}) for data in (active.files.get(SETTINGS_FILE) or b"", toml))
    return [
        problem
        for name, keys in new.items()
        if keys != old.get(name)
        for problem in access_problems(name, old.get(name), keys)
    ]

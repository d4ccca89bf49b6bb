"""The part of plant.toml that can change while the service runs, and how it is written into the file."""

import json
import tomllib
from collections.abc import Mapping, MutableMapping, Sequence
from typing import Any

from ...core.problems import InputError, Problem
from ...formats.tables.text import decode_text
from .settings import PlantSettings
from .site import SETTINGS_FILE
from .toml_file import TomlFile, plain_spaces

LIVE_KEYS = ("title", "scan_period_s", "devices", "loops")
KEPT_AS = "settings.json"
"""Its name in a kept version. The rest of plant.toml belongs to one node, and is not kept."""


def live_part(toml: bytes) -> dict[str, Any]:
    data = TomlFile(SETTINGS_FILE, toml).data
    return {key: data[key] for key in LIVE_KEYS if data.get(key) not in (None, {})}


def as_kept(toml: bytes) -> bytes:
    return json.dumps(live_part(toml), indent=1, default=str).encode()


def keep_running(found: PlantSettings, running: PlantSettings) -> tuple[PlantSettings, list[str]]:
    """The settings that a running service can use, and the keys that wait for a restart."""
    others = [key for key in PlantSettings.model_fields if key not in LIVE_KEYS]
    waiting = [key for key in others if getattr(found, key) != getattr(running, key)]
    return running.model_copy(update={key: getattr(found, key) for key in LIVE_KEYS}), waiting


def with_live_part(toml: bytes, wanted: Mapping[str, Any]) -> bytes:
    """The file with this live part. Its comments, order and other sections stay."""
    if live_part(toml) == wanted:
        return toml
    data = TomlFile(SETTINGS_FILE, toml).data
    expected = {key: value for key, value in data.items() if key not in LIVE_KEYS} | dict(wanted)
    text = plain_spaces(decode_text(SETTINGS_FILE, toml))
    # Dotted keys cannot always be edited in place. The devices then become sections, without their comments.
    edited = _edited(text, data, expected, ()) or _edited(text, data, expected, ("devices",))
    if edited is None:
        remedy = "Check the values, or make this change in the file itself."
        raise InputError(Problem(SETTINGS_FILE, "this change cannot be written into the file", remedy))
    return (edited.replace("\n", "\r\n") if b"\r\n" in toml else edited).encode()


def _edited(text: str, old: Mapping[str, Any], new: Mapping[str, Any], afresh: Sequence[str]) -> str | None:
    """None unless the result reads back as `new`."""
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    try:
        document = tomlkit.parse(text)
        for key in afresh:
            document.pop(key, None)
        _make_equal(document, {key: value for key, value in old.items() if key not in afresh}, new)
        edited = tomlkit.dumps(document)
        found = {key: value for key, value in tomllib.loads(edited).items() if value != {} or key in new}
    except (TOMLKitError, ValueError, TypeError):
        return None
    return edited if found == new else None


def _make_equal(table: MutableMapping[str, Any], old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            _make_equal(table[key], old[key], value)
        elif key not in old or old[key] != value:
            table[key] = value

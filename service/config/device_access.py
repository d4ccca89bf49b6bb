"""What a user of the console or the API may set on a device.

Such a user has no access to this machine's files or environment, and must not gain any through a device. So
a setting that may name a file or a secret is changed in plant.toml alone, and a device that has one cannot be
pointed elsewhere. A password can be typed instead. It is kept for the one destination that it was typed for.
"""

import hashlib
import json
import re
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ...core.files import PRIVATE, write_whole
from ...core.problems import Problem, Refused
from ...core.secrets import Secret
from ...drivers.registry import DeviceSettings, settings_model
from .lock import STATE_DIR
from .site import SETTINGS_FILE

Keys = Mapping[str, Any]
"""A device's section of plant.toml, as it is written there."""

PASSWORD = "password"
_PASSWORDS = f"{STATE_DIR}/passwords"
_TIMING = {
    *(key for key in DeviceSettings.model_fields if key != "protocol"),
    *("max_registers", "max_bits", "max_gap", "connect_pause_s", "request_pause_s"),
    *(
        "mode",
        "max_nodes",
        "max_age_s",
        "max_delay_s",
        "time_field",
        "time_zone",
        "quality_field",
        "good_quality",
    ),
}
"""They say when and how values are read, and not where from or how safely."""
_TEXTS = {
    "protocol": r".*",
    "heartbeat_tag": r".*",
    "host": r"[\w.:-]+",
    "url": r"opc\.tcp://\S+",
    "username": r".*",
    "client_id": r".*",
    "time_field": r".*",
    "quality_field": r".*",
    "good_quality": r".*",
    "time_zone": r"[A-Za-z_]+(/[\w+-]+){0,2}",
    "registers_32bit": r"[\d .–-]+",
    # pyserial opens any path, and takes URLs that write files.
    "port": r"COM\d{1,3}|/dev/tty[A-Za-z]+\d{1,3}|/dev/serial\d|/dev/serial/by-(id|path)/\w[\w.:-]*|\d+",
    "trust": r"(?i)sha256:[0-9a-f: ]+",
}
"""The text settings that are known to name no file, each with what it may hold."""
_DEVICE_NAME = re.compile(r"\w[\w -]{0,63}")
_IN_THE_FILE = "Make this change in plant.toml on the service's computer."


def may_set(model: type[DeviceSettings], key: str) -> bool:
    """Any setting that is not known to be harmless is kept from the console, a plug-in's too."""
    field = model.model_fields.get(key)
    return field is not None and (key in _TEXTS or _is_plain(field.annotation))


def takes_password(model: type[DeviceSettings]) -> bool:
    field = model.model_fields.get(PASSWORD)
    return field is not None and Secret in (field.annotation, *get_args(field.annotation))


def access_problems(name: str, old: Keys | None, new: Keys) -> Iterator[Problem]:
    """Why a user may not turn `old`, the section in force, into `new`. Nothing is read to find out."""

    def problem(key: str, message: str, remedy: str) -> Problem:
        return Problem(SETTINGS_FILE, message, remedy, column=f"devices.{name}.{key}".rstrip("."))

    if old is None and not _DEVICE_NAME.fullmatch(name):
        yield problem("", "this cannot be a device's name", "Use up to 64 letters, digits, - and _.")
    try:
        model = settings_model(str(new.get("protocol", "")).strip().lower())
    except Refused:
        return  # Loading says so, and no driver runs.
    old = old or {}
    is_moved = _destination(old) != _destination(new)
    for key, value in new.items():
        is_kept = key in old and old[key] == value
        if _is_harmless(model, key, value) or (key == PASSWORD and _was_typed_for(value, new)):
            continue
        if key == "port" and is_kept and old.get("protocol") == new.get("protocol"):
            continue  # A serial port that the file names stays usable.
        typed = " Or type the password in the device's form." if key == PASSWORD else ""
        if not is_kept:
            yield problem(
                key, "this could name a file or a secret, so it cannot be set here", _IN_THE_FILE + typed
            )
        elif is_moved:
            message = "this would be used for another address, or with other security"
            yield problem(key, message, _IN_THE_FILE + typed)


def keep_password(folder: Path, device: Keys, password: str) -> dict[str, str]:
    """Returns the setting that names it. Only this service's account can read the file."""
    name = f"{_PASSWORDS}/{_destination(device)}-{secrets.token_hex(16)}"
    try:
        (folder / _PASSWORDS).mkdir(mode=0o700, exist_ok=True)
        write_whole(folder / name, password.encode(), mode=PRIVATE)
    except OSError as error:
        raise Refused(f"The password cannot be kept ({error.strerror}).") from None
    return {"file": name}


def is_same_target(old: DeviceSettings | None, new: DeviceSettings) -> bool:
    """Whether a write would still go to the same PLC."""
    return old is not None and old.model_dump(exclude=_TIMING) == new.model_dump(exclude=_TIMING)


def _destination(device: Keys) -> str:
    """A digest of all that decides who gets the device's secrets."""
    keys = {key: value for key, value in device.items() if key not in _TIMING and key != PASSWORD}
    return hashlib.sha256(json.dumps(keys, sort_keys=True, default=str).encode()).hexdigest()[:32]


def _was_typed_for(setting: Any, device: Keys) -> bool:
    name = setting.get("file") if isinstance(setting, dict) and len(setting) == 1 else None
    own = rf"{re.escape(_PASSWORDS)}/{_destination(device)}-[0-9a-f]{{32}}"
    return isinstance(name, str) and bool(re.fullmatch(own, name))


def _is_harmless(model: type[DeviceSettings], key: str, value: Any) -> bool:
    field = model.model_fields.get(key)
    if field is None:
        # Loading refuses an unknown key, unless a plug-in takes it by an alias or as an extra.
        return model.model_config.get("extra") == "forbid" and not any(
            other.validation_alias for other in model.model_fields.values()
        )
    if _is_plain(field.annotation):
        return True
    entries = value if isinstance(value, list) else [value]
    return key in _TEXTS and all(
        isinstance(entry, str | int) and re.fullmatch(_TEXTS[key], str(entry)) for entry in entries
    )


def _is_plain(annotation: Any) -> bool:
    """A number, a switch or a choice."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _is_plain(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return all(map(_is_plain, get_args(annotation)))
    return origin is Literal or annotation in (int, float, bool, NoneType)

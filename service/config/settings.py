"""plant.toml."""

from typing import Any

from pydantic import Field

from ...control.settings import LoopSettings
from ...core.problems import Problem, Refused
from ...core.secrets import Secret
from ...core.settings import Settings
from ...db.settings import HistorySettings, StandbySettings
from ...drivers.registry import DeviceSettings, settings_model
from .alarm_settings import AlarmSettings, NotifySettings, OpcUaServerSettings
from .server_settings import ServerSettings
from .toml_file import TomlFile


class DatabaseSettings(Settings):
    url: Secret | None = None


class PlantSettings(Settings):
    name: str = Field(min_length=1, max_length=100)
    title: str | None = Field(default=None, min_length=1, max_length=100)
    """What the console calls the plant. Unlike `name`, it owns no history, so it may change."""
    scan_period_s: float | None = Field(default=None, ge=0.01, le=3600)
    devices: dict[str, DeviceSettings] = Field(default_factory=dict)
    loops: dict[str, LoopSettings] = Field(default_factory=dict)
    database: DatabaseSettings = DatabaseSettings()
    history: HistorySettings = HistorySettings()
    standby: StandbySettings = StandbySettings()
    server: ServerSettings = ServerSettings()
    alarms: AlarmSettings = AlarmSettings()
    notify: NotifySettings = NotifySettings()
    opcua_server: OpcUaServerSettings = OpcUaServerSettings()

    @property
    def period_s(self) -> float:
        """Seconds between scans."""
        return self.scan_period_s or min((device.period_s for device in self.devices.values()), default=1.0)


def read_settings(toml: TomlFile, problems: list[Problem]) -> PlantSettings | None:
    given = dict(toml.data)
    devices: dict[str, DeviceSettings | None] = {}
    if isinstance(given.get("devices"), dict):
        devices = {name: read_device(toml, name, keys, problems) for name, keys in given["devices"].items()}
        given["devices"] = {name: device for name, device in devices.items() if device is not None}
    settings = toml.validate(PlantSettings, given, problems)
    return settings if all(devices.values()) else None


def read_device(toml: TomlFile, name: str, keys: Any, problems: list[Problem]) -> DeviceSettings | None:
    if not isinstance(keys, dict):
        remedy = "Put it under a heading such as [devices.plc]."
        problems.append(toml.problem(f"devices.{name}", "this setting belongs to no device", remedy))
        return None
    key = f"devices.{name}.protocol"
    if "protocol" not in keys:
        problems.append(toml.problem(key, "this setting is missing", 'Add, say, protocol = "modbus-tcp".'))
        return None
    protocol = str(keys["protocol"]).strip().lower()
    try:
        model = settings_model(protocol)
    except Refused as refusal:
        message, _, remedy = str(refusal).partition(". ")
        problems.append(toml.problem(key, message, remedy))
        return None
    return toml.validate(model, {**keys, "protocol": protocol}, problems, ("devices", name))

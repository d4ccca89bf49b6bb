"""Lists what a device offers, for commissioning."""

from pathlib import Path
from urllib.parse import urlsplit

from pydantic import ValidationError

from ..core.problems import Refused
from .listing import Listing
from .opcua.addresses import parse_address
from .opcua.settings import OpcUaSettings
from .plugin import DeviceSettings, TagError
from .registry import settings_model
from .sparkplug.addresses import parse_levels
from .sparkplug.settings import SparkplugSettings


def can_browse(settings: DeviceSettings) -> bool:
    return isinstance(settings, OpcUaSettings | SparkplugSettings)


def settings_for_url(url: str) -> DeviceSettings:
    """For an anonymous visit to `opc.tcp://host`, or to the Sparkplug nodes of `mqtt://host`."""
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("mqtt", "mqtts"):
            return OpcUaSettings(protocol="opcua", url=url, security="none")
        if "@" in parts.netloc:
            raise ValueError("keep the account out of the URL: add the broker to plant.toml as a device")
        given = {"host": parts.hostname or "", "port": parts.port, "tls": parts.scheme == "mqtts"}
        return settings_model("sparkplug").model_validate({"protocol": "sparkplug", **given})
    except ValueError as error:
        words = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
        raise Refused(f"That URL cannot be used: {words.removeprefix('Value error, ')}.") from None


async def browse(
    settings: DeviceSettings, folder: Path, root: str | None = None, limit: int = 100_000, wait_s: float = 5.0
) -> Listing:
    """Visits at most `limit` nodes or metrics below `root`. Sparkplug is listened to for `wait_s`.

    Raises Refused for a wrong `root` or protocol. `calls.as_link_error` puts any other failure in words.
    """
    if isinstance(settings, OpcUaSettings):
        from .opcua import browse as opcua

        try:
            start = parse_address(root) if root else None
        except TagError as error:
            raise Refused(f"--root: {error.message}. {error.remedy}") from None
        return await opcua.browse(settings, folder, start, limit)
    if isinstance(settings, SparkplugSettings):
        from .sparkplug import browse as sparkplug

        levels = parse_levels(root) if root else []
        if root and not levels:
            raise Refused(f"--root: '{root[:100]}' is not a group, group/node or group/node/device.")
        return await sparkplug.browse(settings, folder, levels, limit, wait_s)
    raise Refused(f"A {settings.protocol} device cannot be browsed.")

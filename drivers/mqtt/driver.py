"""Values that others publish to an MQTT broker."""

from collections.abc import Sequence
from typing import ClassVar, Self

from pydantic import Field, model_validator

from ...core.tags import Tag
from ..hosts import Host
from ..plugin import Context, DeviceSettings, Driver, LinkInterrupted, Reading, Secret
from .payloads import Inbox, parse_address


class MqttSettings(DeviceSettings):
    host: Host
    port: int | None = Field(default=None, ge=1, le=65535)
    """By default 1883, or 8883 with TLS."""
    max_age_s: float = Field(default=60.0, gt=0)
    time_field: str | None = Field(default=None, min_length=1)
    client_id: str | None = Field(default=None, min_length=1, max_length=200)
    username: str | None = None
    password: Secret | None = None
    allow_plain_password: bool = False
    tls: bool = False
    ca_file: str | None = None
    certificate: str | None = None
    private_key: str | None = None
    key_password: Secret | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.tls and (self.ca_file or self.certificate):
            raise ValueError("certificates are used only with tls = true")
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both certificate and private_key, or neither")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.password and not (self.tls or self.allow_plain_password):
            raise ValueError(
                "the password would cross the network in the clear. "
                "Set tls = true, or accept that with allow_plain_password = true"
            )
        return self


class MqttDriver(Driver[MqttSettings]):
    settings_model = MqttSettings
    times_itself: ClassVar[bool] = True

    def __init__(self, name: str, settings: MqttSettings, tags: Sequence[Tag], context: Context) -> None:
        from .listener import Listener

        super().__init__(name, settings, tags, context)
        inbox = Inbox([tag.address for tag in tags], settings.max_age_s, settings.time_field, context.clock)
        self._new_listener = lambda: Listener(settings, context.folder, inbox)
        self._listener: Listener | None = None

    @classmethod
    def check_tag(cls, settings: MqttSettings, tag: Tag) -> None:
        parse_address(tag.address)

    def may_overlap(self) -> bool:
        """A broker drops a client when another connects with the same id."""
        return self.settings.client_id is None

    async def connect(self) -> None:
        self._listener = self._new_listener()
        await self._listener.start()

    async def read(self) -> Reading:
        if self._listener is None:
            raise LinkInterrupted("the connection is closed")
        return await self._listener.read()

    async def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener:
            await listener.stop()

"""The keys of an MQTT device in plant.toml."""

from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, StrictBool, field_validator, model_validator

from ..hosts import Host
from ..plugin import DeviceSettings, Secret
from .paths import parse_path


class BrokerSettings(DeviceSettings):
    """How to reach a broker, whatever its messages hold."""

    host: Host
    port: int | None = Field(default=None, ge=1, le=65535)
    """By default 1883, or 8883 with TLS."""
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


class MqttSettings(BrokerSettings):
    max_age_s: float = Field(default=60.0, gt=0)
    time_field: str | None = Field(default=None, min_length=1)
    time_zone: str | None = None
    """Of time stamps that name none."""
    quality_field: str | None = Field(default=None, min_length=1)
    good_quality: tuple[StrictBool | int | str, ...] = ()
    """The only marks that mean good, for a publisher with its own convention."""

    @field_validator("time_field", "quality_field")
    @classmethod
    def _a_path(cls, text: str | None) -> str | None:
        if text is not None:
            parse_path(text)
        return text

    @field_validator("time_zone")
    @classmethod
    def _a_zone(cls, name: str | None) -> str | None:
        try:
            return name if name is None else ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('give a time zone such as "Europe/Bucharest" or "UTC"') from None

    @field_validator("good_quality", mode="before")
    @classmethod
    def _one_or_many(cls, given: object) -> object:
        return [given] if isinstance(given, str | int) else given

    @model_validator(mode="after")
    def _fields_are_named(self) -> Self:
        if self.good_quality and not self.quality_field:
            raise ValueError("good_quality needs quality_field")
        if self.time_zone and not self.time_field:
            raise ValueError("time_zone needs time_field")
        return self

"""The [alarms], [notify] and [opcua_server] sections of plant.toml."""

import ipaddress
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import Field, StringConstraints, field_validator, model_validator

from ...core.secrets import Secret
from ...core.settings import Settings

Priority = Literal["low", "medium", "high", "critical"]
Notice = Literal["raised", "returned", "acknowledged", "shelved", "out_of_service", "gathered", "commented"]
Port = Annotated[int, Field(ge=1, le=65535)]
TargetName = Annotated[str, StringConstraints(pattern=r"^[\w-]{1,40}$")]


class Priorities(Settings):
    """For alarms that have no row in faults.csv or limits.csv."""

    unknown: Priority = "medium"
    no_data: Priority = "medium"
    sensor: Priority = "medium"
    sensor_warning: Priority = "low"
    device: Priority = "high"
    loop: Priority = "high"
    service: Priority = "high"


class AlarmSettings(Settings):
    max_shelve_s: float = Field(default=24 * 3600, gt=0, le=366 * 24 * 3600)
    grace_s: float = Field(default=3, ge=0, le=3600)
    """How long an alarm about missing data waits for its cause to show, on top of the devices' timeouts."""
    recovery_s: float = Field(default=300, ge=0, le=24 * 3600)
    """How long before and after a sensor's failure the upset that it caused is put down to it."""
    priorities: Priorities = Priorities()


class Target(Settings):
    min_priority: Priority = "low"
    on: tuple[Notice, ...] = Field(default=get_args(Notice), min_length=1)
    timeout_s: float = Field(default=10, gt=0, le=120)
    retry_s: float = Field(default=5, gt=0, le=3600)
    """The first wait after a failure. It doubles, up to five minutes."""


def web_address_problem(url: str) -> str | None:
    """Never quotes the address, which may hold a secret."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return "this is not a web address"
    if not usable or not url.isascii() or not url.isprintable() or " " in url:
        return "write an address that starts with http:// or https://, in ASCII and without spaces"
    if parts.username is not None:
        return "the address holds a user name. Use the token key instead"
    return None


class WebhookTarget(Target):
    url: str | None = None
    secret_url: Secret | None = None
    """In place of `url`, for an address that is itself the password."""
    token: Secret | None = None
    ca_file: str | None = None

    @field_validator("url")
    @classmethod
    def _is_web_address(cls, url: str | None) -> str | None:
        if url is not None and (problem := web_address_problem(url)):
            raise ValueError(problem)
        return url

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.url is None) == (self.secret_url is None):
            raise ValueError("give either url or secret_url")
        return self


class AppriseTarget(Target):
    secret_url: Secret
    min_priority: Priority = "medium"
    on: tuple[Notice, ...] = Field(default=("raised", "returned"), min_length=1)


class MqttTarget(Target):
    host: str = Field(min_length=1)
    port: Port | None = None
    topic: str = Field(default="plcdiag/alarms", min_length=1, max_length=500)
    username: str | None = None
    password: Secret | None = None
    version: Literal["5", "3.1.1"] = "5"
    tls: bool = False
    ca_file: str | None = None

    @field_validator("topic")
    @classmethod
    def _no_wildcard(cls, topic: str) -> str:
        if set(topic) & set("+#\0"):
            raise ValueError("a topic that is published to cannot hold + or #")
        return topic

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file needs tls = true")
        return self


class NotifySettings(Settings):
    """Nothing is sent until a target is named, as in [notify.webhook.scada]."""

    webhook: dict[TargetName, WebhookTarget] = Field(default_factory=dict)
    apprise: dict[TargetName, AppriseTarget] = Field(default_factory=dict)
    mqtt: dict[TargetName, MqttTarget] = Field(default_factory=dict)

    @property
    def targets(self) -> dict[str, Target]:
        kinds = {"webhook": self.webhook, "apprise": self.apprise, "mqtt": self.mqtt}
        return {f"{kind}.{name}": target for kind, named in kinds.items() for name, target in named.items()}


class OpcUaServerSettings(Settings):
    enabled: bool = False
    host: str = Field(default="127.0.0.1", min_length=1)
    port: Port = 4841
    certificate: str | None = None
    private_key: str | None = None
    trusted_clients: str | None = None
    """A folder of client certificates."""
    allow_insecure: bool = False

    @model_validator(mode="after")
    def _protected(self) -> Self:
        given = [self.certificate, self.private_key, self.trusted_clients]
        if any(given) and not all(given):
            raise ValueError("give certificate, private_key and trusted_clients together")
        if self.enabled and not (self.certificate or self.allow_insecure or _is_loopback(self.host)):
            raise ValueError(
                "anyone on the network could read this server. Give certificate, private_key and "
                "trusted_clients, or set allow_insecure = true"
            )
        return self


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

"""The keys of an OPC UA device in plant.toml."""

import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from ..plugin import DeviceSettings, Secret

_DEFAULT_PORT = 4840


class OpcUaSettings(DeviceSettings):
    url: str
    timeout_s: float = Field(default=4.0, ge=0.01, le=300)
    mode: Literal["poll", "subscribe"] = "poll"
    max_nodes: int = Field(default=1000, ge=1, le=5000)
    """In one request. The server's own limit applies if it is lower."""
    max_age_s: float | None = Field(default=None, gt=0)
    """For servers that renew a value's source time stamp even while it is constant."""
    security: Literal["auto", "encrypt", "sign", "none"] = "auto"
    policy: Literal["Aes256Sha256RsaPss", "Aes128Sha256RsaOaep", "Basic256Sha256"] | None = None
    trust: tuple[str, ...] = ()
    """Fingerprints as `sha256:...`, or files that hold the server's certificate or its issuer's."""
    certificate: str | None = None
    private_key: str | None = None
    username: str | None = Field(default=None, min_length=1)
    password: Secret | None = None
    allow_plain_password: bool = False
    user_certificate: str | None = None
    user_private_key: str | None = None
    key_password: Secret | None = None

    @field_validator("url")
    @classmethod
    def _opc_tcp(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0:
            raise ValueError('write it as "opc.tcp://192.168.0.10:4840"')
        if "@" in parts.netloc:
            raise ValueError("keep the account out of the URL: use the keys username and password")
        return (
            url
            if parts.port
            else parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{_DEFAULT_PORT}").geturl()
        )

    @field_validator("trust", mode="before")
    @classmethod
    def _one_or_many(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @field_validator("trust")
    @classmethod
    def _whole_fingerprints(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        for entry in entries:
            if (digits := fingerprint_in(entry)) is not None and not re.fullmatch("[0-9a-f]{64}", digits):
                raise ValueError("a fingerprint is sha256: and 64 hexadecimal digits")
        return entries

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for first, second in (
            ("certificate", "private_key"),
            ("user_certificate", "user_private_key"),
            ("username", "password"),
        ):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise ValueError(f"give both {first} and {second}, or neither")
        if self.username and self.user_certificate:
            raise ValueError("sign in with username or with user_certificate, not both")
        if self.security == "none" and self.policy:
            raise ValueError('policy has no effect with security = "none"; remove one')
        return self


def fingerprint_in(entry: str) -> str | None:
    kind, _, digits = entry.casefold().partition(":")
    return re.sub("[: ]", "", digits) if kind == "sha256" else None

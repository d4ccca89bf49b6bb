"""The [server] section of plant.toml."""

from ipaddress import ip_network
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ...core.secrets import Secret
from ...core.settings import Settings


class ServerSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    tls_certificate: str | None = None
    tls_key: str | None = None
    tls_key_password: Secret | None = None
    tls_client_ca: str | None = None
    """With this, only clients that show a certificate from this authority may connect."""
    trusted_proxies: tuple[str, ...] = ()
    """Addresses whose X-Forwarded-For and X-Forwarded-Proto headers are believed."""
    session_idle_hours: float = Field(default=12, ge=0.25, le=24 * 366)
    sign_in_without_database: bool = True
    max_request_mb: float = Field(default=1, gt=0, le=1024)
    max_upload_mb: float = Field(default=200, gt=0, le=100_000)
    max_streams: int = Field(default=100, ge=1, le=10_000)
    open_metrics: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_json: bool = False

    @field_validator("trusted_proxies")
    @classmethod
    def _addresses(cls, proxies: tuple[str, ...]) -> tuple[str, ...]:
        for proxy in proxies:
            try:
                ip_network(proxy)
            except ValueError:
                raise ValueError(f"'{proxy}' is not an address or a network, such as 10.0.0.0/24") from None
        return proxies

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if self.tls_certificate is None and (self.tls_key or self.tls_key_password or self.tls_client_ca):
            raise ValueError("the other tls_ keys need tls_certificate")
        return self

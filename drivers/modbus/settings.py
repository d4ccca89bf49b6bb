"""The keys of a Modbus device in plant.toml."""

from typing import Literal

from pydantic import Field

from ..hosts import Host
from ..plugin import DeviceSettings


class ModbusSettings(DeviceSettings):
    unit: int = Field(default=1, ge=0, le=255)
    max_registers: int = Field(default=125, ge=1, le=125)
    max_bits: int = Field(default=2000, ge=1, le=2000)
    max_gap: int = Field(default=16, ge=0, le=123)
    """The most unwanted registers that a request may read to join two tags; 16 times as many bits."""
    connect_pause_s: float = Field(default=0.0, ge=0, le=60)
    request_pause_s: float = Field(default=0.0, ge=0, le=10)
    write_multiple: bool = False
    """For a device that has functions 15 and 16 but not 5 and 6."""


class NetworkSettings(ModbusSettings):
    host: Host
    port: int = Field(default=502, ge=1, le=65535)
    keep_open: bool = True
    """False closes after each poll, so that a device that takes one client can serve another."""


class TcpSettings(NetworkSettings):
    share_connection: bool = True


class RtuOverTcpSettings(NetworkSettings):
    unit: int = Field(default=1, ge=1, le=255)


class SerialSettings(ModbusSettings):
    unit: int = Field(default=1, ge=1, le=255)
    port: str = Field(min_length=1)
    baud: int = Field(default=19200, ge=50, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    local_echo: bool = False
    """For an RS-485 adapter that hears what it sends."""

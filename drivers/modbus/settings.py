"""The keys of a Modbus device in plant.toml."""

import re
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from ..hosts import Host
from ..plugin import DeviceSettings
from .points import ADDRESSES, Ranges

_RANGE = re.compile(r"(\d{1,5})(?: *(?:-|–|\.\.) *(\d{1,5}))?", re.ASCII)


def _ranges(given: Any) -> Ranges:
    if isinstance(given, bool):
        return ((0, ADDRESSES - 1),) if given else ()
    return tuple(map(_range, given if isinstance(given, list | tuple) else [given]))


def _range(given: Any) -> tuple[int, int]:
    text = "-".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    match = _RANGE.fullmatch(text.strip())
    if not (match and int(match[1]) <= int(match[2] or match[1]) < ADDRESSES):
        raise ValueError('give ranges of addresses as on the wire, such as ["5001-5999", "7001-7999"]')
    return int(match[1]), int(match[2] or match[1])


class ModbusSettings(DeviceSettings):
    framing: ClassVar[Literal["tcp", "rtu", "ascii"]]

    unit: int = Field(default=1, ge=0, le=255)
    reply_unit: int | None = Field(default=None, ge=0, le=255)
    """For a device that answers under another number than it is asked by."""
    max_registers: int = Field(default=125, ge=1, le=125)
    max_bits: int = Field(default=2000, ge=1, le=2000)
    max_gap: int = Field(default=16, ge=0, le=123)
    """The most unwanted registers that a request may read to join two tags; 16 times as many bits."""
    registers_32bit: Annotated[Ranges, BeforeValidator(_ranges)] = ()
    """Addresses that hold 32 bits each, as in Enron Modbus."""
    connect_pause_s: float = Field(default=0.0, ge=0, le=60)
    request_pause_s: float = Field(default=0.0, ge=0, le=10)
    write_multiple: bool = False
    """For a device that has functions 15 and 16 but not 5 and 6."""


class NetworkSettings(ModbusSettings):
    datagrams: ClassVar[bool] = False

    host: Host
    port: int = Field(default=502, ge=1, le=65535)
    keep_open: bool = True
    """False closes after each poll, so that a device that takes one client can serve another."""


class TcpSettings(NetworkSettings):
    framing = "tcp"

    share_connection: bool = True
    check_transaction_id: bool = True


class UdpSettings(TcpSettings):
    datagrams = True


class RtuOverTcpSettings(NetworkSettings):
    framing = "rtu"

    unit: int = Field(default=1, ge=1, le=255)
    local_echo: bool = False


class RtuOverUdpSettings(RtuOverTcpSettings):
    datagrams = True


class AsciiOverTcpSettings(RtuOverTcpSettings):
    framing = "ascii"


class SerialSettings(ModbusSettings):
    framing = "rtu"

    unit: int = Field(default=1, ge=1, le=255)
    port: str = Field(min_length=1)
    baud: int = Field(default=19200, ge=50, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    local_echo: bool = False
    """States that the RS-485 adapter hears what it sends. That is also noticed without it."""

    def line(self) -> tuple[int, int, str, int]:
        """The baud rate, data bits, parity and stop bits, as pyserial takes them."""
        return self.baud, self._data_bits(), self.parity[0].upper(), self.stop_bits

    def _data_bits(self) -> int:
        return 8


class AsciiSettings(SerialSettings):
    framing = "ascii"

    data_bits: Literal[7, 8] | None = None

    def _data_bits(self) -> int:
        return self.data_bits or (8 if self.parity == "none" else 7)


LineSettings = NetworkSettings | SerialSettings

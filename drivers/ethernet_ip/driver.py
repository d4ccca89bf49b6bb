"""Allen-Bradley Logix and Micro800 controllers over EtherNet/IP."""

import asyncio
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import Field

from ...core.tags import Tag
from ..hosts import Host
from ..plugin import Context, DeviceSettings, Driver, LinkInterrupted, Reading, TagError

if TYPE_CHECKING:
    from .logix import Controller

_Result = TypeVar("_Result")
_MEMBER = r"[A-Za-z_]\w{0,79}(?::\w{1,80}){0,2}(?:\[(?:0|[1-9]\d{0,8})(?:, ?(?:0|[1-9]\d{0,8})){0,2}\])?"
_ADDRESS = re.compile(rf"{_MEMBER}(?:\.{_MEMBER})*(?:\.(?:[1-5]?\d|6[0-3]))?", re.ASCII)
_DATA_FILE = re.compile(r"[A-Za-z]{1,2}\d+:\d+(?:[./]\w+)?")
_LONGEST_ADDRESS = 400
_TAGS_IN_A_STEP = 50
"""A write waits for at most one step of a poll."""


class LogixSettings(DeviceSettings):
    host: Host
    port: int = Field(default=44818, ge=1, le=65535)
    slot: int = Field(default=0, ge=0, le=255)
    family: Literal["logix", "micro800"] = "logix"


class LogixDriver(Driver[LogixSettings]):
    """pylogix blocks, so each connection has a thread of its own."""

    settings_model = LogixSettings
    times_itself: ClassVar[bool] = True
    keep_alive_s: ClassVar[float] = 20.0
    """The controller drops a connection that is idle for about 67 s, the time that pylogix asks for."""

    def __init__(self, name: str, settings: LogixSettings, tags: Sequence[Tag], context: Context) -> None:
        from .logix import Controller

        super().__init__(name, settings, tags, context)
        self._new_controller = lambda: Controller(
            settings.host, settings.port, settings.slot, settings.timeout_s, settings.family == "micro800"
        )
        self._open: tuple[Controller, ThreadPoolExecutor] | None = None

    @classmethod
    def check_tag(cls, settings: LogixSettings, tag: Tag) -> None:
        if _DATA_FILE.fullmatch(tag.address):
            message = f"'{tag.address}' is a data file address, as on PLC-5, SLC 500 and MicroLogix"
            raise TagError(
                "address", message, "Those families are not covered. Use Modbus or an OPC UA server."
            )
        if len(tag.address) > _LONGEST_ADDRESS or not _ADDRESS.fullmatch(tag.address):
            remedy = "Write one such as Tank.Level, Temps[3], Status.5 or Program:Main.Count."
            raise TagError("address", f"'{tag.address[:100]}' is not a controller tag", remedy)

    async def connect(self) -> None:
        controller = self._new_controller()
        self._open = controller, ThreadPoolExecutor(1, f"ethernet-ip {self.name}")
        await self._call(lambda plc: plc.connect())

    async def read(self) -> Reading:
        raw = np.full(len(self.tags), np.nan)
        reasons: dict[int, str] = {}
        step = 1 if self.settings.family == "micro800" else _TAGS_IN_A_STEP
        await self._call(lambda plc: plc.retry_one_unknown())
        for start in range(0, len(self.tags), step):
            names = [tag.address for tag in self.tags[start : start + step]]
            for place, result in enumerate(await self._call(lambda plc, names=names: plc.read(names)), start):
                if isinstance(result, str):
                    reasons[place] = result
                else:
                    raw[place] = result
        return Reading(raw, reasons=reasons, trouble=reasons[0] if len(reasons) == len(raw) else "")

    async def keep_alive(self) -> None:
        await self._call(lambda plc: plc.keep_alive(self.tags[0].address))

    async def write(self, place: int, raw: float) -> None:
        await self._call(lambda plc: plc.write(self.tags[place].address, raw))

    async def close(self) -> None:
        if self._open:
            (controller, thread), self._open = self._open, None
            controller.interrupt()
            closed = thread.submit(controller.close)
            thread.shutdown(wait=False)
            await asyncio.shield(asyncio.wrap_future(closed))

    async def _call(self, work: "Callable[[Controller], _Result]") -> _Result:
        if self._open is None:
            raise LinkInterrupted("the connection is closed")
        controller, thread = self._open
        return await asyncio.wrap_future(thread.submit(work, controller))

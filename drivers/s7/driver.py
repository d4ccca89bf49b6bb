"""Siemens S7 controllers, by absolute address over ISO-on-TCP."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.tags import Tag
from ..datatypes import to_bytes
from ..hosts import Host
from ..plugin import (
    Context,
    DeviceSettings,
    Driver,
    LinkError,
    LinkInterrupted,
    Reading,
    TagError,
    WriteError,
)
from .addresses import DATA_BLOCK, INPUTS, STANDARD_ACCESS, address_of
from .planner import Decoder, Run, batches, halves, plan

if TYPE_CHECKING:
    from .session import Session

_CONNECTION_TYPES = {"pg": 1, "op": 2, "basic": 3}
_OWN_TSAP = 0x0100
_HARDWARE_FAULT, _ACCESS_DENIED, _OUT_OF_RANGE, _NO_SUCH_OBJECT = 0x01, 0x03, 0x05, 0x0A
_MOST_UNANSWERED_MODE_READS = 2


class S7Settings(DeviceSettings):
    host: Host
    port: int = Field(default=102, ge=1, le=65535)
    rack: int = Field(default=0, ge=0, le=7)
    slot: int = Field(default=1, ge=0, le=31)
    connection_type: Literal["basic", "op", "pg"] = "basic"
    """Taking the programmer's connection, "pg", can lock the engineering tool out."""
    local_tsap: int | None = Field(default=None, ge=0, le=0xFFFF)
    remote_tsap: int | None = Field(default=None, ge=0, le=0xFFFF)
    check_mode: bool = True
    """Ask at each poll whether the CPU is in RUN."""

    @model_validator(mode="after")
    def _one_way_to_name_the_cpu(self) -> Self:
        if self.remote_tsap is not None and self.model_fields_set & {"rack", "slot", "connection_type"}:
            raise ValueError("remote_tsap takes the place of rack, slot and connection_type; remove those")
        return self

    def tsaps(self) -> tuple[int, int]:
        remote = _CONNECTION_TYPES[self.connection_type] << 8 | self.rack << 5 | self.slot
        return self.local_tsap or _OWN_TSAP, self.remote_tsap or remote


class S7Driver(Driver[S7Settings]):
    settings_model = S7Settings
    times_itself: ClassVar[bool] = True
    decodes_bytes: ClassVar[bool] = True

    def __init__(self, name: str, settings: S7Settings, tags: Sequence[Tag], context: Context) -> None:
        from . import session

        super().__init__(name, settings, tags, context)
        self._library = session
        self._addresses = [address_of(tag) for tag in tags]
        self._session: Session | None = None
        self._message_bytes = 0
        self._tells_mode = False
        self._unanswered_mode_reads = 0

    @classmethod
    def check_tag(cls, settings: S7Settings, tag: Tag) -> None:
        if address_of(tag).area == INPUTS and tag.writable:
            raise TagError("writable", "an input cannot be written", "Use a data block or a marker.")

    @classmethod
    def footprint(cls, tag: Tag) -> Iterable[Hashable]:
        address = address_of(tag)
        bits = range(8) if address.bit is None else (address.bit,)
        return [(*address[:2], address.start + at, bit) for at in range(address.size) for bit in bits]

    async def connect(self) -> None:
        settings = self.settings
        self._session = self._library.Session(
            settings.host, settings.port, settings.tsaps(), settings.timeout_s
        )
        await self._session.open()
        if self._session.message_bytes != self._message_bytes:
            self._message_bytes = self._session.message_bytes
            self._adopt(plan(self._addresses, self._message_bytes))

    async def close(self) -> None:
        if self._session:
            self._session.close()
            self._session = None

    async def read(self) -> Reading:
        outcomes = await self._read_runs()
        await self._require_run_mode()
        pairs = list(zip(self._runs, outcomes, strict=True))
        raw = self._decoder.decode(b"".join(bytes(run.size) if isinstance(o, int) else o for run, o in pairs))
        reasons: dict[int, str] = {}
        for run, outcome in pairs:
            if isinstance(outcome, int):
                reasons |= dict.fromkeys(run.places, self._explain(outcome, run.area, run.block))
        raw[list(reasons)] = np.nan
        return Reading(raw, reasons=reasons, trouble=reasons[0] if len(reasons) == len(raw) else "")

    async def write(self, place: int, raw: float) -> None:
        address = self._addresses[place]
        data = to_bytes(raw, address.kind, address.order)
        if (code := await self._connected().write(address, data)) != self._library.DONE:
            raise WriteError(self._explain(code, address.area, address.block))

    def wire_address(self, place: int) -> str:
        return str(self._addresses[place])

    def _connected(self) -> "Session":
        if self._session is None:
            raise LinkInterrupted("the connection is closed")
        return self._session

    def _adopt(self, runs: list[Run]) -> None:
        self._runs = runs
        self._batches = batches(runs, self._message_bytes)
        self._decoder = Decoder(self._addresses, runs)

    async def _read_runs(self) -> list[bytes | int]:
        """A run that passes the end of its block is halved until only the tags beyond the end are refused."""
        while True:
            outcomes = [outcome for batch in self._batches for outcome in await self._connected().read(batch)]
            runs: list[Run] = []
            for run, outcome in zip(self._runs, outcomes, strict=True):
                divisible = outcome in (_OUT_OF_RANGE, _HARDWARE_FAULT) and len(run.places) > 1
                runs += halves(run, self._addresses) if divisible else [run]
            if len(runs) == len(self._runs):
                return outcomes
            self._adopt(runs)

    async def _require_run_mode(self) -> None:
        """A CPU in STOP still answers, with frozen values. Small controllers may not tell their mode."""
        given_up = not self._tells_mode and self._unanswered_mode_reads >= _MOST_UNANSWERED_MODE_READS
        if given_up or not self.settings.check_mode:
            return
        self._unanswered_mode_reads += 1
        try:
            mode = await self._connected().halted_mode()
        except LinkInterrupted:
            if self._tells_mode:
                raise
            await self.connect()
            return
        self._tells_mode |= mode is not None
        if mode:
            raise LinkError(f"the CPU is in {mode}, so its values are frozen")

    def _explain(self, code: int, area: int, block: int) -> str:
        if code == _ACCESS_DENIED:
            return f"the controller denies access to this address. {self._library.PUT_GET}"
        if code not in (_OUT_OF_RANGE, _NO_SUCH_OBJECT):
            return f"the controller refused this address with code {code:#04x}"
        if area != DATA_BLOCK:
            return "the address is beyond the controller's inputs, outputs or markers"
        cause = (
            f"DB{block} ends before this address" if code == _OUT_OF_RANGE else f"DB{block} does not exist"
        )
        return f"{cause}, or it is optimised. {STANDARD_ACCESS}"

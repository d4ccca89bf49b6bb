"""Modbus TCP, RTU on a serial line, and RTU over TCP."""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...core.scans import Quality
from ...core.tags import Tag
from ..plugin import Context, Driver, Reading, TagError, WriteError
from .decoding import Decoder
from .frames import Reply, explain, read_request, write_request
from .hints import hint, looks_wrong
from .link import LineSettings, Link, Member
from .planner import Block, explore, plan
from .points import ADDRESSES, COIL, HOLDING, TABLE_NAMES, Point, point_of
from .settings import NetworkSettings, RtuOverTcpSettings, SerialSettings, TcpSettings

_ILLEGAL_ADDRESS = 2
_REFUSALS = (_ILLEGAL_ADDRESS, 3)
"""A hole or an oversized request; devices differ on which code means which."""


class ModbusDriver(Driver[LineSettings]):
    times_itself: ClassVar[bool] = True

    def __init__(self, name: str, settings: LineSettings, tags: Sequence[Tag], context: Context) -> None:
        super().__init__(name, settings, tags, context)
        points = [point_of(tag) for tag in tags]
        self._member = Member(name, settings)
        self._link = Link.join(self._member, context)
        self._keep_open = not isinstance(settings, NetworkSettings) or settings.keep_open
        self._decoder = Decoder(points)
        self._first_plan = plan(
            points, max_registers=settings.max_registers, max_bits=settings.max_bits, max_gap=settings.max_gap
        )
        self._adopt(self._first_plan, [])

    @classmethod
    def check_tag(cls, settings: LineSettings, tag: Tag) -> None:
        point = point_of(tag)
        if point.size > settings.max_registers:
            message = f"{point.kind} needs {point.size} registers in one request"
            raise TagError("type", message, "Raise the device's max_registers.")
        if tag.writable and point.table not in (COIL, HOLDING):
            message = f"the {TABLE_NAMES[point.table]} table cannot be written"
            raise TagError("writable", message, "Use a coil or a holding register.")
        if tag.writable and isinstance(settings, NetworkSettings) and not settings.keep_open:
            raise TagError("writable", "writes need an open connection", "Remove keep_open = false.")

    @classmethod
    def footprint(cls, tag: Tag) -> Iterable[Hashable]:
        point = point_of(tag)
        bits = range(16) if point.bit is None else (point.bit,)
        return [(point.table, point.start + at, bit) for at in range(point.size) for bit in bits]

    async def connect(self) -> None:
        await self._link.open(self._member)
        first = self._blocks[0] if self._blocks else self._rechecks[0]
        await self._link.revive(self._member, read_request(first.table, first.start, first.count))

    async def close(self) -> None:
        self._link.release(self._member)

    def discard(self) -> None:
        self._link.leave(self._member)

    async def read(self) -> Reading:
        # A gateway may have closed the connection while it was idle.
        await self._link.open(self._member)
        replies = await self._link.read(self._member, self._requests)
        if self._holes or int in map(type, replies):
            reading = await self._read_round_holes(replies)
        else:
            reading = Reading(self._decoder.decode(b"".join(replies)))  # pyright: ignore[reportArgumentType]
        if self._holes:
            await self._recheck_a_hole()
        if not self._keep_open:
            await self.close()
        return reading

    async def write(self, place: int, raw: float) -> None:
        request = write_request(point_of(self.tags[place]), raw, multiple=self.settings.write_multiple)
        reply = await self._link.write(self._member, request)
        if isinstance(reply, int):
            raise WriteError(explain(reply))

    def queue_s(self) -> float:
        return self._link.queue_s

    def wire_address(self, place: int) -> str:
        return f"unit {self.settings.unit} {point_of(self.tags[place])}"

    async def hints(self) -> Mapping[int, str]:
        await self.connect()
        found = {place: await self._hint(point_of(tag)) for place, tag in enumerate(self.tags)}
        return {place: text for place, text in found.items() if text}

    def _adopt(self, blocks: list[Block], holes: list[Block]) -> None:
        self._blocks = blocks
        self._requests = [read_request(block.table, block.start, block.count) for block in blocks]
        self._holes = holes
        self._rechecks = deque(holes)
        self._decoder.arrange(blocks + holes)

    async def _fetch(self, table: int, start: int, count: int) -> Reply:
        return (await self._link.read(self._member, [read_request(table, start, count)]))[0]

    async def _recheck_a_hole(self) -> None:
        """One for each poll. If it has appeared, the device's program has changed: learn it afresh."""
        hole = self._rechecks[0]
        appeared = isinstance(await self._fetch(hole.table, hole.start, hole.count), bytes)
        self._rechecks.rotate()
        if appeared:
            self._adopt(self._first_plan, [])

    async def _read_round_holes(self, replies: list[Reply]) -> Reading:
        if any(reply in _REFUSALS for reply in replies):
            blocks: list[Block] = []
            holes = list(self._holes)
            for block, reply in zip(self._blocks, replies, strict=True):
                readable, refused = await self._explore(block) if reply in _REFUSALS else ([block], [])
                blocks += readable
                holes += refused
            self._adopt(blocks, holes)
            replies = await self._link.read(self._member, self._requests)
        outcomes = replies + [_ILLEGAL_ADDRESS] * len(self._holes)
        data = b"".join(
            bytes(block.size) if isinstance(outcome, int) else outcome
            for block, outcome in zip(self._blocks + self._holes, outcomes, strict=True)
        )
        raw = self._decoder.decode(data)
        codes = np.array([outcome if isinstance(outcome, int) else -1 for outcome in outcomes])
        codes = codes[self._decoder.block_of]
        failed = np.flatnonzero(codes >= 0)
        raw[failed] = np.nan
        words = {code: explain(code) for code in set(codes[failed].tolist())}
        reasons = dict(zip(failed.tolist(), map(words.__getitem__, codes[failed].tolist()), strict=True))
        return Reading(raw, np.where(codes >= 0, Quality.BAD, Quality.GOOD).astype(np.uint8), reasons)

    async def _explore(self, block: Block) -> tuple[list[Block], list[Block]]:
        search = explore(block)
        try:
            part = next(search)
            while True:
                part = search.send(await self._fetch(part.table, part.start, part.count) not in _REFUSALS)
        except StopIteration as finished:
            return finished.value

    async def _hint(self, point: Point) -> str:
        hole = any(each.table == point.table and each.start == point.start for each in self._holes)
        if point.size == 1 and not hole:
            return ""
        data = await self._fetch(point.table, point.start, point.size)
        if isinstance(data, bytes) and not looks_wrong(point, data):
            return ""
        shifted: list[tuple[int, bytes]] = []
        for start in (point.start - 1, point.start + 1):
            if 0 <= start <= ADDRESSES - point.size:
                other = await self._fetch(point.table, start, point.size)
                shifted += [(start, other)] if isinstance(other, bytes) else []
        return hint(point, data if isinstance(data, bytes) else None, shifted)


class TcpDriver(ModbusDriver):
    settings_model = TcpSettings


class RtuOverTcpDriver(ModbusDriver):
    settings_model = RtuOverTcpSettings


class SerialDriver(ModbusDriver):
    settings_model = SerialSettings

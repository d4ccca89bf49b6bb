"""Modbus over TCP, UDP and serial lines."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from ...core.scans import Floats
from ...core.tags import Tag
from ..plugin import Context, Driver, LinkInterrupted, Reading, TagError, WriteError
from . import settings as keys
from .connection import Closed, Silence
from .decoding import Decoder, Scales
from .hints import hint, looks_wrong
from .link import Link, Member
from .messages import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    MASK_WRITE,
    TWICE_AS_LONG,
    Reply,
    explain,
    write_advice,
    write_request,
)
from .planner import Block, plan
from .points import ADDRESSES, COIL, HOLDING, TABLE_NAMES, Point, point_of
from .reader import Reader
from .settings import LineSettings, NetworkSettings


class ModbusDriver(Driver[LineSettings]):
    times_itself: ClassVar[bool] = True
    decodes_bytes: ClassVar[bool] = True

    def __init__(self, name: str, settings: LineSettings, tags: Sequence[Tag], context: Context) -> None:
        super().__init__(name, settings, tags, context)
        points = [point_of(tag, settings.registers_32bit) for tag in tags]
        self._keep_open = not isinstance(settings, NetworkSettings) or settings.keep_open
        self._scales = Scales(points)
        self._last_scales = np.zeros(0)
        points += self._scales.points
        self._decoder = Decoder(points)
        blocks = plan(
            points, max_registers=settings.max_registers, max_bits=settings.max_bits, max_gap=settings.max_gap
        )
        # Scales are read last, so that one that changes after its value was read is seen to have changed.
        scales = {(point.table, point.start) for point in self._scales.points}
        if scales:
            blocks.sort(key=lambda block: any((block.table, start) in scales for start, _ in block.spans))
        self._member = Member(name, settings)
        self._link = Link.join(self._member, context)
        self._reader = Reader(self._member, self._link, blocks, self._decoder.arrange)

    @classmethod
    def check_tag(cls, settings: LineSettings, tag: Tag) -> None:
        point = point_of(tag, settings.registers_32bit)
        if point.size * point.width > 2 * settings.max_registers:
            message = f"{point.kind} needs {point.size * point.width // 2} registers in one request"
            raise TagError("type", message, "Raise the device's max_registers.")
        if not tag.writable:
            return
        if point.table not in (COIL, HOLDING):
            message = f"the {TABLE_NAMES[point.table]} table cannot be written"
            raise TagError("writable", message, "Use a coil or a holding register.")
        if point.scale or (point.width == 4 and point.bit is not None):
            what = "a value whose scale the device holds" if point.scale else "a bit of a 32-bit register"
            raise TagError("writable", f"{what} cannot be written", "Add a tag for the plain register.")
        if isinstance(settings, NetworkSettings) and not settings.keep_open:
            raise TagError("writable", "writes need an open connection", "Remove keep_open = false.")

    @classmethod
    def footprint_on(cls, settings: LineSettings, tag: Tag) -> Iterable[Hashable]:
        point = point_of(tag, settings.registers_32bit)
        bits = range(16) if point.half is None else range(8) if point.half else range(8, 16)
        bits = bits if point.bit is None else (point.bit,)
        return [(point.table, point.start + at, bit) for at in range(point.size) for bit in bits]

    async def connect(self) -> None:
        await self._link.open(self._member)
        await self._reader.revive()

    async def close(self) -> None:
        self._link.release(self._member)

    def discard(self) -> None:
        self._link.leave(self._member)

    async def read(self) -> Reading:
        raw, reasons = await self._read_points()
        reading = (
            await self._with_scales(raw, reasons)
            if self._scales.points
            else Reading(raw, reasons=reasons, trouble=self._reader.trouble)
        )
        if not self._keep_open:
            await self.close()
        return reading

    async def write(self, place: int, raw: float) -> None:
        multiple = self.settings.write_multiple
        request = write_request(self._point(place), raw, multiple=multiple)
        try:
            reply = await self._link.write(self._member, request)
        except LinkInterrupted as error:
            # Some devices ignore a function that they lack, or hang up.
            if isinstance(error, Silence) or (isinstance(error, Closed) and request.pdu[0] == MASK_WRITE):
                raise WriteError(f"{error}; {write_advice(request, multiple=multiple)}") from error
            raise
        if reply == ILLEGAL_FUNCTION or (request.pdu[0] == MASK_WRITE and reply in (ILLEGAL_ADDRESS, 3, 4)):
            raise WriteError(f"{explain(int(reply))}; {write_advice(request, multiple=multiple)}")
        if isinstance(reply, int):
            raise WriteError(explain(reply))

    def queue_s(self) -> float:
        return self._link.queue_s

    def wire_address(self, place: int) -> str:
        return f"unit {self.settings.unit} {self._point(place)}"

    async def hints(self) -> Mapping[int, str]:
        found = {place: await self._hint(self._point(place)) for place in range(len(self.tags))}
        return {place: text for place, text in found.items() if text}

    def _point(self, place: int) -> Point:
        return point_of(self.tags[place], self.settings.registers_32bit)

    async def _read_points(self) -> tuple[Floats, dict[int, str]]:
        """The tags and then their scales. Those that the device refused are NaN, and have a reason."""
        reader = self._reader
        outcomes = await reader.read()
        if int not in map(type, outcomes):
            return self._decoder.decode(b"".join(outcomes)), {}  # pyright: ignore[reportArgumentType]
        data = b"".join(
            bytes(block.size) if isinstance(outcome, int) else outcome
            for block, outcome in zip([*reader.blocks, *reader.holes], outcomes, strict=True)
        )
        raw = self._decoder.decode(data)
        codes = np.array([outcome if isinstance(outcome, int) else -1 for outcome in outcomes])
        codes = codes[self._decoder.block_of]
        failed = np.flatnonzero(codes >= 0)
        raw[failed] = np.nan
        words = {code: reader.explain(code) for code in set(codes[failed].tolist())}
        return raw, dict(zip(failed.tolist(), map(words.__getitem__, codes[failed].tolist()), strict=True))

    async def _with_scales(self, raw: Floats, reasons: dict[int, str]) -> Reading:
        count, places = len(self.tags), self._scales.places
        apart = self._decoder.block_of[places] != self._decoder.block_of[count:]
        unsure = np.zeros(len(places), dtype=bool)
        if apart.any() and not np.array_equal(raw[count:], self._last_scales, equal_nan=True):
            # A value that came in another reply than its scale may belong to the scale's earlier state.
            first = raw[count:]
            raw, reasons = await self._read_points()
            unsure = apart & (raw[count:] != first)
        self._last_scales = raw[count:]
        factors = self._scales.factors(np.where(unsure, np.nan, raw[count:]))
        for place in np.flatnonzero(np.isnan(factors)).tolist():
            reasons.setdefault(place, "its scale register holds no usable scale")
        own = {place: reason for place, reason in reasons.items() if place < count}
        return Reading(raw[:count], reasons=own, trouble=self._reader.trouble, factors=factors)

    async def _hint(self, point: Point) -> str:
        hole = any(each.table == point.table and each.start == point.start for each in self._reader.holes)
        if point.size * point.width == 2 and not hole:
            return ""
        if (
            hole
            and point.size > 1
            and await self._fetch(point._replace(size=1), point.start) == TWICE_AS_LONG
        ):
            return f"For one register {explain(TWICE_AS_LONG)}"
        data = None if hole else await self._fetch(point, point.start)
        if isinstance(data, bytes) and not looks_wrong(point, data):
            return ""
        starts = [at for at in (point.start - 1, point.start + 1) if 0 <= at <= ADDRESSES - point.size]
        shifted = [(at, other) for at in starts if isinstance(other := await self._fetch(point, at), bytes)]
        return hint(point, data if isinstance(data, bytes) else None, shifted)

    async def _fetch(self, point: Point, start: int) -> Reply:
        return await self._reader.fetch(Block.of(point.table, [(start, start + point.size)], point.width))


class TcpDriver(ModbusDriver):
    settings_model = keys.TcpSettings


class UdpDriver(ModbusDriver):
    settings_model = keys.UdpSettings


class SerialDriver(ModbusDriver):
    settings_model = keys.SerialSettings


class RtuOverTcpDriver(ModbusDriver):
    settings_model = keys.RtuOverTcpSettings


class RtuOverUdpDriver(ModbusDriver):
    settings_model = keys.RtuOverUdpSettings


class AsciiDriver(ModbusDriver):
    settings_model = keys.AsciiSettings


class AsciiOverTcpDriver(ModbusDriver):
    settings_model = keys.AsciiOverTcpSettings

"""The way to one gateway, PLC or serial line, shared by the units behind it."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ..calls import describe
from ..plugin import Context, LinkError, LinkInterrupted, LinkRejected
from .connection import Connection
from .frames import Reply, Request, RtuFraming, TcpFraming, marker_request
from .settings import NetworkSettings, SerialSettings, TcpSettings

_PROBE_SPACING = 5
"""Timeouts between probes of silent units, so that the others have the line most of the time."""

_BITS_IN_A_BYTE = 11
_SHORTEST_FRAME_GAP_S = 0.00175

LineSettings = NetworkSettings | SerialSettings


@dataclass(frozen=True, eq=False)
class Member:
    """A driver on a link. Two may have one name while a device's tags are being changed."""

    name: str
    settings: LineSettings


class Link:
    def __init__(self) -> None:
        self._members: dict[Member, LineSettings] = {}
        self._users: set[Member] = set()
        self._connection: Connection | None = None
        self._lost: dict[int, Request] = {}
        self._answering: set[int] = set()
        self._silent: set[int] = set()
        self._opening = asyncio.Lock()
        self._failed_opening: LinkError | None = None
        self._probing = asyncio.Lock()
        self._flushing: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.queue_s = 0.0

    @classmethod
    def join(cls, member: Member, context: Context) -> "Link":
        name, settings = member.name, member.settings
        if isinstance(settings, SerialSettings):
            key = (settings.protocol, settings.port)
        elif isinstance(settings, TcpSettings) and not settings.share_connection:
            key = (settings.protocol, name)
        else:
            key = (settings.protocol, settings.host.casefold(), settings.port)
        link: Link = context.shared.setdefault(key, cls())
        link._seat({**link._members, member: settings})
        return link

    def leave(self, member: Member) -> None:
        self._seat({other: settings for other, settings in self._members.items() if other is not member})

    def _seat(self, members: dict[Member, LineSettings]) -> None:
        """A new dictionary each time, since drivers are made on another thread while the link works."""
        self._members = members
        is_shared = len({member.name for member in members}) > 1
        self.queue_s = max(settings.timeout_s for settings in members.values()) if is_shared else 0.0

    async def open(self, member: Member) -> None:
        self._users.add(member)
        if self._connection and not self._connection.closed:
            return
        earlier_failure = self._failed_opening
        async with self._opening:
            if self._connection and not self._connection.closed:
                return
            if self._failed_opening and self._failed_opening is not earlier_failure:
                # It failed while this unit waited, so do not spend another timeout on it.
                raise type(self._failed_opening)(*self._failed_opening.args)
            try:
                self._connection = await self._connect(member.settings)
            except LinkError as error:
                self._failed_opening = type(error)(*error.args)
                raise

    def release(self, member: Member) -> None:
        """The last user closes the connection. So do timeouts in a row: the socket may be dead."""
        self._users.discard(member)
        connection = self._connection
        if connection is None:
            return
        if not self._users or (connection.timeouts_in_a_row > 1 and self._is_network()):
            connection.close()

    async def revive(self, member: Member, upcoming: Request) -> None:
        """If the unit has left a request unanswered, get back in step with it before `upcoming` is sent."""
        settings = member.settings
        if settings.unit not in self._silent:
            await self._flush(settings, upcoming)
            return
        async with self._probing:
            if settings.unit in self._silent and self._answering:
                next_probe = self._open().last_failure + _PROBE_SPACING * settings.timeout_s
                await asyncio.sleep(next_probe - asyncio.get_running_loop().time())
            await self._flush(settings, upcoming)

    async def read(self, member: Member, requests: Sequence[Request]) -> list[Reply]:
        settings = member.settings
        if not requests:
            return []
        if settings.unit in self._lost:
            await self.revive(member, requests[0])
        return await self._exchange(settings, requests)

    async def write(self, member: Member, request: Request) -> Reply:
        settings = member.settings
        return (await self._open().submit(settings.unit, [request], settings.timeout_s, write=True))[0]

    def _open(self) -> Connection:
        if self._connection is None or self._connection.closed:
            raise LinkInterrupted("the device closed the connection")
        return self._connection

    def _is_network(self) -> bool:
        return isinstance(next(iter(self._members.values()), None), NetworkSettings)

    async def _exchange(
        self, settings: LineSettings, requests: Sequence[Request], *, marker: bool = False
    ) -> list[Reply]:
        unit = settings.unit
        try:
            replies = await self._open().submit(
                unit, requests, settings.timeout_s, write=False, marker=marker
            )
        except LinkError as error:
            self._answering.discard(unit)
            if not isinstance(error, LinkInterrupted):
                self._silent.add(unit)
            raise
        self._answering.add(unit)
        self._silent.discard(unit)
        return replies

    async def _flush(self, settings: LineSettings, upcoming: Request) -> None:
        """RTU replies carry no request number.

        A unit answers in order, so once it has answered a request of another length, no late reply is left
        that could pass for a new one.
        """
        unit = settings.unit
        async with self._flushing[unit]:
            if (lost := self._lost.get(unit)) is None:
                return
            if isinstance(settings, TcpSettings):
                await self._exchange(settings, [upcoming])
                return
            (reply,) = await self._exchange(settings, [marker_request(upcoming, lost)], marker=True)
            # All exceptions look alike, and another device's request may look like the marker.
            if isinstance(reply, int) or sum(member.unit == unit for member in self._members.values()) > 1:
                await asyncio.sleep(settings.timeout_s)
            self._lost.pop(unit, None)

    async def _connect(self, settings: LineSettings) -> Connection:
        members = self._members.values()
        pause_s = max(member.request_pause_s for member in members)
        if isinstance(settings, SerialSettings):
            byte_s = _BITS_IN_A_BYTE / settings.baud
            pause_s = max(pause_s, 3.5 * byte_s, _SHORTEST_FRAME_GAP_S)
            framing = RtuFraming(local_echo=settings.local_echo)
        else:
            byte_s = 0.0
            framing = TcpFraming() if isinstance(settings, TcpSettings) else RtuFraming()
        connection = Connection(framing, self._lost, pause_s=pause_s, byte_s=byte_s)
        if self._connection:
            connection.last_failure = self._connection.last_failure
        try:
            if isinstance(settings, SerialSettings):
                await self._open_port(settings, connection)
            else:
                await _open_socket(settings, connection)
            await asyncio.sleep(max(member.connect_pause_s for member in members))
        except BaseException:
            connection.close()
            raise
        return connection

    async def _open_port(self, settings: SerialSettings, connection: Connection) -> None:
        from pymodbus.transport.serialtransport import SerialTransport

        keys = {"baud", "parity", "stop_bits", "local_echo"}
        for member, theirs in self._members.items():
            if theirs.model_dump(include=keys) != settings.model_dump(include=keys):
                raise LinkRejected(f"device {member.name} uses {settings.port} with other line settings")
        line = (settings.port, settings.baud, 8, settings.parity[0].upper(), settings.stop_bits, 0)
        try:
            # A USB adapter can take tens of milliseconds to open.
            transport = await asyncio.to_thread(
                SerialTransport, asyncio.get_running_loop(), connection, *line
            )
        except Exception as error:
            reason = describe(error) if isinstance(error, OSError) else error
            raise LinkError(f"cannot open {settings.port}: {reason}") from error
        connection.connection_made(transport)
        transport.setup()


async def _open_socket(settings: NetworkSettings, connection: Connection) -> None:
    place = f"{settings.host}:{settings.port}"
    try:
        async with asyncio.timeout(settings.timeout_s):
            transport, _ = await asyncio.get_running_loop().create_connection(
                lambda: connection, settings.host, settings.port
            )
        connection.socket = transport.get_extra_info("socket")
    except TimeoutError:
        raise LinkError(f"cannot reach {place} within {settings.timeout_s:g} s") from None
    except OSError as error:
        raise LinkError(f"cannot reach {place}: {describe(error)}") from error

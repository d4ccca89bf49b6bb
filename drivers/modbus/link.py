"""The way to one gateway, PLC or serial line, shared by the units behind it."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ..plugin import Context, LinkError, LinkInterrupted, LinkRejected
from .connection import Closed, Connection, Job, OutOfStep, Purpose, Silence, Unanswered
from .frames import AsciiFraming, Framing, RtuFraming, TcpFraming, Unit
from .messages import Reply, Request
from .settings import LineSettings, NetworkSettings, SerialSettings, TcpSettings
from .transports import open_port, open_socket

_PROBE_SPACING = 5
"""Timeouts between probes of silent units, so that the others have the line most of the time."""

_MOST_STRAYS_AWAITED = 10
_BITS_IN_A_BYTE = 11
_SHORTEST_FRAME_GAP_S = 0.00175


@dataclass(frozen=True, eq=False)
class Member:
    """A driver on a link. Two may have one name while a device's tags are being changed."""

    name: str
    settings: LineSettings

    @property
    def unit(self) -> Unit:
        number, replies_as = self.settings.unit, self.settings.reply_unit
        return Unit(number, number if replies_as is None else replies_as)

    def job(self, requests: Sequence[Request], purpose: Purpose = "read") -> Job:
        return Job(self.unit, requests, self.settings.timeout_s, purpose)


class Link:
    """Opens the connection when it is needed, and keeps a silent unit from holding up the others.

    Each driver joins as a member. After a failure, it calls `revive` before it reads again.
    """

    def __init__(self) -> None:
        self._members: tuple[Member, ...] = ()
        self._users: set[Member] = set()
        self._framing: Framing = TcpFraming()
        self._framing_keys: object = None
        self._connection: Connection | None = None
        self._opening = asyncio.Lock()
        self._failed_opening: LinkError | None = None
        self._unanswered: Unanswered = {}
        self._answering: set[Member] = set()
        self._silences: Counter[Member] = Counter()
        """How often in a row each device has been silent."""
        self._last_silence = 0.0
        self._probing = asyncio.Lock()
        self._resynchronising: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.queue_s = 0.0

    @classmethod
    def join(cls, member: Member, context: Context) -> "Link":
        settings = member.settings
        if isinstance(settings, SerialSettings):
            key = ("modbus", settings.port)
        elif isinstance(settings, TcpSettings) and not settings.share_connection:
            key = (settings.protocol, member.name)
        else:
            key = (settings.protocol, settings.host.casefold(), settings.port)
        link: Link = context.shared.setdefault(key, cls())
        link._seat((*link._members, member))
        return link

    def leave(self, member: Member) -> None:
        self._seat(tuple(other for other in self._members if other is not member))
        self._answering.discard(member)
        self._silences.pop(member, None)

    def _seat(self, members: tuple[Member, ...]) -> None:
        """Replaced whole, since drivers are made on another thread while the link works."""
        self._members = members
        is_shared = len({member.name for member in members}) > 1
        self.queue_s = max(member.settings.timeout_s for member in members) if is_shared else 0.0

    async def open(self, member: Member) -> Connection:
        self._users.add(member)
        if self._connection and not self._connection.closed:
            return self._connection
        earlier_failure = self._failed_opening
        async with self._opening:
            if self._connection and not self._connection.closed:
                return self._connection
            if self._failed_opening and self._failed_opening is not earlier_failure:
                # It failed while this unit waited, so do not spend another timeout on it.
                raise type(self._failed_opening)(*self._failed_opening.args)
            try:
                self._connection = await self._connect(member.settings)
            except LinkError as error:
                self._failed_opening = type(error)(*error.args)
                raise
            return self._connection

    def release(self, member: Member) -> None:
        """The last user closes the connection."""
        self._users.discard(member)
        if self._connection and not self._users:
            self._connection.close()

    def out_of_step(self, member: Member) -> bool:
        """True if the device has been silent, or a late reply from it could pass for a new one."""
        if not (self._silences or self._unanswered):
            return False
        owes_replies = member.unit.replies_as in self._unanswered
        return member in self._silences or (owes_replies and not self._framing.numbered)

    async def read(self, member: Member, job: Job) -> None:
        """Fills `job.replies`. A device that hangs up after each reply is called again for the next."""
        resumed_at = -1
        while len(job.replies) < len(job.requests):
            connection = await self.open(member)
            try:
                await connection.submit(job)
            except LinkError as error:
                resumable = isinstance(error, Closed) and self._framing.numbered and connection.has_answered
                if not resumable or resumed_at == len(job.replies):
                    self._failed(member, connection, error)
                    raise
                resumed_at = len(job.replies)
            else:
                self._answering.add(member)
                self._silences.pop(member, None)

    async def write(self, member: Member, request: Request) -> Reply:
        if self._connection is None:
            raise Closed("the connection is closed")
        job = member.job([request], "write")
        await self._connection.submit(job)
        return job.replies[0]

    async def revive(self, member: Member, probe: Request, markers: Sequence[Request]) -> None:
        """Returns once the device has answered `probe` in any way, and can owe no other reply."""
        if self._silences[member] > 1:
            async with self._probing:
                await self._give_way(member, _PROBE_SPACING * member.settings.timeout_s)
                reply = await self._ask(member, probe)
        else:
            await self._give_way(member, self._fast_poll_s(member))
            reply = await self._ask(member, probe)
        if not self._framing.numbered:
            await self._resynchronise(member, probe, reply, markers)

    async def _give_way(self, member: Member, seconds: float) -> None:
        if self._answering - {member}:
            await asyncio.sleep(self._last_silence + seconds - asyncio.get_running_loop().time())

    def _fast_poll_s(self, member: Member) -> float:
        """Time for one poll of the neighbours that two timeouts in a row would make stale."""
        timeout_s = member.settings.timeout_s
        periods = [other.settings.period_s for other in self._answering - {member}]
        return 1.5 * max((period for period in periods if period <= timeout_s), default=0.0)

    async def _resynchronise(
        self, member: Member, probe: Request, reply: Reply, markers: Sequence[Request]
    ) -> None:
        """Without request numbers, a late reply can be told only by its length.

        A unit answers in order. So once it has given a reply of a length that it did not owe, it owes none.
        Failing that, it must stay quiet for a while. All exceptions look alike, so they prove nothing.
        """
        unit = member.unit.replies_as
        async with self._resynchronising[unit]:
            if (owed := self._unanswered.get(unit)) is None:
                return
            if probe.head in owed or isinstance(reply, int):
                unused = [each for each in markers if each.head != probe.head and each.head not in owed]
                if not await self._gives_data(member, unused):
                    await self._await_quiet(member)
            self._unanswered.pop(unit, None)

    async def _gives_data(self, member: Member, markers: Sequence[Request]) -> bool:
        try:
            for marker in markers:
                if isinstance(await self._ask(member, marker), bytes):
                    return True
        except LinkInterrupted:
            self._silences.pop(
                member, None
            )  # The device is known to be alive, and may just ignore this read.
        return False

    async def _await_quiet(self, member: Member) -> None:
        timeout_s = member.settings.timeout_s
        connection = await self.open(member)
        pause_s = timeout_s
        for _ in range(_MOST_STRAYS_AWAITED):
            await asyncio.sleep(pause_s)
            pause_s = connection.last_stray + 2 * timeout_s - asyncio.get_running_loop().time()
            if pause_s <= 0:
                return

    async def _ask(self, member: Member, request: Request) -> Reply:
        job = member.job([request], "resynchronise")
        await self.read(member, job)
        return job.replies[0]

    def _failed(self, member: Member, connection: Connection, error: LinkError) -> None:
        if not isinstance(error, OutOfStep):
            self._answering.discard(member)
        if not isinstance(error, Silence):
            return
        self._silences[member] += 1
        self._last_silence = asyncio.get_running_loop().time()
        # When the whole line is silent, the socket may be dead or the adapter may have been replugged.
        alone = not self.queue_s and isinstance(member.settings, NetworkSettings)
        if connection.timeouts_in_a_row >= (1 if alone else 2):
            connection.close()

    async def _connect(self, settings: LineSettings) -> Connection:
        members = [member.settings for member in self._members]
        self._choose_framing(settings, members)
        pause_s, byte_s = max(member.request_pause_s for member in members), 0.0
        if isinstance(settings, SerialSettings):
            self._check_line(settings)
            byte_s = _BITS_IN_A_BYTE * self._framing.characters_in_a_byte / settings.baud
            pause_s = max(pause_s, 3.5 * byte_s, _SHORTEST_FRAME_GAP_S)
        connection = Connection(self._framing, self._unanswered, pause_s=pause_s, byte_s=byte_s)
        try:
            if isinstance(settings, SerialSettings):
                await open_port(settings, connection)
            else:
                await open_socket(settings, connection)
            await asyncio.sleep(max(member.connect_pause_s for member in members))
        except BaseException:
            connection.close()
            raise
        return connection

    def _choose_framing(self, settings: LineSettings, members: Sequence[LineSettings]) -> None:
        """Keeps the framing, and what it has learnt, unless the settings have changed."""
        checks = all(each.check_transaction_id for each in members if isinstance(each, TcpSettings))
        echo = any(getattr(each, "local_echo", False) for each in members)
        if self._framing_keys == (keys := (settings.framing, checks, echo)):
            return
        self._framing_keys = keys
        if settings.framing == "tcp":
            self._framing = TcpFraming(check_transaction_id=checks)
        else:
            self._framing = (RtuFraming if settings.framing == "rtu" else AsciiFraming)(local_echo=echo)

    def _check_line(self, settings: SerialSettings) -> None:
        for member in self._members:
            theirs = member.settings
            same_line = isinstance(theirs, SerialSettings) and theirs.line() == settings.line()
            if not same_line or theirs.protocol != settings.protocol:
                raise LinkRejected(f"device {member.name} uses {settings.port} with other line settings")

"""A device's tags on one session."""

from collections.abc import Sequence

from ..plugin import Reading, WriteError
from .addresses import Address
from .nodes import Nodes
from .session import Session, plain_errors
from .settings import OpcUaSettings
from .signin import SignIn
from .sources import Polling, Subscription
from .writing import number_type, write_number


class TagClient:
    """Made anew for each connection, so that nothing learnt from one server outlives its restart."""

    def __init__(self, settings: OpcUaSettings, addresses: Sequence[Address], speed: float) -> None:
        self.session = Session(settings)
        self._addresses = addresses
        self._nodes = Nodes(len(addresses))
        self._types: dict[int, int] = {}
        if settings.mode == "poll":
            self._source = Polling(self.session, self._nodes)
        else:
            self._source = Subscription(
                self.session, self._nodes, settings.period_s / speed, settings.timeout_s
            )

    async def open(self, sign_in: SignIn, writable: Sequence[int]) -> None:
        with plain_errors():
            await self.session.open(sign_in)
            for place in writable:
                await self._type_of(place)
            await self._source.start(self._addresses)

    async def read(self) -> Reading:
        with plain_errors():
            await self._source.refresh()
            return self._nodes.reading(await self.session.check())

    async def write(self, place: int, raw: float) -> None:
        with plain_errors():
            node, kind = self.session.resolve(self._addresses[place]), await self._type_of(place)
            if node is None or kind is None:
                raise WriteError("the server has no such node, or it does not hold a number")
            await write_number(self.session, node, kind, raw)

    async def _type_of(self, place: int) -> int | None:
        if place not in self._types:
            node = self.session.resolve(self._addresses[place])
            if node is not None and (kind := await number_type(self.session, node)):
                self._types[place] = kind
        return self._types.get(place)

"""A device's tags on one session."""

import time
from collections.abc import Sequence
from dataclasses import replace

from asyncua.ua.status_codes import StatusCodes

from ..plugin import LinkInterrupted, Reading, WriteError
from .addresses import TagAddress
from .nodes import NO_NAMESPACE, Nodes
from .polling import Polling
from .session import Session, plain_errors
from .settings import OpcUaSettings
from .subscription import Subscription
from .targets import Target, find_targets
from .writing import number_type, write_number

_LOOK_AGAIN_S = 5.0


class TagClient:
    """Made anew for each connection, so that nothing learnt about nodes outlives the server's restart."""

    def __init__(
        self, session: Session, settings: OpcUaSettings, addresses: Sequence[TagAddress], speed: float
    ) -> None:
        self.session = session
        self.targets: Sequence[Target | None] = ()
        self._addresses = addresses
        self._nodes = Nodes(len(addresses), settings.max_age_s)
        self._types: dict[int, int] = {}
        self._maybe_elements: list[int] = []
        self._next_look = time.monotonic() + _LOOK_AGAIN_S
        if settings.mode == "poll":
            self._source = Polling(session, self._nodes)
        else:
            self._source = Subscription(session, self._nodes, settings, speed)

    async def open(self, writable: Sequence[int]) -> None:
        with plain_errors():
            await self.session.open()
            self.targets = await find_targets(self.session, self._addresses)
            found = {place: target for place, target in enumerate(self.targets) if target}
            self._nodes.status[[target is None for target in self.targets]] = NO_NAMESPACE
            self._maybe_elements = [
                place for place, target in found.items() if self._addresses[place].element and not target.pick
            ]
            for place in writable:
                await self._type_of(place)
            await self._source.start(found)

    async def read(self) -> Reading:
        with plain_errors():
            await self._look_for_new_arrays()
            await self._source.refresh()
            return replace(self._nodes.reading(await self.session.check()), warning=self._source.warning)

    async def write(self, place: int, raw: float) -> None:
        with plain_errors():
            target, kind = self.targets[place], await self._type_of(place)
            if target is None or kind is None:
                raise WriteError("the server has no such node, or it does not hold a number")
            await write_number(self.session, target, kind, raw)

    async def _type_of(self, place: int) -> int | None:
        target = self.targets[place]
        if target and place not in self._types and (kind := await number_type(self.session, target)):
            self._types[place] = kind
        return self._types.get(place)

    async def _look_for_new_arrays(self) -> None:
        """A server that has just started may not have had an array yet when its elements were looked up."""
        if not self._maybe_elements or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_AGAIN_S
        unknown = [
            at for at in self._maybe_elements if self._nodes.status[at] == StatusCodes.BadNodeIdUnknown
        ]
        found = await find_targets(self.session, [self._addresses[place] for place in unknown])
        if any(target and target.pick for target in found):
            raise LinkInterrupted("the server has new arrays")

"""OPC UA. Checking a plant folder imports this module, so the library is imported only by a driver."""

from collections.abc import Sequence
from typing import ClassVar

from ...core.tags import Tag
from ..plugin import Context, Driver, LinkInterrupted, Reading
from .addresses import parse_tag_address
from .settings import OpcUaSettings


class OpcUaDriver(Driver[OpcUaSettings]):
    settings_model = OpcUaSettings
    times_itself: ClassVar[bool] = True

    def __init__(self, name: str, settings: OpcUaSettings, tags: Sequence[Tag], context: Context) -> None:
        from .client import TagClient
        from .limits import Limits
        from .session import Session
        from .signin import SignIn

        super().__init__(name, settings, tags, context)
        self._addresses = [parse_tag_address(tag.address) for tag in tags]
        self._writable = [place for place, tag in enumerate(tags) if tag.writable]
        sign_in, limits = SignIn(settings, context.folder), Limits(settings.max_nodes)
        sign_in.load_keys()
        self._new_client = lambda: TagClient(
            Session(settings, sign_in, limits), settings, self._addresses, context.clock.speed
        )
        self._client: TagClient | None = None

    @classmethod
    def check_tag(cls, settings: OpcUaSettings, tag: Tag) -> None:
        parse_tag_address(tag.address)

    async def connect(self) -> None:
        self._client = self._new_client()
        await self._client.open(self._writable)

    async def read(self) -> Reading:
        if self._client is None:
            raise LinkInterrupted("the session is closed")
        return await self._client.read()

    async def write(self, place: int, raw: float) -> None:
        if self._client is None:
            raise LinkInterrupted("the session is closed")
        await self._client.write(place, raw)

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.session.close()

    def wire_address(self, place: int) -> str:
        target = self._client.targets[place] if self._client and self._client.targets else None
        return str(target or self.tags[place].address)

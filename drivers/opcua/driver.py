"""OPC UA. Checking a plant folder imports this module, so the library is imported only by a driver."""

from collections.abc import Sequence
from typing import ClassVar

from ...core.tags import Tag
from ..plugin import Context, Driver, LinkInterrupted, Reading
from .addresses import Address, parse_address
from .settings import OpcUaSettings


class OpcUaDriver(Driver[OpcUaSettings]):
    settings_model = OpcUaSettings
    times_itself: ClassVar[bool] = True

    def __init__(self, name: str, settings: OpcUaSettings, tags: Sequence[Tag], context: Context) -> None:
        from .client import TagClient
        from .signin import SignIn

        super().__init__(name, settings, tags, context)
        self._addresses = [parse_address(tag.address) for tag in tags]
        self._writable = [place for place, tag in enumerate(tags) if tag.writable]
        self._sign_in = SignIn(settings, context.folder)
        self._sign_in.load_keys()
        self._new_client = lambda: TagClient(settings, self._addresses, context.clock.speed)
        self._client: TagClient | None = None

    @classmethod
    def check_tag(cls, settings: OpcUaSettings, tag: Tag) -> None:
        parse_address(tag.address)

    async def connect(self) -> None:
        self._client = self._new_client()
        await self._client.open(self._sign_in, self._writable)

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
        node = self._client and self._client.session.resolve(self._addresses[place])
        return str(Address(node.NamespaceIndex, node.Identifier) if node else self._addresses[place])

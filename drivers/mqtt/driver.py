"""Values that others publish to an MQTT broker."""

from collections.abc import Mapping, Sequence

from ...core.tags import Tag
from ..plugin import Context
from .broker import BrokerDriver
from .paths import parse_address
from .payloads import Inbox
from .settings import MqttSettings


class MqttDriver(BrokerDriver[MqttSettings]):
    settings_model = MqttSettings

    def __init__(self, name: str, settings: MqttSettings, tags: Sequence[Tag], context: Context) -> None:
        super().__init__(name, settings, tags, context)
        self.receiver = self._inbox = Inbox([tag.address for tag in tags], settings, context.clock)

    @classmethod
    def check_tag(cls, settings: MqttSettings, tag: Tag) -> None:
        parse_address(tag.address)

    async def hints(self) -> Mapping[int, str]:
        return self._inbox.hints.copy()

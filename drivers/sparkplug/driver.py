"""Metrics that Sparkplug B edge nodes publish to an MQTT broker."""

from collections.abc import Sequence

from ...core.tags import Tag
from ..mqtt.broker import BrokerDriver
from ..plugin import Context
from .addresses import parse_address
from .settings import SparkplugSettings


class SparkplugDriver(BrokerDriver[SparkplugSettings]):
    settings_model = SparkplugSettings

    def __init__(self, name: str, settings: SparkplugSettings, tags: Sequence[Tag], context: Context) -> None:
        from .inbox import Inbox

        super().__init__(name, settings, tags, context)
        self.receiver = Inbox([tag.address for tag in tags], settings, context.clock)

    @classmethod
    def check_tag(cls, settings: SparkplugSettings, tag: Tag) -> None:
        parse_address(tag.address)

    def wire_address(self, place: int) -> str:
        source, metric = parse_address(self.tags[place].address)
        return f"{source.topic('DDATA' if source.device else 'NDATA')} {metric}"

"""The keys of a Sparkplug device in plant.toml."""

from pydantic import Field

from ..mqtt.settings import BrokerSettings


class SparkplugSettings(BrokerSettings):
    allow_rebirth: bool = False
    """Asking a node for its births is a write, and the only one that this driver knows."""
    max_age_s: float | None = Field(default=None, gt=0)
    """By default a value holds for as long as its node lives, since nodes send only changes."""
    max_delay_s: float = Field(default=60.0, gt=0)
    """How old a change may be by its own time stamp when it arrives."""

"""Metrics as they are written in tags.csv, and the topics that carry them."""

from typing import NamedTuple

from ..plugin import TagError

NAMESPACE = "spBv1.0"
_LONGEST = 2000
_KINDS = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}
"""With the number of levels in their topics."""


class Source(NamedTuple):
    """An edge node, or a device behind one."""

    group: str
    node: str
    device: str = ""

    def __str__(self) -> str:
        return "/".join(filter(None, self))

    @property
    def edge_node(self) -> "Source":
        return Source(self.group, self.node)

    def topic(self, kind: str) -> str:
        return "/".join(filter(None, (NAMESPACE, self.group, kind, self.node, self.device)))


def parse_address(text: str) -> tuple[Source, str]:
    """`group/node#metric` or `group/node/device#metric`. Only the metric's name can hold #."""
    source, _, metric = text.partition("#")
    levels = parse_levels(source)
    if len(levels) < 2 or not metric or len(text) > _LONGEST:
        remedy = "Write group/node#metric or group/node/device#metric. `plcdiag browse` lists them."
        raise TagError("address", f"'{text[:100]}' is not a Sparkplug metric", remedy)
    return Source(*levels), metric


def parse_levels(text: str) -> list[str]:
    """A group, and perhaps a node and a device. Empty if the text is no such thing."""
    levels = text.split("/")
    if levels[0] == NAMESPACE:
        # A topic, as it is pasted from an MQTT client.
        levels = levels[1:2] + levels[3:] if len(levels) > 3 and levels[2] in _KINDS else levels[1:]
    is_plain = text.isprintable() and not set(text) & set("+#")
    return levels if is_plain and len(levels) <= 3 and all(levels) else []


def parse_topic(topic: str) -> tuple[Source, str] | None:
    """The sender and the kind of message. None for commands and the states of host applications."""
    levels = topic.split("/")
    if len(levels) < 4 or levels[0] != NAMESPACE or len(levels) != _KINDS.get(levels[2]):
        return None
    return Source(levels[1], *levels[3:]), levels[2]

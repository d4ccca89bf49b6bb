"""Listens to a broker for the metrics that can be tags."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...core.clock import Clock
from ...core.tags import Tag
from ..listing import MOST_ELEMENTS, Listing, Variable, one_line, tag_name
from ..mqtt.broker import BrokerDriver
from ..plugin import Context, LinkError, LinkInterrupted, Reading
from . import payload as codec
from .addresses import NAMESPACE, Source, parse_topic
from .nodes import Birth, Named
from .settings import SparkplugSettings

_LOOK_AGAIN_S = 0.2
_OWN_METRICS = ("bdSeq", "Node Control/", "Device Control/")


class _Catalogue:
    """Collects the metrics below `root` from births, and from data that names them."""

    qos = 0

    def __init__(self, root: Sequence[str], limit: int, allow_rebirth: bool) -> None:
        self._root = tuple(root)
        self._limit = limit
        self._allow_rebirth = allow_rebirth
        self.topics = ["/".join((NAMESPACE, *root[:1], *(("+", root[1]) if root[1:] else ()), "#"))]
        self.metrics: dict[tuple[Source, str], Named] = {}
        self.complete = True
        self.refused = False
        self.heard = {Source(*root[:2])} if root[1:] else set[Source]()
        self.born: set[Source] = set()
        self._asked: set[Source] = set()

    def receive(self, topic: str, data: bytes, *, retained: bool) -> None:
        source, kind = parse_topic(topic) or (None, "DEATH")
        if source is None or kind.endswith("DEATH") or (payload := codec.decode(data)) is None:
            return
        self.heard.add(source.edge_node)
        if kind == "NBIRTH":
            self.born.add(source)
        for named in Birth({}, {}).resolve(payload.metrics):
            key = (source, named.name)
            if (
                not named.name
                or named.name.startswith(_OWN_METRICS)
                or source[: len(self._root)] != self._root
            ):
                continue
            if key not in self.metrics and len(self.metrics) >= self._limit:
                self.complete = False
            elif key not in self.metrics or kind.endswith("BIRTH"):
                self.metrics[key] = named

    def refuse(self, topic: str) -> None:
        self.refused = True

    def interrupt(self) -> None:
        """What has been collected stays true."""

    def requests(self) -> list[tuple[str, bytes]]:
        unknown = self.heard - self.born - self._asked if self._allow_rebirth else set()
        self._asked |= unknown
        return [(source.topic("NCMD"), codec.rebirth_request(time.time())) for source in sorted(unknown)]

    def reading(self) -> Reading:
        return Reading([])


class _Browser(BrokerDriver[SparkplugSettings]):
    @classmethod
    def check_tag(cls, settings: SparkplugSettings, tag: Tag) -> None:
        """It has no tags."""


async def browse(
    settings: SparkplugSettings, folder: Path, root: Sequence[str], limit: int, wait_s: float
) -> Listing:
    """`root` may name a group, a node and a device. Sparkplug has no way to ask, so this listens `wait_s`."""
    browser = _Browser("browse", settings, [], Context(folder, Clock()))
    browser.receiver = catalogue = _Catalogue(root, limit, settings.allow_rebirth)
    deadline = time.monotonic() + wait_s
    while True:
        try:
            await browser.connect()
            await browser.read()
            while time.monotonic() < deadline and not catalogue.refused:
                await asyncio.sleep(_LOOK_AGAIN_S)
                await browser.read()
            break
        except LinkInterrupted:
            if time.monotonic() >= deadline:
                raise
        finally:
            await browser.close()
        await asyncio.sleep(_LOOK_AGAIN_S)
    if catalogue.refused:
        raise LinkError(f"the broker refused the subscription to {catalogue.topics[0]}; try a --root")
    return _listing(catalogue, settings.allow_rebirth)


def _listing(catalogue: _Catalogue, allow_rebirth: bool) -> Listing:
    variables: list[Variable] = []
    names: set[str] = set()
    skipped = 0
    for (source, _), named in sorted(catalogue.metrics.items(), key=lambda each: each[0][0]):
        unit = one_line(codec.property_of(named.metric, b"engunit", b"engineeringunits", b"unit", b"units"))
        words = one_line(codec.property_of(named.metric, b"documentation", b"description", b"tooltip"))
        found = [
            Variable(tag_name((*source[1:], name), names), f"{source}#{name}", kind, unit, words)
            for name, kind in _numbers(named)
        ]
        variables += found
        skipped += not found and named.datatype != codec.TEMPLATE
    notes = []
    remedy = "" if allow_rebirth else " Restart it meanwhile, or set allow_rebirth = true."
    if silent := sorted(map(str, catalogue.heard - catalogue.born)):
        notes.append(f"No birth came from {', '.join(silent[:20])}, so metrics may be missing.{remedy}")
    elif not catalogue.heard:
        notes.append("No edge node was heard. Raise --wait, or name one with --root group/node.")
    return Listing(variables, skipped, catalogue.complete, tuple(notes))


def _numbers(named: Named) -> Iterator[tuple[str, str]]:
    """The name and type of each number that a metric holds."""
    if named.datatype in codec.NUMBER_TYPES:
        yield named.name, codec.NUMBER_TYPES[named.datatype]
    elif named.datatype in codec.ARRAY_TYPES:
        count = len(codec.elements(named.metric.bytes_value, named.datatype))
        for index in range(count if count <= MOST_ELEMENTS else 0):
            yield f"{named.name}[{index}]", codec.ARRAY_TYPES[named.datatype]
    elif not named.datatype and isinstance(codec.held_value(named.metric), int | float):
        yield named.name, ""

"""The present value of each tag, from the births, data and deaths of edge nodes. No I/O."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.clock import Clock
from ...core.scans import Quality
from ..mqtt.marks import quality_of
from ..plugin import Reading
from . import payload as codec
from .addresses import Source, parse_address, parse_topic
from .nodes import Birth, EdgeNode, Named
from .settings import SparkplugSettings

_ELEMENT = re.compile(r"(.+)\[([0-9]{1,9})\]", re.DOTALL)
_NO_BIRTH = Birth({}, {})


@dataclass(frozen=True, slots=True)
class _Message:
    source: Source
    payload: Any
    is_birth: bool
    order: int
    """Its place in the node's sequence."""


class Inbox:
    """The tags of one broker. Nodes send only changes, so a value holds until its node dies or a message
    is missed. The connection calls `receive` for each message, and `reading` each period.
    """

    qos = 1
    """Deaths are published so."""

    def __init__(self, addresses: Sequence[str], settings: SparkplugSettings, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self._metrics: dict[Source, dict[str, list[tuple[int, int | None]]]] = {}
        """The tags that each metric feeds, each with its place in an array, if it names one."""
        of_node: dict[Source, list[int]] = {}
        for place, address in enumerate(addresses):
            source, name = parse_address(address)
            of_node.setdefault(source.edge_node, []).append(place)
            metrics = self._metrics.setdefault(source, {})
            metrics.setdefault(name, []).append((place, None))
            if element := _ELEMENT.fullmatch(name):
                metrics.setdefault(element[1], []).append((place, int(element[2])))
        self._places = {source: np.array(places) for source, places in of_node.items()}
        self._nodes = {source: EdgeNode() for source in of_node}
        # All of a node's devices, since they share one sequence.
        self.topics = {f"{source.topic('+')}/#": source for source in of_node}
        count = len(addresses)
        self._raw = np.full(count, np.nan)
        self._quality = np.full(count, Quality.STALE, dtype=np.uint8)
        self._order = np.full(count, -1, dtype=np.int64)
        self._stamps = np.zeros(count)
        self._received = np.full(count, -np.inf)
        self._remedy = "" if settings.allow_rebirth else "; restart the node, or set allow_rebirth = true"
        self._reasons = dict.fromkeys(range(count), f"no birth has come{self._remedy}")

    def receive(self, topic: str, data: bytes, *, retained: bool) -> None:
        source, kind = parse_topic(topic) or (None, "")
        node = source and self._nodes.get(source.edge_node)
        if not (source and node):
            return
        payload = codec.decode(data)
        if retained:
            # Against the standard, but some nodes do it. Its names are of use; its values may be old.
            if kind.endswith("BIRTH") and payload is not None and source.device not in node.births:
                node.births[source.device] = Birth.of(payload)
        elif kind == "NDEATH":
            self._node_died(source, node, payload)
        elif payload is None:
            self._unreadable(source, node, kind)
        else:
            order = self._count(node, payload, kind)
            self._take(_Message(source, payload, kind.endswith("BIRTH"), order), kind)

    def refuse(self, topic: str) -> None:
        self._mark(self._places[self.topics[topic]], Quality.BAD, "the broker refused the subscription")

    def interrupt(self) -> None:
        for node in self._nodes.values():
            node.interrupted = node.needs_birth = True

    def requests(self) -> list[tuple[str, bytes]]:
        if not self._settings.allow_rebirth:
            return []
        now = self._clock.steady()
        asked = [source for source, node in self._nodes.items() if node.ask_now(now)]
        return [(source.topic("NCMD"), codec.rebirth_request(self._clock.now())) for source in asked]

    def reading(self) -> Reading:
        quality, reasons = self._quality.copy(), dict(self._reasons)

        def stale(places: Any, reason: str) -> None:
            places = places[quality[places] < Quality.BAD]
            quality[places] = Quality.STALE
            reasons.update(dict.fromkeys(places.tolist(), reason))

        for source, node in self._nodes.items():
            places = self._places[source]
            if node.interrupted:
                stale(places, "its node has sent nothing since the connection to the broker broke")
            elif (missing := node.sequence.last_missing) >= 0:
                reason = f"a message of its node was missed, so it may have changed{self._remedy}"
                stale(places[self._order[places] < missing], reason)
        if max_age_s := self._settings.max_age_s:
            old = np.flatnonzero(self._received < self._clock.steady() - max_age_s)
            stale(old, f"no newer value has come for {max_age_s:g} s")
        dead = [str(source) for source, node in self._nodes.items() if "" in node.dead]
        news = f"the edge node {', '.join(dead[:10])} is offline" if dead else ""
        skew_s = max((node.skew_s for node in self._nodes.values()), key=abs) or None
        if len(dead) == len(self._nodes):
            return Reading(self._raw.copy(), quality, reasons, skew_s, trouble=news)
        return Reading(self._raw.copy(), quality, reasons, skew_s, warning=news)

    def _count(self, node: EdgeNode, payload: Any, kind: str) -> int:
        seq, now = payload.seq if payload.HasField("seq") else None, self._clock.steady()
        was_interrupted, node.interrupted = node.interrupted, False
        if kind == "NBIRTH":
            node.sequence.restart(seq)
            return node.sequence.newest
        if was_interrupted and node.sequence.follows(seq):
            node.needs_birth = "" not in node.births or node.sequence.last_missing >= 0
        elif was_interrupted:
            node.sequence.restart(seq)
            node.sequence.lose()
            node.doubt_births()
            node.dead.clear()
            return node.sequence.newest
        missing = node.sequence.last_missing
        order = node.sequence.place(seq, now)
        node.needs_birth |= node.sequence.last_missing > missing
        return order

    def _node_died(self, source: Source, node: EdgeNode, payload: Any) -> None:
        session = None if payload is None else codec.session_number(payload)
        # The broker may publish the will of an old connection after the birth of a new one.
        if session is None or node.session in (None, session):
            node.births, node.dead, node.needs_birth = {}, {""}, False
            self._mark(self._places[source], Quality.STALE, f"the edge node {source} is offline")

    def _unreadable(self, source: Source, node: EdgeNode, kind: str) -> None:
        node.needs_birth = True
        if kind == "NBIRTH":
            node.births = {}
        elif kind == "DBIRTH":
            node.births.pop(source.device, None)
        places = self._places[source.edge_node] if kind == "NBIRTH" else self._places_of(source)
        self._mark(places, Quality.STALE, "a message was not Sparkplug B, or was too long")

    def _take(self, message: _Message, kind: str) -> None:
        source, payload = message.source, message.payload
        node = self._nodes[source.edge_node]
        if kind == "NBIRTH":
            node.births, node.dead, node.session = {}, set(), codec.session_number(payload)
            node.skew_s = payload.timestamp / 1000 - self._clock.now() if payload.timestamp else 0.0
            node.answered(self._clock.steady())
            self._mark(self._places[source], Quality.STALE, "its node has not announced this device")
        if "" in node.dead:
            # Until its next birth, whatever still comes may be from before the death.
            node.needs_birth = True
        elif kind == "DDEATH":
            node.dead.add(source.device)
            self._mark(self._places_of(source), Quality.STALE, f"the device {source} is offline")
        elif source in self._metrics:
            if message.is_birth:
                node.births[source.device] = Birth.of(payload)
                node.dead.discard(source.device)
                self._mark(self._places_of(source), Quality.BAD, f"the birth of {source} has no such metric")
            if source.device in node.dead:
                node.needs_birth = True
            else:
                self._take_metrics(message, node)

    def _take_metrics(self, message: _Message, node: EdgeNode) -> None:
        birth = node.births.get(message.source.device, _NO_BIRTH)
        wanted = self._metrics[message.source]
        for named in birth.resolve(message.payload.metrics):
            node.needs_birth |= not named.name
            for place, raw in self._fed(wanted, named):
                self._store(place, raw, named, message)

    def _fed(self, wanted: dict[str, Any], named: Named) -> Iterator[tuple[int, float | None]]:
        """Each tag that a metric feeds, and its number. None if the metric carries only properties."""
        metric = named.metric
        if named.datatype == codec.TEMPLATE and (metric.is_null or _marked([metric])[0]):
            # What is said of an instance of a template holds for the members that it leaves out too.
            for name, tags in wanted.items():
                if name.startswith(f"{named.name}/"):
                    yield from ((place, math.nan if metric.is_null else None) for place, _ in tags)
        for place, index in wanted.get(named.name, ()):
            value = codec.held_value(metric)
            if index is not None:
                if named.datatype in codec.ARRAY_TYPES:
                    numbers = codec.elements(metric.bytes_value, named.datatype)
                    yield place, float(numbers[index]) if index < len(numbers) else math.nan
            elif value is None and not metric.is_null and named.datatype in codec.NUMBER_TYPES:
                yield place, None
            else:
                yield place, math.nan if metric.is_null else codec.number(value, named.datatype)

    def _store(self, place: int, raw: float | None, named: Named, message: _Message) -> None:
        node = self._nodes[message.source.edge_node]
        levels = (named.metric, *named.outer)
        if any(each.is_historical for each in levels):
            if message.is_birth and self._order[place] < 0:
                self._mark([place], Quality.STALE, "only a historical value has come")
            return
        sent = message.payload.timestamp / 1000
        stamp = next((each.timestamp / 1000 for each in levels if each.timestamp), sent)
        # An earlier sample of a backlog, unless the node's clock has been set back.
        if message.order < self._order[place] or 0 < stamp < self._stamps[place] <= sent:
            return
        quality, reason = _marked(levels)
        if raw is None:
            # Without a value, it can make the held one worse but not vouch for it.
            if quality <= self._quality[place] and not message.is_birth:
                return
            raw = float(self._raw[place])
        # A node that repeats an unchanged value may keep the stamp of its last change.
        is_repeat = (stamp, raw) == (self._stamps[place], self._raw[place])
        taken = sent if is_repeat and self._quality[place] < Quality.BAD else stamp
        age_s = self._clock.now() - taken + min(node.skew_s, 0) if taken else 0.0
        if not message.is_birth and age_s > self._settings.max_delay_s:
            quality, reason = Quality.STALE, f"its time stamp was {age_s:.0f} s old on arrival"
            # A birth brings the present value, and shows whether the node's clock has been set back.
            node.needs_birth = True
        elif quality < Quality.BAD and not math.isfinite(raw):
            quality, reason = Quality.BAD, _why_no_number(named)
        elif quality == Quality.GOOD and named.by_alias and node.births[message.source.device].doubted:
            quality, reason = Quality.UNCERTAIN, f"its alias may have changed in an outage{self._remedy}"
        self._mark([place], quality, reason)
        self._raw[place], self._order[place], self._stamps[place] = raw, message.order, stamp
        self._received[place] = self._clock.steady()

    def _places_of(self, source: Source) -> list[int]:
        return [place for tags in self._metrics.get(source, {}).values() for place, _ in tags]

    def _mark(self, places: Any, quality: Quality, reason: str) -> None:
        for place in map(int, places):
            self._raw[place], self._quality[place], self._reasons[place] = math.nan, quality, reason
            self._order[place], self._stamps[place] = -1, 0
            if not reason:
                del self._reasons[place]


def _marked(levels: Sequence[Any]) -> tuple[Quality, str]:
    """The worst Quality property of a metric and of the templates around it. Having none means good."""
    worst, reason = Quality.GOOD, ""
    for metric in levels:
        if (mark := codec.property_of(metric, b"quality")) is not None:
            quality = quality_of(mark)
            if (quality := Quality.UNCERTAIN if quality is None else quality) > worst:
                worst, reason = quality, f"its quality is marked as {str(mark)[:50]}"
    return worst, reason


def _why_no_number(named: Named) -> str:
    if named.metric.is_null:
        return "the value is null"
    if not named.datatype and isinstance(codec.held_value(named.metric), int):
        return "its type is not known until a birth comes"
    return "the value is not a number"

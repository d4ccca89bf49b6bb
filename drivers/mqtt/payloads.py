"""The newest value that MQTT messages gave for each tag, and its age. No I/O."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ...core.clock import Clock
from ...core.scans import Quality
from ..plugin import Reading
from .marks import number, quality_of, seconds
from .paths import MISSING, Document, Match, Path, as_text, parse_address, parse_json, parse_path, path_text
from .settings import MqttSettings

MOST_PAYLOAD_BYTES = 256 * 1024

_CLOCK_TOLERANCE_S = 5.0
_STAMP_JITTER_S = 0.01
_FURTHEST_BEHIND_UTC_S = 12 * 3600
_VALUE_NAMES = ("v", "val", "value")
_QUALITY_NAMES = ("q", "quality")
_ID_NAMES = ("id", "name", "tag")


class _Sample(NamedTuple):
    raw: float
    quality: Quality
    reason: str = ""
    age_s: float = math.nan
    """By its own time stamp."""


class Inbox:
    """The tags of one device. The connection calls `receive` for each message, and `reading` each period."""

    qos = 0

    def __init__(self, addresses: Sequence[str], settings: MqttSettings, clock: Clock) -> None:
        self.topics: dict[str, list[tuple[int, Path]]] = {}
        for place, address in enumerate(addresses):
            topic, path = parse_address(address)
            self.topics.setdefault(topic, []).append((place, path))
        self._settings = settings
        self._time_path = parse_path(settings.time_field) if settings.time_field else None
        self._quality_path = parse_path(settings.quality_field) if settings.quality_field else None
        self._zone = ZoneInfo(settings.time_zone) if settings.time_zone else None
        self._clock = clock
        self._arrived = self._arrived_steady = 0.0
        """When the message in hand came."""
        self._raw = np.full(len(addresses), np.nan)
        self._quality = np.full(len(addresses), Quality.STALE, dtype=np.uint8)
        self._expires = np.full(len(addresses), -np.inf)
        self._stamps = np.full(len(addresses), np.nan)
        self._interrupted = np.zeros(len(addresses), dtype=np.bool_)
        self._reasons = dict.fromkeys(range(len(addresses)), "no message has come")
        self._last_messages: dict[str, tuple[int, list[int]]] = {}
        """The hash of each topic's last payload, and the tags that it set."""
        self._skew_s: float | None = None
        self.hints: dict[int, str] = {}

    def receive(self, topic: str, payload: bytes, *, retained: bool) -> None:
        tags = self.topics.get(topic)
        if tags is None:
            return
        last_hash, last_places = self._last_messages.get(topic, (None, []))
        if retained and last_hash == hash(payload):
            # A reconnection brings the retained message again: it still holds, but is no younger.
            self._interrupted[last_places] = False
            return
        self._arrived, self._arrived_steady = self._clock.now(), self._clock.steady()
        text, document, fault = _parse(payload, as_json=any(path for _, path in tags))
        places = []
        for place, path in tags:
            if path and not fault:
                sample = self._newest(place, document, path)
            else:
                sample = _sample_of(text) if text and not path else _Sample(math.nan, Quality.BAD, fault)
            if sample and self._store(place, sample, retained):
                places.append(place)
        self._last_messages[topic] = hash(payload), places

    def refuse(self, topic: str) -> None:
        self._last_messages.pop(topic, None)
        for place, _ in self.topics[topic]:
            self._quality[place], self._expires[place], self._interrupted[place] = Quality.BAD, np.inf, False
            self._stamps[place], self._reasons[place] = np.nan, "the broker refused the subscription"

    def interrupt(self) -> None:
        """Messages may be missed while the broker is away, so no value outlives a connection."""
        self._interrupted[:] = True

    def requests(self) -> list[tuple[str, bytes]]:
        return []

    def reading(self) -> Reading:
        expired = self._expires < self._clock.steady()
        quality = np.where(expired | self._interrupted, np.uint8(Quality.STALE), self._quality)
        reasons = dict(self._reasons)
        for place in np.flatnonzero(quality != self._quality).tolist():
            since = f"for {self._settings.max_age_s:g} s" if expired[place] else "since the connection broke"
            reasons[place] = f"no newer value has come {since}"
        return Reading(self._raw.copy(), quality, reasons, self._skew_s)

    def _store(self, place: int, sample: _Sample, retained: bool) -> bool:
        raw, quality, reason, age_s = sample
        now, max_age_s = self._arrived_steady, self._settings.max_age_s
        spent_s = age_s if age_s > 0 else 0.0
        stamp = math.nan if math.isnan(age_s) else now - spent_s
        if not retained and not math.isnan(age_s):
            self._skew_s = -age_s
        # A gateway that has been cut off sends its backlog between its present values.
        is_earlier = spent_s > 0 and stamp < self._stamps[place] - _STAMP_JITTER_S
        if is_earlier and quality == Quality.GOOD and now <= self._expires[place]:
            return False
        if spent_s > max_age_s:
            quality = Quality.STALE
            reason = f"its time stamp was {age_s:.0f} s old on arrival; if it is not, set the sender's clock"
        elif retained and quality == Quality.GOOD and not age_s > -_CLOCK_TOLERANCE_S:
            quality, reason = Quality.UNCERTAIN, "a retained message of unknown age"
        self._raw[place], self._quality[place], self._interrupted[place] = raw, quality, False
        self._expires[place], self._stamps[place] = now + max_age_s - spent_s, stamp
        if reason:
            self._reasons[place] = reason
        else:
            self._reasons.pop(place, None)
        return True

    def _newest(self, place: int, document: Document, path: Path) -> _Sample | None:
        """None if the message says nothing of this tag: many devices send only what has changed."""
        newest = None
        for match in document.find(path):
            sample = self._judge(document, match, path)
            if sample and not (newest and sample.age_s > newest.age_s + 1e-4):
                newest = sample
            if place not in self.hints:
                self.hints[place] = _hint(match, path)
        if newest is None and self._expires[place] == -np.inf:
            self._reasons[place] = f"the message has no field {path_text(path)}"
        return newest

    def _judge(self, document: Document, match: Match, path: Path) -> _Sample | None:
        marked, remark = self._marked(document, match, path)
        if match.value is MISSING and marked == Quality.GOOD:
            return None
        raw, quality, reason, _ = _sample_of(match.value)
        if marked >= quality or match.value is MISSING:
            quality, reason = max(marked, quality), remark
        age_s, doubt = self._age_s(document, match)
        return _Sample(raw, quality, reason or doubt, age_s)

    def _marked(self, document: Document, match: Match, path: Path) -> tuple[Quality, str]:
        if self._quality_path is None:
            return _plainly_marked(match, path)
        mark = document.beside(match, self._quality_path)
        if mark is MISSING:
            return Quality.GOOD, f"the message has no quality field {self._settings.quality_field}"
        quality = quality_of(mark, self._settings.good_quality)
        if quality == Quality.GOOD:
            return Quality.GOOD, ""
        said = _said(mark)
        if quality is None:
            return Quality.UNCERTAIN, f"{said}, which is not understood; list the good marks in good_quality"
        if as_text(mark) == "0" and not self._settings.good_quality:
            said += "; if that means good, set good_quality = [0]"
        return quality, said

    def _age_s(self, document: Document, match: Match) -> tuple[float, str]:
        """NaN if the age is not known, and then why."""
        if self._time_path is None:
            return math.nan, ""
        moment, zone_known = seconds(document.beside(match, self._time_path), self._zone)
        age_s = self._arrived - moment
        if math.isnan(age_s):
            return age_s, f"the message has no readable time stamp in {self._settings.time_field}"
        if zone_known or age_s > _FURTHEST_BEHIND_UTC_S + self._settings.max_age_s:
            return age_s, ""
        return math.nan, "its time stamp names no zone, so its age is not known; set time_zone"


def _parse(payload: bytes, *, as_json: bool) -> tuple[str, Document, str]:
    """The text, the JSON in it, and why there is none."""
    if len(payload) > MOST_PAYLOAD_BYTES:
        return "", Document(None), f"the message is longer than {MOST_PAYLOAD_BYTES} bytes"
    text = payload.decode("utf-8-sig", "replace").rstrip("\0")
    if not text:
        return "", Document(None), "the message is empty"
    try:
        root = parse_json(text) if as_json else {}
    except (ValueError, RecursionError):
        return text, Document(None), "the message is not JSON"
    return text, Document(root), "the message is null" if root is None else ""


def _sample_of(value: object) -> _Sample:
    raw = number(value)
    if math.isfinite(raw):
        return _Sample(raw, Quality.GOOD)
    return _Sample(raw, Quality.BAD, "the value is not a number")


def _said(mark: object) -> str:
    shown = as_text(mark)[:50] if isinstance(mark, str | int | float) else "no word or number"
    return f"its quality is marked as {shown}"


def _plainly_marked(match: Match, path: Path) -> tuple[Quality, str]:
    """`{"value": 1, "quality": "bad"}` needs no setting. A number does, since `q` may also be a flow."""
    if path[-1].key.casefold() in _VALUE_NAMES and isinstance(match.parents[0], dict):
        for name, mark in match.parents[0].items():
            is_word = mark is False or (isinstance(mark, str) and mark[:1].isalpha())
            if is_word and name.casefold() in _QUALITY_NAMES and (quality := quality_of(mark)):
                return quality, _said(mark)
    return Quality.GOOD, ""


def _hint(match: Match, path: Path) -> str:
    if len(path) > 1 and path[-2].key.isdigit() and path[-2].wanted is None and len(match.parents) > 1:
        member, members = match.parents[:2]
        for name in _ID_NAMES if isinstance(member, dict) and isinstance(members, list) else ():
            if isinstance(member.get(name), str):
                better = f"{path_text(path[:-2])}[{name}={member[name][:100]}]{path[-1].text}"
                return f"Picked by position, which may change. To pick by {name}, write #{better}"
    return ""

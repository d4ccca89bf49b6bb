"""The newest value that MQTT messages gave for each tag, and its age. No I/O."""

import json
import math
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from ...core.clock import Clock
from ...core.scans import Quality
from ..plugin import Reading, TagError

MOST_PAYLOAD_BYTES = 256 * 1024

Path = tuple[str, ...]

_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_LONGEST_NUMBER = 100
_LONGEST_TOPIC = 1000
_MILLISECONDS_ABOVE = 1e11
_CLOCK_TOLERANCE_S = 5.0


def parse_address(text: str) -> tuple[str, Path]:
    """`topic`, or `topic#field.field` for JSON. No topic can hold #, which is a wildcard."""
    topic, mark, path = text.partition("#")
    fields = tuple(path.split(".")) if mark else ()
    if not topic or "+" in topic or not all(fields) or not topic.isprintable() or len(topic) > _LONGEST_TOPIC:
        remedy = "Write one topic without wildcards, such as plant/t1, or plant/tank#level.value for JSON."
        raise TagError("address", f"'{text[:100]}' is not a topic", remedy)
    return topic, fields


def _field(document: Any, path: Path) -> Any:
    """Raises LookupError if there is no such field."""
    for key in path:
        if isinstance(document, list) and key.isascii() and key.isdigit():
            document = document[int(key)]
        elif isinstance(document, dict):
            document = document[key]
        else:
            raise KeyError(key)
    return document


def _number(value: Any) -> float:
    if isinstance(value, str):
        text = value.strip().strip('"').casefold()
        is_number = len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text)
        return float(text) if is_number else _WORDS.get(text, math.nan)
    return float(value) if isinstance(value, bool | float) else math.nan


def _seconds(value: Any) -> float:
    """Seconds or milliseconds since 1970, or ISO 8601 with a time zone."""
    if not math.isnan(number := _number(value)):
        return number / 1000 if number > _MILLISECONDS_ABOVE else number
    try:
        moment = datetime.fromisoformat(value)
        return moment.timestamp() if moment.tzinfo else math.nan
    except (ValueError, TypeError):
        return math.nan


class Inbox:
    def __init__(
        self, addresses: Sequence[str], max_age_s: float, time_field: str | None, clock: Clock
    ) -> None:
        self.topics: dict[str, list[tuple[int, Path]]] = {}
        for place, address in enumerate(addresses):
            topic, path = parse_address(address)
            self.topics.setdefault(topic, []).append((place, path))
        self._max_age_s = max_age_s
        self._time_path = tuple(time_field.split(".")) if time_field else None
        self._clock = clock
        self._raw = np.full(len(addresses), np.nan)
        self._quality = np.full(len(addresses), Quality.STALE, dtype=np.uint8)
        self._expires = np.full(len(addresses), -np.inf)
        self._reasons = dict.fromkeys(range(len(addresses)), "no message has come")
        self._last_payloads: dict[str, int] = {}
        self._skew_s: float | None = None

    def receive(self, topic: str, payload: bytes, *, retained: bool) -> None:
        tags = self.topics.get(topic)
        # Each reconnection brings the retained message again, which must not make it young again.
        if tags is None or (retained and self._last_payloads.get(topic) == hash(payload)):
            return
        self._last_payloads[topic] = hash(payload)
        text, document, fault = self._parse(payload, any(path for _, path in tags))
        age_s = self._age_s(document)
        if not math.isnan(age_s) and not retained:
            self._skew_s = -age_s
        age_known = age_s > -_CLOCK_TOLERANCE_S
        expires = self._clock.steady() + self._max_age_s - (max(age_s, 0) if retained and age_known else 0)
        for place, path in tags:
            reason = fault if path or not text else ""
            try:
                value = math.nan if reason else _number(_field(document, path) if path else text)
            except LookupError:
                # Many devices send only the fields that have changed.
                if self._quality[place] == Quality.STALE:
                    self._reasons[place] = f"the message has no field {'.'.join(path)}"
                continue
            if not math.isfinite(value):
                quality, reason = Quality.BAD, reason or "the value is not a number"
            elif retained and not age_known:
                quality, reason = Quality.UNCERTAIN, "a retained message of unknown age"
            else:
                quality = Quality.GOOD
            self._raw[place], self._quality[place], self._expires[place] = value, quality, expires
            self._reasons[place] = reason

    def refuse(self, topic: str) -> None:
        for place, _ in self.topics[topic]:
            self._quality[place], self._expires[place] = Quality.BAD, np.inf
            self._reasons[place] = "the broker refused the subscription"

    def interrupt(self) -> None:
        """Messages may be missed while the broker is away, so no value outlives a connection."""
        self._expires[:] = -np.inf

    def reading(self) -> Reading:
        quality = np.where(self._expires < self._clock.steady(), np.uint8(Quality.STALE), self._quality)
        return Reading(self._raw.copy(), quality, self._reasons, self._skew_s)

    def _parse(self, payload: bytes, as_json: bool) -> tuple[str, Any, str]:
        if len(payload) > MOST_PAYLOAD_BYTES:
            return "", None, f"the message is longer than {MOST_PAYLOAD_BYTES} bytes"
        text = payload.decode("utf-8-sig", "replace").rstrip("\0")
        try:
            return (
                text,
                json.loads(text, parse_int=float) if as_json else None,
                "" if text else "the message is empty",
            )
        except (ValueError, RecursionError):
            return text, None, "the message is not JSON"

    def _age_s(self, document: Any) -> float:
        try:
            age_s = (
                self._clock.now() - _seconds(_field(document, self._time_path))
                if self._time_path
                else math.nan
            )
        except LookupError:
            return math.nan
        return age_s if math.isfinite(age_s) else math.nan

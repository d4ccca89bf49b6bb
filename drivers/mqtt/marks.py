"""What publishers write beside a value: its number, its quality mark and its time stamp."""

import math
import re
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import Any

from ...core.scans import Quality
from .paths import as_text

_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_LONGEST_TEXT = 100
_SECONDS_BELOW = 1e11
_DOT_NET_DATE = re.compile(r"/Date\((\d{1,15})(?:[-+]\d{4})?\)/")

# The first that matches decides, so that "Good_LocalOverride" and "not good" are not taken for good.
_QUALITY_WORDS = (
    (re.compile(r"^(?:uncertain|questionable|doubtful|suspect)"), Quality.UNCERTAIN),
    (re.compile(r"stale"), Quality.STALE),
    (re.compile(r"bad|invalid|fail|fault|error|offline|disconnected|^(?:not|nok$|false$)"), Quality.BAD),
    (re.compile(r"overrid|force|manual|substitut|simulat|edited|constant"), Quality.UNCERTAIN),
    (re.compile(r"^(?:good|ok$|okay$|valid$|true$|online$|normal$)"), Quality.GOOD),
)
# OPC Classic's codes, then those of Ignition and Sparkplug, then OPC UA's.
_QUALITY_CODES = (
    (range(1, 2), Quality.GOOD),
    (range(64), Quality.BAD),
    (range(64, 128), Quality.UNCERTAIN),
    (range(195, 196), Quality.UNCERTAIN),
    (range(192, 216), Quality.GOOD),
    (range(216, 220), Quality.UNCERTAIN),
    (range(500, 501), Quality.STALE),
    (range(256, 512), Quality.UNCERTAIN),
    (range(512, 1024), Quality.BAD),
    (range(2**30, 2**31), Quality.UNCERTAIN),
    (range(2**31, 2**32), Quality.BAD),
    (range(-(2**31), 0), Quality.BAD),
)


def number(value: Any) -> float:
    """NaN for what is not a number."""
    if isinstance(value, str):
        text = value.strip().strip('"').casefold()
        is_number = len(text) <= _LONGEST_TEXT and _NUMBER.fullmatch(text)
        return float(text) if is_number else _WORDS.get(text, math.nan)
    return float(value) if isinstance(value, int | float) else math.nan


def quality_of(mark: Any, good: tuple[Any, ...] = ()) -> Quality | None:
    """None for a mark that is not understood. If `good` lists any marks, no other is good."""
    if not isinstance(mark, str | int | float):
        return Quality.BAD if mark is None else None
    return _quality_of(as_text(mark)[:_LONGEST_TEXT], tuple(map(as_text, good)))


@lru_cache(maxsize=256)
def _quality_of(mark: str, good: tuple[str, ...]) -> Quality | None:
    text = mark.strip().casefold()
    if any(text == each.casefold() for each in good):
        return Quality.GOOD
    if re.fullmatch(r"-?[0-9]+|0x[0-9a-f]+", text):
        code = int(text, 16 if "x" in text else 10)
        quality = next((quality for codes, quality in _QUALITY_CODES if code in codes), None)
    else:
        quality = next((quality for words, quality in _QUALITY_WORDS if words.search(text)), None)
    return (quality or Quality.BAD) if good else quality


def seconds(stamp: Any, zone: tzinfo | None) -> tuple[float, bool]:
    """Seconds since 1970 or NaN, and whether the stamp's zone is known. If not, it is read as UTC."""
    if isinstance(stamp, str) and (match := _DOT_NET_DATE.fullmatch(stamp)):
        stamp = match[1]
    if not isinstance(stamp, bool) and math.isfinite(count := number(stamp)):
        # Milliseconds, microseconds or nanoseconds.
        while count > _SECONDS_BELOW:
            count /= 1000
        return count, True
    try:
        moment = datetime.fromisoformat(str(stamp).strip().replace(" UTC", "Z").replace("/", "-"))
        known = bool(moment.tzinfo or zone)
        return moment.replace(tzinfo=moment.tzinfo or zone or UTC).timestamp(), known
    except (ValueError, OverflowError):
        return math.nan, True

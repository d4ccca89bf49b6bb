"""From raw numbers to engineering values with a quality: sentinels, signal limits, then scaling."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..core.scans import Floats, Qualities, Quality
from ..core.tags import Tag
from .datatypes import from_bytes, size_of, type_name
from .encodings import ENCODINGS
from .plugin import Reading, TagError

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_SIGNAL = re.compile(rf"4[-–]20(?:ma)?(?::({_NUMBER})\.\.({_NUMBER}))?")
_HEX = re.compile(r"(?:0x|16#)([0-9a-f]{1,16})|([0-9a-f]{4}|[0-9a-f]{8}|[0-9a-f]{16})")
_LOOKS_LIKE_HEX = {"8000", "80000000", "8000000000000000"}

# NAMUR NE 43, in mA. The margin keeps 3.6 and 3.8 on their own sides after rounding to float32.
_FAILED_LOW, _USABLE_LOW, _USABLE_HIGH, _FAILED_HIGH = 3.6, 3.8, 20.5, 21.0
_MARGIN = 1e-5
_UNCERTAIN, _BAD = int(Quality.UNCERTAIN), int(Quality.BAD)


@lru_cache(maxsize=1024)
def sentinels(text: str, kind: str) -> frozenset[float]:
    """The raw values that a `sentinel` cell stands for."""
    found: set[float] = set()
    for word in filter(None, map(str.strip, text.casefold().split("|"))):
        if word in _LOOKS_LIKE_HEX:
            remedy = f"Write 0x{word} for the bit pattern, or {word}.0 for the number."
            raise TagError("sentinel", f"'{word}' could be hexadecimal or decimal", remedy)
        try:
            number = float(word.replace("−", "-").replace(",", "."))
        except ValueError:
            found |= _pattern(word, kind)
            continue
        found |= _spellings(number, kind)
    return frozenset(number for number in found if math.isfinite(number))


def _spellings(number: float, kind: str) -> set[float]:
    """Manuals give 65535 for a signed register and -1 for an unsigned one, and float32 holds no -999.9."""
    if kind in ("", "float16", "float32"):
        with np.errstate(over="ignore"):
            return {number, float(np.array(number).astype(kind or "float32"))}
    whole = 2.0 ** (8 * size_of(kind))
    if "int" in kind:
        return {number, number + whole if number < 0 else number - whole}
    if kind.startswith("signmag") and whole / 2 <= number < whole:
        return {-(number - whole / 2)}
    return {number}


def _pattern(word: str, kind: str) -> set[float]:
    match = _HEX.fullmatch(word)
    if not match:
        remedy = "Write numbers or bit patterns joined by |, such as -9999|0x8000."
        raise TagError("sentinel", f"'{word}' is not a number", remedy)
    digits = match[1] or match[2]
    bits = int(digits, 16)
    size = size_of(kind) if kind else (len(digits) + 1) // 2
    if bits >> (8 * size) or (kind.startswith("float") and len(digits) != 2 * size):
        remedy = f"Write a pattern of {2 * size} digits, or correct the type."
        raise TagError("sentinel", f"'{word}' is not as wide as {kind}", remedy)
    packed = bits.to_bytes(size)
    if kind.startswith("float") or kind in ENCODINGS:
        return {float(from_bytes(np.frombuffer(packed, np.uint8), kind)[0])}
    return {float(bits), float(int.from_bytes(packed, signed=True))}


@lru_cache(maxsize=1024)
def signal_span(text: str) -> tuple[float, float]:
    """The raw values at 4 mA and at 20 mA."""
    match = _SIGNAL.fullmatch("".join(text.casefold().split()))
    if match:
        low, high = (float(end.replace(",", ".")) for end in (match[1] or "4", match[2] or "20"))
        if low != high:
            return low, high
    remedy = "Write 4-20mA if the raw value is in mA, or add the raw values at both ends: 4-20mA:0..27648."
    raise TagError("signal", f"'{text}' is not a signal range", remedy)


def check_conditioning(tag: Tag) -> None:
    kind = type_name(tag.type)
    if tag.sentinel:
        sentinels(tag.sentinel, kind)
    if tag.signal:
        signal_span(tag.signal)
    if tag.scale == 0:
        raise TagError("scale", "a scale of 0 would make every reading the same", "Use 1 for no scaling.")


class Conditioner:
    """Turns a driver's raw readings into values and qualities with `apply`, and back with `to_raw`."""

    def __init__(self, tags: Sequence[Tag]) -> None:
        self._tags = tags
        self._scale = np.array([tag.scale for tag in tags], dtype=np.float64)
        self._offset = np.array([tag.offset for tag in tags], dtype=np.float64)
        self._scaled = bool((self._scale != 1).any() or self._offset.any())
        pairs = [
            (place, value)
            for place, tag in enumerate(tags)
            if tag.sentinel
            for value in sentinels(tag.sentinel, type_name(tag.type))
        ]
        self._sentinel_places = np.array([place for place, _ in pairs], dtype=np.intp)
        self._sentinel_values = np.array([value for _, value in pairs], dtype=np.float64)
        # The pattern 0x8000 is minus zero in sign-magnitude form, and must not take a true zero with it.
        self._needs_sign = np.signbit(self._sentinel_values)
        self._signals = np.array([place for place, tag in enumerate(tags) if tag.signal], dtype=np.intp)
        spans = np.array([signal_span(tag.signal) for tag in tags if tag.signal]).reshape(-1, 2)
        self._raw_at_4ma = spans[:, 0]
        self._ma_per_raw = 16 / (spans[:, 1] - spans[:, 0])

    def apply(self, reading: Reading) -> tuple[Floats, Qualities]:
        raw = np.asarray(reading.raw, dtype=np.float64)
        if reading.quality is None:
            quality = np.zeros(len(self._tags), dtype=np.uint8)
        else:
            quality = np.array(reading.quality, dtype=np.uint8)
        if raw.shape != self._scale.shape or quality.shape != raw.shape:
            raise ValueError(f"the driver gave {raw.size} samples for {len(self._tags)} tags")
        with np.errstate(all="ignore"):
            values = raw.copy() if reading.factors is None else raw * reading.factors
            if self._scaled:
                values = values * self._scale + self._offset
            failed = ~np.isfinite(values)
            if self._sentinel_places.size:
                found = raw[self._sentinel_places]
                matches = (found == self._sentinel_values) & (np.signbit(found) | ~self._needs_sign)
                failed[self._sentinel_places[matches]] = True
            if self._signals.size:
                ma = 4 + (raw[self._signals] - self._raw_at_4ma) * self._ma_per_raw
                failed[self._signals[(ma <= _FAILED_LOW + _MARGIN) | (ma >= _FAILED_HIGH - _MARGIN)]] = True
                doubtful = self._signals[(ma < _USABLE_LOW - _MARGIN) | (ma > _USABLE_HIGH + _MARGIN)]
                quality[doubtful] = np.maximum(quality[doubtful], _UNCERTAIN)
        if reading.quality is not None or failed.any():
            quality[failed & (quality < _BAD)] = _BAD
            values[quality >= _BAD] = np.nan
        return values, quality

    def reason(self, place: int, raw: float) -> str:
        """Why `apply` did not call this raw value good."""
        tag = self._tags[place]
        if not math.isfinite(raw * tag.scale + tag.offset):
            return "not a finite number"
        if raw in sentinels(tag.sentinel, type_name(tag.type)):
            return "a sentinel value"
        if tag.signal:
            low, high = signal_span(tag.signal)
            return f"{4 + 16 * (raw - low) / (high - low):.2f} mA is outside the measuring range"
        return ""

    def to_raw(self, place: int, value: float) -> float:
        tag = self._tags[place]
        return (value - tag.offset) / tag.scale

"""Makes any text, time or JSON storable in every database, so that no record can block those behind it."""

import hashlib
import json
import math
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from .schema import LAST_TIME

LONGEST_TEXT = 20_000
LONGEST_KEY = 255
_LARGEST_JSON = 1_000_000
_DEEPEST_JSON = 30
_CUT = "… (cut)"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def clean_text(text: object, longest: int = LONGEST_TEXT) -> str:
    whole = "" if text is None else str(text)
    if len(whole) > longest:
        whole = whole[: longest - len(_CUT)] + _CUT
    return _UNSTORABLE.sub("\ufffd", whole)


def clean_key(text: object) -> str:
    """Short enough for an index. Different keys stay different."""
    whole = str(text)
    if len(whole) <= LONGEST_KEY and not _UNSTORABLE.search(whole):
        return whole
    digest = hashlib.sha256(whole.encode("utf-8", "surrogatepass")).hexdigest()[:16]
    return f"{clean_text(whole[: LONGEST_KEY - 17])}#{digest}"


def clean_time(seconds: object, otherwise: float) -> float:
    return (
        float(seconds)
        if isinstance(seconds, numbers.Real) and 0 <= float(seconds) <= LAST_TIME
        else otherwise
    )


class JsonText(str):
    """JSON that is encoded already, and goes into a JSON column as it is."""

    __slots__ = ()


def encode_json(value: object) -> str:
    """The engines' encoder."""
    return str(value) if isinstance(value, JsonText) else json.dumps(value)


def decode_json(text: str | bytes) -> Any:
    """The engines' decoder. The first way is quicker, and the second takes more."""
    try:
        return from_json(text)
    except ValueError:
        return json.loads(text)


def clean_json_text(value: object) -> str:
    """`clean_json` as text. It is quick for plain data of a known, shallow shape."""
    with suppress(ValueError):
        text = to_json(value, inf_nan_mode="null", ensure_ascii=True).decode()
        if len(text) <= _LARGEST_JSON / 10 and "\\u0000" not in text:
            return text
    return json.dumps(clean_json(value))


def clean_json(value: object) -> Any:
    """Strict JSON of bounded size and depth. What is not finite becomes null."""
    room = _LARGEST_JSON

    def clean(part: object, depth: int) -> Any:
        nonlocal room
        room -= 8
        if isinstance(part, np.generic | np.ndarray):
            part = part.tolist()
        if part is None or isinstance(part, bool):
            return part
        if isinstance(part, float):
            return part if math.isfinite(part) else None
        if isinstance(part, int):
            return int(part) if part.bit_length() < 1000 else None
        if depth > _DEEPEST_JSON:
            return _CUT
        if isinstance(part, Mapping):
            return {clean(str(key), depth): clean(item, depth + 1) for key, item in part.items() if room > 0}
        if isinstance(part, list | tuple | set | frozenset):
            return [clean(item, depth + 1) for item in part if room > 0]
        text = clean_text(part)
        room -= len(text)
        return text

    return clean(value, 0)

"""Quality columns: how they are named, which values they speak for, and what their codes mean."""

import re
from collections.abc import Mapping, Sequence
from string import digits

from ...core.numerals import parse_switch
from ...core.scans import Quality
from .names import name_key, split_unit

_VALIDITY = r"(?:is)?valid|validity|isgood|gültig(?:keit)?"
_CERTAIN = (
    r"(?:data|opc)?(?:quality|qualit[aäàé]t?|qualite|qualidade|calidad|calitate|kwaliteit|jakość|качество)"
    rf"(?:code|detail|string|flag)?|qual|statuscode|dataintegrity|questionable|{_VALIDITY}"
)
# A pump's status and the Q of a meter are signals, so these names need the cells to agree.
_LIKELY = r"(?:data|opc)?status|sts|q"
_AFTER = re.compile(rf"(?P<of>.*?)(?:(?P<certain>{_CERTAIN})|{_LIKELY})\d*")
_BEFORE = re.compile(rf"(?:(?P<certain>{_CERTAIN})|{_LIKELY})(?P<of>.+)")
_PROPERTY = re.compile(r"(?:valuey?|pv)$")

_GOOD = re.compile(r"good(?!.*(?:nodata|no data)).*|ok|valid|gut")
_UNCERTAIN = re.compile(r"(?:uncertain|questionable|suspect).*")
_BAD = re.compile(r"(?:bad|invalid|error|stale|schlecht).*")
_DA_GOOD = range(192, 220)


def quality_of(cell: str, column: str, listed_good: Sequence[str] = ()) -> Quality | None:
    """None for a code that is not known."""
    code, key = _plain(cell), name_key(column)
    if not code:
        return Quality.GOOD
    if listed_good:
        return Quality.GOOD if code in map(_plain, listed_good) else Quality.BAD
    if (worded := _by_word(code)) is not None:
        return worded
    if (flag := {"1": True, "0": False}.get(code, parse_switch(code))) is not None:
        if key.endswith("questionable"):
            return Quality.UNCERTAIN if flag else Quality.GOOD
        if re.search(rf"{_VALIDITY}|good$", key):
            return Quality.GOOD if flag else Quality.BAD
    if "valid" in key:
        return Quality.BAD
    if not re.fullmatch(r"[0-9]{1,10}|0x[0-9a-f]{1,8}", code):
        return None
    number = int(code, 16 if "x" in code else 10)
    if number >= 2**30 or "statuscode" in key:  # OPC UA
        return {0: Quality.GOOD, 1: Quality.UNCERTAIN}.get(number >> 30, Quality.BAD)
    if number in _DA_GOOD:
        return Quality.GOOD
    if 64 <= number <= 91:
        return Quality.UNCERTAIN
    return Quality.BAD if number <= 32 and number % 4 == 0 else None


def is_quality_word(cell: str) -> bool:
    return _by_word(_plain(cell)) is not None


def long_form_qualities(columns: Mapping[int, tuple[str, Sequence[str]]]) -> tuple[int, ...]:
    """Of a long file's spare columns, each a name and its first filled cells, those that give a quality."""
    found = [
        place
        for place, (name, cells) in columns.items()
        if re.fullmatch(rf"{_CERTAIN}|good", name_key(name)) or _reads_good(cells) or _is_da_good(cells)
    ]
    likely = [place for place, (name, _) in columns.items() if re.fullmatch(_LIKELY, name_key(name))]
    return tuple(found or likely[:1])


def wide_form_qualities(columns: Mapping[int, tuple[str, Sequence[str]]]) -> dict[int, list[int]]:
    """Each quality column, with the value columns that it speaks for. These are none if nothing tells."""
    keys = {place: name_key(name) for place, (name, _) in columns.items()}
    places: dict[str, int] = {}
    for place, (name, _) in columns.items():
        tag, unit = split_unit(name)
        for key in (keys[place], name_key(name if _AFTER.fullmatch(name_key(unit)) else tag)):
            places.setdefault(key, place)
            places.setdefault(_PROPERTY.sub("", key), place)
    found: dict[int, list[int]] = {}
    bare = []
    for place, (name, cells) in columns.items():
        if keys[place] and keys.get(place + 1) == f"{keys[place]}quality":
            # A signal, whatever its name. Its quality is its own, even if T1_11 and T11_1 share a key.
            places[keys[place]] = place
            continue
        matches = [pattern.fullmatch(keys[place]) for pattern in (_AFTER, _BEFORE)]
        named = next((m for m in matches if m and (not m["of"] or m["of"] in places)), None)
        if named and _has_codes(cells, keys[place], certain=bool(named["certain"])):
            found[place] = [places[named["of"]]] if named["of"] else []
            bare += [place] * (not named["of"])
        elif _reads_good(cells):
            starts = (keys[place][:end] for end in range(len(keys[place]) - 1, 0, -1))
            found[place] = [places[start] for start in starts if places.get(start, place) != place][:1]
            bare += [place] * (not name)
    values = {place for place in columns if place not in found}
    # Columns that repeat one name each belong to their neighbour.
    side = -1 if bare and bare[0] - 1 in values else 1
    repeated = len(bare) > len({keys[place].rstrip(digits) for place in bare})
    beside = repeated and all(place + side in values for place in bare)
    return found | {place: [place + side] if beside else sorted(values) for place in bare}


def _plain(cell: str) -> str:
    """A spreadsheet may have given a code decimals, and some exports write "192 (Good)"."""
    code = re.sub(r"(?<=\d)[.,]0+$", "", cell.strip().lower())
    return re.sub(r"^\d+[ :(\[-]+([a-z].*?)[)\]]?$", r"\1", code)


def _by_word(code: str) -> Quality | None:
    kinds = ((_GOOD, Quality.GOOD), (_UNCERTAIN, Quality.UNCERTAIN), (_BAD, Quality.BAD))
    return next((quality for words, quality in kinds if words.fullmatch(code)), None)


def _reads_good(cells: Sequence[str]) -> bool:
    codes = set(map(_plain, set(cells)))
    return any(code.startswith("good") for code in codes) and not any(c[:1].isdigit() for c in codes)


def _is_da_good(cells: Sequence[str]) -> bool:
    return sum(_plain(cell) in ("192", "0xc0") for cell in cells) * 2 > len(cells)


def _has_codes(cells: Sequence[str], key: str, *, certain: bool) -> bool:
    codes = set(map(_plain, set(cells)))
    if not codes:
        return certain or "status" in key or "sts" in key
    if certain:  # but a steam quality of 0.95 is a signal
        return not any(re.fullmatch(r"-?\d*[.,]\d+(?:e.*)?", code) for code in codes)
    worded = set(map(_by_word, codes))
    has_numbers = any(code[:1].isdigit() for code in codes)
    return _is_da_good(cells) or None not in worded or (Quality.GOOD in worded and not has_numbers)

"""Quality columns: how they are named, which values they speak for, and what their codes mean."""

import re
from collections.abc import Mapping, Sequence
from string import digits

from ...core.numerals import parse_switch
from ...core.scans import Quality
from .header import VALUE_NAME, is_units
from .names import name_key, plain_key, split_unit

Columns = Mapping[int, tuple[str, Sequence[str]]]
"""The name and the first filled cells of each column, by its place."""

_VALIDITY = r"(?:is)?valid|validity|isgood|gültig(?:keit)?"
_CERTAIN = (
    r"(?:data|opc)?(?:quality|qualit[aäàé]t?|qualite|qualidade|calidad|calitate|kwaliteit|jakość|качество)"
    rf"(?:code|detail|string|flag)?|qual|statuscode|dataintegrity|questionable|substituted|(?:trend|status)flags|{_VALIDITY}"
)
# A pump's status and the Q of a meter are signals, so these names need the cells to agree.
_LIKELY = r"(?:data|opc)?status|sts|q|reliability|good"
_AFTER = re.compile(rf"(?P<of>.*?)(?:(?P<certain>{_CERTAIN})|{_LIKELY})\d*")
_BEFORE = re.compile(rf"(?:(?P<certain>{_CERTAIN})|{_LIKELY})(?P<of>.+)")
_PROPERTY = re.compile(r"(?:valuey?|pv)$")

_GOOD = re.compile(r"(?:ihopc)?good(?!.*(?:nodata|no data)).*|ok|valid|gut|reliable|no.?fault.?detected")
_UNCERTAIN = re.compile(r"(?:(?:ihopc)?uncertain|questionable|suspect|doubtful|good.*(?:overrid|forced)).*")
_BAD = re.compile(r"(?:(?:ihopc)?bad|invalid|error|stale|schlecht|unreliable).*")
_DA_GOOD = range(192, 216)
_DA_UNCERTAIN = (*range(64, 92), *range(216, 220))  # the last four mean a forced value
_UA_FORCED = 0x0096
_FLAG_LIST = re.compile(r"\{([a-z ,]*)\}(?: ?@ ?\w+)?")
_NIAGARA_FLAGS = {
    **dict.fromkeys(("ok", "alarm", "unackedalarm", "start", "outoforder"), Quality.GOOD),
    **dict.fromkeys(("overridden", "hidden", "modified", "interpolated"), Quality.UNCERTAIN),
    **dict.fromkeys(("fault", "down", "stale", "disabled", "null"), Quality.BAD),
}
# In alarm, fault, overridden and out of service.
_BACNET_FLAGS = (Quality.GOOD, Quality.BAD, Quality.UNCERTAIN, Quality.BAD)
_WONDERWARE_QUALITY = {"0": Quality.GOOD, "133": Quality.GOOD, "16": Quality.UNCERTAIN, "1": Quality.BAD}
_WONDERWARE_DETAIL = dict.fromkeys(("44", "150", "151", "252"), Quality.GOOD)
_MOST_CODES = 8


def quality_of(
    cell: str, column: str, listed_good: Sequence[str] = (), own_codes: Mapping[str, Quality] | None = None
) -> Quality | None:
    """None for a code that is not known."""
    code, key = _plain(cell), name_key(column)
    if not code:
        return Quality.GOOD
    if listed_good:
        return Quality.GOOD if code in map(_plain, listed_good) else Quality.BAD
    if own_codes and code in own_codes:
        return own_codes[code]
    if code == "normal":
        return Quality.GOOD
    for quality in (_by_word(code), _by_status_flags(code, key), _by_switch(code, key)):
        if quality is not None:
            return quality
    return _by_number(code, key)


def historian_codes(keys: Sequence[str]) -> dict[int, Mapping[str, Quality]]:
    """Wonderware's Quality is 0 when good, unlike OPC's. The columns beside it show that it is meant."""
    if {"qualitydetail", "opcquality", "vvalue"}.isdisjoint(keys):
        return {}
    codes = {"quality": _WONDERWARE_QUALITY, "qualitydetail": _WONDERWARE_DETAIL}
    return {place: codes[key] for place, key in enumerate(keys) if key in codes}


def is_quality_word(cell: str) -> bool:
    return _by_word(_plain(cell)) is not None


def long_form_qualities(columns: Columns) -> tuple[int, ...]:
    """Of a long file's spare columns, those that give a quality."""
    found = [
        place
        for place, (name, cells) in columns.items()
        if re.fullmatch(rf"{_CERTAIN}|good", name_key(name)) or _reads_good(cells) or _is_da_good(cells)
    ]
    likely = [place for place, (name, _) in columns.items() if re.fullmatch(_LIKELY, name_key(name))]
    found += [
        p for p in likely if p not in found and columns[p][1] and all(map(is_quality_word, columns[p][1]))
    ]
    return tuple(found or likely[:1])


def wide_form_qualities(columns: Columns, units: Sequence[str]) -> dict[int, list[int]]:
    """Each quality column, with the value columns that it speaks for. These are none if nothing tells."""
    keys = {place: name_key(name) for place, (name, _) in columns.items()}
    places = _places_by_key(columns)
    has_gps = any(re.search("satellites|hdop", key) for key in keys.values())
    one_value = (
        len(columns) <= 3 and sum(bool(VALUE_NAME.fullmatch(plain_key(n))) for n, _ in columns.values()) == 1
    )
    found: dict[int, list[int]] = {}
    bare = []
    for place, (name, cells) in columns.items():
        key = keys[place]
        if key and keys.get(place + 1) == f"{key}quality":
            # A signal, whatever its name. Its quality is its own, even if T1_11 and T11_1 share a key.
            places[key] = place
            continue
        matches = (pattern.fullmatch(key) for pattern in (_AFTER, _BEFORE))
        named = next((m for m in matches if m and (not m["of"] or m["of"] in places)), None)
        if named and _is_measured(name, cells, units[place], has_gps):
            continue
        if named and (
            _has_codes(cells, key, certain=bool(named["certain"])) or (one_value and _has_words(cells))
        ):
            found[place] = [places[named["of"]]] if named["of"] else []
            bare += [place] * (not named["of"])
        elif _reads_good(cells):
            starts = (key[:end] for end in range(len(key) - 1, 0, -1))
            found[place] = [places[start] for start in starts if places.get(start, place) != place][:1]
            bare += [place] * (not name or (one_value and not found[place]))
    return found | _spoken_for(bare, keys, {place for place in columns if place not in found})


def _places_by_key(columns: Columns) -> dict[str, int]:
    """Under each name by which a quality column may call a value column."""
    places: dict[str, int] = {}
    for place, (name, _) in columns.items():
        tag, unit = split_unit(name)
        for key in (name_key(name), name_key(name if _AFTER.fullmatch(name_key(unit)) else tag)):
            places.setdefault(key, place)
            places.setdefault(_PROPERTY.sub("", key), place)
    return places


def _spoken_for(bare: list[int], keys: Mapping[int, str], values: set[int]) -> dict[int, list[int]]:
    """A quality that names no tag is for its neighbour if its name is repeated, and else for all tags."""
    side = -1 if bare and bare[0] - 1 in values else 1
    repeated = len(bare) > len({keys[place].rstrip(digits) for place in bare})
    beside = repeated and all(place + side in values for place in bare)
    return {place: [place + side] if beside else sorted(values) for place in bare}


def _is_measured(name: str, cells: Sequence[str], unit: str, has_gps: bool) -> bool:
    """The quality of a GPS fix or of a radio link is a signal of its own."""
    codes = set(cells)
    if not codes or any(not code.isdecimal() or quality_of(code, name) is Quality.GOOD for code in codes):
        return False
    unit = unit or split_unit(name)[1]
    return has_gps or len(codes) > _MOST_CODES or (unit != "-" and is_units([unit]))


def _plain(cell: str) -> str:
    """A spreadsheet may have given a code decimals, and some exports write "192 (Good)"."""
    code = re.sub(r"(?<=\d)[.,]0+$", "", cell.strip().lower())
    return re.sub(r"^\d+[ :(\[-]+([a-z].*?)[)\]]?$", r"\1", code)


def _by_word(code: str) -> Quality | None:
    if listed := _FLAG_LIST.fullmatch(code):
        flags = listed[1].replace(",", " ").split()
        known = all(flag in _NIAGARA_FLAGS for flag in flags)
        return max((_NIAGARA_FLAGS[flag] for flag in flags), default=Quality.GOOD) if known else None
    kinds = ((_UNCERTAIN, Quality.UNCERTAIN), (_GOOD, Quality.GOOD), (_BAD, Quality.BAD))
    return next((quality for words, quality in kinds if words.fullmatch(code)), None)


def _by_status_flags(code: str, key: str) -> Quality | None:
    """BACnet's four, as in 0100 or {F,T,F,F}."""
    flags = re.sub(r"rue|alse|[\s,;{}()\[\]]", "", code)
    if "status" not in key or "code" in key or not re.fullmatch("[01]{4}|[tf]{4}", flags):
        return None
    raised = (quality for flag, quality in zip(flags, _BACNET_FLAGS, strict=True) if flag in "1t")
    return max(raised, default=Quality.GOOD)


def _by_switch(code: str, key: str) -> Quality | None:
    flag = {"1": True, "0": False}.get(code, parse_switch(code))
    if flag is not None and key.endswith(("questionable", "substituted")):
        return Quality.UNCERTAIN if flag else Quality.GOOD
    if flag is not None and re.search(rf"{_VALIDITY}|good$", key):
        return Quality.GOOD if flag else Quality.BAD
    return Quality.BAD if "valid" in key else None


def _by_number(code: str, key: str) -> Quality | None:
    if not re.fullmatch(r"[0-9]{1,10}|0x[0-9a-f]{1,8}", code):
        return None
    number = int(code, 16 if "x" in code else 10)
    if number >= 2**30 or "statuscode" in key:  # OPC UA
        severity = 1 if number >> 16 == _UA_FORCED else number >> 30
        return {0: Quality.GOOD, 1: Quality.UNCERTAIN}.get(severity, Quality.BAD)
    if number in _DA_GOOD:
        return Quality.GOOD
    if number in _DA_UNCERTAIN:
        return Quality.UNCERTAIN
    return Quality.BAD if number <= 32 and number % 4 == 0 else None


def _has_words(cells: Sequence[str]) -> bool:
    return bool(cells) and not any(cell[:1].isdigit() or parse_switch(cell) is not None for cell in cells)


def _reads_good(cells: Sequence[str]) -> bool:
    codes = set(map(_plain, set(cells)))
    marks = any(code.startswith("good") or (code.startswith("{") and is_quality_word(code)) for code in codes)
    return marks and not any(code[:1].isdigit() for code in codes)


def _is_da_good(cells: Sequence[str]) -> bool:
    return sum(_plain(cell) in ("192", "0xc0") for cell in cells) * 2 > len(cells)


def _has_codes(cells: Sequence[str], key: str, *, certain: bool) -> bool:
    codes = set(map(_plain, set(cells)))
    if not codes:
        return certain or "status" in key or "sts" in key
    if key.endswith("good"):  # but a count of good parts is a signal
        return all(parse_switch(code) is not None for code in codes)
    if certain:  # but a steam quality of 0.95 is a signal
        return not any(re.fullmatch(r"-?\d*[.,]\d+(?:e.*)?", code) for code in codes)
    worded = set(map(_by_word, codes))
    has_numbers = any(code[:1].isdigit() for code in codes)
    return _is_da_good(cells) or None not in worded or (Quality.GOOD in worded and not has_numbers)

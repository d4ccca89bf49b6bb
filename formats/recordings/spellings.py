"""Where the year, the hour and the rest stand in each spelling of a date or time.

A spelling is the text with every digit turned to 0, so one look-up serves thousands of rows.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

Span = tuple[int, int]

LONGEST = 64
ZEROED = bytes.maketrans(b"123456789", b"000000000")

# English, German, French, Spanish, Italian, Portuguese, Dutch and Romanian, by their first letters.
_MONTHS = (
    "jan ene gen ian",
    "feb fev",
    "mar mrz mrt maa mae",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu iun",
    "jul juil lug iul",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov noi",
    "dec dez dic",
)
# Hours east of UTC. Names with several meanings, such as CST, BST and IST, need --timezone.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "jst": 9, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_DATES = (
    r"(?P<year>0000)(?P<mark>[-/. _]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)\.?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<year>0000|00)(?!0)\.?",
    rf"{_DAY}[-/ ]?(?:de )?{_NAME}[-/ ,]*(?:de )?(?P<year>0000|00)(?!0)",
    rf"{_NAME}[-/ ]+{_DAY}[-/ ,]+(?P<year>0000|00)(?!0)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
)
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_HALF = r" *(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
_ZONE = (
    r" *\(?(?P<zone>[a-z]{1,5})?\)? *(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?: ?[\[(][^\])]*[\])]| [a-z]{3,5})?"
)
_CLOCK = rf"(?P<hour>00?)(?P<colon>[:.-])(?P<minute>00?)(?:(?P=colon)(?P<sec>00?){_FRACTION})?{_HALF}"
_PACKED = rf"(?P<hour>00)(?P<minute>00)(?:(?P<sec>00){_FRACTION})?"
_PATTERNS = [
    re.compile(rf""" *(?:'|="|\[|l?dt#|dtl#)?{pattern}["\]]? *""")
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:(?:[t_:-]|,? +(?:at |- )?){_CLOCK}{_ZONE})?" for date in _DATES),
        *(rf"{_CLOCK},? +{date}" for date in _DATES),
        rf"{_WEEKDAY}{_NAME} +{_DAY} +{_CLOCK}{_ZONE} +(?P<year>0000)",
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t_ -]{_PACKED}{_ZONE}",
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t_ -]{_CLOCK}{_ZONE}",
        rf"(?P<hour>0{{1,5}}):(?P<minute>00)(?::(?P<sec>00){_FRACTION})?{_HALF}",
    )
]
# As Windows writes times in Chinese, Japanese, Korean, Greek and Bulgarian.
_SIGNS = str.maketrans("年月日時时分秒−", "-- ::: -")
_HALVES = {"上午|午前|오전|π\\.?μ\\.?": "am", "下午|午後|오후|μ\\.?μ\\.?": "pm", " [гч]\\.": ""}
_NUMBERS = ("year", "month", "day", "first", "second", "hour", "minute", "sec", "fraction")


@dataclass(frozen=True, slots=True)
class Spelling:
    spans: dict[str, Span]
    """`first` and `second` stand for a day and a month in either order."""
    month: int = 0
    """The month, where it is named."""
    mark: str = ""
    half: str = ""
    """Is "a" or "p" on a 12-hour clock."""
    zone_s: int | None = None
    sign: int = 0
    unknown_zone: str = ""

    @property
    def has_date(self) -> bool:
        return "year" in self.spans

    @property
    def has_clock(self) -> bool:
        return "hour" in self.spans


def as_ascii(text: str) -> bytes:
    if not text.isascii():
        text = text.translate(_SIGNS)
        for words, half in _HALVES.items():
            text, found = re.subn(words, " ", text)
            text += f" {half}" * bool(found)
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return text.encode("ascii", "replace").strip()[:LONGEST]


def spelling_of(text: str) -> Spelling | None:
    return find_spelling(as_ascii(text).translate(ZEROED))


@lru_cache(maxsize=4096)
def find_spelling(zeroed: bytes) -> Spelling | None:
    text = zeroed.decode("ascii", "replace").lower()
    if len(text) >= LONGEST or text.count("0") < 3:
        return None
    for pattern in _PATTERNS:
        if not (match := pattern.fullmatch(text)):
            continue
        found = {key: value for key, value in match.groupdict().items() if value}
        month = _month(found["name"]) if "name" in found else 0
        if "name" in found and not month:
            continue
        spans = {key: match.span(key) for key in (*_NUMBERS, "zone_hour", "zone_minute") if key in found}
        zone, sign = found.get("zone", ""), {"+": 1, "-": -1}.get(found.get("sign", ""), 0)
        zone_s = 0 if sign else _ZONES[zone] * 3600 if zone in _ZONES else None
        unknown = zone.upper() if zone_s is None else ""
        return Spelling(spans, month, found.get("mark", ""), found.get("half", ""), zone_s, sign, unknown)
    return None


def _month(name: str) -> int:
    return next((n for n, starts in enumerate(_MONTHS, 1) if name.startswith(tuple(starts.split()))), 0)

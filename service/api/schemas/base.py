"""The pieces that every request and response is built from."""

import math
import re
from datetime import UTC, datetime
from typing import Annotated, Generic, TypeVar

from fastapi import Query
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer, WithJsonSchema

from ....core.clock import earliest_written_as, iso, latest_written_as

_Item = TypeVar("_Item")
_DATE_TIME = WithJsonSchema({"type": "string", "format": "date-time"})
_LATEST = datetime(9000, 1, 1, tzinfo=UTC).timestamp()
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
# An unescaped + in a query arrives as a space.
_LOST_PLUS = re.compile(r"(?<=\d)([T ][\d:.]+) (\d\d(:?\d\d)?)$")
# Shorter numbers would be dates, and longer ones are milliseconds.
_UNIX_TIME = re.compile(r"(\d{9,10}(?:\.\d+)?)|(\d{12,13})")


def parse_time(given: object) -> float:
    try:
        if not isinstance(given, str):
            raise ValueError
        text = given.strip().upper()[:64]
        if unix := _UNIX_TIME.fullmatch(text):
            return float(unix[1]) if unix[1] else float(unix[2]) / 1000
        moment = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+\2", text))
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise ValueError("write the time in ISO 8601, such as 2026-03-01T14:30:00Z") from None
    return min(max(seconds, 0.0), _LATEST)


def storable(text: str) -> str:
    if _UNSTORABLE.search(text):
        raise ValueError("text may not hold a NUL character or half a surrogate pair")
    return text


def finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


Time = Annotated[float, PlainSerializer(iso, return_type=str), _DATE_TIME]
"""In a response: give seconds since 1970, and ISO 8601 in UTC goes out."""
Moment = Annotated[float, BeforeValidator(parse_time), _DATE_TIME]
"""In a request: ISO 8601 comes in (UTC if it names no zone), and the route gets seconds since 1970."""
Number = Annotated[float | None, AfterValidator(finite)]
"""In a response: null in place of NaN."""
Text = Annotated[str, AfterValidator(storable)]
"""In a request: text that every database can store."""

# Answers give times to the millisecond. Sent back as either end, such a time must include its item.
_From = Annotated[Moment, AfterValidator(earliest_written_as)]
_To = Annotated[Moment, AfterValidator(latest_written_as)]
Start = Annotated[_From | None, Query(description="From this time on.")]
End = Annotated[_To | None, Query(description="Up to this time.")]
Limit = Annotated[
    int,
    Query(ge=1, description="The most items in one page. A page never has more than 1,000."),
    AfterValidator(lambda limit: min(limit, 1000)),
]
Cursor = Annotated[Text | None, Query(max_length=200, description="The `next` of the page before.")]
Filter = Annotated[Text | None, Query(max_length=500)]


class Model(BaseModel):
    """A response. `model_validate` also reads a dataclass."""

    model_config = ConfigDict(
        from_attributes=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class Body(BaseModel):
    """A request. Unknown keys are refused, since a misspelt one would silently do nothing."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Items(Model, Generic[_Item]):
    items: list[_Item]


class Page(Items[_Item], Generic[_Item]):
    next: str | None = None
    """Pass it as `cursor` for the following page. Null on the last."""


class CountedPage(Page[_Item], Generic[_Item]):
    total: int
    """How many items match, on all pages together."""

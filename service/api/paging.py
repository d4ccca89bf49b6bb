"""Pages of lists that are held in memory, and the time ranges of searches."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ...db.reader import Page
from .errors import invalid

_Item = TypeVar("_Item")


def position(cursor: str | None) -> int:
    if not cursor:
        return 0
    if not (cursor.isascii() and cursor.isdecimal() and len(cursor) < 10):
        raise invalid("query", "cursor", "this is not a cursor", "Pass the `next` of the page before.")
    return int(cursor)


def following(first: int, limit: int, total: int) -> str | None:
    return str(first + limit) if first + limit < total else None


def check_order(start: float | None, end: float | None) -> None:
    if start is not None and end is not None and start > end:
        raise invalid("query", "start", "the start is after the end", "Swap them, or give an earlier start.")


def span(start: float | None, end: float | None, now: float, usual_s: float = 3600.0) -> tuple[float, float]:
    """By default `usual_s` up to `end`, or up to now."""
    check_order(start, end)
    if end is None:
        end = max(now, start or 0.0)
    return max(end - usual_s, 0.0) if start is None else start, end


def pages(query: Callable[..., Page[_Item]], *times: float | None, **filters: Any) -> Iterator[list[_Item]]:
    """All that one of the reader's searches finds, a page at a time."""
    cursor = None
    while True:
        page = query(*times, limit=1000, cursor=cursor, **filters)
        yield page.items
        if (cursor := page.next) is None:
            return

"""Sets of time, as sorted lists of spans that do not touch."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence

Span = tuple[float, float]


def joined(spans: Iterable[Span]) -> list[Span]:
    found: list[Span] = []
    for start, end in sorted(span for span in spans if span[1] > span[0]):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        else:
            found.append((start, end))
    return found


def within(spans: Sequence[Span], start: float, end: float) -> list[Span]:
    found = []
    for place in range(bisect_right(spans, start, key=lambda span: span[1]), len(spans)):
        if spans[place][0] >= end or start >= end:
            break
        found.append((max(spans[place][0], start), min(spans[place][1], end)))
    return found


def common(spans: Sequence[Span], others: Sequence[Span]) -> list[Span]:
    few, many = sorted((spans, others), key=len)
    return [span for start, end in few for span in within(many, start, end)]


def without(spans: Sequence[Span], holes: Iterable[Span]) -> list[Span]:
    edges = [-float("inf"), *(edge for hole in joined(holes) for edge in hole), float("inf")]
    return common(spans, list(zip(edges[::2], edges[1::2], strict=True)))


def length(spans: Iterable[Span]) -> float:
    return sum(end - start for start, end in spans)


def start_of_last(spans: Sequence[Span], seconds: float) -> float:
    """When the last so many seconds of these spans began, or 0 if there are fewer."""
    for start, end in reversed(spans):
        if end - start >= seconds:
            return end - seconds
        seconds -= end - start
    return 0.0

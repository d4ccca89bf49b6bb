"""The failure history of a plant's components, read from the database."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...dependability.elements import Rates
from ...dependability.estimates import CONFIDENCE, Estimate, Tally, estimate, is_enough, rates_of
from ...dependability.history import EVENT_KINDS, Log, tally
from ...dependability.spans import start_of_last
from .components import Components

if TYPE_CHECKING:
    from ...db.reader import Page, Reader

MOST_RECORDS = 100_000
"""Of each kind. With more, the history starts at the oldest that was read."""
_PAGE = 5000
_DAY_S = 86_400


@dataclass(frozen=True, slots=True)
class FailureHistory:
    start: float
    end: float
    tallies: list[Tally]
    """Longest down first."""

    def rates(self) -> dict[str, Rates]:
        return {one.component: rates_of(one) for one in self.tallies if is_enough(one)}

    def estimates(self, confidence: float = CONFIDENCE, some: slice = slice(None)) -> list[Estimate]:
        return [estimate(one, confidence) for one in self.tallies[some]]


def read_history(
    reader: Reader, components: Components, now: float, start: float | None = None, end: float | None = None
) -> FailureHistory:
    end = now if end is None else min(end, now)
    coverage = reader.coverage()
    verdicts = reader.verdict_outlines(end, MOST_RECORDS)[::-1]
    events = _oldest_first(reader.events, end=end, kinds=EVENT_KINDS)
    # Time whose failures are no longer all on record must not count as time without failures.
    kept = components.plant.settings.history
    limits = [start or 0.0, start_of_last(coverage, min(kept.event_days, kept.result_days) * _DAY_S)]
    limits.append(coverage[0][0] if coverage else end)
    limits += [verdicts[0].since] if len(verdicts) >= MOST_RECORDS else []
    limits += [events[0].time] if len(events) >= MOST_RECORDS else []
    log = Log(
        min(max(limits), end),
        end,
        coverage,
        [components.qualified(verdict) for verdict in verdicts],
        _oldest_first(reader.closures),
        events,
        components.prefixes,
    )
    tallies = sorted(
        tally(log, components.watches), key=lambda one: (-one.down_h, -one.failures, one.component)
    )
    return FailureHistory(log.start, end, tallies)


def _oldest_first(query: Callable[..., Page[Any]], **filters: Any) -> list[Any]:
    found, cursor = [], None
    while len(found) < MOST_RECORDS:
        page = query(limit=_PAGE, cursor=cursor, **filters)
        found += page.items
        if (cursor := page.next) is None:
            break
    return found[::-1]

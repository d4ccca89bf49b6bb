"""Stored verdicts, joined into episodes: each trouble from its first verdict to its end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ...core.verdicts import State, Verdict
from .deps import Reader
from .outcomes import CLOSABLE
from .schemas.base import Model, Page, Time
from .schemas.diagnosis import Closure, Finding

TROUBLES = (State.FAULT, State.UNKNOWN, State.NO_DATA)
_MOST_VERDICTS_EACH_WAY = 5000
_MOST_SEARCHES_FOR_A_PAGE = 20
_MOST_CLOSABLE = 500

Ending = Literal["normal", "other_fault", "data_back", "not_followed"]
ENDINGS: dict[Ending | None, str] = {
    None: "Still going on",
    "normal": "Back to normal",
    "other_fault": "Another part was named instead",
    "data_back": "The data came back",
    "not_followed": "Not followed further",
}


class Episode(Model):
    id: str
    """Of the verdict that tells most. The state, findings and explanation are that one's."""
    unit: str
    state: State
    faults: list[str]
    components: list[str]
    """Every part that was named meanwhile."""
    findings: list[Finding]
    priority: str
    explanation: str
    onset: Time | None
    start: Time
    """When it was first announced."""
    end: Time | None
    duration_s: float
    """So far, while it has no end."""
    ended: Ending | None
    ending: str
    """`ended` in words."""
    closure: Closure | None


@dataclass(frozen=True, slots=True)
class EpisodeSearch:
    start: float | None = None
    end: float | None = None
    unit: str | None = None
    states: Sequence[State] = TROUBLES
    text: str | None = None


@dataclass(slots=True)
class _Span:
    verdicts: list[Verdict] = field(default_factory=list)
    end: float | None = None
    ended: Ending | None = None
    named: set[str] = field(default_factory=set)
    """The parts and faults of its latest fault verdict."""

    def ending_at(self, verdict: Verdict) -> Ending | None:
        """As for an alarm, not knowing never ends a fault."""
        if self.verdicts[0].state == State.NO_DATA:
            return None if verdict.state == State.NO_DATA else "data_back"
        if verdict.state == State.FAULT and self.named and self.named.isdisjoint(_named(verdict)):
            return "other_fault"
        return "normal" if verdict.state == State.NORMAL else None


def _named(verdict: Verdict) -> set[str]:
    return {*verdict.components, *verdict.faults}


def _spans(run: Sequence[Verdict]) -> Iterator[_Span]:
    span = None
    for verdict in run:
        if span and (ended := span.ending_at(verdict)):
            span.end, span.ended = verdict.since, ended
            yield span
            span = None
        if span is None and verdict.state in TROUBLES:
            span = _Span()
        if span:
            span.verdicts.append(verdict)
            span.named = _named(verdict) if verdict.state == State.FAULT else span.named
    if span:
        yield span


class Episodes:
    """For one request."""

    def __init__(self, reader: Reader, plant: str | None, now: float) -> None:
        self._reader = reader
        self._plant = plant
        self._now = now
        self._span_of: dict[str, _Span] = {}
        self._given: set[str] = set()

    def page(self, search: EpisodeSearch, limit: int, cursor: str | None = None) -> Page[Episode]:
        """The most recently changed first. Those that began before `start` and lasted into it come last."""
        spans: list[_Span] = []
        for _ in range(_MOST_SEARCHES_FOR_A_PAGE):
            found, cursor = self._matches(search, (search.start, search.end), limit - len(spans), cursor)
            spans += (span for verdict in found if (span := self._first_met(verdict, search)))
            if cursor is None or len(spans) >= limit:
                break
        if cursor is None:
            spans += self._carried_over(search)
        return Page(items=[self._episode(span) for span in spans], next=cursor)

    def _matches(
        self, search: EpisodeSearch, times: tuple[float | None, float | None], limit: int, cursor: str | None
    ) -> tuple[list[Verdict], str | None]:
        states = [state for state in search.states if state in TROUBLES]
        page = self._reader.verdicts(
            *times,
            unit=search.unit,
            states=states,
            search=search.text,
            limit=limit,
            cursor=cursor,
            plant=self._plant,
        )
        return page.items, page.next

    def _span(self, verdict: Verdict) -> _Span | None:
        if verdict.id not in self._span_of:
            for span in _spans(
                self._reader.verdict_run(verdict.id, _MOST_VERDICTS_EACH_WAY, plant=self._plant)
            ):
                self._span_of |= {one.id: span for one in span.verdicts}
        return self._span_of.get(verdict.id)

    def _newest_match(self, span: _Span, search: EpisodeSearch) -> str | None:
        first, last = span.verdicts[0], span.verdicts[-1]
        times = max(first.since, search.start or 0.0), min(last.since, search.end or last.since)
        own = EpisodeSearch(unit=first.unit, states=search.states, text=search.text)
        found, _ = self._matches(own, times, 3, None)
        return next((one.id for one in found if self._span_of.get(one.id) is span), None)

    def _first_met(self, verdict: Verdict, search: EpisodeSearch) -> _Span | None:
        """An episode is listed once, at the newest of its verdicts that the search finds."""
        span = self._span(verdict)
        if span is None or span.verdicts[0].id in self._given:
            return None
        self._given.add(span.verdicts[0].id)
        is_newest = span.verdicts[-1].id == verdict.id or self._newest_match(span, search) == verdict.id
        return span if is_newest else None

    def _carried_over(self, search: EpisodeSearch) -> Iterator[_Span]:
        if search.start is None:
            return
        for verdict in self._reader.verdicts_at(search.start, plant=self._plant):
            wanted = verdict.state != State.NORMAL and search.unit in (None, verdict.unit)
            span = self._span(verdict) if wanted else None
            if span is None or self._newest_match(span, search):
                continue
            self._close_if_gone(span)
            at_any_time = EpisodeSearch(end=search.end, states=search.states, text=search.text)
            if (span.end is None or span.end > search.start) and self._newest_match(span, at_any_time):
                yield span

    def _close_if_gone(self, span: _Span) -> None:
        """Its unit may have left the plant."""
        last = span.verdicts[-1].id
        if span.end is None and (end := self._reader.verdict_ends([last], plant=self._plant).get(last)):
            span.end, span.ended = end, "not_followed"

    def _episode(self, span: _Span) -> Episode:
        self._close_if_gone(span)
        first = span.verdicts[0]
        closable = [one for one in reversed(span.verdicts) if one.state in CLOSABLE][:_MOST_CLOSABLE]
        outline = max(closable, key=_tells, default=first)
        telling = self._reader.verdict(outline.id, plant=self._plant) or outline
        ids = [one.id for one in closable]
        closures = self._reader.closures(verdict_ids=ids, limit=1, plant=self._plant).items if ids else []
        return Episode(
            id=telling.id,
            unit=telling.unit,
            state=telling.state,
            faults=list(telling.faults),
            components=list(dict.fromkeys(name for one in span.verdicts for name in one.components)),
            findings=[Finding.model_validate(one) for one in telling.findings],
            priority=telling.priority,
            explanation=telling.explanation,
            onset=first.onset,
            start=first.since,
            end=span.end,
            duration_s=round(max(0.0, (span.end or self._now) - first.since), 3),
            ended=span.ended,
            ending=ENDINGS[span.ended],
            closure=Closure.model_validate(closures[0]) if closures else None,
        )


def _tells(verdict: Verdict) -> tuple[bool, int]:
    return verdict.state == State.FAULT, len(verdict.components)

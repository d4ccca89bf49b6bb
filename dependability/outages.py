"""When each component was out, from a unit's verdicts and what operators said of them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from ..core.records import Closure
from ..core.verdicts import State, Verdict
from .spans import Span

_Held = tuple[Verdict, float]
"""A verdict, and when it ended."""


@dataclass(frozen=True, slots=True)
class Outage:
    start: float
    end: float
    repaired: float | None
    """When it was first known to work again, if it has been."""


@dataclass
class UnitRecord:
    normal: list[Span] = field(default_factory=list)
    """Only then are its components known to work: one fault can hide another."""
    blind: list[Span] = field(default_factory=list)
    outages: dict[str, list[Outage]] = field(default_factory=lambda: defaultdict(list))
    unclear: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    suspected: Counter[str] = field(default_factory=Counter)
    wrong: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True, slots=True)
class _Finding:
    """One diagnosis, however often it was announced before the unit was normal again."""

    held: list[_Held]
    start: float
    closure: Closure | None
    beside: frozenset[str] = frozenset()
    """The components of the other failures in the verdict that was closed."""

    @property
    def named(self) -> tuple[str, ...]:
        return self.held[0][0].components

    @property
    def span(self) -> Span:
        return self.start, self.held[-1][1]


def read_unit(
    verdicts: Sequence[Verdict],
    closures: Mapping[str, Closure],
    window: Span,
    named_in: Callable[[str], Collection[str]],
) -> UnitRecord:
    """`verdicts` are one unit's, oldest first. `named_in` gives the components that a text names."""
    start, end = window
    record = UnitRecord()
    held = list(zip(verdicts, [*(verdict.since for verdict in verdicts[1:]), end], strict=False))
    record.normal = [(v.since, until) for v, until in held if v.state is State.NORMAL]
    record.blind = [(v.since, until) for v, until in held if v.state is State.NO_DATA]
    last_normal = 0.0
    for is_normal, group in groupby(held, lambda one: one[0].state is State.NORMAL):
        stretch = list(group)
        if is_normal:
            last_normal = stretch[-1][0].since
        else:
            recovered = None if stretch[-1] is held[-1] else stretch[-1][1]
            findings = list(_findings(stretch, closures, last_normal))
            wrong, suspected = _blame(record, findings, recovered, named_in)
            if any(finding.span[1] > start for finding in findings):
                record.wrong.update(wrong)
                record.suspected.update(suspected)
    return record


def each_failure(verdict: Verdict) -> list[Verdict]:
    """A verdict for each independent failure in it. Several components in one of those are alternatives."""
    named = [one for one in verdict.findings if one.name]
    if len(named) < 2:
        return [verdict]
    return [
        replace(verdict, faults=one.faults, components=one.components, onset=one.onset, findings=(one,))
        for one in named
    ]


def components_in(text: str, components: Collection[str], prefix: str = "") -> set[str]:
    """Those that an operator's text names. The unit's own may be written without its prefix."""
    text = text.casefold()
    return {
        name
        for name in components
        for word in {name.casefold(), name.removeprefix(prefix).casefold()}
        if word and word in text and re.search(rf"(?<![\w.]){re.escape(word)}(?!\w)", text)
    }


def _findings(stretch: list[_Held], closures: Mapping[str, Closure], earliest: float) -> Iterator[_Finding]:
    announced: dict[tuple[str, ...], list[_Held]] = defaultdict(list)
    starts: dict[tuple[str, ...], float] = {}
    together: dict[str, frozenset[str]] = {}
    for verdict, until in stretch:
        if verdict.state in (State.FAULT, State.UNKNOWN):
            together[verdict.id] = frozenset(verdict.components)
            for one in each_failure(verdict):
                announced[one.faults].append((one, until))
                onset = one.since if one.onset is None else one.onset
                starts.setdefault(one.faults, min(max(onset, earliest), one.since))
            closure = closures.get(verdict.id)
            if verdict.state is State.FAULT and not (closure and closure.outcome == "wrong"):
                # The onset is that of the first symptom, so it does not date a fault that follows another.
                earliest = until
    for faults, held in announced.items():
        closed = [
            (closures[one.id], together[one.id].difference(one.components))
            for one, _ in held
            if one.id in closures
        ]
        # What was said of this failure alone counts before what was said of several together.
        closure, beside = max(closed, key=lambda one: (not one[1], one[0].time), default=(None, frozenset()))
        yield _Finding(held, starts[faults], closure, frozenset(beside))


def _blame(
    record: UnitRecord,
    findings: list[_Finding],
    recovered: float | None,
    named_in: Callable[[str], Collection[str]],
) -> tuple[set[str], set[str]]:
    """Adds to the record. Gives the components that were wrongly named, and those only suspected."""
    culprits = [_culprits(finding, named_in) for finding in findings]
    certain = {name for names in culprits if len(names) == 1 for name in names}
    blamed: dict[str, list[_Finding]] = defaultdict(list)
    suspected, wrong = set(), set()
    for finding, names in zip(findings, culprits, strict=True):
        if finding.closure and finding.closure.outcome == "wrong":
            wrong.update(finding.named)
            for name in finding.named:
                record.unclear[name].append(finding.span)
        names = names & certain or names
        for name in names:
            if len(names) == 1:
                blamed[name].append(finding)
            else:
                suspected.add(name)
                record.unclear[name].append(finding.span)
    for name, own in blamed.items():
        start, end = min(one.span[0] for one in own), max(one.span[1] for one in own)
        repaired = max((one.closure.repaired_at or 0.0 for one in own if one.closure), default=0.0)
        # A repair after which the fault was announced again did not end it.
        again = sorted(verdict.since for one in own for verdict, _ in one.held)[1:]
        if repaired > max(again, default=0.0):
            record.outages[name].append(Outage(start, max(start, repaired), repaired))
        else:
            record.outages[name].append(Outage(start, end, recovered))
    return wrong, suspected - certain


def _culprits(finding: _Finding, named_in: Callable[[str], Collection[str]]) -> set[str]:
    named, closure = set(finding.named), finding.closure
    if closure is None or (closure.outcome == "confirmed" and len(named) == 1):
        return named
    cause = set(named_in(closure.cause)) - finding.beside
    if closure.outcome == "wrong":
        cause -= named
        return cause if len(cause) == 1 else set()
    return cause if len(cause) == 1 else named

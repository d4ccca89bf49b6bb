"""Each component's failures, and its time up and down, from what the service stored."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

from ..core.records import Closure, Event
from ..core.verdicts import State, Verdict
from .estimates import Tally
from .outages import Outage, UnitRecord, components_in, read_unit
from .spans import Span, common, joined, length, within, without

EVENT_KINDS = ("sensor_failed", "sensor_restored", "device_lost", "device_restored", "service_started")
RELAPSE_S = 120.0
"""A component that is out again this soon had not been repaired."""
UNSEEN_S = 600.0
"""After a longer gap in the data, a change is not taken to have happened under watch."""


@dataclass
class Watch:
    """How a component's failure would be noticed."""

    units: set[str] = field(default_factory=set)
    """Those whose fault tables name it."""
    tags: set[str] = field(default_factory=set)
    """Its sensors that checks or schemes can take out."""
    devices: set[str] = field(default_factory=set)
    readers: set[str] = field(default_factory=set)
    """The units that read those sensors."""


@dataclass(frozen=True, slots=True)
class Log:
    """All oldest first, up to `end`. What came before `start` only tells the state at that time."""

    start: float
    end: float
    coverage: Sequence[Span]
    verdicts: Sequence[Verdict] = ()
    closures: Sequence[Closure] = ()
    events: Sequence[Event] = ()
    prefixes: Mapping[str, str] = field(default_factory=dict)
    """By unit, what has been put before the names of its components."""


def tally(log: Log, watches: Mapping[str, Watch]) -> list[Tally]:
    """Also counts components that the log names and the plant's tables no longer do."""
    every: dict[str, Watch] = defaultdict(Watch)
    every.update({name: replace(watch, units=set(watch.units)) for name, watch in watches.items()})
    by_unit: dict[str, list[Verdict]] = defaultdict(list)
    for verdict in _with_removals(log.verdicts):
        by_unit[verdict.unit].append(verdict)
        for name in verdict.components:
            every[name].units.add(verdict.unit)
    retired, lost = _read_events(log.events, log.end)
    closures = {closure.verdict_id: closure for closure in log.closures}
    known = {*every, *retired}
    records = {
        unit: read_unit(
            own,
            closures,
            (log.start, log.end),
            partial(components_in, components=known, prefix=log.prefixes.get(unit, "")),
        )
        for unit, own in by_unit.items()
    }
    blaming: dict[str, list[UnitRecord]] = defaultdict(list)
    for record in records.values():
        for name in {*record.outages, *record.unclear}:
            blaming[name].append(record)
    covered = joined(log.coverage)
    tallies = []
    for name in dict.fromkeys([*every, *retired]):
        watch = every[name]
        judging = [records[unit] for unit in watch.units if unit in records]
        reached = without(covered, (span for device in watch.devices for span in lost.get(device, ())))
        if watch.units:
            seeing = joined(span for record in judging for span in without(reached, record.blind))
            up = common(reached, joined(span for record in judging for span in record.normal))
        else:
            readers = [records[unit] for unit in watch.readers if unit in records]
            seeing = up = without(reached, (span for record in readers for span in record.blind))
        diagnosed = [outage for record in blaming[name] for outage in record.outages.get(name, ())]
        taken_out = retired.get(name, [])
        # A retired sensor leaves its unit without data, and is known to be out all the same.
        seeing = joined([*seeing, *common(reached, _spans(taken_out))])
        outages = _merged([*diagnosed, *taken_out], covered)
        down = common(seeing, _spans(outages))
        unclear = [span for record in blaming[name] for span in record.unclear.get(name, ())]
        counted = _count(name, log, outages, without(up, [*_spans(outages), *unclear]), down, seeing)
        suspected = sum(record.suspected[name] for record in blaming[name])
        tallies.append(replace(counted, suspected=suspected, wrong=sum(r.wrong[name] for r in blaming[name])))
    return tallies


def _with_removals(verdicts: Iterable[Verdict]) -> Iterator[Verdict]:
    """New rule tables judge all their units anew. One that they leave out has no data from then on."""
    before: set[str] = set()
    for _, group in groupby(verdicts, lambda verdict: verdict.version):
        own = list(group)
        units = {verdict.unit for verdict in own}
        yield from (Verdict(unit, State.NO_DATA, own[0].since) for unit in sorted(before - units))
        yield from own
        before = units


def _count(
    name: str, log: Log, outages: list[Outage], up: list[Span], down: list[Span], seeing: list[Span]
) -> Tally:
    def watched(before: list[Span], since: float, moment: float) -> bool:
        """Whether no long gap lies between the last of the earlier state and this moment."""
        earlier = within(before, since, moment)
        return (
            bool(earlier)
            and moment - earlier[-1][1] - length(within(seeing, earlier[-1][1], moment)) <= UNSEEN_S
        )

    failures = seen_failures = seen_repairs = 0
    previous_end = 0.0
    for outage in outages:
        if log.start <= outage.start <= log.end:
            failures += 1
            seen_failures += watched(up, previous_end, outage.start)
        if outage.repaired is not None and log.start <= outage.end <= log.end:
            seen_repairs += watched(down, outage.start, outage.repaired)
        previous_end = outage.end
    up_h, down_h = (length(within(spans, log.start, log.end)) / 3600 for spans in (up, down))
    unobserved_h = max(0.0, (log.end - log.start) / 3600 - up_h - down_h)
    return Tally(name, up_h, down_h, unobserved_h, failures, seen_failures, seen_repairs)


def _spans(outages: Iterable[Outage]) -> list[Span]:
    return joined((outage.start, outage.end) for outage in outages)


def _merged(outages: Iterable[Outage], covered: Sequence[Span]) -> list[Outage]:
    """One failure that was seen in several ways, or that came straight back, counts once."""
    found: list[Outage] = []
    for outage in sorted(outages, key=lambda outage: outage.start):
        if found and length(within(covered, found[-1].end, outage.start)) <= RELAPSE_S:
            last = max(found[-1], outage, key=lambda one: (one.end, one.repaired is None))
            found[-1] = replace(last, start=found[-1].start)
        else:
            found.append(outage)
    return found


def _read_events(
    events: Iterable[Event], end: float
) -> tuple[dict[str, list[Outage]], dict[str, list[Span]]]:
    """The outages of retired sensors by component, and the time that each device was lost."""
    retired: dict[str, list[Outage]] = defaultdict(list)
    lost: dict[str, list[Span]] = defaultdict(list)
    out: dict[str, tuple[str, float]] = {}
    away: dict[str, float] = {}
    for event in events:
        component = event.data.get("component") or event.subject
        if event.kind == "sensor_failed":
            out.setdefault(event.subject, (component, event.time))
        elif event.kind == "sensor_restored":
            # If its failure is older than the events that are kept, it was out from the start.
            component, since = out.pop(
                event.subject, (component, event.time if component in retired else 0.0)
            )
            retired[component].append(Outage(since, event.time, event.time))
        elif event.kind == "device_lost":
            away.setdefault(event.subject, event.time)
        else:
            # A service that starts reports anew any device that it cannot reach.
            for device in away.keys() & (away if event.kind == "service_started" else {event.subject}):
                lost[device].append((away.pop(device), event.time))
    for component, since in out.values():
        retired[component].append(Outage(since, end, None))
    for device, since in away.items():
        lost[device].append((since, end))
    return retired, lost

"""What the stream sends: the whole present state, cut to a size that does not grow with the plant."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import anyio
import numpy as np

from ...core.verdicts import Verdict
from ...rules.alarms.alarm import Alarm, AlarmSummary
from ..config.loader import Plant
from ..runtime.live import Live, Update
from . import concern_words
from .alarm_index import AlarmIndex
from .concerns import Situation
from .deps import AlarmService, Runtime
from .first_evidence import FirstEvidence
from .horn import horn
from .part_index import Parts
from .pulses import Pulses
from .reuse import Reused
from .routes.demo import Demo, DemoState
from .schemas import status as view_status
from .schemas.base import CountedPage, Model, Time
from .schemas.concerns import Concern, Concerns, Horn, PartMark
from .schemas.diagnosis import DiagnosisPage, choose_verdicts
from .schemas.status import Device, Health, Loop, Scheme, Sensor
from .schemas.tags import TagValue, named_columns, tag_page
from .verdict_pages import VerdictPages

_SHARED_FOR_S = 0.25
_MOST_LISTED = 200
_MOST_UNITS = 50
_MOST_WITH_EVIDENCE = 5

Names = tuple[str, ...]


class Alarms(Model):
    revision: int
    """Changes whenever `/alarms` does."""
    current: bool
    """False while alarms are not being kept up to date, so that an empty list proves nothing."""
    summary: AlarmSummary


class PassedLimit(Model):
    tag: str
    kind: str
    priority: str


class PulsesOut(Model):
    """By name, +1 or -1 for each command that is 0 now but was not within the last 1.5 s."""

    tags: dict[str, int]
    outputs: dict[str, int]
    plc_outputs: dict[str, int]
    """These two are of the loops."""


class Snapshot(Model):
    time: Time
    version: str
    """Of the rule tables in force."""
    setup: str
    """The version of the devices, tags and picture."""
    health: Health
    tags: CountedPage[TagValue]
    """Those asked for, or the first 200."""
    limits: list[PassedLimit]
    """The active limit alarms of those tags on the operator's list, the most urgent first."""
    diagnosis: DiagnosisPage
    """The units asked for, or the worst 50. The first 5 have their evidence."""
    concerns: Concerns
    """The first 50 of `/concerns`."""
    marks: list[PartMark]
    """The failed and suspect parts, the worst first."""
    alarms: Alarms
    horn: Horn
    events_revision: int
    """Grows with each new event and verdict."""
    loops: list[Loop]
    sensors: list[Sensor]
    schemes: list[Scheme]
    devices: list[Device]
    """Each of these four lists holds at most 200, and keeps those in trouble."""
    pulses: PulsesOut
    demo: DemoState | None


class _Shared(NamedTuple):
    live: Live
    verdicts: list[Verdict]
    loops: list[Loop]
    limits: Sequence[Alarm]
    members: list[str]
    """The fields that are the same for all clients, as JSON."""


def _members(**fields: Any) -> str:
    """Some of a snapshot's fields as JSON, without the braces."""
    return Snapshot.model_construct(**fields).model_dump_json(include=set(fields))[1:-1]


class Snapshots:
    """Made only when a client is ready for one, and shared between clients.

    Snapshots come more often than scans, so each part is made again only when what it shows has changed.
    """

    def __init__(
        self, runtime: Runtime, alarm_service: AlarmService, demo: Demo | None, started: float
    ) -> None:
        self._runtime = runtime
        self._alarm_service = alarm_service
        self._demo = demo
        self._started = started
        # A thread of their own: streams neither wait for the routes' threads nor crowd them out.
        self._one_at_a_time = anyio.CapacityLimiter(1)
        self._events_revision = 0
        self._made_at = -_SHARED_FOR_S
        self._shared: _Shared | None = None
        self.verdict_pages = VerdictPages()
        self._reused = Reused[Any]()
        self._service_trouble: Concern | None = None
        self._encoded: dict[tuple[Names, Names], bytes] = {}
        self._parts: Parts | None = None
        self._alarm_index = AlarmIndex([])
        self._pulses = Pulses()
        self._first_evidence = FirstEvidence()
        runtime.listen(self._first_evidence.hear)
        runtime.listen(self._count)
        runtime.listen(self._pulses.hear)

    async def json(self, tags: Names, units: Names) -> bytes:
        return await anyio.to_thread.run_sync(self._json, tags, units, limiter=self._one_at_a_time)

    def concerns(self, unit: str | None, sensor: str | None, most: int) -> Concerns:
        live = self._runtime.live()
        if unit is None and sensor is None:
            situation = self._situation(live, self._runtime.diagnosis(evidence=False))
            return situation.concerns(self._service_concern(live), most)
        verdicts = self._runtime.diagnosis(unit, evidence=False) if unit else []
        return self._situation(live, verdicts).concerns_of(unit, sensor)

    def _situation(self, live: Live, verdicts: list[Verdict]) -> Situation:
        parts, plant = self._parts, live.plant
        if parts is None or parts.plant is not plant:
            parts = self._parts = Parts(plant)
        return Situation(parts, live, verdicts, self._alarms(), self._first_evidence)

    def _alarms(self) -> AlarmIndex:
        index, alarms = self._alarm_index, self._alarm_service.alarms()
        if index.all is not alarms:
            index = self._alarm_index = AlarmIndex(alarms)
        return index

    def _service_concern(self, live: Live) -> Concern | None:
        health = view_status.health(self._runtime, live, self._started)
        return concern_words.of_service(health, alarms_current=self._alarm_service.is_current())

    def _count(self, update: Update) -> None:
        self._events_revision += len(update.events) + len(update.verdicts)

    def _json(self, tags: Names, units: Names) -> bytes:
        if self._shared is None or time.monotonic() - self._made_at > _SHARED_FOR_S:
            self._shared, self._encoded = self._gather(), {}
            self._made_at = time.monotonic()
        if (tags, units) not in self._encoded:
            self._encoded[tags, units] = self._snapshot(self._shared, tags, units)
        return self._encoded[tags, units]

    def _gather(self) -> _Shared:
        runtime, alarm_service, live = self._runtime, self._alarm_service, self._runtime.live()
        reuse, health = self._reused.get, view_status.health(runtime, live, self._started)
        verdicts = runtime.diagnosis(evidence=False)
        trouble = concern_words.of_service(health, alarms_current=alarm_service.is_current())
        if trouble != self._service_trouble:
            self._service_trouble = trouble

        def concerns() -> str:
            situation = self._situation(live, verdicts)
            found = situation.concerns(trouble and trouble.model_copy(deep=True), _MOST_UNITS)
            return _members(concerns=found, marks=situation.marks(_MOST_LISTED))

        def listed(name: str, view: Callable[[Live, int], object]) -> str:
            sources = (getattr(live, name), live.scanning)
            return reuse(name, sources, lambda: _members(**{name: view(live, _MOST_LISTED)}))

        loops = view_status.loops(live, _MOST_LISTED)
        statuses = (live.devices, live.loops, live.sensors, live.schemes)
        members = [
            _members(
                time=runtime.clock.now(),
                version=live.plant.version,
                setup=live.plant.setup,
                health=health,
                horn=horn(alarm_service.calls()),
                alarms=Alarms(
                    revision=alarm_service.revision,
                    current=alarm_service.is_current(),
                    summary=alarm_service.summary(),
                ),
                events_revision=self._events_revision,
                loops=loops,
                demo=None if self._demo is None else DemoState.of(self._demo),
            ),
            reuse("concerns", (verdicts, alarm_service.alarms(), self._service_trouble, *statuses), concerns),
            listed("sensors", view_status.sensors),
            listed("schemes", view_status.schemes),
            listed("devices", view_status.devices),
        ]
        return _Shared(live, verdicts, loops, self._alarms().limits, members)

    def _snapshot(self, shared: _Shared, tags: Names, units: Names) -> bytes:
        live, known = shared.live, shared.live.plant.tags

        def values() -> tuple[list[TagValue], str]:
            columns = named_columns(known, [n for n in tags if n in known]) if tags else np.arange(len(known))
            page = tag_page(known, live, columns, 0, len(tags) or _MOST_LISTED)
            return page.items, _members(tags=page)

        def diagnosis() -> str:
            frame, chosen = choose_verdicts(shared.verdicts, units, (), 0, len(units) or _MOST_UNITS)
            first, others = chosen[:_MOST_WITH_EVIDENCE], chosen[_MOST_WITH_EVIDENCE:]
            whole = [next(iter(self._runtime.diagnosis(one.unit)), one) for one in first]
            return f'"diagnosis":{self.verdict_pages.json(frame, others, whole)}'

        items, of_tags = self._reused.get(("tags", tags), (live.scan, live.devices), values)
        of_units = self._reused.get(("units", units), (shared.verdicts,), diagnosis)
        shown = {one.tag for one in items}
        limits = [
            PassedLimit(tag=one.condition.subject, kind=one.condition.kind, priority=one.priority)
            for one in shared.limits
            if one.condition.subject in shown
        ]
        rest = _members(limits=limits, pulses=self._pulses_of(live.plant, items, shared.loops))
        return f"{{{','.join([*shared.members, of_tags, of_units, rest])}}}".encode()

    def _pulses_of(self, plant: Plant, tags: list[TagValue], loops: list[Loop]) -> PulsesOut:
        def pulsed(named: dict[str, str]) -> dict[str, int]:
            columns = np.array([plant.tags.column(tag) for tag in named.values()], dtype=np.intp)
            return {
                name: sign for name, sign in zip(named, self._pulses.of_tags(columns), strict=True) if sign
            }

        outputs = self._pulses.of_loops()
        by_plc = {one.loop: plant.settings.loops[one.loop].plc_output for one in loops if one.plc_output == 0}
        return PulsesOut(
            tags=pulsed({tag.tag: tag.tag for tag in tags if tag.value == 0}),
            outputs={one.loop: outputs[one.loop] for one in loops if one.output == 0 and one.loop in outputs},
            plc_outputs=pulsed({loop: tag for loop, tag in by_plc.items() if tag}),
        )

"""The running plant: scans come in, are diagnosed and stored, and only then are shown."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.clock import Clock, iso
from ...core.problems import Refused
from ...core.records import AuditEntry, Event, Record, SavedState
from ...core.scans import Scans
from ...core.verdicts import Evidence, State, Verdict
from ...db.store import Store
from ...rules.diagnosis.diagnoser import Diagnoser
from ..config.loader import Plant
from ..scan.messages import LOOPS, SENSORS, Frame, Setup, Status
from ..scan.supervisor import Supervisor
from .live import Live, Update
from .recent import RecentScans
from .standby import Standby

log = logging.getLogger(__name__)

_WAKE_S = 0.5
_SUSPICIOUS_LEAD_S = 60.0
_VERDICTS_IN_A_COMMIT = 25
_LEAST_SILENCE_S = 2.0
_QUIET_EVENTS = {"loop_output", "device_lost", "device_restored"}
"""Too frequent to log, or logged by the drivers."""


def _layout(plant: Plant) -> list[object]:
    """A computed tag's description is in a rule table, and may change."""
    computed = {tag.name for tag in plant.redundancy.outputs}
    return [tag.name if tag.row is None and tag.name in computed else tag for tag in plant.tags]


class Runtime:
    def __init__(self, plant: Plant, store: Store, clock: Clock, node: str) -> None:
        self.plant = plant
        self.store = store
        self.clock = clock
        self.node = node
        self._continue_history()
        self.standby: Standby | None = None
        self.rules_notes: dict[str, str] = {}
        """From the workbench, by kind: why an engineer must look at the rule tables."""
        self._supervisor = Supervisor(self._setup)
        self._pump = threading.Thread(target=self._run, name="pump", daemon=True)
        self._listeners: list[Callable[[Update], None]] = []
        self._reloaders: list[Callable[[], None]] = []
        self._activating = threading.Lock()
        # Held from diagnosing to storing, so that no verdict is shown before it is safe on disk.
        self._lock = threading.RLock()
        self._leading = False
        self._memory = self._recall()
        self._status = Status()
        self._unannounced: list[Verdict] = []
        self._scan = self._blank_scan()
        self._scanned_at = -math.inf
        self._silence_s = max(_LEAST_SILENCE_S, 3 * plant.settings.period_s / clock.speed)
        self._recent = RecentScans()
        self._diagnoser = self._new_diagnoser(plant, store.last_verdicts(evidence=False))
        self._ids: dict[str, str] = {}
        self._activated_at = 0.0

    def start(self) -> None:
        self._pump.start()

    def stop(self) -> None:
        """Stop the valves and store the last results."""
        self._supervisor.stop()
        if self._pump.is_alive():
            self._pump.join()
        self._store([self._event("service_stopped", f"{self.node} stopped.")])

    def listen(self, listener: Callable[[Update], None]) -> None:
        self._listeners.append(listener)

    def on_reload(self, callback: Callable[[], None]) -> None:
        self._reloaders.append(callback)

    def live(self) -> Live:
        scanning = self._scanning()
        status = self._status
        return Live(
            scan=self._scan if scanning else self._blank_scan(),
            devices=status.devices,
            loops=status.loops,
            sensors=status.sensors,
            schemes=status.schemes,
            timing=status.timing,
            scanning=scanning,
            leading=self._leading,
        )

    def diagnosis(self, unit: str | None = None, *, evidence: bool = True) -> list[Verdict]:
        with self._lock:
            if self._scanning() and self._ids:
                verdicts = self._diagnoser.current(unit, evidence=evidence)
                stored = self._ids if self._leading else {}
                return [
                    replace(one, id=stored.get(one.unit, ""), since=max(one.since, self._activated_at))
                    for one in verdicts
                ]
            units = [each.name for each in self.plant.rules.units if unit in (None, each.name)]
            return [self._no_scan(name) for name in units]

    def audit(self, who: str, action: str, subject: str, /, **data: Any) -> None:
        self.store.commit([AuditEntry(self.clock.now(), who, action, subject, data)])

    def command_loop(
        self, loop: str, *, may_begin_writing: bool = True, **changes: str | float | None
    ) -> None:
        """`changes` may hold a mode, a setpoint and an output."""
        self._must_lead()
        self._supervisor.call("command_loop", loop=loop, may_begin_writing=may_begin_writing, **changes)

    def restore_sensor(self, tag: str) -> None:
        self._must_lead()
        self._supervisor.call("restore_sensor", tag=tag)

    def check_activation(self, plant: Plant) -> None:
        """Raises Refused unless `plant` differs from the running one in its rule tables alone."""
        if plant.settings != self.plant.settings or _layout(plant) != _layout(self.plant):
            raise Refused("This changes the plant's tags or settings, which takes a restart.")

    def activate(self, plant: Plant) -> None:
        """Put other rule tables in force, between two scans. The workbench also writes and keeps them."""
        with self._activating:
            self.check_activation(plant)
            with self._lock:
                previous = self._diagnoser.current(evidence=False)
                recent, count = self._recent.since(), self._recent.count
            # It starts with full windows, and scans go on while they fill.
            diagnoser = self._new_diagnoser(plant, previous)
            if recent:
                diagnoser.process(Scans.join(recent))
            if plant.redundancy_version != self.plant.redundancy_version and self._supervisor.running:
                self._supervisor.call("use_redundancy", plan=plant.redundancy)
            with self._lock:
                for scans in self._recent.since(count):
                    diagnoser.process(scans)
                self.plant, self._diagnoser, self._ids = plant, diagnoser, {}
                self._activated_at = float(self._scan.time[0])
                message = f"Version {plant.version} of the rule tables is in force."
                self._store([self._event("rules_activated", message, version=plant.version)])
                self._reload()
                standing = diagnoser.current() if self._recent.count else []
                self._announce([self._named(replace(one, since=self._activated_at)) for one in standing])

    def lead(self, *, from_other_node: bool = False) -> None:
        """Begin to store results. `permit` allows the writing."""
        if from_other_node:
            self._continue_history()
            self._memory = self._recall()
            if self._supervisor.running:
                self._supervisor.call("take_over", memory=self._memory)
        with self._lock:
            self._leading = True
            self._store([self._event("service_started", f"{self.node} runs the plant.")])
            # What this node concluded while it stood by has not been stored.
            standing = [self._named(verdict) for verdict in self._diagnoser.current()] if self._ids else []
            self._announce([replace(verdict, since=self.clock.now()) for verdict in standing])
            self._reload()

    def stand_by(self) -> None:
        self.permit(-math.inf)
        with self._lock:
            self._leading = False

    def permit(self, until: float) -> None:
        """Allow writes to PLCs until `time.monotonic()` reaches `until`."""
        self._supervisor.permit(until)

    def _run(self) -> None:
        while not self._supervisor.stopped:
            try:
                self._digest(self._supervisor.take(_WAKE_S))
            except Exception:
                # Live views go stale by themselves if this keeps happening.
                log.exception("A scan could not be processed.")

    def _digest(self, frames: list[Frame]) -> None:
        events = [event for frame in frames for event in frame.events]
        memory = {key: value for frame in frames for key, value in frame.memory.items()}
        # A scan may have waited in the pipe while a later, blank one was recorded.
        rows = [f.scans for f in frames if f.scans is not None and f.scans.clock[0] > self._scan.clock[0]]
        with self._lock:
            self._memory |= memory
            self._store([*events, *(SavedState(key, value) for key, value in memory.items())])
            self._status = next((f.status for f in reversed(frames) if f.status), self._status)
            is_silent = not frames and not self._scanning() and math.isfinite(self._scanned_at)
            if rows or is_silent:
                scans = self._record(Scans.join(rows) if rows else self._blank_scan())
                if rows:
                    self._scanned_at = float(scans.clock[-1]) / self.clock.speed
            else:
                scans = self.live().scan
            verdicts, self._unannounced = self._unannounced, []
            update = Update(scans, events, verdicts, self.live())
        for frame in frames:
            self._supervisor.answer(frame)
        for listener in self._listeners:
            try:
                listener(update)
            except Exception:
                log.exception("A listener failed.")

    def _record(self, scans: Scans) -> Scans:
        # Two processes stamp rows, and their clocks may differ a little after a step.
        np.maximum(scans.time, self._scan.time[0], out=scans.time)
        self.clock.follow(float(scans.time[-1]), float(scans.clock[-1]))
        if self._leading:
            self.store.add_scans(scans)
        self._recent.add(scans)
        verdicts = self._diagnose(scans)
        self._announce(verdicts)
        self._scan = scans[-1:]
        return scans

    def _diagnose(self, scans: Scans) -> list[Verdict]:
        return [self._named(verdict) for verdict in self._diagnoser.process(scans)]

    def _named(self, verdict: Verdict) -> Verdict:
        self._ids[verdict.unit] = uuid.uuid4().hex
        return replace(verdict, id=self._ids[verdict.unit])

    def _announce(self, verdicts: list[Verdict]) -> None:
        # A thousand units may change at once, and their evidence is large as JSON.
        for start in range(0, len(verdicts), _VERDICTS_IN_A_COMMIT):
            self._store(verdicts[start : start + _VERDICTS_IN_A_COMMIT])
        self._unannounced += [replace(verdict, evidence=Evidence()) for verdict in verdicts]

    def _store(self, records: Sequence[Record]) -> None:
        if not (records and self._leading):
            return
        self.store.commit(records)
        for record in records:
            if isinstance(record, Event) and record.kind not in _QUIET_EVENTS:
                log.info(record.message, extra={"kind": record.kind})
            elif isinstance(record, Verdict) and record.state in (State.FAULT, State.UNKNOWN):
                log.warning(record.explanation, extra={"unit": record.unit, "state": record.state})

    def _new_diagnoser(self, plant: Plant, previous: Sequence[Verdict]) -> Diagnoser:
        gap_s = self._silence_s * self.clock.speed
        return Diagnoser(plant.rules, plant.tags, plant.version, previous, gap_s=gap_s)

    def _reload(self) -> None:
        for callback in self._reloaders:
            callback()

    def _scanning(self) -> bool:
        return time.monotonic() - self._scanned_at < self._silence_s

    def _must_lead(self) -> None:
        if not self._leading:
            raise Refused("This node is standing by. Use the console of the node that runs the plant.")

    def _continue_history(self) -> None:
        if self.plant.settings.history.trust_clock:
            return
        newest = self.store.last_time()
        if self.clock.speed == 1 and newest - self.clock.now() > _SUSPICIOUS_LEAD_S:
            log.warning(
                "History runs until %s, which is after the system clock, so time stamps go on from there."
                " If the system clock is right, set trust_clock = true in [history] and restart.",
                iso(newest),
            )
        self.clock.not_before(newest)

    def _recall(self) -> dict[str, Any]:
        return {key: self.store.recall(key) for key in (SENSORS, LOOPS)}

    def _blank_scan(self) -> Scans:
        return Scans.stale(
            np.array([self.clock.now()]), np.array([self.clock.steady()]), len(self.plant.tags)
        )

    def _no_scan(self, unit: str) -> Verdict:
        return Verdict(
            unit,
            State.NO_DATA,
            since=float(self._scan.time[0]),
            explanation="No scan is arriving, so nothing can be diagnosed.",
            version=self.plant.version,
        )

    def _event(self, kind: str, message: str, **data: Any) -> Event:
        return Event(self.clock.now(), kind, "service", message, {"node": self.node, **data})

    def _setup(self) -> Setup:
        plant = self.plant
        return Setup(
            folder=plant.folder,
            lock_file=plant.state_dir / "scan.lock",
            devices=plant.settings.devices,
            tags=plant.tags,
            redundancy=plant.redundancy,
            control=plant.control,
            period_s=plant.settings.period_s,
            speed=self.clock.speed,
            now=self.clock.now(),
            steady=self.clock.steady(),
            memory=dict(self._memory),
            log_level=plant.settings.server.log_level,
            log_json=plant.settings.server.log_json,
        )

"""Runs a plant's checks, schemes and drift warnings, and remembers which sensors are out."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.problems import Refused
from ...core.records import Event
from ...core.scans import Floats, Quality, Scans
from ...core.tags import Tags
from .batches import Batch, batches
from .checks import Checks
from .drift import Drift
from .plan import RedundancyPlan
from .plc_switch import PlcSwitch
from .reference import Reference, ReferenceSpec
from .scheme import Finding, Scheme
from .status import SchemeStatus, SensorStatus, StatusMemo
from .switching import Switching, SwitchingSpec
from .voting import Voting, VotingSpec

__all__ = ["Redundancy", "SchemeStatus", "SensorStatus"]

_SCHEMES = {SwitchingSpec: Switching, VotingSpec: Voting, ReferenceSpec: Reference}
_GOOD, _UNCERTAIN, _BAD, _STALE = (quality.value for quality in Quality)


class Redundancy:
    """Each stage sees what earlier stages have marked, and never the reverse.

    That is what lets each take a whole block at a time and still agree with running row by row.
    """

    def __init__(self, plan: RedundancyPlan, tags: Tags, memory: Mapping[str, Any] | None = None) -> None:
        self._plan = plan
        self._tags = tags
        self._checks = Checks(plan.checks, tags) if plan.checks else None
        self._schemes: list[Scheme] = [_SCHEMES[type(spec)](spec) for spec in plan.schemes]
        self._batches = batches(self._schemes, tags)
        self._scheme_of = {tag: scheme for scheme in self._schemes for tag in scheme.sensors}
        self.plc_switches = {
            spec.output: PlcSwitch(spec, scheme, tags)
            for spec, scheme in zip(plan.schemes, self._schemes, strict=True)
            if spec.plc_select or spec.plc_sensor
        }
        """By their schemes' outputs. Only the live scan steps them."""
        self._drifts = {spec.tag: Drift(spec) for spec in plan.drifts}
        self._quality = np.full(len(tags), _STALE, dtype=np.uint8)
        self._memo = StatusMemo(self._schemes, tags)
        memory = memory or {}
        self._out: dict[str, dict[str, Any]] = {
            tag: dict(why) for tag, why in memory.get("out", {}).items() if tag in tags
        }
        self._out_changed()
        for tag in self._out:
            if scheme := self._scheme_of.get(tag):
                scheme.retire(scheme.sensors.index(tag))
        watchers = self._watchers()
        self._orphaned_warnings: list[str] = []
        for subject in memory.get("warnings", ()):
            if subject in watchers:
                watchers[subject].warning = True
            else:
                self._orphaned_warnings.append(subject)

    def continue_from(self, previous: "Redundancy", unchanged: Set[str]) -> set[str]:
        """Take over each scheme, drift and check that is the same and reads only `unchanged` tags.

        Returns the outputs of the schemes that start afresh.
        """
        running = {
            replace(spec, file="", row=None): scheme
            for spec, scheme in zip(previous._plan.schemes, previous._schemes, strict=True)
        }
        afresh: set[str] = set()
        for place, spec in enumerate(self._plan.schemes):
            scheme = running.get(replace(spec, file="", row=None))
            if scheme is None or not unchanged >= set(scheme.reads):
                afresh.add(spec.output)
                continue
            self._schemes[place] = scheme
            self._scheme_of |= dict.fromkeys(scheme.sensors, scheme)
            if spec.output in self.plc_switches:
                switch = self.plc_switches[spec.output] = previous.plc_switches[spec.output]
                switch.use_tags(spec, self._tags)
        for tag, drift in previous._drifts.items():
            reads = {tag, drift.spec.reference or tag}
            if tag in self._drifts and self._drifts[tag].spec == drift.spec and unchanged >= reads:
                self._drifts[tag] = drift
        if self._checks and previous._checks:
            self._checks.continue_from(previous._checks, unchanged)
        for tag in self._scheme_of.keys() | self._drifts.keys():
            if tag in unchanged:
                self._quality[self._tags.column(tag)] = previous._quality[previous._tags.column(tag)]
        return afresh

    def process(self, scans: Scans) -> list[Event]:
        """In place: fill the computed columns, and make a retired sensor's good samples UNCERTAIN."""
        if not len(scans):
            return []
        if self._out:
            retired = scans.quality[:, self._out_columns]
            scans.quality[:, self._out_columns] = np.maximum(retired, _UNCERTAIN)
        findings = [
            Finding(0, "sensor_warning_cleared", subject, f"{subject} is no longer watched.", {})
            for subject in self._orphaned_warnings
        ]
        self._orphaned_warnings = []
        checked: dict[str, int] = {}
        if self._checks:
            found = self._checks.run(scans)
            checked = {finding.subject: finding.row for finding in found}
            findings += self._mark_failed(scans, found)
        clocks = scans.clock.tolist()
        for batch in self._batches:
            findings += self._mark_failed(scans, self._run_batch(batch, scans, clocks, checked))
        for drift in self._drifts.values():
            values = self._good(scans, drift.spec.tag)
            if drift.spec.reference:
                values = values - self._good(scans, drift.spec.reference)
            findings += drift.run(clocks, values.tolist())
        self._quality = scans.quality[-1].copy()
        findings.sort(key=lambda finding: finding.row)
        events = (self._announce(finding, float(scans.time[finding.row])) for finding in findings)
        return [event for event in events if event]

    def restore(self, tag: str, time: float) -> list[Event]:
        """Put a failed sensor back. If it is still wrong, the same checks will take it out again."""
        if tag not in self._out:
            raise Refused(f"{tag} has not failed." if tag in self._tags else f"There is no tag '{tag}'.")
        del self._out[tag]
        self._out_changed()
        if self._checks:
            self._checks.restore(tag)
        if scheme := self._scheme_of.get(tag):
            scheme.restore(scheme.sensors.index(tag))
        return [
            Event(time, "sensor_restored", tag, f"{self._label(tag)} is back in service.", self._about(tag))
        ]

    def memory(self) -> dict[str, Any]:
        warnings = [subject for subject, watcher in self._watchers().items() if watcher.warning]
        return {"out": dict(self._out), "warnings": warnings + self._orphaned_warnings}

    def status(self) -> list[SensorStatus]:
        """Sensors in a scheme or watched for drift, and any other that has failed."""
        known = self._memo.refreshed(self._schemes, self._quality).sensors
        if len(known) < len(self._scheme_of):
            for tag in self._scheme_of.keys() - known.keys() - self._drifts.keys():
                known[tag] = self._sensor_status(tag)
        listed = {**self._scheme_of, **self._drifts, **self._out}
        return [known.get(tag) or self._sensor_status(tag) for tag in listed]

    def schemes(self) -> list[SchemeStatus]:
        known = self._memo.refreshed(self._schemes, self._quality).schemes
        for scheme, spec in zip(self._schemes, self._plan.schemes, strict=True):
            if scheme.output not in known or scheme.output in self.plc_switches:
                known[scheme.output] = SchemeStatus(
                    scheme.output,
                    scheme.kind,
                    scheme.state,
                    self._health(scheme),
                    scheme.sensors,
                    scheme.in_use,
                    scheme.warning,
                    enabled=not isinstance(spec, SwitchingSpec) or spec.enabled,
                    plc=switch.status() if (switch := self.plc_switches.get(scheme.output)) else None,
                )
        return [known[scheme.output] for scheme in self._schemes]

    def _watchers(self) -> dict[str, Scheme | Drift]:
        return {**{scheme.output: scheme for scheme in self._schemes}, **self._drifts}

    def _out_changed(self) -> None:
        self._out_columns = np.array([self._tags.column(tag) for tag in self._out], dtype=np.intp)
        self._memo.note_failed(self._out)

    def _good(self, scans: Scans, tag: str) -> Floats:
        column = self._tags.column(tag)
        return np.where(scans.quality[:, column] == _GOOD, scans.values[:, column], np.nan)

    def _run_batch(
        self, batch: Batch, scans: Scans, clocks: Sequence[float], checked: Mapping[str, int]
    ) -> list[Finding]:
        quality = scans.quality[:, batch.reads]
        readings = np.where(quality == _GOOD, scans.values[:, batch.reads], np.nan)
        results: list[float] = []
        findings: list[Finding] = []
        for place, own in batch.members:
            scheme, rows = self._schemes[place], readings[:, own].tolist()
            results += _run_checked(scheme, clocks, rows, checked) if checked else scheme.run(0, clocks, rows)
            if scheme.findings:
                findings += (
                    one._replace(data={**one.data, "output": scheme.output}) for one in scheme.findings
                )
                scheme.findings = []
        outputs = np.array(results).reshape(len(batch.members), -1).T
        scans.values[:, batch.outputs], scans.quality[:, batch.outputs] = outputs, _GOOD
        missing = np.isnan(outputs)
        for member in np.flatnonzero(missing.any(axis=0)).tolist():
            (place, own), rows = batch.members[member], missing[:, member]
            sensors = quality[rows, own][:, : len(self._schemes[place].sensors)]
            scans.quality[rows, batch.outputs[member]] = np.where(
                (sensors == _STALE).all(axis=1), _STALE, _BAD
            )
        return findings

    def _mark_failed(self, scans: Scans, findings: list[Finding]) -> list[Finding]:
        for finding in findings:
            if finding.kind == "sensor_failed":
                later = scans.quality[finding.row :, self._tags.column(finding.subject)]
                np.maximum(later, _UNCERTAIN, out=later)
        return findings

    def _announce(self, finding: Finding, time: float) -> Event | None:
        _, kind, subject, message, data = finding
        if kind == "sensor_failed":
            if subject in self._out:
                return None  # A later stage had already found it, in an earlier row of this block.
            self._out[subject] = {"since": time, "rule": data["rule"], "reason": message}
            self._out_changed()
            message = f"{self._label(subject)} has failed: {message}."
        if kind == "sensor_failed" or data.get("cause") == "drift":
            data = {**self._about(subject), **data}
        return Event(time, kind, subject, message, data)

    def _about(self, tag: str) -> dict[str, Any]:
        about = {"tag": tag, "component": self._tags[tag].component}
        return {**about, "output": self._scheme_of[tag].output} if tag in self._scheme_of else about

    def _label(self, tag: str) -> str:
        component = self._tags[tag].component
        return f"{component} ({tag})" if component else tag

    def _is_good(self, tag: str) -> bool:
        return tag not in self._out and self._quality[self._tags.column(tag)] == _GOOD

    def _sensor_status(self, tag: str) -> SensorStatus:
        scheme, drift, why = self._scheme_of.get(tag), self._drifts.get(tag), self._out.get(tag, {})
        if why or not self._is_good(tag):
            state = "failed" if why else "no_data"
        else:
            state = "standby" if scheme and tag not in scheme.in_use else "in_use"
        return SensorStatus(
            tag,
            self._tags[tag].component,
            state,
            scheme.output if scheme else "",
            why.get("since"),
            why.get("rule", ""),
            why.get("reason", ""),
            warning=bool(drift and drift.warning),
            time_left_s=drift.time_left_s if drift else None,
        )

    def _health(self, scheme: Scheme) -> str:
        if not scheme.in_use:
            unread = self._quality[self._tags.column(scheme.output)] == _STALE
            return "no_data" if unread and not all(scheme.out) else "failed"
        whole = (
            scheme.state == "normal"
            if isinstance(scheme, Voting)
            else all(map(self._is_good, scheme.sensors))
        )
        return "normal" if whole and not scheme.warning else "degraded"


def _run_checked(
    scheme: Scheme, clocks: Sequence[float], rows: list[list[float]], checked: Mapping[str, int]
) -> list[float]:
    """`checked` has the row at which a check took each sensor out."""
    outputs: list[float] = []
    for cut, sensor in sorted((checked[tag], n) for n, tag in enumerate(scheme.sensors) if tag in checked):
        outputs += scheme.run(len(outputs), clocks[len(outputs) : cut], rows[len(outputs) : cut])
        scheme.retire(sensor)
    return outputs + scheme.run(len(outputs), clocks[len(outputs) :], rows[len(outputs) :])

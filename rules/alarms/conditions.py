"""What each source's trouble is called, and what the operator is told."""

from collections.abc import Sequence
from dataclasses import replace

from ...core.tags import Tag, Tags
from ...core.text import first_few
from ...core.verdicts import Finding, State, Verdict
from ..redundancy.engine import SchemeStatus, SensorStatus
from ..ruleset import DEFAULT_UNIT, Unit
from .alarm import Condition, key_of
from .limits import Limit

_MOST_NAMES = 5
_LOOP_FAULTS = {
    "input": ("an input has no good value", "Check the sensor, or take the loop in manual."),
    "write": ("writes to the PLC failed", "Remove the cause, then set the loop's mode again."),
    "overrun": ("a scan came too late", "Check the load on this computer."),
    "remote": ("the PLC has not handed the loop over", "Check the PLC's hand-over, then set the mode again."),
}


def _in(unit: str, message: str) -> str:
    return message[0].upper() + message[1:] if unit == DEFAULT_UNIT else f"{unit}: {message}"


def _label(tag: Tag) -> str:
    return f"{tag.component} ({tag.name})" if tag.component else tag.name


def _components(tags: Tags, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(tags[name].component for name in names if tags[name].component))


def findings(verdict: Verdict, unit: Unit, fallback_priority: str) -> list[Condition]:
    """One for each failure. It keeps its key while the failure becomes better known."""
    found = verdict.findings or [_as_finding(verdict)]
    return [
        _fault(verdict, one, unit, fallback_priority) if one.name else _unnamed(verdict, one) for one in found
    ]


def _as_finding(verdict: Verdict) -> Finding:
    name = "|".join(verdict.faults)
    return Finding(
        name, verdict.faults, verdict.components, verdict.priority, action=verdict.action, onset=verdict.onset
    )


def _fault(verdict: Verdict, finding: Finding, unit: Unit, fallback_priority: str) -> Condition:
    descriptions = {row.fault: row.description for row in reversed(unit.faults)}
    if finding.description and finding.faults == finding.components and finding.faults[0] not in descriptions:
        message = finding.description
    else:
        if len(finding.faults) == 1 and finding.description not in ("", *finding.faults):
            descriptions[finding.faults[0]] = finding.description
        texts = ((name, descriptions.get(name)) for name in finding.faults)
        message = ", or ".join(f"{name}: {text}" if text else name for name, text in texts)
    return Condition(
        key_of("diagnosis", unit.name, "fault", finding.name),
        "diagnosis",
        "fault",
        unit.name,
        finding.priority or fallback_priority,
        message if unit.name == DEFAULT_UNIT else f"{unit.name}: {message}",
        finding.action,
        components=finding.components,
        faults=finding.faults,
        verdict_id=verdict.id,
        onset=finding.onset,
    )


def _unnamed(verdict: Verdict, finding: Finding) -> Condition:
    message = _in(verdict.unit, finding.description)
    return replace(
        unknown(verdict, finding.priority), message=message, action=finding.action, onset=finding.onset
    )


def unknown(verdict: Verdict, priority: str) -> Condition:
    return Condition(
        key_of("diagnosis", verdict.unit, "unknown"),
        "diagnosis",
        "unknown",
        verdict.unit,
        priority,
        _in(verdict.unit, "something is wrong, and no known fault fits"),
        verdict.action,
        verdict_id=verdict.id,
        onset=verdict.onset,
    )


def no_data(verdict: Verdict, lost: tuple[str, ...], priority: str) -> Condition:
    told = verdict.explanation.removeprefix("No diagnosis: ").rstrip(".")
    why = (
        f"no good value from {first_few(lost, _MOST_NAMES)}"
        if lost
        else told or "a symptom cannot be computed"
    )
    is_blind = verdict.state is State.NO_DATA
    return Condition(
        key_of("diagnosis", verdict.unit, "no_data"),
        "diagnosis",
        "no_data",
        verdict.unit,
        priority,
        _in(verdict.unit, f"{'no' if is_blind else 'incomplete'} diagnosis: {why}"),
        (is_blind and verdict.action) or "Faults go unnoticed meanwhile. Check these inputs.",
        tags=lost,
        verdict_id=verdict.id,
    )


def limit(row: Limit, tag: Tag) -> Condition:
    side = f"{'above' if row.is_high else 'below'} {row.limit:g} {tag.unit}".rstrip()
    message = row.message or f"{tag.name} is {side}" + (f": {tag.description}" if tag.description else "")
    return Condition(
        row.key,
        source="limit",
        kind=row.kind,
        subject=tag.name,
        priority=row.priority,
        message=message,
        action=row.action,
        tags=(tag.name,),
    )


def failed_sensor(sensor: SensorStatus, tags: Tags, priority: str) -> Condition:
    return Condition(
        key_of("sensor", sensor.tag, "failed"),
        source="sensor",
        kind="failed",
        subject=sensor.tag,
        priority=priority,
        message=f"{_label(tags[sensor.tag])} has failed: {sensor.reason}",
        action="plcdiag no longer uses it. Have it repaired, and then restore it.",
        tags=(sensor.tag,),
        components=_components(tags, [sensor.tag]),
        onset=sensor.since,
    )


def drifting_sensor(sensor: SensorStatus, tags: Tags, priority: str) -> Condition:
    return Condition(
        key_of("sensor", sensor.tag, "drift"),
        source="sensor",
        kind="drift",
        subject=sensor.tag,
        priority=priority,
        message=f"{_label(tags[sensor.tag])} is drifting towards its limit",
        action="Compare it with another instrument.",
        tags=(sensor.tag,),
        components=_components(tags, [sensor.tag]),
    )


def disagreement(scheme: SchemeStatus, tags: Tags, priority: str) -> Condition:
    return Condition(
        key_of("sensor", scheme.output, "disagreement"),
        source="sensor",
        kind="disagreement",
        subject=scheme.output,
        priority=priority,
        message=f"The sensors behind {scheme.output} disagree: {first_few(scheme.sensors, _MOST_NAMES)}",
        action="Compare them with another instrument.",
        tags=scheme.sensors,
        components=_components(tags, scheme.sensors),
    )


def plc_not_switched(scheme: SchemeStatus, reason: str, tags: Tags, priority: str) -> Condition:
    wanted = _label(tags[(scheme.in_use or scheme.sensors)[0]])
    return Condition(
        key_of("sensor", scheme.output, "plc_switch"),
        "sensor",
        "plc_switch",
        scheme.output,
        priority,
        f"The PLC has not switched to {wanted}: {reason}",
        "Switch the sensor at the PLC, or put its loop in manual.",
    )


def lost_device(device: str, error: str, priority: str) -> Condition:
    message = f"Device {device} is lost" + (f": {error}" if error else "")
    action = "Its tags are not watched meanwhile. Check the device and the network."
    return Condition(key_of("device", device, "lost"), "device", "lost", device, priority, message, action)


def bad_tags(device: str, names: tuple[str, ...], priority: str) -> Condition:
    return Condition(
        key_of("device", device, "bad_tags"),
        source="device",
        kind="bad_tags",
        subject=device,
        priority=priority,
        message=f"No good value from {first_few(names, _MOST_NAMES)}",
        action="Limits and checks on these tags are blind. Check the instruments and their addresses.",
        tags=names,
    )


def loop_fault(loop: str, cause: str, tags: tuple[str, ...], priority: str, reason: str = "") -> Condition:
    why, action = _LOOP_FAULTS.get(cause, (cause, ""))
    message = f"Loop {loop} has stopped its valve: {reason or why}"
    return Condition(
        key_of("loop", loop, cause),
        source="loop",
        kind=cause,
        subject=loop,
        priority=priority,
        message=message,
        action=action,
        tags=tags,
    )

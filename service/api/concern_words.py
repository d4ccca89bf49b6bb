"""The words of each kind of concern."""

from collections.abc import Sequence
from typing import cast

from ...core.records import PRIORITIES
from ...core.text import listed
from ...core.verdicts import Finding, State, Verdict
from ...drivers.collector import DeviceStatus
from ...rules.alarms.alarm import Alarm, AlarmSummary
from ...rules.redundancy.engine import SensorStatus
from .schemas.concerns import Concern, Link, Tone
from .schemas.diagnosis import StateCounts
from .schemas.status import Health

_NO_DATA_ACTION = "Restore the missing signals. Until then a fault here would go unseen."
_UNKNOWN_ACTION = "Look at the symptoms that are out of their bands, and inspect the plant."
_STATES: dict[State, tuple[str, str, Tone | None, str]] = {
    State.UNKNOWN: ("Unknown fault", "Abnormal, cause not known", None, _UNKNOWN_ACTION),
    State.NO_DATA: ("No data", "No diagnosis: data is missing", "lost", _NO_DATA_ACTION),
    State.TRANSIENT: ("Transient", "No verdict yet", "watch", ""),
    State.NORMAL: ("Normal", "Running normally", "normal", ""),
}
"""For each state but `fault`: its name, title, tone (None for the priority) and usual action."""
_HEALTH, _ALARMS = Link(text="Health", page="health"), Link(text="Alarms", page="alarms")
_DEVICES = Link(text="Devices", page="health")
_SETUP = {"view": "setup"}
_ALARM_LINKS = {"loop": Link(text="Loops", page="loops"), "service": _HEALTH}


def as_tone(priority: str) -> Tone:
    return cast(Tone, priority) if priority in PRIORITIES else "medium"


def sentence(text: str) -> str:
    return text if not text or text.endswith((".", "!", "?")) else f"{text}."


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def _why(text: str = "See why", **query: str) -> Link:
    return Link(text=text, page="diagnosis", query=query)


def findings_of(verdict: Verdict) -> Sequence[Finding]:
    """A fault that the first release stored has none, and stands for itself."""
    if verdict.findings or verdict.state != State.FAULT:
        return verdict.findings
    finding = Finding(
        "|".join(verdict.faults),
        verdict.faults,
        verdict.components,
        verdict.priority,
        why=verdict.explanation,
        action=verdict.action,
    )
    return [finding]


def of_finding(verdict: Verdict, finding: Finding, *, with_unit: bool) -> Concern:
    names = " or ".join(finding.faults)
    title = finding.description or names
    return Concern(
        key=f"unit {verdict.unit} {finding.name}",
        tone=as_tone(finding.priority),
        kind=f"Fault {names}" if finding.name else "Unknown fault",
        title=f"{verdict.unit}: {title}" if with_unit and f" {verdict.unit} " not in f" {title} " else title,
        action=sentence(finding.action),
        detail=finding.why,
        consequences=list(finding.consequences),
        since=verdict.since,
        units=[verdict.unit],
        link=_why(unit=verdict.unit),
    )


def of_state(verdict: Verdict, *, with_unit: bool) -> Concern:
    """For a verdict without findings."""
    kind, title, tone, action = _STATES[verdict.state]
    if verdict.state == State.TRANSIENT and verdict.candidates:
        title = "Something is changing"
    return Concern(
        key=f"unit {verdict.unit}",
        tone=tone or as_tone(verdict.priority),
        kind=kind,
        title=f"{verdict.unit}: {title}" if with_unit else title,
        action=sentence(verdict.action) or action,
        detail=verdict.explanation,
        since=verdict.since,
        minor=verdict.state in (State.NO_DATA, State.TRANSIENT),
        units=[verdict.unit],
        link=_why("Details" if verdict.state == State.NORMAL else "See why", unit=verdict.unit),
    )


def of_blind_spot(verdict: Verdict, *, with_unit: bool) -> Concern:
    """A unit whose fault is known, but which has lost data meanwhile."""
    title = f"Other faults may go unseen: no good value from {listed(verdict.lost)}"
    return Concern(
        key=f"unit {verdict.unit}",
        tone="lost",
        kind="No data",
        title=f"{verdict.unit}: {title}" if with_unit else title,
        action=_NO_DATA_ACTION,
        minor=True,
        units=[verdict.unit],
        link=_why(unit=verdict.unit),
    )


def of_sensor(sensor: SensorStatus, units: Sequence[str], priority: str) -> Concern:
    name = sensor.component or sensor.tag
    return Concern(
        key=f"sensor {sensor.tag}",
        tone=as_tone(priority),
        kind="Failed sensor",
        title=f"{name} has failed",
        action=f"Have {name} repaired or replaced, and then restore it.",
        detail=sentence(_capital(sensor.reason)),
        since=sensor.since,
        units=list(units),
        failed_sensors=[sensor.tag],
        link=_why(sensor=sensor.tag),
    )


def of_device(device: DeviceStatus) -> Concern:
    return Concern(
        key=f"device {device.device}",
        tone="lost",
        kind="Lost device",
        title=f"No contact with {device.device}",
        action="Check its power and its network link. Its tags are not watched meanwhile.",
        detail=sentence(_capital(device.last_error)),
        since=device.last_good,
        link=_DEVICES,
    )


def of_service(health: Health, *, alarms_current: bool) -> Concern | None:
    if not health.leading:
        title = "This node is the standby"
        action = "Use the leading node's console. This one stores and controls nothing."
    elif not health.scanning:
        title = "The plant is not being scanned"
        action = "Call whoever looks after plcdiag. Nothing is read or diagnosed meanwhile."
    elif not alarms_current:
        title = "Alarms are not being raised"
        action = "Call whoever looks after plcdiag, and watch the values meanwhile."
    else:
        return None
    detail = " ".join(health.problems)
    return Concern(
        key="service", tone="lost", kind="Service", title=title, action=action, detail=detail, link=_HEALTH
    )


def of_alarm(alarm: Alarm) -> Concern:
    condition = alarm.condition
    return Concern(
        key=f"alarm {alarm.key}",
        tone=as_tone(alarm.priority),
        kind=f"{_capital(condition.source.replace('_', ' '))} alarm",
        title=condition.message.rstrip("."),
        action=sentence(condition.action),
        since=alarm.raised_at,
        minor=True,
        link=_ALARM_LINKS.get(condition.source, _ALARMS),
    )


def of_earlier_fault(alarm: Alarm) -> Concern:
    """A fault is not over because its unit has stopped, is moving or cannot be read."""
    concern, condition = of_alarm(alarm), alarm.condition
    concern.kind, concern.minor, concern.units = "Confirmed earlier", False, [condition.subject]
    concern.detail = "It stands until the unit is seen to run normally."
    concern.link = _why(id=condition.verdict_id) if condition.verdict_id else _why(unit=condition.subject)
    return concern


def of_blind_units(count: int) -> Concern:
    """A lost device blinds many units at once, and that is said once."""
    title = f"No diagnosis for {_count(count, 'unit')}: data is missing"
    return Concern(
        key="no data",
        tone="lost",
        kind="No data",
        title=title,
        action=_NO_DATA_ACTION,
        minor=True,
        link=_DEVICES,
    )


def of_calm_units(counts: StateCounts) -> Concern:
    if not counts.transient:
        title = f"All {_count(counts.normal, 'unit')} are running normally"
        return Concern(key="quiet", tone="normal", kind="Normal", title=title)
    detail = (
        f"{_count(counts.transient, 'unit')} warming up, stopped or still moving; {counts.normal:,} normal."
    )
    return Concern(key="quiet", tone="watch", kind="Transient", title="No fault is confirmed", detail=detail)


def of_no_tags() -> Concern:
    detail = "An engineer adds its device and tags in the Workbench."
    title, to = "This plant has no tags yet", Link(text="Set the plant up", page="workbench", query=_SETUP)
    return Concern(key="quiet", tone="watch", kind="Nothing is read", title=title, detail=detail, link=to)


def of_no_units(bad_tags: int) -> Concern:
    detail = "This plant has no rules yet, so it is watched but not diagnosed."
    concern = Concern(
        key="quiet", tone="watch", kind="Monitoring only", title="No alarm is active", detail=detail
    )
    concern.link = Link(text="Add rules", page="workbench", query=_SETUP)
    if bad_tags:
        concern.tone, concern.title = "lost", f"{_count(bad_tags, 'tag')} without a good value"
        concern.link = Link(text="Tags", page="health", query={"view": "tags"})
    return concern


def mention_alarms(quiet: Concern, summary: AlarmSummary) -> None:
    """A calm plant may still have alarms that returned unseen, or that someone has put away."""
    counts = {
        "to look at": summary.standing,
        "shelved": summary.shelved,
        "out of service": summary.out_of_service,
    }
    note = ", ".join(f"{_count(count, 'alarm')} {state}" for state, count in counts.items() if count)
    quiet.detail = f"{quiet.detail} {sentence(note)}".strip()
    if summary.standing:
        quiet.link = _ALARMS

"""Tells a PLC which of a scheme's sensors to control on, and checks that it does."""

import math
from dataclasses import dataclass

from ...core.records import Event
from ...core.scans import Quality, Scans
from ...core.tags import Tags
from .scheme import TIME_SLACK_S, Scheme, SchemeSpec

_REPEAT_SHARE = 0.25
"""A choice that the PLC does not show is written again after this share of the patience."""


@dataclass(frozen=True, slots=True)
class PlcSwitchStatus:
    in_use: str
    """The sensor that the PLC says it uses. Empty while that cannot be read."""
    enabled: bool
    """An engineer has let this scheme write its choice."""
    fault: str = ""
    """Why the PLC is not on a sensor that the scheme trusts, once it has had time to switch."""


class PlcSwitch:
    """The link between one scheme and the PLC's sensor switch. It decides what to write, and does no I/O.

    Sensors are numbered from 0 in the order of the scheme's row. Call `step` after each scan, write what it
    returns to `select`, and pass the outcome to `written`. Only a choice that the PLC does not show is
    written, so a healthy plant sees no writes, and a PLC that has restarted is told again.
    """

    def __init__(self, spec: SchemeSpec, scheme: Scheme, tags: Tags) -> None:
        self.select = spec.plc_select
        self._feedback = spec.plc_sensor or spec.plc_select
        self._scheme = scheme
        self.use_tags(spec, tags)
        self._in_use = self._last_known = self._told = self._fault = self._write_error = ""
        self._written_at = -math.inf
        self._wrong_since = math.nan
        self._events: list[Event] = []

    def use_tags(self, spec: SchemeSpec, tags: Tags) -> None:
        self._tags = tags
        self.devices = {tags[tag].device for tag in (spec.plc_select, spec.plc_sensor) if tag}
        self._enabled = bool(spec.plc_select) and tags[spec.plc_select].writable

    def step(self, scans: Scans, *, permitted: bool, patience_s: float) -> int | None:
        """The number to write after the newest row, if any. The PLC has `patience_s` to follow."""
        time, clock, trusted = float(scans.time[-1]), float(scans.clock[-1]), self._scheme.in_use
        self._follow_plc(time, self._sensor_in(scans, self._feedback))
        if not (self._enabled and trusted):
            self._wrong_since, self._fault = math.nan, ""
            return None
        selected = self._sensor_in(scans, self.select)
        wanted = selected if selected in trusted else trusted[0]
        self._watch(scans, wanted, permitted=permitted, patience_s=patience_s)
        if selected == wanted:
            self._told, self._write_error = "", ""
        # A PLC that cannot be read is not written to blindly, unless its usual sensor is out of use.
        is_blind = not self._is_good(scans, self.select) and self._scheme.sensors[0] in trusted
        is_due = wanted != self._told or clock - self._written_at >= _REPEAT_SHARE * patience_s - TIME_SLACK_S
        if selected == wanted or is_blind or not (permitted and is_due):
            return None
        if wanted != self._told:
            self._note(time, "plc_switch_sent", f"The PLC is told to use {self._name(wanted)}.", wanted)
        self._told, self._written_at = wanted, clock
        return self._scheme.sensors.index(wanted)

    def written(self, error: str) -> None:
        self._write_error = error

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def status(self) -> PlcSwitchStatus:
        return PlcSwitchStatus(self._in_use, self._enabled, self._fault)

    def _is_good(self, scans: Scans, tag: str) -> bool:
        return bool(scans.quality[-1, self._tags.column(tag)] == Quality.GOOD)

    def _sensor_in(self, scans: Scans, tag: str) -> str:
        """The sensor whose number `tag` holds. Empty if it has no good value, or is no sensor's number."""
        number, sensors = float(scans.values[-1, self._tags.column(tag)]), self._scheme.sensors
        is_known = self._is_good(scans, tag) and number.is_integer() and 0 <= number < len(sensors)
        return sensors[int(number)] if is_known else ""

    def _follow_plc(self, time: float, in_use: str) -> None:
        self._in_use = in_use
        if in_use and self._last_known not in ("", in_use):
            message = f"The PLC now uses {self._name(in_use)} in place of {self._name(self._last_known)}."
            self._note(time, "plc_switched", message, in_use)
        self._last_known = in_use or self._last_known

    def _is_on_trusted(self, scans: Scans) -> bool:
        """It is no fault if someone has put the PLC on a healthy reserve."""
        trusted, main = self._scheme.in_use, self._scheme.sensors[0]
        used = self._in_use or self._last_known or main
        return used in trusted or (main in trusted and self._is_good(scans, used))

    def _watch(self, scans: Scans, wanted: str, *, permitted: bool, patience_s: float) -> None:
        time, clock = float(scans.time[-1]), float(scans.clock[-1])
        if self._is_on_trusted(scans):
            self._wrong_since, self._fault = math.nan, ""
        elif math.isnan(self._wrong_since):
            self._wrong_since = clock
        elif clock - self._wrong_since > patience_s and not self._fault:
            self._fault = self._why_not(permitted)
            message = f"The PLC has not switched to {self._name(wanted)}: {self._fault}."
            self._note(time, "plc_switch_failed", message, wanted)

    def _why_not(self, permitted: bool) -> str:
        if not permitted:
            return "this node may not write"
        if self._write_error:
            return f"the write failed ({self._write_error.rstrip('.')})"
        if not self._in_use:
            return f"{self._feedback} does not show a sensor's number"
        return f"{self._feedback} still shows {self._name(self._in_use)}"

    def _name(self, sensor: str) -> str:
        return self._tags[sensor].component or sensor

    def _note(self, time: float, kind: str, message: str, sensor: str) -> None:
        self._events.append(Event(time, kind, self._scheme.output, message, {"sensor": sensor}))

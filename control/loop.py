"""One loop of the soft PLC: its mode, its controller, and the rules on its output."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..core.problems import Refused
from ..core.records import Event
from ..core.scans import Floats, Qualities, Quality
from ..core.tags import Tags
from .modes import MODES, WRITING, after
from .plan import LoopPlan
from .schedule import Schedule
from .setpoint import Setpoint
from .settings import Mode
from .three_position import PulseGuard, StepController, Tuning

_HIGHEST_HEARTBEAT = 32767
_OVERRUN_SHOWN_S = 30.0
_MOVES = {1: "opens", 0: "stops", -1: "closes"}


class Demand(NamedTuple):
    """What to write in this scan. A heartbeat of 0 gives the loop back to the PLC."""

    command: int
    heartbeat: int
    setpoint: float | None = None


RELEASE = Demand(0, 0)


@dataclass(frozen=True, slots=True)
class LoopStatus:
    loop: str
    mode: str
    setpoint: float | None
    setpoint_min: float
    setpoint_max: float
    input: str
    """The tag that it controls on."""
    value: float | None
    output: int
    """+1 opens, −1 closes. In shadow this is what it would write."""
    plc_output: float | None
    writing: bool
    """It is sending its command and heartbeat."""
    cannot_write: str
    """Why manual and auto are refused. Empty if they are allowed."""
    held: str
    """Why the valve is being kept still, if it is."""
    faults: tuple[str, ...]
    """The causes of its standing faults: `input`, `write`, `overrun`, `remote`."""
    description: str = ""
    unit: str = ""
    setpoint_tag: str = ""
    """The tag that the set point follows, while operators cannot change it here."""
    write_fault: str = ""
    """Why the write failed, while that fault stands."""


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


class Loop:
    """One control loop that plcdiag runs itself: it drives a motorised valve to hold an input at a set point.

    Call `step` once in each scan, write the `Demand` that it returns, and report the outcome to `written`.
    The loop does no I/O and reads no clock. An operator's orders come through `command`, and what happens is
    appended to `events`. Store `memory()` and pass it to the next `Loop`, to carry the mode over a restart.
    """

    def __init__(self, plan: LoopPlan, tags: Tags, events: list[Event], memory: Mapping[str, Any]) -> None:
        self.plan = plan
        self._settings = settings = plan.settings
        self._tags = tags
        self._events = events
        self._controller = StepController(settings.dead_zone, self._new_guard())
        # The controller's own guard shapes what its feedback sees. This one has the last word in every mode.
        self._guard = self._new_guard()
        self._chosen: Mode | None = memory.get("mode") if memory.get("mode") in MODES else None
        self.mode: Mode = after("restart", self._chosen or settings.start_mode, settings.start_mode)
        self._setpoint = Setpoint(settings, memory)
        self._mode_before = memory.get("was", self.mode)
        self._faults: dict[str, str] = dict(memory.get("faults", {}))
        self._troubled_since: dict[str, float] = {}
        self._row: tuple[Floats, Qualities] | None = None
        self._unread: list[str] = []
        self._value = self._clock = self._plc_output = math.nan
        self._overrun_at = -math.inf
        self._output = self._jog = self._heartbeat = 0
        self._jog_left_s = 0.0
        self._held = ""
        self._write_error = ""
        self._engaged = self._was_readable = self._is_balanced = self._must_stop = False

    def step(
        self, time: float, clock: float, row: tuple[Floats, Qualities], *, overrun: bool, permitted: bool
    ) -> Demand | None:
        """One scan. None means that nothing is to be written."""
        dt = 0.0 if math.isnan(self._clock) else max(0.0, clock - self._clock)
        self._clock, self._row = clock, row
        if self._mode_before != self.mode:
            self._note_mode(time, self._mode_before, " after a restart")
        self._plc_output = self._read(self._settings.plc_output)
        error, tuning = self._measure(time, dt)
        active = permitted and self.mode in WRITING
        self._watch(time, active, overrun)
        hung = self._engaged and overrun and dt > self._settings.grace_s
        self._watch_handover(time, permitted, hung)
        active = active and self.mode in WRITING

        # A loop is not taken from the PLC while it could not be controlled.
        engage = active and (self._engaged or self.mode == "manual" or not self._unread)
        self._held = self._why_held(overrun, permitted)
        if self._held:
            self._stop()
        if engage and (not self._engaged or hung or self._write_error or self._is_refused()):
            # The PLC may have been running the motor either way until now.
            self._guard.rest()
            self._controller.guard.rest()
            self._is_balanced = self._must_stop = False
        else:
            self._move(error, dt, tuning)
        self._was_readable = not self._unread
        self._note_output(time, engage)

        was_engaged, self._engaged = self._engaged, engage
        if engage:
            self._heartbeat = self._heartbeat % _HIGHEST_HEARTBEAT + 1
            return Demand(self._output, self._heartbeat, self._setpoint.unconfirmed)
        return RELEASE if was_engaged and permitted else None

    def shut_down(self, time: float) -> Demand | None:
        self._stop()
        self._guard.stop()
        self._note_output(time, self._engaged)
        was_engaged, self._engaged = self._engaged, False
        return RELEASE if was_engaged else None

    def use_tags(self, tags: Tags, plan: LoopPlan) -> None:
        """The coming scans have other columns. `plan` may differ only in `may_write_setpoint`."""
        self._tags, self.plan, self._row = tags, plan, None

    def begin_without_writing(self) -> None:
        """For a loop that is added or changed while the plant runs, whatever its `start_mode`."""
        if self.mode in WRITING:
            self.mode = "shadow"
        self._mode_before = self.mode

    def rebalance(self) -> None:
        """The input now comes from another sensor."""
        self._is_balanced = False

    def written(self, time: float, error: str = "") -> None:
        """How the last demand fared. After a failure it asks only for a stop, until one gets through."""
        self._write_error = error
        if error:
            self._fault(time, "write", f"a write failed: {error.rstrip('.')}")
        elif self.mode in WRITING:
            self._fault(time, "write", "")

    def command(self, time: float, mode: str | None, setpoint: float | None, output: float | None) -> None:
        """An operator's request: all of it, or none."""
        settings, name = self._settings, self.plan.name
        new_mode: Mode | None = next((known for known in MODES if known == mode), None)
        if mode is not None and new_mode is None:
            raise Refused(f"There is no mode '{mode}'. The modes are: {', '.join(MODES)}.")
        if mode in WRITING and self.plan.cannot_write:
            raise Refused(f"{name} cannot go to {mode}, because {self.plan.cannot_write}.")
        if setpoint is not None and self._setpoint_is_locked(mode or self.mode):
            raise Refused(
                f"The set point of {name} follows the tag {settings.setpoint}. It can be changed here only"
                " in manual or auto, and if tags.csv declares that tag writable."
            )
        if setpoint is not None and not settings.setpoint_min <= setpoint <= settings.setpoint_max:
            limits = f"{settings.setpoint_min:g} and {settings.setpoint_max:g}"
            raise Refused(f"The set point of {name} must lie between {limits}.")
        if output is not None and output not in _MOVES:
            raise Refused("The output is 1 (open), 0 (stop) or -1 (close).")
        if output is not None and (mode or self.mode) != "manual":
            raise Refused(f"The output of {name} can be set only in manual.")
        if output and self._write_error and self.mode in WRITING:
            raise Refused(f"The valve of {name} cannot be moved while writes to the PLC fail.")
        if new_mode is not None:
            self._chosen = new_mode
            if self.mode not in WRITING:
                self._write_error, self._overrun_at = "", -math.inf
                self._fault(time, "write", "")
                self._fault(time, "remote", "")
            self._enter(time, new_mode, "")
        if setpoint is not None and setpoint != self._setpoint.value:
            data = {"setpoint": setpoint, "previous": _known(self._setpoint.value)}
            self._note(time, "loop_setpoint", f"The set point of {name} is now {setpoint:g}.", data)
            self._setpoint.change(float(setpoint))
        if output is not None:
            if not output:
                self._stop()
            self._jog, self._jog_left_s = int(output), settings.jog_s

    @property
    def output(self) -> int:
        return self._output

    def status(self) -> LoopStatus:
        settings = self._settings
        return LoopStatus(
            loop=self.plan.name,
            mode=self.mode,
            setpoint=_known(self._setpoint.value),
            setpoint_min=settings.setpoint_min,
            setpoint_max=settings.setpoint_max,
            input=settings.input,
            value=_known(self._value),
            output=self._output,
            plc_output=_known(self._plc_output),
            writing=self._engaged and not self._write_error,
            cannot_write=self.plan.cannot_write,
            held="" if self.mode == "off" else self._held,
            faults=tuple(self._faults),
            description=settings.description,
            unit=self._tags[settings.input].unit,
            write_fault=self._faults.get("write", ""),
            setpoint_tag=self._setpoint.tag if self._setpoint_is_locked(self.mode) else "",
        )

    def memory(self) -> dict[str, Any]:
        own = {"mode": self._chosen, "was": self.mode, "faults": dict(self._faults)}
        return own | self._setpoint.memory()

    def _setpoint_is_locked(self, mode: str) -> bool:
        return bool(self._setpoint.tag) and not (self.plan.may_write_setpoint and mode in WRITING)

    def _new_guard(self) -> PulseGuard:
        return PulseGuard(self._settings.min_pulse_s, self._settings.reversal_s)

    def _read(self, tag: str | None) -> float:
        if tag is None or self._row is None:
            return math.nan
        (values, quality), column = self._row, self._tags.column(tag)
        value = float(values[column])
        return value if quality[column] == Quality.GOOD.value and math.isfinite(value) else math.nan

    def _need(self, tag: str) -> float:
        value = self._read(tag)
        if math.isnan(value) and tag not in self._unread:
            self._unread.append(tag)
        return value

    def _measure(self, time: float, dt: float) -> tuple[float, Tuning]:
        """The error and the tuning for this scan. They mean nothing if `_unread` names a tag."""
        settings = self._settings
        self._unread = []
        self._value = self._need(settings.input)
        if self._setpoint.tag:
            writing = self.mode in WRITING and not self._write_error and not self._unread
            lost = self._setpoint.follow(self._need(self._setpoint.tag), dt, writing=writing)
            if lost is not None:
                message = (
                    f"The PLC does not show the set point {lost:g} of {self.plan.name}. Its own applies."
                )
                data = {"setpoint": _known(self._setpoint.value), "previous": lost}
                self._note(time, "loop_setpoint", message, data)
        known = {"setpoint": self._setpoint.value}
        for key, parameter in self.plan.parameters.items():
            if isinstance(parameter, Schedule):
                own = known.keys() & {"setpoint", "gain"}
                parameter = parameter(*(known[n] if n in own else self._need(n) for n in parameter.inputs))
            known[key] = parameter
        error = (self._setpoint.value - self._value) * (1 if settings.opening == "raises" else -1)
        return error, Tuning(known["gain"] * settings.relay_level, known["lead_s"], known["lag_s"])

    def _lasts(self, trouble: str, present: bool) -> bool:
        """Whether a trouble has been present for longer than the grace time."""
        if not present:
            self._troubled_since.pop(trouble, None)
            return False
        return self._clock - self._troubled_since.setdefault(trouble, self._clock) > self._settings.grace_s

    def _watch(self, time: float, active: bool, overrun: bool) -> None:
        unread = active and bool(self._unread)
        # The first samples may be a while coming.
        if not unread or self._lasts("input", True) or self._engaged:
            self._fault(time, "input", f"{', '.join(self._unread)} has no good value" if unread else "")
        if not unread:
            self._lasts("input", False)
        if overrun and self._engaged:
            self._overrun_at = self._clock
        late = self._clock - self._overrun_at < _OVERRUN_SHOWN_S
        self._fault(time, "overrun", "a scan came too late" if late else "")

    def _watch_handover(self, time: float, permitted: bool, hung: bool) -> None:
        """A loop that the PLC has had for longer than the grace time is not taken from it unasked."""
        active = permitted and self.mode in WRITING
        remote = self._read(self._settings.remote)
        refused = self._lasts("remote", active and self._engaged and remote == 0 and not self._write_error)
        if refused:
            self._fault(
                time, "remote", f"the PLC has not handed the loop over ({self._settings.remote} is 0)"
            )
        elif active and remote > 0:
            self._fault(time, "remote", "")
        cannot_write = bool(self._write_error) or not permitted
        silent = self._lasts("write", self.mode in WRITING and cannot_write)
        mode = after("hand-over lost", self.mode, self._settings.start_mode)
        if (silent or refused or hung) and mode != self.mode:
            # Nothing may follow a failed write later, not even a release: the PLC's watchdog does that.
            self._engaged = self._engaged and not self._write_error
            if hung:
                self._overrun_at = math.inf  # The fault stands until an operator chooses a mode.
            self._enter(time, mode, ", because the PLC has taken it back")

    def _why_held(self, overrun: bool, permitted: bool) -> str:
        if self.mode == "off":
            return "the loop is off"
        # In manual an operator may move the valve without the input, but must ask again once it is lost.
        if self._unread and (self.mode != "manual" or self._was_readable):
            return f"{', '.join(self._unread)} has no good value"
        if overrun:
            return "the scan came too late"
        if self.mode == "shadow":
            return ""
        if not permitted:
            return "this node may not write"
        if self._write_error:
            return "writes to the PLC fail"
        return "the PLC has not handed the loop over" if self._is_refused() else ""

    def _is_refused(self) -> bool:
        return self._clock - self._troubled_since.get("remote", math.inf) > self._settings.grace_s

    def _move(self, error: float, dt: float, tuning: Tuning) -> None:
        if self._must_stop:
            self._must_stop = False
            self._guard.stop(dt)
            self._controller.guard.stop(dt)
        elif self.mode == "manual":
            self._guard.step(self._within_stops(self._jogging(dt)), dt)
        elif self._is_balanced:
            self._guard.step(self._within_stops(self._controller.step(error, dt, tuning)), dt)
        else:
            self._is_balanced = True
            self._controller.balance(error, tuning)
            self._controller.guard.step(0, dt)
            self._guard.step(0, dt)
        if self._within_stops(self._guard.output) != self._guard.output:
            self._guard.stop()

    def _jogging(self, dt: float) -> int:
        if self._guard.output == self._jog:
            self._jog_left_s -= dt
        if self._jog_left_s < dt / 2:
            self._jog = 0
        return self._jog

    def _within_stops(self, command: int) -> int:
        """Only the output is cut at an end stop. The controller runs on, so it comes away in good time."""
        settings = self._settings
        position = self._read(settings.position) if command else math.nan
        at_stop = position >= settings.position_open if command > 0 else position <= settings.position_closed
        return 0 if at_stop else command

    def _stop(self) -> None:
        """Stop in the coming scan, even inside a minimum pulse."""
        self._must_stop = True
        self._jog = 0
        self._is_balanced = False

    def _enter(self, time: float, mode: Mode, why: str) -> None:
        if mode != self.mode:
            previous, self.mode = self.mode, mode
            self._stop()
            self._note_mode(time, previous, why)

    def _note_mode(self, time: float, previous: str, why: str) -> None:
        self._mode_before = self.mode
        message = f"{self.plan.name} went from {previous} to {self.mode}{why}."
        self._note(time, "loop_mode", message, {"mode": self.mode, "previous": previous})

    def _note_output(self, time: float, written: bool) -> None:
        if self._guard.output == self._output:
            return
        self._output = self._guard.output
        data = {"output": self._output, "mode": self.mode, "written": written, "value": _known(self._value)}
        data |= {"setpoint": _known(self._setpoint.value), "plc_output": _known(self._plc_output)}
        message = f"{self.plan.name} {_MOVES[self._output]} its valve{'' if written else ' (not written)'}."
        self._note(time, "loop_output", message, data)

    def _fault(self, time: float, cause: str, reason: str) -> None:
        """Raise a fault once, or clear it with an empty reason."""
        if reason and cause not in self._faults:
            self._faults[cause] = reason
            self._note(
                time, "loop_fault", f"{self.plan.name} has stopped its valve: {reason}.", {"cause": cause}
            )
        elif not reason and cause in self._faults:
            message = f"{self.plan.name} is clear of this fault: {self._faults.pop(cause)}."
            self._note(time, "loop_fault_cleared", message, {"cause": cause})

    def _note(self, time: float, kind: str, message: str, data: dict[str, Any]) -> None:
        self._events.append(Event(time, kind, self.plan.name, message, data))

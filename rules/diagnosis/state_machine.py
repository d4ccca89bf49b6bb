"""The state of one unit: when a pattern of symptoms becomes an announcement, and when that ends."""

from dataclasses import dataclass
from enum import StrEnum

from ...core.verdicts import State, Verdict
from ..ruleset import Unit
from ..symptoms.ticks import RIDE_THROUGH_MS

NEVER = 2**62
CHATTER_MS = 60_000
"""Data that is lost again within this time must then stay good for as long."""
RESUME_MS = 600_000
"""After an outage up to this long, an announcement that still fits needs no new confirmation."""


class Phase(StrEnum):
    WARMING = "warming"
    STOPPED = "stopped"
    MOVING = "moving"
    NORMAL = "normal"
    FAULT = "fault"
    UNKNOWN = "unknown"


class Trigger(StrEnum):
    WARM = "windows full"
    UPSET = "a symptom leaves ok"
    ALL_OK = "all ok, confirmed"
    FITS = "a row fits, confirmed"
    NOTHING_FITS = "no row fits, confirmed"
    UNSETTLED = "unsettled for too long"
    CLEARED = "it no longer holds"
    STOP = "stops running"
    RESTART = "starts, or data returns"


_WATCHING = (Phase.MOVING, Phase.NORMAL, Phase.FAULT, Phase.UNKNOWN)
TRANSITIONS: dict[tuple[Phase, Trigger], Phase] = {
    (Phase.WARMING, Trigger.WARM): Phase.MOVING,
    (Phase.NORMAL, Trigger.UPSET): Phase.MOVING,
    (Phase.MOVING, Trigger.ALL_OK): Phase.NORMAL,
    (Phase.MOVING, Trigger.FITS): Phase.FAULT,
    (Phase.MOVING, Trigger.NOTHING_FITS): Phase.UNKNOWN,
    (Phase.MOVING, Trigger.UNSETTLED): Phase.UNKNOWN,
    (Phase.FAULT, Trigger.ALL_OK): Phase.NORMAL,
    (Phase.FAULT, Trigger.FITS): Phase.FAULT,
    (Phase.FAULT, Trigger.NOTHING_FITS): Phase.UNKNOWN,
    (Phase.FAULT, Trigger.CLEARED): Phase.MOVING,
    (Phase.UNKNOWN, Trigger.CLEARED): Phase.MOVING,
    (Phase.UNKNOWN, Trigger.ALL_OK): Phase.NORMAL,
    (Phase.UNKNOWN, Trigger.FITS): Phase.FAULT,
    **{(phase, Trigger.STOP): Phase.STOPPED for phase in (Phase.WARMING, *_WATCHING)},
    **{(phase, Trigger.RESTART): Phase.WARMING for phase in Phase},
}
_ANNOUNCED = {Phase.NORMAL: State.NORMAL, Phase.FAULT: State.FAULT, Phase.UNKNOWN: State.UNKNOWN}


def diagram() -> str:
    """The transitions in Mermaid. Stopping and restarting, which can happen in any phase, are drawn once."""
    lines = ["stateDiagram-v2", f"    [*] --> {Phase.WARMING}"]
    for (phase, trigger), target in TRANSITIONS.items():
        drawn_from = {Trigger.STOP: Phase.NORMAL, Trigger.RESTART: Phase.STOPPED}.get(trigger, phase)
        if phase == drawn_from:
            lines.append(f"    {phase} --> {target}: {trigger}")
    return "\n".join(lines)


@dataclass(slots=True)
class Observation:
    """One row, as a unit sees it. Times are in milliseconds, but for `time`."""

    time: float
    now: int
    step: int
    period: int
    gap: bool
    lost: bool
    stopped: bool
    blank: bool
    moving: bool
    passing: bool
    """The levels are heading for another verdict."""
    fits: tuple[str, ...] | None
    """None if every symptom is ok; else the faults that fit, perhaps none."""
    long_run_fits: tuple[str, ...] = ()
    """The faults that fit if each duty is judged over a longer time."""
    grade: int = 0
    """The rank of the highest priority among the rows that fit."""


@dataclass(slots=True)
class _Calm:
    """Time spent calm less time spent moving: a flicker of noise costs little, real movement costs all."""

    credit: int = 0
    at: int = 0
    calm: bool = False

    def update(self, now: int, calm: bool) -> int | None:
        """While calm, the moment from which it counts as having been so."""
        self.credit = max(self.credit + (now - self.at if self.calm else self.at - now), 0)
        self.at, self.calm = now, calm
        return now - self.credit if calm else None


class UnitStateMachine:
    """Decides when what a unit's fault table sees is announced, and when that ends.

    It is stepped only when what it sees changes, or at the time that it asks for in `wake`. `phase` moves
    through `TRANSITIONS`; `blind` covers any phase while data is missing.
    """

    def __init__(self, unit: Unit, previous: Verdict | None = None) -> None:
        self.settings = unit.settings
        self.phase = Phase.WARMING
        self.faults: tuple[str, ...] = ()
        self.grade = 0
        """The rank of the priority at which `faults` are announced."""
        self.onset: float | None = None
        self.blind = False
        self.unsettled = False
        self.wake = 0
        self._window = round(
            1000 * max((one.window_s for one in unit.symptoms[: unit.table_width]), default=0)
        )
        self._grade_seen = self._grade_since = 0
        self._now = 0
        self._entered = 0
        self._warm_at: int | None = None
        self._fits: tuple[str, ...] | None = None
        self._long_run_fits: tuple[str, ...] = ()
        self._fits_since = self._long_run_since = 0
        self._calm = _Calm()
        self._misfit_since: int | None = None
        self._lost_since: int | None = None
        self._back_at = -NEVER
        self._chattering = False
        self._doubt_until = self._blind_until = 0
        self._may_resume = False
        self._earlier: tuple[tuple[str, ...], float | None] | None = None
        if previous and previous.state in (State.FAULT, State.UNKNOWN):
            self._earlier = (previous.faults, previous.onset)

    @property
    def state(self) -> State:
        return State.NO_DATA if self.blind else _ANNOUNCED.get(self.phase, State.TRANSIENT)

    @property
    def _standing(self) -> bool:
        return self.phase in (Phase.FAULT, Phase.UNKNOWN)

    def step(self, seen: Observation) -> None:
        self._now, self.wake = seen.now, NEVER
        if seen.lost:
            self._lose_data(seen)
            return
        if self._lost_since is not None:
            self._regain_data(seen, seen.now - self._lost_since)
        self._follow(seen)
        self.blind = not self._reached(self._blind_until if self._standing else self._doubt_until)

    def has_stood(self, seconds: float) -> bool:
        """Whether the present phase is that old. If not, it asks to be stepped then."""
        return self._lasted(self._entered, seconds)

    def start_over(self) -> None:
        """Drop what stands, and confirm afresh whatever is still seen."""
        if self._standing:
            self._fire(Trigger.CLEARED)
        self._entered = self._fits_since = self._long_run_since = self._now
        self._calm, self._earlier, self.onset = _Calm(), None, None
        self.wake = self._now

    def _reached(self, moment: float) -> bool:
        """Whether the moment has come. If not, ask to be stepped when it does."""
        if self._now < moment:
            self.wake = min(self.wake, round(moment))
        return self._now >= round(moment)

    def _lasted(self, since: int | None, seconds: float) -> bool:
        return since is not None and self._reached(since + round(seconds * 1000))

    def _fire(self, trigger: Trigger, faults: tuple[str, ...] = ()) -> None:
        if self._standing:
            self._earlier = (self.faults, self.onset)
        self.phase = TRANSITIONS[self.phase, trigger]
        self.faults, self.unsettled = faults, trigger is Trigger.UNSETTLED
        self.grade = self._grade_seen
        self._entered, self._misfit_since = self._now, None
        if self._standing and self._earlier and self._earlier[0] == faults:
            self.onset = self._earlier[1] or self.onset
        if self.phase in (Phase.NORMAL, Phase.STOPPED, Phase.WARMING):
            self.onset = None
        if self.phase is Phase.NORMAL:
            self._earlier = None

    def _lose_data(self, seen: Observation) -> None:
        if self._lost_since is None:
            self._lost_since = seen.now - seen.step
            self._chattering = seen.now - self._back_at < CHATTER_MS
        if seen.gap or not self._standing or self._reached(self._lost_since + RIDE_THROUGH_MS + 1):
            self.blind = True

    def _regain_data(self, seen: Observation, outage: int) -> None:
        if self._chattering:
            self._doubt_until = seen.now + CHATTER_MS
            if outage > RIDE_THROUGH_MS + seen.step:
                self._blind_until = self._doubt_until
        # The wait for the very first sample is no dropout.
        self._back_at = -NEVER if self._warm_at is None else seen.now
        self._lost_since = None
        if outage > max(RIDE_THROUGH_MS, self._window / 2):
            resumable = self._standing or (self.phase is Phase.WARMING and self._may_resume)
            self._restart(seen)
            self._may_resume = resumable and outage <= max(RESUME_MS, 3 * seen.period)
        elif outage > RIDE_THROUGH_MS:
            self._fits_since, self._long_run_since, self._calm = seen.now, seen.now, _Calm()

    def _restart(self, seen: Observation) -> None:
        self._fire(Trigger.RESTART)
        self._warm_at = seen.now + self._window - seen.period
        self._may_resume = False

    def _follow(self, seen: Observation) -> None:
        if seen.stopped:
            if self.phase is not Phase.STOPPED:
                self._fire(Trigger.STOP)
            return
        if self.phase is Phase.STOPPED or self._warm_at is None:
            self._restart(seen)
        warmed_now = self.phase is Phase.WARMING
        if warmed_now:
            if seen.blank or not self._reached(self._warm_at or 0):
                return
            self._fire(Trigger.WARM)
        if warmed_now or seen.blank or seen.fits != self._fits:
            self._fits, self._fits_since, self._calm = seen.fits, seen.now, _Calm()
        if warmed_now or seen.blank or seen.long_run_fits != self._long_run_fits:
            self._long_run_fits, self._long_run_since = seen.long_run_fits, seen.now
        if warmed_now or seen.blank or seen.grade != self._grade_seen:
            self._grade_seen, self._grade_since = seen.grade, seen.now
        if self.phase is Phase.NORMAL and (seen.blank or seen.fits is not None):
            self._fire(Trigger.UPSET)
        if seen.blank:
            return
        if seen.fits is None:
            confirm_s = 0 if warmed_now else self.settings.confirm_s
            if self.phase is not Phase.NORMAL and self._lasted(self._fits_since, confirm_s):
                self._fire(Trigger.ALL_OK)
        else:
            if self.onset is None:
                self.onset = seen.time
            resumed = warmed_now and self._may_resume and self._earlier and self._earlier[0] == seen.fits
            self._confirm(seen, seen.fits, at_once=bool(resumed))
        if self.phase is Phase.FAULT:
            self._release(seen)
        undecided = self.phase is Phase.MOVING and seen.fits is not None
        if undecided and self._lasted(self._entered, self.settings.unsettled_s):
            self._fire(Trigger.UNSETTLED)

    def _confirm(self, seen: Observation, fits: tuple[str, ...], at_once: bool) -> None:
        disputed = bool(seen.long_run_fits) and not set(seen.long_run_fits) & set(fits)
        calm_since = self._calm.update(seen.now, not (seen.moving or seen.passing or disputed))
        if disputed and set(self.faults) & set(seen.long_run_fits):
            return
        if not fits:
            is_news = self.phase is not Phase.UNKNOWN
            if is_news and (at_once or self._lasted(calm_since, self.settings.unknown_s)):
                self._fire(Trigger.NOTHING_FITS)
        elif self._has_changed_grade(seen, fits) or (
            set(fits) != set(self.faults) and (at_once or self._is_confirmed(seen, fits, calm_since))
        ):
            self._fire(Trigger.FITS, fits)

    def _has_changed_grade(self, seen: Observation, fits: tuple[str, ...]) -> bool:
        """A fault that keeps growing never settles, so a graver row needs no steadiness."""
        if not self.faults or not set(self.faults) <= set(fits):
            return False
        if seen.grade > self.grade:
            return self._lasted(self._grade_since, self.settings.confirm_s)
        is_milder = seen.grade < self.grade and set(fits) == set(self.faults)
        return is_milder and self._lasted(self._grade_since, self.settings.clear_s)

    def _is_confirmed(self, seen: Observation, fits: tuple[str, ...], calm_since: int | None) -> bool:
        settings = self.settings
        # A row that has fitted this long is named even if noise keeps the gate shut,
        # or a duty at the edge of its band keeps breaking the fit.
        since = (
            min(self._fits_since, self._long_run_since) if fits == seen.long_run_fits else self._fits_since
        )
        if self._lasted(since, max(settings.unsettled_s / 2, settings.confirm_s)) and not seen.passing:
            return True
        replaces = bool(self.faults) and set(self.faults).isdisjoint(fits)
        return self._lasted(calm_since, max(settings.confirm_s, settings.clear_s * replaces))

    def _release(self, seen: Observation) -> None:
        if set(self.faults) & {*(seen.fits or ()), *seen.long_run_fits}:
            self._misfit_since = None
            return
        if self._misfit_since is None:
            self._misfit_since = seen.now
        if self._lasted(self._misfit_since, self.settings.clear_s):
            self._fire(Trigger.CLEARED)

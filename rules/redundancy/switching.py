"""A main sensor and its reserve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...core.gaps import LONGEST_COMPARED_STEP_S
from ..frozen import Noise
from .jumps import JumpCheck
from .scheme import Scheme, SchemeSpec
from .witness import MAIN, RESERVE, Blame, WitnessLimits, WitnessRules

TRANSITIONS: dict[tuple[str, str], str] = {
    ("main", "main has no good value"): "stand_in",
    ("main", "main fails"): "reserve_only",
    ("main", "reserve fails"): "main_only",
    ("stand_in", "main is back"): "main",
    ("stand_in", "main fails"): "reserve_only",
    ("stand_in", "reserve fails"): "main_only",
    ("reserve_only", "main is restored"): "stand_in",
    ("reserve_only", "reserve fails"): "failed",
    ("main_only", "reserve is restored"): "main",
    ("main_only", "main fails"): "failed",
    ("failed", "main is restored"): "main_only",
    ("failed", "reserve is restored"): "reserve_only",
}
_ROLES = ("main", "reserve")
_BACK_AFTER_S = 5.0


@dataclass(frozen=True, slots=True)
class SwitchingSpec(SchemeSpec):
    """`sensors` is (main, reserve); `helpers` is the witness and then the load, as far as they are given."""

    enabled: bool
    group: int
    jump: float
    jump_window_s: float
    jump_confirm_s: float
    warn_s: float
    limits: WitnessLimits


class Switching(Scheme):
    """Gives the main sensor's reading until that sensor fails, and then the reserve's.

    `run` takes the readings row by row and returns the output for each. It compares the two as it goes, and
    retires the one that is shown to be wrong. A retired sensor stays out until `restore`.
    """

    kind = "switching"

    def __init__(self, spec: SwitchingSpec) -> None:
        super().__init__(spec)
        self.state = "main"
        self._spec = spec
        self._alone = tuple((sensor,) for sensor in spec.sensors)
        self._jumps = JumpCheck(spec.jump, spec.jump_window_s, spec.jump_confirm_s)
        self._rules = WitnessRules(spec.limits)
        self._noise = [Noise(), Noise()]
        self._group: list[list[float]] = []
        self._on_trial = False
        """A sensor was restored and the two have not agreed since, so a gap is warned of at once."""
        self._agreed_at = self._parted_at = self._last_clock = math.nan

    def retire(self, sensor: int) -> None:
        super().retire(sensor)
        self._parted_at = math.nan
        self._on(f"{_ROLES[sensor]} fails")

    def restore(self, sensor: int) -> None:
        super().restore(sensor)
        self._noise[sensor] = Noise()
        self._on_trial = True
        self._on(f"{_ROLES[sensor]} is restored")

    def run(self, first_row: int, clocks: Sequence[float], rows: Sequence[list[float]]) -> list[float]:
        outputs: list[float] = []
        jumps, out, spec = self._jumps, self.out, self._spec
        for row, (now, readings) in enumerate(zip(clocks, rows, strict=True), first_row):
            if now - self._last_clock > LONGEST_COMPARED_STEP_S:
                self._start_afresh()
                self._parted_at = math.nan
            self._last_clock = now
            gap = readings[MAIN] - readings[RESERVE]
            if not spec.enabled:
                source = MAIN
                self._warn(row, None)
            elif gap != gap or out[MAIN] or out[RESERVE]:
                source = self._choose_alone(row, readings)
            else:
                if jumps.step(now, readings[MAIN], readings[RESERVE]):
                    self._blame_jump(row)
                else:
                    self._group.append(readings)
                    if len(self._group) >= spec.group:
                        self._judge_group(row, now)
                source = MAIN if self.state in ("main", "main_only") else RESERVE
            value = math.nan if out[source] else readings[source]
            in_use = self._alone[source] if value == value else ()
            if in_use is not self.in_use:
                self._use(row, in_use)
            # Until a jump is confirmed or gone, the loop follows the sensor that stayed put.
            outputs.append(jumps.bridge(*readings[:2]) if jumps.suspect == source else value)
        return outputs

    def _on(self, trigger: str) -> None:
        self.state = TRANSITIONS.get((self.state, trigger), self.state)
        self._start_afresh()

    def _start_afresh(self) -> None:
        """`_parted_at` stands, or a reading that often drops out would keep the warning away for ever."""
        self._jumps.reset()
        self._rules.pause()
        self._group.clear()
        self._agreed_at = math.nan

    def _choose_alone(self, row: int, readings: list[float]) -> int:
        """With one reading at most there is nothing to compare, so nothing is condemned."""
        main_good = not self.out[MAIN] and readings[MAIN] == readings[MAIN]
        reserve_good = not self.out[RESERVE] and readings[RESERVE] == readings[RESERVE]
        source = MAIN if main_good else RESERVE
        if reserve_good:
            self._on("main has no good value")
        else:
            self._start_afresh()
        if self.out[MAIN] or self.out[RESERVE]:
            self._warn(row, None)
            witness, load = (*readings[2:], math.nan, math.nan)[:2]
            if (main_good or reserve_good) and witness == witness:
                # A sensor that is restored without a repair will then be the one that has moved.
                self._rules.follow(readings[source], readings[source], witness, load)
        return source

    def _blame_frozen(self, row: int) -> bool:
        """The pair have parted. A frozen sensor must not pass for the one that stayed put."""
        frozen = [sensor for sensor in (MAIN, RESERVE) if self._noise[sensor].has_stopped]
        if len(frozen) == 1:
            (sensor,) = frozen
            reason = (
                f"it stuck at {self._noise[sensor].last:.6g}{self._unit} while {self._other(sensor)} moved"
            )
            self._fail(row, sensor, "frozen", reason)
            self._warn(row, None)
        return len(frozen) == 1

    def _blame_jump(self, row: int) -> None:
        if self._blame_frozen(row):
            return
        sensor, size = self._jumps.suspect, self._jumps.size
        assert sensor is not None
        reason = f"it jumped by {size:+.2f}{self._unit} while {self._other(sensor)} did not"
        self._fail(row, sensor, "jump", reason, size=round(size, 4))
        self._warn(row, None)

    def _judge_group(self, row: int, now: float) -> None:
        count = len(self._group)
        means = [sum(column) / count for column in zip(*self._group, strict=True)]
        newest = self._group[-1]
        self._group.clear()
        # If neither has changed, the PLC may merely be in STOP or read less often.
        if newest[MAIN] != self._noise[MAIN].last or newest[RESERVE] != self._noise[RESERVE].last:
            self._noise[MAIN].note(newest[MAIN])
            self._noise[RESERVE].note(newest[RESERVE])
        main, reserve, witness, load = (*means, math.nan, math.nan)[:4]
        gap, disagree = abs(main - reserve), self._spec.limits.disagree
        if gap > disagree and self._blame_frozen(row):
            return
        if blame := self._rules.step(now, main, reserve, witness, load):
            self._fail(row, blame.sensor, blame.rule, self._explain(blame), size=round(blame.moved, 4))
            self._warn(row, None)
            return
        if gap > disagree:
            self._agreed_at = math.nan
            if math.isnan(self._parted_at):
                self._parted_at = now
            if self._on_trial or now - self._parted_at >= self._spec.warn_s:
                pair = " and ".join(map(self._named, self.sensors))
                self._warn(
                    row, f"{pair} differ by {gap:.2f}{self._unit}, and it is not yet clear which is wrong."
                )
            return
        self._parted_at, self._on_trial = math.nan, False
        if self.warning and gap < 0.75 * disagree:
            self._warn(row, None)
        if math.isnan(self._agreed_at):
            self._agreed_at = now
        if self.state == "stand_in" and now - self._agreed_at >= _BACK_AFTER_S:
            self._on("main is back")

    def _other(self, sensor: int) -> str:
        return self._named(self.sensors[1 - sensor])

    def _explain(self, blame: Blame) -> str:
        witness, moved = self._named(self.reads[2]), f"{blame.moved:+.2f}{self._unit}"
        if blame.rule == "R1_2":
            return (
                f"{self._other(MAIN)} moved by {moved} and {witness}"
                f" by {blame.witness_moved:+.2f}, but it did not follow"
            )
        return f"it moved by {moved} while {self._other(blame.sensor)} and {witness} did not"

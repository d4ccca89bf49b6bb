"""Rules R1_1 to R1_3: when a pair parts slowly, a third quantity says whether the process really moved."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .scheme import TIME_SLACK_S

MAIN, RESERVE = 0, 1


@dataclass(frozen=True, slots=True)
class WitnessLimits:
    setpoint: float
    witness_nominal: float
    witness_sign: int
    disagree: float
    reserve_limit: float
    witness_limit: float
    reserve_limit2: float
    witness_limit2: float
    reserve_wait_s: float
    main_wait_s: float
    settle_s: float
    load_nominal: float
    load_limit: float


class Blame(NamedTuple):
    sensor: int
    rule: str
    moved: float
    """How far the reading that left its reference went."""
    witness_moved: float


class WitnessRules:
    """Works on group means, each taken as a distance from its reference.

    The references start as the set point and the nominal values. They follow the plant while the pair agrees,
    so another load, set point or fault elsewhere is not taken for the witness's testimony.
    """

    def __init__(self, limits: WitnessLimits) -> None:
        self._limits = limits
        self._reference = (limits.setpoint, limits.setpoint, limits.witness_nominal, limits.load_nominal)
        self._settled_at = -math.inf
        self._held: tuple[int, str] | None = None
        self._held_since = 0.0

    def follow(self, main: float, reserve: float, witness: float, load: float) -> None:
        self._reference = (main, reserve, witness, load)
        self._held = None

    def pause(self) -> None:
        """Time without readings does not count towards a rule's wait."""
        self._held = None

    def step(self, now: float, main: float, reserve: float, witness: float, load: float) -> Blame | None:
        """None is R1_3: nothing changes. `witness` and `load` are NaN when they are not good."""
        limits = self._limits
        if witness != witness:
            self._held = None
            return None
        gap = abs(main - reserve)
        if gap < limits.disagree / 2 or now < self._settled_at:
            self.follow(main, reserve, witness, load)
            return None
        was_main, was_reserve, was_witness, was_load = self._reference
        sum_main, sum_reserve = main - was_main, reserve - was_reserve
        sum_witness = (witness - was_witness) * limits.witness_sign
        if abs(load - was_load) > limits.load_limit or self._plant_moved(sum_main, sum_reserve, sum_witness):
            self._settled_at = now + limits.settle_s
            self.follow(main, reserve, witness, load)
            return None
        blame = self._rule(sum_main, sum_reserve, sum_witness) if gap > limits.disagree else None
        if blame is None:
            self._held = None
            return None
        if self._held != blame[:2]:
            self._held, self._held_since = (blame.sensor, blame.rule), now
        # "The witness did not move" is known only once its lag has passed.
        wait_s = limits.main_wait_s if blame.rule == "R1_2" else limits.reserve_wait_s
        return blame if now - self._held_since >= wait_s - TIME_SLACK_S else None

    def _plant_moved(self, sum_main: float, sum_reserve: float, sum_witness: float) -> bool:
        limits = self._limits
        less, more = sorted((abs(sum_main), abs(sum_reserve)))
        both_moved = sum_main * sum_reserve > 0 and less > 0.75 * limits.reserve_limit2
        only_witness_moved = abs(sum_witness) > limits.witness_limit2 and more < limits.reserve_limit2 / 2
        return both_moved or only_witness_moved

    def _rule(self, sum_main: float, sum_reserve: float, sum_witness: float) -> Blame | None:
        limits = self._limits
        witness_moved = sum_witness * limits.witness_sign
        if abs(sum_witness) < limits.witness_limit:
            if abs(sum_reserve) > max(limits.reserve_limit, 2 * abs(sum_main)):
                return Blame(RESERVE, "R1_1", sum_reserve, witness_moved)
            # The same rule seen from the other side, for a loop that is not following the main sensor.
            if abs(sum_main) > max(limits.reserve_limit, 2 * abs(sum_reserve)):
                return Blame(MAIN, "R1_1", sum_main, witness_moved)
        elif (
            sum_reserve * sum_witness > 0
            and abs(sum_reserve) > limits.reserve_limit2
            and abs(sum_witness) > limits.witness_limit2
            and sum_main / sum_reserve < 0.5
        ):
            return Blame(MAIN, "R1_2", sum_reserve, witness_moved)
        return None

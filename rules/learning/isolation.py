"""What the checks can say of one sensor: the offset that they notice, and whether they single it out."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from ..diagnosis.faults import ANY, FaultRow
from ..symptoms.table import Symptom
from .laws import Basis, Check
from .roles import Role, Roles

_SENSORS = (Role.RESPONSE, Role.CONTROLLED, Role.LOAD, Role.CONDITION)


def smallest_offset(name: str, checks: Sequence[Check]) -> float:
    return min((check.offset(name) for check in checks), default=math.inf)


def sensor_rows(checks: Sequence[Check], symptoms: Sequence[Symptom], roles: Roles) -> Iterator[FaultRow]:
    """A sensor is named when two laws that share only it are broken, and every law without it holds."""
    for name in roles.having(*_SENSORS):
        if not (pair := _telling_pair(name, checks, roles)):
            continue
        for side, word in ((1, "high"), (-1, "low")):
            cells = {s.name: ANY if name in _tags_of(s) else "ok" for s in symptoms}
            for check in checks:
                if check.gains.get(name) and check.basis is not Basis.LASTING:
                    level = "high" if side * check.gains[name] > 0 else "low"
                    either = "ok|high" if level == "high" else "low|ok"
                    cells[check.symptom.name] = level if check in pair else either
            yield FaultRow(
                f"{name}-reads-{word}",
                cells,
                name,
                description=f"{name} reads {word} against other tags, and the laws without it hold",
                action=f"Check the sensor of {name}. A real change in this tag alone would look the same.",
            )


def _telling_pair(name: str, checks: Sequence[Check], roles: Roles) -> tuple[Check, Check] | None:
    """A controller's output is no witness, since it moves for any fault of its loop."""

    def sources(check: Check) -> set[str]:
        # A set point stands for the value that is held at it, so the two are one witness.
        return {*check.gains, *(pv for pv, sp in roles.set_points.items() if sp in check.gains)}

    outputs = set(roles.having(Role.COMMAND)) if roles.set_points else set()
    laws = [
        check
        for check in checks
        if check.basis in (Basis.LAW, Basis.CROSS_CHECK)
        and check.gains.get(name)
        and outputs.isdisjoint(check.gains)
    ]
    pairs = [
        (max(one.offset(name), other.offset(name)), (one, other))
        for one, other in combinations(laws, 2)
        if sources(one) & sources(other) == {name}
    ]
    return min(pairs, key=lambda pair: pair[0])[1] if pairs else None


def _tags_of(symptom: Symptom) -> set[str]:
    return {given.tag for _, expression in symptom.expressions() for given in expression.inputs}

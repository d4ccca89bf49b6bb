"""The life of an alarm, as a table. The states are those that ISA-18.2 names."""

from enum import StrEnum
from typing import Literal, NamedTuple


class AlarmState(StrEnum):
    NORMAL = "normal"
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    RETURNED_UNACKNOWLEDGED = "returned_unacknowledged"
    SHELVED = "shelved"
    SUPPRESSED = "suppressed"
    OUT_OF_SERVICE = "out_of_service"


class Change(StrEnum):
    RAISED = "raised"
    RETURNED = "returned"
    ESCALATED = "escalated"
    ACKNOWLEDGED = "acknowledged"
    SHELVED = "shelved"
    UNSHELVED = "unshelved"
    GATHERED = "gathered"
    RELEASED = "released"
    OUT_OF_SERVICE = "out_of_service"
    IN_SERVICE = "in_service"
    # These two never change the state.
    COMMENTED = "commented"
    UPDATED = "updated"


Situation = Literal["clear", "active", "explained"]
"""The condition is absent, present, or present and put down to another alarm."""


class Transition(NamedTuple):
    before: AlarmState
    change: Change
    after: AlarmState
    when: Situation | None = None


_S, _C = AlarmState, Change
STANDING = (_S.UNACKNOWLEDGED, _S.ACKNOWLEDGED, _S.RETURNED_UNACKNOWLEDGED)
"""The states that are on the operator's list."""
SET_ASIDE = (_S.SHELVED, _S.SUPPRESSED, _S.OUT_OF_SERVICE)

TRANSITIONS = (
    Transition(_S.NORMAL, _C.RAISED, _S.UNACKNOWLEDGED, "active"),
    Transition(_S.NORMAL, _C.RAISED, _S.SUPPRESSED, "explained"),
    Transition(_S.UNACKNOWLEDGED, _C.ACKNOWLEDGED, _S.ACKNOWLEDGED),
    Transition(_S.UNACKNOWLEDGED, _C.RETURNED, _S.RETURNED_UNACKNOWLEDGED),
    Transition(_S.UNACKNOWLEDGED, _C.ESCALATED, _S.UNACKNOWLEDGED),
    Transition(_S.ACKNOWLEDGED, _C.RETURNED, _S.NORMAL),
    Transition(_S.ACKNOWLEDGED, _C.ESCALATED, _S.UNACKNOWLEDGED),
    Transition(_S.RETURNED_UNACKNOWLEDGED, _C.ACKNOWLEDGED, _S.NORMAL),
    Transition(_S.RETURNED_UNACKNOWLEDGED, _C.RAISED, _S.UNACKNOWLEDGED, "active"),
    Transition(_S.RETURNED_UNACKNOWLEDGED, _C.RAISED, _S.SUPPRESSED, "explained"),
    *(Transition(state, _C.GATHERED, _S.SUPPRESSED) for state in STANDING),
    Transition(_S.SUPPRESSED, _C.RELEASED, _S.NORMAL, "clear"),
    Transition(_S.SUPPRESSED, _C.RELEASED, _S.UNACKNOWLEDGED, "active"),
    *(Transition(state, _C.SHELVED, _S.SHELVED) for state in (_S.NORMAL, *STANDING, _S.SHELVED)),
    Transition(_S.SHELVED, _C.UNSHELVED, _S.NORMAL, "clear"),
    Transition(_S.SHELVED, _C.UNSHELVED, _S.UNACKNOWLEDGED, "active"),
    Transition(_S.SHELVED, _C.UNSHELVED, _S.SUPPRESSED, "explained"),
    *(Transition(state, _C.OUT_OF_SERVICE, _S.OUT_OF_SERVICE) for state in _S if state != _S.OUT_OF_SERVICE),
    Transition(_S.OUT_OF_SERVICE, _C.IN_SERVICE, _S.NORMAL, "clear"),
    Transition(_S.OUT_OF_SERVICE, _C.IN_SERVICE, _S.UNACKNOWLEDGED, "active"),
    Transition(_S.OUT_OF_SERVICE, _C.IN_SERVICE, _S.SUPPRESSED, "explained"),
    # An alarm that is set aside still follows its condition, silently.
    *(Transition(state, change, state) for state in SET_ASIDE for change in (_C.RAISED, _C.RETURNED)),
)
_AFTER = {(row.before, row.change, row.when): row.after for row in TRANSITIONS}


def next_state(state: AlarmState, change: Change, situation: Situation) -> AlarmState | None:
    """None if the table has no such step."""
    if change in (Change.COMMENTED, Change.UPDATED):
        return state
    return _AFTER.get((state, change, situation)) or _AFTER.get((state, change, None))


def calls_operator(change: str, state: str) -> bool:
    """Whether a logged step sounded the alarm. These are what rates and floods count."""
    return state == AlarmState.UNACKNOWLEDGED and change not in (Change.COMMENTED, Change.UPDATED)


def diagram() -> str:
    """The table as a Mermaid diagram, without the steps that keep the state."""
    lines = ["stateDiagram-v2", f"    [*] --> {AlarmState.NORMAL}"]
    for before, change, after, when in TRANSITIONS:
        if before != after:
            lines.append(f"    {before} --> {after}: {change}{f' [{when}]' if when else ''}")
    return "\n".join(lines)

"""An `unknown` verdict as a new row of the fault table."""

from ...core.problems import Refused
from ...core.verdicts import State, Verdict
from ..diagnosis.faults import ANY, FaultRow
from ..ruleset import Unit


def draft_row(verdict: Verdict, unit: Unit, fault: str, component: str = "") -> FaultRow:
    """A row that fits the levels in the verdict's evidence. A symptom that it has no level for gets `*`."""
    if verdict.state is not State.UNKNOWN:
        raise Refused(f"Only an unknown episode becomes a row, and this one is {verdict.state}.")
    if not fault.strip():
        raise Refused("Give the new fault a name.")
    found = {reading.symptom: reading.level or ANY for reading in verdict.evidence.symptoms}
    cells = {
        symptom.name: found[symptom.name] if found.get(symptom.name) in symptom.levels.values() else ANY
        for symptom in unit.symptoms
    }
    if set(cells.values()) <= {"ok", ANY}:
        raise Refused(
            "None of the unit's present symptoms was abnormal in this episode, so no row can describe it."
        )
    return FaultRow(fault.strip(), cells, component.strip())

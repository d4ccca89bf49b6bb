"""Estimates of wear as tables: a few symptoms for each part, and a row for each of its grades."""

from collections.abc import Sequence
from dataclasses import replace

from ..diagnosis.decisive import DecisiveRow
from ..diagnosis.faults import FaultRow
from ..ruleset import UnitSettings
from ..symptoms.expression import parse, quote
from ..symptoms.table import Symptom
from .baseline import Baseline
from .fitting import number_text
from .laws import Basis
from .tables import SymptomNames, Tables, clauses
from .timing import whole_rows
from .wear import Wear

_BEYOND_THE_WORST_GRADE = 3.0
"""An estimate above this is nothing that was recorded."""
_GUARD_MARGIN = 2.0
_HYSTERESIS = 0.03


def grade_tables(estimates: Sequence[Wear], envelope: Baseline) -> Tables:
    """`envelope` was learned from all recordings, so its checks hold in every known state of wear."""
    window_s, free_name = envelope.window_s, SymptomNames(envelope.symptoms)
    # These only guard the estimates, and the other parts' wear comes in more mixtures than were recorded.
    symptoms = [replace(c.symptom, tolerance=_widened(c.symptom, c.basis)) for c in envelope.checks]
    rows = []
    beyond = []
    for wear in estimates:
        edges = [float(f"{edge:.3g}") for edge in (*wear.limits, _BEYOND_THE_WORST_GRADE)]
        own = _symptoms(wear, edges, envelope, free_name)
        # An estimate is believed only while the tags that it is made of keep their laws.
        guards = {
            c.symptom.name: "ok" for c in envelope.checks if not set(c.gains).isdisjoint(wear.law.conditions)
        }
        for number, fault in enumerate(wear.grades):
            cells = {own[number].name: "high"}
            rows.append(FaultRow(fault, cells | guards, wear.part if wear.is_named_part else ""))
        symptoms += own
        beyond.append(
            DecisiveRow(
                (), "", clauses({own[-1].name: ">max"}), window_s, description="Beyond any recorded wear"
            )
        )
    settings = UnitSettings(
        None, 0.0, window_s, 2 * window_s, window_s, 10 * window_s, hysteresis=_HYSTERESIS
    )
    if len(estimates) == 1:
        return Tables(symptoms, rows, settings)
    decisive = [
        DecisiveRow((row.component,) if row.component else (), row.fault, clauses(row.cells), window_s)
        for row in rows
    ]
    return Tables(symptoms, [], settings, decisive=decisive + beyond)


def _widened(symptom: Symptom, basis: Basis) -> float:
    return float(f"{_GUARD_MARGIN * symptom.tolerance:.2g}") if basis is Basis.LAW else symptom.tolerance


def _symptoms(
    wear: Wear, edges: Sequence[float], envelope: Baseline, free_name: SymptomNames
) -> list[Symptom]:
    """One for each grade, which is `high` from where the grade begins to where the next does."""
    source = parse(f"max(mean({wear.law.text}, {number_text(envelope.window_s)}), 0)")
    brief_s = whole_rows(envelope.window_s / 20, envelope.healthy.period_s)
    symptoms: list[Symptom] = []
    for fault, begins, ends in zip(wear.grades, edges, edges[1:], strict=False):
        description = f"The wear of {wear.part or 'the part'}, which is {wear.grades[fault]:.2g} at {fault}"
        symptom = Symptom(
            f"{fault}_wear", source, tolerance=begins, max=ends, window_s=brief_s, description=description
        )
        symptoms.append(free_name(replace(symptom, calibrate=())))
        source = parse(quote(symptoms[0].name))
    return symptoms

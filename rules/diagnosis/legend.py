"""What a unit's evidence says about its symptoms besides their numbers."""

from functools import cached_property

import numpy as np

from ...core.scans import Floats
from ...core.verdicts import ReadingColumns
from ..ruleset import RuleSet, Unit
from ..symptoms.kinds import KINDS
from ..symptoms.table import Symptom
from ..symptoms.ticks import Flags


class Legend:
    """Turns one unit's numbers into readings, all at once, since a thousand units may change together."""

    def __init__(self, unit: Unit, rules: RuleSet) -> None:
        self._unit, self._rules = unit, rules

    @cached_property
    def _texts(self) -> list[tuple]:
        return list(zip(*map(self._texts_of, self._unit.symptoms), strict=True))

    def column(self, symptom: str) -> int:
        return self._texts[0].index(symptom)

    def _texts_of(self, symptom: Symptom) -> tuple[object, ...]:
        tags = self._rules.tags_of(self._unit, symptom)
        tag = self._rules.finder.tags[tags[0]] if symptom.source.tag and tags else None
        description = symptom.description or (tag.description if tag else "")
        unit = symptom.unit or (tag.unit if tag else "")
        return symptom.name, symptom.kind, tags, description, unit, tag.component if tag else ""

    @cached_property
    def _bands(self) -> tuple[Floats, Flags, Flags]:
        """The edges of each band; whether they count from the nominal value; and whether that is shown."""
        symptoms = self._unit.symptoms
        kinds = [KINDS[symptom.kind] for symptom in symptoms]
        edges = [
            kind.shown_band(one) if kind.shown_band else (-one.tolerance, one.tolerance)
            for one, kind in zip(symptoms, kinds, strict=True)
        ]
        follows = np.array([kind.shown_band is None for kind in kinds])
        return np.array(edges, dtype=np.float64).T, follows, np.array(["nominal" in k.columns for k in kinds])

    def readings(
        self,
        value: Floats,
        nominal: Floats,
        least: Floats,
        most: Floats,
        levels: list[str | None],
        steady: list[bool],
    ) -> ReadingColumns:
        edges, follows, has_nominal = self._bands
        low, high = np.where(follows, nominal + edges, edges)
        numbers = np.array([value, low, high, least, most, np.where(has_nominal, nominal, np.nan)])
        return ReadingColumns(self._texts, numbers, levels, steady)

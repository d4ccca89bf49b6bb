"""Which of a unit's rules are in force, given the tags that a plant or a recording has."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

from ..core.text import listed
from .diagnosis.decisive import Clauses, DecisiveRow
from .diagnosis.faults import ABSENT, ANY, FaultRow
from .symptoms.table import Symptom


@dataclass(frozen=True, slots=True)
class InForce:
    symptoms: tuple[Symptom, ...]
    """Those of the fault table first."""
    table_width: int
    """How many belong to the fault table. The others serve decisive rows alone."""
    faults: tuple[FaultRow, ...]
    decisive: tuple[DecisiveRow, ...]
    unnamed: tuple[str, ...] = ()
    """Faults that have lost all their rows."""
    weakened: tuple[str, ...] = ()
    """Faults that have lost some."""


@dataclass(frozen=True, slots=True)
class SetAside:
    """What a unit loses because tags of its optional symptoms are not there."""

    tags: tuple[str, ...]
    symptoms: tuple[str, ...]
    unnamed: tuple[str, ...]
    weakened: tuple[str, ...]

    def sentences(self) -> tuple[str, ...]:
        said = [
            f"Without {listed(self.tags, most=12)}, these symptoms are set aside: {listed(self.symptoms)}."
        ]
        if self.unnamed:
            said.append(f"{listed(self.unnamed, most=12)} cannot be named.")
        if self.weakened:
            said.append(f"There is less evidence for {listed(self.weakened, most=12)}.")
        return tuple(said)


@dataclass(frozen=True, slots=True, eq=False)
class Tables:
    """A unit's tables as they are written. Units that share tables share this, and its results."""

    symptoms: tuple[Symptom, ...]
    faults: tuple[FaultRow, ...] = ()
    decisive: tuple[DecisiveRow, ...] = ()
    _results: dict[frozenset[str], InForce] = field(default_factory=dict)

    def without(self, aside: frozenset[str]) -> InForce:
        """A row that depends on a symptom that is set aside goes with it, unless it accepts `absent`."""
        if aside not in self._results:
            self._results[aside] = self._without(aside)
        return self._results[aside]

    def _without(self, aside: frozenset[str]) -> InForce:
        if not (self.decisive or any(symptom.optional for symptom in self.symptoms)):
            return InForce(self.symptoms, len(self.symptoms), self.faults, ())
        faults = [row for row in self.faults if _fault_clauses(row, aside) is not None]
        decisive = [kept for row in self.decisive if (kept := _decisive_row(row, aside))]
        for_table = {name for row in self.faults for name, cell in row.cells.items() if cell != ANY}
        for_evidence = {name for row in self.decisive for name in row.symptoms}
        for_evidence |= {symptom.name for symptom in self.symptoms if symptom.is_named and self.decisive}
        for_evidence -= for_table
        in_use = {name for row in decisive for name in row.symptoms}
        present = [symptom for symptom in self.symptoms if symptom.name not in aside]
        table = [symptom for symptom in present if symptom.name not in for_evidence]
        evidence = [symptom for symptom in present if symptom.name in for_evidence & in_use]
        kept = _faults_of(faults, decisive)
        dropped = _faults_of(
            (row for row in self.faults if _fault_clauses(row, aside) is None and _could_fit(row)),
            (row for row in self.decisive if not _decisive_row(row, aside) and _decisive_row(row, ())),
        )
        return InForce(
            (*table, *evidence),
            len(table),
            tuple(faults),
            tuple(decisive),
            tuple(name for name in dropped if name not in kept),
            tuple(name for name in dropped if name in kept),
        )


def _faults_of(faults: Iterable[FaultRow], decisive: Iterable[DecisiveRow]) -> dict[str, None]:
    return dict.fromkeys([*(name for row in decisive for name in row.faults), *(row.fault for row in faults)])


def _could_fit(row: FaultRow) -> bool:
    return _fault_clauses(row, ()) is not None


def clauses_of(row: FaultRow) -> Clauses:
    return {name: frozenset(cell.split("|")) for name, cell in row.cells.items() if cell != ANY}


def _fault_clauses(row: FaultRow, aside: Collection[str]) -> Clauses | None:
    return _clauses(clauses_of(row), aside)


def _decisive_row(row: DecisiveRow, aside: Collection[str]) -> DecisiveRow | None:
    when = _clauses(row.when, aside)
    if not when or (
        all("ok" in levels for levels in when.values()) and any(name in aside for name in row.when)
    ):
        return None
    return replace(row, when=when, until=_clauses(row.until or {}, aside) or None)


def _clauses(clauses: Clauses, aside: Collection[str]) -> Clauses | None:
    """Those that remain to be tested, or None if they can never hold."""
    if any(ABSENT not in levels if name in aside else levels <= {ABSENT} for name, levels in clauses.items()):
        return None
    return {name: levels - {ABSENT} for name, levels in clauses.items() if name not in aside}

"""Joins what the decisive rows, the sensor checks and the fault table say into one list of failures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...core.records import PRIORITIES
from ...core.text import listed
from ..redundancy.engine import SensorStatus
from ..ruleset import Unit
from .decisive import DecisiveRow
from .decisive_tracker import Fit
from .faults import FaultRow


@dataclass(slots=True)
class Failure:
    """A `Finding` before it is put into words."""

    name: str
    faults: tuple[str, ...]
    components: tuple[str, ...]
    priority: str
    description: str
    action: str
    onset: float | None
    symptoms: tuple[str, ...] = ()
    reason: str = ""
    """Why a sensor check took it out."""
    rows: tuple[FaultRow, ...] = ()
    """Of the fault table."""
    by_table_alone: bool = False
    upsets: list[DecisiveRow] = field(default_factory=list)

    @property
    def news(self) -> tuple[object, ...]:
        """A change in this is announced."""
        return self.name, self.faults, self.priority


def rank(priority: str) -> int:
    return PRIORITIES.index(priority)


def of_table(rows: Sequence[FaultRow], onset: float | None) -> Failure:
    faults = tuple(row.fault for row in rows)
    return Failure(
        "|".join(faults),
        faults,
        tuple(dict.fromkeys(row.component for row in rows if row.component)),
        max((row.priority for row in rows), key=rank),
        listed([row.description.rstrip(".") or row.fault for row in rows], "or"),
        "; ".join(dict.fromkeys(row.action for row in rows if row.action)),
        onset,
        rows=tuple(rows),
        by_table_alone=True,
    )


def of_evidence(unit: Unit, fits: Sequence[Fit], failed: Mapping[str, SensorStatus]) -> list[Failure]:
    """`failed` are the sensors that a check has taken out, by their name in the unit's tables."""
    found: dict[str, Failure] = {}
    for component, sensor in failed.items():
        row = next(row for row in unit.decisive if row.components == (component,))
        found[component] = Failure(
            component,
            (component,),
            (component,),
            row.priority,
            f"{component} has failed",
            row.action,
            sensor.since,
            reason=sensor.reason,
        )
    standing = [fit for fit in fits if fit.stands]
    parts = [*({component} for component in failed), *(set(fit.row.components) for fit in standing)]
    for fit in sorted(standing, key=lambda fit: (-rank(fit.row.priority), fit.since)):
        row = fit.row
        is_vaguer = any(part and part < set(row.components) for part in parts)
        if not (row.name in found or is_vaguer or (row.components and {*row.components} <= failed.keys())):
            found[row.name] = _of_row(fit)
    for fit in fits:
        if fit.confirmed and fit.cause in found and fit.cause:
            upsets = found[fit.cause].upsets
            if not any(set(row.when) >= set(fit.row.when) for row in upsets):
                upsets.append(fit.row)
    return sorted(found.values(), key=lambda one: (not one.name, one.onset or 0.0))


def _of_row(fit: Fit) -> Failure:
    row = fit.row
    parts = listed(row.components, "or")
    plain = ": ".join(filter(None, (parts, row.fault))) if row.fault else f"{parts} has failed"
    description = row.description.rstrip(".") or (plain if row.name else "Something is wrong")
    return Failure(
        name=row.name,
        faults=row.faults,
        components=row.components,
        priority=row.priority,
        description=description,
        action=row.action,
        onset=fit.onset,
        symptoms=tuple(row.when),
    )


def with_table(
    unit: Unit, found: list[Failure], rows: Sequence[FaultRow], onset: float | None
) -> list[Failure]:
    """The fault table's rows refine the parts that are known. They name others only where nothing forbids."""
    named = [one for one in found if one.name]
    if known := [one for one in named if any(row.component in one.components for row in rows)]:
        return [
            _refined(one, rows) if one is known[0] and one.faults == one.components else one for one in found
        ]
    causes = [name for one in named for name in (*one.faults, *one.components)]
    free = [row for row in rows if row.fault not in causes and not _is_forbidden(unit, row, causes)]
    if not free:
        return found
    table = of_table(free, onset)
    names = (*table.faults, *table.components)
    # The table's name explains what a row without a name has only noticed.
    return [
        *named,
        table,
        *(one for one in found if not one.name and not _explained(unit, one, names, named)),
    ]


def _is_forbidden(unit: Unit, row: FaultRow, causes: Sequence[str]) -> bool:
    """Better evidence is silent about the part. Beside a known failure, the table's patterns do not hold."""
    return any(
        causes or (other.rules_out and other.components == (row.component,))
        for other in unit.decisive
        if row.component in other.components
    )


def _explained(unit: Unit, unnamed: Failure, names: Sequence[str], others: Sequence[Failure]) -> bool:
    rows = [row for row in unit.decisive if not row.name and tuple(row.when) == unnamed.symptoms]
    return not others or any(row.follows_from(names) for row in rows)


def _refined(part: Failure, rows: Sequence[FaultRow]) -> Failure:
    exact = of_table([row for row in rows if row.component in part.components], part.onset)
    return replace(
        exact,
        name=part.name,
        priority=max(part.priority, exact.priority, key=rank),
        action=exact.action or part.action,
        symptoms=part.symptoms,
        reason=part.reason,
        by_table_alone=False,
        upsets=part.upsets,
    )


def continue_names(found: Sequence[Failure], before: Sequence[Failure]) -> None:
    """A failure that is now known better keeps the name of its alarm, and its onset."""
    present = {one.name for one in found}
    spare = [old for old in before if old.name]
    for one in found:
        same = [old for old in spare if old.name == one.name] or [
            old for old in spare if old.name not in present and _is_same_failure(old, one)
        ]
        if same:
            spare.remove(same[0])
            one.name, one.onset = same[0].name, same[0].onset or one.onset


def _is_same_failure(old: Failure, new: Failure) -> bool:
    if old.faults == new.faults:
        return True
    if old.by_table_alone and new.by_table_alone:
        return False
    has_own_name = [not (one.rows or one.faults == one.components) for one in (old, new)]
    return not all(has_own_name) and not set(old.components).isdisjoint(new.components)

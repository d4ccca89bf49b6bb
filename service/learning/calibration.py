"""Calibrates a plant's tables on healthy recordings, and gives the changed files without writing them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import NamedTuple, Protocol

from ...core.scans import Scans
from ...core.table import Table, column_key
from ...core.text import figure, listed
from ...rules.learning.calibration import MARGIN, Change, calibrate
from ...rules.learning.calibration_series import Healthy
from ...rules.learning.calibration_switching import calibrate_switching
from ...rules.learning.fitting import number_text
from ...rules.redundancy.engine import Redundancy
from ...rules.redundancy.switching import SwitchingSpec
from ...rules.ruleset import Unit, UnitSettings
from ..config.loader import Plant, load_plant
from ..replay.binding import Binding, Scope
from ..replay.episodes import duration_text
from ..replay.run import replay
from ..workbench.saving import save_grid

_UNITS = "units.csv"


class Source(Protocol):
    """A recording, or stored history."""

    @property
    def tags(self) -> Sequence[str]: ...
    def blocks(self) -> Iterable[Scans]: ...


class CellChange(NamedTuple):
    file: str
    subject: str
    column: str
    old: str
    new: str


@dataclass(slots=True)
class CalibratedTables:
    changes: dict[str, bytes] = field(default_factory=dict)
    """The new contents of each file that changes."""
    cells: list[CellChange] = field(default_factory=list)
    not_fitted: list[str] = field(default_factory=list)
    holds_for: list[str] = field(default_factory=list)
    """The conditions that the recordings cover."""
    still_announced: list[str] = field(default_factory=list)
    """What the new tables say of the healthy recordings, which should be nothing."""
    healthy_s: float = 0.0


def calibrate_tables(
    plant: Plant,
    sources: Sequence[tuple[str, Source]],
    *,
    mapping: Mapping[str, str] | None = None,
    units: Sequence[str] = (),
    margin: float = MARGIN,
) -> CalibratedTables:
    """`sources` are healthy, each with its name. Raises InputError."""
    result, edits = CalibratedTables(), defaultdict(list)
    followed = {
        tag
        for unit in plant.rules.units
        for symptom in (unit.written or unit).symptoms
        for one in (one for cell in symptom.follows for one in cell.inputs)
        if (tag := plant.rules.finder.find(unit.prefix, one.tag))
    }
    scopes = [Scope(name, mapping, units, also=followed) for name, _ in sources]
    bound = [
        (Binding(plant, source.tags, scope), source)
        for (_, source), scope in zip(sources, scopes, strict=True)
    ]
    for spec in plant.redundancy.schemes:
        if isinstance(spec, SwitchingSpec) and not units:
            edits[spec.file] += _switching(spec, bound, margin, result)
    sharing: dict[str, list[Unit]] = defaultdict(list)
    for unit in (unit for unit in plant.rules.units if not units or unit.name in units):
        sharing[unit.symptoms_table].append(unit)
    for group in sharing.values():
        _tables(group, bound, margin, edits, result)
    for file, changes in edits.items():
        _edit(plant, file, changes, result)
    calibrated = load_plant(plant.files.changed(result.changes))
    for (_, source), scope in zip(sources, scopes, strict=True):
        _try_out(calibrated, source, scope, result)
    return result


Bound = Sequence[tuple[Binding, Source]]


def _healthy(unit: Unit, binding: Binding, source: Source) -> Healthy:
    outputs = {scheme.output for scheme in binding.plant.redundancy.schemes}
    blocks = partial(_scans, binding, source, with_outputs=not outputs.isdisjoint(unit.tags))
    return Healthy(unit, binding.plant.tags, frozenset({*binding.columns, *outputs}), blocks)


def _scans(binding: Binding, source: Source, *, with_outputs: bool) -> Iterator[Scans]:
    redundancy = Redundancy(binding.plant.redundancy, binding.plant.tags)
    for scans in map(binding.scans, source.blocks()):
        if with_outputs:
            redundancy.process(scans)
        yield scans


def _switching(spec: SwitchingSpec, bound: Bound, margin: float, result: CalibratedTables) -> list[Change]:
    whole_plant = Unit("", (), (), UnitSettings())
    recordings = [
        _healthy(whole_plant, *each) for each in bound if set(spec.sensors) <= each[0].columns.keys()
    ]
    if not recordings:
        result.not_fitted.append(f"The switching of {spec.output}: it needs {listed(spec.sensors)}.")
        return []
    cells = calibrate_switching(spec, recordings, margin)
    return [Change(spec.row, spec.output, column, number_text(value)) for column, value in cells.items()]


def _tables(
    units: Sequence[Unit],
    bound: Bound,
    margin: float,
    edits: dict[str, list[Change]],
    result: CalibratedTables,
) -> None:
    """`units` share one symptom table."""
    recordings = [
        _healthy(unit, binding, source)
        for binding, source in bound
        for unit in units
        if unit.name not in binding.left_out and (unit.name not in binding.missing or len(units) == 1)
    ]
    whose = f"{listed([unit.name for unit in units])}: " if units[0].symptoms_table != "symptoms" else ""
    if absent := [unit.name for unit in units if all(healthy.unit is not unit for healthy in recordings)]:
        result.not_fitted.append(f"The unit {listed(absent)}: the recordings lack its tags.")
    if not (recordings and (written := units[0].written)):
        return
    decisive = {
        (unit.decisive_file, row.row): row for unit in units for row in (unit.written or unit).decisive
    }
    found = calibrate(replace(written, decisive=tuple(decisive.values())), recordings, margin)
    edits[units[0].symptoms_file] += found.symptoms
    for (file, _), row in decisive.items():
        edits[file] += [change for fitted, change in found.decisive if fitted is row]
    for unit, (column, wait_s) in product(dict.fromkeys(one.unit for one in recordings), found.waits.items()):
        if wait_s > getattr(unit.settings, column):
            edits[_UNITS].append(Change(None, unit.name, column, number_text(wait_s)))
    result.not_fitted += [whose + note for note in found.not_fitted]
    for tag, (low, high) in found.conditions.items():
        result.holds_for.append(f"{whose}{tag} from {figure(low, high - low)} to {figure(high, high - low)}")


def _edit(plant: Plant, file: str, changes: Sequence[Change], result: CalibratedTables) -> None:
    if not changes:
        return
    table = plant.files.table(file.rsplit(".", 1)[0])
    old = None if table is None else plant.files.get(file := table.file)
    table = table or Table.of(file, ["unit"], [])
    columns, rows = list(table.columns), [list(cells) for cells in table.cells]
    places = {number: place for place, number in enumerate(table.row_numbers)}
    for row, subject, column, text in changes:
        keys = list(map(column_key, columns))
        if column not in keys:
            columns, rows = [*columns, column], [[*cells, ""] for cells in rows]
        cells = rows[places[row]] if row else _unit_row(rows, keys.index("unit"), subject, len(columns))
        at = [*keys, column].index(column)
        is_number = text.lstrip("-").replace(".", "", 1).isdigit()
        result.cells.append(CellChange(file, subject, column, cells[at], text))
        cells[at] = text.replace(".", ",") if is_number and table.decimal == "," else text
    result.changes[file] = save_grid(file, old, columns, rows).data


def _unit_row(rows: list[list[str]], at: int, name: str, width: int) -> list[str]:
    """The unit `main` may have no row yet."""
    if not any(cells[at] == name for cells in rows):
        rows.append([name if place == at else "" for place in range(width)])
    return next(cells for cells in rows if cells[at] == name)


def _try_out(plant: Plant, source: Source, scope: Scope, result: CalibratedTables) -> None:
    found = replay(plant, source.tags, source.blocks(), scope=scope)
    result.healthy_s += found.end - found.start
    said = [f"{one.name} in the unit {one.verdict.unit}" for one in found.episodes if one.is_alarm]
    said += [f"the failure of {event.subject}" for event in found.events if event.kind == "sensor_failed"]
    said += [f"the limit alarm '{alarm.message}', which is yours to change" for alarm in found.limit_alarms]
    for what, count in Counter(said).most_common(12):
        result.still_announced.append(
            f"{scope.file}: {what}, {'once' if count == 1 else f'{count:,} times'}."
        )


def coverage(result: CalibratedTables) -> str:
    over = f", with {listed(result.holds_for, most=30)}" if result.holds_for else ""
    return f"The fit rests on {duration_text(result.healthy_s)} of healthy running{over}."

"""watched_loops.csv: one row for each of the PLC's own loops whose health is watched."""

from collections.abc import Collection
from dataclasses import dataclass

from ...core.numerals import parse_number
from ...core.problems import Problem
from ...core.records import PRIORITIES
from ...core.table import Row, TableSource
from ...core.tags import Tags
from ..diagnosis.faults import FaultRow
from ..ruleset import Unit, UnitSettings
from .findings import Kind
from .names import loop_type

TABLE_NAME = "watched_loops"
FIRST_COLUMNS = ("loop", "pv", "sp", "op", "mode")
MOST_LOOPS = 5000
_REQUIRED = ("loop", "pv", "op")
_OPTIONAL = ("sp", "mode", "auto", "running", "type", "op_min", "op_max", "valve", "priority", "description")
_LONGEST_NAME = 100


@dataclass(frozen=True, slots=True)
class WatchedLoop:
    name: str
    pv: str
    op: str
    sp: str | float | None = None
    mode: str = ""
    auto: tuple[float, ...] = ()
    """The modes that mean automatic. Empty means all but 0."""
    running: str = ""
    type: str = ""
    op_range: tuple[float, float] = (0.0, 100.0)
    sensor: str = ""
    valve: str = ""
    priority: str = "high"
    description: str = ""

    @property
    def tags(self) -> tuple[str, ...]:
        named = (self.pv, self.op, self.sp, self.mode, self.running)
        return tuple(dict.fromkeys(name for name in named if name and isinstance(name, str)))

    @property
    def signals(self) -> tuple[object, ...]:
        """What its past samples and findings depend on."""
        return self.name, self.pv, self.op, self.sp, self.mode, self.auto, self.running, self.op_range

    def component(self, kind: Kind) -> str:
        return self.sensor if kind == Kind.FROZEN else self.valve

    def as_unit(self) -> Unit:
        """So that its urgent findings are diagnoses like any other. It has no symptoms."""
        faults = tuple(
            FaultRow(kind.value, {}, self.component(kind), self.priority, description)
            for kind, description in (
                (Kind.FROZEN, f"{self.pv} has stopped changing"),
                (Kind.NOT_RESPONDING, f"{self.pv} does not follow the controller's output"),
            )
        )
        return Unit(
            self.name,
            (),
            faults,
            UnitSettings(),
            tags=self.tags,
            description=self.description,
            faults_table=f"{TABLE_NAME}/{self.name}",
        )


def load_watched_loops(
    tables: TableSource, tags: Tags, units: Collection[str], problems: list[Problem]
) -> tuple[WatchedLoop, ...]:
    """`units` are the names that the other rule tables have taken."""
    if (table := tables(TABLE_NAME)) is None:
        return ()
    if len(table.cells) > MOST_LOOPS:
        problems.append(
            Problem(table.file, f"at most {MOST_LOOPS:,} loops can be watched", "Split the plant.")
        )
        return ()
    loops: list[WatchedLoop] = []
    taken = {name.casefold(): "a unit" for name in units}
    for row in table.rows(problems, _REQUIRED, (*_OPTIONAL, "comment")):
        loop = _read_loop(row, tags)
        if owner := taken.get(loop.name.casefold()):
            row.complain("loop", f"'{loop.name}' is already the name of {owner}", "Choose another name.")
        elif loop.name:
            taken[loop.name.casefold()] = f"the loop in row {row.row}"
        if row.ok:
            loops.append(loop)
    return tuple(loops)


def _read_loop(row: Row, tags: Tags) -> WatchedLoop:
    def tag(column: str) -> str:
        name = row.text(column, required=column in _REQUIRED)
        if name and name not in tags:
            row.complain(column, f"there is no tag '{name}'", tags.remedy(name))
        return name

    def part(name: str) -> str:
        return (tags[name].component if name in tags else "") or name

    name, pv, op, mode = row.text("loop", required=True), tag("pv"), tag("op"), tag("mode")
    if len(name) > _LONGEST_NAME or not name.isprintable():
        row.complain("loop", "this cannot be a name", f"Use one line of at most {_LONGEST_NAME} characters.")
    if pv and pv == op:
        row.complain("op", "this is the same tag as pv", "Name the controller's output.")
    is_number = row.text("sp") not in tags and parse_number(row.text("sp"), ".", trust=True) is not None
    low, high = row.number("op_min", 0.0), row.number("op_max", 100.0)
    if low >= high:
        row.complain("op_max", f"{high:g} is not above op_min", "Give the output's lowest and highest value.")
    return WatchedLoop(
        name,
        pv,
        op,
        sp=row.number("sp", None) if is_number else tag("sp") or None,
        mode=mode,
        auto=_auto_modes(row, mode),
        running=tag("running"),
        type=row.text("type").lower() or loop_type(name) or loop_type(pv),
        op_range=(low, high),
        sensor=part(pv),
        valve=row.text("valve") or part(op),
        priority=row.choice("priority", PRIORITIES, "high"),
        description=row.text("description"),
    )


def _auto_modes(row: Row, mode: str) -> tuple[float, ...]:
    if not (cell := row.text("auto")):
        return ()
    codes = [parse_number(code, ".", trust=True) for code in cell.split("|")]
    if None in codes:
        row.complain("auto", f"'{cell}' is not a list of numbers", "Write the modes as in 1|2.")
    elif not mode:
        row.complain("auto", "there is no mode to compare this with", "Name its tag in the column mode.")
    return tuple(code for code in codes if code is not None)
